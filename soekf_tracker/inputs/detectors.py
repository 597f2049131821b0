"""The messages in which detectors list their boxes, read from their bytes into one table."""

import math
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.cursor import Cursor
from soekf_tracker.inputs.detections import (
    AHEAD,
    CENTRE,
    COLUMNS,
    MAX_BOXES,
    SCORE,
    SIZE,
    UP,
    VELOCITY,
)
from soekf_tracker.inputs.returns import FrameError

DETECTIONS = 'vision_msgs/msg/Detection3DArray'
DETECTED_OBJECTS = 'autoware_perception_msgs/msg/DetectedObjects'
AUTOWARE_LABELS = (
    *('', 'car', 'truck', 'bus', 'trailer', 'motorcycle', 'bicycle', 'pedestrian'),
    *('animal', 'hazard', 'over_drivable', 'under_drivable'),
)
CYLINDER, POLYGON = 1, 2  # Autoware's shapes; 0 is a bounding box
POSE = '7d' + 3 * '3d24x' + '144x'  # of a PoseWithCovariance: the pose, and the position's 3 x 3
TWIST = '3d24xd48xd224x'  # of a TwistWithCovariance: the velocity, and its variances in x and y
UNKNOWN, NO_COVARIANCE = (math.nan,) * 3, (0.0,) * 9
NO_RESULT = 0.0, '', (0.0,) * 16
IMAGE_BOX_DEPTH = 0.01  # the depth that depthai gives a box in the image
FEWEST_PIXELS = 20.0  # A flat box that is larger is taken to be in pixels, not metres.
MOST_CORNERS = 100  # of a footprint, along whose edges a rectangle is tried

Vector = tuple[float, ...]


class Detected(NamedTuple):
    """One message's boxes, not yet checked."""

    header: Any
    table: Array  # with the columns that `detections` names
    class_ids: list[str]


def read_detection_array(cursor: Cursor, header: Any) -> Detected:
    rows: list[Vector] = []
    class_ids, positions = [], []
    is_blank = not (header.frame_id and header.stamp.sec)
    for _ in range(_box_count(cursor)):
        if is_blank and not rows:  # Some detectors fill in only the boxes' own headers.
            own = cursor.header()
            header.frame_id = header.frame_id or own.frame_id
            header.stamp = header.stamp if header.stamp.sec or header.stamp.nanosec else own.stamp
        else:
            cursor.skip_header()
        results = [_result(cursor) for _ in range(cursor.count())]
        score, class_id, pose = max(results, default=NO_RESULT)
        box = cursor.numbers('10d', 8)
        if cursor.ros1:
            _skip_cloud(cursor)
        else:
            cursor.blob()  # the id
        place = box if any(box[:3]) or not any(pose[:3]) else pose
        ahead, up = _rotated(place[3:7], 1, 0, 0), _rotated(place[3:7], 0, 0, 1)
        rows.append((*place[:3], *ahead, *up, *box[7:], *UNKNOWN, score or math.nan, 0, *pose[7:]))
        class_ids.append(class_id)
        positions.append(pose[:3])
    table = np.array(rows, float).reshape(-1, COLUMNS)
    if rows and _are_pixels(table, positions):
        if not np.any(positions):
            raise FrameError(
                'its boxes seem to be in pixels; give bbox in metres and with a height, or the '
                'position in metres in results[0].pose'
            )
        table[:, CENTRE], table[:, SIZE] = positions, 0  # as depthai sends them
    return Detected(header, table, class_ids)


def read_detected_objects(cursor: Cursor, header: Any) -> Detected:
    rows, class_ids = [], []
    for _ in range(_box_count(cursor)):
        (score,) = cursor.numbers('f', 4)
        classes = [cursor.numbers('B3xf', 4)[::-1] for _ in range(cursor.count())]
        pose, (has_covariance,) = cursor.numbers(POSE, 8), cursor.numbers('?x', 1)
        *velocity, variance_x, variance_y = cursor.numbers(TWIST, 8)
        has_twist, has_variance, shape = cursor.numbers('??B', 1)
        footprint = [complex(*cursor.numbers('2f4x', 4)) for _ in range(cursor.count())]
        length, width, height = cursor.numbers('3d', 8)

        centre, quaternion, along = pose[:3], pose[3:7], 1 + 0j
        if shape == CYLINDER:
            width = length
        elif shape == POLYGON and footprint:
            middle, along, length, width = _smallest_rectangle(footprint)
            shift = _rotated(quaternion, middle.real, middle.imag, 0)
            shift = (middle.real, middle.imag, 0) if math.isnan(shift[0]) else shift
            centre = tuple(map(sum, zip(centre, shift, strict=True)))
        rows.append(
            (
                *(*centre, *_rotated(quaternion, along.real, along.imag, 0)),
                *(*_rotated(quaternion, 0, 0, 1), length, width, height),
                *(_rotated(quaternion, *velocity) if has_twist else UNKNOWN),
                score or math.nan,  # Autoware's clustering gives 0 for no score.
                (variance_x + variance_y) / 2 if has_twist and has_variance else 0,
                *(pose[7:] if has_covariance else NO_COVARIANCE),
            )
        )
        label = max(classes, default=(0, 0))[1]
        class_ids.append(AUTOWARE_LABELS[label] if label < len(AUTOWARE_LABELS) else str(label))
    return Detected(header, np.array(rows, float).reshape(-1, COLUMNS), class_ids)


def box_table(centres: Array, boxes: Array, scores: Array | None) -> Array:
    """Return the table of boxes that are given as rows of length, width, height and yaw."""
    _check_count(len(boxes))
    table = np.zeros((len(boxes), COLUMNS))
    table[:, CENTRE], table[:, SIZE], table[:, VELOCITY] = centres, boxes[:, :3], math.nan
    with np.errstate(invalid='ignore'):
        table[:, AHEAD][:, :2] = np.c_[np.cos(boxes[:, 3]), np.sin(boxes[:, 3])]
    table[:, SCORE], table[:, UP] = math.nan if scores is None else scores, (0, 0, 1)
    return table


def _check_count(count: int) -> None:
    if count > MAX_BOXES:
        raise FrameError(
            f'the frame has {count:,} boxes, over the limit of {MAX_BOXES:,}; raise the '
            "detector's score threshold, or turn on its non-maximum suppression"
        )


def _box_count(cursor: Cursor) -> int:
    _check_count(count := cursor.count())
    return count


def _result(cursor: Cursor) -> tuple[float, str, Vector]:
    class_id = str(cursor.numbers('q', 8)[0]) if cursor.ros1 else cursor.text()
    numbers = cursor.numbers('d' + POSE, 8)
    return numbers[0], class_id, numbers[1:]


def _skip_cloud(cursor: Cursor) -> None:
    """Pass over a PointCloud2 of ROS 1."""
    cursor.skip_header()
    for _ in range(cursor.count(after=2)):
        cursor.blob()
        cursor.numbers('9x', 1)
    cursor.numbers('9x', 1)
    cursor.blob()
    cursor.numbers('x', 1)


def _rotated(quaternion: Vector, x: float, y: float, z: float) -> Vector:
    """Rotate a vector. A quaternion of zeros, or with a NaN, gives NaN."""
    i, j, k, w = quaternion
    if not 1e-12 < (norm := i * i + j * j + k * k + w * w) < 1e12:
        return UNKNOWN
    a, b, c = 2 * (j * z - k * y) / norm, 2 * (k * x - i * z) / norm, 2 * (i * y - j * x) / norm
    return x + w * a + j * c - k * b, y + w * b + k * a - i * c, z + w * c + i * b - j * a


def _smallest_rectangle(footprint: list[complex]) -> tuple[complex, complex, float, float]:
    """Return the middle, direction, length and width of a box along one of the edges."""
    corners = np.array(footprint)
    with np.errstate(invalid='ignore'):
        edges = (corners - np.roll(corners, 1))[:: len(corners) // MOST_CORNERS + 1]
        directions = np.exp(1j * np.angle(edges))
        local = (corners / directions[:, None]).view(float).reshape(len(edges), -1, 2)
        low, high = local.min(axis=1), local.max(axis=1)
        best = (high - low).prod(axis=1).argmin()
        along, middle = complex(directions[best]), complex(*(low + high)[best] / 2)
        length, width = (high - low)[best]
    if length < width:
        return middle * along, 1j * along, width, length
    return middle * along, along, length, width


def _are_pixels(table: Array, positions: list[Vector]) -> bool:
    """Tell whether the boxes are in image coordinates.

    Such boxes are flat. They also lie away from the 3D `positions` that their results give, or
    without those, they are large and have no negative coordinate.
    """
    centres, sizes = table[:, CENTRE], table[:, SIZE]
    if centres[:, 2].any() or (sizes[:, 2] > IMAGE_BOX_DEPTH).any():
        return False
    if np.any(positions):
        return any(
            any(p) and math.dist(p[:2], c[:2]) > 1 for p, c in zip(positions, centres, strict=True)
        )
    return bool((centres >= 0).all() and sizes.max() > FEWEST_PIXELS)
