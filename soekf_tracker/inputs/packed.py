"""Messages that list their points one by one, read straight from their serialised bytes.

rclpy and rosbags would make a Python object of every point, which takes far longer than tracking.
"""

import struct
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import FrameError, check_point_count

FIELD_TYPES = dict(enumerate(['i1', 'u1', 'i2', 'u2', 'i4', 'u4', 'f4', 'f8', 'i8', 'u8'], start=1))
DATATYPES = {kind: number for number, kind in FIELD_TYPES.items()}
OLD_CLOUD, RADAR_SCAN = 'sensor_msgs/msg/PointCloud', 'radar_msgs/msg/RadarScan'
LIVOX = tuple(
    f'{package}/msg/CustomMsg'
    for package in (
        'livox_ros_driver2',
        'livox_ros_driver',
        'livox_interfaces',
        'livox_interfaces2',
    )
)


def cloud_of(sec: int, nanosec: int, frame_id: str, columns: Mapping[str, Array]) -> Any:
    """Return named columns of one length as a message with the attributes of a PointCloud2."""
    kinds = [(name, '<' + values.dtype.str[1:]) for name, values in columns.items()]
    count = max(map(len, columns.values()), default=0)
    records = np.empty(count, np.dtype(kinds, align=True))
    offsets, fields = dict(records.dtype.fields or {}), []
    for name, kind in kinds:
        records[name] = columns[name]
        datatype, offset = DATATYPES[kind[1:]], offsets[name][1]
        fields.append(SimpleNamespace(name=name, offset=offset, datatype=datatype, count=1))
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame_id),
        height=1,
        width=count,
        fields=fields,
        is_bigendian=False,
        point_step=records.itemsize,
        row_step=records.nbytes,
        data=records.view(np.uint8),
        is_dense=False,
    )


def unpack(kind: str, data: bytes, ros1: bool = False) -> Any:
    """Read a message of one of the types in PACKED, in CDR or in ROS 1's form, as a cloud."""
    try:
        cursor = _Cursor(data, ros1)
        if ros1:
            cursor.number('I')  # the header's sequence number
        sec, nanosec, frame_id = cursor.number('i'), cursor.number('I'), cursor.text()
        columns = PACKED[kind](cursor)
        if cursor.left > 7:  # more than padding
            raise ValueError
    except FrameError:
        raise
    except (struct.error, ValueError, TypeError):
        raise FrameError(
            f'its bytes are no {kind}; the message is damaged, or its definition is not the usual'
        ) from None
    return cloud_of(sec, nanosec, frame_id, columns)


class _Cursor:
    """CDR aligns each number to its size, counted from after a 4-byte preamble; ROS 1 does not."""

    def __init__(self, data: bytes, ros1: bool) -> None:
        self._data, self._at, self._ros1 = memoryview(data)[0 if ros1 else 4 :], 0, ros1
        self._order = '>' if not ros1 and data[:2] == b'\0\0' else '<'

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def number(self, code: str) -> int:
        size = struct.calcsize(self._order + code)
        self._at += size + (0 if self._ros1 else -self._at % size)
        return int(struct.unpack_from(self._order + code, self._data, self._at - size)[0])

    def text(self) -> str:
        size = self.number('I')
        self._at += size
        return bytes(self._data[self._at - size : self._at]).rstrip(b'\0').decode(errors='replace')

    def columns(self, kinds: Mapping[str, str], unread: int = 0) -> dict[str, Array]:
        """Read a sequence of records: 4-byte numbers, then `unread` single bytes."""
        count, size = self.number('I'), 4 * len(kinds) + unread
        check_point_count(count)
        step = size if self._ros1 else size + -size % 4
        found: dict[str, Array] = {
            name: np.ndarray(
                count, self._order + kind, self._data, self._at + 4 * k * bool(count), (step,)
            )
            for k, (name, kind) in enumerate(kinds.items())
        }
        self._at += max(step * (count - 1) + size, 0)
        return found


XYZ = dict.fromkeys('xyz', 'f4')


def _livox(cursor: _Cursor) -> dict[str, Array]:
    for code in 'QIBBBB':  # The time base repeats the stamp, and the count the sequence's length.
        cursor.number(code)
    return cursor.columns({'offset_time': 'u4', **XYZ}, unread=3)


def _old_cloud(cursor: _Cursor) -> dict[str, Array]:
    columns = cursor.columns(XYZ)
    for _ in range(cursor.number('I')):
        name = cursor.text()
        values = cursor.columns({name: 'f4'})[name]
        if name and len(values) == len(columns['x']):
            columns.setdefault(name, values)
    return columns


def _radar_scan(cursor: _Cursor) -> dict[str, Array]:
    names = 'range', 'azimuth', 'elevation', 'doppler_velocity', 'amplitude'
    columns = cursor.columns(dict.fromkeys(names, 'f4'))
    with np.errstate(invalid='ignore'):
        reach, azimuth, elevation = (columns[name].astype(float) for name in names[:3])
        elevation[np.isnan(elevation)] = 0  # from a radar that does not measure it
        reach[reach < 0] = np.nan
        level = reach * np.cos(elevation)
        x, y, z = level * np.cos(azimuth), level * np.sin(azimuth), reach * np.sin(elevation)
    return {'x': x, 'y': y, 'z': z, **columns}


PACKED: dict[str, Callable[[_Cursor], dict[str, Array]]] = {
    OLD_CLOUD: _old_cloud,
    RADAR_SCAN: _radar_scan,
    **dict.fromkeys(LIVOX, _livox),
}
