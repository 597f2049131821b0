"""Estimates and markers in ROS's wire format, little-endian CDR, for the node and for bags.

A busy street has hundreds of markers. Making rclpy objects of them takes longer than tracking
them, so the bytes are packed directly. Tests read them back with the generated classes.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.outputs.helpers import quaternion_about_axis
from soekf_tracker.tracking.estimate import Estimate

ENCAPSULATION = b'\0\1\0\0'
ADD, DELETE_ALL = 0, 3  # visualization_msgs/Marker's actions
UP, UNTURNED = (0.0, 0.0, 1.0), (0.0, 0.0, 0.0, 1.0)


class Marker(NamedTuple):
    namespace: str
    id: int
    shape: int
    position: Sequence[float]
    yaw: float
    scale: Sequence[float]
    rgba: Sequence[float]
    text: str = ''


def estimate_array(stamp: int, frame_id: str, estimates: Sequence[Estimate]) -> bytes:
    header = _time(stamp) + _string(frame_id)
    data = bytearray(header + struct.pack('<I', len(estimates)))
    for e in estimates:
        data += header
        data += bytes(-len(data) % 8)
        shape = *e.centre.tolist(), e.orientation, *e.semi_axes.tolist(), e.height
        data += struct.pack('<Q10d', e.id, *shape, *e.velocity.tolist(), 0.0)
        data += e.covariance.astype('<f8', copy=False).tobytes()
        data += struct.pack(
            '<d??2xI', e.existence_probability, e.moving, e.heading_known, e.point_count
        )
        data += _time(round(e.age * SECOND))
    return ENCAPSULATION + data


def marker_array(stamp: int, frame_id: str, markers: Sequence[Marker], lifetime: float) -> bytes:
    """Return a MarkerArray that first deletes all others, so that none outlives its track."""
    header, empty = _time(stamp) + _string(frame_id), _string('')
    # From the lifetime to the text: frame_locked, points, colors, and the empty texture fields.
    middle = _time(round(lifetime * SECOND)) + bytes(12) + empty + bytes(8) + 2 * empty + bytes(8)
    end = 2 * empty + bytes(8)  # the empty mesh fields
    data = bytearray(struct.pack('<I', len(markers) + 1))
    for m in (Marker('', 0, 0, (0, 0, 0), 0, (1, 1, 1), (0, 0, 0, 0)), *markers):
        data += header + _string(m.namespace)
        data += struct.pack('<3i', m.id % 2**31, m.shape, ADD if m.namespace else DELETE_ALL)
        data += bytes(-len(data) % 8)
        turn = quaternion_about_axis(m.yaw, UP) if m.yaw else UNTURNED
        data += struct.pack('<10d4f', *m.position, *turn, *m.scale, *m.rgba)
        data += middle + _string(m.text) + end
    return ENCAPSULATION + data


def _time(nanoseconds: int) -> bytes:
    return struct.pack('<iI', *divmod(nanoseconds, SECOND))


def _string(text: str) -> bytes:
    """Pack a string, padded for the 4-byte field that follows each of ours."""
    encoded = text.encode()
    return struct.pack('<I', len(encoded) + 1) + encoded + bytes(4 - len(encoded) % 4)
