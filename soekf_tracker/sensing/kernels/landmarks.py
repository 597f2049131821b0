"""The twins that find patches of columns, and lay landmarks on them."""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, compiled, kernel
from soekf_tracker.sensing.kernels.common import FLOATS, TABLE, u8
from soekf_tracker.sensing.landmarks import (
    RADIUS,
    ROUNDS,
    TRUST,
    VARIANCE,
    WEIGHT,
    across,
    agreement,
    moved,
    patch_moments,
    patch_terms,
    prior_information,
)

SIDE = 64  # cells, as wide as the radius; the grid wraps round, so far places share them
ERRORS = np.concatenate(ROUNDS)
STARTS_ROUND = np.concatenate([np.arange(len(errors)) == 0 for errors in ROUNDS])


@compiled
def _cell(row: int, column: int) -> Any:
    return u8((row & SIDE - 1) * SIDE + (column & SIDE - 1))


@allocating
def _chained(places: Array) -> tuple[Array, Array]:
    """Return each cell's last place, and for each place the one before in its cell, or -1."""
    last, before = np.full(SIDE * SIDE, -1, np.int32), np.empty(places.shape[1], np.int32)
    for k in range(len(before)):
        cell = _cell(math.floor(places[0, k] / RADIUS), math.floor(places[1, k] / RADIUS))
        before[k], last[cell] = last[cell], k
    return last, before


@compiled
def _patch(places: Array, chains: tuple[Array, Array], x: float, y: float) -> tuple[Any, ...]:
    (last, before), row, column = chains, math.floor(x / RADIUS), math.floor(y / RADIUS)
    total = sx = sy = sxx = sxy = syy = 0.0
    for around in range(9):
        k = last[_cell(row + around // 3 - 1, column + around % 3 - 1)]
        while k >= 0:
            dx, dy = places[0, u8(k)] - x, places[1, u8(k)] - y
            if dx * dx + dy * dy < RADIUS**2:
                weight, wx, wy, wxx, wxy, wyy = patch_terms(dx, dy)
                total, sx, sy = total + weight, sx + wx, sy + wy
                sxx, sxy, syy = sxx + wxx, sxy + wxy, syy + wyy
            k = before[u8(k)]
    return patch_moments((total, sx, sy, sxx, sxy, syy))


@kernel((TABLE, TABLE))
def patches(places: Array, centres: Array) -> Array:
    chains, result = _chained(places), np.empty((5, centres.shape[1]))
    for k in range(centres.shape[1]):
        for row, value in enumerate(_patch(places, chains, centres[0, k], centres[1, k])):
            result[row, k] = value
    return result


@kernel((TABLE, TABLE, FLOATS, FLOATS, FLOATS))
def align(
    landmarks: Array, places: Array, origin: Array, expected: Array, deviations: Array
) -> tuple[Array, Array, Array]:
    chains, count = _chained(places), landmarks.shape[1]
    motion, blindness, found = expected.copy(), np.empty(3), np.empty(count)
    lines, system = np.empty((count, 5)), np.empty((3, 4))
    for step in range(len(ERRORS)):
        if STARTS_ROUND[step]:
            _linearise(landmarks, places, chains, origin, motion, lines)
        _weigh(lines, landmarks, motion, ERRORS[step], found, system)
        _solve(system, expected, deviations, motion, blindness)
    return motion, blindness, found


@compiled
def _linearise(
    landmarks: Array, places: Array, chains: Any, origin: Array, motion: Array, lines: Array
) -> None:
    """Write each landmark's three slopes, its offset and its variance; NaN if it is not seen."""
    for k in range(len(lines)):
        x, y, normal_x, normal_y = moved(landmarks[:, k], origin, motion)
        offset, variance = across(_patch(places, chains, x, y), normal_x, normal_y)
        lever = (x - origin[0] - motion[0]) * normal_y - (y - origin[1] - motion[1]) * normal_x
        lines[k, 0], lines[k, 1], lines[k, 2] = normal_x, normal_y, lever
        lines[k, 3] = offset + normal_x * motion[0] + normal_y * motion[1] + lever * motion[2]
        lines[k, 4] = variance + landmarks[VARIANCE, k]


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
            found[k] = agreement(offset, line[4] + error**2)
            weight = found[k] * landmarks[WEIGHT, k] * landmarks[TRUST, k] / line[4]
            for row in range(3):
                for column in range(4):
                    system[row, column] += weight * line[row] * line[column]


@compiled
def _solve(
    system: Array, expected: Array, deviations: Array, motion: Array, blindness: Array
) -> None:
    """Add the prior, and solve by cofactors."""
    prior, m = prior_information(deviations, system[0, 0] + system[1, 1]), system
    for k in range(3):
        m[k, k] += prior[k]
        m[k, 3] += prior[k] * expected[k]
    for k in range(3):
        i, j = (k + 1) % 3, (k + 2) % 3
        own = m[i, i] * m[j, j] - m[i, j] * m[i, j]
        next_one, last = (
            m[i, j] * m[j, k] - m[i, k] * m[j, j],
            m[i, k] * m[i, j] - m[i, i] * m[j, k],
        )
        determinant = own * m[k, k] + next_one * m[k, i] + last * m[k, j]
        motion[k] = (own * m[k, 3] + next_one * m[i, 3] + last * m[j, 3]) / determinant
        blindness[k] = own / determinant * prior[k]
