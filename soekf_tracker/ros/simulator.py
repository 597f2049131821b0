"""The simulator node: a sensor, its tf, and the truth."""

import sys
import time

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.msg import EllipseEstimateArray
from soekf_tracker.outputs import messages, wire
from soekf_tracker.outputs.helpers import create_cloud
from soekf_tracker.outputs.markers import truth_markers
from soekf_tracker.ros.process import StopSignal, ros_process
from soekf_tracker.ros.publishing import LATCHED, fill
from soekf_tracker.simulation import contents
from soekf_tracker.simulation.scenes import FIXED_FRAME, SCENES, SENSOR_FRAME, Scene, Sweep

PAUSE = 2.0  # s between two runs, in which the old tracks end
DISCOVERY_TIME = 0.5  # s for a new subscriber to find tf as well


class SimulatorNode:
    def __init__(self, node: Node, scene: Scene, stop: StopSignal) -> None:
        self._node, self._scene, self._stop = node, scene, stop
        kind, topic = (LaserScan, 'scan') if scene.is_scan else (PointCloud2, 'points')
        self._sensor = node.create_publisher(kind, topic, 10)
        self._tf = node.create_publisher(TFMessage, '/tf', 100)
        self._static = node.create_publisher(TFMessage, '/tf_static', LATCHED)
        self._truth = node.create_publisher(EllipseEstimateArray, '~/truth', 10)
        self._markers = node.create_publisher(MarkerArray, '~/markers', 2)
        self._static.publish(fill(TFMessage(), contents.mount(scene, 0)))
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def run(self, seed: int, loop: bool) -> None:
        """Play the scene in real time, once something listens to the sensor."""
        while not self._stop and not self._sensor.get_subscription_count():
            self._wait_until(time.monotonic() + 0.1)
        self._wait_until(time.monotonic() + DISCOVERY_TIME)
        while not self._stop:
            started, first_stamp = time.monotonic(), self._node.get_clock().now().nanoseconds
            for sweep in self._scene.sweeps(seed):
                self._wait_until(started + sweep.time)
                if self._stop:
                    return
                self._publish(sweep, first_stamp + round(sweep.time * SECOND))
            self._wait_until(time.monotonic() + PAUSE)
            if not loop:
                return

    def _wait_until(self, moment: float) -> None:
        while not self._stop and (left := moment - time.monotonic()) > 0:
            self._executor.spin_once(min(left, 0.1))

    def _publish(self, sweep: Sweep, stamp: int) -> None:
        truth = contents.truth(self._scene, sweep)
        self._tf.publish(fill(TFMessage(), contents.odometry(sweep, stamp)))
        self._truth.publish(wire.estimate_array(stamp, FIXED_FRAME, truth))
        if self._scene.is_scan:
            self._sensor.publish(fill(LaserScan(), contents.scan(self._scene, sweep, stamp)))
        else:
            header = fill(Header(), messages.header(stamp, SENSOR_FRAME))
            fields, table = messages.point_table(sweep.points, sweep.speeds)
            self._sensor.publish(create_cloud(header, [PointField(**f) for f in fields], table))
        if self._markers.get_subscription_count():
            self._markers.publish(wire.marker_array(stamp, FIXED_FRAME, truth_markers(truth), 0))


def main() -> int:
    with ros_process(sys.argv):
        node = Node('simulator')
        name, seed, loop = (
            node.declare_parameter(
                key, default, ParameterDescriptor(description=meaning, read_only=True)
            ).value
            for key, default, meaning in (
                ('scene', 'street', f'One of {", ".join(SCENES)}.'),
                ('seed', 0, 'The seed of the sensor noise.'),
                ('loop', True, 'Start again at the end, rather than exit.'),
            )
        )
        if name not in SCENES:
            node.get_logger().fatal(f"there is no scene '{name}'; choose from {', '.join(SCENES)}")
            return 2
        node.get_logger().info(f'{SCENES[name].summary} It suits the preset {SCENES[name].preset}.')
        SimulatorNode(node, SCENES[name], StopSignal()).run(abs(seed), loop)
        node.destroy_node()
    return 0
