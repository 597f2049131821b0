"""The compiled twin of `edges.without_strays`."""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.loops import uint
from soekf_tracker.sensing.points import edges
from soekf_tracker.sensing.points.edges import ALIKE_STEPS, APART_STEPS, ROWS_APART, Rows
from soekf_tracker.sensing.rays.projection import FINE_BITS, STEP, projected

NEIGHBOURS = np.array(edges.NEIGHBOURS)
MAY_HAVE_EDGE, IS_LONE = 1, 2  # the bits of a cell's mark


def without_strays(
    points: Array, chosen: Array, cells: Array, image: Array, rows: Rows, rain: bool
) -> Array:
    flat, marks = image.reshape(-1), np.empty(image.size, np.uint8)
    _mark_cells(flat, image.shape, rows, rain, marks)
    solid, count = np.empty(len(chosen), np.int64), uint(0)
    for n in range(len(chosen)):  # At first it lists the suspects.
        solid[count] = n
        count += uint(marks[np.uint32(cells[uint(chosen[n])])] > 0)
    strays, marked = np.empty(count + uint(1), np.int64), (cells, flat, image.shape[1], marks)
    found = _find_strays(points, chosen, marked, solid[:count], strays)
    strays[found], start = len(chosen), 0
    for gaps in range(found + 1):
        for n in range(start, strays[gaps]):
            solid[uint(n - gaps)] = chosen[uint(n)]
        start = strays[gaps] + 1
    return solid[: len(chosen) - found]


@compiled
def _mark_cells(flat: Array, shape: Any, rows: Rows, rain: bool, marks: Array) -> None:
    """Mark the cells that have room for an edge return between their neighbours, or are lone."""
    beams, i4 = shape[1], np.int32
    marks[0] = marks[-1] = MAY_HAVE_EDGE
    for at in range(max(rows[0] * beams, 1), min((rows[1] + 1) * beams, len(flat) - 1)):
        left, right = flat[uint(at - 1)], flat[uint(at + 1)]
        near = i4(min(left, right, flat[uint(at)]) >> FINE_BITS)
        far = i4(max(left, right) >> FINE_BITS)
        marks[uint(at)] = MAY_HAVE_EDGE * edges.lies_between(near, i4(near + APART_STEPS + 1), far)
    start, end, reach = edges.rain_limits(shape, rows[0], rows[1])
    apart = i4(edges.SOLID_DEPTH / STEP)
    for at in range(start, end if rain else start):
        nearest = i4(flat[uint(at)] >> FINE_BITS)
        alone = nearest < i4(reach)
        for n in range(len(NEIGHBOURS)):
            other = i4(flat[uint(at + NEIGHBOURS[n, 0] * beams + NEIGHBOURS[n, 1])] >> FINE_BITS)
            alone &= np.uint32(other - nearest + apart) > np.uint32(2 * apart)
        marks[uint(at)] |= IS_LONE * alone


@compiled
def _find_strays(points: Array, chosen: Array, image: Any, suspects: Array, strays: Array) -> int:
    (cells, flat, beams, marks), count = image, 0
    for n in suspects:
        k = uint(chosen[uint(n)])
        at, own = cells[k], np.int32(projected(points[0, k], points[1, k], np.float32(0), 1, 1)[2])
        left, middle, right = _steps(flat, at - 1), _steps(flat, at), _steps(flat, at + 1)
        is_stray, strays[count] = (marks[uint(at)] & IS_LONE > 0) & (own <= middle), n
        if edges.lies_between(min(left, middle, right), own, max(left, right)):
            is_stray |= not _is_on_surface(flat, beams, at, own)
        count += is_stray
    return count


@compiled
def _is_on_surface(flat: Array, beams: int, at: int, own: Any) -> bool:
    found = False
    for side in (-1, 1):
        found |= edges.continues(own, _steps(flat, at + side), _steps(flat, at + 2 * side))
        for row in range(1, ROWS_APART + 1):
            found |= abs(_steps(flat, at + side * row * beams) - own) <= ALIKE_STEPS
    return found


@compiled
def _steps(flat: Array, at: int) -> int:
    return int(flat[uint(min(max(at, 0), len(flat) - 1))] >> FINE_BITS)
