"""Doppler speeds: what they cost a track in association, and how they measure its velocity."""

import math

from soekf_tracker.filter.algebra import Terms, clamp, norm, observe, restart, variance_of
from soekf_tracker.filter.manoeuvre import LENGTH, TURN, VX, VY, X, Y, halt
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.sensing.doppler import SPEED_NOISE, Doppler
from soekf_tracker.sensing.doppler_sign import INDEPENDENT
from soekf_tracker.sensing.frame import Columns, Viewpoint
from soekf_tracker.tracking.groups import Group, Groups, sampled
from soekf_tracker.tracking.lifecycle import CONVINCING
from soekf_tracker.tracking.models import traffic
from soekf_tracker.tracking.models.traffic import SPEED_SLACK
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, STILL, stillness
from soekf_tracker.tracking.prediction import predict_one
from soekf_tracker.tracking.tracks import (
    GATE,
    YOUNG,
    Match,
    Matches,
    Track,
    Tracks,
    is_outlined,
    speed_of,
)
from soekf_tracker.tracking.tuning import Tuning

SAMPLE = 12  # columns that stand for an object
LIMB = 2.5  # A wheel's top, or a foot, moves at up to so many times the body's speed.
VARIANCE_GAIN = 0.3  # the weight of one frame in `Speeds.variance`
WRAP_SHOWS = 1.5  # s; by this age, a track with a wrapped speed has lost its points
CORE = 3.0  # standard deviations from its centre, within which any speed may be a track's
# Negative log-likelihoods of a speed that does not fit.
WRAPPED_COST, LIMB_COST, STRAY_COST = 3.0, 6.0, 9.0


@compiled
def cost(
    track: Track,
    columns: Columns,
    column: int,
    squared_distance: float,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
) -> float:
    """Return how unlikely a column's speed is, at this Mahalanobis distance from the track."""
    speed, moves, life = columns.speed[column], columns.moves[column], track.life
    in_core = squared_distance < CORE**2
    if stillness(track) >= STILL and not moves:
        return 0.0
    proven = track.movement.has_moved and life.hits >= 2 * YOUNG and life.existence > CONVINCING
    if not (moves or in_core and (proven or is_outlined(track, view.stamp))):
        return math.inf  # Clutter must not live on the points of the scenery.
    if math.isnan(speed):
        return 0.0
    expected, noise, terms = _expect(track, columns, column, view, doppler, tuning)
    if doppler.signed and not track.speeds.unsigned or stillness(track) >= STILL:
        variance = variance_of(track.cov, terms) + noise + SPEED_SLACK**2
    elif track.speeds.mean:
        speed, expected, variance = abs(speed), track.speeds.mean, noise + 2 * SPEED_SLACK**2
    else:
        return WRAPPED_COST
    if _is_wrapped(track, speed - expected):
        return WRAPPED_COST if moves else math.inf
    misfit = (speed - expected) ** 2 / variance
    if misfit < GATE**2:
        return (misfit + math.log(variance / SPEED_SLACK**2)) / 2
    if not (moves and proven and in_core):
        return math.inf
    return LIMB_COST if _is_limb(speed, expected) else STRAY_COST


@compiled
def _expect(
    track: Track, columns: Columns, column: int, view: Viewpoint, doppler: Doppler, tuning: Tuning
) -> tuple[float, float, Terms]:
    """Return the speed of the track's part at a column, its noise, and its form in the state."""
    mean, x, y = track.mean, columns.x[column], columns.y[column]
    distance = norm(x - view.x, y - view.y) + 1e-9
    cos, sin = (x - view.x) / distance, (y - view.y) / distance
    lever = sin * (x - mean[X]) - cos * (y - mean[Y])
    # An error in the bearing turns some of the speed across the beam into speed along it.
    across = cos * (mean[VY] - doppler.vy) - sin * (mean[VX] - doppler.vx)
    bearing_variance = tuning.bearing_noise**2 + (tuning.noise / 2 / distance) ** 2
    noise = SPEED_NOISE**2 + across**2 * bearing_variance + track.speeds.variance
    speed = cos * mean[VX] + sin * mean[VY] + lever * mean[TURN]
    return speed, noise, ((VX, cos), (VY, sin), (TURN, lever))


@compiled
def _is_limb(speed: float, expected: float) -> bool:
    return speed * expected > 0 and abs(speed) < LIMB * abs(expected)


@compiled
def _is_wrapped(track: Track, residual: float) -> bool:
    return 0 < track.speeds.wrap < 3 * abs(residual)


@entry
def update(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    columns: Columns,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
) -> None:
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        if (
            group.count == 0
            or stillness(track) >= RESTING
            and group.moves == 0
            and not match.measured
        ):
            continue
        if track.predicted < view.stamp:
            predict_one(track, view.stamp, tuning)
        sparse = match.measured and not view.has_rays
        if sparse and track.life.hits == 0:
            traffic.start_velocity(track, doppler, tuning)
        elif sparse and doppler.signed and stillness(track) == MAY_MOVE:
            _check_wrap(track, match, group, view, doppler, tuning)
        if track.speeds.unsigned and doppler.signed:
            _widen_along_beam(track, view)
        _measure(track, match, group, groups, columns, view, doppler, tuning)
        if sparse:
            traffic.take_prior(track, tuning)


@compiled
def _measure(
    track: Track,
    match: Match,
    group: Group,
    groups: Groups,
    columns: Columns,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
) -> None:
    """Correct the velocity by the speeds that fit it; wheels and wrapped speeds do not."""
    count, speeds, still = min(group.count, SAMPLE), track.speeds, stillness(track) >= STILL
    shared = max(count / INDEPENDENT, 1.0)
    known = magnitudes = parts = total = squares = 0.0
    for rank in range(count):
        column = groups.items[sampled(group, rank, count)]
        speed, moves = columns.speed[column], columns.moves[column]
        if math.isnan(speed):
            continue
        expected, noise, terms = _expect(track, columns, column, view, doppler, tuning)
        residual, variance = speed - expected, variance_of(track.cov, terms) + noise
        known, magnitudes = known + 1, magnitudes + abs(speed)
        match.zero_speeds += not moves
        if not doppler.signed or _is_wrapped(track, residual):
            match.fitting_speeds += moves
            continue
        misfit = residual**2 / variance
        if misfit < GATE**2 and (moves or not still):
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
def _widen_along_beam(track: Track, view: Viewpoint) -> None:
    """Add process noise along the beam, so that the first speeds of known sign can overrule."""
    x, y, cov = track.mean[X] - view.x, track.mean[Y] - view.y, track.cov
    variance = (track.speeds.mean + speed_of(track)) ** 2 / (x * x + y * y + 1e-9)
    track.speeds.unsigned = False
    cov[VX, VX], cov[VY, VY] = cov[VX, VX] + variance * x * x, cov[VY, VY] + variance * y * y
    cov[VX, VY] = cov[VY, VX] = cov[VX, VY] + variance * x * y


@compiled
def _check_wrap(
    track: Track, match: Match, group: Group, view: Viewpoint, doppler: Doppler, tuning: Tuning
) -> None:
    """If a young track's points run away from what their speeds say, those have wrapped round."""
    mean, cov, age, speeds = track.mean, track.cov, view.stamp - track.life.born, track.speeds
    if speeds.wrap or not 0 < age < WRAP_SHOWS or tuning.static:
        return
    bearing = math.atan2(group.y - view.y, group.x - view.x)
    cos, sin = math.cos(bearing), math.sin(bearing)
    step = cos * match.residual[0] + sin * match.residual[1]
    speeds.residual_sum += step
    speeds.residual_squares += step**2
    if speeds.residual_sum**2 < max((1.5 * tuning.gap) ** 2, 2 * speeds.residual_squares):
        return  # Points jump about the body, but not the same way time after time.
    read = cos * (mean[VX] - doppler.vx) + sin * (mean[VY] - doppler.vy)
    wrap = speeds.residual_sum / age
    if abs(read + wrap) < abs(read):  # Wrapping only ever makes a speed smaller.
        return
    speeds.wrap, vx, vy = abs(wrap), mean[VX] + cos * wrap, mean[VY] + sin * wrap
    variance = (tuning.gap / age) ** 2 / 2
    halt(mean, cov, variance)
    restart(mean, cov, VX, vx, variance)
    restart(mean, cov, VY, vy, variance)
    restart(mean, cov, X, group.x, (tuning.gap / 2) ** 2)
    restart(mean, cov, Y, group.y, (tuning.gap / 2) ** 2)
    restart(mean, cov, LENGTH, min(mean[LENGTH], tuning.gap), (tuning.gap / 4) ** 2)
