"""A detector's box: it measures the centre, heading and size, and its class votes on the kind.

Where a lidar outlines the object, the box only names and sizes it. The outline is the sharper
measure of its place, and the box was often made from the same points.
"""

import math

from soekf_tracker.filter.algebra import (
    clamp,
    distance_squared,
    norm,
    principal_variances,
    restart,
    wrapped,
)
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TINY, VX, VY, WIDTH, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Detection, Frame
from soekf_tracker.tracking import standing
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.models import fusion, sizes, votes
from soekf_tracker.tracking.models.batch import Batch
from soekf_tracker.tracking.models.corners import steer
from soekf_tracker.tracking.models.kinds import SIZE_VARIETY
from soekf_tracker.tracking.standing import Place
from soekf_tracker.tracking.state import (
    longer_semi_axis,
    observe_entry,
    radius_of,
    restart_centre,
)
from soekf_tracker.tracking.tracks import YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import FULL_SPEED_SIZE, GATE_SIGMAS, Tuning

ASKEW_ANGLE = 0.35  # rad from the track's heading, beyond which a box's is taken for a mistake
VELOCITY_NOISE = 0.3  # m/s, of a velocity that comes without a variance
WRONG_VELOCITY_PROBABILITY = 0.1
STILL_REPORT_RATE = -2.0  # log-odds of movement a second, while the detector reports no speed
CROP_SHARE = 0.2  # of a track's size; a box that differs by more may have only one end right
MISLED_PROBABILITY = 0.05  # that a first box's heading or velocity is not the way that it goes
NEWCOMER_PROBABILITY = 0.002  # in one frame
PART_SIGMAS = 0.5  # of `excess`, from which a box holds only a part of the object


@compiled
def stray_density(track: Track, box: Detection) -> float:
    """Return the density of such boxes from new objects and clutter, over the track's existence.

    Each patch of ground that could hold the box gets a new object with NEWCOMER_PROBABILITY.
    """
    xx, xy, yy = box.covariance[0], box.covariance[1], box.covariance[2]
    patch = 4 * box.size[0] * box.size[1] + 2 * math.pi * math.sqrt(max(xx * yy - xy * xy, 0.0))
    clutter = max(math.exp(-box.log_odds), 1.0)
    return NEWCOMER_PROBABILITY * clutter / (patch * track.life.existence)


@compiled
def misled_density(track: Track, centre: Place, tuning: Tuning) -> float:
    """Return the density of a centre if the first box's heading or velocity has misled a track."""
    if not 0 < track.life.hits <= YOUNG_HITS:
        return 0.0
    x, y, xx, xy, yy = centre
    spread = _speed_variance(track, tuning) * (track.predicted - track.life.born) ** 2
    return MISLED_PROBABILITY * standing.density(track, (x, y, xx + spread, xy, yy + spread))


@compiled
def _speed_variance(track: Track, tuning: Tuning) -> float:
    """Return the variance of a new track's speed. Small things are slower than cars."""
    share = min(longer_semi_axis(track) / FULL_SPEED_SIZE, 1.0)
    return 0.0 if tuning.static else (share * tuning.max_speed / GATE_SIGMAS) ** 2


@compiled
def _open_velocity(track: Track, variance: float) -> None:
    """Add a velocity in any direction, which it has had since its birth."""
    cov, age = track.cov, track.predicted - track.life.born
    for axis in range(2):
        place, speed = X + axis, VX + axis
        cov[place, place] += variance * age**2
        cov[speed, speed] += variance
        cov[place, speed] = cov[speed, place] = cov[place, speed] + variance * age


@compiled
def whole_centre(track: Track, box: Detection, centre: Group) -> Place:
    """Return the object's centre by a box. If that is cropped, the end that fits best is right."""
    x, y, shape, mean = centre.x, centre.y, track.shape, track.mean
    xx, xy, yy = box.covariance[0], box.covariance[1], box.covariance[2]
    axis = int(shape.detected[1] > shape.detected[0])
    lacking = abs(shape.detected[axis] - max(box.size[0], box.size[1]))
    if shape.votes and lacking > CROP_SHARE * shape.detected[axis]:
        angle = mean[HEADING] + axis * math.pi / 2
        cos, sin = lacking * math.cos(angle), lacking * math.sin(angle)
        end = round(clamp((cos * (mean[X] - x) + sin * (mean[Y] - y)) / lacking**2, -1.0, 1.0))
        x, y = x + end * cos, y + end * sin
        xx, xy, yy = xx + cos * cos / 4, xy + cos * sin / 4, yy + sin * sin / 4
    return x, y, xx, xy, yy


@compiled
def measure(pairing: Pairing, batch: Batch, frame: Frame, tuning: Tuning) -> int:
    """Start a new track, or update an older one's shape and list its centre. Return 0 or 1."""
    track, match, group, members = pairing
    if group.count == 0:
        if match.secondary and match.in_view and 0 < track.shape.votes < YOUNG_HITS:
            votes.doubt_name(track)
        return 0
    detection, noise, shape = frame.detections[members[0]], frame.source.noise, track.shape
    if match.secondary:
        _name_outline(track, detection, group, frame, tuning)
        return 0

    if track.life.hits == 0:
        _start(track, detection, group, noise, tuning)
    turns, size = votes.quarter_turns(track, detection), detection.size
    # Once a track has votes, a box's longer side is the track's, whichever way it was turned.
    crosswise = int((size[0] >= size[1]) != (track.mean[LENGTH] >= track.mean[WIDTH]))
    before = whole_centre(track, detection, group)
    votes.vote(track, detection, group, crosswise if shape.votes else turns, noise, tuning)
    centre = x, y, xx, xy, yy = _follow_size(track, before, detection, group)
    match.centre[0], match.centre[1] = x, y
    match.centre_variance[0] = match.centre_variance[1] = (xx + yy) / 2
    misled = misled_density(track, centre, tuning) > standing.density(track, centre)
    if track.life.hits == 0:
        standing.widen_velocity(track, _speed_variance(track, tuning))
    elif misled:
        _open_velocity(track, _speed_variance(track, tuning))
    if not tuning.static:
        stray = stray_density(track, detection)
        match.movement_log_ratio = standing.weigh(track, centre, match.seconds, 0.0, stray)
    if not misled:
        match.movement_log_ratio += _take_velocity(track, detection, frame.interval, tuning)
    steer(track, tuning)
    if track.life.hits == 0:
        return 0

    heading = detection.heading + turns * math.pi / 2
    length, width = size[turns % 2], size[1 - turns % 2]
    askew = abs(wrapped(track.mean[HEADING] - detection.heading, math.pi)) > ASKEW_ANGLE
    if askew and shape.votes > YOUNG_HITS:  # Then only the box's centre is measured.
        heading, length, width = track.mean[HEADING], shape.detected[0], shape.detected[1]
    if abs(length - shape.detected[0]) > CROP_SHARE * shape.detected[0]:
        length, width = shape.detected[0], shape.detected[1]
    # A camera's error of range shifts the whole box, so only the lesser variance blurs its shape.
    doubt = standing.doubt(track, centre)
    blur = doubt * principal_variances(xx, xy, yy)[1]
    turn = wrapped(heading - track.mean[HEADING], math.pi)
    observe_entry(track, HEADING, turn, blur / (length**2 + width**2))
    sizes.observe_size(track, 0, length)
    sizes.observe_size(track, 1, width)
    point = batch[0]
    point.x, point.y, point.xx, point.xy, point.yy = x, y, doubt * xx, doubt * xy, doubt * yy
    return 1


@compiled
def _follow_size(track: Track, before: Place, box: Detection, group: Group) -> Place:
    """Return `whole_centre` after a vote. The track moves with it, as its right end has stayed."""
    x, y = before[0] - group.x, before[1] - group.y
    if not (x or y):
        return before
    shape = track.shape
    lacking = abs(max(shape.detected[0], shape.detected[1]) - max(box.size[0], box.size[1]))
    share = lacking / norm(x, y) - 1
    for axis, way in enumerate((share * x, share * y)):
        track.mean[X + axis] += way
        track.rest.centre[axis] += way
    return before[0] + share * x, before[1] + share * y, before[2], before[3], before[4]


@compiled
def _start(track: Track, box: Detection, centre: Group, noise: float, tuning: Tuning) -> None:
    mean, cov, covariance = track.mean, track.cov, box.covariance
    restart_centre(track, centre.x, centre.y, (covariance[0], covariance[1], covariance[2]))
    restart(mean, cov, HEADING, box.heading, (ASKEW_ANGLE / 2) ** 2)
    for axis in range(2):
        restart(mean, cov, LENGTH + axis, box.size[axis], noise**2)
        restart(mean, cov, VX + axis, 0.0, TINY)


@compiled
def _name_outline(
    track: Track, detection: Detection, centre: Group, frame: Frame, tuning: Tuning
) -> None:
    """Take a box's class, size and velocity. As the size changes, the seen end stays in place."""
    x, y, noise = track.mean[X], track.mean[Y], frame.source.noise
    shape, whole = track.shape, fusion.is_one_piece(track, tuning)
    if whole and fusion.excess(track, detection.size, frame.source.margin) > PART_SIGMAS:
        if shape.votes:
            votes.doubt_name(track)
        return
    turns = votes.quarter_turns(track, detection)
    votes.vote(track, detection, centre, turns, noise, tuning)
    for axis in range(2):
        if not whole:  # What stands beside it may have seemed a part of it.
            shape.seen[axis] = min(shape.seen[axis], shape.detected[axis])
        sizes.observe_size(track, axis, max(detection.size[(axis + turns) % 2], shape.seen[axis]))
    xx, xy, yy = fusion.between_sources(track, detection, centre, frame.sensor)
    deviation = math.sqrt(principal_variances(xx, xy, yy)[0])
    apart = norm(centre.x - track.mean[X], centre.y - track.mean[Y])
    if apart > GATE_SIGMAS * deviation + SIZE_VARIETY * radius_of(track):
        # The outline has crept onto a neighbour, so it is put back on its box.
        restart_centre(track, centre.x, centre.y, (xx, xy, yy))
    _take_velocity(track, detection, frame.interval, tuning)
    track.sighting.offset[0] -= track.mean[X] - x
    track.sighting.offset[1] -= track.mean[Y] - y


@compiled
def _take_velocity(track: Track, box: Detection, seconds: float, tuning: Tuning) -> float:
    """Take a box's velocity as far as it seems right. Return its log-odds for movement.

    Some detectors report no speed for what plainly moves. So that is only a weak sign of standing.
    """
    mean, cov, (vx, vy) = track.mean, track.cov, (box.velocity[0], box.velocity[1])
    noise, seconds = box.velocity_variance or VELOCITY_NOISE**2, min(seconds, 0.5)
    if math.isnan(vx + vy) or tuning.static:
        return 0.0
    if norm(vx, vy) < tuning.moving_speed:
        return STILL_REPORT_RATE * seconds * min(VELOCITY_NOISE**2 / noise, 1.0)
    xx, xy, yy = cov[VX, VX] + noise, cov[VX, VY], cov[VY, VY] + noise
    misfit = distance_squared(vx - mean[VX], vy - mean[VY], xx, xy, yy)
    right = math.exp(-misfit / 2) / math.sqrt(xx * yy - xy * xy)
    wrong = WRONG_VELOCITY_PROBABILITY / (vx**2 + vy**2 + noise)
    still = math.exp(-(vx**2 + vy**2) / (2 * noise)) / noise
    # Even a velocity that fits may be wrong, so it never makes the filter sure at once.
    doubt = min(max(wrong / (right + TINY), WRONG_VELOCITY_PROBABILITY), 1e6)
    for axis in range(2):
        residual = box.velocity[axis] - mean[VX + axis]
        observe_entry(track, VX + axis, residual, noise + doubt * residual**2)
    return math.log((right + wrong) / (still + wrong))
