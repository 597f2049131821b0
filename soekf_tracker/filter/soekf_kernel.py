"""The update in closed form, compiled. `moments.py` defines what it computes.

The noises are independent of the state, so the 9x9 traces fall apart into Isserlis' theorem on
the 2x2 covariance of w, 3x3 products over the shape, and terms in Cov[w, shape].
"""

import math

import numpy as np

from soekf_tracker.filter.algebra import scale
from soekf_tracker.filter.soekf import JITTER, TINY
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, inlined

Pair = tuple[float, float]
Work = tuple[Array, Array]  # scratch space: (5, 5), and (5, states + 1)
Triple = tuple[float, float, float]
# A Hessian by (orientation, l1, l2) as its entries 00, 01, 02, 11, 22; entry 12 is always zero.
Hessian = tuple[float, float, float, float, float]
Matrix = tuple[Triple, Triple, Triple]

FIRST, SECOND = (0, 1, 0), (0, 1, 1)


@compiled
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _apply(h: Hessian, v: Triple) -> Triple:
    return (
        h[0] * v[0] + h[1] * v[1] + h[2] * v[2],
        h[1] * v[0] + h[3] * v[1],
        h[2] * v[0] + h[4] * v[2],
    )


@compiled
def _times(h: Hessian, m: Matrix) -> Matrix:
    return _apply(h, m[0]), _apply(h, m[1]), _apply(h, m[2])


@compiled
def _form(a: Triple, m: Matrix, b: Triple) -> float:
    return a[0] * _dot(m[0], b) + a[1] * _dot(m[1], b) + a[2] * _dot(m[2], b)


@compiled
def _trace_of_product(a: Matrix, b: Matrix) -> float:
    return (
        _dot(a[0], (b[0][0], b[1][0], b[2][0]))
        + _dot(a[1], (b[0][1], b[1][1], b[2][1]))
        + _dot(a[2], (b[0][2], b[1][2], b[2][2]))
    )


@inlined
def fill_moments(
    mean: Array, cov: Array, point: Pair, noise: Triple, spread: Pair, anchor: Pair, work: Work
) -> None:
    """Fill the lower half of cov_zz, and cross with Cov[z, state] and then z - E[z].

    The point's `noise` is given as xx, yy and xy.
    """
    size, (cov_zz, cross) = len(mean), work
    cos, sin, l1, l2 = math.cos(mean[2]), math.sin(mean[2]), mean[3], mean[4]
    (c1, c2), (a1, a2) = spread, anchor
    cc, ss, cs = cos * cos, sin * sin, cos * sin
    cos2, sin2, excess = cc - ss, 2 * cs, c1 * l1 * l1 - c2 * l2 * l2
    e1, e2 = 2 * c1 * l1, 2 * c2 * l2
    ox, oy = a1 * l1 * cos - a2 * l2 * sin, a1 * l1 * sin + a2 * l2 * cos

    # Derivatives by the shape: of the five parts of z, and of the two columns of S.
    slopes = (
        (-oy, a1 * cos, -a2 * sin),
        (ox, a1 * sin, a2 * cos),
        (-excess * sin2, e1 * cc, e2 * ss),
        (excess * sin2, e1 * ss, e2 * cc),
        (excess * cos2, e1 * cs, -e2 * cs),
    )
    hessians = (
        (-ox, -a1 * sin, -a2 * cos, 0.0, 0.0),
        (-oy, a1 * cos, -a2 * sin, 0.0, 0.0),
        (-2 * excess * cos2, -e1 * sin2, e2 * sin2, 2 * c1 * cc, 2 * c2 * ss),
        (2 * excess * cos2, e1 * sin2, -e2 * sin2, 2 * c1 * ss, 2 * c2 * cc),
        (-2 * excess * sin2, e1 * cos2, -e2 * cos2, 2 * c1 * cs, -2 * c2 * cs),
    )
    axis1, slope1 = (l1 * cos, l1 * sin), ((-l1 * sin, cos, 0.0), (l1 * cos, sin, 0.0))
    axis2, slope2 = (-l2 * sin, l2 * cos), ((-l2 * cos, 0.0, -sin), (-l2 * sin, 0.0, cos))

    for k in range(size):
        with_shape = (cov[2, k], cov[3, k], cov[4, k])
        cross[0, k] = cov[0, k] + _dot(slopes[0], with_shape)
        cross[1, k] = cov[1, k] + _dot(slopes[1], with_shape)
        for row in range(2, 5):
            cross[row, k] = _dot(slopes[row], with_shape)

    shape = (
        (cov[2, 2], cov[2, 3], cov[2, 4]),
        (cov[3, 2], cov[3, 3], cov[3, 4]),
        (cov[4, 2], cov[4, 3], cov[4, 4]),
    )
    bent = (
        _times(hessians[0], shape),
        _times(hessians[1], shape),
        _times(hessians[2], shape),
        _times(hessians[3], shape),
        _times(hessians[4], shape),
    )
    link = ((cross[0, 2], cross[0, 3], cross[0, 4]), (cross[1, 2], cross[1, 3], cross[1, 4]))
    wxx = cross[0, 0] + _dot(link[0], slopes[0]) + excess * cc + c2 * l2 * l2 + noise[0]
    wyy = cross[1, 1] + _dot(link[1], slopes[1]) + excess * ss + c2 * l2 * l2 + noise[1]
    wxy = cross[0, 1] + _dot(link[0], slopes[1]) + excess * cs + noise[2]
    cov_w = ((wxx, wxy), (wxy, wyy))

    x, y = point[0] - mean[0] - ox, point[1] - mean[1] - oy
    residual = (x, y, x * x - wxx, y * y - wyy, x * y - wxy)
    for row in range(5):
        product = bent[row]
        cross[row, size] = residual[row] - (product[0][0] + product[1][1] + product[2][2]) / 2
        for column in range(row + 1):
            cov_zz[row, column] = _trace_of_product(product, bent[column]) / 2

    for i in range(2):
        for j in range(i + 1):
            cov_zz[i, j] += (
                cov_w[i][j]
                + c1 * _form(slope1[i], shape, slope1[j])
                + c2 * _form(slope2[i], shape, slope2[j])
            )
    for row in range(2, 5):
        a, b = FIRST[row - 2], SECOND[row - 2]
        for i in range(2):
            cov_zz[row, i] += (
                _dot(link[i], slopes[row])
                + _dot(link[a], _apply(hessians[i], link[b]))
                + c1 * (axis1[b] * _dot(link[a], slope1[i]) + axis1[a] * _dot(link[b], slope1[i]))
                + c2 * (axis2[b] * _dot(link[a], slope2[i]) + axis2[a] * _dot(link[b], slope2[i]))
            )
        for column in range(2, row + 1):
            c, d = FIRST[column - 2], SECOND[column - 2]
            cov_zz[row, column] += (
                _dot((cross[row, 2], cross[row, 3], cross[row, 4]), slopes[column])
                + cov_w[a][c] * cov_w[b][d]
                + cov_w[a][d] * cov_w[b][c]
                + _dot(link[a], _apply(hessians[column], link[b]))
                + _dot(link[c], _apply(hessians[row], link[d]))
            )


@inlined
def correct(mean: Array, cov: Array, cov_zz: Array, cross: Array) -> None:
    """Apply the Kalman correction by symmetric elimination, one part of z after another."""
    size = len(mean)
    for i in range(5):
        cov_zz[i, i] += JITTER * cov_zz[i, i] + TINY
    for i in range(5):
        weight = 1 / cov_zz[i, i] if cov_zz[i, i] > 0 else 0.0
        for row in range(i + 1, 5):
            factor = cov_zz[row, i] * weight
            for column in range(i + 1, row + 1):
                cov_zz[row, column] -= factor * cov_zz[column, i]
            cov_zz[i, row] = factor
        cov_zz[i, i] = weight
    for k in range(size + 1):
        for i in range(4):
            for row in range(i + 1, 5):
                cross[row, k] -= cov_zz[i, row] * cross[i, k]
    for j in range(size):
        gain = (
            cross[0, j] * cov_zz[0, 0],
            cross[1, j] * cov_zz[1, 1],
            cross[2, j] * cov_zz[2, 2],
            cross[3, j] * cov_zz[3, 3],
            cross[4, j] * cov_zz[4, 4],
        )
        step = 0.0
        for i in range(5):
            step += gain[i] * cross[i, size]
        mean[j] += step
        for k in range(j + 1):
            shrunk = cov[j, k]
            for i in range(5):
                shrunk -= gain[i] * cross[i, k]
            cov[j, k] = cov[k, j] = shrunk


@compiled
def reflect_negative_axes(mean: Array, cov: Array) -> None:
    for index in range(3, 5):
        if mean[index] < 0:
            scale(mean, cov, index, -1.0)


def update_one(mean: Array, cov: Array, points: Array, noise: Array, spread: Array) -> None:
    work = np.empty((5, 5)), np.empty((5, len(mean) + 1))
    for k in range(len(points)):
        point, (xx, xy), yy = (points[k, 0], points[k, 1]), noise[k, 0], noise[k, 1, 1]
        fill_moments(mean, cov, point, (xx, yy, xy), (spread[0], spread[1]), (0.0, 0.0), work)
        correct(mean, cov, *work)
    reflect_negative_axes(mean, cov)
