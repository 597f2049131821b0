"""The compiled twin of `columns.pool`."""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import least, most, norm
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.loops import CHUNK, uint
from soekf_tracker.sensing.points import columns
from soekf_tracker.sensing.points.columns import APPEARANCE, DX, DY, DZ, KEY_BITS, Grid
from soekf_tracker.sensing.points.ground import Ground
from soekf_tracker.sensing.points.ground_kernel import cell_of
from soekf_tracker.sensing.points.ranking import ranks

# A column's sums. The first eight become the rows of `Pooled` that have their names.
X, Y, BOTTOM, TOP, FLOOR, RETURNS, TIME, SPEED, LOWEST_ABOVE, HIGHEST, SUMS = range(11)


def pool(
    points: Array, chosen: Array, times: Array, speeds: Array, ground: Ground, grid: Grid
) -> tuple[Array, Array]:
    resolution, headroom, origin = grid
    cells, owners, count = chosen, np.empty(len(chosen), np.uint32), len(chosen)
    if resolution:
        cells = np.empty_like(chosen)
        _find_cells(points, chosen, 1 / resolution, np.empty((2, CHUNK), points.dtype), cells)
        owners, count = ranks(cells, KEY_BITS)
    keys, sums = np.empty(count, np.int64), np.empty((count, SUMS))
    for n in range(len(chosen)):
        owners[n] = owners[n] if resolution else n
        keys[owners[n]] = cells[n]
    _open(sums, keys, points, ground, resolution)
    returns = points[0], points[1], points[2], times, speeds
    _add(sums.reshape(-1), owners, chosen, returns, headroom if resolution else np.inf)
    used, count = np.empty(count, np.uint32), 0
    for at in range(len(keys)):
        used[count], keys[count] = at, keys[at]
        count += sums[at, RETURNS] > 0
    rows = np.empty((DZ + 1, count))
    _close(sums, used, rows, origin, ground.heights.size > 0)
    return rows, keys[:count]


@compiled
def _find_cells(points: Array, chosen: Array, scale: float, work: Array, cells: Array) -> None:
    xs, ys, x, y = points[0], points[1], work[0], work[1]
    for start in range(0, len(chosen), CHUNK):
        some, found = chosen[start : start + CHUNK], cells[start : start + CHUNK]
        for n in range(len(some)):
            x[n], y[n] = xs[uint(some[n])], ys[uint(some[n])]
        for n in range(len(some)):
            found[n] = (math.floor(x[n] * scale) << KEY_BITS) + math.floor(y[n] * scale)


@compiled
def _add(sums: Array, owners: Array, chosen: Array, returns: Any, headroom: float) -> None:
    xs, ys, zs, times, speeds = returns
    for n in range(len(owners)):
        k = uint(chosen[n])
        at, z = np.int64(owners[n]) * SUMS, np.float64(zs[k])
        if z > sums[at + FLOOR] + headroom:
            sums[at + LOWEST_ABOVE] = least(sums[at + LOWEST_ABOVE], z)
            sums[at + HIGHEST] = most(sums[at + HIGHEST], z)
            continue
        sums[at + X] += xs[k]
        sums[at + Y] += ys[k]
        sums[at + RETURNS] += 1
        sums[at + BOTTOM], sums[at + TOP] = least(sums[at + BOTTOM], z), most(sums[at + TOP], z)
        if len(times):
            sums[at + TIME] += times[k]
        if len(speeds):
            sums[at + SPEED] += speeds[k]


@compiled
def _open(sums: Array, keys: Array, points: Array, ground: Ground, resolution: float) -> None:
    for at in range(len(keys)):
        each, row = sums[at], keys[at] + (1 << KEY_BITS - 1) >> KEY_BITS
        x, y = (row + 0.5) * resolution, (keys[at] - (row << KEY_BITS) + 0.5) * resolution
        if not resolution:
            x, y = points[0, keys[at]], points[1, keys[at]]
        cell = cell_of(x, y, ground.cell, len(ground.heights) // 2)
        each[FLOOR] = ground.heights.flat[cell] if ground.heights.size else 0.0
        each[X] = each[Y] = each[RETURNS] = each[TIME] = each[SPEED] = 0.0
        each[BOTTOM] = each[LOWEST_ABOVE] = np.inf
        each[TOP] = each[HIGHEST] = -np.inf


@compiled
def _close(sums: Array, used: Array, rows: Array, origin: Any, has_ground: bool) -> None:
    for k in range(rows.shape[1]):
        each = sums[used[k]]
        share = 1 / each[RETURNS]
        x, y = each[X] * share, each[Y] * share
        spacing = columns.RING_ANGLE * share * norm(each[X], each[Y])
        continued = each[LOWEST_ABOVE] - each[TOP] < max(columns.CLEARANCE, spacing)
        rows[DX, k], rows[DY, k], rows[DZ, k] = x, y, each[BOTTOM]
        rows[X, k], rows[Y, k] = x + origin[0], y + origin[1]
        rows[BOTTOM, k] = each[BOTTOM] + origin[2]
        rows[TOP, k] = each[HIGHEST if continued else TOP] + origin[2]
        rows[FLOOR, k] = each[FLOOR if has_ground else BOTTOM] + origin[2]
        rows[TIME, k], rows[SPEED, k] = each[TIME] * share, each[SPEED] * share
        rows[RETURNS, k] = each[RETURNS]
    for row in range(APPEARANCE, DX):
        for k in range(rows.shape[1]):
            rows[row, k] = 0.0
