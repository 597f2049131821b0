"""The live node beside one that only echoes the header. Run as a script, this is that echo."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from ament_index_python.packages import get_package_prefix
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import PointCloud2
from soekf_tracker.msg import EllipseEstimateArray
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from soekf_tracker.inputs.transforms import nanoseconds
from soekf_tracker.ros.publishing import LATCHED

from common import SHARED, memory

FRAMES, RATE, IDLE = 400, 20, 5.0
TRACKER = Path(get_package_prefix('soekf_tracker'), 'lib/soekf_tracker/tracker')


def recording() -> dict[str, list[Any]]:
    messages: dict[str, list[Any]] = {}
    with Reader(SHARED / 'data/kitti-0005-full/bag') as reader:
        for connection, _, raw in reader.messages():
            kind = PointCloud2 if connection.topic == '/points' else TFMessage
            messages.setdefault(connection.topic, []).append(deserialize_message(bytes(raw), kind))
    return messages


def measure(program: Path | str, core: int) -> dict[str, float]:
    """Play the recording to and fro at a node that has one core, and time its answers."""
    node, messages = rclpy.create_node('benchmark'), recording()
    sent: dict[int, float] = {}
    delays: list[float] = []
    markers: list[int] = []

    def answered(raw: bytes) -> None:
        arrived = time.perf_counter()
        sec, nanosec = np.frombuffer(raw, '<u4', 2, offset=4).tolist()
        delays.append(arrived - sent[sec * 10**9 + nanosec])

    def spin(until: Callable[[], object], seconds: float) -> None:
        deadline = time.perf_counter() + seconds
        while not until() and (left := deadline - time.perf_counter()) > 0:
            rclpy.spin_once(node, timeout_sec=min(left, 0.05))

    # Like RViz and most consumers, which are C++, these spend no time on Python objects.
    node.create_subscription(
        EllipseEstimateArray, '/soekf_tracker/estimates', answered, 10, raw=True
    )
    node.create_subscription(
        MarkerArray, '/soekf_tracker/markers', lambda raw: markers.append(len(raw)), 10, raw=True
    )
    points = node.create_publisher(PointCloud2, '/points', 10)
    tf = node.create_publisher(TFMessage, '/tf', 100)
    node.create_publisher(TFMessage, '/tf_static', LATCHED).publish(messages['/tf_static'][0])

    command = ['taskset', '-c', str(core), sys.executable, str(program)]
    started = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr or () if 'Ready' in line)
        figures = {'ready': time.perf_counter() - started}
        spin(lambda: False, 2)
        before = cpu_seconds(process.pid)
        spin(lambda: False, IDLE)
        figures['idle'] = 100 * (cpu_seconds(process.pid) - before) / IDLE

        frames = list(zip(messages['/tf'], messages['/points'], strict=True))
        first = nanoseconds(frames[0][1].header.stamp)
        began, before = time.perf_counter(), cpu_seconds(process.pid)
        for k, (transform, cloud) in zip(range(FRAMES), cycle(frames + frames[-2:0:-1])):
            spin(lambda: False, began + k / RATE - time.perf_counter())
            stamp = first + k * 10**8
            cloud.header.stamp.sec, cloud.header.stamp.nanosec = divmod(stamp, 10**9)
            transform.transforms[0].header.stamp = cloud.header.stamp
            tf.publish(transform)
            sent[stamp] = time.perf_counter()
            points.publish(cloud)
        spin(lambda: len(delays) == FRAMES, 3)
        spin(lambda: len(markers) == FRAMES, 0.1)
        figures['busy'] = 100 * (cpu_seconds(process.pid) - before) * RATE / FRAMES
        figures['memory'] = memory(process.pid, 'VmHWM')
        process.terminate()
    node.destroy_node()
    median, p99 = 1e3 * np.percentile(delays, [50, 99])
    return figures | {
        'median': median,
        'p99': p99,
        'lost': FRAMES - len(delays),
        'markers': len(markers),
    }


def cpu_seconds(pid: int) -> float:
    user, system = Path(f'/proc/{pid}/stat').read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf('SC_CLK_TCK')


if __name__ == '__main__':
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    echo = rclpy.create_node('soekf_tracker')
    out = echo.create_publisher(EllipseEstimateArray, '~/estimates', 10)
    echo.create_subscription(
        PointCloud2, 'points', lambda m: out.publish(EllipseEstimateArray(header=m.header)), 10
    )
    echo.get_logger().info('Ready')
    rclpy.spin(echo)
