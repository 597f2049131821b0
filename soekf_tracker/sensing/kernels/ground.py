"""The twins that find the ground, and what stands on it."""

from typing import Any

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import clamp, least
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, compiled, formula, kernel, summing
from soekf_tracker.sensing import ground
from soekf_tracker.sensing.ground import RAY_CHECKS, ROUGHNESS, Ground, grid_line
from soekf_tracker.sensing.kernels.common import CHUNK, GROUND, MASK, POINTS, u8

Plane = tuple[float, float, float]


@formula
def cell_of(x: Any, y: Any, cell: float, half: int) -> Any:
    row = np.int32(grid_line(np.float32(x), cell, half, min, max))
    return np.uint32(row * 2 * half + np.int32(grid_line(np.float32(y), cell, half, min, max)))


@kernel((POINTS, MASK, types.f8, types.i8, types.f8))
def ground_heights(points: Array, kept: Array, cell: float, half: int, slope: float) -> Array:
    size, x, y, z = 2 * half, points[0], points[1], points[2]
    lowest, cells = np.full(size * size + 1, np.inf, np.float32), np.empty(len(x), np.uint32)
    for k in range(len(x)):
        cells[k] = cell_of(x[k], y[k], cell, half) if kept[k] else size * size
    quarter = len(x) // 4  # Neighbours share a cell and wait on each other; far ones do not.
    for first in range(quarter):
        for part in range(4):
            point = u8(first + part * quarter)
            lowest[cells[point]] = least(z[point], lowest[cells[point]])
    for k in range(4 * quarter, len(x)):
        lowest[cells[k]] = least(z[k], lowest[cells[k]])
    flat, middles = lowest[:-1].astype(np.float64), np.empty(size)
    heights = flat.reshape(size, size)
    for k in range(size):
        middles[k] = (k - half + 0.5) * cell
    a, b, c = _nearby_plane(heights, middles, np.empty(ground.BANDS, dtype=np.int64))
    level = np.zeros((size + 2, size + 2), dtype=np.uint8)  # with a border, as all marks here
    for row in range(size):
        for column in range(size):
            heights[row, column] -= a * middles[row] + (b * middles[column] + c)
            level[row + 1, column + 1] = abs(heights[row, column]) < ROUGHNESS

    drop, sunken = np.full((size, size), np.inf), np.zeros_like(level)
    for row in range(size):
        for column in range(size):
            depth = heights[row, column]
            if depth <= -ROUGHNESS and c < 0:
                for check in range(RAY_CHECKS):
                    down = (check + 0.5) / RAY_CHECKS * depth
                    share = (c + down) / (c + depth)
                    at = cell_of(middles[row] * share, middles[column] * share, cell, half)
                    if level[at // size + 1, at % size + 1] and flat[at] - down > ROUGHNESS:
                        heights[row, column] = 0
            elif level[row + 1, column + 1] and _neighbours(level, row, column) >= ground.ROAD:
                drop[row, column] = 2 * ROUGHNESS
    drop[half, half] = 2 * ROUGHNESS
    rises = np.full((size, size), slope * cell)
    _lower_envelope(drop, rises)
    for row in range(size):
        for column in range(size):
            if heights[row, column] < -drop[row, column]:
                heights[row, column] = np.inf
            sunken[row + 1, column + 1] = heights[row, column] < -2 * ROUGHNESS
    for row in range(size):
        for column in range(size):
            if sunken[row + 1, column + 1] and _neighbours(sunken, row, column) < 3:
                heights[row, column] = np.inf
    surface = heights.copy()
    _lower_envelope(surface, rises)
    for row in range(size):
        for column in range(size):
            if level[row + 1, column + 1] and drop[row, column] <= 2 * ROUGHNESS:
                surface[row, column] = heights[row, column]
    _climb_hills(surface, heights, rises, max(ground.STEEPEST, slope) * cell, z, cells, lowest)
    for row in range(size):
        for column in range(size):
            surface[row, column] += a * middles[row] + (b * middles[column] + c)
    return surface


@allocating
def _climb_hills(
    surface: Array,
    heights: Array,
    rises: Array,
    steep: float,
    z: Array,
    cells: Array,
    lowest: Array,
) -> None:
    size, climbing = len(surface), heights.copy()
    upright, raised = np.zeros(len(lowest), np.bool_), np.zeros((size, size), np.bool_)
    for k in range(len(z)):
        above = z[k] - lowest[cells[k]]
        stands = (above > np.float32(ground.UPRIGHT)) & (above < np.float32(ground.OVERHEAD))
        upright[u8(cells[k]) * u8(stands) + u8(size * size) * u8(not stands)] = True
    _lower_envelope(climbing, np.full((size, size), steep))
    bare, blind = np.empty((size, size), np.bool_), np.inf
    for row in range(size):
        for column in range(size):
            if abs(heights[row, column]) < ROUGHNESS:
                blind = min(blind, _from_middle(row, column, size))
    for row in range(size):
        for column in range(size):
            height = heights[row, column]
            is_bare = (height < climbing[row, column] + steep) & ~upright[row * size + column]
            bare[row, column] = is_bare
            in_sight = _from_middle(row, column, size) > blind
            raised[row, column] = is_bare & in_sight & (height > surface[row, column] + ROUGHNESS)
    hill = _crowded(_crowded(raised, ground.HILL), 1)
    if not hill.any():
        return
    for row in range(size):
        for column in range(size):
            climbing[row, column] = heights[row, column]
            rises[row, column] = steep if hill[row, column] else rises[row, column]
    _lower_envelope(climbing, rises)
    for row in range(size):
        for column in range(size):
            height = heights[row, column] if bare[row, column] else climbing[row, column]
            on_it = bare[row, column] or height > surface[row, column] + ROUGHNESS
            if hill[row, column] and on_it:
                surface[row, column] = height + steep / 2


@compiled
def _from_middle(row: int, column: int, size: int) -> int:
    return (2 * row + 1 - size) ** 2 + (2 * column + 1 - size) ** 2


@allocating
def _crowded(marked: Array, fewest: int) -> Array:
    """Mark the cells that have so many marked ones within a hill's reach. Few are marked."""
    size, reach = len(marked), ground.HILL_REACH
    counts, crowded = np.zeros((size, size), np.uint8), np.zeros((size, size), np.bool_)
    for row in range(size):
        for column in range(size):
            if marked[row, column]:
                for i in range(max(row - reach, 0), min(row + reach + 1, size)):
                    for j in range(max(column - reach, 0), min(column + reach + 1, size)):
                        counts[u8(i), u8(j)] += 1
                        crowded[u8(i), u8(j)] = counts[u8(i), u8(j)] >= fewest
    return crowded


@compiled
def _neighbours(marked: Array, row: int, column: int) -> int:
    count = 0
    for i in range(3):
        for j in range(3):
            count += int(marked[row + i, column + j])
    return count


@compiled
def _lower_envelope(surface: Array, rises: Array) -> None:
    size = len(surface)
    for k in range(1, size):  # Whole rows go into vector registers.
        _climb(surface[k - 1], surface[k], rises[k])
    for k in range(size - 1, 0, -1):
        _climb(surface[k], surface[k - 1], rises[k - 1])
    for k in range(1, size):
        _climb(surface[:, k - 1], surface[:, k], rises[:, k])
    for k in range(size - 1, 0, -1):
        _climb(surface[:, k], surface[:, k - 1], rises[:, k - 1])


@formula
def _climb(line: Array, following: Array, rises: Array) -> None:
    for k in range(len(line)):
        following[k] = least(line[k] + rises[k], following[k])


@compiled
def _nearby_plane(lowest: Array, middles: Array, counts: Array) -> Plane:
    first, ceiling = 0, np.inf
    while middles[first] <= -ground.LEVELLING_RANGE:
        first += 1
    near, level, most = (first, len(middles) - first), (0.0, 0.0, 0.0), -1
    for row in range(near[0], near[1]):
        for column in range(near[0], near[1]):
            ceiling = 0.0 if lowest[row, column] < 0 else ceiling
    fit = level
    for a, b, c in (level, _fitted(lowest, middles, near, level, -np.inf, ceiling)):
        for band in range(len(counts)):
            counts[band] = 0
        for row in range(near[0], near[1]):
            for column in range(near[0], near[1]):
                height = lowest[row, column] - (a * middles[row] + b * middles[column] + c)
                if lowest[row, column] < ceiling:
                    counts[
                        int(clamp(height / ROUGHNESS + len(counts) / 2, 0.0, len(counts) - 1.0))
                    ] += 1
        for band in range(1, len(counts)):
            if counts[band - 1] + counts[band] > most:
                fit, most = (
                    (a, b, c + (band - len(counts) / 2) * ROUGHNESS),
                    counts[band - 1] + counts[band],
                )
    for tolerance in ground.TOLERANCES:
        fit = _fitted(lowest, middles, near, fit, -1.25 * tolerance, 0.75 * tolerance)
    return fit


@summing
def _sums_between(
    ys: Array, zs: Array, start: float, slope: float, low: float, high: float
) -> tuple[float, float, float, float, float]:
    count = sy = sz = syy = syz = 0.0
    for k in range(len(ys)):
        height = zs[k] - (start + slope * ys[k])
        used = (low < height) & (height < high)
        y, z = ys[k] if used else 0.0, zs[k] if used else 0.0
        count, sy, sz, syy, syz = count + used, sy + y, sz + z, syy + y * y, syz + y * z
    return count, sy, sz, syy, syz


@compiled
def _fitted(
    lowest: Array, middles: Array, near: tuple[int, int], plane: Plane, low: float, high: float
) -> Plane:
    """Fit a plane to the cells between `low` and `high` above this one."""
    a, b, c = plane
    n = sx = sy = sz = sxx = sxy = syy = sxz = syz = 0.0
    ys = middles[near[0] : near[1]]
    for row in range(near[0], near[1]):
        x, zs = middles[row], lowest[row, near[0] : near[1]]
        count, y, z, yy, yz = _sums_between(ys, zs, a * x + c, b, low, high)
        n, sx, sy, sz = n + count, sx + count * x, sy + y, sz + z
        sxx, sxy, syy, sxz, syz = sxx + count * x * x, sxy + x * y, syy + yy, sxz + x * z, syz + yz
    if n == 0:
        return plane
    sxx, syy = sxx - sx * sx / n + ground.LEVEL_PRIOR, syy - sy * sy / n + ground.LEVEL_PRIOR
    sxy, sxz, syz = sxy - sx * sy / n, sxz - sx * sz / n, syz - sy * sz / n
    a = (syy * sxz - sxy * syz) / (sxx * syy - sxy * sxy)
    b = (syz - sxy * a) / syy
    return a, b, (sz - a * sx - b * sy) / n


@kernel((POINTS, MASK, GROUND, types.f8, types.f8))
def standing(points: Array, kept: Array, ground: Ground, low: float, high: float) -> Array:
    floors, half = ground.heights.ravel().astype(np.float32), len(ground.heights) // 2
    work = np.empty(CHUNK, np.uint32), np.empty(CHUNK, np.float32)
    chosen = np.empty(len(kept), np.int64)
    limits = np.float32(low), np.float32(high)
    return chosen[: _choose(points, kept, floors, ground.cell, half, limits, work, chosen)]


@compiled
def _choose(
    points: Array,
    kept: Array,
    floors: Array,
    cell: float,
    half: int,
    limits: Any,
    work: Any,
    chosen: Array,
) -> int:
    (low, high), (marks, under), count = limits, work, u8(0)
    for start in range(0, len(kept), CHUNK):
        part = slice(start, start + CHUNK)
        x, y, z, asked = points[0, part], points[1, part], points[2, part], kept[part]
        for k in range(len(x)):
            marks[k] = cell_of(x[k], y[k], cell, half)
        for k in range(len(x)):
            under[k] = floors[marks[k]]
        any_stands = np.uint32(0)
        for k in range(len(x)):
            marks[k] = asked[k] & (z[k] - under[k] > low) & (z[k] - under[k] <= high)
            any_stands = np.uint32(any_stands | marks[k])
        for k in range(len(x) if any_stands else 0):
            chosen[count] = start + k
            count += u8(marks[k])
    return int(np.int64(count))
