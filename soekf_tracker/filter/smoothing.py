"""Smooth linear Gaussian chains: each state given all measurements, earlier and later.

The result is that of a Kalman filter and a Rauch-Tung-Striebel pass. It is found by cyclic
reduction, which takes a few array operations for each halving of the chain rather than each step.
"""

import math

import numpy as np

from soekf_tracker.filter.state import Array, transposed

LEAST_STEP = 1e-9  # the least variance that a random walk gains from one state to the next


def smooth(
    transitions: Array, stiffness: Array, information: Array, evidence: Array
) -> tuple[Array, Array]:
    """Return the means (n, d, m) and covariances (n, d, d) of m chains with the same model.

    Args:
        transitions: (n - 1, d, d), from each state to the next.
        stiffness: (n - 1, d, d), the inverse process noise; zero cuts the chain in two.
        information, evidence: each state's sums of H' R^-1 H (n, d, d) and H' R^-1 z (n, d, m).
    """
    diagonal, below = information.copy(), -stiffness @ transitions
    diagonal[1:] += stiffness
    diagonal[:-1] -= transposed(transitions) @ below
    return _solve(diagonal, below, evidence)[:2]


def _solve(diagonal: Array, below: Array, right: Array) -> tuple[Array, Array, Array]:
    """Solve a symmetric block-tridiagonal system, and give the same blocks of its inverse."""
    count = len(diagonal)
    if count <= 1:
        covs = np.linalg.inv(diagonal)
        return covs @ right, covs, below
    odd, inner = count // 2, (count - 1) // 2  # the odd states, and those with two neighbours
    own = 1 / diagonal[1::2] if diagonal.shape[1] == 1 else np.linalg.inv(diagonal[1::2])
    back, forth = -own @ below[::2], -own[:inner] @ transposed(below[1::2])

    reduced, rest = diagonal[::2].copy(), right[::2].copy()
    reduced[:odd] += transposed(below[::2]) @ back
    reduced[1:] += below[1::2] @ forth
    rest[:odd] += transposed(back) @ right[1::2]
    rest[1:] += transposed(forth) @ right[1::2][:inner]
    even, even_covs, across = _solve(reduced, below[1::2] @ back[:inner], rest)

    means, covs, links = np.empty_like(right), np.empty_like(diagonal), np.empty_like(below)
    means[::2], covs[::2] = even, even_covs
    means[1::2] = own @ right[1::2] + back @ even[:odd]
    means[1::2][:inner] += forth @ even[1:]
    links[::2] = back @ even_covs[:odd]
    links[::2][:inner] += forth @ across
    links[1::2] = across @ transposed(back[:inner]) + even_covs[1:] @ transposed(forth)
    covs[1::2] = own + back @ transposed(links[::2])
    covs[1::2][:inner] += forth @ links[1::2]
    return means, covs, links


def wander(values: Array, weights: Array, steps: Array) -> tuple[Array, Array]:
    """Smooth random walks (n, m), measured with inverse variances (n,). Give the variances too.

    `steps` (n - 1,) are the variances gained in between; infinity starts a new walk.
    """
    return _walk(weights, weights[:, None] * values, np.maximum(steps, LEAST_STEP))


def revise(filtered: Array, variances: Array, steps: Array) -> tuple[Array, Array]:
    """As `wander`, but run the backward pass over a filter's estimates and their variances."""
    steps = np.maximum(steps, LEAST_STEP)
    information, evidence = 1 / variances, filtered / variances[:, None]
    foreseen = 1 / (variances[:-1] + steps)  # What each owes to the one before is no news.
    information[1:] -= foreseen
    evidence[1:] -= foreseen[:, None] * filtered[:-1]
    return _walk(information, evidence, steps)


def _walk(information: Array, evidence: Array, steps: Array) -> tuple[Array, Array]:
    stiffness = 1 / steps[:, None, None]
    means, covs = smooth(
        np.ones_like(stiffness), stiffness, information[:, None, None], evidence[:, None]
    )
    return means[:, 0], covs[:, 0, 0]


def coasting(seconds: Array, order: int) -> Array:
    """Return transitions (n, order, order) for a place and its derivatives along one axis."""
    matrices = np.zeros((len(seconds), order, order))
    for power in range(order):
        rows = np.arange(order - power)
        matrices[:, rows, rows + power] = (seconds**power / math.factorial(power))[:, None]
    return matrices


def drifting(seconds: Array, order: int, derivative: int) -> Array:
    """Return the process noise of `coasting` if this derivative is a random walk of density 1."""
    matrices = np.zeros((len(seconds), order, order))
    for i in range(derivative + 1):
        for j in range(derivative + 1):
            power = i + j + 1
            scale = power * math.factorial(i) * math.factorial(j)
            matrices[:, derivative - i, derivative - j] = seconds**power / scale
    return matrices
