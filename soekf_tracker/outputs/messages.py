"""Transforms and scans as nested dicts, which the nodes and the bag writer both take."""

import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.transforms import SECOND, Placement
from soekf_tracker.outputs.helpers import quaternion_about_axis

Fields = dict[str, Any]


def time(nanoseconds: int) -> Fields:
    sec, nanosec = divmod(nanoseconds, SECOND)
    return {'sec': sec, 'nanosec': nanosec}


def header(stamp: int, frame_id: str) -> Fields:
    return {'stamp': time(stamp), 'frame_id': frame_id}


def xyz(x: float, y: float, z: float = 0.0) -> Fields:
    return {'x': float(x), 'y': float(y), 'z': float(z)}


def about_z(angle: float) -> Fields:
    x, y, z, w = quaternion_about_axis(angle, (0.0, 0.0, 1.0))
    return {'x': float(x), 'y': float(y), 'z': float(z), 'w': float(w)}


def transform(
    stamp: int, parent: str, child: str, position: Sequence[float] | Array, yaw: float
) -> Fields:
    """Return a TFMessage with one transform."""
    pose = {'translation': xyz(*position), 'rotation': about_z(yaw)}
    return {
        'transforms': [
            {'header': header(stamp, parent), 'child_frame_id': child, 'transform': pose}
        ]
    }


def placements(stamp: int, placed: Sequence[Placement]) -> Fields:
    """Return a TFMessage with these transforms."""
    return {
        'transforms': [
            {
                'header': header(stamp, p.parent),
                'child_frame_id': p.child,
                'transform': {
                    'translation': xyz(*p.pose[:3, 3]),
                    'rotation': dict(zip('xyzw', p.quaternion.tolist(), strict=True)),
                },
            }
            for p in placed
        ]
    }


def point_table(points: Array, speeds: Array | None) -> tuple[list[Fields], Array]:
    """Return a cloud's fields, x, y, z and maybe doppler, and its points as rows of float32."""
    table = points if speeds is None else np.column_stack([points, speeds])
    names = ('x', 'y', 'z', 'doppler')[: table.shape[1]]
    fields = [{'name': n, 'offset': 4 * k, 'datatype': 7, 'count': 1} for k, n in enumerate(names)]
    return fields, table.astype('<f4', order='C')


def scan(stamp: int, frame_id: str, points: Array, beams: int, max_range: float) -> Fields:
    """Return the LaserScan of a full turn, whose returns are `points`."""
    step, ranges = 2 * np.pi / beams, np.full(beams, np.inf, dtype=np.float32)
    beam = np.rint((np.arctan2(points[:, 1], points[:, 0]) + np.pi) / step).astype(int) % beams
    ranges[beam] = np.hypot(points[:, 0], points[:, 1])
    return {
        'header': header(stamp, frame_id),
        'angle_min': -np.pi,
        'angle_max': np.pi - step,
        'angle_increment': step,
        'range_min': 0.05,
        'range_max': max_range,
        'ranges': array.array('f', ranges.tobytes()),
    }
