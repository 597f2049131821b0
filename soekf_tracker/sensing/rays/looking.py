"""What a range image says about a place."""

import math
from functools import partial
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import least, most
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula
from soekf_tracker.jit.lanes import LANES, within
from soekf_tracker.jit.records import as_objects
from soekf_tracker.sensing.rays.image import MAX_STEPS, NO_RAY, Image, Rays
from soekf_tracker.sensing.rays.projection import FINE, FINE_BITS, STEP, bearing_share, level

BLIND = 0  # It was hidden or out of view.
SILENT = 1  # Nothing hid it, but no ray came back from there or beyond.
EMPTY = 2  # Rays crossed it.
TAKEN = 3  # A ray ended in it.

MAX_PLACE_ROWS = 6  # that a place spans
OVERHEAD_ROWS = 3  # that are searched above it
HIDING_ROWS = 1.5  # below its top, from which a nearer return hides a place
CROSSING_MARGIN = 0.02  # m above or below a place, at which a ray still crosses it
HITTING_MARGIN = 0.12  # m; the same for a ray that ends in it
MAX_TOP_MARGIN = 0.15  # m; where poses err, a ray must pass up to this far below a place's top
SIDE_MARGIN = 0.1  # m to either side that must be free too, besides the error of the poses
MAX_SIDE_BEAMS = 6  # beams to either side; close by, they are spread out
SIDES = np.array([[sign * k] for k in range(1, MAX_SIDE_BEAMS + 1) for sign in (-1, 1)], np.int32)
# The numbers of a window, which says where a place lies in an image.
MIDDLE, ASIDE = 0, 1  # its beam, or -1 if it is out of view; and the beams to either side
UNDER, OVER = 2, 3  # levels, between which a ray hits it
BASE, CAP = 4, 5  # and between which one crosses it
HIDING, LAST_ROW = 6, 7  # the level from which a nearer return hides it; where the search ends
FRONT, BACK = 8, 9  # steps of distance, between which a ray ends in it
NEAR, FAR = 10, 11  # and between which one ends about it
BEYOND, WINDOW = 12, 13  # whether it is out of range; and how many numbers there are


@compiled
def look(
    rays: Rays, slot: int, x: float, y: float, low: float, high: float, margin: float, broad: bool
) -> int:
    """Say what an image shows of the upright stretch from `low` to `high` at (x, y).

    A ray has crossed it if it went on for `margin` and the error of the poses, and has ended in it
    if it did so within `margin` and half that error. A `broad` look takes in the beams on either
    side as well, since a thin thing may lie between two.
    """
    stand, rows, beams = standpoint(rays.images[slot]), rays.rows, rays.beams
    numbers = window(stand, rows, beams, (x, y, low, high), margin, least, most, int)
    return read_window(rays.cells, slot * rows * beams, beams, numbers, broad)


@compiled
def is_in_view(rays: Rays, x: float, y: float, low: float, high: float) -> bool:
    """Tell whether an upright stretch is within the present image and its range, hidden or not."""
    stand = standpoint(rays.images[rays.order[0]])
    numbers = window(stand, rays.rows, rays.beams, (x, y, low, high), 0.0, least, most, int)
    return bool(numbers[MIDDLE] >= 0 and not numbers[BEYOND])


@compiled
def standpoint(image: Image) -> tuple[Any, ...]:
    place = image.x, image.y, image.z, image.cos, image.sin, image.slack, image.angle
    reach = image.nearest, image.farthest, image.lowest * FINE, (image.highest + 1) * FINE
    return place, reach, image.first_beam, image.beam_count


@formula
def window(
    stand: Any, rows: int, beams: int, place: Any, margin: float, least: Any, most: Any, whole: Any
) -> tuple[Any, ...]:
    """Return the window of a place (x, y, low, high), or those of many.

    The last three arguments are min, max and int, for numbers or for arrays.
    """
    (x, y, z, cos, sin, slack, angle), (nearest, farthest, floor, sky), start, count = stand
    dx, dy, upright = place[0] - x, place[1] - y, 1.0 * (rows > 1)
    distance = most((dx * dx + dy * dy) ** 0.5, STEP)
    pose_margin, nearness = slack + angle * distance, 1 / distance

    beam = whole(bearing_share(cos * dx + sin * dy, cos * dy - sin * dx, float) * beams)
    beam -= beams * (beam >= beams)
    aside = whole(least((SIDE_MARGIN + pose_margin) * nearness * (beams / math.tau) + 1, beams / 8))
    seen = (distance >= nearest) & (beam - start + beams * (beam < start) < count)

    bottom = level(place[2] - z, distance, rows, float) * upright
    top = level(place[3] - z, distance, rows, float) * upright + FINE * (1 - upright)
    seen &= (top >= floor) & (bottom <= sky)
    bottom = most(bottom, 1.0 * floor)
    per_metre = least(nearness, 0.5) * (upright * rows * FINE / 2)
    base = bottom - CROSSING_MARGIN * per_metre
    cap = top + (CROSSING_MARGIN - least(pose_margin, MAX_TOP_MARGIN)) * per_metre
    top = least(top, bottom + MAX_PLACE_ROWS * FINE)
    beside = least(HITTING_MARGIN * per_metre, 1.0 * FINE)

    steps = least(distance * (1 / STEP), 1.0 * MAX_STEPS)
    sure, loose = (margin + pose_margin / 2) * (1 / STEP), (margin + pose_margin) * (1 / STEP)
    return (
        (beam + 1) * seen - 1,
        aside,
        whole(most(bottom - beside, 0.0)),
        whole(least(top + beside, rows * FINE - 1.0)),
        whole(base + 1),
        whole(cap),
        whole(top + 1 - HIDING_ROWS * FINE),
        whole(least(top / FINE + OVERHEAD_ROWS, rows - 1.0)),
        whole(most(steps - sure + 1, 0.0)),
        whole(least(steps + sure, 1.0 * MAX_STEPS)),
        whole(most(steps - loose + 1, 0.0)),
        whole(least(steps + loose, 1.0 * MAX_STEPS)),
        whole(1.0 * (distance > farthest)),
    )


@formula
def read_window(cells: Array, image: int, beams: int, numbers: Any, broad: bool) -> int:
    """Read the image that starts at this index."""
    middle = numbers[MIDDLE]
    if middle < 0:
        return BLIND
    aside, under, over = numbers[ASIDE] * broad, numbers[UNDER], numbers[OVER]
    stride = (aside - 1) // MAX_SIDE_BEAMS + 1 if aside > MAX_SIDE_BEAMS else 1
    close, first = aside + 1 >> 1, under >> FINE_BITS
    start = image + first * beams
    if _ends_in(cells, start, beams, numbers, close, stride):
        return TAKEN

    verdict, offset, last = EMPTY, 0, numbers[LAST_ROW]
    near, far = numbers[NEAR] << FINE_BITS, numbers[FAR] + 1 << FINE_BITS
    while abs(offset) <= (aside if verdict == EMPTY else close):
        at, row = start + _wrapped(middle + offset, beams), first
        crossed, hidden = False, numbers[BEYOND] > 0
        while row <= last and not crossed:
            cell = cells[at & NO_RAY]
            height, at, row = row * FINE + (cell & FINE - 1), at + beams, row + 1
            if cell == NO_RAY or height < under:
                continue
            if height > over:
                hidden |= cell < far
                break
            if cell >= far:
                crossed = numbers[BASE] <= height <= numbers[CAP]
            else:  # A barrier hides no more than what is below its top.
                hidden |= (cell >= near) | (height >= numbers[HIDING])
        if not crossed:
            if hidden:
                return BLIND
            verdict = SILENT
        offset = -offset if offset < 0 else -offset - stride
    return verdict


@formula
def _ends_in(cells: Array, start: int, beams: int, numbers: Any, close: int, stride: int) -> bool:
    """Tell whether a ray ended in a window, `close` to its middle. Its first row is at `start`."""
    middle, under, over = numbers[MIDDLE], numbers[UNDER], numbers[OVER]
    front, back = numbers[FRONT] << FINE_BITS, numbers[BACK] + 1 << FINE_BITS
    floors = range(under >> FINE_BITS << FINE_BITS, over + 1, FINE)  # the rows' lowest levels
    if 2 * close < LANES and 0 <= middle - close <= beams - LANES:  # The beams lie side by side.
        at, found = start + middle - close, 0
        for floor in floors:
            at_range = within(cells, at, -1, front, back)
            found |= at_range & within(cells, at, FINE - 1, under - floor, over + 1 - floor)
            at += beams
        return bool(found & (2 << 2 * close) - 1)
    for offset in range(-(close // stride) * stride, close + 1, stride):
        at = start + _wrapped(middle + offset, beams)
        for floor in floors:
            cell = cells[at & NO_RAY]  # The mask spares Numba's check for a negative index.
            if front <= cell < back and under <= floor + (cell & FINE - 1) <= over:
                return True
            at += beams
    return False


@formula
def _wrapped(beam: int, beams: int) -> int:
    return beam + beams if beam < 0 else beam if beam < beams else beam - beams


def look_many(rays: Rays, slot: int, places: Array, margin: float) -> Array:
    """Return a broad `look` at each place (4, n). NumPy uses it where compiled code looks."""
    rows, beams = rays.rows, rays.beams
    stand = standpoint(as_objects(np.asarray(rays.images))[slot])
    image, whole = rays.cells.reshape(-1, rows * beams)[slot], partial(np.asarray, dtype=np.int32)
    numbers = whole(window(stand, rows, beams, places, margin, np.minimum, np.maximum, whole))
    stride, close = np.maximum(numbers[ASIDE] - 1, 0) // MAX_SIDE_BEAMS + 1, numbers[ASIDE] + 1 >> 1
    first = numbers[UNDER] >> FINE_BITS
    spans = np.maximum((numbers[OVER] >> FINE_BITS) + 1 - first, 0)

    def beams_at(at: Array, offsets: Array) -> Array:
        beam = numbers[MIDDLE].take(at) + offsets
        return beam + whole(beams) * ((beam < 0).astype(np.int32) - (beam >= beams))

    def ended(at: Array, sides: Array) -> Array:
        """Return those of the places in which a ray ended, on these sides."""
        offsets = sides * stride[at]
        beam, counts = beams_at(at, offsets * (np.abs(offsets) <= close[at])), spans[at]
        place = at.repeat(counts)
        row = np.arange(len(place)) - (counts.cumsum() - counts - first[at]).repeat(counts)
        cell = image.take(beam.repeat(counts, axis=1) + row * beams)
        steps, (front, back) = cell >> FINE_BITS, numbers[FRONT : BACK + 1].take(place, axis=1)
        near = np.flatnonzero((front <= steps) & (steps <= back))
        pair = near % max(len(place), 1)
        place, height = place[pair], row[pair] << FINE_BITS | cell.take(near) & FINE - 1
        under, over = numbers[UNDER : OVER + 1].take(place, axis=1)
        return np.asarray(place[(under <= height) & (height <= over)])

    def passed(at: Array, offsets: Array) -> Array:
        """Return what the beams at these offsets (sides, n) say of places that no ray ended in."""
        _, _, under, over, base, cap, hiding, last, _, _, near, far, beyond = numbers.take(at, 1)
        searched = np.arange((last - first[at]).max(initial=0) + 1, dtype=np.int32)
        row = first[at] + searched[:, None, None]
        cell = image.take(row * beams + beams_at(at, offsets), mode='clip')
        height, steps = row << FINE_BITS | cell & FINE - 1, cell >> FINE_BITS
        real, short = (cell != NO_RAY) & (row <= last) & (under <= height), steps <= far
        inside = real & (height <= over)
        crossed = (inside & ~short & (base <= height) & (height <= cap)).any(axis=0)
        hidden = (inside & short & ((height >= hiding) | (steps >= near))).any(axis=0)
        overhead = np.where(real & ~inside, row << 1 | short, NO_RAY - 1).min(axis=0) & 1
        return np.where(crossed, EMPTY, np.where(hidden | overhead | beyond, BLIND, SILENT))

    verdict = np.where(numbers[MIDDLE] < 0, BLIND, EMPTY)
    for sides in (0 * SIDES[:1], SIDES[:MAX_SIDE_BEAMS]):  # The middle beam settles most.
        verdict[ended(np.flatnonzero(verdict == EMPTY), sides)] = TAKEN
    at = np.flatnonzero(verdict == EMPTY)
    verdict[at] = passed(at, 0 * SIDES[:1])[0]
    at = at[verdict[at] != BLIND]
    said, offsets, aside, close = verdict[at], SIDES * stride[at], numbers[ASIDE, at], close[at]
    for offset, found in zip(np.abs(offsets), passed(at, offsets), strict=True):
        asked = offset <= np.where(said == EMPTY, aside, close)
        said = np.where(asked, np.minimum(said, found), said)
    verdict[at] = said
    return verdict
