"""A frame's points with their tracks, and the sensor's message without the moving objects."""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.decoding import row_step_of
from soekf_tracker.inputs.packed import cloud_of
from soekf_tracker.outputs import wire
from soekf_tracker.tracking.outcome import TrackedPoints


def tracked_cloud(stamp: int, frame_id: str, points: TrackedPoints) -> bytes:
    columns = dict(zip('xyz', points.xyz.T.astype('f4'), strict=True))
    columns |= {'id': points.id.astype('u4'), 'moving': points.moving.astype('u4')}
    cloud = cloud_of(0, 0, frame_id, columns)
    return wire.cloud(stamp, cloud, _records(cloud))


def still_cloud(stamp: int, cloud: Any, moving: Array) -> bytes:
    """Return a cloud without the points at these indices. All others keep every byte."""
    return wire.cloud(stamp, cloud, np.delete(_records(cloud), moving))


def still_scan(stamp: int, scan: Any, moving: Array) -> bytes:
    """Return a scan with NaN for these beams. Infinity would mark them as free space."""
    ranges = np.array(scan.ranges, dtype=np.float32)
    ranges[moving] = math.nan
    return wire.scan(stamp, scan, ranges)


def _records(cloud: Any) -> Array:
    """Return a PointCloud2's points, each as one item of raw bytes."""
    step, data = cloud.point_step, np.frombuffer(cloud.data, dtype=np.uint8)
    if not cloud.height * cloud.width:
        return np.empty(0, 'V1')
    shape, strides = (cloud.height, cloud.width), (row_step_of(cloud), step)
    return np.ndarray(shape, f'V{step}', data, 0, strides).reshape(-1)
