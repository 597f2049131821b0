"""Second-order moments of the pseudo-measurement, in matrix form (Yang and Baum, section 4).

A point is y = m + S (a + h) + v. S = R(orientation) diag(l1, l2) holds the semi-axes,
h ~ N(0, diag(spread)) scatters the source over the object and v ~ N(0, noise). The paper has
a = 0. An anchor a != 0 says where on the object the source lies: (1, -1) is a corner.

With w = y minus its estimated source, the pseudo-measurement is z = [w1, w2, w1^2, w2^2, w1 w2].
Derivatives are by [x, y, orientation, l1, l2, h1, h2, v1, v2], as in the paper's appendix.
"""

import numpy as np

from soekf_tracker.filter.state import ORIENTATION, SEMI_AXES, SHAPE, Array, rotation, transposed

SCATTER, NOISE = slice(5, 7), slice(7, 9)
FIRST, SECOND = [0, 1, 0], [0, 1, 1]  # The factors of the three products in z.


def axis_derivatives(means: Array) -> tuple[Array, Array, Array]:
    """Return S (n, 2, 2) and its first (n, 2, 2, 3) and second (n, 2, 2, 3, 3) derivatives."""
    turn = rotation(means[:, ORIENTATION])
    turning = turn[:, :, ::-1] * [1, -1]  # The derivative of the rotation.
    semi_axes = means[:, None, SEMI_AXES]
    axes = turn * semi_axes
    first, second = np.zeros((len(means), 2, 2, 3)), np.zeros((len(means), 2, 2, 3, 3))
    first[..., 0], second[..., 0, 0] = turning * semi_axes, -axes
    for axis in range(2):
        first[:, :, axis, 1 + axis] = turn[:, :, axis]
        second[:, :, axis, 0, 1 + axis] = second[:, :, axis, 1 + axis, 0] = turning[:, :, axis]
    return axes, first, second


def derivatives(means: Array, spread: Array, anchors: Array) -> tuple[Array, Array]:
    """Return the Jacobian (n, 5, 9) and the Hessians (n, 5, 9, 9) of z."""
    axes, first, second = axis_derivatives(means)
    jacobian, hessians = np.zeros((len(means), 5, 9)), np.zeros((len(means), 5, 9, 9))

    linear = jacobian[:, :2]
    linear[:, :, :2] = linear[:, :, NOISE] = np.eye(2)
    linear[:, :, SHAPE] = np.einsum('nikp,nk->nip', first, anchors)
    linear[:, :, SCATTER] = axes
    hessians[:, :2, SHAPE, SHAPE] = np.einsum('nikpq,nk->nipq', second, anchors)
    hessians[:, :2, SCATTER, SHAPE] = first
    hessians[:, :2, SHAPE, SCATTER] = transposed(first)

    # Putting the spread in place of h^2 adds the derivatives of S diag(spread) S'.
    half = linear[:, FIRST, :, None] * linear[:, SECOND, None, :]
    half[..., SHAPE, SHAPE] += transposed(first[:, FIRST]) * spread @ first[:, SECOND]
    hessians[:, 2:] = half + transposed(half)
    # Entry [i, j] pairs the derivatives of row i of S with row j of S diag(spread).
    both = np.concatenate([first, second.reshape(-1, 2, 2, 9)], axis=3)
    paired = (axes * spread)[:, None] @ both
    change = paired[:, FIRST, SECOND] + paired[:, SECOND, FIRST]
    jacobian[:, 2:, SHAPE] = change[..., :3]
    hessians[:, 2:, SHAPE, SHAPE] += change[..., 3:].reshape(-1, 3, 3, 3)
    return jacobian, hessians


def moments(
    means: Array, covs: Array, noise: Array, spread: Array, anchors: Array
) -> tuple[Array, Array, Array]:
    """Return E[z] (n, 5), Cov[z, z] (n, 5, 5) and Cov[state, z] (n, d, 5)."""
    jacobian, hessians = derivatives(means, spread, anchors)
    joint = np.zeros((len(means), 9, 9))
    joint[:, :5, :5] = covs[:, :5, :5]
    joint[:, SCATTER, SCATTER] = np.diag(spread)
    joint[:, NOISE, NOISE] = noise

    curvature = (hessians.reshape(-1, 45, 9) @ joint).reshape(-1, 5, 9, 9)
    expected = np.einsum('nlii->nl', curvature) / 2
    traces = curvature.reshape(-1, 5, 81) @ transposed(transposed(curvature).reshape(-1, 5, 81))
    cov = jacobian @ joint @ transposed(jacobian) + traces / 2
    return expected, cov, covs[:, :, :5] @ transposed(jacobian[:, :, :5])


def pseudo_measurement(shifted: Array) -> Array:
    """Return z (..., 5) of points (..., 2) taken relative to their estimated source."""
    return np.concatenate([shifted, shifted[..., FIRST] * shifted[..., SECOND]], axis=-1)
