"""Compiled twins of the functions that touch every point. The NumPy forms define them."""

import math

import numpy as np
from numba import types

from soekf_tracker.filter.compiled import kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.clustering import SITES_PER_GAP
from soekf_tracker.sensing.thinning import KEY_BASE

COLUMNS = [types.Array(dtype, 1, 'A', readonly=True) for dtype in (types.f4, types.f8)]


@kernel(*[(c, c, c, types.f8[:, ::1], types.f8[:, ::1], types.f8[::1]) for c in COLUMNS])
def crop_columns(
    x: Array, y: Array, z: Array, turn: Array, to_base: Array, limits: Array
) -> tuple[Array, Array, Array]:
    nearest, farthest, back, front, right, left = limits
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = turn[0], turn[1], turn[2]
    (fx, fy, fz, f0), (sx, sy, sz, s0) = to_base[0], to_base[1]
    points, kept = np.empty((3, len(x))), np.empty(len(x), dtype=np.int64)
    valid = in_range = count = 0
    for k in range(len(x)):
        a, b, c = np.float64(x[k]), np.float64(y[k]), np.float64(z[k])
        squared = a * a + b * b + c * c
        if not 0 < squared < np.inf:
            continue
        valid += 1
        if not nearest**2 <= squared <= farthest**2:
            continue
        in_range += 1
        ahead, aside = fx * a + fy * b + fz * c + f0, sx * a + sy * b + sz * c + s0
        if back < ahead < front and right < aside < left:
            continue
        points[0, count] = xx * a + xy * b + xz * c
        points[1, count] = yx * a + yy * b + yz * c
        points[2, count] = zx * a + zy * b + zz * c
        kept[count] = k
        count += 1
    return points[:, :count], kept[:count], np.array([valid, in_range])


@kernel('(f8[:, :], f8, i8)')
def lowest_in_cells(points: Array, cell: float, half: int) -> tuple[Array, Array]:
    cells = np.empty(points.shape[1], dtype=np.int32)
    lowest, scale = np.full(4 * half * half, np.inf), 1 / cell
    for k in range(len(cells)):
        index = int(points[0, k] * scale + half) * 2 * half + int(points[1, k] * scale + half)
        cells[k] = index
        if points[2, k] < lowest[index]:
            lowest[index] = points[2, k]
    return lowest.reshape(2 * half, 2 * half), cells


@kernel('(f8[:, ::1], f8)')
def lower_envelope(heights: Array, rise: float) -> Array:
    surface = heights.copy()
    for _ in range(2):
        for row in range(1, len(surface)):
            for column in range(len(surface)):
                surface[row, column] = min(surface[row, column], surface[row - 1, column] + rise)
        for row in range(len(surface) - 2, -1, -1):
            for column in range(len(surface)):
                surface[row, column] = min(surface[row, column], surface[row + 1, column] + rise)
        surface = surface.T.copy()
    return surface


@kernel('(f8[:, :], i4[::1], f8[::1], f8, f8)')
def between_heights(points: Array, cells: Array, ground: Array, low: float, high: float) -> Array:
    chosen, count = np.empty(len(cells), dtype=np.int64), 0
    for k in range(len(cells)):
        height = points[2, k] - ground[cells[k]]
        chosen[count] = k
        count += (height > low) & (height <= high)
    return chosen[:count]


@kernel('(f8[:, :], i8[::1], f8)')
def pool_unsorted(points: Array, chosen: Array, resolution: float) -> tuple[Array, Array]:
    bits = int(math.log2(len(chosen) + 1)) + 2
    table = np.full(1 << bits, -1, dtype=np.int32)  # Open addressing, from key to column.
    keys, pooled = np.empty(len(chosen), dtype=np.int64), np.empty((len(chosen), 5))
    count, scale = 0, 1 / resolution
    for k in chosen:
        x, y, z = points[0, k], points[1, k], points[2, k]
        key = math.floor(x * scale) * KEY_BASE + math.floor(y * scale)
        slot = (key * -0x61C8864680B583EB >> 64 - bits) & len(table) - 1
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & len(table) - 1
        at = table[slot]
        if at < 0:
            table[slot], keys[count] = count, key
            pooled[count, 0], pooled[count, 1] = x, y
            pooled[count, 2], pooled[count, 3], pooled[count, 4] = z, z, 1.0
            count += 1
        else:
            pooled[at, 0] += x
            pooled[at, 1] += y
            pooled[at, 2], pooled[at, 3] = min(pooled[at, 2], z), max(pooled[at, 3], z)
            pooled[at, 4] += 1
    return keys[:count], pooled[:count]


def pool_columns(points: Array, chosen: Array, resolution: float) -> Array:
    keys, pooled = pool_unsorted(points, chosen, resolution)
    columns = pooled.take(np.argsort(keys), axis=0).T  # NumPy sorts faster than Numba.
    columns[:2] /= columns[4]
    return columns


@kernel('(f8[:, ::1], i8[::1])')
def link_sites(sites: Array, keys: Array) -> Array:
    parent = np.arange(len(sites))
    cursors = np.zeros(SITES_PER_GAP + 1, dtype=np.int64)  # One for each row within reach.
    for site in range(len(sites)):
        root = site
        for row in range(SITES_PER_GAP + 1):
            beside = keys[site] - row * KEY_BASE
            while keys[cursors[row]] < beside - SITES_PER_GAP:
                cursors[row] += 1
            for other in range(cursors[row], site):
                if keys[other] > beside + SITES_PER_GAP:
                    break
                dx, dy = sites[site, 0] - sites[other, 0], sites[site, 1] - sites[other, 1]
                if dx * dx + dy * dy <= 1:
                    top = other
                    while parent[top] != top:
                        parent[top] = parent[parent[top]]
                        top = parent[top]
                    parent[max(root, top)] = min(root, top)
                    root = min(root, top)
    labels, count = np.empty(len(sites), dtype=np.int64), 0
    for site in range(len(sites)):
        labels[site] = count if parent[site] == site else labels[parent[site]]
        count += parent[site] == site
    return labels
