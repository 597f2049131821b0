"""The outputs in ROS's wire format, little-endian CDR, for the node and for bags.

A busy street has hundreds of markers. Making rclpy objects of them takes longer than tracking
them, so the bytes are packed directly. Tests read them back with the generated classes.
"""

import struct
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.outputs.helpers import quaternion_about_axis
from soekf_tracker.outputs.occupancy import Grid
from soekf_tracker.tracking.estimate import Estimate, columns_of

ENCAPSULATION = b'\0\1\0\0'
ADD, DELETE_ALL = 0, 3  # visualization_msgs/Marker's actions
UP, NO_ROTATION = (0.0, 0.0, 1.0), (0.0, 0.0, 0.0, 1.0)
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
MARKER = np.dtype(  # a Marker from its pose up to its points
    [
        *(('position', '<f8', 3), ('quaternion', '<f8', 4), ('scale', '<f8', 3)),
        *(('rgb', '<f4', 3), ('alpha', '<f4'), ('lifetime', '<i4', 2), ('frame_locked', '<u4')),
    ]
)


class Markers(NamedTuple):
    """A marker for each id. Every other array has a row for each, or one value for all."""

    namespace: str
    shape: int
    ids: Array
    positions: ArrayLike
    yaws: ArrayLike
    scales: ArrayLike
    colours: ArrayLike
    alpha: ArrayLike
    points: Sequence[Array] | Array | None = None  # (n, 3) each, relative to position and yaw
    texts: Sequence[str] | None = None


def estimate_array(stamp: int, frame_id: str, estimates: Sequence[Estimate]) -> bytes:
    header = packed_header(stamp, frame_id)
    start = header + struct.pack('<I', len(estimates))
    if not estimates:
        return ENCAPSULATION + start
    bodies = (header + padding(header)).join(_estimate_bodies(estimates))
    return ENCAPSULATION + start + header + padding(start + header) + bodies


def track_array(stamp: int, frame_id: str, estimates: Sequence[Estimate]) -> bytes:
    header = packed_header(stamp, frame_id)
    data = bytearray(header + struct.pack('<I', len(estimates)))
    for e, body in zip(estimates, _estimate_bodies(estimates) if estimates else (), strict=True):
        data += header
        data += padding(data) + body + _string(e.kind)
        data += padding(data) + struct.pack(
            '<2dI', e.kind_probability, e.turn_rate, len(e.merged_ids)
        )
        if e.merged_ids:
            data += padding(data) + np.array(e.merged_ids, '<u8').tobytes()
    return ENCAPSULATION + data


def _estimate_bodies(estimates: Sequence[Estimate]) -> list[bytes]:
    """Pack each EllipseEstimate after its header."""
    columns, rows = columns_of(estimates), np.zeros(len(estimates), ESTIMATE)
    for name in columns.keys() & set(ESTIMATE.names or ()):
        rows[name] = columns[name]
    rows['sec'], rows['nanosec'] = np.divmod(np.rint(columns['age'] * SECOND).astype(int), SECOND)
    return list(rows.view(f'V{rows.itemsize}').tolist())


def occupancy_grid(stamp: int, frame_id: str, grid: Grid) -> bytes:
    height, width = grid.cells.shape
    data = packed_header(stamp, frame_id) + _time(stamp)
    data += struct.pack('<f2I', grid.resolution, width, height)
    data += padding(data) + struct.pack('<7dI', grid.x, grid.y, 0, *NO_ROTATION, grid.cells.size)
    return ENCAPSULATION + data + grid.cells.tobytes()


def detection_array(stamp: int, frame_id: str, estimates: Sequence[Estimate]) -> bytes:
    """Return a vision_msgs/Detection3DArray, with one hypothesis for each object."""
    header, covariance = packed_header(stamp, frame_id), np.zeros((6, 6), '<f8')
    data = bytearray(header + struct.pack('<I', len(estimates)))
    for e in estimates:
        pose = struct.pack('<7d', *e.centre.tolist(), *_quaternion(e.orientation))
        covariance[IN_POSE] = e.covariance[:3, :3]
        data += header + struct.pack('<I', 1) + _string(e.kind)
        data += padding(data)
        data += struct.pack('<d', e.kind_probability) + pose + covariance.tobytes()
        data += pose + struct.pack('<3d', *(2 * e.semi_axes).tolist(), e.height)
        data += _string(str(e.id))
    return ENCAPSULATION + data


def marker_array(stamp: int, frame_id: str, groups: Sequence[Markers], lifetime: float) -> bytes:
    """Return a MarkerArray that first deletes all others, so that none outlives its track."""
    header, empty = packed_header(stamp, frame_id), _string('')
    texture = bytes(4) + empty + bytes(8) + 2 * empty + bytes(8)  # empty, from colors to the text
    mesh = 2 * empty + bytes(8)
    groups = Markers('', 0, np.zeros(1, int), 0, 0, 1, 0, 0), *groups
    data = bytearray(struct.pack('<I', sum(len(group.ids) for group in groups)))
    for group in groups:
        start, action = header + _string(group.namespace), ADD if group.namespace else DELETE_ALL
        ends = [texture + _string(text) + mesh for text in group.texts or ['']]
        ids, bodies = (group.ids % 2**31).tolist(), _marker_bodies(group, lifetime)
        for id, body, end in zip(ids, bodies, cycle(ends)):
            data += start + struct.pack('<3i', id, group.shape, action)
            data += bytes(-len(data) % 8) + body + end
    return ENCAPSULATION + data


def _marker_bodies(group: Markers, lifetime: float) -> list[bytes]:
    """Pack each marker from its pose to its points, whose count ends on a multiple of 8."""
    rows, half_yaws = np.zeros(len(group.ids), MARKER), np.divide(group.yaws, 2)
    rows['position'], rows['scale'] = group.positions, group.scales
    rows['quaternion'][:, 2], rows['quaternion'][:, 3] = np.sin(half_yaws), np.cos(half_yaws)
    rows['rgb'], rows['alpha'] = group.colours, group.alpha
    rows['lifetime'] = divmod(round(lifetime * SECOND), SECOND)
    bodies = rows.view(f'V{rows.itemsize}').tolist()
    if group.points is None:
        return [body + bytes(4) for body in bodies]
    return [
        body + struct.pack('<I', len(points)) + points.astype('<f8', copy=False).tobytes()
        for body, points in zip(bodies, group.points, strict=True)
    ]


def cloud(stamp: int, like: Any, records: Array) -> bytes:
    """Return a PointCloud2 of one row, with another's frame and fields. Each record is a point."""
    data = ENCAPSULATION + packed_header(stamp, like.header.frame_id)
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
    data = (
        ENCAPSULATION
        + packed_header(stamp, like.header.frame_id)
        + struct.pack('<7f', *angles, *rest)
    )
    for values in (ranges, like.intensities):
        data += struct.pack('<I', len(values)) + np.asarray(values, '<f4').tobytes()
    return data


def padding(data: bytes | bytearray) -> bytes:
    """Return what aligns the next field to 8 bytes."""
    return bytes(-len(data) % 8)


def _quaternion(yaw: float) -> Sequence[float]:
    return quaternion_about_axis(yaw, UP) if yaw else NO_ROTATION


def packed_header(stamp: int, frame_id: str) -> bytes:
    return _time(stamp) + _string(frame_id)


def _time(nanoseconds: int) -> bytes:
    return struct.pack('<iI', *divmod(nanoseconds, SECOND))


def _string(text: str) -> bytes:
    """Pack a string, padded for the 4-byte field that follows each of ours."""
    encoded = text.encode()
    return struct.pack('<I', len(encoded) + 1) + encoded + bytes(4 - len(encoded) % 4)
