"""Size beyond what is in view: from earlier views and from its kind, as far as rays leave room."""

import math

from soekf_tracker.filter.algebra import clamp, gain_over, swap_axes
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.tracking.outline.boxes import Box
from soekf_tracker.tracking.outline.ends import half_size, surer_end
from soekf_tracker.tracking.outline.kinds import VARIETY, choose_kind, usual_size
from soekf_tracker.tracking.prediction import is_scenery
from soekf_tracker.tracking.tracks import NO_KIND, UNBOUNDED, Track, Tuning

# Seconds in which a remembered size follows a larger view, a smaller whole one, and a part.
GROW, SHRINK, FORGET = 0.1, 1.2, 40.0
NARROW, WIDEN = 0.15, 1.5  # the same for the room that rays leave
ROUNDING = 0.12  # the share of a thing's width that a rounded end can hide


@compiled
def complete(track: Track, box: Box, seconds: float, planar: bool, tuning: Tuning) -> None:
    """Resize a track to agree with its box, its past and its kind."""
    for axis in range(2):
        _remember(track, box, axis, seconds, tuning)
    across = abs(box.extents[1, 0] + box.extents[1, 1]), abs(box.extents[0, 0] + box.extents[0, 1])
    kind, crosswise, track.kind_probability, doubt_0, doubt_1 = choose_kind(
        track, (across[0] + 1e-9, across[1] + 1e-9), tuning
    )
    if crosswise:
        turn_round(track)
        _turn_box(box)
        doubt_0, doubt_1 = doubt_1, doubt_0
    revised, track.kind = crosswise or kind != track.kind or track.hits == 0, kind

    for axis in range(2):
        seen, most = track.seen[axis], track.most[axis] + ROUNDING * usual_size(track, 1, tuning)
        if planar and track.has_moved:  # Legs are not the body: one slice bounds no footprint.
            most = UNBOUNDED
        usual = clamp(usual_size(track, axis, tuning), seen, most)
        least, greatest = max((1 - VARIETY) * usual, seen), max((1 + VARIETY) * seen, usual)
        size = usual if revised else clamp(track.mean[LENGTH + axis], least, greatest)
        variance = (VARIETY * size) ** 2 if revised else 0.0
        if box.blur[axis, 0] + box.blur[axis, 1] == math.inf:
            variance = max(variance, min(doubt_1 if axis else doubt_0, (most - seen) ** 2 / 4))
        if kind == NO_KIND and track.still and not track.has_moved:  # as large as its points
            size = half_size(box, axis, tuning.noise)
        resize(track, axis, size, variance, surer_end(box, axis))


@compiled
def _remember(track: Track, box: Box, axis: int, seconds: float, tuning: Tuning) -> None:
    half, before = half_size(box, axis, tuning.noise), track.seen[axis]
    room = min(half + (box.clear[axis, 0] + box.clear[axis, 1]) / 2, UNBOUNDED)
    if track.hits == 0 or is_scenery(track):
        track.seen[axis], track.most[axis] = half, room if track.hits == 0 else track.most[axis]
    else:
        if not track.alone:  # A track that shares its cluster cannot grow into its neighbour.
            half = min(half, track.mean[LENGTH + axis])
        whole = box.blur[axis, 0] + box.blur[axis, 1] < math.inf
        pace = GROW if half > before else SHRINK if whole or room < before else FORGET
        track.seen[axis] += gain_over(seconds, pace) * (half - before)
        most = min(track.most[axis], 2 * room)
        pace = NARROW if room < most else WIDEN if room < UNBOUNDED else FORGET
        track.most[axis] = most + gain_over(seconds, pace) * (min(room, 3 * most) - most)
    track.most[axis] = clamp(track.most[axis], track.seen[axis], UNBOUNDED)


@compiled
def lengthen(track: Track, box: Box, centre: float, slack: float) -> None:
    """Let a vehicle whose ends are both hidden grow at the back: it has not stopped.

    `centre` is the track's, along the box's first axis.
    """
    travel = math.cos(box.heading) * track.mean[VX] + math.sin(box.heading) * track.mean[VY]
    behind = centre - box.extents[0, 0] if travel > 0 else box.extents[0, 1] - centre
    growth = (behind - track.mean[LENGTH] + slack) / 2
    if growth > 0:
        track.seen[0] = track.mean[LENGTH] + growth
        resize(track, 0, track.seen[0], 0.0, math.copysign(1.0, travel))


@compiled
def resize(track: Track, axis: int, size: float, variance: float, held: float) -> None:
    """Set a semi-axis, and raise its variance to at least `variance`.

    The end `held` (-1, 1, or 0 for neither) stays where it is and as certain as it is, so that
    a change of size is not taken for motion.
    """
    mean, cov, index = track.mean, track.cov, LENGTH + axis
    angle = mean[HEADING] + axis * math.pi / 2
    if held == 0:  # Then the one that was seen before, as the covariance remembers.
        link = math.cos(angle) * cov[X, index] + math.sin(angle) * cov[Y, index]
        held = clamp(-link / cov[index, index], -1.0, 1.0)
    lever = (X, -held * math.cos(angle)), (Y, -held * math.sin(angle)), (index, 1.0)
    growth, added = size - mean[index], max(variance - cov[index, index], 0.0)
    for i, one in lever:
        mean[i] += growth * one
        for j, other in lever:
            cov[i, j] += added * one * other


@compiled
def turn_round(track: Track) -> None:
    """Put the track's other axis first."""
    swap_axes(track.mean, track.cov)
    track.seen[0], track.seen[1] = track.seen[1], track.seen[0]
    track.most[0], track.most[1] = track.most[1], track.most[0]


@compiled
def _turn_box(box: Box) -> None:
    box.heading += math.pi / 2
    for values, sign in ((box.extents, -1.0), (box.blur, 1.0), (box.clear, 1.0)):
        low, high = values[0, 0], values[0, 1]
        values[0, 0], values[0, 1] = values[1, 0], values[1, 1]
        values[1, 0], values[1, 1] = sign * high, sign * low
