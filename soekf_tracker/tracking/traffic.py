"""What is known of traffic, to make up for how few points a radar gives."""

import math

from soekf_tracker.filter.algebra import clamp, major_axis, observe, restart, turn_pair, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TINY, VX, VY, WIDTH, X, Y, halt
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.doppler import Doppler
from soekf_tracker.tracking.doppler import SURGE
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.movement import speed_of
from soekf_tracker.tracking.tracks import YOUNG, Track, Tuning, is_outlined

HEADWAY = 0.5  # s; what follows more closely at the same speed is the same vehicle
LONGEST = 10.0  # gaps; a lorry with its trailer
BULK = 0.15  # s; fast things are long: the usual semi-axis for a speed, up to a car's
JUNCTION = 8.0  # m/s; the faster the sensor travels than this, the rarer is cross traffic
SLIP = 0.15  # rad between a mover's first axis and its travel


@compiled
def expect_motion(track: Track, group: Group, doppler: Doppler, tuning: Tuning) -> None:
    """Set what a new track's velocity may be. Traffic tends to run along the sensor's way."""
    mean, cov = track.mean, track.cov
    if tuning.static or 2 * group.appeared <= group.count:
        halt(mean, cov, TINY if tuning.static else (tuning.moving_speed / 2) ** 2 + TINY)
        return
    track.guessed = not doppler.signed
    haste = (doppler.vx**2 + doppler.vy**2) / JUNCTION**2
    cov[VY, VY] /= (1 + haste) ** 2
    cov[VX, VX] *= 1 + 2 * min(haste, 1.0)
    turn_pair(mean, cov, VX, math.atan2(doppler.vy, doppler.vx))


@compiled
def least_size(track: Track, tuning: Tuning) -> float:
    return clamp(
        BULK * max(speed_of(track), track.heard * (track.hits < YOUNG)), tuning.gap / 8, tuning.gap
    )


@compiled
def shape(track: Track, tuning: Tuning) -> None:
    """Lend a mover what its motion says: it lies along its travel, and is no speck."""
    mean, cov, speed, least = track.mean, track.cov, speed_of(track), least_size(track, tuning)
    if max(speed, track.heard) > tuning.moving_speed and not track.still:
        travel = math.atan2(mean[VY], mean[VX])
        if speed < tuning.moving_speed:  # The speeds' sign is unknown, and the prior has to do.
            travel = major_axis(cov[VX, VX], cov[VX, VY], cov[VY, VY])[0]
        doubt = SLIP**2 + (cov[VX, VX] + cov[VY, VY]) / (speed + 1e-3) ** 2
        if track.hits == 0:
            restart(mean, cov, HEADING, travel, min(doubt, 0.5))
            restart(mean, cov, LENGTH, max(mean[LENGTH], least), (least / 3) ** 2)
            restart(mean, cov, WIDTH, max(mean[WIDTH], least / 2.5), (least / 8) ** 2)
            cov[X, X] += least**2 / 4
            cov[Y, Y] += least**2 / 4
        slip = wrapped(travel - mean[HEADING], math.pi)
        observe(mean, cov, ((HEADING, 1.0), (VX, 0.0), (VY, 0.0)), slip, doubt, track.work)
    mean[LENGTH], mean[WIDTH] = max(mean[LENGTH], 0.7 * least), max(mean[WIDTH], 0.3 * least)


@compiled
def headway(track: Track, tuning: Tuning) -> float:
    """Return the distance within which no other vehicle follows a mover that a radar tracks."""
    if not (track.moving and track.heard) or is_outlined(track, track.predicted):
        return 0.0
    return clamp(LONGEST * tuning.gap - 2 * track.mean[LENGTH], 0.0, HEADWAY * speed_of(track))


@compiled
def hitch(large: Track, small: Track, tuning: Tuning) -> bool:
    """If two that move alike are the ends of one vehicle, make each the whole, and say so."""
    if not (headway(large, tuning) and headway(small, tuning)):
        return False
    mean, other, speed = large.mean, small.mean, speed_of(large)
    cos, sin, x, y = mean[VX] / speed, mean[VY] / speed, other[X] - mean[X], other[Y] - mean[Y]
    apart = abs(cos * x + sin * y)
    if apart > mean[LENGTH] + other[LENGTH] + headway(large, tuning):
        return False
    if abs(cos * y - sin * x) > 0.75 * tuning.gap or abs(speed_of(small) - speed) > SURGE:
        return False
    length = (apart + mean[LENGTH] + other[LENGTH]) / 2
    if length > mean[LENGTH]:
        share = (length - mean[LENGTH]) / (apart + 1e-9)
        mean[X] = other[X] = mean[X] + share * x
        mean[Y] = other[Y] = mean[Y] + share * y
        mean[LENGTH] = other[LENGTH] = length
    return True
