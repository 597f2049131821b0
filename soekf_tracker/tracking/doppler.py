"""Doppler speeds as a measurement of a track's velocity, and as evidence that it moves."""

import math

from soekf_tracker.filter.algebra import Terms, clamp, norm, observe, restart, variance_of
from soekf_tracker.filter.manoeuvre import LENGTH, TURN, VX, VY, X, Y, halt
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.doppler import SPEED_NOISE, Doppler
from soekf_tracker.sensing.frame import Columns, Viewpoint
from soekf_tracker.sensing.history import APPEARED
from soekf_tracker.tracking.groups import Group, Groups, sampled
from soekf_tracker.tracking.movement import AGAINST, FOR, SLOW, is_slow
from soekf_tracker.tracking.tracks import GATE, Track, Tuning

SAMPLE = 12  # columns that stand for an object
INDEPENDENT = 3.0  # More columns than this share their errors, and tell no more.
LIMB = 2.5  # A wheel's top, or a foot, moves at up to so many times the body's speed.
FLUTTER_GAIN = 0.3
SURGE = 0.3  # m/s by which a predicted speed may be off besides, when a manoeuvre sets in
PROVEN = 1.5  # s, by which a track with a wrong velocity has lost its points


@compiled
def expect(
    track: Track, x: float, y: float, view: Viewpoint, doppler: Doppler, tuning: Tuning
) -> tuple[float, float, Terms]:
    """Return the speed of the track's part at (x, y), its noise, and its form in the state."""
    mean, distance = track.mean, norm(x - view.x, y - view.y) + 1e-9
    cos, sin = (x - view.x) / distance, (y - view.y) / distance
    lever = sin * (x - mean[X]) - cos * (y - mean[Y])
    # An error in the bearing turns some of the speed across the beam into speed along it.
    across = cos * (mean[VY] - doppler.vy) - sin * (mean[VX] - doppler.vx)
    blur = tuning.bearing_noise**2 + (tuning.noise / 2 / distance) ** 2
    noise = SPEED_NOISE**2 + across**2 * blur + track.flutter
    speed = cos * mean[VX] + sin * mean[VY] + lever * mean[TURN]
    return speed, noise, ((VX, cos), (VY, sin), (TURN, lever))


@compiled
def is_limb(speed: float, expected: float) -> bool:
    return speed * expected > 0 and abs(speed) < LIMB * abs(expected)


@compiled
def is_wrapped(track: Track, residual: float) -> bool:
    return 0 < track.alias < 3 * abs(residual)


@compiled
def take_speeds(
    track: Track,
    group: Group,
    groups: Groups,
    columns: Columns,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
) -> tuple[float, float]:
    """Correct the velocity by the speeds that fit it; wheels and wrapped speeds do not.

    Returns:
        The log-odds a second that the track moves, and the log-odds that the speeds' sign is right.
    """
    count = min(group.count, SAMPLE)
    shared, age = max(count / INDEPENDENT, 1.0), view.stamp - track.born
    wander = (tuning.gap / (age + 1e-3)) ** 2 / count  # the speed that jumps over the body feign
    fitting = still = vote = heard = parts = total = squares = 0.0
    for rank in range(count):
        column = groups.items[sampled(group, rank, count)]
        speed, moves = columns.speed[column], columns.appeared[column] == APPEARED
        if math.isnan(speed):
            continue
        x, y = columns.x[column], columns.y[column]
        expected, noise, terms = expect(track, x, y, view, doppler, tuning)
        residual, doubt = speed - expected, variance_of(track.cov, terms) + noise
        misfit = residual**2 / doubt
        heard, still = heard + abs(speed), still + (not moves)
        if moves:
            vote += min((speed + expected) ** 2 / (doubt + wander), GATE**2) / (2 * count)
            vote -= min(residual**2 / (doubt + wander), GATE**2) / (2 * count)
        if not doppler.signed or is_wrapped(track, residual):
            fitting += moves
            continue
        if misfit < GATE**2 and (moves or not track.still):
            noise *= shared * max(misfit / 2, 1.0)
            observe(track.mean, track.cov, terms, residual, noise, track.work)
            fitting += moves
        if moves and is_limb(speed, expected):
            residual = clamp(residual, -3 * math.sqrt(doubt), 3 * math.sqrt(doubt))
            parts, total, squares = parts + 1, total + residual, squares + residual**2
    if parts > 2 and track.hits:
        scatter = max(squares / parts - (total / parts) ** 2, 0.0)
        track.flutter += FLUTTER_GAIN * (scatter - track.flutter)
    track.heard = heard / count
    if doppler.signed and age < PROVEN and not track.alias:
        vote = 0.0  # Its velocity came from these very speeds.

    if fitting > still / 2:
        return FOR, vote
    if still and is_slow(track, tuning):
        return AGAINST, vote
    return 0.0 if track.moving else SLOW, vote  # What crosses the beam has no speed along it.


@compiled
def reopen(track: Track, view: Viewpoint, doppler: Doppler) -> None:
    """Let the first speeds of known sign overrule the velocity along the beam."""
    if not (track.guessed and doppler.signed):
        return
    x, y, cov = track.mean[X] - view.x, track.mean[Y] - view.y, track.cov
    doubt, track.guessed = track.heard**2 / (x * x + y * y + 1e-9), False
    cov[VX, VX], cov[VY, VY] = cov[VX, VX] + doubt * x * x, cov[VY, VY] + doubt * y * y
    cov[VX, VY] = cov[VY, VX] = cov[VX, VY] + doubt * x * y


@compiled
def check_wrap(
    track: Track, group: Group, view: Viewpoint, doppler: Doppler, tuning: Tuning
) -> None:
    """If a young track's points run away from what their speeds say, those have wrapped round."""
    mean, cov, age = track.mean, track.cov, view.stamp - track.born
    if track.alias or not 0 < age < PROVEN or tuning.static:
        return
    bearing, elapsed = math.atan2(group.y - view.y, group.x - view.x), view.stamp - track.last_seen
    cos, sin = math.cos(bearing), math.sin(bearing)
    step = cos * (group.x - track.middle[0] - mean[VX] * elapsed)
    step += sin * (group.y - track.middle[1] - mean[VY] * elapsed)
    track.lead, track.steps = track.lead + step, track.steps + step**2
    read, slip = cos * (mean[VX] - doppler.vx) + sin * (mean[VY] - doppler.vy), track.lead / age
    # Points jump about the body, but not the same way time after time.
    if track.lead**2 < max((1.5 * tuning.gap) ** 2, 2 * track.steps):
        return
    if abs(read + slip) < abs(read):  # Wrapping only ever makes a speed smaller.
        return
    track.alias, vx, vy = abs(slip), mean[VX] + cos * slip, mean[VY] + sin * slip
    halt(mean, cov, (tuning.gap / age) ** 2 / 2)
    mean[VX], mean[VY] = vx, vy
    restart(mean, cov, X, group.x, (tuning.gap / 2) ** 2)
    restart(mean, cov, Y, group.y, (tuning.gap / 2) ** 2)
    restart(mean, cov, LENGTH, min(mean[LENGTH], tuning.gap), (tuning.gap / 4) ** 2)
