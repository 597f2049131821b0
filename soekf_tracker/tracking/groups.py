"""A frame's columns, grouped by cluster or by track."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, has_kernel
from soekf_tracker.jit.records import Ints, record, table
from soekf_tracker.sensing.frame import APPEARED, Columns
from soekf_tracker.tracking.ordering import TIE


@record
class Group:
    """What a group's columns have in common. It may have none."""

    label: int  # its row
    first: int  # Its members are `Groups.items[first:end]`.
    end: int
    count: int
    returns: float
    x: float  # their mean and covariance
    y: float
    xx: float
    xy: float
    yy: float
    time: float
    floor: float  # the lowest of theirs, as is the bottom
    bottom: float
    top: float  # the highest of theirs
    moves: int  # From here on, each counts the columns that are so marked in `Columns`.
    appeared: int
    stood: int
    foreground: int
    settled: int


class Groups(NamedTuple):
    rows: Sequence[Group]
    items: Ints  # the columns' indices, group after group


@has_kernel
def grouped(columns: Columns, labels: Array, count: int) -> Groups:
    """Return `count` groups. Columns with a negative label are in none."""
    rows, members = table(Group, count), np.flatnonzero(labels >= 0)
    # The limits on tracks and clusters keep labels within 16 bits, which sort fastest.
    items = members[np.argsort(labels[members].astype(np.uint16), kind='stable')]
    rows['count'] = counts = np.bincount(labels[members], minlength=count)
    rows['label'], rows['end'] = np.arange(count), counts.cumsum()
    rows['first'] = firsts = rows['end'] - counts
    used = np.flatnonzero(counts)
    if len(used) == 0:
        return Groups(rows, items)
    each, starts, counts = Columns._make(v[items] for v in columns), firsts[used], counts[used]

    def put(name: str, values: Array, reduce: np.ufunc = np.add) -> None:
        rows[name][used] = reduce.reduceat(values, starts, dtype=float)

    share = np.repeat(1 / counts, counts)
    for name in ('x', 'y', 'time'):
        put(name, getattr(each, name) * share)
    x, y = (getattr(each, name) - np.repeat(rows[name][used], counts) for name in 'xy')
    for name, product in (('xx', x * x), ('xy', x * y), ('yy', y * y)):
        put(name, product * share)
    put('returns', each.returns)
    put('floor', each.floor, np.minimum)
    put('bottom', each.bottom, np.minimum)
    put('top', each.top, np.maximum)
    put('appeared', each.appeared == APPEARED)
    put('stood', each.stood > 0)
    put('settled', each.settled > 0)
    put('moves', each.moves)
    put('foreground', each.foreground)
    return Groups(rows, items)


@compiled
def is_foreground(group: Group) -> bool:
    return 2 * group.foreground > group.count


@compiled
def sampled(members: Array, rank: int, count: int) -> int:
    """Return one of `count` evenly spaced members."""
    return int(members[rank * (len(members) - 1) // max(count - 1, 1)])


@compiled
def nearest(members: Array, x: float, y: float, columns: Columns) -> tuple[float, float]:
    """Return the place of the member that is nearest to (x, y)."""
    best, lowest = members[0], math.inf
    for column in members:
        squared = (columns.x[column] - x) ** 2 + (columns.y[column] - y) ** 2
        if squared < lowest - TIE:
            best, lowest = column, squared
    return columns.x[best], columns.y[best]
