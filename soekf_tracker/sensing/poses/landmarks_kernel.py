"""The compiled twins of `landmarks`."""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, compiled
from soekf_tracker.jit.loops import uint
from soekf_tracker.sensing.poses import landmarks as shared
from soekf_tracker.sensing.poses.landmarks import PATCH_RADIUS, ROUND_ERRORS, Place, Triple

SIDE = 64  # cells, as wide as the radius; the grid wraps round, so far places share them
ERRORS = np.concatenate(ROUND_ERRORS)
STARTS_ROUND = np.concatenate([np.arange(len(errors)) == 0 for errors in ROUND_ERRORS])


@compiled
def _cell(row: int, column: int) -> Any:
    return uint((row & SIDE - 1) * SIDE + (column & SIDE - 1))


@allocating
def _chained(places: Array) -> tuple[Array, Array]:
    """Return each cell's last place, and for each place the one before in its cell, or -1."""
    last, before = np.full(SIDE * SIDE, -1, np.int32), np.empty(places.shape[1], np.int32)
    for k in range(len(before)):
        x, y = places[0, k] / PATCH_RADIUS, places[1, k] / PATCH_RADIUS
        cell = _cell(math.floor(x), math.floor(y))
        before[k], last[cell] = last[cell], k
    return last, before


@compiled
def _patch(places: Array, chains: tuple[Array, Array], x: float, y: float) -> tuple[Any, ...]:
    (last, before), row, column = chains, math.floor(x / PATCH_RADIUS), math.floor(y / PATCH_RADIUS)
    total = sx = sy = sxx = sxy = syy = 0.0
    for around in range(9):
        k = last[_cell(row + around // 3 - 1, column + around % 3 - 1)]
        while k >= 0:
            dx, dy = places[0, uint(k)] - x, places[1, uint(k)] - y
            if dx * dx + dy * dy < PATCH_RADIUS**2:
                weight, wx, wy, wxx, wxy, wyy = shared.patch_terms(dx, dy)
                total, sx, sy = total + weight, sx + wx, sy + wy
                sxx, sxy, syy = sxx + wxx, sxy + wxy, syy + wyy
            k = before[uint(k)]
    return shared.patch_moments((total, sx, sy, sxx, sxy, syy))


def patches(places: Array, centres: Array) -> Array:
    chains, result = _chained(places), np.empty((5, centres.shape[1]))
    for k in range(centres.shape[1]):
        for row, value in enumerate(_patch(places, chains, centres[0, k], centres[1, k])):
            result[row, k] = value
    return result


def align(
    landmarks: Array, places: Array, origin: Place, expected: Triple, deviations: Triple
) -> tuple[Triple, Triple, Array]:
    chains, count = _chained(places), landmarks.shape[1]
    motion, blindness, found = np.empty(3), np.empty(3), np.empty(count)
    motion[0], motion[1], motion[2] = expected
    lines, system = np.empty((count, 5)), np.empty((3, 4))
    for step in range(len(ERRORS)):
        if STARTS_ROUND[step]:
            _linearise(landmarks, places, chains, origin, motion, lines)
        _weigh(lines, landmarks, motion, ERRORS[step], found, system)
        _solve(system, expected, deviations, motion, blindness)
    return (motion[0], motion[1], motion[2]), (blindness[0], blindness[1], blindness[2]), found


@compiled
def _linearise(
    landmarks: Array, places: Array, chains: Any, origin: Place, motion: Array, lines: Array
) -> None:
    """Write each landmark's three slopes, its offset and its variance; NaN if it is not seen."""
    for k in range(len(lines)):
        x, y, normal_x, normal_y = shared.moved(landmarks[:, k], origin, motion)
        offset, variance = shared.across(_patch(places, chains, x, y), normal_x, normal_y)
        lever = (x - origin[0] - motion[0]) * normal_y - (y - origin[1] - motion[1]) * normal_x
        lines[k, 0], lines[k, 1], lines[k, 2] = normal_x, normal_y, lever
        lines[k, 3] = offset + normal_x * motion[0] + normal_y * motion[1] + lever * motion[2]
        lines[k, 4] = variance + landmarks[shared.VARIANCE, k]


@compiled
def _weigh(
    lines: Array, landmarks: Array, motion: Array, error: float, found: Array, system: Array
) -> None:
    """Write the normal equations (3, 4)."""
    for at in range(12):
        system[at // 4, at % 4] = 0.0
    for k in range(len(lines)):
        line, found[k] = lines[k], 0.0
        if not math.isnan(line[3]):
            offset = line[3] - line[0] * motion[0] - line[1] * motion[1] - line[2] * motion[2]
            found[k] = shared.agreement(offset, line[4] + error**2)
            weight = found[k] * landmarks[shared.WEIGHT, k] * landmarks[shared.TRUST, k] / line[4]
            for row in range(3):
                for column in range(4):
                    system[row, column] += weight * line[row] * line[column]


@compiled
def _solve(
    system: Array, expected: Triple, deviations: Triple, motion: Array, blindness: Array
) -> None:
    """Add the prior, and solve by cofactors."""
    prior, m = shared.prior_information(deviations, system[0, 0] + system[1, 1]), system
    for k in range(3):
        m[k, k] += prior[k]
        m[k, 3] += prior[k] * expected[k]
    for k in range(3):
        i, j = (k + 1) % 3, (k + 2) % 3
        own = m[i, i] * m[j, j] - m[i, j] * m[i, j]
        next_one = m[i, j] * m[j, k] - m[i, k] * m[j, j]
        last = m[i, k] * m[i, j] - m[i, i] * m[j, k]
        determinant = own * m[k, k] + next_one * m[k, i] + last * m[k, j]
        motion[k] = (own * m[k, 3] + next_one * m[i, 3] + last * m[j, 3]) / determinant
        blindness[k] = own / determinant * prior[k]
