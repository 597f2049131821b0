"""The twin of `thinning.pool`."""

import math

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import least, most, norm
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, kernel
from soekf_tracker.sensing.ground import Ground
from soekf_tracker.sensing.kernels.common import (
    CHUNK,
    FLOATS,
    GROUND,
    INTS,
    POINTS,
    SINGLES,
    TABLE,
    ranks,
    u8,
)
from soekf_tracker.sensing.kernels.ground import cell_of
from soekf_tracker.sensing.thinning import (
    BOTTOM,
    CLEARANCE,
    FLOOR,
    KEY_BITS,
    RETURNS,
    RING_SPACING,
    SPEED,
    TIME,
    TOP,
    X,
    Y,
)

LOWEST_ABOVE, HIGHEST, SUMS = 8, 9, 10  # what a column's sums hold besides the rows of `pool`


@kernel(*[(p, INTS, GROUND, SINGLES, FLOATS, types.f8, types.f8) for p in (POINTS, TABLE)])
def pool(
    points: Array,
    chosen: Array,
    ground: Ground,
    times: Array,
    speeds: Array,
    resolution: float,
    headroom: float,
) -> tuple[Array, Array]:
    cells = np.empty_like(chosen)
    _find_cells(points, chosen, 1 / resolution, np.empty((2, CHUNK), points.dtype), cells)
    owners, count = ranks(cells, KEY_BITS)
    keys, sums = np.empty(count, np.int64), np.empty((count, SUMS))
    for n in range(len(chosen)):
        keys[owners[n]] = cells[n]
    _open(sums, keys, ground, resolution)
    _add(sums.reshape(-1), owners, points, chosen, times, speeds, headroom)
    used, count = np.empty(count, np.uint32), 0
    for at in range(len(keys)):
        used[count], keys[count] = at, keys[at]
        count += sums[at, RETURNS] > 0
    columns = np.empty((8, count))
    _close(sums, used, columns)
    return columns, keys[:count]


@compiled
def _find_cells(points: Array, chosen: Array, scale: float, work: Array, cells: Array) -> None:
    xs, ys, x, y = points[0], points[1], work[0], work[1]
    for start in range(0, len(chosen), CHUNK):
        some, found = chosen[start : start + CHUNK], cells[start : start + CHUNK]
        for n in range(len(some)):
            x[n], y[n] = xs[u8(some[n])], ys[u8(some[n])]
        for n in range(len(some)):
            found[n] = (math.floor(x[n] * scale) << KEY_BITS) + math.floor(y[n] * scale)


@compiled
def _add(
    sums: Array,
    owners: Array,
    points: Array,
    chosen: Array,
    times: Array,
    speeds: Array,
    headroom: float,
) -> None:
    xs, ys, zs = points[0], points[1], points[2]
    for n in range(len(owners)):
        k = u8(chosen[n])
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
def _open(sums: Array, keys: Array, ground: Ground, resolution: float) -> None:
    size = len(ground.heights)
    for at in range(len(keys)):
        each, row = sums[at], keys[at] + (1 << KEY_BITS - 1) >> KEY_BITS
        x, y = (row + 0.5) * resolution, (keys[at] - (row << KEY_BITS) + 0.5) * resolution
        each[FLOOR] = ground.heights.flat[cell_of(x, y, ground.cell, size // 2)]
        each[X] = each[Y] = each[RETURNS] = each[TIME] = each[SPEED] = 0.0
        each[BOTTOM] = each[LOWEST_ABOVE] = np.inf
        each[TOP] = each[HIGHEST] = -np.inf


@compiled
def _close(sums: Array, used: Array, columns: Array) -> None:
    for k in range(columns.shape[1]):
        each = sums[used[k]]
        share = 1 / each[RETURNS]
        columns[X, k], columns[Y, k] = each[X] * share, each[Y] * share
        columns[TIME, k], columns[SPEED, k] = each[TIME] * share, each[SPEED] * share
        spacing = RING_SPACING * share * norm(each[X], each[Y])
        continued = each[LOWEST_ABOVE] - each[TOP] < max(CLEARANCE, spacing)
        columns[TOP, k] = each[HIGHEST] if continued else each[TOP]
        columns[BOTTOM, k], columns[FLOOR, k] = each[BOTTOM], each[FLOOR]
        columns[RETURNS, k] = each[RETURNS]
