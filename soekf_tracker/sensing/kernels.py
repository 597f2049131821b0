"""Compiled twins of the functions that touch every point. The NumPy forms define them."""

import math

import numpy as np
from numba import types

from soekf_tracker.filter.compiled import helper, kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.clustering import SITES_PER_GAP
from soekf_tracker.sensing.crop import Points
from soekf_tracker.sensing.ground import LEVEL_PRIOR, LEVELLING_RANGE
from soekf_tracker.sensing.shadows import (
    BEAM_WIDTH,
    BEAMS,
    FARTHEST,
    SLOPE_LEVELS,
    STEEPEST,
    WIDEST,
    Shadows,
    polar,
)
from soekf_tracker.sensing.thinning import KEY_BASE

COLUMNS = [types.Array(dtype, 1, 'A', readonly=True) for dtype in (types.f4, types.f8)]
POINTS = types.UniTuple(types.f8[::1], 3)


@kernel(*[(c, c, c, types.f8[:, ::1], types.f8[:, ::1], types.f8[::1]) for c in COLUMNS])
def crop_columns(
    x: Array, y: Array, z: Array, turn: Array, to_base: Array, limits: Array
) -> tuple[Points, Array, Array]:
    nearest, farthest, back, front, right, left = limits
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = turn[0], turn[1], turn[2]
    (fx, fy, fz, f0), (sx, sy, sz, s0) = to_base[0], to_base[1]
    out_x, out_y, out_z = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    kept = np.empty(len(x), dtype=np.int32)
    valid = in_range = len(x)
    count = np.uint64(0)  # Unsigned indices spare Numba a check for negative ones.
    for k in range(len(x)):
        a, b, c = np.float64(x[k]), np.float64(y[k]), np.float64(z[k])
        squared = a * a + b * b + c * c
        if not (squared > 0 and nearest**2 <= squared <= farthest**2):
            valid, in_range = valid - (not 0 < squared < np.inf), in_range - 1
        elif not (
            right < sx * a + sy * b + sz * c + s0 < left
            and back < fx * a + fy * b + fz * c + f0 < front
        ):
            out_x[count] = xx * a + xy * b + xz * c
            out_y[count] = yx * a + yy * b + yz * c
            out_z[count] = zx * a + zy * b + zz * c
            kept[count] = k
            count += np.uint64(1)
    return (out_x[:count], out_y[:count], out_z[:count]), kept[:count], np.array([valid, in_range])


@kernel((POINTS, types.f8, types.i8))
def lowest_in_cells(points: Points, cell: float, half: int) -> tuple[Array, Array]:
    x, y, z = points
    cells, scale = np.empty(len(x), dtype=np.uint32), 1 / cell
    for k in range(len(x)):
        cells[k] = np.int32(x[k] * scale + half) * 2 * half + np.int32(y[k] * scale + half)
    lowest = np.full(4 * half * half, np.inf)
    quarter = (len(x) + 3) // 4  # Neighbours share a cell and wait on each other; far ones do not.
    for first in range(quarter):
        for part in range(4):
            at = np.uint64(min(first + part * quarter, len(x) - 1))
            lowest[cells[at]] = min(lowest[cells[at]], z[at])
    return lowest.reshape(2 * half, 2 * half), cells


@kernel('(f8[:, ::1], f8[::1], f8[::1])')
def nearby_plane(lowest: Array, middles: Array, tolerances: Array) -> Array:
    near = np.flatnonzero(np.abs(middles) < LEVELLING_RANGE)
    a = b = c = 0.0
    for turn in range(len(tolerances) + 1):
        tolerance = tolerances[turn - 1] if turn else np.inf
        n = sx = sy = sz = sxx = sxy = syy = sxz = syz = 0.0
        for row in near:
            for column in near:
                x, y, z = middles[row], middles[column], lowest[row, column]
                if -2 * tolerance < z - (a * x + b * y + c) < tolerance / 2:
                    n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                    sxx, sxy, syy = sxx + x * x, sxy + x * y, syy + y * y
                    sxz, syz = sxz + x * z, syz + y * z
        if n:
            sxx, syy = sxx - sx * sx / n + LEVEL_PRIOR, syy - sy * sy / n + LEVEL_PRIOR
            sxy, sxz, syz = sxy - sx * sy / n, sxz - sx * sz / n, syz - sy * sz / n
            a = (syy * sxz - sxy * syz) / (sxx * syy - sxy * sxy)
            b = (syz - sxy * a) / syy
            c = (sz - a * sx - b * sy) / n
    return np.array([a, b, c])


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


@kernel('(f8[::1], u4[::1], f8[::1], f8, f8)')
def between_heights(z: Array, cells: Array, ground: Array, low: float, high: float) -> Array:
    chosen, count = np.empty(len(cells), dtype=np.int64), np.uint64(0)
    for k in range(len(cells)):
        height = z[k] - ground[cells[k]]
        chosen[count] = k
        count += np.uint64((height > low) & (height <= high))
    return chosen[:count]


@kernel((POINTS, types.i8[::1], types.f8, types.i8))
def pool_unsorted(
    points: Points, chosen: Array, resolution: float, bits: int
) -> tuple[Array, Array]:
    """Pool in a hash table of 2^bits slots. It stops when the table is half full."""
    table = np.full(1 << bits, -1, dtype=np.int32)
    keys, pooled = np.empty(len(table) // 2, dtype=np.int64), np.empty((len(table) // 2, 5))
    (xs, ys, zs), scale, count = points, 1 / resolution, 0
    for k in chosen.view(np.uint64):
        x, y, z = xs[k], ys[k], zs[k]
        key = math.floor(x * scale) * KEY_BASE + math.floor(y * scale)
        slot = (key * -0x61C8864680B583EB >> 64 - bits) & len(table) - 1
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & len(table) - 1
        if table[slot] < 0:
            if count == len(keys):
                break
            table[slot], keys[count] = count, key
            pooled[count, 0] = pooled[count, 1] = pooled[count, 4] = 0.0
            pooled[count, 2] = pooled[count, 3] = z
            count += 1
        at = np.uint32(table[slot])
        pooled[at, 0] += x
        pooled[at, 1] += y
        pooled[at, 2], pooled[at, 3] = min(pooled[at, 2], z), max(pooled[at, 3], z)
        pooled[at, 4] += 1
    return keys[:count], pooled[:count]


def pool_columns(points: Points, chosen: Array, resolution: float) -> Array:
    for bits in range(15, 31, 2):  # A small table stays in the cache.
        keys, pooled = pool_unsorted(points, chosen, resolution, bits)
        if len(keys) < 2 ** (bits - 1):
            break
    return as_columns(pooled, cell_order(keys))


@kernel('(f8[:, ::1], i8[::1])')
def as_columns(pooled: Array, order: Array) -> Array:
    columns = np.empty((5, len(order)))
    for k, at in enumerate(order):
        for row in range(5):
            columns[row, k] = pooled[at, row] / pooled[at, 4] if row < 2 else pooled[at, row]
    return columns


@kernel('(i8[::1],)')
def cell_order(keys: Array) -> Array:
    """A radix sort, 11 bits at a time. Cells lie close together, so most passes are skipped."""
    least_row = least_column = KEY_BASE
    for key in keys:
        row = (key + KEY_BASE // 2) // KEY_BASE
        least_row, least_column = min(least_row, row), min(least_column, key - row * KEY_BASE)
    rest, used = keys - (least_row * KEY_BASE + least_column), 0
    for key in rest:
        used |= key
    order, spare = np.arange(len(keys)), np.empty(len(keys), dtype=np.int64)
    for shift in (0, 11, 22, 31, 42, 53):
        if used >> shift & (511 if shift == 22 else 2047):
            starts = np.zeros(2049, dtype=np.int64)
            for key in rest:
                starts[(key >> shift & 2047) + 1] += 1
            starts = np.cumsum(starts)
            for k in order:
                spare[starts[rest[k] >> shift & 2047]] = k
                starts[rest[k] >> shift & 2047] += 1
            order, spare = spare, order
    return order


@kernel('(f8[:, :], f8, f8)')
def warp(offsets: Array, gap: float, growth: float) -> tuple[Array, Array]:
    in_gaps, keys = np.empty((len(offsets), 2)), np.empty(len(offsets), dtype=np.int64)
    for k in range(len(offsets)):
        stretch = max(math.sqrt(offsets[k, 0] ** 2 + offsets[k, 1] ** 2) * (growth / gap), 1e-12)
        scale = math.log1p(stretch) / stretch / gap
        x, y = in_gaps[k, 0], in_gaps[k, 1] = offsets[k, 0] * scale, offsets[k, 1] * scale
        keys[k] = math.floor(x * SITES_PER_GAP) * KEY_BASE + math.floor(y * SITES_PER_GAP)
    return in_gaps, keys


@kernel('(f8[:, ::1], i8[::1], i8[::1])')
def pool_sites(points: Array, keys: Array, order: Array) -> tuple[Array, Array, Array]:
    means, site_keys, site = np.zeros_like(points), np.empty_like(keys), np.empty_like(keys)
    count = members = 0
    for k in order:
        if count == 0 or keys[k] != site_keys[count - 1]:
            site_keys[count], count, members = keys[k], count + 1, 0
        site[k], members = count - 1, members + 1
        for axis in range(2):
            means[count - 1, axis] += (points[k, axis] - means[count - 1, axis]) / members
    return means[:count], site_keys[:count], site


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


@kernel('(f8[:], f8[:], f8[:], f8, f8)')
def pack_obstacles(
    distances: Array, bearings: Array, tops: Array, width: float, beam_step: float
) -> Array:
    """Return (distance << 36 | slope << 20 | first beam << 10 | number of beams) of each."""
    packed = np.empty(len(tops), dtype=np.int64)
    for k in range(len(tops)):
        distance, bearing = distances[k], bearings[k]
        half_width = min(width / distance + beam_step, WIDEST) / 2
        first = math.floor((bearing - half_width) / BEAM_WIDTH)
        count = math.floor((bearing + half_width) / BEAM_WIDTH) - first + 1
        shadow = _millimetres(distance) << 16 | _slope(tops[k], distance)
        packed[k] = shadow << 20 | first % BEAMS << 10 | count
    return packed


@kernel('(i8[::1],)')
def deal_to_beams(nearest_first: Array) -> Shadows:
    counts = np.zeros(BEAMS + 1, dtype=np.int64)
    for packed in nearest_first:
        for step in range(packed & 0x3FF):
            counts[((packed >> 10) + step) % BEAMS + 1] += 1
    starts = np.cumsum(counts) + 1
    entries, ends, horizons = (
        np.empty(starts[-1] + 1, np.int64),
        starts.copy(),
        np.zeros_like(counts),
    )
    for packed in nearest_first:
        for step in range(packed & 0x3FF):
            beam = ((packed >> 10) + step) % BEAMS
            horizons[beam] = max(horizons[beam], packed >> 20 & 0xFFFF)
            entries[ends[beam]] = beam << 40 | packed >> 36 << 16 | horizons[beam]
            ends[beam] += 1
    entries[0], entries[-1] = -1, BEAMS << 40
    return entries, starts


def cast_shadows(obstacles: Array, tops: Array, width: float, beam_step: float) -> Shadows:
    return deal_to_beams(np.sort(pack_obstacles(*polar(obstacles), tops, width, beam_step)))


@kernel('(i8[::1], i8[::1], f8[::1], f8[:], f8[:], f8[:], f8[:], f8)')
def trace(
    shadows: Array,
    starts: Array,
    field: Array,
    distances: Array,
    bearings: Array,
    z: Array,
    beyond: Array,
    aside: float,
) -> Array:
    found = np.zeros((3, len(z)), dtype=np.bool_)
    for k in range(len(z)):
        distance, bearing = distances[k], bearings[k]
        off_middle = bearing - field[0] - 2 * np.pi * np.rint((bearing - field[0]) / (2 * np.pi))
        found[0, k] = field[2] <= distance <= field[3] and abs(off_middle) <= field[1]
        slope, stop = _slope(z[k], distance), _millimetres(distance + beyond[k])
        for side in range(-1 if aside else 0, 2 if aside else 1):
            turned = bearing + aside * beyond[k] / distance * side
            beam = math.floor(turned / BEAM_WIDTH) % BEAMS << 24
            key, last = (beam | stop) << 16, starts[beam >> 24] - 1
            span = starts[(beam >> 24) + 1] - last
            while span > 1:  # A binary search without branches to mispredict.
                half = span >> 1
                last += half * (shadows[last + half] < key)
                span -= half
            along = (shadows[last] >> 16) - beam
            found[0, k] &= along < 0 or shadows[last] & 0xFFFF < slope
            found[1, k] |= along > _millimetres(distance - beyond[k])
            found[2, k] |= side == 0 and shadows[last + 1] >> 40 == beam >> 24
    return found
