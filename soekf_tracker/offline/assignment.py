"""Optimal one-to-one assignment over a short list of candidate pairs."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.points.clustering import components

NO_MATCH_COST = 1e6
MAX_PAIRS = 200  # pairs that are solved in one matrix
BATCH_SIZE = 32  # connected components


def assign(left: Array, right: Array, cost: Array) -> tuple[Array, Array]:
    """Choose the most pairs, at the least cost, that use each left and each right once."""
    if len(cost) <= MAX_PAIRS:
        taken = _solve(left, right, cost)
    else:
        # Competing pairs form small connected components, which are solved a few at a time.
        offset = left.max() + 1
        batch = components(offset + right.max() + 1, left, right + offset)[left] // BATCH_SIZE
        batches = [np.flatnonzero(batch == number) for number in np.unique(batch)]
        taken = np.concatenate([b[_solve(left[b], right[b], cost[b])] for b in batches])
    return left[taken], right[taken]


def _solve(left: Array, right: Array, cost: Array) -> Array:
    if len(cost) == 0:
        return np.arange(0)
    rows, columns = (np.cumsum(np.bincount(side) > 0)[side] - 1 for side in (left, right))
    table = np.full((rows.max() + 1, columns.max() + 1), -1)
    table[rows, columns] = np.arange(len(cost))
    best = table[linear_sum_assignment(np.where(table < 0, NO_MATCH_COST, cost[table]))]
    return np.asarray(best[best >= 0])
