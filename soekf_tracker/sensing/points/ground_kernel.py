"""The compiled twin of `ground.above_ground`."""

from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import clamp, least, most
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula, summing
from soekf_tracker.jit.loops import CHUNK, keep_least, uint
from soekf_tracker.sensing.points import ground
from soekf_tracker.sensing.points.ground import RAY_CHECKS, ROUGHNESS, grid_line

Plane = tuple[float, float, float]
HEIGHTS, PLANE, SURFACE, RISES, WORK = range(5)  # the grids


@formula
def cell_of(x: Any, y: Any, cell: float, half: int) -> Any:
    row = np.int32(grid_line(np.float32(x), cell, half, min, max))
    column = np.int32(grid_line(np.float32(y), cell, half, min, max))
    return np.uint32(np.int32(row * np.int32(2 * half)) + column)


def above_ground(
    points: Array, kept: Array, reach: float, slope: float, low: float, high: float
) -> tuple[Array, Array, float]:
    """Each grid is kept in one row. A point that is not `kept` gets a cell past its end."""
    if reach > ground.CELL_SIZE * ground.MAX_CELLS / 2:
        reach = 0.0
        for k in range(len(kept)):
            reach = most(reach, kept[k] * max(abs(points[0, k]), abs(points[1, k])))
    cell = max(ground.CELL_SIZE, 2 * reach / ground.MAX_CELLS)
    half, work = int(reach / cell) + 2, np.empty(CHUNK, np.float32)
    size, cells = 2 * half, np.empty(len(kept), np.uint32)
    lowest, middles = np.empty(size * size + 1, np.float32), np.empty(size)
    grids, marks = np.empty((5, size * size)), np.empty((4, size * size + 1), np.uint8)
    _find_lowest(points, kept, cell, half, cells, lowest)
    for k in range(size):
        middles[k] = (k - half + 0.5) * cell
    heights, plane, surface = grids[HEIGHTS], grids[PLANE], grids[SURFACE]
    for k in range(size * size):
        heights[k] = lowest[k]
    a, b, c = _nearby_plane(heights, middles, np.empty(ground.BANDS, np.int64))
    for row in range(size):
        for column in range(size):
            plane[uint(row * size + column)] = a * middles[row] + (b * middles[column] + c)
    _follow_road(grids, marks, middles, cell, c, slope * cell)
    _mark_upright(points[2], cells, lowest, marks[0], work)
    _climb_hills(grids, marks, middles, max(ground.MAX_HILL_SLOPE, slope) * cell)
    for k in range(size * size):
        lowest[k] = surface[k] = surface[k] + plane[k]
    lowest[-1], chosen = np.inf, np.empty(len(kept), np.int64)
    count = _choose(points[2], cells, lowest, (np.float32(low), np.float32(high)), work, chosen)
    return chosen[:count], surface.reshape(size, size), cell


@compiled
def _find_lowest(
    points: Array, kept: Array, cell: float, half: int, cells: Array, lowest: Array
) -> None:
    x, y = points[0], points[1]
    for k in range(len(lowest)):
        lowest[k] = np.inf
    for k in range(len(kept)):
        found = cell_of(x[k], y[k], cell, half)
        cells[k] = found if kept[k] else np.uint32(len(lowest) - 1)
    keep_least(lowest, cells, points[2])


@compiled
def _follow_road(
    grids: Array, marks: Array, middles: Array, cell: float, height: float, rise: float
) -> None:
    """Take the plane off the heights, drop the false ones, and lay the surface under the rest."""
    heights, surface, drop, rises = grids[HEIGHTS], grids[SURFACE], grids[WORK], grids[RISES]
    level, sunken, counts, size = marks[0], marks[1], marks[2], len(middles)
    for k in range(len(heights)):
        heights[k] -= grids[PLANE, k]
        level[k], rises[k] = abs(heights[k]) < ROUGHNESS, rise
    for k in range(len(heights) if height < 0 else 0):
        depth = heights[k]
        for check in range(RAY_CHECKS if depth <= -ROUGHNESS else 0):
            down = (check + 0.5) / RAY_CHECKS * depth
            share = (height + down) / (height + depth)
            at = cell_of(middles[k // size] * share, middles[k % size] * share, cell, size // 2)
            if level[at] and heights[at] - down > ROUGHNESS:
                heights[k] = 0

    _count_neighbours(level, size, 1, counts, marks[3])
    middle = size // 2 * (size + 1)  # The vehicle stands on the road.
    counts[middle] = ground.ROAD_CELLS
    for k in range(len(heights)):
        level[k] = (level[k] > 0) & (counts[k] >= ground.ROAD_CELLS)  # From here on it marks road.
        drop[k] = 2 * ROUGHNESS if level[k] else np.inf
    drop[middle] = 2 * ROUGHNESS
    _lower_envelope(drop, rises, size)
    for k in range(len(heights)):
        heights[k] = np.inf if heights[k] < -drop[k] else heights[k]
        sunken[k] = heights[k] < -2 * ROUGHNESS
    _count_neighbours(sunken, size, 1, counts, marks[3])
    for k in range(len(heights)):
        heights[k] = surface[k] = np.inf if (sunken[k] > 0) & (counts[k] < 3) else heights[k]
    _lower_envelope(surface, rises, size)
    for k in range(len(heights)):
        on_road, under = heights[k], surface[k]
        surface[k] = on_road if level[k] else under


@compiled
def _mark_upright(z: Array, cells: Array, lowest: Array, upright: Array, work: Array) -> None:
    low, high = np.float32(ground.MIN_UPRIGHT_HEIGHT), np.float32(ground.MAX_UPRIGHT_HEIGHT)
    found, elsewhere = work.view(np.uint32), np.uint32(len(upright) - 1)
    for k in range(len(upright)):
        upright[k] = False
    for start in range(0, len(z), CHUNK):
        heights, some = z[start : start + CHUNK], cells[start : start + CHUNK]
        for k in range(len(some)):
            work[k] = lowest[some[k]]
        for k in range(len(some)):
            above, cell = heights[k] - work[k], some[k]
            found[k] = cell if (above > low) & (above < high) else elsewhere
        for k in range(len(some)):
            upright[found[k]] = True


@compiled
def _climb_hills(grids: Array, marks: Array, middles: Array, steep: float) -> None:
    """Raise the surface onto hills. The first marks say which cells have something upright."""
    heights, surface, climbing, rises = grids[HEIGHTS], grids[SURFACE], grids[WORK], grids[RISES]
    bare, hill, counts, size, rise = marks[0], marks[1], marks[2], len(middles), rises[0]
    for k in range(len(heights)):
        climbing[k], rises[k] = heights[k], steep
    _lower_envelope(climbing, rises, size)
    blind = 2 * size * size
    for row in range(size):
        for column in range(size):
            is_level = abs(heights[uint(row * size + column)]) < ROUGHNESS
            blind = min(blind, _from_middle(row, column, size) if is_level else 2 * size * size)
    for row in range(size):
        for column in range(size):
            k, in_sight = uint(row * size + column), _from_middle(row, column, size) > blind
            is_bare = (heights[k] < climbing[k] + steep) & (bare[k] == 0)
            bare[k], hill[k] = is_bare, is_bare & in_sight & (heights[k] > surface[k] + ROUGHNESS)
    for fewest in (ground.HILL_CELLS, 1):
        _count_neighbours(hill, size, ground.HILL_REACH, counts, marks[3])
        total = 0
        for k in range(len(heights)):
            hill[k] = counts[k] >= fewest
            total += hill[k]
        if total == 0:
            return
    for k in range(len(heights)):
        climbing[k], rises[k] = heights[k], steep if hill[k] else rise
    _lower_envelope(climbing, rises, size)
    for k in range(len(heights)):
        if hill[k] and (bare[k] or climbing[k] > surface[k] + ROUGHNESS):
            surface[k] = (heights[k] if bare[k] else climbing[k]) + steep / 2


@formula
def _from_middle(row: int, column: int, size: int) -> int:
    return (2 * row + 1 - size) ** 2 + (2 * column + 1 - size) ** 2


@compiled
def _count_neighbours(marked: Array, size: int, reach: int, counts: Array, lines: Array) -> None:
    """Sum along the rows into `lines`, and then across them."""
    for k in range(size * size):
        lines[k] = counts[k] = 0
    for step in range(-reach, reach + 1):  # Whole grids are shifted, and what wraps is taken back.
        _add_shifted(lines, marked, step, size * size)
        for row in range(1, size):
            for k in range(row * size - max(step, 0), row * size - min(step, 0)):
                lines[uint(k)] -= marked[uint(k + step)]
    for step in range(-reach, reach + 1):
        _add_shifted(counts, lines, step * size, size * size)


@compiled
def _add_shifted(sums: Array, values: Array, step: int, count: int) -> None:
    target, source = sums[max(-step, 0) : count], values[max(step, 0) : count]
    for k in range(min(len(target), len(source))):
        target[k] += source[k]


@compiled
def _lower_envelope(surface: Array, rises: Array, size: int) -> None:
    for way in (1, -1):  # From row to row, which go into vector registers whole.
        for line in range(1, size):
            start = (line if way > 0 else size - 1 - line) * size
            _climb(surface[start - way * size :], surface[start:][:size], rises[start:])
    for way in (1, -1):
        for line in range(1, size):
            column = line if way > 0 else size - 1 - line
            for row in range(size):
                at, before = uint(row * size + column), uint(row * size + column - way)
                surface[at] = least(surface[before] + rises[at], surface[at])


@formula
def _climb(line: Array, following: Array, rises: Array) -> None:
    for k in range(len(following)):
        own, climbed = following[k], line[k] + rises[k]
        following[k] = min(climbed, own)


@compiled
def _nearby_plane(lowest: Array, middles: Array, counts: Array) -> Plane:
    first, size, ceiling = 0, len(middles), np.inf
    while middles[first] <= -ground.LEVELLING_RANGE:
        first += 1
    for row in range(first, size - first):
        for column in range(first, size - first):
            ceiling = 0.0 if lowest[uint(row * size + column)] < 0 else ceiling
    fit, level, most = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), -1
    for a, b, c in (level, _fitted(lowest, middles, first, level, -np.inf, ceiling)):
        for band in range(len(counts)):
            counts[band] = 0
        for row in range(first, size - first):
            for column in range(first, size - first):
                height = lowest[uint(row * size + column)]
                above = height - (a * middles[row] + b * middles[column] + c)
                band = int(clamp(above / ROUGHNESS + len(counts) / 2, 0.0, len(counts) - 1.0))
                counts[uint(band)] += height < ceiling
        for band in range(1, len(counts)):
            if counts[band - 1] + counts[band] > most:
                most = counts[band - 1] + counts[band]
                fit = a, b, c + (band - len(counts) / 2) * ROUGHNESS
    for tolerance in ground.TOLERANCES:
        fit = _fitted(lowest, middles, first, fit, -1.25 * tolerance, 0.75 * tolerance)
    return fit


@summing
def _sums_between(ys: Array, zs: Array, start: float, slope: float, low: float, high: float) -> Any:
    count = sy = sz = syy = syz = 0.0
    for k in range(len(ys)):
        height = zs[k] - (start + slope * ys[k])
        used = (low < height) & (height < high)
        y, z = ys[k] if used else 0.0, zs[k] if used else 0.0
        count, sy, sz, syy, syz = count + used, sy + y, sz + z, syy + y * y, syz + y * z
    return count, sy, sz, syy, syz


@compiled
def _fitted(
    lowest: Array, middles: Array, first: int, plane: Plane, low: float, high: float
) -> Plane:
    """Fit a plane to the cells from the `first` on that lie `low` to `high` above this one."""
    a, b, c = plane
    n = sx = sy = sz = sxx = sxy = syy = sxz = syz = 0.0
    ys = middles[first : len(middles) - first]
    for row in range(first, len(middles) - first):
        x, zs = middles[row], lowest[row * len(middles) + first :]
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


@compiled
def _choose(z: Array, cells: Array, floors: Array, limits: Any, work: Array, chosen: Array) -> int:
    (low, high), stands, count = limits, work.view(np.uint32), uint(0)
    for start in range(0, len(z), CHUNK):
        heights, some, total = z[start : start + CHUNK], cells[start : start + CHUNK], np.uint32(0)
        for k in range(len(some)):
            work[k] = floors[some[k]]
        for k in range(len(some)):
            stands[k] = (heights[k] - work[k] > low) & (heights[k] - work[k] <= high)
            total = np.uint32(total | stands[k])
        for k in range(len(some) if total else 0):
            chosen[count] = start + k
            count += uint(stands[k])
    return int(np.int64(count))
