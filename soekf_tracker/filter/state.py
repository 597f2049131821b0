"""The state vector [x, y, orientation, l1, l2, ...] and its symmetries.

Functions take stacks: means (n, d) and covariances (n, d, d).
"""

import numpy as np

from soekf_tracker.jit.records import Array as Array

CENTRE = slice(0, 2)
ORIENTATION = 2
SEMI_AXES = slice(3, 5)
SHAPE = slice(2, 5)
VELOCITY = slice(5, 7)
CHI2_95 = 5.991  # the squared Mahalanobis distance that holds 95% of a planar Gaussian


def rotation(angle: Array | float) -> Array:
    """Return rotation matrices (..., 2, 2), whose columns are the ellipse's two axes."""
    cos, sin = np.cos(angle), np.sin(angle)
    matrix = np.empty((*np.shape(angle), 2, 2))
    matrix[..., 0, 0] = matrix[..., 1, 1] = cos
    matrix[..., 1, 0], matrix[..., 0, 1] = sin, -sin
    return matrix


def wrap(angle: Array | float, period: float = 2 * np.pi) -> Array:
    """Return the equal angle within half a period of zero."""
    return np.asarray(angle - period * np.rint(angle / period))


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def length(vectors: Array) -> Array:
    """Return the lengths of planar vectors (..., 2)."""
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2)


def along_axes(vectors: Array, angle: Array, rows: Array | None = None) -> Array:
    """Express planar vectors (n, 2) in axes turned by `angle` (n,), or by `angle[rows]`."""
    turn = np.exp(-1j * angle)
    as_complex = np.ascontiguousarray(vectors).view(complex)
    return (as_complex * (turn if rows is None else turn[rows])[:, None]).view(float)


def mahalanobis_squared(offsets: Array, cov: Array) -> Array:
    """Return offset' cov^-1 offset for planar offsets (n, 2) and covariances (n, 2, 2)."""
    x, y, xx, xy, yy = offsets[:, 0], offsets[:, 1], cov[:, 0, 0], cov[:, 0, 1], cov[:, 1, 1]
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)


def principal_axes(cov: Array) -> tuple[Array, Array]:
    """Return the angle of the major axis and both variances, larger first, of (n, 2, 2)."""
    middle, half_difference = (cov[:, 0, 0] + cov[:, 1, 1]) / 2, (cov[:, 0, 0] - cov[:, 1, 1]) / 2
    radius = np.hypot(half_difference, cov[:, 0, 1])
    variances = np.column_stack([middle + radius, np.maximum(middle - radius, 0)])
    return np.arctan2(cov[:, 0, 1], half_difference) / 2, variances


def reflect_negative_axes(means: Array, covs: Array) -> None:
    """Make semi-axes positive, in place: -l describes the same ellipse as l."""
    signs = np.ones_like(means)
    signs[:, SEMI_AXES] = np.where(means[:, SEMI_AXES] < 0, -1.0, 1.0)
    means *= signs
    covs *= signs[:, :, None] * signs[:, None, :]


def swap_axes(means: Array, covs: Array, rows: Array) -> None:
    """Describe the same ellipses with the other axis first, in place."""
    if len(rows) == 0:
        return
    order = np.arange(means.shape[1])
    order[SEMI_AXES] = 4, 3
    means[rows] = means[rows][:, order]
    means[rows, ORIENTATION] += np.pi / 2
    covs[rows] = covs[rows][:, order][:, :, order]
