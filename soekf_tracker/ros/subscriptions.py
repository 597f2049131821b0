"""Subscriptions that can be drained in one call, and that adapt to their publishers."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import SubscriptionEventCallbacks

from soekf_tracker.inputs.packed import PACKED
from soekf_tracker.inputs.setup.topics import TRANSFORMS

RAW = (*PACKED, TRANSFORMS)  # taken as bytes, since rclpy makes an object of each of their parts


def message_class(kind: str) -> Any:
    """Return the class of a type such as 'sensor_msgs/msg/Image'; None if it is not installed."""
    package, _, name = kind.split('/')
    try:
        return getattr(importlib.import_module(f'{package}.msg'), name, None)
    except ImportError:
        return None


class Subscription:
    """One subscription. `take` drains it far faster than the executor, which spins per message."""

    def __init__(
        self,
        node: Node,
        kind: str,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile,
        group: Any = None,
        **options: Any,
    ) -> None:
        self._node, self._callback, self._depth = node, callback, qos.depth
        self._subscription = node.create_subscription(
            message_class(kind),
            topic,
            callback,
            qos,
            callback_group=group,
            raw=kind in RAW,
            **options,
        )

    def take(self) -> None:
        """Hand what has arrived to the callback."""
        subscription = self._subscription
        with subscription.handle:
            for _ in range(self._depth):
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
                if taken is None:
                    return
                self._callback(taken[0])

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)


class Input:
    """Reads whichever of `kinds` is published: reliably while every publisher is, else best effort.

    No fixed choice works: best effort loses large clouds, and a reliable subscription gets
    nothing from a best-effort driver.

    Args:
        callback: takes the type's name and the message.
    """

    def __init__(
        self,
        node: Node,
        kinds: Sequence[str],
        topic: str,
        callback: Callable[[str, Any], None],
        depth: int,
        group: Any = None,
    ) -> None:
        self._node, self._kinds, self._name, self._callback = node, kinds, topic, callback
        self._depth, self._group = depth, group
        self._current: Subscription | None = None
        self.topic: str = node.resolve_topic_name(topic)
        self.kind, self.reliable = kinds[0], True
        self.size = 0  # bytes of points in the latest message
        self.follow_publishers()

    def follow_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        offered = {p.topic_type for p in publishers}
        kinds = (kind for kind in (self.kind, *self._kinds) if kind in offered)
        kind = next(filter(message_class, kinds), self.kind)
        policies = {p.qos_profile.reliability for p in publishers if p.topic_type == kind}
        reliable = ReliabilityPolicy.BEST_EFFORT not in policies if policies else self.reliable
        if self._current and (kind, reliable) == (self.kind, self.reliable):
            return
        # A new type must wait for the next call, when the executor has released the old one.
        resubscribe_later = self._current and kind != self.kind
        self.close()
        self.kind, self.reliable = kind, reliable
        if not resubscribe_later:
            policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
            qos = QoSProfile(depth=self._depth, reliability=policy)
            # rclpy would warn of a best-effort publisher, in the moment before we match it.
            quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
            self._current = Subscription(
                self._node, kind, self._name, self._pass_on, qos, self._group, event_callbacks=quiet
            )

    def take(self) -> None:
        if self._current:
            self._current.take()

    def close(self) -> None:
        if self._current:
            self._current.close()
        self._current = None

    def _pass_on(self, message: Any) -> None:
        self.size = len(message if self.kind in RAW else getattr(message, 'data', b''))
        self._callback(self.kind, message)
