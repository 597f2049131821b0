"""Messages that list their points or boxes one by one, read straight from their serialised bytes.

rclpy and rosbags would make a Python object of every point, which takes far longer than tracking.
"""

import struct
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.cursor import Cursor, header_of
from soekf_tracker.inputs.detectors import (
    DETECTED_OBJECTS,
    DETECTIONS,
    read_detected_objects,
    read_detection_array,
)
from soekf_tracker.inputs.returns import FrameError

FIELD_TYPES = dict(enumerate(['i1', 'u1', 'i2', 'u2', 'i4', 'u4', 'f4', 'f8', 'i8', 'u8'], start=1))
DATATYPES = {kind: number for number, kind in FIELD_TYPES.items()}
OLD_CLOUD, RADAR_SCAN = 'sensor_msgs/msg/PointCloud', 'radar_msgs/msg/RadarScan'
POSE_ARRAY = 'geometry_msgs/msg/PoseArray'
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
        header=header_of(sec, nanosec, frame_id),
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
    """Read a message of one of the types in PACKED, in CDR or in ROS 1's form.

    Boxes come as `Detected`, and all else as a cloud.
    """
    try:
        cursor = Cursor(data, ros1)
        header = cursor.header()
        if kind in BOX_LISTS:
            message = BOX_LISTS[kind](cursor, header)
        else:
            columns = _pose_array(cursor) if kind == POSE_ARRAY else POINT_LISTS[kind](cursor)
            message = cloud_of(header.stamp.sec, header.stamp.nanosec, header.frame_id, columns)
        if not 0 <= cursor.left < 8:  # Only padding may follow.
            raise ValueError
    except FrameError:
        raise
    except (struct.error, ValueError, TypeError):
        raise FrameError(
            f'its bytes are no {kind}; the message is damaged, or its definition is not the usual'
        ) from None
    return message


XYZ = dict.fromkeys('xyz', 'f4')


def _livox(cursor: Cursor) -> dict[str, Array]:
    cursor.numbers('QI4B', 8)  # The time base repeats the stamp, and the count the list's length.
    return cursor.columns({'offset_time': 'u4', **XYZ}, unread=3)


def _old_cloud(cursor: Cursor) -> dict[str, Array]:
    columns = cursor.columns(XYZ)
    for _ in range(cursor.count()):
        name = cursor.text()
        values = cursor.columns({name: 'f4'})[name]
        if name and len(values) == len(columns['x']):
            columns.setdefault(name, values)
    return columns


def _radar_scan(cursor: Cursor) -> dict[str, Array]:
    names = 'range', 'azimuth', 'elevation', 'doppler_velocity', 'amplitude'
    columns = cursor.columns(dict.fromkeys(names, 'f4'))
    with np.errstate(invalid='ignore'):
        reach, azimuth, elevation = (columns[name].astype(float) for name in names[:3])
        elevation[np.isnan(elevation)] = 0  # from a radar that does not measure it
        reach[reach < 0] = np.nan
        level = reach * np.cos(elevation)
        x, y, z = level * np.cos(azimuth), level * np.sin(azimuth), reach * np.sin(elevation)
    return {'x': x, 'y': y, 'z': z, **columns}


def _pose_array(cursor: Cursor) -> dict[str, Array]:
    return cursor.columns(dict.fromkeys('xyz', 'f8'), unread=32)


POINT_LISTS: dict[str, Callable[[Cursor], dict[str, Array]]] = {
    OLD_CLOUD: _old_cloud,
    RADAR_SCAN: _radar_scan,
    **dict.fromkeys(LIVOX, _livox),
}
BOX_LISTS = {DETECTIONS: read_detection_array, DETECTED_OBJECTS: read_detected_objects}
PACKED = *POINT_LISTS, *BOX_LISTS, POSE_ARRAY
