"""Compiled twins of the functions that touch every column. The NumPy forms define them."""

from collections.abc import Sequence

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import least, most, norm
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, formula, kernel, numba_type
from soekf_tracker.jit.records import DTYPES
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.sensing.history import APPEARED
from soekf_tracker.tracking.association import Claim
from soekf_tracker.tracking.gates import PENALTY, Candidates, Gate, Gates, in_room, local
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.tracks import GATE

CLAIM, INTS = DTYPES[Claim], types.i8[::1]
STRIPS = 256  # into which `gated` sorts the columns


@kernel((numba_type(Columns), INTS, numba_type(Sequence[Group])))
def summarise(columns: Columns, labels: Array, rows: Array) -> Array:
    ends, total = np.zeros(len(rows), dtype=np.int64), 0
    for label in labels:
        if label >= 0:
            ends[label] += 1
    for label in range(len(rows)):
        rows[label].first, rows[label].count = total, ends[label]
        ends[label], total = total, total + ends[label]
    items = np.empty(total, dtype=np.int64)
    for column, label in enumerate(labels):
        if label >= 0:
            items[ends[label]] = column
            ends[label] += 1

    xs, ys, bottoms, tops, floors, counts, times = columns[:7]
    for group in rows:
        if group.count == 0:
            continue
        x0, y0 = xs[items[group.first]], ys[items[group.first]]
        x = y = xx = xy = yy = time = returns = 0.0
        floor, bottom, top = np.inf, np.inf, -np.inf
        moves = appeared = stood = foreground = settled = 0
        for at in range(group.first, group.first + group.count):
            k = np.uint64(items[np.uint64(at)])
            dx, dy = xs[k] - x0, ys[k] - y0
            x, y, xx, xy, yy = x + dx, y + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
            time, returns = time + times[k], returns + counts[k]
            floor, bottom, top = min(floor, floors[k]), min(bottom, bottoms[k]), max(top, tops[k])
            moves, foreground = moves + columns.moves[k], foreground + columns.foreground[k]
            appeared += columns.appeared[k] == APPEARED
            stood += columns.stood[k] > 0
            settled += columns.settled[k] > 0
        group.settled, share = settled, 1 / group.count
        x, y, group.time, group.returns = x * share, y * share, time * share, returns
        group.xx, group.xy, group.yy = xx * share - x * x, xy * share - x * y, yy * share - y * y
        group.x, group.y = x0 + x, y0 + y
        group.moves, group.foreground = moves, foreground
        group.appeared, group.stood = appeared, stood
        group.floor, group.bottom, group.top = floor, bottom, top
    return items


@kernel((numba_type(Gates), numba_type(Columns)))
def gated(gates: Gates, columns: Columns) -> tuple[Array, Array, Array]:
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
    return column[:pairs], track[:pairs], cost[:pairs]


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
    if gate.compact and cost >= GATE**2:
        return np.inf
    cost = cost / 2 + gate.log_area + gate.prior_cost
    return float(cost + PENALTY * (gate.avoids_foreground and columns.foreground[k]))


@kernel((numba_type(Candidates), numba_type(Columns), types.i8))
def cheapest_claims(
    candidates: Candidates, columns: Columns, tracks: int
) -> tuple[Array, Array, Array]:
    clusters = columns.cluster
    claim_of, costs = np.full(len(clusters), -1), np.full(len(clusters), np.inf)
    for at, k in enumerate(candidates.column):  # Until it is replaced, a claim is its track.
        if candidates.cost[at] < costs[k]:
            claim_of[k], costs[k] = candidates.track[at], candidates.cost[at]
    claims, count = np.empty(len(clusters), dtype=CLAIM), 0
    latest, before = np.full(tracks, -1), np.empty(len(clusters), dtype=np.int64)  # a list a track
    for k, track in enumerate(claim_of):
        if track < 0:
            continue
        at = latest[track]
        while at >= 0 and claims[at].cluster != clusters[k]:
            at = before[at]
        if at < 0:
            at, count = count, count + 1
            before[at], latest[track] = latest[track], at
            claims[at].cluster, claims[at].track = clusters[k], track
            claims[at].count = claims[at].stood = 0
        claims[at].count += 1
        claims[at].stood += columns.stood[k] > 0
        claim_of[k] = at
    return claims[:count], claim_of, costs
