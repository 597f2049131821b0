"""Learn the parts of the vehicle that its `body` setting misses.

They are close by, and stay in their place on the vehicle while it passes everything else.
"""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import entry
from soekf_tracker.jit.records import Floats, Floats2, Ints
from soekf_tracker.sensing.ego import Ego

# They are looked for half the width past the outline and the sensor, within these limits.
LEAST_REACH, MOST_REACH = 1.5, 1.2  # gaps, and m
CELLS, MOST_CELLS = 6, 400  # to the reach, and along a side
ALWAYS = 0.75  # the share of the way for which a place must have been taken
MEMORY = 30.0  # m of travel
NONE = np.empty(0, dtype=np.int64)


class OwnBody:
    def __init__(self, outline: tuple[float, ...], gap: float) -> None:
        self.outline, self.gap = outline, gap
        self._mount = math.inf, math.inf
        self._travel = 0.0

    def covers(self, offsets: Array, stood: Array, pose: Array, to_base: Array, ego: Ego) -> Array:
        """Return the indices of the columns that are the vehicle's, and learn from them all.

        `offsets` (3, n) lead from the sensor to the columns.
        """
        speed, margin, gain = ego.travel / ego.interval, self.gap / 2, 0.0
        if math.dist(self._mount, mount := to_base[:2, 3].tolist()) > margin:
            self._lay_out(*mount)
        if speed > margin:  # A slower vehicle's parts seem to stand, like all else.
            self._travel = min(self._travel + ego.travel, MEMORY)
            gain = min(ego.travel / self._travel, 1.0)
        if not self._travel:
            return NONE
        near = (np.maximum(*np.abs(offsets[:2])) < self._radius).nonzero()[0]
        if len(near) == 0:
            self._share *= 1 - gain
            return NONE
        cells = to_base[:2, :3] @ pose[:3, :3].T @ offsets.take(near, axis=1)
        cells = (cells - self._corner) / self._cell
        longest = 3 * margin / max(speed, margin)
        taken = np.zeros(self._share.shape)
        count = _sort_out(self._share, taken, cells, near, stood, longest)
        self._share += gain * (taken - self._share)
        return near[:count] if self._travel > margin else NONE

    def _lay_out(self, x: float, y: float) -> None:
        """Make the grid, along the vehicle's axes, for a sensor at this place."""
        back, front, right, left = self.outline
        reach = min(max((left - right) / 2, LEAST_REACH * self.gap), MOST_REACH)
        if not (back < front and right < left):
            back, front, right, left = x, x, y, y
        low = np.minimum([back - x, right - y], 0) - reach
        high = np.maximum([front - x, left - y], 0) + reach
        self._mount, self._travel, self._corner = (x, y), 0.0, low[:, None]
        self._cell = max(reach / CELLS, (high - low).max() / MOST_CELLS)
        self._radius = math.hypot(*np.maximum(high, -low))
        self._share = np.zeros(((high - low) / self._cell + 3).astype(int))


@entry
def _sort_out(
    share: Floats2,
    taken: Floats2,
    cells: Floats2,
    near: Ints,
    stood: Floats,
    longest: float,
) -> int:
    """Move the vehicle's own columns to the front of `near`, and return their number.

    What has stood for `longest` is being passed. All else marks the cells about it as taken.
    """
    count, (rows, columns) = 0, share.shape
    for k in range(len(near)):
        if 0 <= cells[0, k] < rows - 2 and 0 <= cells[1, k] < columns - 2:
            row, column, index = int(cells[0, k]), int(cells[1, k]), near[k]
            if share[row + 1, column + 1] > ALWAYS:
                near[count], count = index, count + 1
            for around in range(9 if stood[index] < longest else 0):
                taken[row + around // 3, column + around % 3] = 1.0
    return count
