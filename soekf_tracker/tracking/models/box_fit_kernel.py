"""The compiled twin of `box_fit.fit_boxes`."""

import math

import numpy as np

from soekf_tracker.filter.algebra import least, most, round_up
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.tracking.groups import Groups, sampled
from soekf_tracker.tracking.models.box_fit import MAX_FIT_POINTS, SEARCH_ANGLES, Box, Boxes
from soekf_tracker.tracking.ordering import TIE

LANES = 16  # headings that are tried at once
# Where each quantity starts in the work array, which has one lane for each heading.
COS, SIN, LOW_U, HIGH_U, LOW_V, HIGH_V, COST = range(0, 7 * LANES, LANES)
SEARCH_SIZES = np.array([len(steps) for steps in SEARCH_ANGLES])
STEPS = np.array([np.resize(steps, LANES) for steps in SEARCH_ANGLES])
STEP_COS, STEP_SIN = np.cos(STEPS), np.sin(STEPS)


def fit_boxes(boxes: Boxes, groups: Groups, columns: Columns, noise: float) -> None:
    _fit_all(boxes, groups, columns, noise, np.empty((3, max(MAX_FIT_POINTS, 7 * LANES))))


@compiled
def _fit_all(boxes: Boxes, groups: Groups, columns: Columns, noise: float, work: Array) -> None:
    xs, ys, tried = work[0], work[1], work[2]
    for index in range(len(boxes)):
        box, group = boxes[index], groups.rows[index]
        if not box.fitted:
            continue
        members = groups.items[group.first : group.end]
        count, turn = min(len(members), MAX_FIT_POINTS), 0.0
        for rank in range(count):
            xs[rank], ys[rank] = _at_box_time(box, columns, sampled(members, rank, count))
        for search in range(len(SEARCH_SIZES)):
            best, start = np.inf, turn
            _try_headings(xs[:count], ys, box.heading + turn, search, noise, tried)
            for k in range(SEARCH_SIZES[search]):
                cost = tried[COST + k] + (start + STEPS[search, k]) ** 2 / box.heading_variance / 2
                if cost < best - TIE:
                    best, turn = cost, start + STEPS[search, k]
        box.heading += turn
        box.cos, box.sin = cos, sin = math.cos(box.heading), math.sin(box.heading)
        low_u, low_v, high_u, high_v = np.inf, np.inf, -np.inf, -np.inf
        for column in members:
            a, b = _at_box_time(box, columns, column)
            u, v = cos * a + sin * b, cos * b - sin * a
            low_u, high_u = least(low_u, u), most(high_u, u)
            low_v, high_v = least(low_v, v), most(high_v, v)
        box.extents[0, 0], box.extents[0, 1] = low_u, high_u
        box.extents[1, 0], box.extents[1, 1] = low_v, high_v


@compiled
def _at_box_time(box: Box, columns: Columns, k: int) -> tuple[float, float]:
    later = columns.time[k] - box.time
    return columns.x[k] - box.x - box.vx * later, columns.y[k] - box.y - box.vy * later


@compiled
def _try_headings(
    x: Array, y: Array, heading: float, search: int, scale: float, work: Array
) -> None:
    """Sum the distances to the faces at each of a search's steps, which share vector registers."""
    cos, sin = math.cos(heading), math.sin(heading)
    lanes = min(round_up(SEARCH_SIZES[search], 8), LANES)
    for k in range(lanes):
        work[COS + k] = cos * STEP_COS[search, k] - sin * STEP_SIN[search, k]
        work[SIN + k] = sin * STEP_COS[search, k] + cos * STEP_SIN[search, k]
        work[LOW_U + k] = work[LOW_V + k] = np.inf
        work[HIGH_U + k] = work[HIGH_V + k] = -np.inf
        work[COST + k] = 0.0
    for n in range(len(x)):
        a, b = x[n], y[n]
        for k in range(lanes):
            u, v = work[COS + k] * a + work[SIN + k] * b, work[COS + k] * b - work[SIN + k] * a
            work[LOW_U + k], work[HIGH_U + k] = least(work[LOW_U + k], u), most(work[HIGH_U + k], u)
            work[LOW_V + k], work[HIGH_V + k] = least(work[LOW_V + k], v), most(work[HIGH_V + k], v)
    for n in range(len(x)):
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
