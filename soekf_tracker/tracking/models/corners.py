"""The model for vehicles and other boxes: the four corners of the box that was seen.

They go through the sequential update, anchored at the object's corners. A corner says nothing
along an axis whose end was hidden, so that side stays as uncertain as it was.
"""

import math

from soekf_tracker.filter import algebra
from soekf_tracker.filter.algebra import clamp, norm, restart, turned_covariance
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TURN, VX, VY, WIDTH, X, Y, coast
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.source import SourceModel
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.models.batch import Batch
from soekf_tracker.tracking.models.box_fit import Box, direction_of, place_in
from soekf_tracker.tracking.models.ends import half_size
from soekf_tracker.tracking.models.kinds import is_vehicle
from soekf_tracker.tracking.state import restart_centre, slip_of, speed_of
from soekf_tracker.tracking.tracks import Track
from soekf_tracker.tracking.tuning import ELONGATED_RATIO, Tuning

CORNER_ENDS = (0, 0), (1, 1), (0, 1), (1, 0)  # of the two axes, for each corner, diagonals first
HIDDEN_NOISE_RATIO = 100.0  # of a hidden end's noise to a seen one's
MAX_SLIP_ANGLE = 0.35  # rad between heading and travel, from which a thing is not steered
STEERING_NOISE = 0.25  # rad; wider than a vehicle's slip, which lasts from frame to frame


@compiled
def measure(track: Track, box: Box, batch: Batch, frame: Frame, tuning: Tuning) -> int:
    """Move a track to its box's time, and list its corners. Return how many are listed."""
    source = frame.source
    if track.life.hits == 0:
        _start(track, box, source)
    elif box.time:
        coast(track.mean, track.cov, box.time)
    if is_vehicle(track, source.gap) and min(box.blur[0, 0], box.blur[0, 1]) == math.inf:
        _lengthen(track, box, source.margin)
    sizes.take_prior(track, box, frame.planar, source, tuning)
    if track.life.hits == 0:
        return 0

    first = _end(track, box, 0, 0, source), _end(track, box, 0, 1, source)
    second = _end(track, box, 1, 0, source), _end(track, box, 1, 1, source)
    for row in range(len(CORNER_ENDS)):
        corner, (one, other) = batch[row], CORNER_ENDS[row]
        u, corner.anchor[0], along = first[one]
        v, corner.anchor[1], across = second[other]
        corner.x, corner.y = place_in(box, u, v)
        corner.spread[0], corner.spread[1] = source.spread
        corner.xx, corner.xy, corner.yy = turned_covariance(box.cos, box.sin, along, across)
    return len(CORNER_ENDS)


@compiled
def _start(track: Track, box: Box, source: SourceModel) -> None:
    mean, cov, noise = track.mean, track.cov, source.noise
    u, v = (box.extents[0, 0] + box.extents[0, 1]) / 2, (box.extents[1, 0] + box.extents[1, 1]) / 2
    length, width = half_size(box, 0, source.margin), half_size(box, 1, source.margin)
    x, y = place_in(box, u, v)
    restart_centre(track, x, y, (noise**2, 0.0, noise**2))
    restart(mean, cov, HEADING, box.heading, min(2 * noise / norm(length, width), 0.7) ** 2)
    restart(mean, cov, LENGTH, length, noise**2)
    restart(mean, cov, WIDTH, width, noise**2)


@compiled
def _lengthen(track: Track, box: Box, margin: float) -> None:
    """A vehicle whose ends are both hidden is longer than was thought, rather than slower."""
    travel = box.cos * track.mean[VX] + box.sin * track.mean[VY]
    centre = _centre_along(track, box, 0)
    behind = centre - box.extents[0, 0] if travel > 0 else box.extents[0, 1] - centre
    growth = (behind - track.mean[LENGTH] + margin) / 2
    if growth > 0:
        length = track.shape.seen[0] = track.mean[LENGTH] + growth
        sizes.restart_size(track, 0, length, track.cov[LENGTH, LENGTH], math.copysign(1.0, travel))


@compiled
def _centre_along(track: Track, box: Box, axis: int) -> float:
    cos, sin = direction_of(box, axis)
    return float(cos * (track.mean[X] - box.x) + sin * (track.mean[Y] - box.y))


@compiled
def _end(track: Track, box: Box, axis: int, end: int, source: SourceModel) -> tuple[float, ...]:
    """Return where an end was seen, where on the object that is, and its variance."""
    outward, extent, size = 2.0 * end - 1, box.extents[axis, end], track.mean[LENGTH + axis]
    blur, seen_at = box.blur[axis, end], (extent - _centre_along(track, box, axis)) / size
    noise, shortfall = source.noise, 2 * (size - half_size(box, axis, source.margin))
    variance, excess = noise**2 + blur**2 / 4, (seen_at * outward - 1) * size
    if extent * outward >= 0:
        # A silhouette of the wrong length more often means missing returns than another size.
        variance += shortfall**2
    else:  # So does a face that is suddenly far inside the object.
        cos, sin = direction_of(box, axis)
        terms = (X, cos), (Y, sin), (LENGTH + axis, outward)
        sudden = -excess - 2 * math.sqrt(variance + algebra.variance_of(track.cov, terms))
        variance += (2 * clamp(sudden, 0.0, max(shortfall, 0.0))) ** 2
    if blur == box.blur[axis, 1 - end] == math.inf and excess > 0:
        variance = (2 * noise + excess) ** 2  # What sticks out still shows where it must be.
    anchor = outward if variance < math.inf else seen_at
    extent += outward * blur / 2 if blur < math.inf else 0.0  # It ends somewhere between two beams.
    # Two corners share each end, so each has twice its variance.
    return extent, anchor, 2 * min(variance, (HIDDEN_NOISE_RATIO * noise) ** 2)


@compiled
def finish(track: Track, box: Box, tuning: Tuning) -> None:
    """Move an updated track back to the stamp, and apply what is known of vehicles."""
    if box.time:
        coast(track.mean, track.cov, -box.time)
    steer(track, tuning)


@compiled
def steer(track: Track, tuning: Tuning) -> None:
    """Tie a vehicle's heading to its travel, unless it drifts sideways as a boat may."""
    mean, shape, squared = track.mean, track.shape, speed_of(track) ** 2
    elongated = mean[LENGTH] > ELONGATED_RATIO * mean[WIDTH]
    may_steer = tuning.dynamics.adaptive and track.movement.moving and elongated and squared > 0
    slip = slip_of(track) if may_steer else math.inf
    shape.steered = abs(slip) < MAX_SLIP_ANGLE
    if shape.steered:
        terms = (HEADING, 1.0), (VX, mean[VY] / squared), (VY, -mean[VX] / squared)
        # In a bend the centre swings wide of the heading, by as much as it is ahead of the axle.
        swing = (mean[LENGTH] * mean[TURN]) ** 2 / squared
        algebra.observe(mean, track.cov, terms, slip, STEERING_NOISE**2 + swing, track.work)
