"""Zones: the polygons in which nothing is tracked."""

from collections.abc import Mapping

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.transforms import IDENTITY, TransformBuffer, TransformError, frame_name
from soekf_tracker.settings.schema import Settings

Zones = Mapping[str, Array]  # each one's corners (n, 3) in the fixed frame, by its name


def placed_zones(
    settings: Settings, tf: TransformBuffer, fixed_frame: str, stamp: int | None, health: Health
) -> Zones:
    """Return the zones as they lie at this stamp. Warn, and return none, if tf cannot say."""
    zones, doubt = {name: numbers for name, numbers in settings.zones.items() if numbers}, None
    frame, pose = frame_name(settings.zone_frame) or fixed_frame, IDENTITY
    try:
        if zones and frame != fixed_frame:
            pose = _latest_pose(tf, fixed_frame, frame, stamp)
    except TransformError:
        doubt = (
            f"The zones are not applied, since no transform leads from their zone_frame '{frame}' "
            f"to '{fixed_frame}'; {tf.describe()}. Publish it, or correct zone_frame"
        )
        zones = {}
    health.doubt('zones', doubt)
    return {
        name: np.reshape(numbers, (-1, 2)) @ pose[:3, :2].T + pose[:3, 3]
        for name, numbers in zones.items()
    }


def _latest_pose(tf: TransformBuffer, target: str, source: str, stamp: int | None) -> Array:
    """No frame waits for a localiser, whose transform comes seldom and changes slowly."""
    try:
        return tf.lookup(target, source, stamp)
    except TransformError:
        return tf.lookup(target, source, None)


def in_zones(zones: Zones, x: Array, y: Array) -> Array:
    """Tell which places lie in a zone: a ray from them along x crosses an odd number of edges."""
    inside = np.zeros(len(x), bool)
    for corners in zones.values():
        (left, bottom, _), (right, top, _) = corners.min(axis=0), corners.max(axis=0)
        near = np.flatnonzero((left <= x) & (x <= right) & (bottom <= y) & (y <= top))
        if len(near):
            dx, dy = corners[:, :1] - x[near], corners[:, 1:2] - y[near]
            next_dx, next_dy = np.roll(dx, -1, axis=0), np.roll(dy, -1, axis=0)
            ahead = (dx * next_dy > next_dx * dy) == (next_dy > dy)
            inside[near] |= np.logical_xor.reduce(((dy > 0) != (next_dy > 0)) & ahead)
    return inside
