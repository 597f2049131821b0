"""The follower node. It is also an example of how to read the tracker's `~/tracks`."""

import math
import sys
import time

from geometry_msgs.msg import PointStamped, PoseStamped
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.transforms import (
    SECOND,
    TransformBuffer,
    TransformError,
    frame_name,
    nanoseconds,
)
from soekf_tracker.msg import TrackArray
from soekf_tracker.outputs.following import FOLLOWING, UNSURE, WAITING, Follower
from soekf_tracker.outputs.messages import about_z
from soekf_tracker.ros.process import STEADY, StopSignal, ros_process
from soekf_tracker.ros.publishing import LATCHED, LATEST, fill

SILENT_SECONDS = 2.0  # without tracks, after which the status says so
SPIN_SECONDS = 0.25
ANY_TYPE = ParameterDescriptor(dynamic_typing=True, read_only=True)  # So 4 will do for 4.0.


class FollowerNode(Node):
    def __init__(self) -> None:
        super().__init__('follower')
        self._base = frame_name(
            str(self.declare_parameter('base_frame', 'base_link', ANY_TYPE).value)
        )
        distance = self.declare_parameter('max_distance', 4.0, ANY_TYPE).value
        if isinstance(distance, bool) or not (isinstance(distance, int | float) and distance > 0):
            raise ValueError(f'max_distance is {distance!r}, but takes a positive number of metres')
        self._follower = Follower(distance)
        self._tf, self._frame, self._heading = TransformBuffer(), '', 0.0
        self._status, self._heard = '', time.monotonic()
        self._pose_publisher = self.create_publisher(PoseStamped, '~/pose', 10)
        self._status_publisher = self.create_publisher(String, '~/status', LATEST)
        self._tracks = self.create_subscription(
            TrackArray, 'soekf_tracker/tracks', self._follow, 10
        )
        self.create_subscription(PointStamped, 'clicked_point', self._click, 10)
        self.create_subscription(TFMessage, '/tf', self._add_transforms, qos_profile_sensor_data)
        self.create_subscription(
            TFMessage, '/tf_static', lambda message: self._add_transforms(message, True), LATCHED
        )
        self.create_service(Trigger, '~/reset', self._reset)
        self.create_timer(SPIN_SECONDS, self._check_silence, clock=STEADY)

    def _follow(self, message: TrackArray) -> None:
        self._heard, follower = time.monotonic(), self._follower
        if message.header.frame_id != self._frame:
            self._frame = message.header.frame_id
            follower.give_up("the tracker's fixed frame has changed")
        stamp = nanoseconds(message.header.stamp) / SECOND
        if stamp < follower.stamp:
            self._tf.rewind()
            follower.give_up('time has jumped back')
        robot = None
        if (pose := self._pose_of(self._base)) is not None:
            robot = complex(*pose[:2, 3]), math.atan2(pose[1, 0], pose[0, 0])
        if track := follower.update(stamp, message.tracks, robot):
            estimate, target = track.estimate, PoseStamped(header=message.header)
            target.pose.position.x, target.pose.position.y = estimate.centre.x, estimate.centre.y
            if estimate.moving:
                self._heading = math.atan2(estimate.velocity.y, estimate.velocity.x)
            fill(target.pose.orientation, about_z(self._heading))
            self._pose_publisher.publish(target)
        if follower.state == WAITING and robot is None:
            self._report(WAITING, f'{self._no_transform(self._base)}, or correct base_frame')
        else:
            self._report(follower.state, follower.reason)

    def _click(self, message: PointStamped) -> None:
        frame, point = frame_name(message.header.frame_id), message.point
        if (pose := self._pose_of(frame)) is None:
            self.get_logger().warning(f'The click is ignored: {self._no_transform(frame)}')
        elif not self._follower.click(complex(*pose[:2] @ [point.x, point.y, point.z, 1])):
            self.get_logger().warning('The click is ignored: no track is near it; click on one')
        else:
            self.get_logger().info('Taking the track at the click')

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._follower.reset()
        response.success, response.message = True, 'The nearest person ahead is taken next'
        return response

    def _check_silence(self) -> None:
        if time.monotonic() - self._heard > SILENT_SECONDS:
            state = UNSURE if self._follower.state == FOLLOWING else self._follower.state
            topic = self._tracks.topic_name
            self._report(state, f'nothing arrives on {topic}; check the tracker and its sensor')

    def _report(self, state: str, reason: str) -> None:
        if (status := f'{state}: {reason}') != self._status:
            self._status = status
            self._status_publisher.publish(String(data=status))
            if state in (WAITING, FOLLOWING):
                self.get_logger().info(status)
            else:
                self.get_logger().warning(status)

    def _add_transforms(self, message: TFMessage, static: bool = False) -> None:
        for transform in message.transforms:
            try:
                self._tf.add(transform, static)
            except TransformError as error:
                self.get_logger().warning(f'Ignored a transform: {error}', once=True)

    def _pose_of(self, frame: str) -> Array | None:
        """Return a frame's latest pose in that of the tracks, if tf has it."""
        try:
            return self._tf.lookup(self._frame, frame, None) if self._frame else None
        except TransformError:
            return None

    def _no_transform(self, frame: str) -> str:
        return f"tf does not lead from '{frame}' to the tracks' frame '{self._frame}'; publish it"


def main() -> int:
    with ros_process(sys.argv):
        try:
            node = FollowerNode()
        except ValueError as error:
            get_logger('follower').fatal(str(error))
            return 2
        stop, executor = StopSignal(), SingleThreadedExecutor()
        executor.add_node(node)
        while not stop:
            executor.spin_once(SPIN_SECONDS)
        executor.shutdown()
        node.destroy_node()
    return 0
