"""The outline's measurement: the four corners of the box that was seen.

They go through the sequential update, anchored at the object's corners. A corner says nothing
along an axis whose end was hidden, so that side stays as uncertain as it was.
"""

import numpy as np

from soekf_tracker.filter.soekf import update_many
from soekf_tracker.filter.state import Array, along_axes, rotation, transposed
from soekf_tracker.tracking.boxes import OUTWARD, Boxes
from soekf_tracker.tracking.tracks import Tracks

# The corners, diagonals first, as indices into a flat (axis, end) table.
CORNERS = np.array([[0, 2], [1, 3], [0, 3], [1, 2]])
UNSEEN = 100.0  # the noise of a hidden end, as a multiple of a seen one's


def update_with_corners(
    tracks: Tracks, boxes: Boxes, origin: Array, noise: float, spread: Array
) -> None:
    """Update the tracks in place. New ones, which were made from their box, are left alone."""
    centre = along_axes(tracks.centre - origin, boxes.heading)
    seen_at = (boxes.extents - centre[..., None]) / tracks.semi_axes[..., None]
    deviation = _deviation(tracks.semi_axes, boxes, seen_at, noise)
    anchors = np.where(deviation < np.inf, OUTWARD, seen_at)
    # Two corners share each end, so each has twice its variance.
    variances = 2 * np.minimum(deviation, UNSEEN * noise) ** 2

    known = tracks.hits > 0
    ends = np.array([boxes.extents, anchors, variances]).reshape(3, -1, 4).compress(known, axis=1)
    corners, anchors, variances = ends.take(CORNERS, axis=2)
    turn = rotation(boxes.heading[known])
    projections = (turn[:, :, None] * turn[:, None]).reshape(-1, 4, 2)  # onto each axis
    update_many(
        tracks.mean,
        tracks.cov,
        np.concatenate([[0], 4 * known.cumsum()]),
        (corners @ transposed(turn) + origin).reshape(-1, 2),
        (variances @ transposed(projections)).reshape(-1, 2, 2),
        spread,
        anchors.reshape(-1, 2),
    )
    np.maximum(tracks.semi_axes, noise / 2, out=tracks.semi_axes)


def _deviation(sizes: Array, boxes: Boxes, seen_at: Array, noise: float) -> Array:
    """Return the standard deviation of each end (n, axis, end); infinity if it says nothing."""
    # A silhouette of the wrong length more often means missing returns than another size.
    misfit = 2 * (sizes - boxes.half_size)[..., None] * ~boxes.facing
    deviation = np.sqrt(noise**2 + (boxes.blur / 2) ** 2 + misfit**2)
    # With both ends hidden, points that stick out still show where the object must be.
    excess = (seen_at * OUTWARD - 1) * sizes[..., None]
    adrift = boxes.adrift[..., None] & (excess > 0)
    return np.where(adrift, 2 * noise + excess, deviation)
