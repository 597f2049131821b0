"""Distances between ellipses [x, y, orientation, l1, l2, ...], and between sets of objects."""

from collections.abc import Callable
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from soekf_tracker.filter.checks import checked_array
from soekf_tracker.filter.state import CENTRE, ORIENTATION, SEMI_AXES, Array, length, rotation

PAIRINGS = np.array(list(permutations(range(4))))


def d_eot(one: ArrayLike, other: ArrayLike) -> float:
    """Return the paper's metric: the RMS distance of the four axis ends, best paired.

    It is not zero for two equal circles at different angles.
    """
    ends = []
    for ellipse in (_ellipse(one), _ellipse(other)):
        axes = (rotation(ellipse[ORIENTATION]) * ellipse[SEMI_AXES]).T
        ends.append(ellipse[CENTRE] + np.vstack([axes, -axes]))
    squared = length(ends[0][:, None] - ends[1]) ** 2
    return float(np.sqrt(squared[np.arange(4), PAIRINGS].mean(axis=1).min()))


def gaussian_wasserstein(one: ArrayLike, other: ArrayLike) -> float:
    """Return the 2-Wasserstein distance of the Gaussians N(centre, R diag(l1^2, l2^2) R').

    With the axes A = R diag(l1, l2), its shape part is the least |A - B U| over rotations U.
    """
    a, b = _ellipse(one), _ellipse(other)
    first, second = (rotation(e[ORIENTATION]) * np.abs(e[SEMI_AXES]) for e in (a, b))
    product = second.T @ first
    turn = rotation(np.arctan2(product[1, 0] - product[0, 1], np.trace(product)))
    return float(np.linalg.norm([a[CENTRE] - b[CENTRE], *(first - second @ turn)]))


def gospa(
    one: ArrayLike,
    other: ArrayLike,
    cutoff: float,
    order: float = 1.0,
    distance: Callable[[Array, Array], float] | None = None,
) -> float:
    """Return the generalised OSPA distance (alpha = 2) between two sets, one object a row.

    A pair costs its distance, and an object without a partner nearer than `cutoff` costs
    cutoff^order / 2. The `distance` is between centres unless given, as `d_eot` for one.
    """
    if not (0 < cutoff < np.inf and 1 <= order < np.inf):
        raise ValueError(f'cutoff must be positive and order at least 1, not {cutoff} and {order}')
    a, b = (
        checked_array('a set', rows if np.size(rows) else np.empty((0, 2)), (None, None))
        for rows in (one, other)
    )
    if distance is None:
        distances = length(a[:, None, CENTRE] - b[:, CENTRE])
    else:
        distances = np.reshape([distance(p, q) for p in a for q in b], (len(a), len(b)))
    costs = np.minimum(distances, cutoff) ** order
    total = costs[linear_sum_assignment(costs)].sum() + cutoff**order / 2 * abs(len(a) - len(b))
    return float(total ** (1 / order))


def _ellipse(value: ArrayLike) -> Array:
    ellipse = checked_array('an ellipse', value, (None,))
    if len(ellipse) < 5:
        raise ValueError(
            f'an ellipse needs [x, y, orientation, l1, l2], not {len(ellipse)} numbers'
        )
    return ellipse
