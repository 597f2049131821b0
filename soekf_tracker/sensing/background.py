"""What a sensor that stands still has learned of its surroundings, for as long as it stays.

The range images remember little more than a second. This grid keeps what they showed: where things
have stood, and where there was free space. So a desk stays background while a crowd hides it, and a
person who stops beside it stays foreground.
"""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.clustering import gaps_per_metre

CELLS_PER_GAP, HALF_WIDTH = 2, 256  # cells
ADOPTION = 60.0  # s that a thing must stand in what was free space, to become background
CREDIT = 8.0  # s; the most that a cell gains, so that what has been moved is soon forgotten
FLICKER = 2.0  # s that a cell loses when it is seen empty once, as edges now and then are
STILL, UNTURNED = 0.25, 0.005  # gaps and rad, within which the sensor has not moved
WIDTH = 2 * HALF_WIDTH
NEIGHBOURS = (WIDTH * np.arange(-1, 2)[:, None] + np.arange(-1, 2)).ravel()


class Background:
    def __init__(self) -> None:
        self._pose, self._gap = np.full((4, 4), np.inf), (0.0, 0.0)  # those that the grid is for
        self._tolerance = np.full((4, 4), UNTURNED)  # of each entry of the pose
        # The seconds for which each cell has been taken. Free space counts from -ADOPTION.
        self._taken: Array | None = None

    def classify(
        self,
        offsets: Array,
        appeared: Array,
        settled: Array,
        pose: Array,
        seconds: float,
        gap: tuple[float, float],
    ) -> tuple[Array, Array]:
        """Learn from a frame's columns. Return which are foreground, and `settled` revised.

        Args:
            offsets: (3, n), from the sensor to the columns.
            appeared, settled: what the range images say of them, as in `Columns`.
            seconds: since the sensor's previous frame.
            gap: the source's, and its growth with range.
        """
        if gap != self._gap or (np.abs(pose - self._pose) > self._tolerance).any():
            if gap != self._gap:
                self._tolerance[:, 3] = STILL * gap[0]
            self._pose, self._gap, self._taken = pose, gap, None
            return appeared, settled
        if self._taken is None:
            self._taken = np.zeros(WIDTH * WIDTH, np.float32)
        taken, cells = self._taken, _cells(offsets, gap)

        stayed = cells[(settled > 0) & ~appeared]
        taken[stayed] = np.minimum(taken[stayed] + seconds, CREDIT)
        freed = cells[appeared]
        taken[freed] = np.where(taken[freed] > FLICKER, taken[freed] - FLICKER, -ADOPTION)
        around = (freed[taken[freed] < 0, None] + NEIGHBOURS).ravel()  # A person who stands sways.
        taken[around[taken[around] == 0]] = -ADOPTION

        known = taken[cells]
        foreground = appeared | (known < 0)
        return foreground, np.where(foreground, 0.0, np.where(known > FLICKER, known, settled))


def _cells(offsets: Array, gap: tuple[float, float]) -> Array:
    """Number the cells, which widen with range as the gap does."""
    scaled = offsets[:2] * (CELLS_PER_GAP * gaps_per_metre(offsets[0], offsets[1], *gap))
    row, column = np.clip(scaled + HALF_WIDTH, 1, WIDTH - 2).astype(np.int64)
    return np.asarray(row * WIDTH + column)
