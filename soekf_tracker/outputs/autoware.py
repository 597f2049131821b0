"""Estimates as the bytes of Autoware's TrackedObjects, in the conventions of its own tracker."""

import os
import struct
from collections.abc import Sequence

import numpy as np

from soekf_tracker.inputs.detectors import AUTOWARE_LABELS
from soekf_tracker.outputs.wire import ENCAPSULATION, IN_POSE, packed_header, padding
from soekf_tracker.tracking.estimate import Estimate, columns_of

SYNONYMS = {
    'person': 'pedestrian',
    'cyclist': 'bicycle',
    'motorbike': 'motorcycle',
    'van': 'car',
    'lorry': 'truck',
}
LABELS = {name: label for label, name in enumerate(AUTOWARE_LABELS)}
LABELS |= {name: LABELS[synonym] for name, synonym in SYNONYMS.items()}
SIGN_UNKNOWN, AVAILABLE = 1, 2  # what is known of an orientation
NOT_ESTIMATED = 0.01 * np.eye(6)  # Autoware's own variance for the states that it does not model
RUN_ID = int.from_bytes(os.urandom(8), 'little')  # the second half of each UUID, unique to this run
OBJECT = np.dtype(  # a TrackedObject with one class, and a bounding box without a footprint
    [
        *(('id', '<u8'), ('run', '<u8'), ('existence_probability', '<f4')),
        *(('classes', '<u4'), ('label', 'u1'), ('probability', '<f4')),
        *(('centre', '<f8', 3), ('quaternion', '<f8', 4), ('pose_covariance', '<f8', (6, 6))),
        *(('twist', '<f8', 6), ('twist_covariance', '<f8', (6, 6)), ('acceleration', '<f8', 42)),
        *(('orientation_availability', 'u1'), ('is_stationary', '?'), ('shape', 'u1')),
        *(('footprint', '<u4'), ('dimensions', '<f8', 3)),
    ],
    align=True,
)
BEFORE_POSE = 32  # bytes of an object, after which the first one may need padding


def tracked_objects(stamp: int, frame_id: str, estimates: Sequence[Estimate]) -> bytes:
    start = packed_header(stamp, frame_id) + struct.pack('<I', len(estimates))
    if not estimates:
        return ENCAPSULATION + start
    e, rows = columns_of(estimates), np.zeros(len(estimates), OBJECT)
    for name in 'id', 'existence_probability', 'centre':
        rows[name] = e[name]
    rows['run'], rows['classes'] = RUN_ID, 1
    rows['label'] = [LABELS.get(kind.lower(), 0) for kind in e['kind']]
    rows['probability'] = np.where(rows['label'], e['kind_probability'], 1)
    yaw = e['orientation']
    rows['quaternion'][:, 2], rows['quaternion'][:, 3] = np.sin(yaw / 2), np.cos(yaw / 2)
    rows['pose_covariance'] = rows['twist_covariance'] = NOT_ESTIMATED
    rows['pose_covariance'][:, IN_POSE[0], IN_POSE[1]] = e['covariance'][:, :3, :3]

    to_own_axes = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    to_own_axes = to_own_axes.transpose(2, 0, 1)
    rows['twist'][:, :2] = (to_own_axes @ e['velocity'][:, :, None])[:, :, 0]
    rows['twist'][:, 5] = e['turn_rate']
    rows['twist_covariance'][:, :2, :2] = (
        to_own_axes @ e['covariance'][:, 5:, 5:] @ to_own_axes.swapaxes(1, 2)
    )
    rows['orientation_availability'] = np.where(e['heading_known'], AVAILABLE, SIGN_UNKNOWN)
    rows['is_stationary'] = ~e['moving']
    rows['dimensions'][:, :2], rows['dimensions'][:, 2] = 2 * e['semi_axes'], e['height']
    data = rows.tobytes()
    return ENCAPSULATION + start + data[:BEFORE_POSE] + padding(start) + data[BEFORE_POSE:]
