"""The outputs in ROS's wire format, little-endian CDR, for the node and for bags.

A busy street has hundreds of markers. Making rclpy objects of them takes longer than tracking
them, so the bytes are packed directly. Tests read them back with the generated classes.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.outputs.helpers import quaternion_about_axis
from soekf_tracker.tracking.estimate import Estimate, columns_of

ENCAPSULATION = b'\0\1\0\0'
ADD, DELETE_ALL = 0, 3  # visualization_msgs/Marker's actions
UP, UNTURNED = (0.0, 0.0, 1.0), (0.0, 0.0, 0.0, 1.0)
IN_POSE = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a covariance of six
ESTIMATE = np.dtype(  # an EllipseEstimate after its header
    [
        *(('id', '<u8'), ('centre', '<f8', 3), ('orientation', '<f8'), ('semi_axes', '<f8', 2)),
        *(('height', '<f8'), ('velocity', '<f8', 2), ('vz', '<f8'), ('covariance', '<f8', (7, 7))),
        *(('existence_probability', '<f8'), ('moving', '?'), ('heading_known', '?')),
        *(('point_count', '<u4'), ('sec', '<i4'), ('nanosec', '<u4')),
    ],
    align=True,
)


class Marker(NamedTuple):
    namespace: str
    id: int
    shape: int
    position: Sequence[float]
    yaw: float
    scale: Sequence[float]
    rgba: Sequence[float]
    text: str = ''
    points: Array | None = None  # (n, 3), relative to the position and the yaw


def estimate_array(stamp: int, frame_id: str, estimates: Sequence[Estimate]) -> bytes:
    header = _header(stamp, frame_id)
    start = header + struct.pack('<I', len(estimates))
    if not estimates:
        return ENCAPSULATION + start
    columns, rows = columns_of(estimates), np.zeros(len(estimates), ESTIMATE)
    for name in columns.keys() & set(ESTIMATE.names or ()):
        rows[name] = columns[name]
    rows['sec'], rows['nanosec'] = np.divmod(np.rint(columns['age'] * SECOND).astype(int), SECOND)
    bodies = (header + _padding(header)).join(rows.view(f'V{rows.itemsize}').tolist())
    return ENCAPSULATION + start + header + _padding(start + header) + bodies


def detection_array(stamp: int, frame_id: str, estimates: Sequence[Estimate]) -> bytes:
    """Return a vision_msgs/Detection3DArray, with one hypothesis for each object."""
    header, covariance = _header(stamp, frame_id), np.zeros((6, 6), '<f8')
    data = bytearray(header + struct.pack('<I', len(estimates)))
    for e in estimates:
        pose = struct.pack('<7d', *e.centre.tolist(), *_turn(e.orientation))
        covariance[IN_POSE] = e.covariance[:3, :3]
        data += header + struct.pack('<I', 1) + _string(e.kind)
        data += _padding(data)
        data += struct.pack('<d', e.kind_probability) + pose + covariance.tobytes()
        data += pose + struct.pack('<3d', *(2 * e.semi_axes).tolist(), e.height)
        data += _string(str(e.id))
    return ENCAPSULATION + data


def marker_array(stamp: int, frame_id: str, markers: Sequence[Marker], lifetime: float) -> bytes:
    """Return a MarkerArray that first deletes all others, so that none outlives its track."""
    header, empty = _header(stamp, frame_id), _string('')
    life = _time(round(lifetime * SECOND)) + bytes(4)  # and frame_locked
    texture = bytes(4) + empty + bytes(8) + 2 * empty + bytes(8)  # empty, from colors to the text
    mesh = 2 * empty + bytes(8)
    data = bytearray(struct.pack('<I', len(markers) + 1))
    for m in (Marker('', 0, 0, (0, 0, 0), 0, (1, 1, 1), (0, 0, 0, 0)), *markers):
        data += header + _string(m.namespace)
        data += struct.pack('<3i', m.id % 2**31, m.shape, ADD if m.namespace else DELETE_ALL)
        data += _padding(data)
        data += struct.pack('<10d4f', *m.position, *_turn(m.yaw), *m.scale, *m.rgba) + life
        if m.points is None:
            data += bytes(4)
        else:  # The count ends on a multiple of 8.
            data += struct.pack('<I', len(m.points)) + m.points.astype('<f8', copy=False).tobytes()
        data += texture + _string(m.text) + mesh
    return ENCAPSULATION + data


def cloud(stamp: int, like: Any, records: Array) -> bytes:
    """Return a PointCloud2 of one row, with another's frame and fields. Each record is a point."""
    data = ENCAPSULATION + _header(stamp, like.header.frame_id)
    data += struct.pack('<3I', 1, len(records), len(like.fields))
    for field in like.fields:
        data += _string(field.name) + struct.pack(
            '<IB3xI', field.offset, field.datatype, field.count
        )
    data += struct.pack('<?3x3I', like.is_bigendian, like.point_step, *[records.nbytes] * 2)
    points = np.ascontiguousarray(records).view(np.uint8).data
    return b''.join([data, points, struct.pack('?', like.is_dense)])


def scan(stamp: int, like: Any, ranges: Array) -> bytes:
    """Return a LaserScan that differs from another in its ranges."""
    angles = like.angle_min, like.angle_max, like.angle_increment
    rest = like.time_increment, like.scan_time, like.range_min, like.range_max
    data = ENCAPSULATION + _header(stamp, like.header.frame_id) + struct.pack('<7f', *angles, *rest)
    for values in (ranges, like.intensities):
        data += struct.pack('<I', len(values)) + np.asarray(values, '<f4').tobytes()
    return data


def _padding(data: bytes | bytearray) -> bytes:
    """Return what aligns the next field to 8 bytes."""
    return bytes(-len(data) % 8)


def _turn(yaw: float) -> Sequence[float]:
    return quaternion_about_axis(yaw, UP) if yaw else UNTURNED


def _header(stamp: int, frame_id: str) -> bytes:
    return _time(stamp) + _string(frame_id)


def _time(nanoseconds: int) -> bytes:
    return struct.pack('<iI', *divmod(nanoseconds, SECOND))


def _string(text: str) -> bytes:
    """Pack a string, padded for the 4-byte field that follows each of ours."""
    encoded = text.encode()
    return struct.pack('<I', len(encoded) + 1) + encoded + bytes(4 - len(encoded) % 4)
