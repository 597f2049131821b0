"""The compiled twin of `boxes.fit_boxes`, whose NumPy form defines it."""

import math
from collections.abc import Sequence

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import least, most
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula, kernel, numba_type
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.tracking.groups import TIE
from soekf_tracker.tracking.models.boxes import FIT_POINTS, SEARCH, Box

LANES = 16  # headings that are tried at once
# Where each quantity starts in the work array, which has one lane for each heading.
COS, SIN, LOW_U, HIGH_U, LOW_V, HIGH_V, COST = range(0, 7 * LANES, LANES)
SEARCH_SIZES = np.array([len(steps) for steps in SEARCH])
STEPS = np.array([np.resize(steps, LANES) for steps in SEARCH])
STEP_COS, STEP_SIN = np.cos(STEPS), np.sin(STEPS)


@kernel(
    (numba_type(Sequence[Box]), numba_type(Columns), types.i8[::1], types.f8, types.f8, types.f8)
)
def fit_boxes(
    boxes: Sequence[Box], columns: Columns, items: Array, x: float, y: float, noise: float
) -> None:
    xs, ys, tried = np.empty(FIT_POINTS), np.empty(FIT_POINTS), np.empty(7 * LANES)
    for box in boxes:
        count, turn = min(box.count, FIT_POINTS), 0.0
        for rank in range(count):
            column = items[box.first + rank * (box.count - 1) // max(count - 1, 1)]
            xs[rank], ys[rank] = _at_box_time(box, columns, column, x, y)
        for search in range(len(SEARCH_SIZES)):
            best, start, steps = np.inf, turn, SEARCH_SIZES[search]
            _try_headings(xs, ys, count, box.heading + turn, search, steps, noise, tried)
            for k in range(steps):
                cost = tried[COST + k] + (start + STEPS[search, k]) ** 2 / box.heading_variance / 2
                if cost < best - TIE:
                    best, turn = cost, start + STEPS[search, k]
        box.heading += turn
        cos, sin = math.cos(box.heading), math.sin(box.heading)
        low_u, low_v, high_u, high_v = np.inf, np.inf, -np.inf, -np.inf
        for at in range(box.first, box.first + box.count):
            a, b = _at_box_time(box, columns, items[at], x, y)
            u, v = cos * a + sin * b, cos * b - sin * a
            low_u, high_u = least(low_u, u), most(high_u, u)
            low_v, high_v = least(low_v, v), most(high_v, v)
        box.extents[0, 0], box.extents[0, 1] = low_u, high_u
        box.extents[1, 0], box.extents[1, 1] = low_v, high_v


@compiled
def _at_box_time(box: Box, columns: Columns, k: int, x: float, y: float) -> tuple[float, float]:
    later = columns.time[k] - box.time
    return columns.x[k] - x - box.vx * later, columns.y[k] - y - box.vy * later


@compiled
def _try_headings(
    x: Array,
    y: Array,
    count: int,
    heading: float,
    search: int,
    steps: int,
    scale: float,
    work: Array,
) -> None:
    """Sum the distances to the faces at each of a search's steps, which share vector registers."""
    cos, sin, lanes = math.cos(heading), math.sin(heading), min(steps + 7 & ~7, LANES)
    for k in range(lanes):
        work[COS + k] = cos * STEP_COS[search, k] - sin * STEP_SIN[search, k]
        work[SIN + k] = sin * STEP_COS[search, k] + cos * STEP_SIN[search, k]
        work[LOW_U + k] = work[LOW_V + k] = np.inf
        work[HIGH_U + k] = work[HIGH_V + k] = -np.inf
        work[COST + k] = 0.0
    for n in range(count):
        a, b = x[n], y[n]
        for k in range(lanes):
            u, v = work[COS + k] * a + work[SIN + k] * b, work[COS + k] * b - work[SIN + k] * a
            work[LOW_U + k], work[HIGH_U + k] = least(work[LOW_U + k], u), most(work[HIGH_U + k], u)
            work[LOW_V + k], work[HIGH_V + k] = least(work[LOW_V + k], v), most(work[HIGH_V + k], v)
    for n in range(count):
        a, b = x[n], y[n]
        for k in range(lanes):
            u, v = work[COS + k] * a + work[SIN + k] * b, work[COS + k] * b - work[SIN + k] * a
            u -= _face(work[LOW_U + k], work[HIGH_U + k])
            v -= _face(work[LOW_V + k], work[HIGH_V + k])
            nearest = least(least(abs(u), abs(v)), 1e9)
            work[COST + k] += 2 * nearest / (nearest + scale)


@formula
def _face(low: float, high: float) -> float:
    return low if low > 0 else high if high < 0 else np.inf
