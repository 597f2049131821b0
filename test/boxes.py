"""The messages of detectors, serialised by `rosbags`."""

import runpy
from pathlib import Path

import numpy as np
from rosbags.typesys import get_types_from_msg

from soekf_tracker.inputs.detectors import DETECTED_OBJECTS, DETECTIONS
from soekf_tracker.inputs.packed import POSE_ARRAY
from soekf_tracker.offline.bags.writer import build, types, writing_bag
from soekf_tracker.outputs.messages import about_z, header, xyz

from messages import START, ns

KINDS = DETECTIONS, DETECTED_OBJECTS, POSE_ARRAY
STAND_INS = runpy.run_path(Path(__file__).resolve().parents[1] / 'scripts/stand_ins.py')['PACKAGES']
for name, lines in STAND_INS['autoware_perception_msgs'].items():
    types().register(get_types_from_msg('\n'.join(lines), f'autoware_perception_msgs/msg/{name}'))


def pose(centre, yaw=0.0):
    """A yaw of None gives a quaternion of zeros."""
    return {'position': xyz(*centre), 'orientation': {} if yaw is None else about_z(yaw)}


def six_by_six(covariance):
    return np.pad(covariance, (0, 3)).ravel() if np.any(covariance) else np.zeros(36)


def detection(
    centre=(10, 2, 1),
    size=(4, 2, 1.5),
    yaw=0.0,
    results=(('car', 0.9),),
    place=(0, 0, 0),
    covariance=0,
):
    where = {'pose': pose(place), 'covariance': six_by_six(covariance)}
    return {
        'results': [{'hypothesis': {'class_id': c, 'score': s}, 'pose': where} for c, s in results],
        'bbox': {'center': pose(centre, yaw), 'size': xyz(*size)},
    }


def detected_object(
    centre=(10, 2, 1),
    size=(4, 2, 1.5),
    yaw=0.0,
    classes=((1, 1.0),),
    score=0.9,
    shape=0,
    footprint=(),
    covariance=0,
    twist=(0, 0),
    **flags,
):
    return {
        'existence_probability': score,
        'classification': [{'label': label, 'probability': p} for label, p in classes],
        'kinematics': {
            'pose_with_covariance': {
                'pose': pose(centre, yaw),
                'covariance': six_by_six(covariance),
            },
            'twist_with_covariance': {
                'twist': {'linear': xyz(*twist)},
                'covariance': six_by_six(np.diag([0.1, 0.3, 9])),
            },
            **flags,
        },
        'shape': {
            'type': shape,
            'footprint': {'points': [xyz(*corner) for corner in footprint]},
            'dimensions': xyz(*size),
        },
    }


def listed(kind, items, time=START, frame='sensor', big=False):
    field = dict(zip(KINDS, ('detections', 'objects', 'poses'), strict=True))[kind]
    message = build(kind, {'header': header(ns(time), frame), field: items})
    return bytes(types().serialize_cdr(message, kind, little_endian=not big))


def passing_car(kind, step, frame='sensor'):
    """Return a frame in which a car drives along y = 2 at 2 m/s."""
    item = dict(zip(KINDS, (detection, detected_object, pose), strict=True))[kind]
    return listed(kind, [item((10 + step / 5, 2, 1))], START + step / 10, frame)


def bag_of_boxes(folder, paths, kind='car', frame='sensor', steps=40):
    """Write a detector's boxes at 10 Hz. Each path gives a car's place at a time from the start."""

    def box(path, time):
        (x, y), (next_x, next_y) = path(time), path(time + 1)
        return detection((x, y, 1), yaw=np.arctan2(next_y - y, next_x - x), results=[(kind, 0.9)])

    with writing_bag(folder, 'test') as (bag, _):
        for time in np.arange(steps) / 10:
            data = listed(DETECTIONS, [box(path, time) for path in paths], START + time, frame)
            bag.write('/boxes', DETECTIONS, ns(START + time), data)
    return folder
