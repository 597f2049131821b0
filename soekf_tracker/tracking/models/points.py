"""The paper's model: an object's points scatter about its centre, as far as its size says.

A lidar sees only the near side of a person. Those points are moved back to the centre first, and
the size that they cannot show comes from the kind.
"""

import math

from soekf_tracker.filter import algebra
from soekf_tracker.filter.algebra import clamp, norm, restart, turned_covariance, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TINY, WIDTH, coast
from soekf_tracker.filter.soekf import GOLDEN_RATIO
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import OUTLINES, Frame, Viewpoint
from soekf_tracker.sensing.source import SourceModel
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.models.batch import Batch
from soekf_tracker.tracking.models.box_fit import Box
from soekf_tracker.tracking.models.ends import half_size
from soekf_tracker.tracking.models.kinds import SIZE_VARIETY, usual_size
from soekf_tracker.tracking.movement import carried_velocity
from soekf_tracker.tracking.state import observe_entry, restart_centre
from soekf_tracker.tracking.tracks import ROUND, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import Tuning

MAX_POINTS = 64  # in one update; of more, an even sample is taken
MAX_ROUND_POINTS = 6  # A person's points all sway with the limbs, so more would tell no more.
ROUND_SPREAD = 0.25  # that of a filled ellipse
ROUND_HEADING_NOISE = 0.4  # rad; the error of a box's heading, for a thing that is no box
BULGE_LAG_SECONDS = 0.5  # over which a round thing's bulge is averaged
SWAY_SECONDS = 0.3  # half a step
MAX_SWAY_FRAMES = 15.0  # It bounds their number when two scanners share a stamp.


@compiled
def spread_of(mode: int, source: SourceModel) -> tuple[float, float]:
    return (ROUND_SPREAD, ROUND_SPREAD) if mode == OUTLINES else source.spread


@compiled
def noise_along_axes(
    x: float, y: float, cos: float, sin: float, sensor: Viewpoint, source: SourceModel
) -> tuple[float, float]:
    """Return the variances of the noise at this place, along a direction and across that."""
    x, y = (x - sensor.x) * source.bearing_noise, (y - sensor.y) * source.bearing_noise
    return source.noise**2 + (sin * x - cos * y) ** 2, source.noise**2 + (cos * x + sin * y) ** 2


@compiled
def point_variances(track: Track, x: float, y: float, frame: Frame) -> tuple[float, float]:
    """Return the variances of one point about a centre at (x, y), along the track's axes."""
    mean, spread = track.mean, spread_of(frame.mode, frame.source)
    cos, sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
    along, across = noise_along_axes(x, y, cos, sin, frame.sensor, frame.source)
    return spread[0] * mean[LENGTH] ** 2 + along, spread[1] * mean[WIDTH] ** 2 + across


@compiled
def measure(pairing: Pairing, box: Box, batch: Batch, frame: Frame, tuning: Tuning) -> int:
    """Start a new track, or list the points of an older one. Return how many are listed."""
    (track, match, group, _), mean = pairing, pairing[0].mean
    is_round, count, hidden = track.shape.model == ROUND, min(group.count, MAX_POINTS), 0.0
    match.centre[0], match.centre[1] = group.x, group.y
    if is_round:
        if track.life.hits:
            _take_prior(track, box, frame.source.margin, tuning)
        count, width = min(group.count, MAX_ROUND_POINTS), usual_size(track, 1, tuning)
        hidden = _find_round_centre(pairing, width, frame)
    if track.life.hits == 0:
        _start_shape(track, group, spread_of(frame.mode, frame.source), frame.source)
    along, across = point_variances(track, match.centre[0], match.centre[1], frame)
    match.centre_variance[0] = along / count + hidden**2
    match.centre_variance[1] = across / count + hidden**2
    if track.life.hits:
        _list_points(pairing, hidden, batch[:count], frame)
        if is_round and frame.planar and track.life.hits >= YOUNG_HITS:
            _allow_for_stride(track, box, match.seconds, batch[:count])
        return count

    cos, sin, variance = math.cos(mean[HEADING]), math.sin(mean[HEADING]), match.centre_variance
    covariance = turned_covariance(cos, sin, variance[0], variance[1])
    restart_centre(track, match.centre[0], match.centre[1], covariance)
    coast(mean, track.cov, -group.time)
    if is_round and abs(wrapped(box.heading - mean[HEADING], math.pi)) > math.pi / 4:
        for size in (track.shape.seen, track.shape.limit):  # They were along the box's axes.
            size[0], size[1] = size[1], size[0]
    return 0


@compiled
def _take_prior(track: Track, box: Box, margin: float, tuning: Tuning) -> None:
    """Measure what the near side does not show: its kind's size, and the heading of its box."""
    for axis in range(2):
        size = usual_size(track, axis, tuning) or max(track.shape.seen[axis], margin / 2)
        if box.revised:
            sizes.restart_size(track, axis, size, (2 * SIZE_VARIETY * size) ** 2, 0.0)
        else:
            sizes.observe_size(track, axis, size)
    turn = wrapped(box.heading - track.mean[HEADING], math.pi)
    observe_entry(track, HEADING, turn, ROUND_HEADING_NOISE**2)


@compiled
def _find_round_centre(pairing: Pairing, width: float, frame: Frame) -> float:
    """Find the centre behind a round thing's returns. Return how much of its radius is hidden.

    Half an ellipse bulges towards the sensor by about as much as its returns lie before its centre.
    So a parabola fitted across the beam gives that depth: most of a radius for a trunk, and next to
    nothing for two legs. `width` is the usual semi-axis of its kind.
    """
    (track, match, group, members), columns, sensor = pairing, frame.columns, frame.sensor
    distance = norm(group.x - sensor.x, group.y - sensor.y) + 1e-9
    cos, sin = (group.x - sensor.x) / distance, (group.y - sensor.y) / distance
    x = y = 0.0
    for column in members:
        share = columns.returns[column] / group.returns
        x, y = x + share * (columns.x[column] - group.x), y + share * (columns.y[column] - group.y)
    x, y = group.x + x, group.y + y
    uu = uuu = uuuu = du = duu = 0.0  # moments of the depth d and of the way u across the beam
    for column in members:
        dx, dy = columns.x[column] - x, columns.y[column] - y
        d, u = cos * dx + sin * dy, cos * dy - sin * dx
        share = columns.returns[column] / group.returns
        uu, uuu, uuuu = uu + share * u**2, uuu + share * u**3, uuuu + share * u**4
        du, duu = du + share * d * u, duu + share * d * u**2
    radius, uu = math.sqrt(3 * uu), uu + 1e-12
    curvature = (duu - du * uuu / uu) / max(uuuu - uu**2 - uuu**2 / uu, 0.8 * uu**2)
    shape, least_gain = track.shape, 1 / (track.life.hits + 1)
    gain = max(algebra.gain_over(match.seconds, BULGE_LAG_SECONDS), least_gain)
    shape.bulge += gain * (clamp(curvature * radius**2, -radius, radius) - shape.bulge)
    hidden = max((1 - 2 * SIZE_VARIETY) * width - radius, 0.0)
    # Columns blunt the steep flanks, so half of the bulge that a circle has counts as all of it.
    depth = clamp(2 * shape.bulge, 0.0, math.pi / 4 * (radius + hidden))
    match.centre[0], match.centre[1] = x + depth * cos, y + depth * sin
    return hidden


@compiled
def _list_points(pairing: Pairing, hidden: float, batch: Batch, frame: Frame) -> None:
    """Fill the batch with points about the match's centre, as they would have been at the stamp.

    Scan order would bias the update, so they are taken in strides of the golden ratio.
    """
    (track, match, group, members), count = pairing, len(batch)
    stride = int(GOLDEN_RATIO * group.count)
    while math.gcd(stride, group.count) > 1:
        stride += 1
    columns, sensor, source = frame.columns, frame.sensor, frame.source
    vx, vy = carried_velocity(track)
    shift_x, shift_y = match.centre[0] - vx * group.time, match.centre[1] - vy * group.time
    for rank in range(count):
        column, point = members[rank * stride % group.count], batch[rank]
        x, y = columns.x[column] - sensor.x, columns.y[column] - sensor.y
        distance, time = norm(x, y) + 1e-9, columns.time[column]
        across = source.noise**2 + (source.bearing_noise * distance) ** 2 + count * hidden**2
        noise = turned_covariance(x / distance, y / distance, source.noise**2, across)
        point.xx, point.xy, point.yy = noise
        point.x, point.y = x - vx * time, y - vy * time
        point.spread[0], point.spread[1] = spread_of(frame.mode, source)
        shift_x, shift_y = shift_x - point.x / count, shift_y - point.y / count
    for point in batch:
        point.x, point.y = point.x + shift_x, point.y + shift_y


@compiled
def _allow_for_stride(track: Track, box: Box, seconds: float, batch: Batch) -> None:
    """Doubt a walker's place along their way, as far as the points are shorter than their stride.

    One leg may hide the other, and the centre then swings with the one that is seen. That error is
    shared by all the points, and by all the frames in `SWAY_SECONDS`.
    """
    shortfall = max(track.shape.seen[0] - half_size(box, 0, 0.0), 0.0)
    repeats = len(batch) * clamp(SWAY_SECONDS / (seconds + TINY), 1.0, MAX_SWAY_FRAMES)
    xx, xy, yy = turned_covariance(box.cos, box.sin, repeats * shortfall**2, 0.0)
    for point in batch:
        point.xx, point.xy, point.yy = point.xx + xx, point.xy + xy, point.yy + yy


@compiled
def restart_half(track: Track, group: Group, radius: float) -> None:
    """Put one of two people who were one track on their own points. The velocity stays."""
    restart_centre(track, group.x, group.y, (radius**2, 0.0, radius**2))
    for axis in range(2):
        restart(track.mean, track.cov, LENGTH + axis, radius, (SIZE_VARIETY * radius) ** 2)
        track.shape.seen[axis], track.sighting.offset[axis] = radius, 0.0


@compiled
def _start_shape(
    track: Track, group: Group, spread: tuple[float, float], source: SourceModel
) -> None:
    """Give a new track the moments of its first points."""
    mean, cov = track.mean, track.cov
    heading, along, across = algebra.major_axis(group.xx, group.xy, group.yy)
    floor = max(source.margin, source.gap / 8)
    restart(mean, cov, HEADING, heading, 1 / (1 + group.count))
    for index, size in ((LENGTH, along / spread[0]), (WIDTH, across / spread[1])):
        size = max(math.sqrt(size), floor)
        restart(mean, cov, index, size, (size**2 + floor**2) / (2 * group.count + 2))
