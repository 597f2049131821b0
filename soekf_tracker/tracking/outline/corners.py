"""The outline's measurement: the four corners of the box that was seen.

They go through the sequential update, anchored at the object's corners. A corner says nothing
along an axis whose end was hidden, so that side stays as uncertain as it was.
"""

import math
from typing import NamedTuple

from soekf_tracker.filter.algebra import clamp, variance_of
from soekf_tracker.filter.manoeuvre import LENGTH, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.records import Floats2, Floats3, Ints
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.tracking.outline.boxes import Box
from soekf_tracker.tracking.outline.ends import half_size
from soekf_tracker.tracking.tracks import Track

CORNERS = (0, 0), (1, 1), (0, 1), (1, 0)  # the ends that meet in each, diagonals first
UNSEEN = 100.0  # the noise of a hidden end, as a multiple of a seen one's


class Corners(NamedTuple):
    """The arguments of `update_many`."""

    counts: Ints  # for each track, from the second entry on
    points: Floats2
    noises: Floats3
    anchors: Floats2


@compiled
def centre_along(track: Track, box: Box, axis: int, view: Viewpoint) -> float:
    angle = box.heading + axis * math.pi / 2
    return math.cos(angle) * (track.mean[X] - view.x) + math.sin(angle) * (track.mean[Y] - view.y)


@compiled
def list_corners(
    track: Track, box: Box, view: Viewpoint, noise: float, corners: Corners, at: int
) -> None:
    """Write the box's four corners into the rows from `at`."""
    cos, sin = math.cos(box.heading), math.sin(box.heading)
    first = _end(track, box, 0, 0, view, noise), _end(track, box, 0, 1, view, noise)
    second = _end(track, box, 1, 0, view, noise), _end(track, box, 1, 1, view, noise)
    corners.counts[box.track + 1] = len(CORNERS)
    for one, other in CORNERS:
        u, corners.anchors[at, 0], along = first[one]
        v, corners.anchors[at, 1], across = second[other]
        corners.points[at, 0] = view.x + cos * u - sin * v
        corners.points[at, 1] = view.y + sin * u + cos * v
        corners.noises[at, 0, 0] = along * cos * cos + across * sin * sin
        corners.noises[at, 1, 1] = along * sin * sin + across * cos * cos
        corners.noises[at, 0, 1] = corners.noises[at, 1, 0] = (along - across) * cos * sin
        at += 1


@compiled
def _end(
    track: Track, box: Box, axis: int, end: int, view: Viewpoint, noise: float
) -> tuple[float, float, float]:
    """Return where an end was seen, where on the object that is, and its variance."""
    outward, extent, size = 2.0 * end - 1, box.extents[axis, end], track.mean[LENGTH + axis]
    blur, seen_at = box.blur[axis, end], (extent - centre_along(track, box, axis, view)) / size
    variance, shortfall = noise**2 + blur**2 / 4, 2 * (size - half_size(box, axis, noise))
    excess = (seen_at * outward - 1) * size
    if extent * outward >= 0:
        # A silhouette of the wrong length more often means missing returns than another size.
        variance += shortfall**2
    else:  # So does a face that is suddenly far inside the object.
        angle = box.heading + axis * math.pi / 2
        terms = (X, math.cos(angle)), (Y, math.sin(angle)), (LENGTH + axis, outward)
        sudden = -excess - 2 * math.sqrt(variance + variance_of(track.cov, terms))
        variance += (2 * clamp(sudden, 0.0, max(shortfall, 0.0))) ** 2
    if blur == box.blur[axis, 1 - end] == math.inf and excess > 0:
        variance = (2 * noise + excess) ** 2  # What sticks out still shows where it must be.
    # Two corners share each end, so each has twice its variance.
    anchor = outward if variance < math.inf else seen_at
    extent += outward * blur / 2 if blur < math.inf else 0.0  # It ends somewhere between two beams.
    return extent, anchor, 2 * min(variance, (UNSEEN * noise) ** 2)
