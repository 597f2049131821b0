"""A detector's box: its four corners go through the update, and its class is a vote on the kind.

Where a lidar outlines the object, the box only names and sizes it. The outline is the sharper
measure of its place, and the box was often made from the same points.
"""

import math

from soekf_tracker.filter.algebra import clamp, norm, restart, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TINY, VX, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Detection, Frame, Viewpoint
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.models.batch import Batch
from soekf_tracker.tracking.models.corners import CORNER_ENDS, steer
from soekf_tracker.tracking.models.kinds import SIZE_VARIETY
from soekf_tracker.tracking.state import (
    middle_of,
    observe_entry,
    radius_of,
    restart_centre,
    speed_of,
)
from soekf_tracker.tracking.tracks import NO_KIND, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning

CORNER_SPREAD = 0.0005  # of a box's corners about the object's, in semi-axes squared
ASKEW_ANGLE = 0.35  # rad from the track's heading, beyond which a box's is taken for a mistake
VELOCITY_NOISE = 0.5  # m/s, of a velocity that comes without a variance
FULL_SPEED_SIZE = 2.0  # m of semi-axis; smaller things are slower than `max_speed`, in proportion
MAX_VOTES = 20  # boxes over which the class and the size are averaged
OTHER_CLASS_COST = 6.0  # of a box whose class is not the track's
LOG_SIZE_NOISE = 0.25  # the deviation of the log ratio of two boxes' sizes
STAMP_NOISE = 0.05  # s; the deviation of a box's stamp from the time of the data behind it


@compiled
def box_cost(track: Track, detection: Detection, tuning: Tuning) -> float:
    """Return what a box adds to a bid, if its size or class differs from a track's boxes."""
    shape = track.shape
    if shape.votes == 0:
        return 0.0
    ratio = (detection.size[0] + detection.size[1]) / (shape.detected[0] + shape.detected[1])
    other = detection.label >= 0 and shape.kind != len(tuning.kinds) + detection.label
    return (math.log(ratio) / LOG_SIZE_NOISE) ** 2 + OTHER_CLASS_COST * other


@compiled
def _excess(track: Track, size: Array, margin: float) -> float:
    """Return by how many deviations a lidar has seen it to be longer than a box."""
    ratio = max(track.shape.seen[0], track.shape.seen[1]) / (max(size[0], size[1]) + margin)
    return math.log(max(ratio, 1.0)) / (LOG_SIZE_NOISE / 2)


@compiled
def stands_out(part: Track, whole: Track, margin: float) -> bool:
    """Tell whether a detector has found an object in something larger, as a car is in a hedge."""
    return part.shape.votes > 0 and _excess(whole, part.shape.detected, margin) > GATE_SIGMAS


@compiled
def stamp_error(track: Track, sensor: Viewpoint) -> float:
    """Return the deviation of a box's place that comes of its stamp."""
    return STAMP_NOISE * (speed_of(track) + sensor.speed)


@compiled
def hand_over(track: Track, sensor: Viewpoint) -> None:
    """Widen the place by the boxes' error of time, so that a change of sensor is not motion."""
    for axis in (X, Y):
        track.cov[axis, axis] += stamp_error(track, sensor) ** 2


@compiled
def outline_cost(track: Track, centre: Group, frame: Frame, tuning: Tuning) -> float:
    """Return a track's bid for a box, where a lidar sees maybe only one face of it."""
    detection, sensor, noise = frame.detections[centre.label], frame.sensor, frame.source.noise
    shape, size, (x, y) = track.shape, detection.size, middle_of(track)
    x, y = x - centre.x, y - centre.y
    cos, sin = math.cos(detection.heading), math.sin(detection.heading)
    along, across = abs(cos * x + sin * y) - size[0], abs(cos * y - sin * x) - size[1]
    outside = norm(max(along, 0.0), max(across, 0.0))
    # The lidar cannot see what lies behind the box's centre.
    ray_x, ray_y = centre.x - sensor.x, centre.y - sensor.y
    outside = max(outside, (x * ray_x + y * ray_y) / (norm(ray_x, ray_y) + TINY))
    deviation = norm(noise, stamp_error(track, sensor))
    misfit = norm(outside / deviation, _excess(track, size, frame.source.margin))
    if misfit > GATE_SIGMAS or detection.weak and shape.votes == 0:
        return math.inf
    # Of the tracks that it holds, a box goes to the one that fills it, or that it has named.
    radius = norm(size[0], size[1])
    unlike = box_cost(track, detection, tuning) if shape.votes else OTHER_CLASS_COST
    return misfit**2 + unlike + math.log(radius / radius_of(track)) ** 2 + 4 * math.log(noise)


@compiled
def measure(pairing: Pairing, batch: Batch, frame: Frame, tuning: Tuning) -> int:
    """Start a new track, or list the corners of an older one. Return how many are listed."""
    track, match, group, members = pairing
    if group.count == 0:
        if match.left_to_lidar and 0 < track.shape.votes < YOUNG_HITS:
            _doubt_name(track)
        return 0
    detection, noise = frame.detections[members[0]], frame.source.noise
    if match.left_to_lidar:
        _name_outline(track, detection, group, frame, tuning)
        return 0

    xx, xy, yy = _covariance(detection, noise)
    match.centre[0], match.centre[1] = group.x, group.y
    match.centre_variance[0] = match.centre_variance[1] = (xx + yy) / 2
    if track.life.hits == 0:
        _start(track, detection, group, noise, tuning)
    turns, size, shape = _quarter_turns(track, detection), detection.size, track.shape
    # Once a track has votes, a box's longer side is the track's, whichever way it was turned.
    crosswise = int((size[0] >= size[1]) != (track.mean[LENGTH] >= track.mean[WIDTH]))
    _vote(track, detection, group, crosswise if shape.votes else turns, noise, tuning)
    _take_velocity(track, detection)
    shape.model_error[0] = match.centre_variance[0] / 4  # A detector's errors last a while.
    steer(track, tuning)
    if track.life.hits == 0:
        return 0

    heading = detection.heading + turns * math.pi / 2
    length, width = size[turns % 2], size[1 - turns % 2]
    askew = abs(wrapped(track.mean[HEADING] - detection.heading, math.pi)) > ASKEW_ANGLE
    if askew and shape.votes > YOUNG_HITS:  # Then only the box's centre is measured.
        heading, length, width = track.mean[HEADING], shape.detected[0], shape.detected[1]
    cos, sin = math.cos(heading), math.sin(heading)
    for row in range(len(CORNER_ENDS)):
        corner, (one, other) = batch[row], CORNER_ENDS[row]
        corner.anchor[0], corner.anchor[1] = 2 * one - 1, 2 * other - 1
        u, v = corner.anchor[0] * length, corner.anchor[1] * width
        corner.x, corner.y = group.x + cos * u - sin * v, group.y + sin * u + cos * v
        corner.xx, corner.xy, corner.yy = 4 * xx, 4 * xy, 4 * yy  # All four measure one centre.
        corner.spread[0] = corner.spread[1] = CORNER_SPREAD
    return len(CORNER_ENDS)


@compiled
def _covariance(detection: Detection, noise: float) -> tuple[float, float, float]:
    xx, xy, yy = detection.covariance[0], detection.covariance[1], detection.covariance[2]
    return (xx, xy, yy) if xx > 0 and yy > 0 else (noise**2, 0.0, noise**2)


@compiled
def _start(track: Track, detection: Detection, group: Group, noise: float, tuning: Tuning) -> None:
    mean, cov = track.mean, track.cov
    restart_centre(track, group.x, group.y, _covariance(detection, noise))
    restart(mean, cov, HEADING, detection.heading, (ASKEW_ANGLE / 2) ** 2)
    speed = tuning.max_speed * min(max(detection.size[0], detection.size[1]) / FULL_SPEED_SIZE, 1.0)
    for axis in range(2):
        restart(mean, cov, LENGTH + axis, detection.size[axis], noise**2)
        restart(mean, cov, VX + axis, 0.0, TINY if tuning.static else (speed / GATE_SIGMAS) ** 2)


@compiled
def _quarter_turns(track: Track, detection: Detection) -> int:
    """Return the quarter turns from the box's axes to the track's.

    A track that knows no better takes the box's length for its first axis.
    """
    turns = round((track.mean[HEADING] - detection.heading) / (math.pi / 2))
    if turns % 2 and track.shape.votes < YOUNG_HITS:
        sizes.swap(track)
        return turns + 1
    return turns


@compiled
def _vote(
    track: Track, detection: Detection, centre: Group, turns: int, noise: float, tuning: Tuning
) -> None:
    shape = track.shape
    if shape.votes == 0:  # What an outline suggested counts for nothing beside a detector.
        shape.kind, shape.kind_probability = NO_KIND, 0.0
        for axis in range(2 if track.life.hits else 0):
            size = detection.size[(axis + turns) % 2]
            held = _held_end(track, axis, size, centre)
            sizes.restart_size(track, axis, size, noise**2, held)
    shape.votes = min(shape.votes + 1, MAX_VOTES)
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
    shape.kind_probability *= 1 - 1 / (YOUNG_HITS + 1)
    if shape.kind_probability < 0.5:
        shape.votes, shape.kind, shape.kind_probability = 0, NO_KIND, 0.0


@compiled
def _name_outline(
    track: Track, detection: Detection, centre: Group, frame: Frame, tuning: Tuning
) -> None:
    """Take a box's class, size and velocity. As the size changes, the seen end stays in place."""
    x, y, noise = track.mean[X], track.mean[Y], frame.source.noise
    turns = _quarter_turns(track, detection)
    _vote(track, detection, centre, turns, noise, tuning)
    for axis in range(2):
        sizes.observe_size(track, axis, detection.size[(axis + turns) % 2])
        track.shape.seen[axis] = min(track.shape.seen[axis], track.shape.detected[axis])
    deviation = norm(noise, stamp_error(track, frame.sensor))
    apart = norm(centre.x - track.mean[X], centre.y - track.mean[Y])
    if apart > GATE_SIGMAS * deviation + SIZE_VARIETY * radius_of(track):
        # The outline has crept onto a neighbour, so it is put back on its box.
        restart_centre(track, centre.x, centre.y, (deviation**2, 0.0, deviation**2))
    _take_velocity(track, detection)
    track.sighting.offset[0] -= track.mean[X] - x
    track.sighting.offset[1] -= track.mean[Y] - y


@compiled
def _take_velocity(track: Track, detection: Detection) -> None:
    for axis in range(2):
        residual = detection.velocity[axis] - track.mean[VX + axis]
        if not math.isnan(residual):
            noise = detection.velocity_variance or VELOCITY_NOISE**2
            observe_entry(track, VX + axis, residual, noise)
