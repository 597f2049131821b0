"""The outline's measurement: the four corners of the box that was seen.

They go through the sequential update, anchored at the object's corners. A corner says nothing
along an axis whose end was hidden, so that side stays as uncertain as it was.
"""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.soekf import update_many
from soekf_tracker.filter.state import CENTRE, SEMI_AXES, Array, along_axes, rotation, transposed
from soekf_tracker.tracking.outline.boxes import Boxes
from soekf_tracker.tracking.outline.ends import OUTWARD
from soekf_tracker.tracking.tracks import Tracks

# The corners, diagonals first, as indices into a flat (axis, end) table.
CORNERS = np.array([[0, 2], [1, 3], [0, 3], [1, 2]])
UNSEEN = 100.0  # the noise of a hidden end, as a multiple of a seen one's


def update_with_corners(
    tracks: Tracks, boxes: Boxes, origin: Array, noise: float, spread: Array
) -> None:
    """Update the tracks in place. New ones, which were made from their box, are left alone."""
    known = tracks.hits > 0
    offsets = tracks.mean[:, :5] - [*origin, 0, 0, 0]
    corners, noises, anchors = measure_corners(
        offsets, boxes.heading, boxes.extents, boxes.blur, known, noise
    )
    bounds = np.concatenate([[0], 4 * known.cumsum()])
    update_many(tracks.mean, tracks.cov, bounds, corners + origin, noises, spread, anchors)
    np.maximum(tracks.semi_axes, noise / 2, out=tracks.semi_axes)


@has_kernel
def measure_corners(
    means: Array, heading: Array, extents: Array, blur: Array, wanted: Array, noise: float
) -> tuple[Array, Array, Array]:
    """Return the corners of the `wanted` boxes, relative to the sensor, with noises and anchors."""
    sizes = means[:, SEMI_AXES, None]
    seen_at = (extents - along_axes(means[:, CENTRE], heading)[..., None]) / sizes
    # A silhouette of the wrong length more often means missing returns than another size.
    misfit = 2 * sizes - np.maximum(extents[..., 1:] - extents[..., :1], noise)
    deviation = np.sqrt(noise**2 + (blur / 2) ** 2 + (extents * OUTWARD >= 0) * misfit**2)
    # With both ends hidden, points that stick out still show where the object must be.
    excess = (seen_at * OUTWARD - 1) * sizes
    sticks_out = (np.minimum(blur, blur[..., ::-1]) == np.inf) & (excess > 0)
    deviation = np.where(sticks_out, 2 * noise + excess, deviation)

    anchors = np.where(deviation < np.inf, OUTWARD, seen_at)
    # Two corners share each end, so each has twice its variance.
    variances = 2 * np.minimum(deviation, UNSEEN * noise) ** 2
    ends = np.array([extents, anchors, variances]).reshape(3, -1, 4).compress(wanted, axis=1)
    corners, anchors, variances = ends.take(CORNERS, axis=2)
    turn = rotation(heading[wanted])
    projections = (turn[:, :, None] * turn[:, None]).reshape(-1, 4, 2)  # onto each axis
    noises = (variances @ transposed(projections)).reshape(-1, 2, 2)
    return (corners @ transposed(turn)).reshape(-1, 2), noises, anchors.reshape(-1, 2)
