"""Size beyond what is in view: from earlier views and from its kind, as far as rays leave room.

The filter owns the size. What is known of it enters as a fresh prior (`restart_size`) or as a
measurement (`bound_size`). Either leaves one end of the object in place, so that a change of size
is not taken for motion: `held` is -1 or 1 for that end, and 0 for the centre.
"""

import math

from soekf_tracker.filter.algebra import clamp, gain_over, restart, shear, swap_axes
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, WIDTH, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.source import SourceModel
from soekf_tracker.tracking.matches import Match
from soekf_tracker.tracking.models.box_fit import Box
from soekf_tracker.tracking.models.ends import half_size, surer_end
from soekf_tracker.tracking.models.kinds import SIZE_VARIETY, is_vehicle, usual_size
from soekf_tracker.tracking.models.machines import is_driven
from soekf_tracker.tracking.movement import SCENERY, STILL, stillness
from soekf_tracker.tracking.state import observe_entry
from soekf_tracker.tracking.tracks import NO_KIND, UNBOUNDED, Track
from soekf_tracker.tracking.tuning import Tuning

# The time constants with which the size that was seen follows a new view.
GROW_SECONDS = 0.1  # a larger one
SHRINK_SECONDS = 1.2  # a smaller one of the whole object
FORGET_SECONDS = 40.0  # one of a part
# The same for the limit that rays set.
NARROW_SECONDS = 0.15
WIDEN_SECONDS = 1.5
ROUNDING_SHARE = 0.12  # of a thing's width, which a rounded end can hide
MACHINE_ASPECT_RATIO = 2.5  # of length to width, which few forklifts and robots exceed


@compiled
def remember(track: Track, match: Match, box: Box, margin: float) -> None:
    """Let the size that was seen, and the limit that rays set, follow this box."""
    seen, limit, scenery = track.shape.seen, track.shape.limit, stillness(track) == SCENERY
    for axis in range(2):
        half, before = half_size(box, axis, margin), seen[axis]
        free = min(half + (box.clear[axis, 0] + box.clear[axis, 1]) / 2, UNBOUNDED)
        if before == 0 or scenery:
            seen[axis], limit[axis] = half, limit[axis] if before else free
        else:
            if not match.alone:  # A track that shares its cluster cannot grow into its neighbour.
                half = min(half, track.mean[LENGTH + axis])
            whole = box.blur[axis, 0] + box.blur[axis, 1] < math.inf
            lag = SHRINK_SECONDS if whole or free < before else FORGET_SECONDS
            lag = GROW_SECONDS if half > before else lag
            seen[axis] += gain_over(match.seconds, lag) * (half - before)
            old = min(limit[axis], 2 * free)
            lag = WIDEN_SECONDS if free < UNBOUNDED else FORGET_SECONDS
            lag = NARROW_SECONDS if free < old else lag
            limit[axis] = old + gain_over(match.seconds, lag) * (min(free, 3 * old) - old)
        limit[axis] = clamp(limit[axis], seen[axis], UNBOUNDED)


@compiled
def take_prior(track: Track, box: Box, planar: bool, source: SourceModel, tuning: Tuning) -> None:
    """Tell the filter what a boxed track's past and its kind say of its size."""
    shape, has_moved = track.shape, track.movement.has_moved
    for axis in range(2):
        seen = shape.seen[axis]
        limit = shape.limit[axis] + ROUNDING_SHARE * usual_size(track, 1, tuning)
        if planar and has_moved:  # One slice of a thing bounds no footprint.
            limit = UNBOUNDED
        usual = clamp(usual_size(track, axis, tuning), seen, limit)
        held = surer_end(box, axis) or known_end(track, axis)
        if shape.kind == NO_KIND and stillness(track) >= STILL and not has_moved:
            # Scenery gets no prior, and is as large as its points.
            size = half_size(box, axis, source.margin)
            restart_size(track, axis, size, (SIZE_VARIETY * size) ** 2 + source.noise**2, held)
        elif box.revised:
            variance = max((SIZE_VARIETY * usual) ** 2, track.cov[LENGTH + axis, LENGTH + axis])
            restart_size(track, axis, usual, variance, held)
        else:
            low = max((1 - SIZE_VARIETY) * usual, seen)
            bound_size(track, axis, low, max((1 + SIZE_VARIETY) * seen, usual), held)
        if box.blur[axis, 0] + box.blur[axis, 1] == math.inf:  # A hidden end stays uncertain.
            variance = min(box.size_variance[axis], (limit - seen) ** 2 / 4)
            if variance > track.cov[LENGTH + axis, LENGTH + axis]:
                _add_noise(track, axis, variance - track.cov[LENGTH + axis, LENGTH + axis], held)


@compiled
def restart_size(track: Track, axis: int, size: float, variance: float, held: float) -> None:
    """Forget a semi-axis, and start it from this prior."""
    mean, cov, index = track.mean, track.cov, LENGTH + axis
    x, y = _lever(track, axis, held)
    mean[X], mean[Y] = mean[X] + x * (size - mean[index]), mean[Y] + y * (size - mean[index])
    shear(cov, X, index, -x)  # For now the covariance is that of the held end.
    shear(cov, Y, index, -y)
    restart(mean, cov, index, size, variance)
    shear(cov, X, index, x)
    shear(cov, Y, index, y)


@compiled
def observe_size(track: Track, axis: int, size: float) -> None:
    """Take the size of a kind, or of a detector's box, as a measurement."""
    residual = size - track.mean[LENGTH + axis]
    observe_entry(track, LENGTH + axis, residual, (SIZE_VARIETY * size) ** 2)


@compiled
def bound_size(track: Track, axis: int, low: float, high: float, held: float) -> None:
    """If a semi-axis is out of bounds, widen its variance and take the bound as a measurement."""
    size, variance = track.mean[LENGTH + axis], track.cov[LENGTH + axis, LENGTH + axis]
    residual = clamp(size, low, high) - size
    if abs(residual) > size / 100:
        _add_noise(track, axis, 16 * (variance + residual**2), held)
        observe_entry(track, LENGTH + axis, residual, variance)


@compiled
def _add_noise(track: Track, axis: int, variance: float, held: float) -> None:
    x, y = _lever(track, axis, held)
    lever = (X, x), (Y, y), (LENGTH + axis, 1.0)
    for i, one in lever:
        for j, other in lever:
            track.cov[i, j] += variance * one * other


@compiled
def _lever(track: Track, axis: int, held: float) -> tuple[float, float]:
    """Return how far the centre goes as a semi-axis grows by one."""
    if not held:
        return 0.0, 0.0
    angle = track.mean[HEADING] + axis * math.pi / 2
    return -held * math.cos(angle), -held * math.sin(angle)


@compiled
def known_end(track: Track, axis: int) -> float:
    """Return the end that was seen before: the centre and the size err together, away from it."""
    (x, y), cov, index = _lever(track, axis, 1.0), track.cov, LENGTH + axis
    return clamp((x * cov[X, index] + y * cov[Y, index]) / cov[index, index], -1.0, 1.0)


@compiled
def room(track: Track, gap: float, tuning: Tuning) -> tuple[float, float, float]:
    """Return the box, as a shift ahead and semi-axes, in which loose pieces are the object's.

    A vehicle's reaches on past its hidden end, where grazing beams leave pieces of its side.
    """
    mean, limit = track.mean, track.shape.limit
    longest = limit[0] + gap * track.movement.moving  # Rays pass through spokes.
    length = max(mean[LENGTH], min((1 + SIZE_VARIETY) * usual_size(track, 0, tuning), longest))
    width = max(mean[WIDTH], min((1 + SIZE_VARIETY) * usual_size(track, 1, tuning), limit[1]))
    if is_driven(track):  # It has no kind to say how far it goes on behind its front.
        further = max(min(MACHINE_ASPECT_RATIO * mean[WIDTH], longest) - length, 0.0)
        return -known_end(track, 0) * further, length + further, width
    if not is_vehicle(track, gap):
        return 0.0, length, width
    end = known_end(track, 0)
    further = min(2 * math.sqrt(abs(end) * track.cov[LENGTH, LENGTH]), length / 2)
    return math.copysign(further, -end), length + further, width


@compiled
def swap(track: Track) -> None:
    """Describe the same shape with its other axis first."""
    swap_axes(track.mean, track.cov)
    shape, lasting = track.shape, track.lasting
    for size in (shape.seen, shape.limit, shape.detected, lasting.centre, lasting.size):
        size[0], size[1] = size[1], size[0]
