"""PointCloud2 and LaserScan messages to coordinates.

Messages are read by attribute, so those of rclpy and of rosbags both serve.
"""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import FrameError, Returns, check_point_count

FIELD_TYPES = dict(enumerate(['i1', 'u1', 'i2', 'u2', 'i4', 'u4', 'f4', 'f8', 'i8', 'u8'], start=1))


def decode_cloud(cloud: Any, label_field: str | None = None) -> Returns:
    """Read a PointCloud2, without a copy where its layout allows."""
    count = cloud.width * cloud.height
    check_point_count(count)
    if count == 0:
        nothing = np.empty(0)
        return Returns(nothing, nothing, nothing, 0, None if label_field is None else nothing)

    data = np.frombuffer(cloud.data, dtype=np.uint8)
    row_size = cloud.width * cloud.point_step
    # Drivers often leave row_step wrong when the rows are simply packed.
    row_step = row_size if len(data) == row_size * cloud.height else max(cloud.row_step, row_size)
    needed = row_step * (cloud.height - 1) + row_size
    if len(data) < needed:
        raise FrameError(
            f'the cloud has {len(data)} bytes of data, but its width, height, point_step and '
            f'row_step call for {needed}; check the node that publishes it'
        )
    fields = {field.name: field for field in cloud.fields}

    def read(name: str, remedy: str = 'publish Cartesian x and y') -> Array:
        if name not in fields:
            raise FrameError(f"the cloud has no field '{name}', only {list(fields)}; {remedy}")
        field = fields[name]
        if field.datatype not in FIELD_TYPES:
            raise FrameError(
                f"field '{name}' has the unknown datatype {field.datatype}; "
                'check the node that publishes it'
            )
        dtype = np.dtype(('>' if cloud.is_bigendian else '<') + FIELD_TYPES[field.datatype])
        if field.offset + dtype.itemsize > cloud.point_step:
            raise FrameError(
                f"field '{name}' ends beyond the point_step of {cloud.point_step} bytes; "
                'check the node that publishes it'
            )
        shape, strides = (cloud.height, cloud.width), (row_step, cloud.point_step)
        return np.ndarray(shape, dtype, data, field.offset, strides).reshape(-1)

    x, y = read('x'), read('y')
    z = read('z') if 'z' in fields else np.zeros(count, dtype=np.float32)
    labels = None
    if label_field is not None:
        labels = read(label_field, "set the source's label_field to one of them")
    times = read('time') if 'time' in fields else None
    speeds = read('doppler') if 'doppler' in fields else None
    return Returns(x, y, z, count, labels, times=times, speeds=speeds)


def decode_scan(scan: Any) -> Returns:
    """Read a LaserScan; ranges outside its own limits count as no return."""
    ranges = np.asarray(scan.ranges, dtype=np.float32)
    check_point_count(len(ranges))
    first, step = float(scan.angle_min), float(scan.angle_increment)
    if not math.isfinite(first + step) or (step == 0 and len(ranges) > 1):
        raise FrameError(
            f'the scan has angle_min {first} and angle_increment {step}, which give no bearings; '
            'check the node that publishes it'
        )
    # Some clockwise drivers give a falling range of angles with a positive increment.
    if step > 0 and abs(first - step * (len(ranges) - 1) - scan.angle_max) < 1.5 * step < (
        first - scan.angle_max
    ):
        step = -step
    nearest = scan.range_min if scan.range_min > 0 else 0.0
    farthest = scan.range_max if scan.range_max > nearest else math.inf
    beams = np.arange(len(ranges))
    returned = (ranges > 0) & (ranges >= nearest) & (ranges < farthest)
    bearings, distances = first + step * beams, np.where(returned, ranges, np.nan)
    return Returns(
        distances * np.cos(bearings),
        distances * np.sin(bearings),
        np.zeros(len(beams)),
        len(ranges),
        times=beams * float(scan.time_increment) if scan.time_increment else None,
        sector=(first + step * (len(ranges) - 1) / 2, abs(step) * len(ranges) / 2),
        beam_step=min(abs(step), 0.2),
        max_range=float(farthest),
    )
