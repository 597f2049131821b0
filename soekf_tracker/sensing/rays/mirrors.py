"""Mirror images in glass and glossy paint.

Points behind glass whose reflection matches points in front of it are dropped. Glass is an upright
plane that returns some rays and passes others. A person behind glass, or behind a fence, has no
such match and stays.
"""

import math
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import major_axis
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.sampling import spread, spread_indices
from soekf_tracker.sensing.points.clustering import NO_DEPTH, cluster
from soekf_tracker.sensing.poses.landmarks import patches
from soekf_tracker.sensing.rays.image import NO_RAY
from soekf_tracker.sensing.rays.projection import FINE_BITS, STEP
from soekf_tracker.settings.schema import Source

SEARCH_SECONDS = 0.5  # between searches, while there is no mirror
MAX_TESTED_POINTS = 4000
TRIALS = 32  # lines that are tried for each mirror
MAX_MIRRORS = 3
BEHIND_DEPTH = 0.3  # m past a surface, from which a return is behind it
SAME_SURFACE_SHARE = 0.15  # of the range, within which two returns are on one surface
FLAT_DEPTH = 0.06  # m from a mirror's plane, within which its returns lie
MIN_MIRROR_POINTS = 20
STRETCHES = 12  # into which a mirror is cut
MIN_STRETCHES = 10  # So many must have returns with gaps; a row of people has them at edges only.
OVERHANG_ANGLE = 0.35  # rad by which a mirror may reach past those returns, as few are glancing
MATCH_DISTANCE = 0.3  # m between a reflected column and its match
MIRROR_SHARE = 0.2  # of the columns behind a plane, which must have a match for it to be a mirror
IMAGE_SHARE = 0.5  # of a cluster's columns, which must have one for it to be an image


class Mirror(NamedTuple):
    normal: Array  # (2,), away from the sensor
    distance: float
    first: float  # bearings of its ends, from the normal
    last: float


class Mirrors:
    def __init__(self) -> None:
        self._recheck, self._has_images = Recheck(SEARCH_SECONDS), False

    def is_due(self, stamp: float) -> bool:
        return self._recheck.is_due(stamp, settled=not self._has_images)

    def images(self, glass: Array, places: Array, source: Source) -> Array:
        """Tell which columns at `places` (2, n) from the sensor are images in `porous` glass."""
        found = np.zeros(places.shape[1], bool)
        for _ in range(MAX_MIRRORS):
            if glass.shape[1] < MIN_MIRROR_POINTS or (mirror := _flattest(glass)) is None:
                break
            found[_seen_in(mirror, places, source)] = True
            glass = glass[:, np.abs(mirror.normal @ glass - mirror.distance) > 2 * FLAT_DEPTH]
        self._has_images = bool(found.any())
        return found


def porous(points: Array, cells: Array, image: Array) -> Array:
    """Return places (2, n) of returns beside which a ray passes, and the next ends as near."""
    chosen = spread_indices(MAX_TESTED_POINTS, len(cells))
    steps = image.take(cells[chosen] + np.arange(4)[:, None], mode='clip') >> FINE_BITS
    places = points[:2].take(chosen, axis=1).astype(float)
    own = np.hypot(*places) / STEP
    beyond = own * (1 + SAME_SURFACE_SHARE) + BEHIND_DEPTH / STEP
    passes = (steps[1] > beyond) & (steps[1] < NO_RAY >> FINE_BITS)
    resumes = (np.abs(steps[2:] - own) < SAME_SURFACE_SHARE * own).any(axis=0)
    return places[:, passes & resumes]


def _flattest(places: Array) -> Mirror | None:
    """Return the upright plane on which most of the places (2, n) lie, if enough do."""
    ends = spread(places.T, 2 * TRIALS)
    starts, along = ends[: len(ends) // 2], ends[: len(ends) // 2] - ends[(len(ends) + 1) // 2 :]
    normals = along[:, ::-1] * [1, -1] / (np.hypot(*along.T)[:, None] + 1e-9)
    near = np.abs(normals @ places - (normals * starts).sum(axis=1)[:, None]) < FLAT_DEPTH
    on_it = near[(near.sum(axis=1) * along.any(axis=1)).argmax()]
    for _ in range(2):
        if on_it.sum() < MIN_MIRROR_POINTS:
            return None
        (xx, xy), (_, yy) = np.cov(places[:, on_it]).tolist()
        angle = major_axis(xx, xy, yy)[0]
        normal = np.array([-math.sin(angle), math.cos(angle)])
        distance = float((normal @ places[:, on_it]).mean())
        normal, distance = math.copysign(1, distance) * normal, abs(distance)
        bearings = _bearings(normal, places[:, on_it])
        on_it = np.abs(normal @ places - distance) < FLAT_DEPTH
    if np.count_nonzero(np.histogram(bearings, STRETCHES)[0]) < MIN_STRETCHES:
        return None
    return Mirror(normal, distance, bearings.min(), bearings.max())


def _seen_in(mirror: Mirror, places: Array, source: Source) -> Array:
    """Return the indices of the columns that are images in this mirror."""
    (normal, distance, first, last), bearings = mirror, _bearings(mirror.normal, places)
    depth = normal @ places
    within = (first - OVERHANG_ANGLE < bearings) & (bearings < last + OVERHANG_ANGLE)
    behind = np.flatnonzero(within & (depth > distance + BEHIND_DEPTH))
    images, count = places.take(behind, axis=1), len(behind)
    reflected = images - 2 * (depth[behind] - distance) * normal[:, None]
    offsets = patches(places.compress(depth < distance - FLAT_DEPTH, axis=1), reflected)[:2]
    matched = np.hypot(*offsets) < MATCH_DISTANCE
    if matched.sum() <= MIRROR_SHARE * count:
        return behind[:0]
    gap = source.gap, source.gap_growth
    things = cluster(images, NO_DEPTH, np.zeros(count, bool), np.zeros(count), *gap)[0]
    is_image = np.bincount(things, matched) >= IMAGE_SHARE * np.bincount(things)
    return np.asarray(behind[is_image[things]])


def _bearings(normal: Array, places: Array) -> Array:
    return np.asarray(np.arctan2([-normal[1], normal[0]] @ places, normal @ places))
