"""Doppler speeds: what they cost a track in association, and how they measure its velocity."""

import math

from soekf_tracker.filter.algebra import (
    Terms,
    add_planar,
    clamp,
    norm,
    observe,
    restart,
    variance_of,
)
from soekf_tracker.filter.manoeuvre import LENGTH, TURN, VX, VY, X, Y, halt
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.doppler import SPEED_NOISE
from soekf_tracker.sensing.doppler_sign import INDEPENDENT_POINTS
from soekf_tracker.sensing.frame import SPARSE, Frame, Viewpoint
from soekf_tracker.tracking.groups import Group, sampled
from soekf_tracker.tracking.lifecycle import SURE_EXISTENCE
from soekf_tracker.tracking.matches import Match, Pairing
from soekf_tracker.tracking.models import traffic
from soekf_tracker.tracking.models.traffic import SPEED_SLACK
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, STILL, stillness
from soekf_tracker.tracking.prediction import predict_one
from soekf_tracker.tracking.state import restart_centre, speed_of
from soekf_tracker.tracking.tracks import YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning

MAX_SPEED_COLUMNS = 12  # that stand for an object
LIMB_SPEED_RATIO = 2.5  # A wheel's top, or a foot, moves at up to so many times the body's speed.
VARIANCE_GAIN = 0.3  # the weight of one frame in `Speeds.variance`
WRAP_SECONDS = 1.5  # By this age, a track with a wrapped speed has lost its points.
CORE_SIGMAS = 3.0  # from a track's centre, within which any speed may be the track's
# Negative log-likelihoods of a speed that does not fit.
WRAPPED_COST = 3.0
LIMB_COST = 6.0
STRAY_COST = 9.0


@compiled
def cost(track: Track, match: Match, column: int, squared_distance: float, frame: Frame) -> float:
    """Return what a column's speed adds to its cost, at this Mahalanobis distance from the track.

    A speed that differs by r from the expected one, with the variance S, adds
    (r^2 / S + log(S / SPEED_SLACK^2)) / 2. One that does not fit has a fixed cost, or is refused.
    """
    speed, moves, life = frame.columns.speed[column], frame.columns.moves[column], track.life
    in_core = squared_distance < CORE_SIGMAS**2
    if stillness(track) >= STILL and not moves:
        return 0.0
    established = life.hits >= 2 * YOUNG_HITS and life.existence > SURE_EXISTENCE
    proven = established and track.movement.has_moved
    if not (moves or in_core and (proven or match.secondary)):
        return math.inf  # A track on clutter must not be kept alive by still points.
    if math.isnan(speed):
        return 0.0
    expected, noise, terms = _expect(track, column, frame)
    if frame.doppler.signed and not track.speeds.unsigned or stillness(track) >= STILL:
        variance = variance_of(track.cov, terms) + noise + SPEED_SLACK**2
    elif track.speeds.mean:
        speed, expected, variance = abs(speed), track.speeds.mean, noise + 2 * SPEED_SLACK**2
    else:
        return WRAPPED_COST
    if _is_wrapped(track, speed - expected):
        return WRAPPED_COST if moves else math.inf
    misfit = (speed - expected) ** 2 / variance
    if misfit < GATE_SIGMAS**2:
        return (misfit + math.log(variance / SPEED_SLACK**2)) / 2
    if not (moves and proven and in_core):
        return math.inf
    return LIMB_COST if _is_limb(speed, expected) else STRAY_COST


@compiled
def _expect(track: Track, column: int, frame: Frame) -> tuple[float, float, Terms]:
    """Return the speed of the track's part at a column, its noise, and its form in the state."""
    sensor, source, doppler = frame.sensor, frame.source, frame.doppler
    mean, x, y = track.mean, frame.columns.x[column], frame.columns.y[column]
    distance = norm(x - sensor.x, y - sensor.y) + 1e-9
    cos, sin = (x - sensor.x) / distance, (y - sensor.y) / distance
    lever = sin * (x - mean[X]) - cos * (y - mean[Y])
    # An error in the bearing turns some of the speed across the beam into speed along it.
    across = cos * (mean[VY] - doppler.vy) - sin * (mean[VX] - doppler.vx)
    bearing_variance = source.bearing_noise**2 + (source.noise / 2 / distance) ** 2
    noise = SPEED_NOISE**2 + across**2 * bearing_variance + track.speeds.variance
    speed = cos * mean[VX] + sin * mean[VY] + lever * mean[TURN]
    return speed, noise, ((VX, cos), (VY, sin), (TURN, lever))


@compiled
def _is_limb(speed: float, expected: float) -> bool:
    return speed * expected > 0 and abs(speed) < LIMB_SPEED_RATIO * abs(expected)


@compiled
def _is_wrapped(track: Track, residual: float) -> bool:
    return 0 < track.speeds.wrap < 3 * abs(residual)


@compiled
def update(pairing: Pairing, frame: Frame, tuning: Tuning) -> None:
    """Take the speeds of a track's columns, after their places."""
    track, match, group, members = pairing
    if stillness(track) >= RESTING and group.moves == 0 and not match.measured:
        return
    if track.predicted < frame.stamp:
        predict_one(track, frame.stamp, tuning)
    sparse, doppler = match.measured and frame.mode == SPARSE, frame.doppler
    if sparse and track.life.hits == 0:
        traffic.start_velocity(track, doppler, tuning)
    elif sparse and doppler.signed and stillness(track) == MAY_MOVE and not tuning.static:
        _check_wrap(track, match, group, frame)
    if track.speeds.unsigned and doppler.signed:
        _widen_along_beam(track, frame.sensor)
    _measure(track, match, members, frame)
    if sparse:
        traffic.take_prior(track, frame.source.gap, tuning)


@compiled
def _measure(track: Track, match: Match, members: Array, frame: Frame) -> None:
    """Correct the velocity by the speeds that fit it; wheels and wrapped speeds do not."""
    count, speeds = min(len(members), MAX_SPEED_COLUMNS), track.speeds
    shared, still = max(count / INDEPENDENT_POINTS, 1.0), stillness(track) >= STILL
    known = magnitudes = parts = total = squares = 0.0
    for rank in range(count):
        column = sampled(members, rank, count)
        speed, moves = frame.columns.speed[column], frame.columns.moves[column]
        if math.isnan(speed):
            continue
        expected, noise, terms = _expect(track, column, frame)
        residual, variance = speed - expected, variance_of(track.cov, terms) + noise
        known, magnitudes = known + 1, magnitudes + abs(speed)
        match.zero_speeds += not moves
        if not frame.doppler.signed or _is_wrapped(track, residual):
            match.fitting_speeds += moves
            continue
        misfit = residual**2 / variance
        if misfit < GATE_SIGMAS**2 and (moves or not still):
            noise *= shared * max(misfit / 2, 1.0)
            observe(track.mean, track.cov, terms, residual, noise, track.work)
            match.fitting_speeds += moves
        if moves and _is_limb(speed, expected):
            residual = clamp(residual, -3 * math.sqrt(variance), 3 * math.sqrt(variance))
            parts, total, squares = parts + 1, total + residual, squares + residual**2
    if parts > 2 and track.life.hits:
        scatter = max(squares / parts - (total / parts) ** 2, 0.0)
        speeds.variance += VARIANCE_GAIN * (scatter - speeds.variance)
    speeds.mean = magnitudes / max(known, 1.0)


@compiled
def _widen_along_beam(track: Track, sensor: Viewpoint) -> None:
    """Add process noise along the beam, so that the first speeds of known sign can overrule."""
    x, y = track.mean[X] - sensor.x, track.mean[Y] - sensor.y
    variance = (track.speeds.mean + speed_of(track)) ** 2 / (x * x + y * y + 1e-9)
    track.speeds.unsigned = False
    add_planar(track.cov, VX, (variance * x * x, variance * x * y, variance * y * y))


@compiled
def _check_wrap(track: Track, match: Match, group: Group, frame: Frame) -> None:
    """If a young track's points run away from what their speeds say, those have wrapped round."""
    mean, cov, age, speeds = track.mean, track.cov, frame.stamp - track.life.born, track.speeds
    if speeds.wrap or not 0 < age < WRAP_SECONDS:
        return
    sensor, doppler, gap = frame.sensor, frame.doppler, frame.source.gap
    bearing = math.atan2(group.y - sensor.y, group.x - sensor.x)
    cos, sin = math.cos(bearing), math.sin(bearing)
    step = cos * match.residual[0] + sin * match.residual[1]
    speeds.residual_sum += step
    speeds.residual_squares += step**2
    if speeds.residual_sum**2 < max((1.5 * gap) ** 2, 2 * speeds.residual_squares):
        return  # Points jump about the body, but not the same way time after time.
    read = cos * (mean[VX] - doppler.vx) + sin * (mean[VY] - doppler.vy)
    wrap = speeds.residual_sum / age
    if abs(read + wrap) < abs(read):  # Wrapping only ever makes a speed smaller.
        return
    speeds.wrap, vx, vy = abs(wrap), mean[VX] + cos * wrap, mean[VY] + sin * wrap
    variance = (gap / age) ** 2 / 2
    halt(mean, cov, variance)
    restart(mean, cov, VX, vx, variance)
    restart(mean, cov, VY, vy, variance)
    restart_centre(track, group.x, group.y, ((gap / 2) ** 2, 0.0, (gap / 2) ** 2))
    restart(mean, cov, LENGTH, min(mean[LENGTH], gap), (gap / 4) ** 2)
