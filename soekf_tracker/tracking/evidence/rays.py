"""What the rays say of an object's movement.

A filter's velocity is not enough: the visible part of a wall slides along as the view changes.
Only a thing that moves has its front where rays crossed before, and rays crossing where its back
was. Between its ends, a lorry looks like a wall either way.
"""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats
from soekf_tracker.sensing.frame import Columns, Viewpoint
from soekf_tracker.sensing.history import APPEARED, LAGS, MAYBE_APPEARED
from soekf_tracker.sensing.looking import BLIND, EMPTY, TAKEN, look
from soekf_tracker.sensing.rays import Rays, View
from soekf_tracker.tracking.evidence.rates import AGAINST, FOR, LONGEST_LOOK, SLOW, UNSEEN
from soekf_tracker.tracking.groups import Group, Groups, sampled
from soekf_tracker.tracking.movement import is_slow
from soekf_tracker.tracking.tracks import (
    ROUND,
    YOUNG,
    Matches,
    Track,
    Tracks,
    speed_of,
    velocity_variance,
)
from soekf_tracker.tracking.tuning import Tuning

SAMPLE, AT_THE_BACK = 48, 6  # the most columns that are tested in all, and behind an object
CLEARLY = 2.0  # margins that an object must have moved for the rays to tell
SILENCE = 0.85  # what no return is worth beside a crossing ray; dark and glancing things give none
ONE_RING, UPRIGHT = 0.2, 0.5  # m; a lower column, and a lower object, may lie between two rings
PRIOR_COUNT, PRIOR_COUNT_BEHIND = 1.8, 1.5  # columns added to a count, so that one proves little
ABSTAINING = 0.4  # what a column adds to that count if the rays say nothing of it
CLEAR_SHARE = 0.7  # If this share of the count speaks for movement, the view is wholly clear.
ROCKING = 0.15  # rad/s of roll and pitch; more than a road vehicle has
ARRIVAL = 2.0  # log-odds for a new round thing whose whole place was empty before
# In a 2D scan, what is slender or has few columns may be the patch of a dark wall that echoes.
SLENDER, FEW_COLUMNS, PATCH_TRUST = 0.4, 10, 0.7  # breadth for length; columns; its signs' worth
# Errors of pose lend still things a share of the sensor's speed, which counts up to so many m/s.
POSE_ERROR, POSE_ERROR_UP_TO = 0.2, 4.0


@entry
def add(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    columns: Columns,
    rays: Rays,
    view: Viewpoint,
    tuning: Tuning,
    movement: Floats,
) -> None:
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        if not match.measured:
            continue
        if view.planar and track.shape.model == ROUND and track.life.hits < YOUNG:
            movement[index] += _arrival(group, groups, columns)
        if track.life.hits:
            rate = _rate(track, match.seconds, group, groups, columns, rays, view, tuning)
            movement[index] += rate * min(match.seconds, LONGEST_LOOK)


@compiled
def _arrival(group: Group, groups: Groups, columns: Columns) -> float:
    """Return the log-odds that a new thing has walked in. Legs give too few returns to wait."""
    if group.count >= FEW_COLUMNS:  # Earlier silence proves nothing: it may be a dark wall.
        return ARRIVAL * group.appeared / (group.count + PRIOR_COUNT)
    entered = 0.0
    for column in groups.items[group.first : group.first + group.count]:
        entered += columns.appeared[column] * (columns.stood[column] == 0)
    return ARRIVAL * entered / (group.count + PRIOR_COUNT)


@compiled
def _rate(
    track: Track,
    seconds: float,
    group: Group,
    groups: Groups,
    columns: Columns,
    rays: Rays,
    view: Viewpoint,
    tuning: Tuning,
) -> float:
    """Return the log-odds a second that the track moves as its velocity says."""
    if is_slow(track, tuning):
        return SLOW
    travelled = track.movement.travelled + speed_of(track) * seconds
    speed, distance = speed_of(track), norm(group.x - view.x, group.y - view.y)
    margin, beam = tuning.gap / 2, distance * 2 * math.pi / rays.images.shape[2]
    slot, lag, error = 0, 0.0, 0.0
    for slot in rays.order:  # The newest image since which it has clearly moved, else the oldest.
        then = rays.views[slot]
        lag, error = view.stamp - then.stamp, margin + then.slack + then.angle * distance
        if speed * lag > CLEARLY * (error + beam):
            break
    if speed * lag < error:
        return UNSEEN if lag > LAGS[-1] / 2 else 0.0
    tolerance = error + beam  # Within this of its present place, it would seem to have been anyway.
    ahead_x, ahead_y = track.mean[VX] / speed, track.mean[VY] / speed
    shift = min(speed * lag, travelled)  # how far it has come since that image

    count, front, back, foremost = min(group.count, SAMPLE), -math.inf, math.inf, 0
    for rank in range(count):
        column = groups.items[sampled(group, rank, count)]
        along = ahead_x * columns.x[column] + ahead_y * columns.y[column]
        if along > front:
            front, foremost = along, column
        back = min(back, along)
    x, y = columns.x[foremost] + tolerance * ahead_x, columns.y[foremost] + tolerance * ahead_y
    low, high = columns.bottom[foremost], columns.top[foremost]
    front_hidden = look(rays, rays.order[0], x, y, low, high, margin / 2, False) == BLIND

    trust, tall, flat = _trust(track, group, rays.views[slot], view, ahead_x, ahead_y, tuning.gap)
    # Leading columns have entered empty space, or were there before. Behind the trailing ones,
    # the place has been left, or something is there still.
    leading = entered = was_there = trailing = left = is_there = 0.0
    for rank in range(count):
        column = groups.items[sampled(group, rank, count)]
        x, y = columns.x[column], columns.y[column]
        along = ahead_x * x + ahead_y * y
        since = min(columns.stood[column] * speed, travelled)
        if since > front - along + tolerance:  # Its place was taken before the front got there.
            leading, was_there = leading + 1, was_there + 1
        elif along > front - shift:
            leading += 1
            entered += columns.appeared[column] == APPEARED
            if columns.appeared[column] == MAYBE_APPEARED and columns.stood[column] == 0:
                entered += _silence(columns, column, tall, flat)
        if along < back + shift - tolerance and trailing < AT_THE_BACK:
            x, y = x - shift * ahead_x, y - shift * ahead_y
            low, high = columns.bottom[column], columns.top[column]
            now = look(rays, rays.order[0], x, y, low, high, margin, True)
            trailing += 1
            if now == TAKEN:
                is_there += 1
            elif now != BLIND and look(rays, slot, x, y, low, high, margin, True) == TAKEN:
                left += 1.0 if now == EMPTY else _silence(columns, column, tall, flat)

    if not view.planar and group.top - group.bottom < ONE_RING:
        left = 0.0  # A ring slides along a roof as the sensor moves, and leaves its place too.
    if front_hidden:  # Then those columns may be its side, as they are if it is known to move.
        was_there *= 0.0 if track.movement.moving else 0.5
    leading = PRIOR_COUNT + _weighted_count(leading, entered + was_there)
    trailing = PRIOR_COUNT_BEHIND + _weighted_count(trailing, left + is_there)
    for_it = trust * max(entered / leading, left / trailing)
    against = (was_there / leading + is_there / trailing) / 2
    # The same errors last from frame to frame, so a faint sign must not add up like a clear one.
    pose_error = POSE_ERROR * min(view.speed, POSE_ERROR_UP_TO)
    significance = min(speed**2 / (velocity_variance(track) + pose_error**2), 1.0)
    rate = 0.0 if count == SAMPLE and for_it > against else UNSEEN  # A full sample is no fluke.
    return FOR * significance * min(for_it / CLEAR_SHARE, 1.0) ** 2 + AGAINST * against + rate


@compiled
def _trust(
    track: Track,
    group: Group,
    then: View,
    view: Viewpoint,
    ahead_x: float,
    ahead_y: float,
    gap: float,
) -> tuple[float, float, float]:
    """Return what any sign of movement is worth, and the silence at a tall and at a flat column."""
    across = group.xx * ahead_y**2 - 2 * group.xy * ahead_x * ahead_y + group.yy * ahead_x**2
    if not view.planar:
        tall = SILENCE * (1 - (group.stood / group.count) ** 2 / 2)  # Echoes flicker at old edges.
        if view.tilt_rate > ROCKING and across < (SLENDER / 3) ** 2 * (group.xx + group.yy):
            tall = 0.0  # The edge of its beams sweeps along a wall.
        # A flat column is one ring, and the earlier rings may have passed it by.
        return 1.0, tall, tall * then.rings * (group.top - group.bottom > UPRIGHT)
    # A driving scanner rocks, and the patch of a dark wall that echoes slides along with it.
    patch = across < SLENDER**2 * (group.xx + group.yy) or group.count < FEW_COLUMNS
    x, y = view.x - then.x, view.y - then.y
    if patch and norm(x, y) > gap and (x * ahead_x + y * ahead_y > 0 or track.shape.model != ROUND):
        return PATCH_TRUST, PATCH_TRUST**2, PATCH_TRUST**2
    return 1.0, SILENCE, SILENCE


@compiled
def _weighted_count(columns: float, votes: float) -> float:
    return votes + ABSTAINING * (columns - votes)


@compiled
def _silence(columns: Columns, column: int, tall: float, flat: float) -> float:
    return tall if columns.top[column] - columns.bottom[column] > ONE_RING else flat
