"""Whether a sensor stands still: then its rays end where they did a moment ago."""

import math
from collections import deque

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import Returns
from soekf_tracker.inputs.sampling import sample_of, spread
from soekf_tracker.inputs.setup.floor import Plane

PERIOD = 0.5  # s between looks; each is compared with the one before last
SAMPLE, PROBES, SHIFTS = 6000, 300, 8
REACH = 80.0  # m
NARROWEST = 0.7  # m of deviation; a scene that is narrower may be one vehicle in an open field
CELL = math.radians(2.3)  # a little more than the gap between the beams of a sparse lidar
NEAR, TOLERANCE = 3.0, 0.012  # Ranges agree within TOLERANCE times (NEAR metres plus the range).
APART = 100.0  # between the cells' keys, and more than any logarithm of a range


class Stillness:
    """Args: flats: the floor and the ceiling, which say nothing of motion along them."""

    def __init__(self, flats: tuple[Plane, ...] = ()) -> None:
        self.flats = flats
        self.moving_looks = 0  # how many of the latest, in a row, showed motion
        self._looks: deque[Look] = deque(maxlen=2)
        self._looked = -math.inf

    def look(self, returns: Returns, stamp: float) -> None:
        if 0 <= stamp - self._looked < 0.95 * PERIOD:
            return
        if stamp < self._looked:
            self._looks.clear()
        points = off_the_flats(sample_of(returns, SAMPLE, REACH), self.flats)
        moved = bool(self._looks) and _has_moved(spread(points, PROBES), self._looks[0])
        self.moving_looks = (self.moving_looks + 1) * moved
        self._looks.append(Look(points))
        self._looked = stamp


class Look:
    """Where one frame's rays ended, sorted by their direction's cell and then by range."""

    def __init__(self, points: Array) -> None:
        self._keys = np.concatenate([[-np.inf], np.sort(_keys(points)), [np.inf]])

    def misses(self, points: Array) -> Array:
        """Return by what share of its range each point lies beyond this look's; NaN if unseen."""
        keys = _keys(points)
        at = np.searchsorted(self._keys, keys)
        over, under = keys - self._keys[at - 1], keys - self._keys[at]
        misses = np.where(over < -under, over, under)
        misses[over - under < 8 * TOLERANCE] = 0  # between two rays on one slanting surface
        return np.where(np.abs(misses) < APART / 2, misses, np.nan)

    def agreement(self, points: Array) -> Array:
        """Return the share of points (..., n, 3) that this look saw too; unseen ones count half."""
        misses = np.abs(self.misses(points))
        votes = (misses <= TOLERANCE).sum(axis=-1) + np.isnan(misses).sum(axis=-1) / 2
        return votes / max(points.shape[-2], 1)


def _has_moved(points: Array, earlier: Look) -> bool:
    """Tell whether most rays changed, or else one shift of the sensor explains those that did.

    The second is for a straight drive along walls, which changes only what lies ahead and behind.
    """
    misses = earlier.misses(points)
    changed = np.abs(misses) > TOLERANCE
    if changed.sum() < 8 or np.linalg.eigvalsh(np.cov(points.T))[1] < NARROWEST**2:
        return False
    if changed.mean() > 0.5:
        return True
    ranges = np.linalg.norm(points[changed], axis=1)
    steps = (NEAR + ranges) * np.expm1(-misses[changed])
    shifts = (points[changed] * (steps / ranges)[:, None])[np.argsort(np.abs(steps))]
    shifts = spread(shifts[: (len(shifts) + 1) * 2 // 3], SHIFTS)  # The largest are occlusions.
    along_an_axis = shifts * (np.abs(shifts) == np.abs(shifts).max(axis=1, keepdims=True))
    best = earlier.agreement(points + np.vstack([shifts, along_an_axis])[:, None]).max()
    return bool(best > earlier.agreement(points) + max(0.02, 0.2 * changed.mean()))


def off_the_flats(points: Array, flats: tuple[Plane, ...]) -> Array:
    for plane in flats:
        points = points[plane.heights(points) > 0.3]
    return points


def _keys(points: Array) -> Array:
    x, y, z = np.moveaxis(points, -1, 0)
    level = np.sqrt(x * x + y * y)
    row, column = np.rint(np.arctan2(z, level) / CELL), np.rint(np.arctan2(y, x) / CELL)
    return (200 * row + column) * APART + np.log(NEAR + np.sqrt(level * level + z * z))
