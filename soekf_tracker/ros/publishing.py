"""rclpy messages from contents that are given as nested dicts."""

from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile

from soekf_tracker.outputs.messages import Fields

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def fill(message: Any, fields: Fields) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            fill(getattr(message, name), value)
        elif name == 'transforms':
            message.transforms = [fill(TransformStamped(), item) for item in value]
        else:
            setattr(message, name, value)
    return message
