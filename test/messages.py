"""Sensor messages as drivers send them, as plain field dicts or rosbags messages."""

import numpy as np

from soekf_tracker.inputs.decoding import FIELD_TYPES
from soekf_tracker.inputs.topics import CLOUD, SCAN, TRANSFORMS
from soekf_tracker.offline.bag_writer import build
from soekf_tracker.outputs import messages as contents

DATATYPES = {name: number for number, name in FIELD_TYPES.items()}
XYZ = {'x': ('f4', 0), 'y': ('f4', 4), 'z': ('f4', 8)}
START = 1000.0


def ns(seconds):
    return round(seconds * 1e9)


def cloud_fields(
    points,
    time=START,
    frame='sensor',
    layout=XYZ,
    step=None,
    rows=1,
    padding=0,
    big=False,
    **changes,
):
    """`layout` gives each field's type, offset and maybe count; columns go x, y, z, label."""
    points = np.asarray(points, dtype=float)
    formats = [(('>' if big else '<') + kind, tuple(count)) for kind, _, *count in layout.values()]
    offsets = [offset for _, offset, *_ in layout.values()]
    dtype = np.dtype(
        {
            'names': list(layout),
            'formats': formats,
            'offsets': offsets,
            **({'itemsize': step} if step else {}),
        }
    )
    raw = np.full(len(points) * dtype.itemsize, 0xFF, dtype=np.uint8)
    for name, values in zip(('x', 'y', 'z', 'label'), points.T, strict=False):
        if name in layout:
            raw.view(dtype)[name].T[...] = values
    table = np.pad(
        raw.reshape(rows, len(raw) // rows), [(0, 0), (0, padding)], constant_values=0xFF
    )
    return {
        'header': contents.header(ns(time), frame),
        'height': rows,
        'width': len(points) // rows,
        'fields': [
            {
                'name': name,
                'offset': offset,
                'datatype': DATATYPES[kind],
                'count': count[0] if count else 1,
            }
            for name, (kind, offset, *count) in layout.items()
        ],
        'is_bigendian': big,
        'point_step': dtype.itemsize,
        'row_step': table.shape[1],
        'data': table.ravel(),
        'is_dense': True,
    } | changes


def cloud(*arguments, **options):
    return build(CLOUD, cloud_fields(*arguments, **options))


def scan(ranges, time=START, **changes):
    step = 2 * np.pi / len(ranges)
    fields = {'angle_min': -np.pi, 'angle_max': np.pi - step, 'angle_increment': step}
    fields |= {'range_min': 0.1, 'range_max': 10.0, 'ranges': ranges}
    return build(SCAN, {'header': contents.header(ns(time), 'sensor'), **fields, **changes})


def tf(time, parent, child, position=(0, 0, 0), yaw=0.0):
    return build(TRANSFORMS, contents.transform(ns(time), parent, child, position, yaw))


def blob(x, y=0.0):
    """Twelve points of a small object, on values that every float type holds exactly."""
    grid = np.mgrid[-1.5:2, -1:2].reshape(2, -1).T / 4
    return np.column_stack([grid + np.round(np.array([x, y]) * 64) / 64, np.zeros(12)])


def driver_variants():
    """Name ways to send the same points: (points, time) -> fields."""

    def sent(extra=(), **options):
        return lambda points, time: cloud_fields(np.vstack([*extra, points]), time, **options)

    nan, inf = np.nan, np.inf
    return {
        'padded points': sent(step=32),
        'padded rows': sent(rows=3, padding=7),
        'organised, with a wrong row_step': sent(rows=4, row_step=0),
        'any order': sent(layout={'z': ('f4', 0), 'i': ('u1', 12), 'y': ('f4', 8), 'x': ('f4', 4)}),
        'unaligned and mixed': sent(
            layout={'ring': ('u1', 0), 'x': ('f8', 1), 'y': ('f4', 9), 'z': ('i2', 13)}
        ),
        'counts above one': sent(
            layout={'rgb': ('u1', 0, 3), 'x': ('f4', 3, 2), 'y': ('f4', 11), 'z': ('f4', 15)}
        ),
        'float64': sent(layout={'x': ('f8', 0), 'y': ('f8', 8), 'z': ('f8', 16)}),
        'big-endian': sent(big=True),
        'no z': sent(layout={'x': ('f4', 0), 'y': ('f4', 4)}),
        'NaN and inf in a dense cloud': sent([[nan, 1, 1], [5, inf, 0], [5, 0, -inf], [5, 0, nan]]),
        'zeros for no return': sent(np.zeros((20, 3))),
        'a point at 1e30 m': sent([[1e30, -1e30, 0]]),
        'a leading slash': sent(frame='/sensor'),
    }
