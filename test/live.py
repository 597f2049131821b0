"""Real node processes, and a ROS node of the test's own to talk to them, on this machine only."""

import array
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import rclpy
from ament_index_python.packages import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2, PointField
from soekf_tracker.msg import EllipseEstimateArray
from tf2_msgs.msg import TFMessage

from soekf_tracker.outputs import messages as contents
from soekf_tracker.ros.publishing import fill
from soekf_tracker.settings.files import find_config

DEADLINE = 60
START = 1000.0
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def ros_cloud(fields):
    fields = dict(fields)
    layout, data = [PointField(**f) for f in fields.pop('fields')], fields.pop('data')
    return fill(PointCloud2(fields=layout, data=array.array('B', data.tobytes())), fields)


def transform(time, parent, child, x=0):
    return fill(TFMessage(), contents.transform(round(time * 1e9), parent, child, (x, 0, 0), 0))


def without_package(*names):
    """Return an environment in which these optional packages of scripts/test cannot be imported."""
    paths = os.environ['PYTHONPATH'].split(':')
    kept = [path for path in paths if not any(f'/optional/install/{n}/' in path for n in names)]
    if kept == paths:
        pytest.skip('packages cannot be hidden in this ROS')
    return {'PYTHONPATH': ':'.join(kept)}


class Live:
    def __init__(self, folder, domain):
        self.environment = os.environ | {'ROS_DOMAIN_ID': str(domain)}
        self.context, self.processes, self._log = rclpy.Context(), [], folder / 'log.txt'
        rclpy.init(context=self.context, domain_id=domain)
        self.node = rclpy.create_node('test', context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._log.touch()
        self.estimates = self.listen(EllipseEstimateArray, '/soekf_tracker/estimates')
        self.diagnostics = self.listen(DiagnosticArray, '/diagnostics')
        self.time = START

    def close(self):
        for process in self.processes:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    @property
    def log(self):
        return self._log.read_text()

    def run(self, *command, **environment):
        with self._log.open('a') as log:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=log,
                stderr=log,
                env=self.environment | environment,
                cwd=self._log.parent,
            )
        self.processes.append(process)
        return process

    def start(self, executable, *arguments, **environment):
        path = Path(get_package_prefix('soekf_tracker'), 'lib', 'soekf_tracker', executable)
        return self.run(sys.executable, path, '--ros-args', *arguments, **environment)

    def tracker(self, config='radar', *parameters, **environment):
        """Start the tracker, and wait until its output reaches the test."""
        flags = [word for parameter in parameters for word in ('-p', parameter)]
        process = self.start('tracker', '--params-file', find_config(config), *flags, **environment)
        self.until(
            lambda: (
                len(self.diagnostics) > 0 and self.node.count_publishers('/soekf_tracker/estimates')
            )
        )
        return process

    def in_namespace(self, namespace, *arguments):
        """Start a tracker there, and make its estimates the ones that the test reads."""
        self.estimates = self.listen(EllipseEstimateArray, f'{namespace}/soekf_tracker/estimates')
        config = '--params-file', find_config('radar')
        self.start('tracker', *config, '-r', f'__ns:={namespace}', *arguments)
        self.until(lambda: self.diagnostics)

    def listen(self, kind, topic, qos=500):
        received = []
        self.node.create_subscription(kind, topic, received.append, qos)
        return received

    def publisher(self, topic='/points', kind=PointCloud2, qos=100):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def until(self, condition, meanwhile=None, seconds=DEADLINE):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, f'it did not happen in time; the log:\n{self.log}'
            if meanwhile:
                meanwhile()
            self.executor.spin_once(0.02)
        return result

    def answer(self, publisher, message):
        """Send a frame, and return its estimates."""
        count, stamp = len(self.estimates), message.header.stamp
        publisher.publish(message)
        return self.until(lambda: [m for m in self.estimates[count:] if m.header.stamp == stamp])[
            0
        ].estimates

    def next_cloud(self, points=None, **options):
        from messages import blob, cloud_fields  # It needs rosbags, which `colcon test` lacks.

        self.time += 0.1
        return ros_cloud(cloud_fields(blob(5) if points is None else points, self.time, **options))

    def play(self, publisher, frames=5, points=None):
        return [self.answer(publisher, self.next_cloud(points)) for _ in range(frames)][-1]

    def call(self, kind, name, request):
        client = self.node.create_client(kind, f'/soekf_tracker/{name}')
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def status(self, wanted):
        """Wait for a status of which `wanted(message, values)` holds, and return its values."""

        def found():
            statuses = (array.status[0] for array in self.diagnostics[-3:])
            pairs = ((s.message, {v.key: v.value for v in s.values}) for s in statuses)
            return [values for message, values in pairs if wanted(message, values)]

        return self.until(found)[-1]
