"""The sequential second-order extended Kalman filter update."""

import numpy as np
from numpy.typing import ArrayLike

from soekf_tracker.filter.checks import checked_array, checked_covariance, checked_state
from soekf_tracker.filter.moments import moments, pseudo_measurement
from soekf_tracker.filter.state import (
    CENTRE,
    ORIENTATION,
    SEMI_AXES,
    Array,
    along_axes,
    reflect_negative_axes,
    transposed,
)
from soekf_tracker.jit.compiled import entry, has_kernel
from soekf_tracker.jit.records import Floats, Floats2, Floats3

GOLDEN_RATIO = (5**0.5 - 1) / 2
JITTER = 1e-15  # Added to Cov[z, z] in proportion to its diagonal, so that it always inverts.
TINY = 1e-100
Measurements = tuple[Array, Array, Array]  # points (n, 2), with their noises and anchors


def update(
    mean: ArrayLike, cov: ArrayLike, points: ArrayLike, noise: ArrayLike, spread: ArrayLike
) -> tuple[Array, Array]:
    """Update one ellipse with its points, one after another in the order given.

    This is the measurement update of Yang and Baum, arXiv 1604.00219, section 4.1. Points that
    come in scan order bias it: pass them through `interleave` first.

    Args:
        mean: [x, y, orientation, l1, l2, ...], with any further entries.
        cov: the joint covariance of `mean`.
        points: (n, 2).
        noise: the sensor's covariance, (2, 2) or one a point (n, 2, 2). It may be zero.
        spread: (c1, c2), the variance of the sources along each axis, in semi-axes squared:
            1/4 for a filled ellipse, 1/3 for a filled rectangle.

    Returns:
        A new mean, with positive semi-axes, and a new covariance.

    Raises:
        ValueError: an argument has the wrong shape or an impossible value.
    """
    mean, cov = checked_state(mean, cov)
    if len(mean) < 5:
        raise ValueError(
            f'mean needs [x, y, orientation, l1, l2, ...], but has {len(mean)} entries'
        )
    points = checked_array('points', points if np.size(points) else np.empty((0, 2)), (None, 2))
    noise = checked_covariance('noise', noise, (2, 2), (len(points), 2, 2))
    spread = checked_array('spread', spread, (2,))
    if spread.min() <= 0:
        raise ValueError(f'spread must be positive, such as (0.25, 0.25), but is {spread.tolist()}')
    noises = np.empty((len(points), 2, 2))
    noises[:] = noise
    update_one(mean, cov, points, noises, spread)
    return mean, cov


@entry
@has_kernel
def update_one(mean: Floats, cov: Floats2, points: Floats2, noise: Floats3, spread: Floats) -> None:
    bounds = np.array([0, len(points)])
    update_many(mean[None], cov[None], bounds, (points, noise, 0 * points), spread)


def update_many(
    means: Array, covs: Array, bounds: Array, each: Measurements, spread: Array
) -> None:
    """Update many ellipses in place; ellipse k takes the points bounds[k]:bounds[k + 1]."""
    counts, (points, noises, anchors) = np.diff(bounds), each
    for step in range(counts.max(initial=0)):
        rows = np.flatnonzero(counts > step)
        taken = bounds[rows] + step
        mean, cov, anchor = means[rows], covs[rows], anchors[taken]

        offset = along_axes(anchor * mean[:, SEMI_AXES], -mean[:, ORIENTATION])
        measured = pseudo_measurement(points[taken] - mean[:, CENTRE] - offset)
        expected, cov_zz, cov_xz = moments(mean, cov, noises[taken], spread, anchor)
        cov_zz += np.eye(5) * (JITTER * cov_zz + TINY)
        gain = transposed(np.linalg.solve(cov_zz, transposed(cov_xz)))
        cov -= gain @ transposed(cov_xz)

        means[rows] = mean + np.einsum('nij,nj->ni', gain, measured - expected)
        covs[rows] = (cov + transposed(cov)) / 2
    reflect_negative_axes(means, covs)


def interleave(points: ArrayLike) -> Array:
    """Reorder points (n, 2) so that every short run of them covers the whole object.

    The result depends on the set of points alone, not on the order in which they came.
    """
    points = checked_array('points', points, (None, 2))
    return points[interleaved_order(points, np.zeros(len(points), dtype=np.int64))]


def interleaved_order(points: Array, groups: Array) -> Array:
    """Return indices that sort points by group and interleave each group."""
    order = np.lexsort((points[:, 1], points[:, 0], groups))
    groups = groups[order]
    rank = np.arange(len(order)) - np.searchsorted(groups, groups)
    # Ranks in the order of their golden-ratio phase stride evenly through the group.
    return order[np.lexsort(((rank + 1) * GOLDEN_RATIO % 1, groups))]
