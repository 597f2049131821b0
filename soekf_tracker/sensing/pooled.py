"""A frame's columns while they are being made, and the way back from them to its points."""

import math
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing import thinning
from soekf_tracker.sensing.ground import Ground
from soekf_tracker.sensing.thinning import BOTTOM, FLOOR, HEADROOM, TOP
from soekf_tracker.settings.schema import Source

NO_GROUND = Ground(np.zeros((2, 2)), 1.0)
SOLE, TALLEST = 0.08, 4.5  # m above the ground, between which returns are an object's


class Pooled(NamedTuple):
    rows: Array  # (8, n), as `thinning.pool` gives them, but in the fixed frame
    offsets: Array  # (3, n), from the sensor
    keys: Array  # ascending; a column's cell, or at no resolution its point's index
    resolution: float

    def only(self, kept: Array) -> 'Pooled':
        rows, offsets, keys = (values.take(kept, axis=-1) for values in self[:3])
        return Pooled(rows, offsets, keys, self.resolution)

    def members(
        self, points: Array, kept: Array, chosen: Array, origin: Array, count: int
    ) -> tuple[Array, Array, Array]:
        """Return the indices, places, and columns or -1 of those `kept` in the first `count`.

        A column has the `chosen` points that made it, and the feet below and the roof above them.
        """
        indices, is_chosen = np.flatnonzero(kept[:count]), np.zeros_like(kept)
        is_chosen[chosen] = True
        places, column = points.T[indices] + origin, np.full(len(indices), -1)
        if len(self.keys):
            x, y = points[:2, indices]
            wanted = thinning.column_keys(x, y, self.resolution) if self.resolution else indices
            found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
            floor, top, z = self.rows[FLOOR, found], self.rows[TOP, found], places[:, 2]
            top = np.where(top - floor > HEADROOM, floor + TALLEST, top + SOLE)
            belongs = (z > floor + SOLE) & (z < top) | is_chosen[indices]
            column = np.where((self.keys[found] == wanted) & belongs, found, -1)
        return indices, places, column


def pooled(
    points: Array,
    chosen: Array,
    ground: Ground | None,
    extras: tuple[Array, Array],
    origin: Array,
    source: Source,
    single: bool,
) -> Pooled:
    """Pool the `chosen` points with their times and speeds, or leave each one `single`."""
    resolution = 0.0 if single else source.resolution
    if resolution:
        headroom = max(HEADROOM, source.min_height + 1) if ground else math.inf
        rows, keys = thinning.pool(
            points, chosen, ground or NO_GROUND, *extras, resolution, headroom
        )
        if ground is None:
            rows[FLOOR] = rows[BOTTOM]
    else:
        rows, keys = thinning.unpooled(points, chosen, ground, *extras), chosen
    offsets = rows[:3].copy()
    rows[:2] += origin[:2, None]
    rows[BOTTOM : FLOOR + 1] += origin[2]
    return Pooled(rows, offsets, keys, resolution)
