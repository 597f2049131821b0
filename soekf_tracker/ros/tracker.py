"""The tracker node."""

import gc
import sys
import time
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan, PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from soekf_tracker.filter.compiled import compute_path
from soekf_tracker.msg import EllipseEstimateArray
from soekf_tracker.outputs import messages, wire
from soekf_tracker.outputs.markers import track_markers
from soekf_tracker.outputs.stream import Stream
from soekf_tracker.ros import parameters
from soekf_tracker.ros.diagnostics import Diagnostics
from soekf_tracker.ros.inlet import Inlet
from soekf_tracker.ros.process import Stop, ros_process
from soekf_tracker.ros.publishing import LATCHED, fill
from soekf_tracker.settings.files import NODE_NAME
from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import Settings
from soekf_tracker.tracking.estimate import Estimate

GRAPH_PERIOD, REPORT_PERIOD = 0.25, 1.0  # s
RETRY = 0.02  # s, while a frame waits
MAX_BURST = 200  # messages taken between two frames
PROMPT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


class TrackerNode:
    """Callbacks only queue messages; `run` takes all that has arrived before each frame."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, log = node, node.get_logger()
        log.info(f'Warming up the {compute_path()} path; the very first start compiles it')
        self._stream = Stream(settings, self._warn, self._inform, live=True)
        self._messages_taken, self._stamp = 0, 0
        self._view_parent = ''
        parameters.declare(node, settings, self._stream.configure)

        self._estimates = node.create_publisher(EllipseEstimateArray, '~/estimates', 10)
        self._markers = node.create_publisher(MarkerArray, '~/markers', 2)
        if settings.view_frame:
            self._view = node.create_publisher(TFMessage, '/tf_static', LATCHED)
        node.create_service(Trigger, '~/reset', self._reset)
        node.create_subscription(TFMessage, '/tf_static', partial(self._take_tf, True), LATCHED)
        # Large clouds can push a transform out of the transport. A reliable subscription then
        # holds back all later ones for seconds, so a best-effort one runs beside it.
        node.create_subscription(TFMessage, '/tf', partial(self._take_tf, False), PROMPT)
        self._tf = Inlet(node, TFMessage, '/tf', partial(self._take_tf, False), depth=1000)
        self._inlets = {name: self._subscribe(name) for name in settings.sources}
        self._diagnostics = Diagnostics(node, self._stream, self._inlets)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # It runs on while a bag is paused.
        node.create_timer(GRAPH_PERIOD, self._follow_publishers, clock=steady)
        node.create_timer(REPORT_PERIOD, self._diagnostics.report, clock=steady)
        gc.freeze()  # Later collections then skip all that start-up made.
        log.info(f'Ready; listening on {", ".join(inlet.topic for inlet in self._inlets.values())}')

    def run(self, stop: Stop) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        while not stop:
            executor.spin_once(RETRY if self._stream.feed.waiting else GRAPH_PERIOD)
            while self._stream.feed.waiting and not stop:
                self._take_arrivals(executor)
                result = self._stream.next_result(time.monotonic())
                if result is None:
                    break
                self._publish(result.stamp, result.estimates)
                self._diagnostics.note(result)
        executor.shutdown()

    # rclpy ties a severity to each place that logs, so each needs a method of its own.
    def _warn(self, text: str) -> None:
        self._node.get_logger().warning(text)

    def _inform(self, text: str) -> None:
        self._node.get_logger().info(text)

    def _take_arrivals(self, executor: SingleThreadedExecutor) -> None:
        idle_turns = 0  # A timer or a service may take one turn while messages still wait.
        for _ in range(MAX_BURST):
            before = self._messages_taken
            executor.spin_once(0)
            idle_turns = idle_turns + 1 if self._messages_taken == before else 0
            if idle_turns == 2:
                return

    def _subscribe(self, name: str) -> Inlet:
        source = self._stream.settings.sources[name]
        kind = LaserScan if source.type == 'scan' else PointCloud2
        try:
            return Inlet(self._node, kind, source.topic, partial(self._take_frame, name), depth=10)
        except InvalidTopicNameException as error:
            raise SettingsError(f'sources.{name}.topic is not a topic name. {error}') from None

    def _take_frame(self, name: str, message: Any) -> None:
        self._messages_taken += 1
        clock = self._node.get_clock().now().nanoseconds
        self._stream.feed.add_frame(name, message, time.monotonic(), clock)

    def _take_tf(self, static: bool, message: TFMessage) -> None:
        self._messages_taken += 1
        self._stream.feed.add_transforms(message, static)

    def _follow_publishers(self) -> None:
        for inlet in (self._tf, *self._inlets.values()):
            inlet.follow_publishers()

    def _publish(self, stamp: int, estimates: list[Estimate]) -> None:
        frame, settings, self._stamp = self._stream.feed.fixed_frame, self._stream.settings, stamp
        self._estimates.publish(wire.estimate_array(stamp, frame, estimates))
        if settings.view_frame and frame and frame != self._view_parent:
            self._view_parent = frame
            view = messages.transform(stamp, frame, settings.view_frame, (0, 0, 0), 0)
            self._view.publish(fill(TFMessage(), view))
        if self._markers.get_subscription_count():
            markers, lifetime = track_markers(estimates), settings.tracks.max_coast
            self._markers.publish(wire.marker_array(stamp, frame, markers, lifetime))

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stream.tracker.reset()
        if self._stamp:
            self._publish(self._stamp, [])
        response.success, response.message = True, 'The tracks are cleared'
        return response


def main() -> int:
    arguments, sources = parameters.split_arguments(sys.argv)
    with ros_process(arguments):
        # Undeclared names reach the parameter callback, which names the nearest right one.
        node = Node(NODE_NAME, allow_undeclared_parameters=True)
        try:
            tracker = TrackerNode(node, parameters.load(node, sources))
        except SettingsError as error:
            node.get_logger().fatal(str(error))
            return 2
        tracker.run(Stop())
        node.destroy_node()
    return 0
