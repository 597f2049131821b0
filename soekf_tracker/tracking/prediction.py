"""Move tracks on in time, with as much process noise as their recent motion calls for."""

import math

from soekf_tracker.filter.algebra import (
    clamp,
    gain_over,
    scale,
    scale_error,
    turn_pair,
    turned_covariance,
)
from soekf_tracker.filter.manoeuvre import (
    HEADING,
    LENGTH,
    STATES,
    TURN,
    VX,
    X,
    Y,
    advance,
    coast,
    scaled,
)
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, on_tables
from soekf_tracker.jit.records import Floats2
from soekf_tracker.tracking import standing
from soekf_tracker.tracking.absence import Absents
from soekf_tracker.tracking.evidence.rates import FADING_RATE
from soekf_tracker.tracking.matches import Match
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, stillness
from soekf_tracker.tracking.state import speed_of, velocity_variance
from soekf_tracker.tracking.staying import is_fixed
from soekf_tracker.tracking.tracks import DETECTED, SURFACE, YOUNG_HITS, Track, Tracks
from soekf_tracker.tracking.tuning import FULL_SPEED_SIZE, Tuning

INNOVATION_SECONDS = 0.4  # for which an innovation counts
# The recent innovations, squared, in standard deviations.
STEADY_INNOVATION = 1.0  # Below this the motion is steady.
MANOEUVRE_INNOVATION = 2.5  # From this on it is a manoeuvre.
FIRST_NOISE_SCALE = 0.25  # The settings allow for manoeuvres, and most movers are steady.
NOISE_SCALE_SECONDS = 0.5  # over which it is averaged
MAX_INNOVATION = 4.0  # standard deviations
MIN_AGILITY = 0.5  # a person's, as a share of `acceleration_noise`
DAMPING_SECONDS = 0.4  # in which scenery forgets the velocity that its changing view suggests


@on_tables
def predict(tracks: Tracks, stamp: float, tuning: Tuning) -> None:
    """Predict all but the resting tracks, which wait until they are measured again."""
    for track in tracks:
        if stillness(track) < RESTING:
            predict_one(track, stamp, tuning)


@on_tables
def shift_in_time(tracks: Tracks, seconds: float) -> None:
    """Take the tracks back to a late frame's time, or forward again. This adds no noise."""
    for track in tracks:
        if stillness(track) < RESTING:
            coast(track.mean, track.cov, seconds)


@compiled
def predict_one(track: Track, stamp: float, tuning: Tuning) -> None:
    mean, cov, dt = track.mean, track.cov, stamp - track.predicted
    if stillness(track) >= RESTING:
        dt = min(dt, DAMPING_SECONDS)
    if is_fixed(track):
        kept = math.exp(-dt / DAMPING_SECONDS)
        for index in range(VX, STATES):
            scale(mean, cov, index, kept)
    if track.rest.in_use:
        standing.pass_time(track, dt, tuning)
    elif track.shape.model == SURFACE and stillness(track) == MAY_MOVE:
        standing.pass_time(track, dt, tuning)
        if track.life.hits > YOUNG_HITS:  # Before, it has no old evidence.
            track.movement.log_odds += FADING_RATE * dt
    if track.life.hits <= YOUNG_HITS:
        _limit_turn(track, tuning.dynamics.velocity_noise)
    dynamics = scaled(tuning.dynamics, agility(track), 1.0)
    advance(mean, cov, dt, dynamics, manoeuvring(track), track.shape.steered)
    track.predicted = stamp
    fade = math.exp(-dt / INNOVATION_SECONDS)
    track.innovation[0] *= fade
    track.innovation[1] *= fade


@compiled
def _limit_turn(track: Track, acceleration: float) -> None:
    """Narrow a new track's turn rate once its speed shows. Fast things take wide bends."""
    sideways = speed_of(track) * math.sqrt(track.cov[TURN, TURN])
    if sideways > acceleration:
        scale_error(track.cov, TURN, acceleration / sideways)


@compiled
def agility(track: Track) -> float:
    """Return its share of `acceleration_noise`. A box smaller than a car speeds up less hard."""
    if track.shape.model != DETECTED:
        return 1.0
    return clamp(track.mean[LENGTH] / FULL_SPEED_SIZE, MIN_AGILITY, 1.0)


@compiled
def manoeuvring(track: Track) -> float:
    """Return 0 for steady motion, up to 1 while updates keep correcting the velocity one way."""
    if stillness(track) >= RESTING:  # If it moves at all, it is setting off.
        return 1.0
    squared = track.innovation[0] ** 2 + track.innovation[1] ** 2
    share = (squared - STEADY_INNOVATION) / (MANOEUVRE_INNOVATION - STEADY_INNOVATION)
    return clamp(share, 0.0, 1.0)


@compiled
def note_innovation(track: Track, match: Match) -> None:
    """Take in the velocity's correction by this frame's update, in its own standard deviations.

    If the filter's noises were right, each correction and their fading sum would both have a
    variance of 1. The first shows jitter, and the second a lag. `noise_scale` follows their mean.
    """
    gained, squares = (match.prior_variance - velocity_variance(track)) / 2, 0.0
    if gained <= 0:
        return
    weight = math.sqrt(1 - math.exp(-2 * match.seconds / INNOVATION_SECONDS))
    for axis in range(2):
        step = (track.mean[VX + axis] - match.prior_velocity[axis]) / math.sqrt(gained)
        total = clamp(track.innovation[axis] + weight * step, -MAX_INNOVATION, MAX_INNOVATION)
        track.innovation[axis] = total
        squares += min(step**2, MAX_INNOVATION**2) + total**2
    if track.movement.moving:
        gain = gain_over(match.seconds, NOISE_SCALE_SECONDS)
        track.noise_scale += gain * (squares / 4 - track.noise_scale)


@on_tables
def follow_jump(tracks: Tracks, absent: Absents, jump: Floats2) -> None:
    """Carry the tracks along with a planar jump (4, 4) of the fixed frame."""
    angle = math.atan2(jump[1, 0], jump[0, 0])
    for track in tracks:
        turn_pair(track.mean, track.cov, X, angle)
        turn_pair(track.mean, track.cov, VX, angle)
        track.mean[X] += jump[0, 3]
        track.mean[Y] += jump[1, 3]
        track.mean[HEADING] += angle
        track.shape.bottom += jump[2, 3]
        _carry(track.rest.centre, jump)
        _turn_covariance(track.rest.covariance, jump)
        _carry(track.stay.centre, jump)
        _carry(track.stay.anchor, jump)
        _turn(track.stay.drift, jump)
        _turn(track.sighting.offset, jump)
        _turn(track.innovation, jump)
    for each in absent:
        _carry(each.centre, jump)
        _turn(each.velocity, jump)
        each.heading += angle


@compiled
def _carry(place: Array, jump: Floats2) -> None:
    _turn(place, jump)
    place[0] += jump[0, 3]
    place[1] += jump[1, 3]


@compiled
def _turn_covariance(entries: Array, jump: Floats2) -> None:
    cos, sin, xx, xy, yy = jump[0, 0], jump[1, 0], entries[0], entries[1], entries[2]
    diagonal, cross = turned_covariance(cos, sin, xx, yy), 2 * cos * sin * xy
    entries[0], entries[2] = diagonal[0] - cross, diagonal[2] + cross
    entries[1] = diagonal[1] + (cos * cos - sin * sin) * xy


@compiled
def _turn(vector: Array, jump: Floats2) -> None:
    x, y = vector[0], vector[1]
    vector[0], vector[1] = jump[0, 0] * x + jump[0, 1] * y, jump[1, 0] * x + jump[1, 1] * y
