"""A frame's columns, grouped by cluster or by track."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, has_kernel
from soekf_tracker.jit.records import Floats, Ints, record, table
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.sensing.history import APPEARED

TIE = 1e-9  # Of choices whose costs differ by rounding only, the first wins.


@record
class Group:
    """What its columns have in common. It may have none."""

    first: int  # where they start in `Groups.items`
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
    top: float  # the highest
    moves: int  # From here on, how many of them are so marked in `Columns`.
    appeared: int
    stood: int
    foreground: int
    settled: int


class Groups(NamedTuple):
    rows: Sequence[Group]
    items: Ints  # the columns, group after group


def grouped(columns: Columns, labels: Array, count: int) -> Groups:
    """Return `count` groups. Columns with a negative label are in none."""
    rows = table(Group, count)
    return Groups(rows, summarise(columns, labels, rows))  # type: ignore[arg-type]


@has_kernel
def summarise(columns: Columns, labels: Array, rows: Array) -> Array:
    """Fill in the groups, and return their items."""
    members = np.flatnonzero(labels >= 0)
    # The limits on tracks and clusters keep labels within 16 bits, which sort fastest.
    items = members[np.argsort(labels[members].astype(np.uint16), kind='stable')]
    rows['count'] = counts = np.bincount(labels[members], minlength=len(rows))
    rows['first'] = firsts = counts.cumsum() - counts
    used = np.flatnonzero(counts)
    if len(used) == 0:
        return items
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
    return items


@compiled
def is_foreground(group: Group) -> bool:
    return 2 * group.foreground > group.count


@compiled
def sampled(group: Group, rank: int, count: int) -> int:
    """Return the place in `Groups.items` of one of `count` evenly spaced columns."""
    return group.first + rank * (group.count - 1) // max(count - 1, 1)


@compiled
def nearest(group: Group, x: float, y: float, groups: Groups, columns: Columns) -> int:
    """Return the place in `Groups.items` of its column that is nearest to (x, y)."""
    best, least = group.first, np.inf
    for place in range(group.first, group.first + group.count):
        column = groups.items[place]
        squared = (columns.x[column] - x) ** 2 + (columns.y[column] - y) ** 2
        if squared < least - TIE:
            best, least = place, squared
    return best


@compiled
def _first_from(ascending: Array, value: float) -> int:
    """Return the first index whose entry is at least `value`."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


class Sweepline(NamedTuple):
    """Things in the order of their x, so that those near a place are found without trying all."""

    order: Ints
    x: Floats


def sweepline(x: Array) -> Sweepline:
    order = x.argsort()
    return Sweepline(order, x[order])


@compiled
def strip(line: Sweepline, x: float, reach: float) -> tuple[int, int]:
    """Return the part of the order in which x is within reach."""
    return _first_from(line.x, x - reach), _first_from(line.x, x + reach)
