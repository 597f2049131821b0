"""The demo itself; scripts/demo sets up its ROS."""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from ament_index_python.packages import get_package_prefix
from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2
from soekf_tracker.msg import EllipseEstimateArray
from tf2_msgs.msg import TFMessage

from soekf_tracker.filter.state import length
from soekf_tracker.inputs.decoding import decode_cloud, decode_scan
from soekf_tracker.inputs.transforms import SECOND, TransformBuffer, TransformError, nanoseconds
from soekf_tracker.offline.pictures import Show, writing_picture
from soekf_tracker.offline.top_view import Camera
from soekf_tracker.ros.process import StopSignal, ros_process
from soekf_tracker.ros.publishing import LATCHED
from soekf_tracker.settings.files import find_config
from soekf_tracker.simulation.scenes import FIXED_FRAME, SCENES, SENSOR_FRAME, Scene
from soekf_tracker.tracking.estimate import Estimate

MATCH = 2.0  # m
START_UP = 120.0  # s


class Watcher:
    """Joins each frame's points, truth and estimates, and reports on them."""

    def __init__(self, node: Node, scene: Scene, show: Show) -> None:
        self.frames, self.errors = 0, list[tuple[float, float]]()
        self._scene, self._show, self._camera = scene, show, Camera()
        self._parts: dict[int, dict[str, Any]] = {}
        self._tf = TransformBuffer()
        node.create_subscription(
            TFMessage, '/tf', lambda m: self._tf.add(m.transforms[0], False), 100
        )
        node.create_subscription(
            TFMessage, '/tf_static', lambda m: self._tf.add(m.transforms[0], True), LATCHED
        )
        self.listen(node, EllipseEstimateArray, 'soekf_tracker/estimates', 'tracks')
        self.listen(node, EllipseEstimateArray, 'simulator/truth', 'truth')
        self._hears_sensor = False

    def listen(self, node: Node, kind: Any, topic: str, part: str) -> None:
        def take(message: Any) -> None:
            if not self._hears_sensor:  # Not earlier: the simulator waits for its first listener.
                self._hears_sensor = True
                sensor = (LaserScan, 'scan') if self._scene.is_scan else (PointCloud2, 'points')
                self.listen(node, *sensor, 'sensor')
            stamp = nanoseconds(message.header.stamp)
            self._parts.setdefault(stamp, {})[part] = message
            if len(self._parts[stamp]) == 3:
                self._report(stamp, **self._parts.pop(stamp))

        node.create_subscription(kind, topic, take, 20)

    def _report(self, stamp: int, sensor: Any, truth: Any, tracks: Any) -> None:
        found = [_estimate(message) for message in tracks.estimates]
        least = 20 if self._scene.preset == 'lidar' else 1
        in_view = [
            _estimate(message) for message in truth.estimates if message.point_count >= least
        ]
        errors = []
        for body in in_view if found else ():
            distance, track = min(
                ((length(e.centre - body.centre), e) for e in found), key=lambda p: p[0]
            )
            if distance < MATCH:
                errors.append((float(distance), float(length(track.velocity - body.velocity))))
        self.errors += errors
        self.frames += 1
        if errors and self.frames % round(self._scene.rate) == 0:
            centre, velocity = np.mean(errors, axis=0)
            print(
                f'{self.frames / self._scene.rate:4.0f} s  {len(found):3} tracks, '
                f'{sum(e.moving for e in found)} moving;  {len(errors)} of {len(in_view)} true '
                f'objects found;  error {centre:.2f} m, {velocity:.2f} m/s',
                flush=True,
            )
        try:
            pose = self._tf.lookup(FIXED_FRAME, SENSOR_FRAME, stamp)
        except TransformError:
            return
        returns = decode_scan(sensor) if self._scene.is_scan else decode_cloud(sensor)
        points = np.column_stack([returns.x, returns.y, returns.z]) @ pose[:3, :3].T + pose[:3, 3]
        raised = points[:, 2] > self._scene.road.grade * points[:, 0] + 0.3
        self._show(self._camera.capture(stamp / SECOND, points[raised, :2], pose[:2, 3], found))


def _estimate(m: Any) -> Estimate:
    centre, velocity = (
        np.array([m.centre.x, m.centre.y, m.centre.z]),
        np.array([m.velocity.x, m.velocity.y]),
    )
    return Estimate(
        m.id,
        centre,
        m.orientation,
        m.semi_axes,
        m.height,
        velocity,
        m.covariance.reshape(7, 7),
        m.existence_probability,
        m.moving,
        m.heading_known,
        m.point_count,
        nanoseconds(m.age) / SECOND,
    )


def _start(executable: str, *arguments: str) -> 'subprocess.Popen[bytes]':
    path = Path(get_package_prefix('soekf_tracker')) / 'lib' / 'soekf_tracker' / executable
    return subprocess.Popen([sys.executable, str(path), '--ros-args', *arguments])


def _play(name: str, show: Show, stop: StopSignal) -> Watcher:
    node, scene = Node('demo'), SCENES[name]
    watcher = Watcher(node, scene, show)
    processes = [
        _start('tracker', '--params-file', str(find_config(scene.preset))),
        _start('simulator', '-p', f'scene:={name}', '-p', 'loop:=false'),
    ]
    deadline = time.monotonic() + START_UP + scene.duration
    try:
        while not stop and time.monotonic() < deadline and all(p.poll() is None for p in processes):
            rclpy.spin_once(node, timeout_sec=0.1)
    finally:
        for process in processes:
            process.terminate()
            process.wait()
    if not watcher.errors:
        sys.exit('Interrupted.' if stop else 'error: nothing was tracked; the lines above say why')
    return watcher


def main() -> None:
    parser = argparse.ArgumentParser(prog='scripts/demo')
    parser.add_argument('scene', nargs='?', default='street', choices=SCENES)
    parser.add_argument('--picture', type=Path, default=Path('demo.png'), help='a .png or .gif')
    options = parser.parse_args()
    with ros_process([]), writing_picture(options.picture, options.scene) as show:
        watcher = _play(options.scene, show, StopSignal())
    centre, velocity = np.mean(watcher.errors, axis=0)
    print(f'{watcher.frames} frames; mean error {centre:.2f} m and {velocity:.2f} m/s.')
    print(f'The picture is {options.picture}')


if __name__ == '__main__':
    main()
