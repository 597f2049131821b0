"""Priors from what is known of traffic, to make up for how few points a radar gives."""

import math

from soekf_tracker.filter.algebra import clamp, major_axis, restart, turn_pair, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TINY, VX, VY, WIDTH, X, Y, halt
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Doppler
from soekf_tracker.tracking.models.outline import SLIP_ANGLE
from soekf_tracker.tracking.models.sizes import bound_size
from soekf_tracker.tracking.movement import STILL, stillness
from soekf_tracker.tracking.state import is_outlined, observe_entry, speed_of, velocity_variance
from soekf_tracker.tracking.tracks import YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import Tuning

HEADWAY_SECONDS = 0.5  # What follows more closely at the same speed is the same vehicle.
MAX_VEHICLE_GAPS = 10.0  # a lorry with its trailer
SIZE_PER_SPEED = 0.15  # s; fast things are long: the usual semi-axis for a speed, up to a car's
CROSSING_SPEED = 8.0  # m/s; the faster the sensor travels than this, the rarer is cross traffic
SPEED_SLACK = 0.3  # m/s by which a predicted speed may be off, when a manoeuvre sets in
ASPECT_RATIO = 2.5  # of a vehicle's length to its width


@compiled
def start_velocity(track: Track, doppler: Doppler, tuning: Tuning) -> None:
    """Set what a new track's velocity may be. Traffic tends to run along the sensor's way."""
    mean, cov = track.mean, track.cov
    if tuning.static or stillness(track) >= STILL:
        halt(mean, cov, TINY if tuning.static else (tuning.moving_speed / 2) ** 2 + TINY)
        return
    track.speeds.unsigned = not doppler.signed
    squared = (doppler.vx**2 + doppler.vy**2) / CROSSING_SPEED**2
    # Here x is along the sensor's travel. The next step turns it into the fixed frame.
    cov[VY, VY] /= (1 + squared) ** 2
    cov[VX, VX] *= 1 + 2 * min(squared, 1.0)
    turn_pair(mean, cov, VX, math.atan2(doppler.vy, doppler.vx))


@compiled
def size_for_speed(track: Track, gap: float) -> float:
    """Return half the length that its speed suggests."""
    speed = max(speed_of(track), track.speeds.mean * (track.life.hits < YOUNG_HITS))
    return clamp(SIZE_PER_SPEED * speed, gap / 8, gap)


@compiled
def take_prior(track: Track, gap: float, tuning: Tuning) -> None:
    """A mover lies along its travel, and a fast one is at least as large as a small vehicle."""
    mean, cov, speed, radial = track.mean, track.cov, speed_of(track), track.speeds.mean
    size, still = size_for_speed(track, gap), stillness(track) >= STILL
    if max(speed, radial) > tuning.moving_speed and not still:
        travel = math.atan2(mean[VY], mean[VX])
        if speed < tuning.moving_speed:  # The speeds' sign is unknown, and the prior has to do.
            travel = major_axis(cov[VX, VX], cov[VX, VY], cov[VY, VY])[0]
        variance = SLIP_ANGLE**2 + velocity_variance(track) / (speed + 1e-3) ** 2
        if track.life.hits == 0:
            restart(mean, cov, HEADING, travel, min(variance, 0.5))
            restart(mean, cov, LENGTH, max(mean[LENGTH], size), (size / 3) ** 2)
            restart(mean, cov, WIDTH, max(mean[WIDTH], size / ASPECT_RATIO), (size / 8) ** 2)
            cov[X, X] += size**2 / 4
            cov[Y, Y] += size**2 / 4
        slip = wrapped(travel - mean[HEADING], math.pi)
        observe_entry(track, HEADING, slip, variance)
    bound_size(track, 0, 0.7 * size, math.inf, 0.0)
    bound_size(track, 1, 0.3 * size, math.inf, 0.0)


@compiled
def headway(track: Track, gap: float) -> float:
    """Return the distance within which no other vehicle follows a mover that a radar tracks."""
    if not (track.movement.moving and track.speeds.mean) or is_outlined(track, track.predicted):
        return 0.0
    room = MAX_VEHICLE_GAPS * gap - 2 * track.mean[LENGTH]
    return clamp(room, 0.0, HEADWAY_SECONDS * speed_of(track))


@compiled
def join_ends(large: Track, small: Track, gap: float) -> bool:
    """If two that move alike are the ends of one vehicle, restart each as the whole, and say so."""
    if not (headway(large, gap) and headway(small, gap)):
        return False
    mean, other, speed = large.mean, small.mean, speed_of(large)
    cos, sin, x, y = mean[VX] / speed, mean[VY] / speed, other[X] - mean[X], other[Y] - mean[Y]
    apart = abs(cos * x + sin * y)
    if apart > mean[LENGTH] + other[LENGTH] + headway(large, gap):
        return False
    if abs(cos * y - sin * x) > 0.75 * gap or abs(speed_of(small) - speed) > SPEED_SLACK:
        return False
    length = (apart + mean[LENGTH] + other[LENGTH]) / 2
    if length > mean[LENGTH]:
        share = (length - mean[LENGTH]) / (apart + 1e-9)
        whole = (X, mean[X] + share * x), (Y, mean[Y] + share * y), (LENGTH, length)
        for track in (large, small):
            for index, value in whole:
                restart(track.mean, track.cov, index, value, track.cov[index, index])
    return True
