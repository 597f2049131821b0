"""Compiled twins of the outline model's work on every column. The NumPy forms define them."""

import math
from collections.abc import Sequence

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.compiled import compiled, kernel, numba_type
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.sensing.history import APPEARED
from soekf_tracker.tracking.gates import Gates, in_room, local
from soekf_tracker.tracking.outline.boxes import FIT_POINTS, SEARCH, TIE, Box
from soekf_tracker.tracking.outline.gating import DOUBTFUL

COLUMNS, STRIPS = numba_type(Columns), 256
STEPS = np.concatenate(SEARCH)
COARSE, STEP_COS, STEP_SIN = len(SEARCH[0]), np.cos(STEPS), np.sin(STEPS)


@kernel((numba_type(Gates), COLUMNS, types.f8))
def nearest_box(gates: Gates, columns: Columns, noise: float) -> Array:
    xs, ys, _, _, _, _, times, _, appeared, _, stood, _ = columns
    owner, costs = np.full(len(xs), -1), np.full(len(xs), np.inf)
    # The columns are dealt into strips along x, so that a gate tries only those near it.
    least, most, longest = np.inf, -np.inf, 0.0
    for k in range(len(xs)):
        least, most, longest = min(least, xs[k]), max(most, xs[k]), max(longest, abs(times[k]))
    scale = (STRIPS - 1) / max(most - least, 1e-9)
    starts, order = np.zeros(STRIPS + 2, dtype=np.int64), np.empty(len(xs), dtype=np.int64)
    for x in xs:
        starts[int((x - least) * scale) + 2] += 1
    for strip in range(STRIPS):
        starts[strip + 2] += starts[strip + 1]
    for k, x in enumerate(xs):
        order[starts[int((x - least) * scale) + 1]] = k
        starts[int((x - least) * scale) + 1] += 1

    for index in range(len(gates) if len(xs) else 0):
        gate = gates[index]
        if not gate.slack > 0:
            continue
        length, width = gate.room_length + abs(gate.ahead), gate.room_width
        spare = 1.5 * gate.slack + norm(gate.vx, gate.vy) * longest
        reach_x = abs(gate.cos) * length + abs(gate.sin) * width + spare
        reach_y = abs(gate.sin) * length + abs(gate.cos) * width + spare
        first = int(min(max((gate.x - reach_x - least) * scale, 0.0), STRIPS))
        last = int(min(max((gate.x + reach_x - least) * scale + 1, 0.0), STRIPS))
        for at in range(starts[first], starts[last]):
            k = order[np.uint64(at)]
            if abs(ys[k] - gate.y) > reach_y:
                continue
            along, across = local(gate, xs[k], ys[k], times[k])
            if not in_room(gate, along, across, gate.slack):
                continue
            if gate.moving and stood[k]:
                then = local(gate, xs[k], ys[k], times[k] - stood[k])
                if not in_room(gate, then[0], then[1], noise) or not in_room(
                    gate, along, across, noise
                ):
                    continue
            past, beside = max(abs(along) - gate.length, 0.0), max(abs(across) - gate.width, 0.0)
            cost = (past**2 + beside**2) / (2 * noise**2) + gate.handicap
            cost += DOUBTFUL * (gate.resting and appeared[k] == APPEARED)
            if cost < costs[k]:
                owner[k], costs[k] = index, cost
    return owner


@kernel((numba_type(Sequence[Box]), COLUMNS, types.i8[::1], types.f8, types.f8, types.f8))
def fit_boxes(
    boxes: Sequence[Box], columns: Columns, items: Array, x: float, y: float, noise: float
) -> None:
    xs, ys = np.empty(FIT_POINTS), np.empty(FIT_POINTS)
    for box in boxes:
        count, turn = min(box.count, FIT_POINTS), 0.0
        for rank in range(count):
            column = items[box.first + rank * (box.count - 1) // max(count - 1, 1)]
            xs[rank], ys[rank] = _at_box_time(box, columns, column, x, y)
        for first, last in ((0, COARSE), (COARSE, len(STEPS))):
            least, start = np.inf, turn
            cos, sin = math.cos(box.heading + turn), math.sin(box.heading + turn)
            for k in range(first, last):
                cost = (start + STEPS[k]) ** 2 / box.doubt / 2
                if cost < least:  # Else the prior alone rules this heading out.
                    axis = (
                        cos * STEP_COS[k] - sin * STEP_SIN[k],
                        sin * STEP_COS[k] + cos * STEP_SIN[k],
                    )
                    cost += _face_distance(xs, ys, count, axis[0], axis[1], noise)
                if cost < least - TIE:
                    least, turn = cost, start + STEPS[k]
        box.heading += turn
        cos, sin = math.cos(box.heading), math.sin(box.heading)
        low_u, low_v, high_u, high_v = np.inf, np.inf, -np.inf, -np.inf
        for at in range(box.first, box.first + box.count):
            a, b = _at_box_time(box, columns, items[at], x, y)
            u, v = cos * a + sin * b, cos * b - sin * a
            low_u, high_u, low_v, high_v = (
                min(low_u, u),
                max(high_u, u),
                min(low_v, v),
                max(high_v, v),
            )
        box.extents[0, 0], box.extents[0, 1] = low_u, high_u
        box.extents[1, 0], box.extents[1, 1] = low_v, high_v


@compiled
def _at_box_time(box: Box, columns: Columns, k: int, x: float, y: float) -> tuple[float, float]:
    later = columns.time[k] - box.time
    return columns.x[k] - x - box.vx * later, columns.y[k] - y - box.vy * later


@compiled
def _face_distance(x: Array, y: Array, count: int, cos: float, sin: float, scale: float) -> float:
    low_u, low_v, high_u, high_v = np.inf, np.inf, -np.inf, -np.inf
    for k in range(count):
        u, v = cos * x[k] + sin * y[k], cos * y[k] - sin * x[k]
        low_u, high_u, low_v, high_v = min(low_u, u), max(high_u, u), min(low_v, v), max(high_v, v)
    face_u = low_u if low_u > 0 else high_u if high_u < 0 else np.inf
    face_v = low_v if low_v > 0 else high_v if high_v < 0 else np.inf
    total = 0.0
    for k in range(count):
        u, v = cos * x[k] + sin * y[k], cos * y[k] - sin * x[k]
        nearest = min(abs(u - face_u), abs(v - face_v), 1e9)
        total += 2 * nearest / (nearest + scale)
    return total
