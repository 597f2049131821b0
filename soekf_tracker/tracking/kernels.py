"""Compiled twins of the functions that touch every column. The NumPy forms define them."""

from collections.abc import Sequence

import numpy as np
from numba import types

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import kernel, numba_type
from soekf_tracker.jit.records import DTYPES
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.sensing.history import APPEARED
from soekf_tracker.tracking.association import Claim
from soekf_tracker.tracking.groups import Group

CLAIM, INTS = DTYPES[Claim], types.i8[::1]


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

    xs, ys, bottoms, tops, floors, counts, times, _, _, appeared, stood, _, _, _ = columns
    for group in rows:
        if group.count == 0:
            continue
        x0, y0 = xs[items[group.first]], ys[items[group.first]]
        x = y = xx = xy = yy = time = returns = 0.0
        floor, bottom, top, new, old = np.inf, np.inf, -np.inf, 0, 0
        for at in range(group.first, group.first + group.count):
            k = np.uint64(items[np.uint64(at)])
            dx, dy = xs[k] - x0, ys[k] - y0
            x, y, xx, xy, yy = x + dx, y + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
            time, returns = time + times[k], returns + counts[k]
            floor, bottom, top = min(floor, floors[k]), min(bottom, bottoms[k]), max(top, tops[k])
            new, old = new + (appeared[k] == APPEARED), old + (stood[k] > 0)
        share = 1 / group.count
        x, y, group.time, group.returns = x * share, y * share, time * share, returns
        group.xx, group.xy, group.yy = xx * share - x * x, xy * share - x * y, yy * share - y * y
        group.x, group.y, group.appeared, group.stood = x0 + x, y0 + y, new, old
        group.floor, group.bottom, group.top = floor, bottom, top
    return items


@kernel((INTS, INTS, types.i8))
def tally(clusters: Array, owner: Array, tracks: int) -> tuple[Array, Array]:
    claims, claim_of, count = np.empty(len(owner), dtype=CLAIM), np.full(len(owner), -1), 0
    latest, before = np.full(tracks, -1), np.empty(len(owner), dtype=np.int64)  # a list a track
    for k, track in enumerate(owner):
        if track < 0:
            continue
        at = latest[track]
        while at >= 0 and claims[at].cluster != clusters[k]:
            at = before[at]
        if at < 0:
            at, count = count, count + 1
            before[at], latest[track] = latest[track], at
            claims[at].cluster, claims[at].track, claims[at].count = clusters[k], track, 0
        claims[at].count += 1
        claim_of[k] = at
    return claims[:count], claim_of
