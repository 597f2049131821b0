"""Range images of a frame's rays, and what they say about a place.

An image has a row for each band of elevation and a column, here a beam, for each band of bearing.
A cell holds the nearest return's distance in its high bits and its exact elevation in the low ones.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.compiled import compiled, has_kernel
from soekf_tracker.filter.records import record
from soekf_tracker.filter.state import Array

# What the rays say of a place.
BLIND = 0  # It was hidden or out of view.
SILENT = 1  # Nothing hid it, but no ray came back from there or beyond.
EMPTY = 2  # Rays crossed it.
TAKEN = 3  # A ray ended in it.

ROWS = 200  # 0.57 degrees each at the horizon, and coarser towards the poles
FINE_BITS = 12
FINE = 1 << FINE_BITS  # levels of elevation in a row
STEP = 0.005  # m, the unit of distance
NO_RAY = 2**31 - 1
FARTHEST = (NO_RAY >> FINE_BITS) - 1
TALLEST, OVERHEAD = 6, 3  # rows: the most that a place spans, and those searched above it
HORIZON = 1.5  # rows below its top, from which a nearer return hides a place
THROUGH, BESIDE = 0.02, 0.12  # m above or below a place, at which a ray still crosses or hits it
DEEPEST = 0.15  # m; where poses err, a ray must pass up to this far below a place's top
BREADTH = 0.1  # m to either side that must be free too, besides the error of the poses
MOST_ASIDE = 6  # beams to either side; close by, they are spread out


@record
class View:
    """Where one image was taken."""

    stamp: float
    x: float
    y: float
    z: float
    cos: float  # of the image's turn in the fixed frame, which is none until that frame jumps
    sin: float
    nearest: float
    farthest: float
    first_beam: int  # with the count, the field of view
    beam_count: int
    lowest: int  # rows that have returns
    highest: int
    rings: float  # the share of the rows between them that have any
    # How far a place in it may be off, seen from the present frame: a length, and a share of range.
    slack: float
    angle: float


class Rays(NamedTuple):
    """One sensor's recent images. With a single row, the sensor is planar."""

    images: Annotated[Array, 'i4[:, :, ::1]']
    views: Sequence[View]
    order: Annotated[Array, 'i8[::1]']  # the slots in use, from the present frame's backwards


@compiled
def bearing_share(x: Any, y: Any) -> Any:
    """Return the bearing as a share of a turn, from 0.5 to 1.5; smooth, and within 0.3 degrees."""
    tangent = (abs(y) - abs(x)) / (abs(x) + abs(y) + 1e-300)  # of the angle from the diagonal
    to_pole = 0.125 - tangent * (0.125 + 0.0435 * (1 - abs(tangent)))
    return 1.000137 + (1 - 2 * (y < 0)) * (0.25 - (1 - 2 * (x < 0)) * to_pole)


@compiled
def level(z: Any, distance: Any, rows: int) -> Any:
    """Return the elevation in fine levels from the nadir, before rounding."""
    return (z / (distance + abs(z) + 1e-300) + 1) * ((rows * FINE - 1) / 2)


@has_kernel
def cast(points: Array, image: Array) -> tuple[Array, Array]:
    """Draw points (3, n) into the image. Return each one's cell, and its value there."""
    (rows, beams), (x, y, z) = image.shape, points
    distance = np.sqrt(x * x + y * y)
    levels = level(z, distance, rows).astype(np.int32)
    beam = (bearing_share(x, y) * beams).astype(np.int32)
    cells = (levels >> FINE_BITS) * beams + np.where(beam < beams, beam, beam - beams)
    steps = np.minimum(distance * (1 / STEP), FARTHEST).astype(np.int32)
    values = np.where(steps > 0, steps << FINE_BITS | levels & FINE - 1, NO_RAY)
    image.fill(NO_RAY)
    np.minimum.at(image.reshape(-1), cells, values)
    return cells, values


@compiled
def look(
    rays: Rays, slot: int, x: float, y: float, low: float, high: float, margin: float, broad: bool
) -> int:
    """Say what an image shows of the upright stretch from `low` to `high` at (x, y).

    A ray has crossed it if it went on for `margin` and the image's doubt, and has ended in it if it
    did so within `margin` and half that doubt. A `broad` look takes in the beams on either side as
    well, since a thin thing may lie between two.
    """
    view, rows, beams = rays.views[slot], rays.images.shape[1], rays.images.shape[2]
    dx, dy = x - view.x, y - view.y
    distance = max(norm(dx, dy), STEP)
    share = bearing_share(view.cos * dx + view.sin * dy, view.cos * dy - view.sin * dx)
    middle, doubt = int(share * beams), view.slack + view.angle * distance
    if distance < view.nearest or within_turn(middle - view.first_beam, beams) >= view.beam_count:
        return BLIND
    bottom, top, per_metre = 0.0, float(FINE), 0.0
    if rows > 1:
        bottom, per_metre = level(low - view.z, distance, rows), rows * FINE / 2 / max(distance, 2)
        top = level(high - view.z, distance, rows)
        if top < view.lowest * FINE or bottom > (view.highest + 1) * FINE:
            return BLIND
        bottom = max(bottom, float(view.lowest * FINE))
    base, cap = bottom - THROUGH * per_metre, top + (THROUGH - min(doubt, DEEPEST)) * per_metre
    top, beside = min(top, bottom + TALLEST * FINE), min(BESIDE * per_metre, FINE)
    under, over, far = (
        int(bottom - beside),
        int(top + beside),
        int((distance + margin + doubt) / STEP),
    )
    first, last, reach = max(under, 0) >> FINE_BITS, int(top) >> FINE_BITS, margin + doubt / 2
    aside = min(int((BREADTH + doubt) * beams / (2 * math.pi) / distance) + 1, beams >> 3)
    stride = int((aside - 0.5) / MOST_ASIDE) + 1
    verdict, close, offset = EMPTY, (aside + 1) >> 1, 0
    while abs(offset) <= (aside if verdict == EMPTY else close):
        beam = within_turn(middle + offset, beams)
        crossed = blocked = overhead = False
        for row in range(first, min(last + OVERHEAD + 1, rows)):
            cell = int(rays.images[slot, row, beam])
            height, steps = row * FINE + (cell & FINE - 1), cell >> FINE_BITS
            if cell == NO_RAY or height < under:
                continue
            if height > over:
                overhead |= steps <= far
                break
            if steps > far:
                crossed |= base <= height <= cap
            elif abs(steps * STEP - distance) <= reach and abs(offset) <= close:
                return TAKEN
            else:  # A barrier hides no more than what is below its top.
                blocked |= (
                    steps * STEP >= distance - margin - doubt or height >= top - HORIZON * FINE
                )
        if not crossed:
            hidden = blocked or overhead or distance > view.farthest
            verdict = min(verdict, BLIND if hidden else SILENT)
        if not broad:
            break
        offset = -offset if offset < 0 else -offset - stride
    return verdict


def look_many(
    rays: Rays, slot: int, x: Array, y: Array, low: Array, high: Array, margin: float
) -> Array:
    """Return a broad `look` at each place. NumPy uses it where compiled code calls `look`."""
    view, image = np.asarray(rays.views)[slot], rays.images[slot]
    rows, beams = image.shape
    dx, dy = x - view['x'], y - view['y']
    distance = np.maximum(np.sqrt(dx * dx + dy * dy), STEP)
    turned = view['cos'] * dx + view['sin'] * dy, view['cos'] * dy - view['sin'] * dx
    middle, doubt = (
        (bearing_share(*turned) * beams).astype(int),
        view['slack'] + view['angle'] * distance,
    )
    seen = (distance >= view['nearest']) & (
        (middle - view['first_beam']) % beams < view['beam_count']
    )
    bottom, top, per_metre = 0 * x, FINE + 0 * x, 0 * x
    if rows > 1:
        bottom, top = (level(z - view['z'], distance, rows) for z in (low, high))
        seen &= (top >= view['lowest'] * FINE) & (bottom <= (view['highest'] + 1) * FINE)
        bottom = np.maximum(bottom, view['lowest'] * FINE)
        per_metre = rows * FINE / 2 / np.maximum(distance, 2)
    base, cap = (
        bottom - THROUGH * per_metre,
        top + (THROUGH - np.minimum(doubt, DEEPEST)) * per_metre,
    )
    top, beside = np.minimum(top, bottom + TALLEST * FINE), np.minimum(BESIDE * per_metre, FINE)
    lower = np.ceil([base, top - HORIZON * FINE, (distance - margin - doubt) / STEP])
    upper = [bottom - beside, top + beside, np.floor(cap), (distance + margin + doubt) / STEP, top]
    limits = np.clip([*lower, *upper], -1, NO_RAY).astype(np.int32)
    aside = ((BREADTH + doubt) * beams / (2 * math.pi) / distance).astype(int) + 1
    aside = np.minimum(aside, beams >> 3)
    stride, close = (aside - 1) // MOST_ASIDE + 1, (aside + 1) >> 1
    window = np.arange(min(TALLEST + OVERHEAD + 2, rows), dtype=np.int32)[:, None]

    def along(at: Array, side: Array | int) -> Array:
        """Return what one beam says of each of these places."""
        base, horizon, near, under, over, cap, far, last = limits.take(at, axis=1)
        row, offset = (np.maximum(under, 0) >> FINE_BITS) + window, side * stride[at]
        cell = image.take(
            row * beams + ((middle[at] + offset) % beams).astype(np.int32), mode='clip'
        )
        height, steps = row << FINE_BITS | cell & FINE - 1, cell >> FINE_BITS
        real = (cell != NO_RAY) & (row <= np.minimum((last >> FINE_BITS) + OVERHEAD, rows - 1))
        inside, above = real & (under <= height) & (height <= over), real & (height > over)
        short = steps <= far
        crossed = (inside & ~short & (base <= height) & (height <= cap)).any(axis=0)
        hidden = (inside & short & ((height >= horizon) | (steps >= near))).any(axis=0)
        hidden |= (above & short)[above.argmax(axis=0), np.arange(len(at))]
        hidden |= distance[at] > view['farthest']
        ended = inside & (np.abs(steps * STEP - distance[at]) <= margin + doubt[at] / 2)
        found = np.where(crossed, EMPTY, np.where(hidden, BLIND, SILENT))
        return np.where(ended.any(axis=0) & (np.abs(offset) <= close[at]), TAKEN, found)

    # Most places are taken, and for most of those one row of the middle beam shows it.
    verdict, (under, over) = np.where(seen, EMPTY, BLIND), limits[3:5]
    for extra in range(min(2, rows)):
        row = np.minimum((bottom.astype(np.int32) >> FINE_BITS) + extra, rows - 1)
        cell = image[row, middle % beams]
        height = row << FINE_BITS | cell & FINE - 1
        ended = np.abs((cell >> FINE_BITS) * STEP - distance) <= margin + doubt / 2
        verdict[seen & ended & (under <= height) & (height <= over) & (cell != NO_RAY)] = TAKEN
    at = np.flatnonzero(seen)
    for ring in range(MOST_ASIDE + 1):
        limit = np.where(verdict[at] == EMPTY, aside[at], close[at])
        at = at[(verdict[at] != TAKEN) & (ring * stride[at] <= limit)]
        if len(at) == 0:
            break
        sides = np.array([-ring, ring] if ring else [0])
        found = along(np.tile(at, len(sides)), sides.repeat(len(at))).reshape(len(sides), -1)
        least = found.min(axis=0)
        if ring:  # Past the close beams, the first that is not crossed ends the look.
            least = np.where((ring * stride[at] > close[at]) & (found[0] != EMPTY), found[0], least)
        verdict[at] = np.where((found == TAKEN).any(axis=0), TAKEN, np.minimum(verdict[at], least))
    return verdict


@compiled
def within_turn(beam: int, beams: int) -> int:
    """Return beam % beams, for one that is less than a turn outside, without the division."""
    return beam + beams if beam < 0 else beam - beams if beam >= beams else beam
