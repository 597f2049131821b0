"""What the rays say of an object's movement.

A filter's velocity is not enough: the visible part of a wall slides along as the view changes.
Only a thing that moves has its front where rays crossed before, and rays crossing where its back
was. Between its ends, a lorry looks like a wall either way. So columns at the two ends vote:

    support    = trust * max(entered / leading, left / trailing)
    objection  = (was_there / leading + is_there / trailing) / 2
    rate       = MOVING_RATE * significance * min(support / CLEAR_SHARE, 1)^2
                 + STANDING_RATE * objection + UNSEEN_RATE

Leading columns have `entered` empty space, or something `was_there` before. The places behind
trailing ones have been `left`, or something `is_there` still.
"""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import APPEARED, MAYBE_APPEARED, Columns, Frame
from soekf_tracker.sensing.rays.history import LAG_SECONDS
from soekf_tracker.sensing.rays.image import ROW_ANGLE, Image
from soekf_tracker.sensing.rays.looking import BLIND, EMPTY, TAKEN, look
from soekf_tracker.tracking.evidence.rates import MOVING_RATE, SLOW_RATE, STANDING_RATE, UNSEEN_RATE
from soekf_tracker.tracking.groups import Group, sampled
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.movement import MAX_LOOK_SECONDS, is_slow
from soekf_tracker.tracking.state import speed_of, velocity_variance
from soekf_tracker.tracking.tracks import ROUND, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import Tuning

MAX_TESTED_COLUMNS = 48
MAX_TRAILING_COLUMNS = 6
CLEAR_MARGINS = 2.0  # that an object must have moved for the rays to tell
SILENCE_WEIGHT = 0.85  # of no return, beside a crossing ray; dark and glancing things give none
ONE_RING_HEIGHT = 0.2  # m; a lower column may lie between two rings
UPRIGHT_HEIGHT = 0.5  # m; the same for a whole object
OVERHANG_THICKNESS = 0.1  # m; a shelf or a rail is no thicker
MISSING_RINGS = 1.5  # under a thing that is one ring, from which it is not upright
PRIOR_LEADING_COLUMNS = 1.8  # added to the count, so that one column proves little
PRIOR_TRAILING_COLUMNS = 1.5
ABSTAINING_WEIGHT = 0.4  # in that count, of a column of which the rays say nothing
CLEAR_SHARE = 0.7  # of the count; if it speaks for movement, the view is wholly clear
ROCKING_RATE = 0.15  # rad/s of roll and pitch; more than a road vehicle has
ARRIVAL_LOG_ODDS = 2.0  # for a new round thing whose whole place was empty before
# In a 2D scan, what is slender or has few columns may be the patch of a dark wall that echoes.
SLENDER_RATIO = 0.4  # of breadth to length
FEW_COLUMNS = 10
PATCH_TRUST = 0.7
POSE_ERROR_SHARE = 0.2  # of the sensor's speed, which errors of the poses lend to still things
MAX_POSE_ERROR_SPEED = 4.0  # m/s of the sensor, beyond which that error grows no more


@compiled
def log_ratio(pairing: Pairing, frame: Frame, tuning: Tuning) -> float:
    """Return the log-odds that a measured track moves as its velocity says."""
    (track, match, group, members), total = pairing, 0.0
    if frame.planar and track.shape.model == ROUND and track.life.hits < YOUNG_HITS:
        total += _arrival(group, members, frame.columns)
    if track.life.hits:
        rate = SLOW_RATE if is_slow(track, tuning) else _rate(pairing, frame)
        total += rate * min(match.seconds, MAX_LOOK_SECONDS)
    return total


@compiled
def _arrival(group: Group, members: Array, columns: Columns) -> float:
    """Return the log-odds that a new thing has walked in. Legs give too few returns to wait."""
    entered = 1.0 * group.appeared
    if group.count < FEW_COLUMNS:  # A larger patch that was silent may be a dark wall.
        entered = 0.0
        for column in members:
            entered += columns.appeared[column] * (columns.stood[column] == 0)
    return ARRIVAL_LOG_ODDS * entered / (group.count + PRIOR_LEADING_COLUMNS)


@compiled
def _rate(pairing: Pairing, frame: Frame) -> float:
    track, match, group, members = pairing
    columns, rays, sensor, speed = frame.columns, frame.rays, frame.sensor, speed_of(track)
    travelled = track.movement.travelled + speed * match.seconds
    distance = norm(group.x - sensor.x, group.y - sensor.y)
    margin, beam = frame.source.gap / 2, distance * 2 * math.pi / rays.beams
    slot, lag, error = 0, 0.0, 0.0
    for slot in rays.order:  # Take the newest image since which it has clearly moved, or the last.
        then = rays.images[slot]
        lag = frame.stamp - frame.lag - then.stamp
        error = margin + then.slack + then.angle * distance
        if speed * lag > CLEAR_MARGINS * (error + beam):
            break
    if speed * lag < error:
        return UNSEEN_RATE if lag > LAG_SECONDS[-1] / 2 else 0.0
    tolerance = error + beam  # An object that has moved less would seem to have stayed.
    ahead_x, ahead_y = track.mean[VX] / speed, track.mean[VY] / speed
    shift = min(speed * lag, travelled)  # how far it has come since that image

    count, front, back, foremost = min(group.count, MAX_TESTED_COLUMNS), -math.inf, math.inf, 0
    for rank in range(count):
        column = sampled(members, rank, count)
        along = ahead_x * columns.x[column] + ahead_y * columns.y[column]
        if along > front:
            front, foremost = along, column
        back = min(back, along)
    x, y = columns.x[foremost] + tolerance * ahead_x, columns.y[foremost] + tolerance * ahead_y
    low, high = columns.bottom[foremost], columns.top[foremost]
    front_hidden = look(rays, rays.order[0], x, y, low, high, margin / 2, False) == BLIND

    trust, tall, flat = _trust(track, group, rays.images[slot], ahead_x, ahead_y, frame)
    leading = entered = was_there = trailing = left = is_there = 0.0
    for rank in range(count):
        column = sampled(members, rank, count)
        x, y = columns.x[column], columns.y[column]
        low, high = columns.bottom[column], columns.top[column]
        along, silence = ahead_x * x + ahead_y * y, tall if high - low > ONE_RING_HEIGHT else flat
        since = min(columns.stood[column] * speed, travelled)
        if since > front - along + tolerance:  # Its place was taken before the front got there.
            leading, was_there = leading + 1, was_there + 1
        elif along > front - shift:
            leading += 1
            silent = columns.appeared[column] == MAYBE_APPEARED and columns.stood[column] == 0
            if (silent or columns.appeared[column] == APPEARED) and not _overhangs(column, frame):
                entered += silence if silent else 1.0
        if along < back + shift - tolerance and trailing < MAX_TRAILING_COLUMNS:
            x, y = x - shift * ahead_x, y - shift * ahead_y
            now = look(rays, rays.order[0], x, y, low, high, margin, True)
            trailing += 1
            if now == TAKEN:
                is_there += 1
            elif now != BLIND and look(rays, slot, x, y, low, high, margin, True) == TAKEN:
                left += 0.0 if _overhangs(column, frame) else 1.0 if now == EMPTY else silence

    if not frame.planar and group.top - group.bottom < ONE_RING_HEIGHT:
        left = 0.0  # A ring slides along a roof as the sensor moves, and leaves its place too.
        spacing = distance * ROW_ANGLE / rays.rings
        if group.bottom - group.floor > ONE_RING_HEIGHT + MISSING_RINGS * spacing:
            entered = 0.0  # An upright thing would have met the rings below it too.
    if front_hidden:  # The leading columns may then be its side, as they are if it is a mover.
        was_there *= 0.0 if track.movement.moving else 0.5
    leading = PRIOR_LEADING_COLUMNS + _weighted_count(leading, entered + was_there)
    trailing = PRIOR_TRAILING_COLUMNS + _weighted_count(trailing, left + is_there)
    support = trust * max(entered / leading, left / trailing)
    objection = (was_there / leading + is_there / trailing) / 2
    # The same errors last from frame to frame, so a faint sign must not add up like a clear one.
    pose_error = POSE_ERROR_SHARE * min(sensor.speed, MAX_POSE_ERROR_SPEED)
    significance = min(speed**2 / (velocity_variance(track) + pose_error**2), 1.0)
    rate = MOVING_RATE * significance * min(support / CLEAR_SHARE, 1.0) ** 2
    convincing = count == MAX_TESTED_COLUMNS and support > objection  # A full sample is no fluke.
    return rate + STANDING_RATE * objection + (0.0 if convincing else UNSEEN_RATE)


@compiled
def _overhangs(column: int, frame: Frame) -> bool:
    """Tell whether rays pass just under a column's top, as they do under a shelf.

    Its returns then lie on level surfaces, along which the rings slide as the sensor moves.
    """
    columns, rays = frame.columns, frame.rays
    high = columns.top[column] - OVERHANG_THICKNESS
    low = max(high - ONE_RING_HEIGHT, columns.floor[column] + OVERHANG_THICKNESS)
    if frame.planar or low > high:
        return False
    x, y, margin = columns.x[column], columns.y[column], frame.source.gap / 2
    return look(rays, rays.order[0], x, y, low, high, margin, False) == EMPTY


@compiled
def _trust(
    track: Track, group: Group, then: Image, ahead_x: float, ahead_y: float, frame: Frame
) -> tuple[float, float, float]:
    """Return the weight of any sign of movement, and that of silence at tall and flat columns."""
    across = group.xx * ahead_y**2 - 2 * group.xy * ahead_x * ahead_y + group.yy * ahead_x**2
    sensor, total = frame.sensor, group.xx + group.yy
    if not frame.planar:
        # Echoes flicker at the edges of things that have stood.
        tall = SILENCE_WEIGHT * (1 - (group.stood / group.count) ** 2 / 2)
        if sensor.tilt_rate > ROCKING_RATE and across < (SLENDER_RATIO / 3) ** 2 * total:
            tall = 0.0  # As the sensor rocks, the edge of its beams sweeps along a wall.
        # A flat column is one ring, and the earlier rings may have passed it by.
        return 1.0, tall, tall * then.rings * (group.top - group.bottom > UPRIGHT_HEIGHT)
    # A driving scanner rocks, and the patch of a dark wall that echoes slides along with it.
    patch = across < SLENDER_RATIO**2 * total or group.count < FEW_COLUMNS
    x, y = sensor.x - then.x, sensor.y - then.y
    slides = x * ahead_x + y * ahead_y > 0 or track.shape.model != ROUND
    if patch and slides and norm(x, y) > frame.source.gap:
        return PATCH_TRUST, PATCH_TRUST**2, PATCH_TRUST**2
    return 1.0, SILENCE_WEIGHT, SILENCE_WEIGHT


@compiled
def _weighted_count(columns: float, votes: float) -> float:
    return votes + ABSTAINING_WEIGHT * (columns - votes)
