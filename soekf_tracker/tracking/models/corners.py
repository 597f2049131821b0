"""The model for vehicles and other boxes: the four corners of the box that was seen.

They go through the sequential update, anchored at the object's corners. A corner says nothing
along an axis whose end was hidden, so that side stays as uncertain as it was.
"""

import math

from soekf_tracker.filter.algebra import clamp, norm, observe, restart, variance_of, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TURN, VX, VY, WIDTH, X, Y, coast
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.models.batch import Batch, apply, empty_batch, put
from soekf_tracker.tracking.models.boxes import Box, Boxes
from soekf_tracker.tracking.models.ends import half_size
from soekf_tracker.tracking.models.kinds import is_vehicle, usual_size
from soekf_tracker.tracking.tracks import CORNERS, NO_KIND, Track, Tracks, speed_of
from soekf_tracker.tracking.tuning import ELONGATED, Tuning

ENDS = (0, 0), (1, 1), (0, 1), (1, 0)  # of the two axes, for each corner, diagonals first
HIDDEN_NOISE = 100.0  # the noise of a hidden end, as a multiple of a seen one's
UNBOXLIKE = 0.04  # the share of its size by which mirrors and curves shift the box of a real thing
MOST_SLIP = 0.35  # rad between heading and travel, from which it is not steered
STEERING_NOISE = 0.25  # rad; wider than a vehicle's slip, which lasts from frame to frame


def update(tracks: Array, boxes: Array, view: Viewpoint, tuning: Tuning) -> None:
    batch = empty_batch(len(tracks), len(ENDS) * len(boxes))
    if _measure(tracks, boxes, view, tuning, batch):
        apply(batch, tracks, (tuning.spread_along, tuning.spread_across))
    _finish(tracks, boxes, tuning)


@entry
def _measure(tracks: Tracks, boxes: Boxes, view: Viewpoint, tuning: Tuning, batch: Batch) -> int:
    """Move the tracks to their boxes' times, and list their corners. Return how many there are."""
    row = 0
    for box in boxes:
        track = tracks[box.track]
        if track.shape.model != CORNERS:
            continue
        if track.life.hits == 0:
            _start(track, box, view, tuning)
        elif box.time:
            coast(track.mean, track.cov, box.time)
        if is_vehicle(track, tuning) and min(box.blur[0, 0], box.blur[0, 1]) == math.inf:
            _lengthen(track, box, view, tuning)
        sizes.take_prior(track, box, view.planar, tuning)
        if track.life.hits:
            _list_corners(track, box, view, tuning.noise, batch, row)
            batch.counts[box.track + 1], row = len(ENDS), row + len(ENDS)
    return row


@compiled
def _start(track: Track, box: Box, view: Viewpoint, tuning: Tuning) -> None:
    mean, cov, noise = track.mean, track.cov, tuning.noise
    cos, sin = math.cos(box.heading), math.sin(box.heading)
    u, v = (box.extents[0, 0] + box.extents[0, 1]) / 2, (box.extents[1, 0] + box.extents[1, 1]) / 2
    length, width = half_size(box, 0, noise), half_size(box, 1, noise)
    restart(mean, cov, X, view.x + cos * u - sin * v, noise**2)
    restart(mean, cov, Y, view.y + sin * u + cos * v, noise**2)
    restart(mean, cov, HEADING, box.heading, min(2 * noise / norm(length, width), 0.7) ** 2)
    restart(mean, cov, LENGTH, length, noise**2)
    restart(mean, cov, WIDTH, width, noise**2)


@compiled
def _lengthen(track: Track, box: Box, view: Viewpoint, tuning: Tuning) -> None:
    """A vehicle whose ends are both hidden is longer than was thought, rather than slower."""
    travel = math.cos(box.heading) * track.mean[VX] + math.sin(box.heading) * track.mean[VY]
    centre = _centre_along(track, box, 0, view)
    behind = centre - box.extents[0, 0] if travel > 0 else box.extents[0, 1] - centre
    growth = (behind - track.mean[LENGTH] + tuning.noise) / 2
    if growth > 0:
        length = track.shape.seen[0] = track.mean[LENGTH] + growth
        sizes.restart_size(track, 0, length, track.cov[LENGTH, LENGTH], math.copysign(1.0, travel))


@compiled
def _centre_along(track: Track, box: Box, axis: int, view: Viewpoint) -> float:
    angle = box.heading + axis * math.pi / 2
    return math.cos(angle) * (track.mean[X] - view.x) + math.sin(angle) * (track.mean[Y] - view.y)


@compiled
def _list_corners(
    track: Track, box: Box, view: Viewpoint, noise: float, batch: Batch, row: int
) -> None:
    cos, sin = math.cos(box.heading), math.sin(box.heading)
    first = _end(track, box, 0, 0, view, noise), _end(track, box, 0, 1, view, noise)
    second = _end(track, box, 1, 0, view, noise), _end(track, box, 1, 1, view, noise)
    for one, other in ENDS:
        u, batch.anchors[row, 0], along = first[one]
        v, batch.anchors[row, 1], across = second[other]
        x, y = view.x + cos * u - sin * v, view.y + sin * u + cos * v
        put(batch, row, x, y, cos, sin, along, across)
        row += 1


@compiled
def _end(
    track: Track, box: Box, axis: int, end: int, view: Viewpoint, noise: float
) -> tuple[float, float, float]:
    """Return where an end was seen, where on the object that is, and its variance."""
    outward, extent, size = 2.0 * end - 1, box.extents[axis, end], track.mean[LENGTH + axis]
    blur, seen_at = box.blur[axis, end], (extent - _centre_along(track, box, axis, view)) / size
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
    return extent, anchor, 2 * min(variance, (HIDDEN_NOISE * noise) ** 2)


@entry
def _finish(tracks: Tracks, boxes: Boxes, tuning: Tuning) -> None:
    for box in boxes:
        track = tracks[box.track]
        shape, mean = track.shape, track.mean
        if shape.model != CORNERS:
            shape.steered = False
            continue
        if box.time:
            coast(mean, track.cov, -box.time)
        steer(track, tuning)
        # No number of views takes away the error that comes of a thing being no box.
        named = shape.kind != NO_KIND
        excess = max(mean[WIDTH] - usual_size(track, 1, tuning), 0.0) if named else mean[WIDTH] / 4
        shape.model_error[0] = tuning.noise**2 / 4 + (UNBOXLIKE * mean[LENGTH]) ** 2 + excess**2
        shape.model_error[1] = 0.0


@compiled
def steer(track: Track, tuning: Tuning) -> None:
    """Tie a vehicle's heading to its travel, unless it drifts sideways as a boat may."""
    mean, shape, squared = track.mean, track.shape, speed_of(track) ** 2
    slip = wrapped(math.atan2(mean[VY], mean[VX]) - mean[HEADING], math.pi)
    shape.steered = tuning.dynamics.adaptive and track.movement.moving and abs(slip) < MOST_SLIP
    shape.steered &= mean[LENGTH] > ELONGATED * mean[WIDTH] and squared > 0
    if shape.steered:
        terms = (HEADING, 1.0), (VX, mean[VY] / squared), (VY, -mean[VX] / squared)
        # In a bend the centre swings wide of the heading, by as much as it is ahead of the axle.
        swing = (mean[LENGTH] * mean[TURN]) ** 2 / squared
        observe(mean, track.cov, terms, slip, STEERING_NOISE**2 + swing, track.work)
