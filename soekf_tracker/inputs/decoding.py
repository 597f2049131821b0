"""Sensor messages to returns.

Messages are read by attribute, so both rclpy's and rosbags' classes work.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.columns import LONGEST_SWEEP, Note, returns_from_columns
from soekf_tracker.inputs.detections import checked_boxes
from soekf_tracker.inputs.detectors import Detected
from soekf_tracker.inputs.packed import FIELD_TYPES
from soekf_tracker.inputs.returns import FrameError, Returns, check_point_count
from soekf_tracker.inputs.transforms import SECOND, nanoseconds
from soekf_tracker.settings.files import Warn
from soekf_tracker.settings.schema import Source, names_by_id

SCAN_FIELDS = (
    *('header', 'angle_min', 'angle_max', 'angle_increment'),
    *('time_increment', 'scan_time', 'range_min', 'range_max'),
)


def decode(
    message: Any, source: Source, note: Note = lambda *_: None, warn: Warn = lambda _: None
) -> Returns:
    """Read a cloud, a scan or a detector's boxes as the source's settings say."""
    if isinstance(message, Detected):
        if '' in message.class_ids:
            note('classes', 'some boxes have no class, so they say nothing of their kind')
        return decode_boxes(message.table, message.class_ids, source, warn)
    if source.type == 'scan':
        returns = decode_scan(message)
        if message.time_increment and returns.count and returns.times is None:
            note('point times', 'its time_increment spans no sweep, so it is not used')
    else:
        label_field = source.label_field if source.type == 'clusters' else None
        returns = decode_cloud(message, label_field, source.doppler_field, note)
    if source.scale == 1:
        return returns
    with np.errstate(invalid='ignore', over='ignore'):
        x, y, z = (values * source.scale for values in (returns.x, returns.y, returns.z))
    return replace(returns, x=x, y=y, z=z, max_range=returns.max_range * source.scale)


def decode_boxes(table: Array, class_ids: list[str], source: Source, warn: Warn) -> Returns:
    names = names_by_id(source.class_names)
    kinds = [names.get(class_id, class_id) for class_id in class_ids]
    (x, y, z), boxes = checked_boxes(table, kinds, source.scale, warn)
    return Returns(x, y, z, len(x), np.arange(len(x)) if boxes else None, boxes=boxes)


def decode_cloud(
    cloud: Any,
    label_field: str | None = None,
    doppler_field: str = '',
    note: Note = lambda *_: None,
) -> Returns:
    """Read a PointCloud2, without a copy where its layout allows."""
    if cloud.width * cloud.height == 0:
        nothing = np.empty(0)
        return Returns(nothing, nothing, nothing, 0, None if label_field is None else nothing)
    stamp = nanoseconds(cloud.header.stamp) / SECOND
    return returns_from_columns(Fields(cloud), stamp, label_field, doppler_field, note)


class Fields(Mapping[str, Array]):
    """A PointCloud2's fields. Each is checked when read, so an unused one may be broken."""

    def __init__(self, cloud: Any) -> None:
        check_point_count(cloud.width * cloud.height)
        self._cloud, self._fields = cloud, {field.name: field for field in cloud.fields}
        self._data = np.frombuffer(cloud.data, dtype=np.uint8)
        size, row_size = len(self._data), cloud.width * cloud.point_step
        row_step = row_step_of(cloud)
        self._strides = row_step, cloud.point_step
        if size < (needed := row_step * (cloud.height - 1) + row_size):
            raise FrameError(
                f'the cloud has {size} bytes of data, but its width, height, point_step and '
                f'row_step call for {needed}; check the node that publishes it'
            )

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __contains__(self, name: object) -> bool:
        return name in self._fields

    def __getitem__(self, name: str) -> Array:
        cloud, field = self._cloud, self._fields[name]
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
        if not (cloud.height and cloud.width):
            return np.empty(0, dtype)
        shape = cloud.height, cloud.width
        return np.ndarray(shape, dtype, self._data, field.offset, self._strides).reshape(-1)


def row_step_of(cloud: Any) -> int:
    """Return the bytes a row. Drivers often leave row_step wrong if the rows have no padding."""
    size: int = cloud.width * cloud.point_step
    return size if len(cloud.data) == size * cloud.height else max(cloud.row_step, size)


def single_echo(scan: Any) -> Any:
    """Return a MultiEchoLaserScan as a LaserScan of the nearest echoes; a LaserScan stays."""
    if not (len(scan.ranges) and hasattr(scan.ranges[0], 'echoes')):
        return scan
    check_point_count(len(scan.ranges))
    beams = [beam.echoes for beam in scan.ranges]
    counts = np.array([len(echoes) for echoes in beams])
    check_point_count(int(counts.sum()))
    with np.errstate(invalid='ignore'):
        echoes = np.concatenate([*beams, [0]]).astype(np.float32)
        echoes[~(echoes > 0) | (echoes < scan.range_min)] = np.inf
    nearest = np.minimum.reduceat(echoes, np.cumsum(counts) - counts)
    return SimpleNamespace(
        **{name: getattr(scan, name) for name in SCAN_FIELDS},
        ranges=np.where(counts > 0, nearest, np.float32(np.inf)),
        intensities=np.empty(0, dtype=np.float32),
    )


def decode_scan(scan: Any) -> Returns:
    """Read a LaserScan; ranges outside its own limits count as no return."""
    count = len(scan.ranges)
    check_point_count(count)
    first, step = float(scan.angle_min), float(scan.angle_increment)
    if not math.isfinite(first + step) or (step == 0 and count > 1):
        raise FrameError(
            f'the scan has angle_min {first} and angle_increment {step}, which give no bearings; '
            'check the node that publishes it'
        )
    # Some clockwise drivers give a falling range of angles with a positive increment.
    if step > 0 and abs(first - step * (count - 1) - scan.angle_max) < 1.5 * step < (
        first - scan.angle_max
    ):
        step = -step
    nearest = scan.range_min if scan.range_min > 0 else 0.0
    farthest = scan.range_max if scan.range_max > nearest else math.inf
    ranges = np.asarray(scan.ranges, dtype=np.float32)
    with np.errstate(invalid='ignore'):
        far_enough = ranges >= nearest if nearest else ranges > 0
        distances = np.where(far_enough & (ranges < farthest), ranges, np.nan)
    beams, cosines, sines = _beams(first, step, count)
    time_step = float(scan.time_increment)
    return Returns(
        distances * cosines,
        distances * sines,
        np.zeros(count),
        count,
        times=beams * time_step if 0 < abs(time_step) * count < LONGEST_SWEEP else None,
        sector=(first + step * (count - 1) / 2, abs(step) * count / 2),
        beam_step=min(abs(step), 0.2),
        max_range=float(farthest),
    )


@functools.lru_cache(maxsize=4)
def _beams(first: float, step: float, count: int) -> tuple[Array, Array, Array]:
    beams = np.arange(count, dtype=float)
    return beams, np.cos(first + step * beams), np.sin(first + step * beams)
