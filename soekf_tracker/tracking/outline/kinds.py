"""Choose the kind of object whose usual size fits what was seen."""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array

VARIETY = 0.12  # Sizes within a kind differ by about this share.
# Misfits are negative log-likelihoods; the scales are standard deviations of a log ratio.
TOO_LARGE = 0.15
TOO_SMALL, MOST_FOR_SMALL = 0.4, 1.3  # Dark paint and glass give no returns.
TOO_TALL, TOO_LOW = 0.2, 0.4  # Beams pass over the top.
HIDDEN_BREADTH, BROADSIDE = 0.4, 0.8
SLIVER, SLIVER_COST = 1.5, 2.5  # From this log ratio of breadths on, a pole is no van.
NO_KIND = 4.0  # the misfit from which an object is taken as it is seen


@has_kernel
def misfits(kinds: Array, seen: Array, measured: Array, height: Array, across: Array) -> Array:
    """Return (n, kind, way round): how badly each kind fits, lengthwise and crosswise.

    `kinds` are rows of two semi-axes and a height, `seen` (n, 2) the semi-axes seen, `measured`
    how surely they are whole, and `across` the share of each that lies across the line of
    sight. A height of zero is unknown.
    """
    sizes = both_ways(kinds)
    ratio = np.log(seen)[:, None, None] - np.log(sizes)
    small = measured[:, None, None] * np.minimum((ratio / TOO_SMALL) ** 2 / 2, MOST_FOR_SMALL)
    by_axis = np.where(ratio > 0, (ratio / TOO_LARGE) ** 2 / 2, small)

    tall = np.log(np.maximum(height, 0.01))[:, None] - np.log(kinds[:, 2])
    by_height = (height > 0)[:, None] * (tall / np.where(tall > 0, TOO_TALL, TOO_LOW)) ** 2 / 2

    # Of two that fit, the one that needs less of its breadth to be hidden is likelier.
    breadth = np.log(across @ sizes.reshape(-1, 2).T).reshape(len(seen), -1, 2)
    hidden = np.maximum(breadth - np.log((across * seen).sum(axis=1))[:, None, None], 0)
    by_view = HIDDEN_BREADTH * hidden + BROADSIDE * np.maximum(breadth - breadth[..., ::-1], 0)
    by_view += SLIVER_COST * np.maximum(hidden - SLIVER, 0)
    total = by_axis[..., 0] + by_axis[..., 1] + by_height[..., None] + by_view
    return np.minimum(total, 3 * NO_KIND)


def both_ways(kinds: Array) -> Array:
    """Return the semi-axes (kind, way round, axis)."""
    return kinds[:, [[0, 1], [1, 0]]]


def best_kind(kinds: Array, misfit: Array, seen: Array) -> tuple[Array, Array]:
    """Return the best kind's semi-axes (n, 2), or zeros, and their variance over all kinds."""
    sizes, misfit = both_ways(kinds).reshape(-1, 2), misfit.reshape(len(misfit), -1)
    usual = sizes[misfit.argmin(axis=1)] * (misfit.min(axis=1) < NO_KIND)[:, None]
    weights, best = np.exp(NO_KIND - misfit), np.maximum(usual, seen)
    total = weights.sum(axis=1, keepdims=True)
    squares = weights @ sizes**2 * (1 + VARIETY**2) - best * (2 * weights @ sizes - best * total)
    return usual, squares / (total + 1)
