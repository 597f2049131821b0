"""The paper's model: an object's points scatter about its centre, as far as its size says.

A lidar sees only the near side of a person. Those points are moved back to the centre first, and
the size that they cannot show comes from the kind.
"""

import math

from soekf_tracker.filter.algebra import (
    clamp,
    gain_over,
    major_axis,
    norm,
    restart,
    wrapped,
)
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y, coast
from soekf_tracker.filter.soekf import GOLDEN_RATIO
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.tracking.groups import Group, Groups
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.models.batch import Batch, apply, empty_batch, put
from soekf_tracker.tracking.models.boxes import Box, Boxes
from soekf_tracker.tracking.models.kinds import VARIETY, usual_size
from soekf_tracker.tracking.movement import RESTING, stillness
from soekf_tracker.tracking.tracks import (
    ROUND,
    SURFACE,
    Match,
    Matches,
    Track,
    Tracks,
    observe_entry,
)
from soekf_tracker.tracking.tuning import Tuning

MOST_POINTS = 64  # in one update; of more, an even sample is taken
MOST_ROUND_POINTS = 6  # A person's points all sway with the limbs, so more would tell no more.
ROUND_SPREAD = 0.25  # that of a filled ellipse
ROUND_HEADING = 0.4  # rad; the error of a box's heading, for a thing that is no box
BULGE_LAG = 0.5  # s over which a round thing's bulge is averaged


def update(
    tracks: Array, matches: Array, groups: Groups, boxes: Array, frame: Frame, tuning: Tuning
) -> None:
    batch = empty_batch(len(tracks), len(groups.items))
    if _measure(tracks, matches, groups, boxes, frame.columns, frame.view, tuning, batch):
        apply(batch, tracks, spread_of(tuning))


@compiled
def spread_of(tuning: Tuning) -> tuple[float, float]:
    if tuning.outline:
        return ROUND_SPREAD, ROUND_SPREAD
    return tuning.spread_along, tuning.spread_across


@compiled
def noise_along_axes(
    x: float, y: float, cos: float, sin: float, view: Viewpoint, tuning: Tuning
) -> tuple[float, float]:
    """Return the variances of a point at this place, along a direction and across that."""
    x, y = (x - view.x) * tuning.bearing_noise, (y - view.y) * tuning.bearing_noise
    return tuning.noise**2 + (sin * x - cos * y) ** 2, tuning.noise**2 + (cos * x + sin * y) ** 2


@entry
def _measure(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    boxes: Boxes,
    columns: Columns,
    view: Viewpoint,
    tuning: Tuning,
    batch: Batch,
) -> int:
    """Start the new tracks, and list the points of the others. Return how many those are."""
    for box in boxes:
        if tracks[box.track].shape.model == ROUND and tracks[box.track].life.hits:
            _take_prior(tracks[box.track], box, tuning)
    row = 0
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        if not match.measured or track.shape.model not in (SURFACE, ROUND):
            continue
        count, hidden = min(group.count, MOST_POINTS), 0.0
        match.centre[0], match.centre[1] = group.x, group.y
        if track.shape.model == ROUND:
            count = min(group.count, MOST_ROUND_POINTS)
            hidden = _find_round_centre(track, match, group, groups, columns, view, tuning)
        if track.life.hits == 0:
            _start_shape(track, group, tuning)
        _note_variance(track, match, count, hidden, view, tuning)
        if track.life.hits == 0:
            _start_centre(track, match)
            coast(track.mean, track.cov, -group.time)
        else:
            _list_points(
                track, match, group, groups, count, hidden, columns, view, tuning, batch, row
            )
            batch.counts[index + 1], row = count, row + count
    for box in boxes:  # A new round track starts along its points, and its `seen` is by the box.
        track = tracks[box.track]
        crosswise = abs(wrapped(box.heading - track.mean[HEADING], math.pi)) > math.pi / 4
        if track.shape.model == ROUND and track.life.hits == 0 and crosswise:
            for size in (track.shape.seen, track.shape.limit):
                size[0], size[1] = size[1], size[0]
    return row


@compiled
def _take_prior(track: Track, box: Box, tuning: Tuning) -> None:
    """Measure what the near side does not show: its kind's size, and the heading of its box."""
    mean = track.mean
    for axis in range(2):
        size = usual_size(track, axis, tuning) or max(track.shape.seen[axis], tuning.noise / 2)
        if box.revised:
            sizes.restart_size(track, axis, size, (2 * VARIETY * size) ** 2, 0.0)
        else:
            observe_entry(track, LENGTH + axis, size - mean[LENGTH + axis], (VARIETY * size) ** 2)
    observe_entry(track, HEADING, wrapped(box.heading - mean[HEADING], math.pi), ROUND_HEADING**2)


@compiled
def _find_round_centre(
    track: Track,
    match: Match,
    group: Group,
    groups: Groups,
    columns: Columns,
    view: Viewpoint,
    tuning: Tuning,
) -> float:
    """Find the centre behind a round thing's returns. Return how much of its radius is hidden.

    Half an ellipse bulges towards the sensor by about as much as its returns lie before its centre.
    So a parabola fitted across the beam gives that depth: most of a radius for a trunk, and next to
    nothing for two legs.
    """
    distance = norm(group.x - view.x, group.y - view.y) + 1e-9
    cos, sin = (group.x - view.x) / distance, (group.y - view.y) / distance
    items, x, y = groups.items[group.first : group.first + group.count], 0.0, 0.0
    for column in items:
        share = columns.returns[column] / group.returns
        x, y = x + share * (columns.x[column] - group.x), y + share * (columns.y[column] - group.y)
    x, y = group.x + x, group.y + y
    uu = uuu = uuuu = du = duu = 0.0  # moments of the depth d and of the way u across the beam
    for column in items:
        dx, dy = columns.x[column] - x, columns.y[column] - y
        d, u = cos * dx + sin * dy, cos * dy - sin * dx
        share = columns.returns[column] / group.returns
        uu, uuu, uuuu = uu + share * u**2, uuu + share * u**3, uuuu + share * u**4
        du, duu = du + share * d * u, duu + share * d * u**2
    radius, uu = math.sqrt(3 * uu), uu + 1e-12
    curvature = (duu - du * uuu / uu) / max(uuuu - uu**2 - uuu**2 / uu, 0.8 * uu**2)
    shape, gain = track.shape, max(gain_over(match.seconds, BULGE_LAG), 1 / (track.life.hits + 1))
    shape.bulge += gain * (clamp(curvature * radius**2, -radius, radius) - shape.bulge)
    hidden = max((1 - 2 * VARIETY) * usual_size(track, 1, tuning) - radius, 0.0)
    # Columns blunt the steep flanks, so half of the bulge that a circle has counts as all of it.
    depth = clamp(2 * shape.bulge, 0.0, math.pi / 4 * (radius + hidden))
    match.centre[0], match.centre[1] = x + depth * cos, y + depth * sin
    shape.model_error[0], shape.model_error[1] = (radius / 8) ** 2, 0.0
    return hidden


@compiled
def _note_variance(
    track: Track, match: Match, count: int, hidden: float, view: Viewpoint, tuning: Tuning
) -> None:
    mean, spread = track.mean, spread_of(tuning)
    cos, sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
    noise = noise_along_axes(match.centre[0], match.centre[1], cos, sin, view, tuning)
    for axis in range(2):
        scatter = spread[axis] * mean[LENGTH + axis] ** 2 + noise[axis]
        match.centre_variance[axis] = scatter / count + hidden**2


@compiled
def _list_points(
    track: Track,
    match: Match,
    group: Group,
    groups: Groups,
    count: int,
    hidden: float,
    columns: Columns,
    view: Viewpoint,
    tuning: Tuning,
    batch: Batch,
    first: int,
) -> None:
    """List `count` points about the match's centre, as they would have been at the stamp.

    Scan order would bias the update, so they are taken in strides of the golden ratio.
    """
    stride = int(GOLDEN_RATIO * group.count)
    while math.gcd(stride, group.count) > 1:
        stride += 1
    vx, vy = (0.0, 0.0) if stillness(track) >= RESTING else (track.mean[VX], track.mean[VY])
    shift_x, shift_y = match.centre[0] - vx * group.time, match.centre[1] - vy * group.time
    for rank in range(count):
        column = groups.items[group.first + rank * stride % group.count]
        x, y = columns.x[column] - view.x, columns.y[column] - view.y
        distance = norm(x, y) + 1e-9
        across = tuning.noise**2 + (tuning.bearing_noise * distance) ** 2 + count * hidden**2
        cos, sin, time = x / distance, y / distance, columns.time[column]
        x, y = x - vx * time, y - vy * time
        put(batch, first + rank, x, y, cos, sin, tuning.noise**2, across)
        shift_x, shift_y = shift_x - x / count, shift_y - y / count
    for row in range(first, first + count):
        batch.points[row, 0] += shift_x
        batch.points[row, 1] += shift_y


@compiled
def restart_half(track: Track, group: Group, tuning: Tuning) -> None:
    """Put one of two people who were one track on their own points. The velocity stays."""
    mean, cov, radius = track.mean, track.cov, tuning.person_radius
    for axis, middle in enumerate((group.x, group.y)):
        restart(mean, cov, X + axis, middle, radius**2)
        restart(mean, cov, LENGTH + axis, radius, (VARIETY * radius) ** 2)
        track.shape.seen[axis], track.sighting.offset[axis] = radius, 0.0


@compiled
def _start_shape(track: Track, group: Group, tuning: Tuning) -> None:
    """Give a new track the moments of its first points."""
    mean, cov, spread = track.mean, track.cov, spread_of(tuning)
    heading, along, across = major_axis(group.xx, group.xy, group.yy)
    floor = max(tuning.noise, tuning.gap / 8)
    restart(mean, cov, HEADING, heading, 1 / (1 + group.count))
    for index, size in ((LENGTH, along / spread[0]), (WIDTH, across / spread[1])):
        size = max(math.sqrt(size), floor)
        restart(mean, cov, index, size, (size**2 + floor**2) / (2 * group.count + 2))


@compiled
def _start_centre(track: Track, match: Match) -> None:
    mean, cov = track.mean, track.cov
    along, across = match.centre_variance[0], match.centre_variance[1]
    cos, sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
    restart(mean, cov, X, match.centre[0], along * cos * cos + across * sin * sin)
    restart(mean, cov, Y, match.centre[1], along * sin * sin + across * cos * cos)
    cov[X, Y] = cov[Y, X] = (along - across) * cos * sin
