"""Learn the parts of the vehicle that its `body` setting misses.

They are close by, and stay in their place on the vehicle while it passes everything else.
"""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.ego import Ego

# They are looked for half the width past the outline and the sensor, within these limits.
LEAST_REACH, MOST_REACH = 1.5, 1.2  # gaps, and m
CELLS = 6  # to the reach
ALWAYS = 0.75  # the share of the way for which a place must have been taken
MEMORY = 30.0  # m of travel
MOST_CELLS = 400
AROUND = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)


class OwnBody:
    def __init__(self, outline: tuple[float, ...], gap: float) -> None:
        self.outline, self.gap = outline, gap
        self._reach = min(max((outline[3] - outline[2]) / 2, LEAST_REACH * gap), MOST_REACH)
        self._share: Array | None = None  # a grid about the sensor, along the vehicle's axes
        self._travel = 0.0

    def covers(self, offsets: Array, stood: Array, pose: Array, to_base: Array, ego: Ego) -> Array:
        """Return the indices of the columns that are the vehicle's, and learn from them all.

        `offsets` (3, n) lead from the sensor to the columns.
        """
        speed, margin = ego.travel / ego.interval, self.gap / 2
        learning = speed > margin  # A slower vehicle's parts seem to stand, like all else.
        if not (learning or self._travel):
            return np.empty(0, dtype=np.int64)
        mount, size = to_base[:2, 3], np.reshape(self.outline, (2, 2))
        if not (size[:, 1] > size[:, 0]).all():
            size = np.column_stack([mount, mount])
        low = np.minimum(size[:, 0] - mount, 0) - self._reach
        span = np.maximum(size[:, 1] - mount, 0) + self._reach - low
        cell = max(self._reach / CELLS, span.max() / MOST_CELLS)
        local = to_base[:2, :3] @ pose[:3, :3].T @ offsets - low[:, None]
        near = np.flatnonzero(((local > 0) & (local < span[:, None])).all(axis=0))
        cells, shape = (local[:, near] / cell).astype(int) + 1, (span / cell).astype(int) + 3
        if self._share is None or self._share.shape != tuple(shape):
            self._share, self._travel = np.zeros(shape), 0.0

        known = self._share[cells[0], cells[1]] > ALWAYS
        if learning:
            taken = np.zeros_like(self._share)
            rows, columns = cells[:, None, stood[near] * speed < 3 * margin] + AROUND
            taken[rows, columns] = 1
            self._travel = min(self._travel + ego.travel, MEMORY)
            self._share += min(ego.travel / self._travel, 1) * (taken - self._share)
        return near[known & (self._travel > margin)]
