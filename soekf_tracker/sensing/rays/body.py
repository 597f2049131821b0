"""Learn the parts of the vehicle that its `body` setting misses.

They are close by, and stay in their place on the vehicle while it passes everything else.
"""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.jit.compiled import entry
from soekf_tracker.jit.records import Floats2
from soekf_tracker.sensing.points.columns import DX, DY, DZ, STOOD
from soekf_tracker.sensing.points.placing import dot
from soekf_tracker.sensing.poses.ego import Ego

# They are looked for half the width past the outline and the sensor, within these limits.
MIN_REACH_GAPS = 1.5
MAX_REACH = 1.2  # m
CELLS_PER_REACH = 6
MAX_CELLS = 400  # along a side
OWN_SHARE = 0.75  # of the way, for which a place must have been taken to be the vehicle's
MEMORY_METRES = 30.0  # of travel
Grid = tuple[float, float, float, float]  # its corner, its cell, and the radius that holds it


class OwnBody:
    def __init__(self) -> None:
        self._made_for: tuple[Any, ...] = ()  # the outline and the gap
        self._mount, self._travel = (math.inf, math.inf), 0.0

    def others(
        self, rows: Array, posed: PosedFrame, ego: Ego, outline: tuple[float, ...], gap: float
    ) -> Array | None:
        """Learn from the columns. If any are the vehicle's, return the indices of the others."""
        speed, margin, gain = ego.travel / ego.interval, gap / 2, 0.0
        mount = posed.to_base.item(0, 3), posed.to_base.item(1, 3)
        if self._made_for != (outline, gap) or math.dist(self._mount, mount) > margin:
            self._lay_out(outline, gap, *mount)
        if speed > margin:  # A slower vehicle's parts seem to stand, like all else.
            self._travel = min(self._travel + ego.travel, MEMORY_METRES)
            gain = min(ego.travel / self._travel, 1.0)
        if not self._travel:
            return None
        passed_seconds = 3 * margin / max(speed, margin)
        poses = posed.pose, posed.to_base
        others = _learn(self._share, self._grid, *poses, rows, passed_seconds, gain)
        return others if len(others) < rows.shape[1] and self._travel > margin else None

    def _lay_out(self, outline: tuple[float, ...], gap: float, x: float, y: float) -> None:
        """Make the grid, along the vehicle's axes, for a sensor at this place."""
        back, front, right, left = outline
        reach = min(max((left - right) / 2, MIN_REACH_GAPS * gap), MAX_REACH)
        if not (back < front and right < left):
            back, front, right, left = x, x, y, y
        low = np.minimum([back - x, right - y], 0) - reach
        high = np.maximum([front - x, left - y], 0) + reach
        cell = float(max(reach / CELLS_PER_REACH, (high - low).max() / MAX_CELLS))
        self._made_for, self._mount, self._travel = (outline, gap), (x, y), 0.0
        self._grid = low.item(0), low.item(1), cell, math.hypot(*np.maximum(high, -low))
        self._share = np.zeros(((high - low) / cell + 3).astype(int))


@entry
def _learn(
    share: Floats2,
    grid: Grid,
    pose: Floats2,
    to_base: Floats2,
    rows: Floats2,
    passed_seconds: float,
    gain: float,
) -> Array:
    """Return the columns that are not the vehicle's, and update each cell's `share` of being taken.

    The grid lies along the vehicle's axes. A column that has stood for `passed_seconds` is
    being passed. Any other takes the cells about it.
    """
    (left, bottom, cell, radius), (height, width) = grid, share.shape
    forward = dot(to_base[0], pose[0]), dot(to_base[0], pose[1]), dot(to_base[0], pose[2])
    leftward = dot(to_base[1], pose[0]), dot(to_base[1], pose[1]), dot(to_base[1], pose[2])
    taken, others, count = np.zeros(share.shape), np.empty(rows.shape[1], np.int64), 0
    for k in range(rows.shape[1]):
        others[count], count = k, count + 1
        if abs(rows[DX, k]) >= radius or abs(rows[DY, k]) >= radius:
            continue
        offset = rows[DX, k], rows[DY, k], rows[DZ, k]
        u, v = (dot(forward, offset) - left) / cell, (dot(leftward, offset) - bottom) / cell
        if 0 <= u < height - 2 and 0 <= v < width - 2:
            count -= share[int(u) + 1, int(v) + 1] > OWN_SHARE
            for around in range(9 if rows[STOOD, k] < passed_seconds else 0):
                taken[int(u) + around // 3, int(v) + around % 3] = 1.0
    for row in range(height):
        for column in range(width):
            share[row, column] += gain * (taken[row, column] - share[row, column])
    return others[:count]
