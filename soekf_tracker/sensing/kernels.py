"""Compiled twins of the functions that touch every point. The NumPy forms define them.

Indices are unsigned where that spares Numba a check for negative ones.
"""

import math
from typing import Any

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import clamp, norm
from soekf_tracker.filter.compiled import compiled, kernel, numba_type
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing import ground, placing, thinning
from soekf_tracker.sensing.clustering import DEPTH_BITS, PLANE_BITS, SITES_PER_GAP
from soekf_tracker.sensing.ground import RAY_CHECKS, ROUGHNESS, Ground
from soekf_tracker.sensing.history import APPEARED, MAYBE_APPEARED
from soekf_tracker.sensing.rays import (
    BESIDE,
    BLIND,
    EMPTY,
    FARTHEST,
    FINE,
    FINE_BITS,
    NO_RAY,
    SILENT,
    STEP,
    TAKEN,
    Rays,
    bearing_share,
    level,
    look,
    within_turn,
)
from soekf_tracker.sensing.thinning import BOTTOM, FLOOR, RETURNS, SPEED, TIME, TOP, X, Y

STRIDED = [types.Array(dtype, 1, 'A', readonly=True) for dtype in (types.f4, types.f8)]
FLOATS, INTS, TABLE, MASK = types.f8[::1], types.i8[::1], types.f8[:, ::1], types.b1[::1]
GROUND = numba_type(Ground)
Plane = tuple[float, float, float]
NEAR = 1024  # Added to the cells of a key, it keeps those near the sensor alike in their high bits.
CHUNK = 512  # points that are unpacked at a time, and then worked on with vector instructions
NEIGHBOURS = np.array(thinning.NEIGHBOURS)


@kernel(*[(c, c, c, FLOATS, TABLE, FLOATS, FLOATS) for c in STRIDED])
def place_columns(
    x: Array, y: Array, z: Array, times: Array, frames: Array, twist: Array, limits: Array
) -> tuple[Array, Array, Array]:
    points, kept = np.empty((3, len(x))), np.empty(len(x), dtype=np.bool_)
    counts = np.zeros(3, dtype=np.int64)
    for start in range(0, len(x), CHUNK):
        part = slice(start, min(start + CHUNK, len(x)))
        xs, ys, zs = points[0, part], points[1, part], points[2, part]
        for k in range(len(xs)):
            at = np.uint64(start + k)
            xs[k], ys[k], zs[k] = x[at], y[at], z[at]
        _crop_and_turn(xs, ys, zs, kept[part], frames, limits, counts)
        if len(times):
            _deskew(xs, ys, zs, times[part], twist)
    return points, kept, counts


@compiled
def _crop_and_turn(
    x: Array, y: Array, z: Array, kept: Array, frames: Array, limits: Array, counts: Array
) -> None:
    nearest, farthest, back, front, right, left = limits
    (xx, xy, xz, _), (yx, yy, yz, _), (zx, zy, zz, _) = frames[0], frames[1], frames[2]
    (fx, fy, fz, f0), (sx, sy, sz, s0) = frames[3], frames[4]
    valid = in_range = off_body = 0
    for k in range(len(x)):
        squared = x[k] * x[k] + y[k] * y[k] + z[k] * z[k]
        real = (squared > 0) & (squared < placing.FARTHEST)
        a, b, c = x[k] if real else 0.0, y[k] if real else 0.0, z[k] if real else 0.0
        near = real & (squared >= nearest**2) & (squared <= farthest**2)
        ahead, aside = fx * a + fy * b + fz * c + f0, sx * a + sy * b + sz * c + s0
        keep = near & ((ahead <= back) | (ahead >= front) | (aside <= right) | (aside >= left))
        kept[k], x[k] = keep, xx * a + xy * b + xz * c
        y[k], z[k] = yx * a + yy * b + yz * c, zx * a + zy * b + zz * c
        valid, in_range, off_body = valid + real, in_range + near, off_body + keep
    counts[0], counts[1], counts[2] = counts[0] + valid, counts[1] + in_range, counts[2] + off_body


@compiled
def _deskew(x: Array, y: Array, z: Array, times: Array, twist: Array) -> None:
    vx, vy, vz, wx, wy, wz = twist
    for k in range(len(x)):
        a, b, c = x[k], y[k], z[k]
        t = times[k] if (a != 0) | (b != 0) | (c != 0) else 0.0
        p, q = a + t / 2 * (wy * c - wz * b), b + t / 2 * (wz * a - wx * c)
        r = c + t / 2 * (wx * b - wy * a)
        x[k], y[k] = a + t * (vx + wy * r - wz * q), b + t * (vy + wz * p - wx * r)
        z[k] = c + t * (vz + wx * q - wy * p)


@kernel((TABLE, types.i4[:, ::1]))
def cast(points: Array, image: Array) -> tuple[Array, Array]:
    (rows, beams), x, y, z = image.shape, points[0], points[1], points[2]
    cells, values = np.empty(len(x), dtype=np.int32), np.empty(len(x), dtype=np.int32)
    for k in range(len(x)):
        distance = norm(x[k], y[k])
        height = np.int32(level(z[k], distance, rows))
        beam = np.int32(bearing_share(x[k], y[k]) * beams)
        cells[k] = (height >> FINE_BITS) * beams + (beam if beam < beams else beam - beams)
        steps = np.int32(min(distance * (1 / STEP), FARTHEST))
        values[k] = steps << FINE_BITS | height & FINE - 1 if steps > 0 else NO_RAY
    flat = image.reshape(-1)
    flat.fill(NO_RAY)
    for k in range(len(x)):
        flat[np.uint32(cells[k])] = min(flat[np.uint32(cells[k])], values[k])
    return cells, values


@kernel((numba_type(Rays), INTS, TABLE, types.f8))
def look_back(rays: Rays, slots: Array, columns: Array, margin: float) -> tuple[Array, Array]:
    appeared, stood = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
    found = np.empty((len(slots), columns.shape[1]), dtype=np.int64)
    cells = np.empty((5, columns.shape[1]), dtype=np.int32)
    for turn in range(len(slots)):  # the newest, the oldest, then those in between
        which = 0 if turn == 0 else len(slots) - turn
        _find_plainly_taken(rays, slots[which], columns, margin, found[which], cells)
        _look_into(rays, slots[which], columns, margin, found, which, turn)
    for turn, slot in enumerate(slots):
        age = rays.views[rays.order[0]].stamp - rays.views[slot].stamp
        for k in range(len(stood)):
            if found[turn, k] == EMPTY:
                appeared[k], stood[k] = APPEARED, 0.0
            elif appeared[k] == 0:
                stood[k] = age if found[turn, k] == TAKEN else stood[k]
                appeared[k] = MAYBE_APPEARED * (found[turn, k] == SILENT)
    return appeared, stood


@compiled
def _find_plainly_taken(
    rays: Rays, slot: int, columns: Array, margin: float, found: Array, work: Array
) -> None:
    """Mark the columns that the middle beam's rows at their foot show taken, as most are.

    It has no branches, and so takes a fraction of the time of a `look`.
    """
    view, image = rays.views[slot], rays.images[slot]
    (rows, beams), xs, ys, lows, highs = (
        image.shape,
        columns[X],
        columns[Y],
        columns[BOTTOM],
        columns[TOP],
    )
    x0, y0, z0, cos, sin = view.x, view.y, view.z, view.cos, view.sin
    slack, angle, nearest, flat = margin + view.slack / 2, view.angle / 2, view.nearest, rows == 1
    sky = (view.highest + 1) * FINE
    beam, bottom, top, near, far = work[0], work[1], work[2], work[3], work[4]
    for k in range(len(found)):
        dx, dy = xs[k] - x0, ys[k] - y0
        distance = norm(dx, dy)
        beam[k] = np.int32(bearing_share(cos * dx + sin * dy, cos * dy - sin * dx) * beams)
        beside = min(BESIDE * rows * FINE / 2 / max(distance, 2.0), FINE) - 1
        foot = 0.0 if flat else level(lows[k] - z0, distance, rows)
        bottom[k] = np.int32(foot - beside)
        top[k] = FINE if flat else np.int32(level(highs[k] - z0, distance, rows))
        reach = slack + angle * distance if (distance > nearest) & (foot < sky) else -1.0
        near[k] = np.int32(min((distance - reach) / STEP + 1, FARTHEST))
        far[k] = np.int32(min((distance + reach) / STEP - 1, FARTHEST))
    for k in range(len(found)):
        taken = False
        for extra in range(3):
            row = min((max(bottom[k], 0) >> FINE_BITS) + extra, rows - 1)
            cell = image[np.uint32(row), np.uint32(within_turn(beam[k], beams))]
            height, steps = row * FINE + (cell & FINE - 1), cell >> FINE_BITS
            taken |= (
                (bottom[k] <= height) & (height <= top[k]) & (near[k] <= steps) & (steps <= far[k])
            )
        taken &= within_turn(beam[k] - view.first_beam, beams) < view.beam_count
        found[k] = TAKEN if taken else BLIND


@compiled
def _look_into(
    rays: Rays, slot: int, columns: Array, margin: float, found: Array, which: int, turn: int
) -> None:
    last = len(found) - 1
    for k in range(columns.shape[1]):
        if turn and found[0, k] == EMPTY or turn > 1 and found[last, k] == EMPTY:
            found[which, k] = EMPTY
        elif turn > 1 and found[0, k] == TAKEN and found[last, k] == TAKEN:
            found[which, k] = TAKEN
        elif found[which, k] != TAKEN:
            low, high = columns[BOTTOM, k], columns[TOP, k]
            found[which, k] = look(
                rays, slot, columns[X, k], columns[Y, k], low, high, margin, True
            )


@compiled
def _cell(x: float, y: float, cell: float, half: int) -> Any:
    row = np.int32(clamp(x * (1 / cell) + half, 0.0, 2 * half - 1.0))
    return np.uint32(row * 2 * half + np.int32(clamp(y * (1 / cell) + half, 0.0, 2 * half - 1.0)))


@kernel((TABLE, MASK, types.f8, types.i8, types.f8))
def ground_heights(points: Array, kept: Array, cell: float, half: int, slope: float) -> Array:
    size, x, y, z = 2 * half, points[0], points[1], points[2]
    flat, cells = np.full(size * size + 1, np.inf), np.empty(len(x), dtype=np.uint32)
    for k in range(len(x)):
        cells[k] = _cell(x[k], y[k], cell, half) if kept[k] else size * size
    quarter = (len(x) + 3) // 4  # Neighbours share a cell and wait on each other; far ones do not.
    for first in range(quarter):
        for part in range(4):
            point = np.uint64(min(first + part * quarter, len(x) - 1))
            flat[cells[point]] = min(flat[cells[point]], z[point])
    heights, middles = flat[:-1].reshape(size, size), np.empty(size)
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
                    at = _cell(middles[row] * share, middles[column] * share, cell, half)
                    if level[at // size + 1, at % size + 1] and flat[at] - down > ROUGHNESS:
                        heights[row, column] = 0
            elif level[row + 1, column + 1] and _neighbours(level, row, column) >= ground.ROAD:
                drop[row, column] = 2 * ROUGHNESS
    drop[half, half] = 2 * ROUGHNESS
    _lower_envelope(drop, slope * cell)
    for row in range(size):
        for column in range(size):
            if heights[row, column] < -drop[row, column]:
                heights[row, column] = np.inf
            sunken[row + 1, column + 1] = heights[row, column] < -2 * ROUGHNESS
    surface = heights.copy()
    for row in range(size):
        for column in range(size):
            if sunken[row + 1, column + 1] and _neighbours(sunken, row, column) < 3:
                surface[row, column] = np.inf
    _lower_envelope(surface, slope * cell)
    for row in range(size):
        for column in range(size):
            road = level[row + 1, column + 1] and drop[row, column] <= 2 * ROUGHNESS
            height = heights[row, column] if road else surface[row, column]
            surface[row, column] = a * middles[row] + (b * middles[column] + c) + height
    return surface


@compiled
def _neighbours(marked: Array, row: int, column: int) -> int:
    count = 0
    for i in range(3):
        for j in range(3):
            count += int(marked[row + i, column + j])
    return count


@compiled
def _lower_envelope(surface: Array, rise: float) -> None:
    last = len(surface) - 1
    for k in range(last):
        for line in range(last + 1):
            surface[k + 1, line] = min(surface[k + 1, line], surface[k, line] + rise)
    for k in range(last, 0, -1):
        for line in range(last + 1):
            surface[k - 1, line] = min(surface[k - 1, line], surface[k, line] + rise)
    for k in range(last):
        for line in range(last + 1):
            surface[line, k + 1] = min(surface[line, k + 1], surface[line, k] + rise)
    for k in range(last, 0, -1):
        for line in range(last + 1):
            surface[line, k - 1] = min(surface[line, k - 1], surface[line, k] + rise)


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


@compiled
def _fitted(
    lowest: Array, middles: Array, near: tuple[int, int], plane: Plane, low: float, high: float
) -> Plane:
    """Fit a plane to the cells between `low` and `high` above this one."""
    a, b, c = plane
    n = sx = sy = sz = sxx = sxy = syy = sxz = syz = 0.0
    for row in range(near[0], near[1]):
        for column in range(near[0], near[1]):
            x, y, z = middles[row], middles[column], lowest[row, column]
            if low < z - (a * x + b * y + c) < high:
                n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                sxx, sxy, syy = sxx + x * x, sxy + x * y, syy + y * y
                sxz, syz = sxz + x * z, syz + y * z
    if n == 0:
        return plane
    sxx, syy = sxx - sx * sx / n + ground.LEVEL_PRIOR, syy - sy * sy / n + ground.LEVEL_PRIOR
    sxy, sxz, syz = sxy - sx * sy / n, sxz - sx * sz / n, syz - sy * sz / n
    a = (syy * sxz - sxy * syz) / (sxx * syy - sxy * sxy)
    b = (syz - sxy * a) / syy
    return a, b, (sz - a * sx - b * sy) / n


@kernel((TABLE, MASK, GROUND, types.f8, types.f8))
def standing(points: Array, kept: Array, ground: Ground, low: float, high: float) -> Array:
    floors, half = ground.heights.ravel(), len(ground.heights) // 2
    x, y, z = points[0], points[1], points[2]
    cells, chosen, count = np.empty(len(x), np.uint32), np.empty(len(x), np.int64), np.uint64(0)
    for k in range(len(x)):
        cells[k] = _cell(x[k], y[k], ground.cell, half)
    for k in range(len(x)):
        height, chosen[count] = z[k] - floors[cells[k]], k
        count += np.uint64(kept[k] & (height > low) & (height <= high))
    return chosen[:count]


@kernel((INTS, types.i4[::1], types.i4[::1], types.i4[:, ::1]))
def without_rain(chosen: Array, cells: Array, values: Array, image: Array) -> Array:
    beams, flat, solid, count = image.shape[1], image.reshape(-1), np.empty_like(chosen), 0
    reach = min(thinning.SOLID * beams / (2 * np.pi), thinning.RAIN_RANGE)
    last, most = np.uint32(len(flat) - 1), thinning.SOLID / STEP
    for k in chosen:
        cell, value = np.uint32(cells[np.uint64(k)]), values[np.uint64(k)]
        distance, beside = value >> FINE_BITS, flat[min(cell + np.uint32(1), last)] >> FINE_BITS
        lone = (distance * STEP < reach) & (flat[cell] == value) & (abs(beside - distance) > most)
        for n in range(1, len(NEIGHBOURS) if lone else 0):
            at = min(max(cells[k] + NEIGHBOURS[n, 0] * beams + NEIGHBOURS[n, 1], 0), len(flat) - 1)
            if abs((flat[np.uint64(at)] >> FINE_BITS) - distance) <= most:
                lone = False
                break
        solid[np.uint64(count)] = k
        count += not lone
    return solid[:count]


def pool(*arguments: Any) -> tuple[Array, Array]:
    for bits in range(15, 31, 2):  # A small table stays in the cache.
        keys, sums = _pool_unsorted(bits, *arguments)
        if len(keys) < 2 ** (bits - 1):
            break
    return _as_columns(sums, keys, _order(keys + ((1 << 29) + NEAR << thinning.KEY_BITS) + NEAR))


LOWEST_ABOVE, HIGHEST = 8, 9  # what a column's sums hold besides the rows of `pool`


@kernel((types.i8, TABLE, INTS, GROUND, FLOATS, FLOATS, types.f8, types.f8))
def _pool_unsorted(
    bits: int,
    points: Array,
    chosen: Array,
    ground: Ground,
    times: Array,
    speeds: Array,
    resolution: float,
    headroom: float,
) -> tuple[Array, Array]:
    """Pool in a hash table of 2^bits slots. It stops when the table is half full."""
    table, floors = np.full(1 << bits, -1, dtype=np.int32), ground.heights.ravel()
    keys, sums = np.empty(len(table) // 2, dtype=np.int64), np.empty((len(table) // 2, 10))
    xs, ys, zs = points[0], points[1], points[2]
    scale, count, half = 1 / resolution, 0, len(ground.heights) // 2
    owners = np.empty(len(chosen), dtype=np.uint32)
    for n in range(len(chosen)):
        k = np.uint64(chosen[n])
        row, column = math.floor(xs[k] * scale), math.floor(ys[k] * scale)
        key = (row << thinning.KEY_BITS) + column
        slot = np.uint64((key * -0x61C8864680B583EB >> 64 - bits) & len(table) - 1)
        while table[slot] >= 0 and keys[np.uint32(table[slot])] != key:
            slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
        if table[slot] < 0:
            if count == len(keys):
                return keys, sums
            table[slot], keys[count] = count, key
            middle = (row + 0.5) * resolution, (column + 0.5) * resolution
            _open_column(sums[count], floors[_cell(middle[0], middle[1], ground.cell, half)])
            count += 1
        owners[n] = table[slot]
    for n in range(len(chosen)):
        k, at = np.uint64(chosen[n]), owners[n]
        x, y, z = xs[k], ys[k], zs[k]
        if z > sums[at, FLOOR] + headroom:
            sums[at, LOWEST_ABOVE] = z if z < sums[at, LOWEST_ABOVE] else sums[at, LOWEST_ABOVE]
            sums[at, HIGHEST] = z if z > sums[at, HIGHEST] else sums[at, HIGHEST]
            continue
        sums[at, X], sums[at, Y], sums[at, RETURNS] = (
            sums[at, X] + x,
            sums[at, Y] + y,
            sums[at, RETURNS] + 1,
        )
        sums[at, BOTTOM] = z if z < sums[at, BOTTOM] else sums[at, BOTTOM]
        sums[at, TOP] = z if z > sums[at, TOP] else sums[at, TOP]
        if len(times):
            sums[at, TIME] += times[k]
        if len(speeds):
            sums[at, SPEED] += speeds[k]
    return keys[:count], sums[:count]


@compiled
def _open_column(sums: Array, floor: float) -> None:
    sums[X] = sums[Y] = sums[RETURNS] = sums[TIME] = sums[SPEED] = 0.0
    sums[BOTTOM] = sums[LOWEST_ABOVE] = np.inf
    sums[TOP] = sums[HIGHEST] = -np.inf
    sums[FLOOR] = floor


@kernel((TABLE, INTS, INTS))
def _as_columns(sums: Array, keys: Array, order: Array) -> tuple[Array, Array]:
    count = 0
    for at in order:
        order[count] = at
        count += sums[at, RETURNS] > 0
    columns, kept = np.empty((8, count)), np.empty(count, dtype=np.int64)
    for k in range(count):
        each, kept[k] = sums[order[k]], keys[order[k]]
        share = 1 / each[RETURNS]
        columns[FLOOR, k] = each[FLOOR]
        for row in (X, Y, TIME, SPEED):
            columns[row, k] = each[row] * share
        spacing = thinning.RING_SPACING * norm(columns[X, k], columns[Y, k])
        continued = each[LOWEST_ABOVE] - each[TOP] < max(thinning.CLEARANCE, spacing)
        columns[TOP, k] = max(each[HIGHEST], each[TOP]) if continued else each[TOP]
        columns[BOTTOM, k], columns[RETURNS, k] = (
            min(each[BOTTOM], each[LOWEST_ABOVE]),
            each[RETURNS],
        )
    return columns, kept


@kernel((INTS,))
def _order(keys: Array) -> Array:
    """Return the indices that sort the keys, by radix, on the bits in which any differ."""
    order, spare, starts = np.arange(len(keys)), np.empty_like(keys), np.empty(2049, np.int64)
    differing, shift = 0, 0
    for key in keys:
        differing |= key ^ keys[0]
    while shift < 63:
        if differing >> shift & 1 == 0:
            shift += 1
            continue
        starts.fill(0)
        for key in keys:
            starts[np.uint64((key >> shift & 2047) + 1)] += 1
        for digit in range(2048):
            starts[digit + 1] += starts[digit]
        for k in order:
            at = np.uint64(keys[np.uint64(k)] >> shift & 2047)
            spare[np.uint64(starts[at])] = k
            starts[at] += 1
        order, spare, shift = spare, order, shift + 11
    return order


def cluster(x: Array, y: Array, depth: Array, gap: float, growth: float) -> Array:
    in_gaps, keys = _warp(x, y, depth, gap, growth)
    return _link(
        in_gaps, keys, _order(keys + (NEAR << PLANE_BITS + DEPTH_BITS) + (NEAR << DEPTH_BITS))
    )


@kernel((FLOATS, FLOATS, FLOATS, types.f8, types.f8))
def _warp(x: Array, y: Array, depth: Array, gap: float, growth: float) -> tuple[Array, Array]:
    in_gaps, keys = np.empty((len(x), 3)), np.zeros(len(x), dtype=np.int64)
    for k in range(len(x)):
        stretch = max(norm(x[k], y[k]) * (growth / gap), 1e-12)
        scale = math.log1p(stretch) / stretch / gap
        in_gaps[k, 0], in_gaps[k, 1], in_gaps[k, 2] = x[k] * scale, y[k] * scale, depth[k]
        for axis, bits in enumerate((PLANE_BITS, PLANE_BITS, DEPTH_BITS)):
            index = clamp(in_gaps[k, axis] * SITES_PER_GAP + (1 << bits - 1), 0, (1 << bits) - 1)
            keys[k] = keys[k] << bits | int(index)
    return in_gaps, keys


@kernel((TABLE, INTS, INTS))
def _link(points: Array, keys: Array, order: Array) -> Array:
    """Pool the points into sites, and join those by their neighbours in the sorted keys."""
    sites, cells, site = np.zeros_like(points), np.empty_like(keys), np.empty_like(keys)
    count, members, last = 0, 0, -1
    for k in order:
        if keys[k] != last:
            cells[count], count, members, last = keys[k] >> DEPTH_BITS, count + 1, 0, keys[k]
        site[k], members = count - 1, members + 1
        for axis in range(3):
            sites[count - 1, axis] += (points[k, axis] - sites[count - 1, axis]) / members

    parent = np.arange(count)
    cursors = np.zeros(SITES_PER_GAP + 1, dtype=np.int64)  # One for each row within reach.
    for this in range(count):
        root, x, y, depth = this, sites[this, 0], sites[this, 1], sites[this, 2]
        for row in range(SITES_PER_GAP + 1):
            beside = cells[this] - (row << PLANE_BITS)
            while cells[cursors[row]] < beside - SITES_PER_GAP:
                cursors[row] += 1
            for index in range(cursors[row], this):
                other = np.uint64(index)
                if cells[other] > beside + SITES_PER_GAP:
                    break
                if parent[other] == root:
                    continue
                dx, dy, dz = x - sites[other, 0], y - sites[other, 1], depth - sites[other, 2]
                if dx * dx + dy * dy + dz * dz <= 1:
                    top = index
                    while parent[top] != top:
                        parent[top] = parent[parent[top]]
                        top = parent[top]
                    parent[max(root, top)] = min(root, top)
                    root = min(root, top)
    clusters = 0
    for this in range(count):  # The parents come first, and have been replaced by their numbers.
        is_root = parent[this] == this
        parent[this], clusters = clusters if is_root else parent[parent[this]], clusters + is_root
    for k in range(len(site)):
        site[k] = parent[site[k]]
    return site
