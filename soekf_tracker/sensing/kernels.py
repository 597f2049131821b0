"""Compiled twins of the functions that touch every point. The NumPy forms define them."""

import math

import numpy as np
from numba import types

from soekf_tracker.filter.compiled import helper, kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.clustering import SITES_PER_GAP
from soekf_tracker.sensing.shadows import (
    BEAM_WIDTH,
    BEAMS,
    FARTHEST,
    SLOPE_LEVELS,
    STEEPEST,
    WIDEST,
)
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
    cells = np.empty(points.shape[1], dtype=np.int64)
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


@kernel('(f8[:, :], i8[::1], f8[::1], f8, f8)')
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


@helper
def _millimetres(distance: float) -> int:
    return int(min(max(distance * 1000, 0.0), FARTHEST))


@helper
def _slope(z: float, distance: float) -> int:
    return int((min(max(z / distance, -STEEPEST), STEEPEST) + STEEPEST) * SLOPE_LEVELS)


@kernel('(f8[:, :], f8[:], f8, f8)')
def shadow_entries(obstacles: Array, tops: Array, width: float, beam_step: float) -> Array:
    entries, count = np.empty(4 * len(tops) + BEAMS, dtype=np.int64), 1
    for k in range(len(tops)):
        if count + BEAMS > len(entries):
            entries = np.concatenate((entries, entries))
        x, y = obstacles[k, 0], obstacles[k, 1]
        distance, bearing = max(math.sqrt(x * x + y * y), 1e-6), math.atan2(y, x)
        half_width = min(width / distance + beam_step, WIDEST) / 2
        shadow = _millimetres(distance) << 16 | _slope(tops[k], distance)
        first = math.floor((bearing - half_width) / BEAM_WIDTH)
        for beam in range(first, math.floor((bearing + half_width) / BEAM_WIDTH) + 1):
            entries[count] = beam % BEAMS << 40 | shadow
            count += 1
    entries[0], entries[count] = -1, BEAMS << 40
    return entries[: count + 1]


@kernel('(i8[::1],)')
def raise_horizons(entries: Array) -> None:
    for k in range(1, len(entries)):
        if entries[k] >> 40 == entries[k - 1] >> 40:
            entries[k] = entries[k] & ~0xFFFF | max(entries[k] & 0xFFFF, entries[k - 1] & 0xFFFF)


def cast_shadows(obstacles: Array, tops: Array, width: float, beam_step: float) -> Array:
    entries = np.sort(shadow_entries(obstacles, tops, width, beam_step))
    raise_horizons(entries)
    return entries


@kernel('(i8[::1], f8[::1], f8[:, :], f8[:], f8[:], f8)')
def trace(
    shadows: Array, field: Array, offsets: Array, z: Array, beyond: Array, aside: float
) -> Array:
    found = np.zeros((3, len(z)), dtype=np.bool_)
    for k in range(len(z)):
        x, y = offsets[k, 0], offsets[k, 1]
        distance, bearing = max(math.sqrt(x * x + y * y), 1e-6), math.atan2(y, x)
        off_middle = bearing - field[0] - 2 * np.pi * np.rint((bearing - field[0]) / (2 * np.pi))
        found[0, k] = field[2] <= distance <= field[3] and abs(off_middle) <= field[1]
        slope, stop = _slope(z[k], distance), _millimetres(distance + beyond[k])
        for side in range(-1 if aside else 0, 2 if aside else 1):
            turned = bearing + aside * beyond[k] / distance * side
            beam = math.floor(turned / BEAM_WIDTH) % BEAMS << 24
            key, last, span = (beam | stop) << 16, 0, len(shadows)
            while span > 1:  # A binary search without branches to mispredict.
                half = span >> 1
                last += half * (shadows[last + half] < key)
                span -= half
            along = (shadows[last] >> 16) - beam
            found[0, k] &= along < 0 or shadows[last] & 0xFFFF < slope
            found[1, k] |= along > _millimetres(distance - beyond[k])
            found[2, k] |= side == 0 and shadows[last + 1] >> 40 == beam >> 24
    return found
