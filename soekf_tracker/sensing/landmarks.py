"""Pieces of walls and posts that earlier frames saw, and the motion that lays them on this one.

A landmark is a place and a normal, so it says nothing of motion along its wall. A post or a corner
makes two. A motion is (x, y, turn): a shift, and a turn about the sensor.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.sampling import spread
from soekf_tracker.jit.compiled import formula, has_kernel

# The rows of a table of landmarks. TRUST is the share of recent frames that had it in its place.
X, Y, NORMAL_X, NORMAL_Y, VARIANCE, WEIGHT, TRUST = range(7)
RADIUS = 0.5  # m, of the patch of columns that a landmark stands for
THIN = 0.1  # m of deviation; a patch that is thicker in every direction, as a bush is, makes none
NOISE, BEARING_NOISE = 0.02, 0.002  # m and rad, by which a patch seems to shift as the view changes
CANDIDATES, DIRECTIONS, PER_DIRECTION = 300, 4, 20  # so that long walls leave room for the rest
LONE, DENSE_RANGE = 0.01, 15.0  # m of deviation of a single return; m within which posts count
FACE, SMALL_THING = 0.9, 0.25  # m; and the weight of a landmark on no face, which may be a person
FIRST_TRUST = 0.3
OUTLIER = 2.0  # standard deviations, at which a landmark has a quarter of its weight
# The error (m) that each step of the fit still allows for. Patches are found anew in each round.
ROUNDS = (0.2, 0.1), (0.05, 0.0, 0.0)
CROOKED = 0.01  # the share of a wall's information that seems to hold along it, as normals err
LONGEST_STEP, PEAKS = 5.0, 4  # m between two frames that a search covers; the shifts it offers
EXACTLY = np.full(3, 1e-6)


class Fit(NamedTuple):
    motion: Array  # (3,)
    blindness: Array  # (3,), the share of each that the scene leaves to what was expected
    found: Array  # (n,), how well each landmark lies on the columns, from 0 to 1


def choose(places: Array, usable: Array, origin: Array) -> Array:
    """Return landmarks (7, n) from all over the `usable` of the columns at `places` (2, m)."""
    seeds = places.take(spread(usable, CANDIDATES), axis=1)
    row, column = np.floor((seeds - origin[:, None]) / RADIUS)
    seeds = seeds.take(np.unique(row + 1e-4 * column, return_index=True)[1], axis=1)
    x, y, xx, xy, yy = patches(places, seeds)
    x, y, middle, half = x + seeds[0], y + seeds[1], (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    distance, along = np.hypot(x - origin[0], y - origin[1]), np.arctan2(2 * xy, xx - yy) / 2
    # On a far or glancing wall each return looks like a post, but travels with the sensor.
    is_sparse = middle + half < np.where(distance > DENSE_RANGE, THIN, LONE) ** 2
    thickness = np.where(is_sparse, np.inf, [middle - half, middle + half]).ravel()
    normals = np.append(along + np.pi / 2, along)
    direction = np.where(thickness < THIN**2, normals * (DIRECTIONS / np.pi) % DIRECTIONS // 1, -1)
    chosen = np.concatenate(
        [spread(np.flatnonzero(direction == k), PER_DIRECTION) for k in range(DIRECTIONS)]
    )
    x, y, distance = np.array([x, y, distance]).take(chosen, axis=1, mode='wrap')
    normal_x, normal_y = np.cos(normals[chosen]), np.sin(normals[chosen])
    variance = (NOISE + BEARING_NOISE * distance) ** 2 + thickness[chosen] / 4
    weight = np.where(_is_on_a_face(places, x, y, normal_x, normal_y), 1.0, SMALL_THING)
    return np.array([x, y, normal_x, normal_y, variance, weight, np.full(len(x), FIRST_TRUST)])


def _is_on_a_face(places: Array, x: Array, y: Array, normal_x: Array, normal_y: Array) -> Array:
    """Tell which landmarks lie on a line that runs on, to either side, for longer than a person."""
    sides = FACE * np.array([[-1.0], [1.0]])
    beside = patches(places, np.array([x - sides * normal_y, y + sides * normal_x]).reshape(2, -1))
    offset, variance = across(beside.reshape(5, 2, -1), normal_x, normal_y)
    return np.asarray((offset**2 + 4 * variance < THIN**2).any(axis=0))


@has_kernel
def patches(places: Array, centres: Array) -> Array:
    """Return the mean offset and the covariance (x, y, xx, xy, yy) of the places near each centre.

    They are NaN where there are none.
    """
    pairs = cKDTree(centres.T).sparse_distance_matrix(
        cKDTree(places.T, balanced_tree=False), RADIUS, output_type='ndarray'
    )
    x, y = places[:, pairs['j']] - centres[:, pairs['i']]
    sums = [np.bincount(pairs['i'], term, centres.shape[1]) for term in patch_terms(x, y)]
    with np.errstate(invalid='ignore', divide='ignore'):
        return np.array(patch_moments(sums))


@formula
def patch_terms(x: Any, y: Any) -> tuple[Any, ...]:
    weight = 1 - (x * x + y * y) * (1 / RADIUS**2)
    return weight, weight * x, weight * y, weight * x * x, weight * x * y, weight * y * y


@formula
def patch_moments(sums: Any) -> tuple[Any, ...]:
    share = 1 / sums[0]
    x, y = sums[1] * share, sums[2] * share
    return x, y, sums[3] * share - x * x, sums[4] * share - x * y, sums[5] * share - y * y


@has_kernel
def align(
    landmarks: Array, places: Array, origin: Array, expected: Array, deviations: Array
) -> tuple[Array, Array, Array]:
    """Return the `Fit` of the landmarks to the columns, by reweighted least squares.

    It starts from the `expected` motion, which is known to within `deviations` (3,).
    """
    motion = expected
    for errors in ROUNDS:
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
    return motion, covariance.diagonal() * prior, found


def found_at(landmarks: Array, places: Array, origin: Array, motion: Array) -> Array:
    """Return how well each landmark lies on the columns after just this motion."""
    return align(landmarks, places, origin, motion, EXACTLY)[2]


@formula
def moved(landmark: Any, origin: Array, motion: Array) -> tuple[Any, Any, Any, Any]:
    """Return a landmark's place and normal after a motion."""
    cos, sin = math.cos(motion[2]), math.sin(motion[2])
    x, y = landmark[X] - origin[0], landmark[Y] - origin[1]
    return (
        cos * x - sin * y + origin[0] + motion[0],
        sin * x + cos * y + origin[1] + motion[1],
        cos * landmark[NORMAL_X] - sin * landmark[NORMAL_Y],
        sin * landmark[NORMAL_X] + cos * landmark[NORMAL_Y],
    )


@formula
def across(patch: Any, normal_x: Any, normal_y: Any) -> tuple[Any, Any]:
    """Return a patch's offset along a normal, and the variance that its thickness gives that."""
    x, y, xx, xy, yy = patch
    thickness = normal_x * normal_x * xx + 2 * normal_x * normal_y * xy + normal_y * normal_y * yy
    return normal_x * x + normal_y * y, thickness / 4 * (1 + (thickness / THIN**2) ** 2)


@formula
def agreement(offset: Any, variance: Any) -> Any:
    """Return the weight of Geman and McClure."""
    return 1 / (1 + offset * offset / (OUTLIER**2 * variance)) ** 2


@formula
def prior_information(deviations: Array, of_shifts: float) -> tuple[float, float, float]:
    seeming = CROOKED * of_shifts
    return deviations[0] ** -2 + seeming, deviations[1] ** -2 + seeming, deviations[2] ** -2


def search(
    landmarks: Array, weights: Array, places: Array, origin: Array, around: Array
) -> list[Array]:
    """Return the motions that put most landmarks on columns, when the motion is far from known.

    Each landmark gives its weight to every shift that would do for it.
    """
    centres = np.array(moved(landmarks, origin, around)[:2])
    pairs = cKDTree(centres.T).sparse_distance_matrix(
        cKDTree(places.T, balanced_tree=False), LONGEST_STEP, output_type='ndarray'
    )
    half = math.ceil(2 * LONGEST_STEP / RADIUS) + 1
    shifts = places[:, pairs['j']] - centres[:, pairs['i']]
    row, column = np.rint(shifts * (2 / RADIUS)).astype(int) + half
    votes = np.zeros((centres.shape[1], 2 * half, 2 * half), bool)
    votes[pairs['i'], row, column] = True
    counts = np.tensordot(weights, votes, 1)
    best = []
    for _ in range(PEAKS):
        row, column = np.unravel_index(counts.argmax(), counts.shape)
        counts[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = 0
        best.append(around + np.array([row - half, column - half, 0]) * (RADIUS / 2))
    return best
