"""Index helpers: points grouped by owner, and pairs of things near each other."""

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array


class Groups:
    """Items sorted by a label. Those with a negative label are left out."""

    def __init__(self, labels: Array) -> None:
        self.items, self.labels, self.bounds, self.index = sort_into_groups(labels)

    def __len__(self) -> int:
        return len(self.labels)

    def lowest(self, values: Array) -> Array:
        """Return the least of each group's values, which come in the items' first order."""
        return np.minimum.reduceat(values[self.items], self.bounds[:-1])

    def highest(self, values: Array) -> Array:
        return np.maximum.reduceat(values[self.items], self.bounds[:-1])

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values.take(self.items, axis=0), self.bounds[:-1])

    def mean(self, places: Array) -> Array:
        return self.total(places) / (self.bounds[1:] - self.bounds[:-1])[:, None]

    def midway(self, lows: Array, highs: Array) -> Array:
        """Return the middle of the range that each group spans."""
        return (self.lowest(lows) + self.highest(highs)) / 2


@has_kernel
def sort_into_groups(labels: Array) -> tuple[Array, Array, Array, Array]:
    """Return the items in order, and the groups' labels and bounds, and each item's group."""
    members = np.flatnonzero(labels >= 0)
    # The limits on tracks and clusters keep labels within 16 bits, which sort fastest.
    items = members[np.argsort(labels[members].astype(np.uint16), kind='stable')]
    counts = np.bincount(labels[members])
    present = np.flatnonzero(counts)
    bounds = np.concatenate([[0], counts[present].cumsum()])
    return items, present, bounds, np.repeat(np.arange(len(present)), counts[present])


@has_kernel
def even_sample(bounds: Array, most: int) -> Array:
    """Return indices of at most so many items from each group, evenly spaced."""
    sizes = np.diff(bounds)
    counts = np.minimum(sizes, most)
    group = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(group)) - (counts.cumsum() - counts)[group]
    return bounds[group] + rank * (sizes - 1)[group] // np.maximum(counts - 1, 1)[group]


@has_kernel
def scatter(places: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Return the count, the mean (n, 2) and the covariance (n, 2, 2) of each label's places."""
    counts = np.bincount(labels)
    means = np.array([np.bincount(labels, values) for values in places.T]) / counts
    x, y = places.T - means.take(labels, axis=1)
    xx, xy, yy = (np.bincount(labels, product) / counts for product in (x * x, x * y, y * y))
    return counts, means.T, np.array([[xx, xy], [xy, yy]]).T


@has_kernel
def pairs_within(places: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    """Return (place, centre) indices of every place within a centre's radius, by centre."""
    if len(places) == 0 or len(centres) == 0:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    tree = cKDTree(places, balanced_tree=False, compact_nodes=False)
    found = tree.query_ball_point(centres, radii, return_sorted=False)
    place = np.fromiter(chain.from_iterable(found), dtype=np.int64)
    return place, np.repeat(np.arange(len(centres)), [len(near) for near in found])


@has_kernel
def cheapest(keys: Array, costs: Array, count: int) -> Array:
    """Return, for each of `count` keys, the index of its first lowest cost, or -1."""
    order = np.lexsort((costs, keys))
    firsts = order[np.flatnonzero(np.diff(keys[order], prepend=-1))]
    best = np.full(count, -1)
    best[keys[firsts]] = firsts
    return best


def pick(values: Array, indices: Array) -> Array:
    """Return values[indices], with -1 where the index is -1."""
    return np.concatenate([values, [-1]])[indices]
