"""Publish message contents that are given as nested dicts."""

from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import Marker

from soekf_tracker.msg import EllipseEstimate
from soekf_tracker.ros.messages import Fields

ITEM_TYPES = {'estimates': EllipseEstimate, 'markers': Marker, 'transforms': TransformStamped}
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Outlet:
    """A publisher that refills one message, which is several times faster than making new ones."""

    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile | int = 10) -> None:
        self._publisher, self._message = node.create_publisher(kind, topic, qos), kind()

    @property
    def has_listeners(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, fields: Fields) -> None:
        self._publisher.publish(fill(self._message, fields))


def fill(message: Any, fields: Fields) -> Any:
    for name, value in fields.items():
        if type(value) is dict:
            fill(getattr(message, name), value)
        elif name in ITEM_TYPES:
            items = getattr(message, name)
            del items[len(value) :]
            items += [ITEM_TYPES[name]() for _ in range(len(value) - len(items))]
            for item, item_fields in zip(items, value, strict=True):
                fill(item, item_fields)
        else:
            setattr(message, name, value)
    return message
