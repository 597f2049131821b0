"""What a sensor that stands still has learned of its surroundings, for as long as it stays.

The range images remember little more than a second. This grid keeps what they showed: where things
have stood, and where there was free space. So a desk stays background while a crowd hides it, and a
person who stops beside it stays foreground.
"""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.points.clustering import gaps_per_metre
from soekf_tracker.sensing.points.columns import DX, DZ, SETTLED

CELLS_PER_GAP = 2
HALF_WIDTH = 256  # cells
ADOPTION_SECONDS = 60.0  # that a thing must stand in what was free space, to become background
MAX_TAKEN_SECONDS = 8.0  # that a cell gains, so that what has been moved is soon forgotten
FLICKER_SECONDS = 2.0  # that a cell loses when it is seen empty once, as edges now and then are
STILL_GAPS = 0.25  # within which the sensor has not moved
STILL_ANGLE = 0.005  # rad within which it has not turned
WIDTH = 2 * HALF_WIDTH
NEIGHBOURS = (WIDTH * np.arange(-1, 2)[:, None] + np.arange(-1, 2)).ravel()


class Background:
    def __init__(self) -> None:
        self._pose, self._gap = [math.inf] * 16, (0.0, 0.0)  # those that the grid is for
        # The seconds for which each cell has been taken. Free space counts from -ADOPTION_SECONDS.
        self._taken: Array | None = None

    def forget(self) -> None:
        self._gap = 0.0, 0.0

    def classify(
        self, rows: Array, foreground: Array, pose: Array, seconds: float, gap: tuple[float, float]
    ) -> None:
        """Learn from the columns' `rows`, and revise their SETTLED and `foreground` in place.

        Args:
            foreground: at first, the columns that have appeared.
            seconds: since the sensor's previous frame.
            gap: the source's, and its growth with range.
        """
        entries, limits = pose.ravel().tolist(), (*[STILL_ANGLE] * 3, STILL_GAPS * gap[0]) * 4
        changes = zip(entries, self._pose, limits, strict=True)
        if gap != self._gap or any(abs(new - old) > limit for new, old, limit in changes):
            self._pose, self._gap, self._taken = entries, gap, None
            return
        if self._taken is None:
            self._taken = np.zeros(WIDTH * WIDTH, np.float32)
        taken, cells, settled = self._taken, _cells(rows[DX:DZ], gap), rows[SETTLED]

        stayed = cells[(settled > 0) & ~foreground]
        taken[stayed] = np.minimum(taken[stayed] + seconds, MAX_TAKEN_SECONDS)
        freed = cells[foreground]
        flickers = taken[freed] > FLICKER_SECONDS
        taken[freed] = np.where(flickers, taken[freed] - FLICKER_SECONDS, -ADOPTION_SECONDS)
        around = (freed[taken[freed] < 0, None] + NEIGHBOURS).ravel()  # A person who stands sways.
        taken[around[taken[around] == 0]] = -ADOPTION_SECONDS

        known = taken[cells]
        foreground |= known < 0
        settled[:] = np.where(foreground, 0.0, np.where(known > FLICKER_SECONDS, known, settled))


def _cells(offsets: Array, gap: tuple[float, float]) -> Array:
    """Number the cells, which widen with range as the gap does."""
    scaled = offsets * (CELLS_PER_GAP * gaps_per_metre(offsets[0], offsets[1], *gap))
    row, column = np.clip(scaled + HALF_WIDTH, 1, WIDTH - 2).astype(np.int64)
    return np.asarray(row * WIDTH + column)
