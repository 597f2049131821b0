"""Index helpers: points grouped by owner, and pairs of things near each other."""

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array


class Groups:
    """Items sorted by a label. Those with a negative label are left out."""

    def __init__(self, labels: Array) -> None:
        members = np.flatnonzero(labels >= 0)
        labels = labels[members]
        # The limits on tracks and clusters keep labels within 16 bits, which sort fastest.
        self.items = members[np.argsort(labels.astype(np.uint16), kind='stable')]
        counts = np.bincount(labels)
        self.labels = np.flatnonzero(counts)
        self.counts = counts[self.labels]
        self.bounds = np.concatenate([[0], self.counts.cumsum()])
        self.index = np.repeat(np.arange(len(self.labels)), self.counts)  # each item's group

    def __len__(self) -> int:
        return len(self.labels)

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Combine each group's values, which are given for all items in their first order."""
        return np.asarray(operation.reduceat(values.take(self.items, axis=0), self.bounds[:-1]))

    def mean(self, places: Array) -> Array:
        return self.reduce(np.add, places) / self.counts[:, None]

    def midway(self, lows: Array, highs: Array) -> Array:
        """Return the middle of the range that each group spans."""
        return (self.reduce(np.minimum, lows) + self.reduce(np.maximum, highs)) / 2

    def sample(self, most: int) -> Array:
        """Return indices into `items`: at most so many of each group, evenly spaced."""
        counts = np.minimum(self.counts, most)
        group = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(group)) - (counts.cumsum() - counts)[group]
        return (
            self.bounds[group] + rank * (self.counts - 1)[group] // np.maximum(counts - 1, 1)[group]
        )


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
