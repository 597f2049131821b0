"""The compiled twin of `history.look_back`."""

from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import least, most
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.loops import CHUNK, uint
from soekf_tracker.sensing.frame import APPEARED, MAYBE_APPEARED
from soekf_tracker.sensing.points.columns import APPEARANCE, SETTLED, STOOD
from soekf_tracker.sensing.rays import looking
from soekf_tracker.sensing.rays.image import Rays
from soekf_tracker.sensing.rays.looking import BLIND, EMPTY, SILENT, TAKEN, WINDOW, read_window


def look_back(rays: Rays, slots: Array, rows: Array, margin: float, long_ago: float) -> None:
    count = rows.shape[1]
    found, at = np.empty((len(slots), count), np.uint8), np.empty(count, np.uint32)
    work = np.empty(4 * CHUNK), np.empty(WINDOW * CHUNK, np.int32)
    _look_all(rays, slots, rows, margin, at, work, found)
    appeared, stood, settled = rows[APPEARANCE], rows[STOOD], rows[SETTLED]
    for turn in range(len(slots)):
        age, said = rays.images[rays.order[0]].stamp - rays.images[slots[turn]].stamp, found[turn]
        for n in range(count):
            before, since, empty = appeared[n], stood[n], said[n] == EMPTY
            stood[n] = 0.0 if empty else age if (said[n] == TAKEN) & (before == 0) else since
            appeared[n] = max(before, APPEARED * empty, MAYBE_APPEARED * (said[n] == SILENT))
    for n in range(count):
        settled[n] = stood[n] * (stood[n] > long_ago)


@compiled
def _look_all(
    rays: Rays, slots: Array, rows: Array, margin: float, at: Array, work: Any, found: Array
) -> None:
    """Ask the newest image, the oldest, and then those between, each of the columns still `at`."""
    last, count = len(slots) - 1, len(at)
    for k in range(count):
        at[k] = k
    for turn in range(len(slots)):
        which = 0 if turn == 0 else last if turn == 1 else turn - 1
        said, left = found[which], 0
        for k in range(len(said)):
            said[k] = BLIND
        if count > CHUNK:
            work[1][0] = _fetch(rays, slots[which])  # An unused result would be dropped.
        for start in range(0, count, CHUNK):
            _look_at(rays, slots[which], rows, at[:count][start:][:CHUNK], margin, work, said)
        for k in at[:count]:
            agreed = (turn > 0) & (found[0, k] == found[last, k]) & (found[0, k] != SILENT)
            at[uint(left)] = k
            left += (said[k] != EMPTY) & ~agreed
        count = left


@compiled
def _fetch(rays: Rays, slot: int) -> int:
    """Read through an image, which brings it into the cache much sooner than scattered looks."""
    image, rows, beams, total = rays.images[slot], rays.rows, rays.beams, 0
    at, end = (slot * rows + image.lowest) * beams, (slot * rows + image.highest + 1) * beams
    while at < end:
        total, at = total ^ rays.cells[uint(at)], at + 16  # a line of the cache
    return total


@compiled
def _look_at(
    rays: Rays, slot: int, columns: Array, at: Array, margin: float, work: Any, found: Array
) -> None:
    """Take a broad `look` at some columns. Their windows are found with vector instructions."""
    stand, rows, beams = looking.standpoint(rays.images[slot]), rays.rows, rays.beams
    places, windows = work
    for k in range(len(at)):
        for row in range(4):
            places[uint(row * CHUNK + k)] = columns[row, uint(at[k])]
    for k in range(min(len(at), CHUNK)):
        place = places[k], places[CHUNK + k], places[2 * CHUNK + k], places[3 * CHUNK + k]
        numbers = looking.window(stand, rows, beams, place, margin, least, most, int)
        for row in range(WINDOW):
            windows[uint(row * CHUNK + k)] = numbers[row]
    image = slot * rows * beams
    for k in range(len(at)):
        found[uint(at[k])] = read_window(rays.cells, image, beams, windows[k:][::CHUNK], True)
