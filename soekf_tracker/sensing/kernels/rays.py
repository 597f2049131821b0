"""The twins that draw into range images, and read them."""

from typing import Any

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import least, most
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, kernel, numba_type
from soekf_tracker.sensing import thinning
from soekf_tracker.sensing.edges import ALIKE, APART, continues, lies_between
from soekf_tracker.sensing.history import APPEARED, MAYBE_APPEARED
from soekf_tracker.sensing.kernels.common import CHUNK, INTS, POINTS, TABLE, u8
from soekf_tracker.sensing.looking import (
    EMPTY,
    SILENT,
    TAKEN,
    WINDOW,
    read_window,
    standpoint,
    window,
)
from soekf_tracker.sensing.rays import FARTHEST, FINE, FINE_BITS, NO_RAY, STEP, Rays, projected

CELLS, IMAGE = types.i4[::1], types.i4[:, ::1]
NEIGHBOURS = np.array(thinning.NEIGHBOURS)


@kernel((POINTS, IMAGE))
def cast(points: Array, image: Array) -> tuple[Array, int, int]:
    cells = np.empty(points.shape[1], np.int32)
    first, last = _draw(points, image.reshape(-1), image.shape, cells, np.empty(CHUNK, np.int32))
    return cells, first, last


@compiled
def _draw(
    points: Array, flat: Array, shape: Any, all_cells: Array, values: Array
) -> tuple[Any, Any]:
    (rows, beams), i4 = shape, np.int32
    first, last = i4(len(flat) - 1), i4(0)
    for start in range(0, len(all_cells), CHUNK):
        part = slice(start, start + CHUNK)
        x, y, z, cells = points[0, part], points[1, part], points[2, part], all_cells[part]
        for k in range(len(x)):
            height, bearing, distance = projected(x[k], y[k], z[k], rows, beams)
            level, beam, steps = i4(height), i4(bearing), i4(min(distance, np.float32(FARTHEST)))
            cell = i4(i4(level >> FINE_BITS) * beams + (beam if beam < i4(beams) else beam - beams))
            cells[k], first, last = cell, min(first, cell), max(last, cell)
            values[k] = i4(steps << FINE_BITS | level & FINE - 1) if steps > i4(0) else i4(NO_RAY)
        for k in range(len(x)):
            flat[np.uint32(cells[k])] = min(flat[np.uint32(cells[k])], values[k])
    return first, last


@kernel((POINTS, INTS, CELLS, IMAGE, types.i8, types.i8))
def without_rain(
    points: Array, chosen: Array, cells: Array, image: Array, lowest: int, highest: int
) -> Array:
    (start, end, reach), beams = thinning.rain_limits(image.shape, lowest, highest), image.shape[1]
    flat, lone, i4 = image.reshape(-1), np.zeros(image.size, np.bool_), np.int32
    apart = i4(thinning.SOLID / STEP)
    for at in range(start, end):
        nearest = i4(flat[u8(at)] >> FINE_BITS)
        alone = nearest < i4(reach)
        for n in range(len(NEIGHBOURS)):
            other = i4(flat[u8(at + NEIGHBOURS[n, 0] * beams + NEIGHBOURS[n, 1])] >> FINE_BITS)
            alone &= np.uint32(other - nearest + apart) > np.uint32(2 * apart)
        lone[u8(at)] = alone
    solid, count = np.empty_like(chosen), u8(0)
    for n in range(len(chosen)):
        k = u8(chosen[n])
        if lone[np.uint32(cells[k])]:
            steps = projected(points[0, k], points[1, k], points[2, k], 1, 1)[2]
            if steps < (flat[cells[k]] >> FINE_BITS) + 1:
                continue
        solid[count], count = k, count + u8(1)
    return solid[:count]


@kernel((POINTS, INTS, CELLS, IMAGE, types.i8, types.i8))
def without_edges(
    points: Array, chosen: Array, cells: Array, image: Array, lowest: int, highest: int
) -> Array:
    flat, beams, i4 = image.reshape(-1), image.shape[1], np.int32
    has_room = np.ones(image.size, np.bool_)  # for such a return, between the cell's neighbours
    for at in range(max(lowest * beams, 1), min((highest + 1) * beams, image.size - 1)):
        left, right = flat[u8(at - 1)], flat[u8(at + 1)]
        near, far = (
            i4(min(left, right, flat[u8(at)]) >> FINE_BITS),
            i4(max(left, right) >> FINE_BITS),
        )
        has_room[u8(at)] = lies_between(near, i4(near + APART + 1), far)
    solid, count = np.empty_like(chosen), u8(0)
    for n in range(len(chosen)):
        k = u8(chosen[n])
        if has_room[np.uint32(cells[k])]:
            own = i4(projected(points[0, k], points[1, k], np.float32(0), 1, 1)[2])
            if _is_edge(flat, beams, cells[k], own):
                continue
        solid[count], count = k, count + u8(1)
    return solid[:count]


@compiled
def _is_edge(flat: Array, beams: int, at: int, own: Any) -> bool:
    left, right = _steps(flat, at - 1), _steps(flat, at + 1)
    if not lies_between(min(left, right, _steps(flat, at)), own, max(left, right)):
        return False
    for side in (-1, 1):
        if continues(own, _steps(flat, at + side), _steps(flat, at + 2 * side)):
            return False
        for row in range(1, thinning.ROWS_APART + 1):
            if abs(_steps(flat, at + side * row * beams) - own) <= ALIKE:
                return False
    return True


@compiled
def _steps(flat: Array, at: int) -> int:
    return int(flat[u8(min(max(at, 0), len(flat) - 1))] >> FINE_BITS)


@kernel((numba_type(Rays), INTS, TABLE, types.f8))
def look_back(rays: Rays, slots: Array, columns: Array, margin: float) -> tuple[Array, Array]:
    count, last = columns.shape[1], len(slots) - 1
    found, at = np.full((len(slots), count), TAKEN, np.int8), np.arange(count)
    work = np.empty(4 * CHUNK), np.empty(WINDOW * CHUNK, np.int32)
    for turn in range(len(slots)):  # the newest, the oldest, then those in between
        which = 0 if turn == 0 else last if turn == 1 else turn - 1
        if len(at) > CHUNK:
            work[1][0] = _fetch(rays, slots[which])  # An unused result would be dropped.
        for start in range(0, len(at), CHUNK):
            _look_at(rays, slots[which], columns, at[start:][:CHUNK], margin, work, found[which])
        left = u8(0)
        for k in at:
            at[left], newest, oldest = k, found[0, u8(k)], found[last, u8(k)]
            stands = (turn > 0) & (newest == TAKEN) & (oldest == TAKEN)
            left += u8((found[which, u8(k)] != EMPTY) & ~stands)
        at = at[:left]
    appeared, stood = np.zeros(count), np.zeros(count)
    for turn, slot in enumerate(slots):
        age, said = rays.views[rays.order[0]].stamp - rays.views[slot].stamp, found[turn]
        for n in range(count):
            before, since, empty = appeared[n], stood[n], said[n] == EMPTY
            stood[n] = 0.0 if empty else age if (said[n] == TAKEN) & (before == 0) else since
            appeared[n] = max(before, APPEARED * empty, MAYBE_APPEARED * (said[n] == SILENT))
    return appeared, stood


@compiled
def _fetch(rays: Rays, slot: int) -> int:
    """Read through an image, which brings it into the cache much sooner than scattered looks."""
    view, (_, rows, beams), total = rays.views[slot], rays.images.shape, 0
    at, end = (slot * rows + view.lowest) * beams, (slot * rows + view.highest + 1) * beams
    while at < end:
        total, at = total ^ rays.cells[u8(at)], at + 16  # a line of the cache
    return total


@compiled
def _look_at(
    rays: Rays,
    slot: int,
    columns: Array,
    at: Array,
    margin: float,
    work: tuple[Array, Array],
    found: Array,
) -> None:
    """Take a broad `look` at some columns. Their windows are found with vector instructions."""
    stand, (_, rows, beams) = standpoint(rays.views[slot]), rays.images.shape
    places, windows = work
    for k in range(len(at)):
        for row in range(4):
            places[u8(row * CHUNK + k)] = columns[row, u8(at[k])]
    for k in range(min(len(at), CHUNK)):
        place = places[k], places[CHUNK + k], places[2 * CHUNK + k], places[3 * CHUNK + k]
        numbers = window(stand, rows, beams, place, margin, least, most, int)
        for row in range(WINDOW):
            windows[u8(row * CHUNK + k)] = numbers[row]
    image = slot * rows * beams
    for k in range(len(at)):
        found[u8(at[k])] = read_window(rays.cells, image, beams, windows[k:][::CHUNK], True)
