"""The compiled twin of `gates.gated`."""

import numpy as np

from soekf_tracker.filter.algebra import least, most, norm
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, formula
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.tracking.gates import PENALTY_COST, Candidates, Gate, Gates, in_room, local
from soekf_tracker.tracking.tuning import GATE_SIGMAS

STRIPS = 256  # into which `gated` sorts the columns


def gated(gates: Gates, columns: Columns) -> Candidates:
    xs, ys = columns.x, columns.y
    # The columns are dealt into strips along x, so that a gate tries only those near it.
    west, east, longest = np.inf, -np.inf, 0.0
    for k in range(len(xs)):
        west, east = least(west, xs[k]), most(east, xs[k])
        longest = most(longest, abs(columns.time[k]))
    scale = (STRIPS - 1) / max(east - west, 1e-9)
    starts, order = np.zeros(STRIPS + 2, dtype=np.uint32), np.empty(len(xs), dtype=np.uint32)
    for x in xs:
        starts[np.uint32((x - west) * scale + 2)] += 1
    for strip in range(STRIPS):
        starts[strip + 2] += starts[strip + 1]
    for k, x in enumerate(xs):
        end = np.uint32((x - west) * scale + 2) - np.uint32(1)
        order[starts[end]] = k
        starts[end] += 1

    near, pairs = np.empty_like(order), 0
    column, track, cost = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    for index in range(len(gates) if len(xs) else 0):
        gate = gates[index]
        if not gate.claims:
            continue
        length, width = gate.reach_length + abs(gate.ahead), gate.reach_width
        travel = norm(gate.vx, gate.vy) * longest
        reach_x = abs(gate.cos) * length + abs(gate.sin) * width + travel
        reach_y = abs(gate.sin) * length + abs(gate.cos) * width + travel
        first = int(min(max((gate.x - reach_x - west) * scale, 0.0), STRIPS))
        last = int(min(max((gate.x + reach_x - west) * scale + 1, 0.0), STRIPS))
        count, y = np.uint64(0), gate.y
        for at in range(starts[first], starts[last]):
            near[count] = k = order[at]
            count += np.uint64(abs(ys[k] - y) <= reach_y)
        if pairs + np.int64(count) > len(cost):
            size = 2 * (pairs + len(xs))
            column, track, cost = _grown(column, size), _grown(track, size), _grown(cost, size)
        for at in range(count):
            column[pairs], track[pairs] = near[at], index
            cost[pairs] = _cost(gate, columns, near[at])
            pairs += cost[pairs] < np.inf
    return Candidates(column[:pairs], track[:pairs], cost[:pairs])


@allocating
def _grown(values: Array, size: int) -> Array:
    grown = np.empty(size, values.dtype)
    for k in range(len(values)):
        grown[k] = values[k]
    return grown


@formula
def _cost(gate: Gate, columns: Columns, k: int) -> float:
    x, y, time = columns.x[k], columns.y[k], columns.time[k]
    along, across = local(gate, x, y, time)
    if not (abs(along - gate.ahead) < gate.reach_length and abs(across) < gate.reach_width):
        return np.inf
    if gate.avoids_background and columns.settled[k]:
        since = 0.0 if gate.partly_background else columns.settled[k]
        if not (in_room(gate, x, y, time) and in_room(gate, x, y, time - since)):
            return np.inf
    cost = most(abs(along) - gate.core_length, 0.0) ** 2 / gate.variance_along
    cost += most(abs(across) - gate.core_width, 0.0) ** 2 / gate.variance_across
    if gate.compact and cost >= GATE_SIGMAS**2:
        return np.inf
    cost = cost / 2 + gate.log_area + gate.prior_cost
    return float(cost + PENALTY_COST * (gate.avoids_foreground and columns.foreground[k]))
