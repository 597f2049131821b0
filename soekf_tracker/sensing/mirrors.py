"""Mirror images in glass and glossy paint.

What is seen through a surface that returns other rays, and has its like on this side, is no thing.
So upright planes are sought among the returns that have gaps between them, and what lies behind
one is reflected. A person behind glass, or behind a fence, has no like and stays.
"""

import math
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import major_axis
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.sampling import spread
from soekf_tracker.sensing.clustering import cluster
from soekf_tracker.sensing.landmarks import patches
from soekf_tracker.sensing.rays import FINE_BITS, NO_RAY, STEP

PERIOD = 0.5  # s between searches, while there is no mirror
SAMPLE, TRIALS, MOST_MIRRORS = 4000, 32, 3
BEHIND, SAME_SURFACE = 0.3, 0.15  # m past a surface; and the share of range within one
FLAT, FEWEST = 0.06, 20  # m within which so many returns lie on a mirror
STRETCHES, UNBROKEN = 12, 10  # So many must have such returns; a row of people has them at edges.
OVERHANG = 0.35  # rad by which a mirror may reach past those returns, as few are glancing
ALIKE = 0.3  # m between a reflected column and its like
# The shares of the columns that must have their like: of all behind a mirror, and of an image.
MIRRORING, IMAGE = 0.2, 0.5


class Mirror(NamedTuple):
    normal: Array  # (2,), away from the sensor
    distance: float
    first: float  # bearings of its ends, from the normal
    last: float


class Mirrors:
    def __init__(self) -> None:
        self._searched = -math.inf

    def images(
        self,
        stamp: float,
        points: Array,
        cells: Array,
        image: Array,
        places: Array,
        gap: tuple[float, float],
    ) -> Array | None:
        """Tell which columns are mirror images, if any are.

        Args:
            points, cells: the frame's points (3, n), and their cells in its range `image`.
            places: the columns (2, m). Both are relative to the sensor.
        """
        if 0 <= stamp - self._searched < PERIOD:
            return None
        found, porous = np.zeros(places.shape[1], bool), _porous(points, cells, image)
        for _ in range(MOST_MIRRORS):
            if porous.shape[1] < FEWEST or (mirror := _flattest(porous)) is None:
                break
            found[_seen_in(mirror, places, gap)] = True
            porous = porous[:, np.abs(mirror.normal @ porous - mirror.distance) > 2 * FLAT]
        self._searched = -math.inf if found.any() else stamp
        return found if found.any() else None


def _porous(points: Array, cells: Array, image: Array) -> Array:
    """Return places (2, n) of returns beside which a ray passes, and the next ends as near."""
    chosen = spread(np.arange(len(cells)), SAMPLE)
    steps = image.take(cells[chosen] + np.arange(4)[:, None], mode='clip') >> FINE_BITS
    places = points[:2].take(chosen, axis=1).astype(float)
    own = np.hypot(*places) / STEP
    passes = (steps[1] > own * (1 + SAME_SURFACE) + BEHIND / STEP) & (
        steps[1] < NO_RAY >> FINE_BITS
    )
    resumes = (np.abs(steps[2:] - own) < SAME_SURFACE * own).any(axis=0)
    return places[:, passes & resumes]


def _flattest(places: Array) -> Mirror | None:
    """Return the upright plane on which most of the places (2, n) lie, if enough do."""
    ends = spread(places.T, 2 * TRIALS)
    starts, along = ends[: len(ends) // 2], ends[: len(ends) // 2] - ends[(len(ends) + 1) // 2 :]
    normals = along[:, ::-1] * [1, -1] / (np.hypot(*along.T)[:, None] + 1e-9)
    near = np.abs(normals @ places - (normals * starts).sum(axis=1)[:, None]) < FLAT
    on_it = near[(near.sum(axis=1) * along.any(axis=1)).argmax()]
    for _ in range(2):
        if on_it.sum() < FEWEST:
            return None
        (xx, xy), (_, yy) = np.cov(places[:, on_it]).tolist()
        angle = major_axis(xx, xy, yy)[0]
        normal = np.array([-math.sin(angle), math.cos(angle)])
        distance = float((normal @ places[:, on_it]).mean())
        normal, distance = math.copysign(1, distance) * normal, abs(distance)
        bearings = _bearings(normal, places[:, on_it])
        on_it = np.abs(normal @ places - distance) < FLAT
    if np.count_nonzero(np.histogram(bearings, STRETCHES)[0]) < UNBROKEN:
        return None
    return Mirror(normal, distance, bearings.min() - OVERHANG, bearings.max() + OVERHANG)


def _seen_in(mirror: Mirror, places: Array, gap: tuple[float, float]) -> Array:
    """Return the indices of the columns that are images in this mirror."""
    (normal, distance, first, last), bearings = mirror, _bearings(mirror.normal, places)
    depth = normal @ places
    behind = np.flatnonzero((depth > distance + BEHIND) & (first < bearings) & (bearings < last))
    x, y = places[:, behind]
    reflected = np.array([x, y]) - 2 * (depth[behind] - distance) * normal[:, None]
    offsets = patches(places.compress(depth < distance - FLAT, axis=1), reflected)[:2]
    has_like = np.hypot(*offsets) < ALIKE
    if has_like.sum() <= MIRRORING * len(behind):
        return behind[:0]
    things = cluster(x.copy(), y.copy(), 0 * x, np.zeros(len(x), bool), 0 * x, *gap)
    is_image = np.bincount(things, has_like) >= IMAGE * np.bincount(things)
    return np.asarray(behind[is_image[things]])


def _bearings(normal: Array, places: Array) -> Array:
    return np.asarray(np.arctan2([-normal[1], normal[0]] @ places, normal @ places))
