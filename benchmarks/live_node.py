"""The live node beside one that only echoes the header. Arguments choose cases by a word of theirs.

The node has one core, and the sender another. Estimates and markers both have a subscriber.
"""

import array
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from ament_index_python.packages import get_package_prefix
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from soekf_tracker.msg import EllipseEstimateArray
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.outputs import messages
from soekf_tracker.ros.publishing import LATCHED, fill
from soekf_tracker.settings.files import find_config, shared_folder
from soekf_tracker.simulation import contents
from soekf_tracker.simulation.scenes import SCENES, SENSOR_FRAME
from soekf_tracker.simulation.sensors import Lidar

from common import DATA, has_recordings, memory, table

FRAMES, RATE, IDLE = 400, 20, 3.0
START = 1000 * SECOND
TRACKER = Path(get_package_prefix('soekf_tracker'), 'lib/soekf_tracker/tracker')
ECHO = """
from soekf_tracker.settings.runtime import tune_process
tune_process()  # or it would pay for each large cloud's pages, which the tracker does not
import rclpy, sensor_msgs.msg, sys
from soekf_tracker.msg import EllipseEstimateArray as Array
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
node = rclpy.create_node('soekf_tracker')
out, kind = node.create_publisher(Array, '~/estimates', 10), getattr(sensor_msgs.msg, sys.argv[1])
node.create_subscription(kind, sys.argv[2], lambda m: out.publish(Array(header=m.header)), 10)
node.get_logger().info('Ready')
rclpy.spin(node)
"""


class Case(NamedTuple):
    preset: str
    mount: TFMessage
    frames: list[tuple[TFMessage, Any]]  # odometry and the sensor's message; played to and fro
    period: float = 1 / RATE  # s between stamps
    joints: int = 0  # further transforms in each of five tf messages a frame

    @property
    def topic(self) -> str:
        return '/scan' if isinstance(self.frames[0][1], LaserScan) else '/points'


def kitti() -> Case:
    read: dict[str, list[Any]] = {}
    with Reader(DATA / 'kitti-0005-full/bag') as reader:
        for connection, _, raw in reader.messages():
            kind = PointCloud2 if connection.topic == '/points' else TFMessage
            read.setdefault(connection.topic, []).append(deserialize_message(bytes(raw), kind))
    frames = list(zip(read['/tf'], read['/points'], strict=True))
    return Case('lidar', read['/tf_static'][0], frames, period=0.1)


def simulated(name: str, preset: str, message: Callable[..., Any], **changes: Any) -> Case:
    scene = replace(SCENES[name], duration=1.5, rate=RATE, **changes)
    frames = [
        (fill(TFMessage(), contents.odometry(sweep, 0)), message(scene, sweep))
        for sweep in scene.sweeps()
    ]
    return Case(preset, fill(TFMessage(), contents.mount(scene, 0)), frames)


def cloud(points: np.ndarray, height: int, width: int, step: int) -> PointCloud2:
    """Return an organised cloud with `step` bytes a point, and NaN for the missing returns."""
    data = np.full((height * width, step // 4), np.nan, dtype='<f4')
    data[: len(points), :3] = points[: len(data)]
    fields = [PointField(name=n, offset=4 * k, datatype=7, count=1) for k, n in enumerate('xyz')]
    layout = {'height': height, 'width': width, 'point_step': step, 'row_step': step * width}
    message = PointCloud2(fields=fields, data=array.array('B', data.tobytes()), **layout)
    message.header.frame_id = SENSOR_FRAME
    return message


def beams_128() -> Case:
    sensor = Lidar(beams=128, elevations=(-25, 1), columns=2048, dropout=0)
    return simulated('street', 'lidar', lambda _, s: cloud(s.points, 128, 2048, 32), sensor=sensor)


def depth_camera() -> Case:
    def ahead(_: object, sweep: Any) -> PointCloud2:
        return cloud(sweep.points[abs(sweep.points[:, 1]) < sweep.points[:, 0]], 480, 640, 20)

    sensor = Lidar(0.9, 480, (-35, 15), 4 * 640, max_range=12.0, noise=0.01, dropout=0)
    return simulated('crossing', 'lidar_people', ahead, sensor=sensor)


def laser(joints: int) -> Case:
    case = simulated(
        'crossing', 'laser', lambda *frame: fill(LaserScan(), contents.scan(*frame, 0))
    )
    return case._replace(joints=joints)


CASES = {
    'whole KITTI frames': kitti,
    '128 beams by 2048 (8.4 MB)': beams_128,
    '640 by 480 depth (6.1 MB)': depth_camera,
    'a laser scan': partial(laser, 0),
    'a laser scan with busy tf (20 transforms at 100 Hz)': partial(laser, 19),
}


def schedule(case: Case) -> list[tuple[float, int, Any]]:
    """Return when to send what, with its stamp. tf is serialised, to spare the sender."""
    events, parts = [], 5 if case.joints else 1
    arm = [
        messages.transform(0, 'base_link', f'joint_{j}', (j, 0, 0), 0) for j in range(case.joints)
    ]
    joints = [fill(TFMessage(), fields).transforms[0] for fields in arm]
    played = cycle(case.frames + case.frames[-2:0:-1])
    for k, (odometry, frame) in zip(range(FRAMES), played, strict=False):
        for part in range(1 - parts, 1):
            stamp = START + round((k + part / parts) * case.period * SECOND)
            tf = TFMessage(transforms=[*odometry.transforms, *joints])
            for transform in tf.transforms:
                fill(transform.header.stamp, messages.time(stamp))
            events.append(((k + 1 + part / parts) / RATE, stamp, serialize_message(tf)))
        events.append(((k + 1) / RATE, stamp, frame))
    return events


def measure(case: Case, command: list[object]) -> list[float]:
    """Play a case at a node, and time its answers."""
    node, events = rclpy.create_node('benchmark'), schedule(case)
    sent: dict[int, float] = {}
    delays: list[float] = []

    def answered(raw: bytes) -> None:
        arrived = time.perf_counter()
        sec, nanosec = np.frombuffer(raw, '<u4', 2, offset=4).tolist()
        delays.append(arrived - sent[sec * SECOND + nanosec])

    def spin(seconds: float, until: Callable[[], object] = lambda: False) -> None:
        deadline = time.perf_counter() + seconds
        while not until() and (left := deadline - time.perf_counter()) > 0:
            rclpy.spin_once(node, timeout_sec=min(left, 0.05))

    # Like RViz and most consumers, which are C++, these spend no time on Python objects.
    listen = partial(node.create_subscription, qos_profile=10, raw=True)
    listen(EllipseEstimateArray, '/soekf_tracker/estimates', answered)
    listen(MarkerArray, '/soekf_tracker/markers', lambda _: None)
    sensor = node.create_publisher(type(case.frames[0][1]), case.topic, 10)
    tf = node.create_publisher(TFMessage, '/tf', 100)
    node.create_publisher(TFMessage, '/tf_static', LATCHED).publish(case.mount)

    started = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr or () if 'Ready' in line)
            ready = time.perf_counter() - started
            spin(2)
            before = cpu_seconds(process.pid)
            spin(IDLE)
            idle = 100 * (cpu_seconds(process.pid) - before) / IDLE

            began, before = time.perf_counter(), cpu_seconds(process.pid)
            for moment, stamp, message in events:
                spin(began + moment - time.perf_counter())
                if isinstance(message, bytes):
                    tf.publish(message)
                else:
                    fill(message.header.stamp, messages.time(stamp))
                    sent[stamp] = time.perf_counter()
                    sensor.publish(message)
            busy = 100 * (cpu_seconds(process.pid) - before) / (time.perf_counter() - began)
            spin(3, lambda: len(delays) == FRAMES)
            peak = memory(process.pid, 'VmHWM')
        finally:
            process.terminate()
    node.destroy_node()
    median, p99 = 1e3 * np.percentile(delays or [np.nan], [50, 99])
    return [median, p99, FRAMES - len(delays), peak, busy, idle, ready]


def cpu_seconds(pid: int) -> float:
    user, system = Path(f'/proc/{pid}/stat').read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf('SC_CLK_TCK')


def rows(names: list[str], core: int) -> Iterator[list[object]]:
    python = ['taskset', '-c', core, sys.executable]
    for name in names:
        case = CASES[name]()
        if not case.joints:
            echo = ['-c', ECHO, type(case.frames[0][1]).__name__, case.topic]
            yield [name, 'echo', *measure(case, python + echo)]
        tracker = [TRACKER, '--ros-args', '--params-file', find_config(case.preset)]
        yield [name, 'tracker', *measure(case, python + tracker)]


def main() -> None:
    names = [name for name in CASES if CASES[name] is not kitti or has_recordings()]
    names = [name for name in names if any(word in name for word in sys.argv[1:] or [''])]
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[1:] or cores)
    prefix = 'FASTRTPS' if os.environ.get('ROS_DISTRO', 'kilted') < 'kilted' else 'FASTDDS'
    profile = shared_folder('config') / 'large_clouds.xml'
    os.environ[f'{prefix}_DEFAULT_PROFILES_FILE'] = str(profile)
    os.chdir('/')  # In the checkout, Python would find the package without its messages.
    rclpy.init()
    header = f'At {RATE} Hz, Node, Median delay (ms), p99 (ms), Lost of {FRAMES}, Memory (MB), '
    table(header + 'CPU (%), Idle CPU (%), Ready (s)', rows(names, cores[0]))
    rclpy.shutdown()


if __name__ == '__main__':
    main()
