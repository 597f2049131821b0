"""What a range image says about a place."""

import math
from functools import partial
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import least, most
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula
from soekf_tracker.jit.records import as_objects
from soekf_tracker.sensing.rays import (
    FARTHEST,
    FINE,
    FINE_BITS,
    NO_RAY,
    STEP,
    Rays,
    View,
    bearing_share,
    level,
)

BLIND = 0  # It was hidden or out of view.
SILENT = 1  # Nothing hid it, but no ray came back from there or beyond.
EMPTY = 2  # Rays crossed it.
TAKEN = 3  # A ray ended in it.

TALLEST, OVERHEAD = 6, 3  # rows: the most that a place spans, and those searched above it
HORIZON = 1.5  # rows below its top, from which a nearer return hides a place
THROUGH, BESIDE = 0.02, 0.12  # m above or below a place, at which a ray still crosses or hits it
DEEPEST = 0.15  # m; where poses err, a ray must pass up to this far below a place's top
BREADTH = 0.1  # m to either side that must be free too, besides the error of the poses
MOST_ASIDE = 6  # beams to either side; close by, they are spread out
SIDES = np.array([[sign * k] for k in range(1, MOST_ASIDE + 1) for sign in (-1, 1)], np.int32)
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
    view, (_, rows, beams) = rays.views[slot], rays.images.shape
    numbers = window(standpoint(view), rows, beams, (x, y, low, high), margin, least, most, int)
    return read_window(rays.cells, slot * rows * beams, beams, numbers, broad)


@compiled
def standpoint(view: View) -> tuple[Any, ...]:
    place = view.x, view.y, view.z, view.cos, view.sin, view.slack, view.angle
    reach = view.nearest, view.farthest, view.lowest * FINE, (view.highest + 1) * FINE
    return place, reach, view.first_beam, view.beam_count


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
    aside = whole(least((BREADTH + pose_margin) * nearness * (beams / math.tau) + 1, beams / 8))
    seen = (distance >= nearest) & (beam - start + beams * (beam < start) < count)

    bottom = level(place[2] - z, distance, rows, float) * upright
    top = level(place[3] - z, distance, rows, float) * upright + FINE * (1 - upright)
    seen &= (top >= floor) & (bottom <= sky)
    bottom = most(bottom, 1.0 * floor)
    per_metre = least(nearness, 0.5) * (upright * rows * FINE / 2)
    base, cap = (
        bottom - THROUGH * per_metre,
        top + (THROUGH - least(pose_margin, DEEPEST)) * per_metre,
    )
    top, beside = least(top, bottom + TALLEST * FINE), least(BESIDE * per_metre, 1.0 * FINE)

    steps = least(distance * (1 / STEP), 1.0 * FARTHEST)
    sure, loose = (margin + pose_margin / 2) * (1 / STEP), (margin + pose_margin) * (1 / STEP)
    return (
        (beam + 1) * seen - 1,
        aside,
        whole(most(bottom - beside, 0.0)),
        whole(least(top + beside, rows * FINE - 1.0)),
        whole(base + 1),
        whole(cap),
        whole(top + 1 - HORIZON * FINE),
        whole(least(top / FINE + OVERHEAD, rows - 1.0)),
        whole(most(steps - sure + 1, 0.0)),
        whole(least(steps + sure, 1.0 * FARTHEST)),
        whole(most(steps - loose + 1, 0.0)),
        whole(least(steps + loose, 1.0 * FARTHEST)),
        whole(1.0 * (distance > farthest)),
    )


@formula
def read_window(cells: Array, image: int, beams: int, numbers: Any, broad: bool) -> int:
    """Read the image that starts at this index. Masking an index spares a check for negatives."""
    middle = numbers[MIDDLE]
    if middle < 0:
        return BLIND
    aside, under, over = numbers[ASIDE] * broad, numbers[UNDER], numbers[OVER]
    stride, close = (aside - 1) // MOST_ASIDE + 1 if aside > MOST_ASIDE else 1, aside + 1 >> 1
    first = under >> FINE_BITS
    front, depth = numbers[FRONT] << FINE_BITS, numbers[BACK] + 1 - numbers[FRONT] << FINE_BITS
    offset = 0
    while offset <= close:
        one, other = middle - offset, middle + offset
        one, other = one + beams if one < 0 else one, other if other < beams else other - beams
        for row in range(first, (over >> FINE_BITS) + 1):
            at = image + row * beams
            for cell in (cells[at + one & NO_RAY], cells[at + other & NO_RAY]):
                # One comparison for both ends, since the mask makes a negative number large.
                if (
                    cell - front & NO_RAY < depth
                    and under <= row * FINE + (cell & FINE - 1) <= over
                ):
                    return TAKEN
        offset += stride

    verdict, offset, far = EMPTY, 0, numbers[FAR]
    while abs(offset) <= (aside if verdict == EMPTY else close):
        beam, crossed, hidden = middle + offset, False, numbers[BEYOND] > 0
        at = image + (beam + beams if beam < 0 else beam if beam < beams else beam - beams)
        for row in range(first, numbers[LAST_ROW] + 1):
            cell = cells[at + row * beams & NO_RAY]
            height, steps = row * FINE + (cell & FINE - 1), cell >> FINE_BITS
            if cell == NO_RAY or height < under:
                continue
            if height > over:
                hidden |= steps <= far
                break
            if steps > far:
                crossed |= numbers[BASE] <= height <= numbers[CAP]
            else:  # A barrier hides no more than what is below its top.
                hidden |= steps >= numbers[NEAR] or height >= numbers[HIDING]
        if not crossed:
            if hidden:
                return BLIND
            verdict = SILENT
        offset = -offset if offset < 0 else -offset - stride
    return verdict


def look_many(rays: Rays, slot: int, places: Array, margin: float) -> Array:
    """Return a broad `look` at each place (4, n). NumPy uses it where compiled code looks."""
    stand, image = standpoint(as_objects(np.asarray(rays.views))[slot]), rays.images[slot]
    (rows, beams), whole = image.shape, partial(np.asarray, dtype=np.int32)
    numbers = whole(window(stand, rows, beams, places, margin, np.minimum, np.maximum, whole))
    stride, close = np.maximum(numbers[ASIDE] - 1, 0) // MOST_ASIDE + 1, numbers[ASIDE] + 1 >> 1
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
    for sides in (0 * SIDES[:1], SIDES[:MOST_ASIDE]):  # The middle beam settles most.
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
