"""Pieces of walls and posts that earlier frames saw, and the motion that lays them on this one.

A landmark is a place and a normal, so it says nothing of motion along its wall. A post or a corner
makes two.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.sampling import spread
from soekf_tracker.jit.compiled import entry, formula, has_kernel
from soekf_tracker.jit.records import Floats, Floats2
from soekf_tracker.sensing.poses.ego import Motion

# The rows of a table of landmarks. TRUST is the share of recent frames that had it in its place.
X, Y, NORMAL_X, NORMAL_Y, VARIANCE, WEIGHT, TRUST = range(7)
PATCH_RADIUS = 0.5  # m, of the patch of columns that a landmark stands for
MAX_THICKNESS = 0.1  # m of deviation; a patch that is thicker all round, as a bush is, makes none
PATCH_NOISE = 0.02  # m by which a patch seems to shift as the view changes
BEARING_NOISE = 0.002  # rad; the same for its bearing
MAX_CANDIDATES = 300
DIRECTIONS = 4  # into which the landmarks are sorted, so that long walls leave room for the rest
MAX_PER_DIRECTION = 20
LONE_DEVIATION = 0.01  # m; a smaller patch is a single return
DENSE_RANGE = 15.0  # m within which posts count
FACE_LENGTH = 0.9  # m; longer than a person
SMALL_THING_WEIGHT = 0.25  # of a landmark on no face, which may be a person
FIRST_TRUST = 0.3
OUTLIER_SIGMAS = 2.0  # at which a landmark has a quarter of its weight
# The error (m) that each step of the fit still allows for. Patches are found anew in each round.
ROUND_ERRORS = (0.2, 0.1), (0.05, 0.0, 0.0)
CROOKED_SHARE = 0.01  # of a wall's information, which seems to hold along it because normals err
MAX_SEARCH_STEP = 5.0  # m between two frames
SEARCH_PEAKS = 4  # shifts that a search offers
NO_DEVIATIONS = 1e-6, 1e-6, 1e-6

Place = tuple[float, float]
Triple = tuple[float, float, float]  # a number for each part of a `Motion`


class Fit(NamedTuple):
    motion: Motion
    blindness: Triple  # the share of each part that the scene leaves to what was expected
    found: Array  # (n,), how well each landmark lies on the columns, from 0 to 1


def choose(places: Array, usable: Array, origin: Place) -> Array:
    """Return landmarks (7, n) from all over the `usable` of the columns at `places` (2, m)."""
    seeds = one_a_patch(places, usable, origin)
    x, y, xx, xy, yy = patches(places, seeds)
    x, y, middle, half = x + seeds[0], y + seeds[1], (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    distance, along = np.hypot(x - origin[0], y - origin[1]), np.arctan2(2 * xy, xx - yy) / 2
    # On a far or glancing wall each return looks like a post, but travels with the sensor.
    is_sparse = middle + half < np.where(distance > DENSE_RANGE, MAX_THICKNESS, LONE_DEVIATION) ** 2
    thickness = np.where(is_sparse, np.inf, [middle - half, middle + half]).ravel()
    normals = np.append(along + np.pi / 2, along)
    direction, thin = normals * (DIRECTIONS / np.pi) % DIRECTIONS // 1, thickness < MAX_THICKNESS**2
    each = (np.flatnonzero(thin & (direction == k)) for k in range(DIRECTIONS))
    chosen = np.concatenate([spread(facing, MAX_PER_DIRECTION) for facing in each])
    x, y, distance = np.array([x, y, distance]).take(chosen, axis=1, mode='wrap')
    normal_x, normal_y = np.cos(normals[chosen]), np.sin(normals[chosen])
    variance = (PATCH_NOISE + BEARING_NOISE * distance) ** 2 + thickness[chosen] / 4
    weight = np.where(_is_on_a_face(places, x, y, normal_x, normal_y), 1.0, SMALL_THING_WEIGHT)
    return np.array([x, y, normal_x, normal_y, variance, weight, np.full(len(x), FIRST_TRUST)])


def one_a_patch(places: Array, usable: Array, origin: Place) -> Array:
    """Return a sample of the `usable` columns at `places` (2, n), at most one in each cell."""
    seeds = places.take(spread(usable, MAX_CANDIDATES), axis=1)
    row, column = np.floor((seeds - np.array(origin)[:, None]) / PATCH_RADIUS)
    return seeds.take(np.unique(row + 1e-4 * column, return_index=True)[1], axis=1)


def _is_on_a_face(places: Array, x: Array, y: Array, normal_x: Array, normal_y: Array) -> Array:
    """Tell which landmarks lie on a line that runs on, to either side, for longer than a person."""
    sides = FACE_LENGTH * np.array([[-1.0], [1.0]])
    beside = patches(places, np.array([x - sides * normal_y, y + sides * normal_x]).reshape(2, -1))
    offset, variance = across(beside.reshape(5, 2, -1), normal_x, normal_y)
    return np.asarray((offset**2 + 4 * variance < MAX_THICKNESS**2).any(axis=0))


@entry
@has_kernel
def patches(places: Floats2, centres: Floats2) -> Array:
    """Return the mean offset and the covariance (x, y, xx, xy, yy) of the places near each centre.

    They are NaN where there are none.
    """
    centre, (x, y) = _within(places, centres, PATCH_RADIUS)
    sums = [np.bincount(centre, term, centres.shape[1]) for term in patch_terms(x, y)]
    with np.errstate(invalid='ignore', divide='ignore'):
        return np.array(patch_moments(sums))


def _within(places: Array, centres: Array, radius: float) -> tuple[Array, Array]:
    """For each place near a centre, return that centre's index and the offset from it."""
    tree = cKDTree(places.T, balanced_tree=False)
    pairs = cKDTree(centres.T).sparse_distance_matrix(tree, radius, output_type='ndarray')
    return pairs['i'], places[:, pairs['j']] - centres[:, pairs['i']]


@formula
def patch_terms(x: Any, y: Any) -> tuple[Any, ...]:
    weight = 1 - (x * x + y * y) * (1 / PATCH_RADIUS**2)
    return weight, weight * x, weight * y, weight * x * x, weight * x * y, weight * y * y


@formula
def patch_moments(sums: Any) -> tuple[Any, ...]:
    share = 1 / sums[0]
    x, y = sums[1] * share, sums[2] * share
    return x, y, sums[3] * share - x * x, sums[4] * share - x * y, sums[5] * share - y * y


@entry
@has_kernel
def align(
    landmarks: Floats2, places: Floats2, origin: Place, expected: Triple, deviations: Triple
) -> tuple[Triple, Triple, Array]:
    """Return the `Fit` of the landmarks to the columns, by reweighted least squares.

    It starts from the `expected` motion, which is known to within `deviations`.
    """
    motion = np.array(expected)
    for errors in ROUND_ERRORS:
        x, y, normal_x, normal_y = moved(landmarks, origin, motion)
        patch = patches(places, np.array([x, y]))
        offset, variance = np.nan_to_num(across(patch, normal_x, normal_y))
        variance, seen = variance + landmarks[VARIANCE], np.isfinite(patch[0])
        lever = (x - origin[0] - motion[0]) * normal_y - (y - origin[1] - motion[1]) * normal_x
        slopes = np.array([normal_x, normal_y, lever])
        offset = offset + motion @ slopes
        for error in errors:
            found = seen * agreement(offset - motion @ slopes, variance + error**2)
            weighted = slopes * (found * landmarks[WEIGHT] * landmarks[TRUST] / variance)
            information = weighted @ slopes.T
            prior = np.array(prior_information(deviations, information[0, 0] + information[1, 1]))
            covariance = np.linalg.inv(information + np.diag(prior))
            motion = covariance @ (weighted @ offset + prior * expected)
    return tuple(motion.tolist()), tuple((covariance.diagonal() * prior).tolist()), found


def found_at(landmarks: Array, places: Array, origin: Place, motion: Motion) -> Array:
    """Return how well each landmark lies on the columns after just this motion."""
    return align(landmarks, places, origin, motion[:], NO_DEVIATIONS)[2]


@entry
def follow(landmarks: Floats2, origin: Place, motion: Triple, found: Floats, gain: float) -> float:
    """Move the landmarks, and their trust towards how well each was `found`. Return its sum."""
    total = 0.0
    for k in range(len(found)):
        landmark, total = landmarks[:, k], total + found[k]
        for row, value in enumerate(moved(landmark, origin, motion)):
            landmark[row] = value
        landmark[TRUST] += gain * (found[k] - landmark[TRUST])
    return total


@formula
def moved(landmark: Any, origin: Place, motion: Any) -> tuple[Any, Any, Any, Any]:
    """Return a landmark's place and normal after a motion."""
    cos, sin = math.cos(motion[2]), math.sin(motion[2])
    x, y = landmark[X] - origin[0], landmark[Y] - origin[1]
    x, y = cos * x - sin * y + origin[0] + motion[0], sin * x + cos * y + origin[1] + motion[1]
    normal_x, normal_y = landmark[NORMAL_X], landmark[NORMAL_Y]
    return x, y, cos * normal_x - sin * normal_y, sin * normal_x + cos * normal_y


@formula
def across(patch: Any, normal_x: Any, normal_y: Any) -> tuple[Any, Any]:
    """Return a patch's offset along a normal, and the variance that its thickness gives that."""
    x, y, xx, xy, yy = patch
    thickness = normal_x * normal_x * xx + 2 * normal_x * normal_y * xy + normal_y * normal_y * yy
    return normal_x * x + normal_y * y, thickness / 4 * (1 + (thickness / MAX_THICKNESS**2) ** 2)


@formula
def agreement(offset: Any, variance: Any) -> Any:
    """Return the weight of Geman and McClure."""
    return 1 / (1 + offset * offset / (OUTLIER_SIGMAS**2 * variance)) ** 2


@formula
def prior_information(deviations: Triple, of_shifts: float) -> Triple:
    seeming = CROOKED_SHARE * of_shifts
    return deviations[0] ** -2 + seeming, deviations[1] ** -2 + seeming, deviations[2] ** -2


def search(
    landmarks: Array, weights: Array, places: Array, origin: Place, around: Motion
) -> list[Motion]:
    """Return the motions that put most landmarks on columns, when the motion is far from known.

    Each landmark gives its weight to every shift that would do for it.
    """
    centres = np.array(moved(landmarks, origin, around)[:2])
    landmark, shifts = _within(places, centres, MAX_SEARCH_STEP)
    half = math.ceil(2 * MAX_SEARCH_STEP / PATCH_RADIUS) + 1
    row, column = np.rint(shifts * (2 / PATCH_RADIUS)).astype(int) + half
    votes = np.zeros((centres.shape[1], 2 * half, 2 * half), bool)
    votes[landmark, row, column] = True
    counts = np.tensordot(weights, votes, 1)
    best = []
    for _ in range(SEARCH_PEAKS):
        row, column = np.unravel_index(counts.argmax(), counts.shape)
        counts[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = 0
        x, y = (float(cell - half) * PATCH_RADIUS / 2 for cell in (row, column))
        best.append(around.plus(Motion(x, y, 0.0)))
    return best
