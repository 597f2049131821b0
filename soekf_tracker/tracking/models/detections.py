"""A detector's box: its four corners go through the update, and its class is a vote on the kind.

Where a lidar outlines the object, the box only names and sizes it. The outline is the sharper
measure of its place, and the box was often made from the same points.
"""

import math

from soekf_tracker.filter.algebra import clamp, norm, restart, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TINY, VX, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.sensing.detections import Detection, Detections
from soekf_tracker.sensing.frame import Frame, Viewpoint
from soekf_tracker.tracking.groups import Group, Groups
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.models.batch import Batch, apply, empty_batch
from soekf_tracker.tracking.models.corners import ENDS, steer
from soekf_tracker.tracking.models.kinds import VARIETY
from soekf_tracker.tracking.tracks import (
    GATE,
    NO_KIND,
    YOUNG,
    Matches,
    Track,
    Tracks,
    is_outlined,
    middle_of,
    observe_entry,
    radius_of,
    speed_of,
)
from soekf_tracker.tracking.tuning import Tuning

SPREAD = 0.0005, 0.0005  # of a box's corners about the object's, in semi-axes squared
ASKEW = 0.35  # rad from the track's heading, beyond which a box's is taken for a mistake
SPEED_NOISE = 0.5  # m/s, of a velocity that comes without a variance
FULL_SPEED_FROM = 2.0  # m of semi-axis; smaller things are slower than `max_speed`, in proportion
VOTES = 20  # boxes over which the class and the size are averaged
OTHER_CLASS = 6.0  # the cost of a box whose class is not the track's
SIZE_NOISE = 0.25  # the deviation of the log ratio of two boxes' sizes
LATENCY = 0.05  # s; the deviation of a box's stamp from the time of the data that it was found in


@compiled
def cost(track: Track, detection: Detection, tuning: Tuning) -> float:
    """Return how unlike a track's earlier boxes this one is."""
    shape = track.shape
    if shape.votes == 0:
        return 0.0
    ratio = (detection.size[0] + detection.size[1]) / (shape.detected[0] + shape.detected[1])
    other = detection.label >= 0 and shape.kind != len(tuning.kinds) + detection.label
    return (math.log(ratio) / SIZE_NOISE) ** 2 + OTHER_CLASS * other


@compiled
def _excess(track: Track, size: Array, tuning: Tuning) -> float:
    """Return by how many deviations a lidar has seen it to be longer than a box."""
    ratio = max(track.shape.seen[0], track.shape.seen[1]) / (max(size[0], size[1]) + tuning.noise)
    return math.log(max(ratio, 1.0)) / (SIZE_NOISE / 2)


@compiled
def stands_out(part: Track, whole: Track, tuning: Tuning) -> bool:
    """Tell whether a detector has found an object in something larger, as a car is in a hedge."""
    return part.shape.votes > 0 and _excess(whole, part.shape.detected, tuning) > GATE


@compiled
def stamp_error(track: Track, view: Viewpoint) -> float:
    """Return the deviation of a box's place that comes of its stamp."""
    return LATENCY * (speed_of(track) + view.speed)


@compiled
def hand_over(track: Track, view: Viewpoint) -> None:
    """Boxes share their stamps' error, so the step between them and an outline is no motion."""
    for axis in (X, Y):
        track.cov[axis, axis] += stamp_error(track, view) ** 2


@compiled
def cost_to_outline(
    track: Track, detection: Detection, centre: Group, view: Viewpoint, tuning: Tuning
) -> float:
    """Return how badly a box holds what a lidar sees of a track, which may be only one face."""
    shape, size, (x, y) = track.shape, detection.size, middle_of(track)
    x, y = x - centre.x, y - centre.y
    cos, sin = math.cos(detection.heading), math.sin(detection.heading)
    outside = norm(
        max(abs(cos * x + sin * y) - size[0], 0.0), max(abs(cos * y - sin * x) - size[1], 0.0)
    )
    ray_x, ray_y = centre.x - view.x, centre.y - view.y  # What lies behind its centre is hidden.
    outside = max(outside, (x * ray_x + y * ray_y) / (norm(ray_x, ray_y) + TINY))
    deviation = norm(tuning.noise, stamp_error(track, view))
    misfit = norm(outside / deviation, _excess(track, size, tuning))
    if misfit > GATE or detection.weak and shape.votes == 0:
        return math.inf
    # Of the tracks that it holds, a box goes to the one that fills it, or that it has named.
    radius = norm(size[0], size[1])
    unlike = cost(track, detection, tuning) if shape.votes else OTHER_CLASS
    return (
        misfit**2 + unlike + math.log(radius / radius_of(track)) ** 2 + 4 * math.log(tuning.noise)
    )


def update(tracks: Array, matches: Array, groups: Groups, frame: Frame, tuning: Tuning) -> None:
    batch = empty_batch(len(tracks), len(ENDS) * len(frame.detections))
    if _measure(tracks, matches, groups, frame.detections, frame.view, tuning, batch):
        apply(batch, tracks, SPREAD)


@entry
def _measure(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    detections: Detections,
    view: Viewpoint,
    tuning: Tuning,
    batch: Batch,
) -> int:
    """Start the new tracks, and list the corners of the others. Return how many those are."""
    row = 0
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        outlined = is_outlined(track, view.stamp)
        if group.count == 0:
            if outlined and 0 < track.shape.votes < YOUNG:
                _doubt_name(track)
            continue
        detection = detections[groups.items[group.first]]
        if outlined:
            _name_outline(track, detection, group, view, tuning)
            continue
        given = detection.covariance[0] > 0 and detection.covariance[2] > 0
        noise = (tuning.noise**2, 0.0, tuning.noise**2)
        if given:
            noise = (detection.covariance[0], detection.covariance[1], detection.covariance[2])
        match.centre[0], match.centre[1] = group.x, group.y
        match.centre_variance[0] = match.centre_variance[1] = (noise[0] + noise[2]) / 2
        if track.life.hits == 0:
            _start(track, detection, group, noise, tuning)
        turns = _quarter_turns(track, detection)
        if track.shape.votes:  # Its longer side is the track's, whichever way it was turned.
            crosswise = (detection.size[0] >= detection.size[1]) != (
                track.mean[LENGTH] >= track.mean[WIDTH]
            )
            _vote(track, detection, group, 1 if crosswise else 0, tuning)
        else:
            _vote(track, detection, group, turns, tuning)
        _take_velocity(track, detection)
        track.shape.model_error[0] = match.centre_variance[0] / 4  # Its errors last a while.
        steer(track, tuning)
        if track.life.hits:
            _list(track, detection, group, turns, noise, batch, row)
            batch.counts[index + 1], row = len(ENDS), row + len(ENDS)
    return row


@compiled
def _start(
    track: Track,
    detection: Detection,
    group: Group,
    noise: tuple[float, float, float],
    tuning: Tuning,
) -> None:
    mean, cov = track.mean, track.cov
    restart(mean, cov, X, group.x, noise[0])
    restart(mean, cov, Y, group.y, noise[2])
    cov[X, Y] = cov[Y, X] = noise[1]
    restart(mean, cov, HEADING, detection.heading, (ASKEW / 2) ** 2)
    speed = tuning.max_speed * min(max(detection.size[0], detection.size[1]) / FULL_SPEED_FROM, 1.0)
    for axis in range(2):
        restart(mean, cov, LENGTH + axis, detection.size[axis], tuning.noise**2)
        restart(mean, cov, VX + axis, 0.0, TINY if tuning.static else (speed / GATE) ** 2)


@compiled
def _quarter_turns(track: Track, detection: Detection) -> int:
    """Return how many lead from the box's axes to the track's. Half a turn is the same box.

    A track that knows no better takes the box's length for its first axis.
    """
    turns = round((track.mean[HEADING] - detection.heading) / (math.pi / 2))
    if turns % 2 and track.shape.votes < YOUNG:
        sizes.swap(track)
        return turns + 1
    return turns


@compiled
def _vote(track: Track, detection: Detection, centre: Group, turns: int, tuning: Tuning) -> None:
    shape = track.shape
    if shape.votes == 0:  # What an outline suggested counts for nothing beside a detector.
        shape.kind, shape.kind_probability = NO_KIND, 0.0
        for axis in range(2 if track.life.hits else 0):
            size = detection.size[(axis + turns) % 2]
            held = _held_end(track, axis, size, centre)
            sizes.restart_size(track, axis, size, tuning.noise**2, held)
    shape.votes = min(shape.votes + 1, VOTES)
    for axis in range(2):
        size = detection.size[(axis + turns) % 2]
        shape.detected[axis] += (size - shape.detected[axis]) / shape.votes
    if detection.label >= 0:
        kind = len(tuning.kinds) + detection.label
        shape.kind_probability += ((kind == shape.kind) - shape.kind_probability) / shape.votes
        if kind != shape.kind and shape.kind_probability < 0.5:
            shape.kind, shape.kind_probability = kind, 1 - shape.kind_probability


@compiled
def _held_end(track: Track, axis: int, size: float, centre: Group) -> float:
    """Return the end that stays as it takes a box's size. A mere piece grows towards the box."""
    mean, angle = track.mean, track.mean[HEADING] + axis * math.pi / 2
    if size < 2 * mean[LENGTH + axis]:
        return sizes.known_end(track, axis)
    way = (centre.x - mean[X]) * math.cos(angle) + (centre.y - mean[Y]) * math.sin(angle)
    return clamp(way / (mean[LENGTH + axis] - size), -1.0, 1.0)


@compiled
def _doubt_name(track: Track) -> None:
    """One or two boxes may be false, so their name fades in each frame that has none."""
    shape = track.shape
    shape.kind_probability *= 1 - 1 / (YOUNG + 1)
    if shape.kind_probability < 0.5:
        shape.votes, shape.kind, shape.kind_probability = 0, NO_KIND, 0.0


@compiled
def _name_outline(
    track: Track, detection: Detection, centre: Group, view: Viewpoint, tuning: Tuning
) -> None:
    """Take a box's class, size and velocity. As the size changes, the seen end stays in place."""
    x, y = track.mean[X], track.mean[Y]
    turns = _quarter_turns(track, detection)
    _vote(track, detection, centre, turns, tuning)
    for axis in range(2):
        size = detection.size[(axis + turns) % 2]
        observe_entry(track, LENGTH + axis, size - track.mean[LENGTH + axis], (VARIETY * size) ** 2)
        track.shape.seen[axis] = min(track.shape.seen[axis], track.shape.detected[axis])
    _tether(track, centre, norm(tuning.noise, stamp_error(track, view)))
    _take_velocity(track, detection)
    track.sighting.offset[0] -= track.mean[X] - x
    track.sighting.offset[1] -= track.mean[Y] - y


@compiled
def _tether(track: Track, centre: Group, deviation: float) -> None:
    """An outline that is further from its box than the box can err has crept onto a neighbour."""
    mean, cov = track.mean, track.cov
    x, y = centre.x - mean[X], centre.y - mean[Y]
    if norm(x, y) > GATE * deviation + VARIETY * radius_of(track):
        restart(mean, cov, X, centre.x, deviation**2)
        restart(mean, cov, Y, centre.y, deviation**2)


@compiled
def _take_velocity(track: Track, detection: Detection) -> None:
    for axis in range(2):
        residual = detection.velocity[axis] - track.mean[VX + axis]
        if not math.isnan(residual):
            noise = detection.velocity_variance or SPEED_NOISE**2
            observe_entry(track, VX + axis, residual, noise)


@compiled
def _list(
    track: Track,
    detection: Detection,
    group: Group,
    turns: int,
    noise: tuple[float, float, float],
    batch: Batch,
    row: int,
) -> None:
    """List the corners. Each has four times the centre's covariance, since all four measure it."""
    heading = detection.heading + turns * math.pi / 2
    length, width = detection.size[turns % 2], detection.size[1 - turns % 2]
    if (
        track.shape.votes > YOUNG
        and abs(wrapped(track.mean[HEADING] - detection.heading, math.pi)) > ASKEW
    ):
        heading, length, width = (
            track.mean[HEADING],
            track.shape.detected[0],
            track.shape.detected[1],
        )
    cos, sin = math.cos(heading), math.sin(heading)
    for one, other in ENDS:
        batch.anchors[row, 0], batch.anchors[row, 1] = 2 * one - 1, 2 * other - 1
        u, v = batch.anchors[row, 0] * length, batch.anchors[row, 1] * width
        batch.points[row, 0], batch.points[row, 1] = (
            group.x + cos * u - sin * v,
            group.y + sin * u + cos * v,
        )
        batch.noises[row, 0, 0], batch.noises[row, 1, 1] = 4 * noise[0], 4 * noise[2]
        batch.noises[row, 0, 1] = batch.noises[row, 1, 0] = 4 * noise[1]
        row += 1
