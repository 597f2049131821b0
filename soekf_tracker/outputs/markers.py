"""What RViz shows of the estimates."""

import colorsys
import math
from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.soekf import GOLDEN_RATIO
from soekf_tracker.filter.state import CHI2_95, principal_axes
from soekf_tracker.outputs.wire import Marker
from soekf_tracker.tracking.estimate import Estimate

VIEW_FRAME = 'soekf_view'  # the fixed frame of the RViz configurations
ARROW, CUBE, CYLINDER, TEXT = 0, 1, 3, 9  # visualization_msgs/Marker's types
REGION_95 = math.sqrt(CHI2_95)  # standard deviations, in the plane
WHITE, GREEN = (1.0, 1.0, 1.0), (0.1, 0.9, 0.2)


def colour(id: int, moving: bool) -> tuple[float, float, float]:
    """Return the hue that stays with an id: vivid while the object moves, else greyed."""
    return colorsys.hsv_to_rgb(id * GOLDEN_RATIO % 1, *((0.9, 0.95) if moving else (0.25, 0.6)))


def track_markers(estimates: Sequence[Estimate]) -> list[Marker]:
    covs = np.reshape([estimate.covariance[:2, :2] for estimate in estimates], (-1, 2, 2))
    angles, variances = principal_axes(covs)
    widths = np.maximum(2 * REGION_95 * np.sqrt(variances), 1e-3)  # RViz refuses a zero scale.
    each = zip(estimates, angles.tolist(), widths.tolist(), strict=True)
    return [marker for track in each for marker in _markers(*track)]


def truth_markers(truth: Sequence[Estimate]) -> list[Marker]:
    """Return flat boxes, one under each true object."""
    markers = []
    for body in truth:
        place, size = body.centre - [0, 0, body.height / 2], (*2 * body.semi_axes, 0.05)
        markers.append(
            Marker('truth', body.id, CUBE, place.tolist(), body.orientation, size, (*GREEN, 0.6))
        )
    return markers


def _markers(estimate: Estimate, doubt_angle: float, doubt: list[float]) -> list[Marker]:
    id, moving, tint = estimate.id, estimate.moving, colour(estimate.id, estimate.moving)
    (x, y, z), (vx, vy) = estimate.centre.tolist(), estimate.velocity.tolist()
    length, width = (2 * estimate.semi_axes).tolist()
    unit = min(max(0.4 * length, 0.12), 0.9)  # Labels and arrows scale with the object.
    height, speed = max(estimate.height, unit / 4), math.hypot(vx, vy)
    size, disc = (length, width, height), (*doubt, unit / 20)
    top, above = (x, y, z + height / 2), (x, y, z + height / 2 + unit)
    opacity, text = (0.7, f'{id}\n{speed:.1f}m/s') if moving else (0.25, str(id))
    markers = [
        Marker('ellipse', id, CYLINDER, (x, y, z), estimate.orientation, size, (*tint, opacity)),
        Marker('uncertainty', id, CYLINDER, top, doubt_angle, disc, (*WHITE, opacity / 2)),
        Marker('label', id, TEXT, above, 0, (unit,) * 3, (*WHITE, opacity + 0.3), text),
    ]
    if moving:  # The arrow ends where the centre will be in one second.
        scale = speed, unit / 4, unit / 4
        markers.append(Marker('velocity', id, ARROW, top, math.atan2(vy, vx), scale, (*tint, 1)))
    return markers
