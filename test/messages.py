"""Sensor messages as drivers send them, as plain field dicts or rosbags messages."""

import functools

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from soekf_tracker.inputs.packed import DATATYPES, LIVOX, OLD_CLOUD, RADAR_SCAN
from soekf_tracker.inputs.setup.topics import CLOUD, ODOMETRY, SCAN, TRANSFORMS
from soekf_tracker.inputs.transforms import Placement
from soekf_tracker.offline.bags.writer import build
from soekf_tracker.outputs import messages as contents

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


def _pose(pose):
    turn = Placement('', '', pose, True).quaternion.tolist()
    return contents.xyz(*pose[:3, 3]), dict(zip('xyzw', turn, strict=True))


def posed_tf(time, parent, child, pose):
    motion = dict(zip(('translation', 'rotation'), _pose(pose), strict=True))
    one = {'header': contents.header(ns(time), parent), 'child_frame_id': child}
    return build(TRANSFORMS, {'transforms': [one | {'transform': motion}]})


def odometry(time, parent, child, pose):
    place = dict(zip(('position', 'orientation'), _pose(pose), strict=True))
    fields = {'header': contents.header(ns(time), parent), 'child_frame_id': child}
    unknown = {'covariance': np.zeros(36)}
    return build(ODOMETRY, fields | {'pose': {'pose': place} | unknown, 'twist': unknown})


@functools.cache
def driver_types(ros1=False):
    """Return a type store that also has the messages of Livox's drivers and of radar_msgs."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    floats = 'range azimuth elevation doppler_velocity amplitude'
    texts = {
        'radar_msgs/msg/RadarReturn': [f'float32 {name}' for name in floats.split()],
        RADAR_SCAN: ['std_msgs/Header header', 'radar_msgs/RadarReturn[] returns'],
    }
    for kind in LIVOX:
        texts[kind.replace('Msg', 'Point')] = [
            *('uint32 offset_time', 'float32 x', 'float32 y', 'float32 z'),
            *('uint8 reflectivity', 'uint8 tag', 'uint8 line'),
        ]
        texts[kind] = [
            *('std_msgs/Header header', 'uint64 timebase', 'uint32 point_num', 'uint8 lidar_id'),
            *('uint8[3] rsvd', 'CustomPoint[] points'),
        ]
    for kind, lines in texts.items():
        store.register(get_types_from_msg('\n'.join(lines), kind))
    return store


def packed(kind, points, time=START, frame='sensor', ros1=False, big=False):
    """Serialise rows of x, y, z and a speed; or, for Livox, nanoseconds."""
    store, rows = driver_types(ros1), np.reshape(points, (-1, 4)).tolist()
    types = store.types
    stamp = types['builtin_interfaces/msg/Time'](*divmod(ns(time), 10**9))
    header = types['std_msgs/msg/Header'](*[7] * ros1, stamp, frame)
    if kind == OLD_CLOUD:
        channel = types['sensor_msgs/msg/ChannelFloat32']
        speeds = channel('Velocity', np.array([row[3] for row in rows], dtype=np.float32))
        places = [types['geometry_msgs/msg/Point32'](*row[:3]) for row in rows]
        body = places, [channel('odd', np.ones(len(rows) + 1, dtype=np.float32)), speeds]
    elif kind == RADAR_SCAN:
        polar = (
            (np.linalg.norm([x, y, z]), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), speed, 1)
            for x, y, z, speed in rows
        )
        body = ([types['radar_msgs/msg/RadarReturn'](*numbers) for numbers in polar],)
    else:
        point = types[kind.replace('Msg', 'Point')]
        listed = [point(int(row[3]), *row[:3], 9, 0, 1) for row in rows]
        body = ns(time), len(rows), 1, np.zeros(3, dtype=np.uint8), listed
    message = types[kind](header, *body)
    if ros1:
        return bytes(store.serialize_ros1(message, kind))
    return bytes(store.serialize_cdr(message, kind, little_endian=not big))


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
