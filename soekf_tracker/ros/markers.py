"""RViz markers for estimates."""

import colorsys
import math
from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.soekf import GOLDEN_RATIO
from soekf_tracker.filter.state import Array, principal_axes
from soekf_tracker.ros.messages import Fields, about_z, header, time, xyz
from soekf_tracker.sensing.transforms import SECOND
from soekf_tracker.tracking.estimate import Estimate

VIEW_FRAME = 'soekf_view'  # the fixed frame of the RViz configurations
ARROW, CUBE, CYLINDER, TEXT = 0, 1, 3, 9  # visualization_msgs/Marker's types
ADD, DELETE_ALL = 0, 3  # and its actions
REGION_95 = math.sqrt(5.991)  # standard deviations, in the plane
WHITE, GREEN = (1.0, 1.0, 1.0), (0.1, 0.9, 0.2)

Colour = tuple[float, float, float]


def colour(id: int, moving: bool) -> Colour:
    """Return the hue that stays with an id: vivid while the object moves, else greyed."""
    return colorsys.hsv_to_rgb(id * GOLDEN_RATIO % 1, *((0.9, 0.95) if moving else (0.25, 0.6)))


def marker_array(
    stamp: int, frame_id: str, estimates: Sequence[Estimate], lifetime: float
) -> Fields:
    """Return a MarkerArray that replaces the one before, so that no marker outlives its track."""
    common = {'header': header(stamp, frame_id), 'lifetime': time(round(lifetime * SECOND))}
    markers = [common | _clear()]
    covs = np.reshape([estimate.covariance[:2, :2] for estimate in estimates], (-1, 2, 2))
    angles, variances = principal_axes(covs)
    widths = 2 * REGION_95 * np.sqrt(variances)
    for estimate, angle, width in zip(estimates, angles.tolist(), widths.tolist(), strict=True):
        markers += [common | marker for marker in _markers(estimate, angle, width)]
    return {'markers': markers}


def truth_markers(stamp: int, frame_id: str, truth: Sequence[Estimate]) -> Fields:
    """Return a MarkerArray of flat boxes, one under each true object."""
    markers = [_clear()]
    for body in truth:
        place, size = body.centre - [0, 0, body.height / 2], (*2 * body.semi_axes, 0.05)
        markers.append(_marker('truth', body.id, CUBE, place, body.orientation, size, GREEN, 0.6))
    return {'markers': [{'header': header(stamp, frame_id)} | marker for marker in markers]}


def _clear() -> Fields:
    return _marker('', 0, ARROW, (0, 0, 0), 0, (1, 1, 1), WHITE, 0) | {'action': DELETE_ALL}


def _markers(estimate: Estimate, doubt_angle: float, doubt: list[float]) -> list[Fields]:
    id, moving, tint = estimate.id, estimate.moving, colour(estimate.id, estimate.moving)
    (x, y, z), (vx, vy) = estimate.centre.tolist(), estimate.velocity.tolist()
    length, width = (2 * estimate.semi_axes).tolist()
    unit = min(max(0.4 * length, 0.12), 0.9)  # Labels and arrows scale with the object.
    height, speed = max(estimate.height, unit / 4), math.hypot(vx, vy)
    top = z + height / 2
    label = _marker(
        'label', id, TEXT, (x, y, top + unit), 0, (unit,) * 3, WHITE, 1 if moving else 0.4
    )
    label['text'] = f'{id}\n{speed:.1f}m/s' if moving else str(id)
    markers = [
        _marker(
            'ellipse',
            id,
            CYLINDER,
            (x, y, z),
            estimate.orientation,
            (length, width, height),
            tint,
            0.7 if moving else 0.25,
        ),
        _marker(
            'uncertainty',
            id,
            CYLINDER,
            (x, y, top),
            doubt_angle,
            (*doubt, unit / 20),
            WHITE,
            0.35 if moving else 0.1,
        ),
        label,
    ]
    if moving:  # The arrow ends where the centre will be in one second.
        scale = speed, unit / 4, unit / 4
        markers.append(
            _marker('velocity', id, ARROW, (x, y, top), math.atan2(vy, vx), scale, tint, 1)
        )
    return markers


def _marker(
    namespace: str,
    id: int,
    shape: int,
    position: Sequence[float] | Array,
    yaw: float,
    scale: Sequence[float],
    tint: Colour,
    opacity: float,
) -> Fields:
    return {
        'ns': namespace,
        'id': id % 2**31,
        'type': shape,
        'action': ADD,
        'pose': {'position': xyz(*position), 'orientation': about_z(yaw)},
        'scale': xyz(*(max(side, 1e-3) for side in scale)),  # RViz complains of a zero scale.
        'color': {'r': tint[0], 'g': tint[1], 'b': tint[2], 'a': float(opacity)},
        'text': '',
    }
