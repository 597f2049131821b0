"""A subscription whose reliability follows the publishers'."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy


class Inlet:
    """Reliable while every publisher is, else best effort.

    Neither fixed choice serves: best effort loses large clouds, and a reliable subscription gets
    nothing from a best-effort driver.
    """

    def __init__(
        self, node: Node, kind: Any, topic: str, callback: Callable[[Any], None], depth: int
    ) -> None:
        self._node, self._depth = node, depth
        self._arguments = kind, topic, callback
        self._subscribe(reliable=True)
        self.topic: str = self._subscription.topic_name
        self.follow_publishers()

    def follow_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        offered = {publisher.qos_profile.reliability for publisher in publishers}
        reliable = ReliabilityPolicy.BEST_EFFORT not in offered
        if offered and reliable != self.reliable:
            self._node.destroy_subscription(self._subscription)
            self._subscribe(reliable)

    def _subscribe(self, reliable: bool) -> None:
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=self._depth, reliability=policy)
        self.reliable = reliable
        self._subscription = self._node.create_subscription(*self._arguments, qos)
