"""The compiled twin of `groups.grouped`."""

import math

import numpy as np

from soekf_tracker.filter.algebra import least, most
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.loops import uint
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import APPEARED, Columns
from soekf_tracker.tracking.groups import Group, Groups


def grouped(columns: Columns, labels: Array, count: int) -> Groups:
    groups = Groups(table(Group, count), np.empty(len(labels), np.int64))
    return Groups(groups.rows, groups.items[: _fill(groups, labels, columns)])


@compiled
def _fill(groups: Groups, labels: Array, columns: Columns) -> int:
    (rows, items), total = groups, 0
    for label in labels:
        if label >= 0:
            rows[uint(label)].count += 1
    for label in range(len(rows)):
        group = rows[label]
        group.label, group.first, group.end = label, total, total
        total += group.count
    for column in range(len(labels)):
        if labels[column] >= 0:
            group = rows[uint(labels[column])]
            items[uint(group.end)] = column
            group.end += 1
    for group in rows:
        if group.count:
            _summarise(group, items[group.first : group.end], columns)
    return total


@compiled
def _summarise(group: Group, members: Array, columns: Columns) -> None:
    x0, y0 = columns.x[members[0]], columns.y[members[0]]  # Sums about one member stay precise.
    x = y = xx = xy = yy = time = returns = 0.0
    floor, bottom, top = math.inf, math.inf, -math.inf
    moves = appeared = stood = foreground = settled = 0
    for member in members:
        k = uint(member)
        dx, dy = columns.x[k] - x0, columns.y[k] - y0
        x, y, xx, xy, yy = x + dx, y + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
        time, returns = time + columns.time[k], returns + columns.returns[k]
        floor, bottom = least(floor, columns.floor[k]), least(bottom, columns.bottom[k])
        top = most(top, columns.top[k])
        moves, foreground = moves + columns.moves[k], foreground + columns.foreground[k]
        appeared += columns.appeared[k] == APPEARED
        stood += columns.stood[k] > 0
        settled += columns.settled[k] > 0
    group.settled, share = settled, 1 / group.count
    x, y, group.time, group.returns = x * share, y * share, time * share, returns
    group.xx, group.xy, group.yy = xx * share - x * x, xy * share - x * y, yy * share - y * y
    group.x, group.y = x0 + x, y0 + y
    group.moves, group.foreground, group.appeared, group.stood = moves, foreground, appeared, stood
    group.floor, group.bottom, group.top = floor, bottom, top
