"""The twins that draw into range images, and read them."""

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import least, most
from soekf_tracker.filter.compiled import compiled, kernel, numba_type
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing import thinning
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
def cast(points: Array, image: Array) -> tuple[Array, Array, int, int]:
    (rows, beams), x, y, z = image.shape, points[0], points[1], points[2]
    cells, values, i4 = np.empty(len(x), np.int32), np.empty(len(x), np.int32), np.int32
    first, last = i4(image.size - 1), i4(0)
    for k in range(len(x)):
        height, bearing, distance = projected(x[k], y[k], z[k], rows, beams)
        level, beam, steps = i4(height), i4(bearing), i4(min(distance, np.float32(FARTHEST)))
        cells[k] = (level >> FINE_BITS) * beams + (beam if beam < i4(beams) else i4(beam - beams))
        values[k] = i4(steps << FINE_BITS | level & FINE - 1) if steps > i4(0) else i4(NO_RAY)
        first, last = min(first, cells[k]), max(last, cells[k])
    flat = image.reshape(-1)
    for k in range(len(x)):
        flat[np.uint32(cells[k])] = min(flat[np.uint32(cells[k])], values[k])
    return cells, values, first, last


@kernel((INTS, CELLS, CELLS, IMAGE))
def without_rain(chosen: Array, cells: Array, values: Array, image: Array) -> Array:
    beams, flat, lone, count = image.shape[1], image.reshape(-1), np.empty_like(chosen), u8(0)
    reach, apart = thinning.rain_reach(beams), int(thinning.SOLID / STEP)
    for k in chosen:
        lone[count], value = k, values[u8(k)]
        count += u8((value >> FINE_BITS < reach) & (flat[np.uint32(cells[u8(k)])] == value))
    for row, beam in NEIGHBOURS:
        suspects, count = lone[:count], u8(0)
        for k in suspects:
            other = flat[u8(min(max(cells[u8(k)] + row * beams + beam, 0), len(flat) - 1))]
            lone[count] = k
            count += u8(abs((other >> FINE_BITS) - (values[u8(k)] >> FINE_BITS)) > apart)
    solid, kept, dropped = np.empty_like(chosen), u8(0), u8(0)
    for k in chosen:
        if dropped < count and lone[dropped] == k:
            dropped += u8(1)
        else:
            solid[kept], kept = k, kept + u8(1)
    return solid[:kept]


@kernel((numba_type(Rays), INTS, TABLE, types.f8))
def look_back(rays: Rays, slots: Array, columns: Array, margin: float) -> tuple[Array, Array]:
    count, last = columns.shape[1], len(slots) - 1
    found, at = np.full((len(slots), count), TAKEN, np.int8), np.arange(count)
    work = np.empty(4 * CHUNK), np.empty(WINDOW * CHUNK, np.int32)
    for turn in range(len(slots)):  # the newest, the oldest, then those in between
        which = 0 if turn == 0 else last if turn == 1 else turn - 1
        if len(at) > CHUNK:
            work[1][0] = _fetch(rays, slots[which])
        for start in range(0, len(at), CHUNK):
            _look_at(rays, slots[which], columns, at[start:][:CHUNK], margin, work, found[which])
        left = u8(0)
        for k in at:
            at[left], settled = k, (turn > 0) & (found[0, k] == TAKEN) & (found[last, k] == TAKEN)
            left += u8((found[which, k] != EMPTY) & ~settled)
        at = at[:left]
    appeared, stood = np.zeros(count), np.zeros(count)
    for turn, slot in enumerate(slots):
        age, said = rays.views[rays.order[0]].stamp - rays.views[slot].stamp, found[turn]
        for k in range(count):
            before, since, empty = appeared[k], stood[k], said[k] == EMPTY
            stood[k] = 0.0 if empty else age if (said[k] == TAKEN) & (before == 0) else since
            appeared[k] = max(before, APPEARED * empty, MAYBE_APPEARED * (said[k] == SILENT))
    return appeared, stood


@compiled
def _fetch(rays: Rays, slot: int) -> int:
    """Read through an image, which brings it into the cache much sooner than scattered looks."""
    view, (_, rows, beams), total = rays.views[slot], rays.images.shape, 0
    for at in range(
        (slot * rows + view.lowest) * beams, (slot * rows + view.highest + 1) * beams, 16
    ):
        total ^= rays.cells[u8(at)]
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
    stand, (_, rows, beams), (places, windows) = (
        standpoint(rays.views[slot]),
        rays.images.shape,
        work,
    )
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
