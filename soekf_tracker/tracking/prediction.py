"""Move tracks on in time, with as much process noise as their recent motion calls for."""

import math

from soekf_tracker.filter.algebra import clamp, scale, turn_pair
from soekf_tracker.filter.manoeuvre import (
    HEADING,
    LENGTH,
    STATES,
    VX,
    VY,
    Dynamics,
    X,
    Y,
    advance,
    coast,
)
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, on_tables
from soekf_tracker.jit.records import Floats2
from soekf_tracker.tracking import standing
from soekf_tracker.tracking.absence import Absents
from soekf_tracker.tracking.evidence.rates import FADING_RATE
from soekf_tracker.tracking.matches import Match
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, SCENERY, stillness
from soekf_tracker.tracking.tracks import DETECTED, SURFACE, YOUNG_HITS, Track, Tracks
from soekf_tracker.tracking.tuning import FULL_SPEED_SIZE, Tuning

INNOVATION_SECONDS = 0.4  # for which an innovation counts
# The recent innovations, squared, in standard deviations.
STEADY_INNOVATION = 1.0  # Below this the motion is steady.
MANOEUVRE_INNOVATION = 2.5  # From this on it is a manoeuvre.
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
    if stillness(track) == SCENERY:
        kept = math.exp(-dt / DAMPING_SECONDS)
        for index in range(VX, STATES):
            scale(mean, cov, index, kept)
    if track.rest.in_use:
        standing.pass_time(track, dt, tuning)
    elif track.shape.model == SURFACE and stillness(track) == MAY_MOVE:
        standing.pass_time(track, dt, tuning)
        if track.life.hits > YOUNG_HITS:  # Before, it has no old evidence.
            track.movement.log_odds += FADING_RATE * dt
    advance(
        mean, cov, dt, _dynamics_of(track, tuning.dynamics), manoeuvring(track), track.shape.steered
    )
    track.predicted = stamp
    fade = math.exp(-dt / INNOVATION_SECONDS)
    track.innovation[0] *= fade
    track.innovation[1] *= fade


@compiled
def _dynamics_of(track: Track, usual: Dynamics) -> Dynamics:
    """What a detector shows to be smaller than a car also speeds up and turns less hard."""
    if track.shape.model != DETECTED:
        return usual
    share = clamp(track.mean[LENGTH] / FULL_SPEED_SIZE, MIN_AGILITY, 1.0)
    return Dynamics(share * usual[0], usual[1], usual[2], usual[3], usual[4])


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
    """Add the velocity's correction by this frame's update, in its own standard deviations."""
    gained = (match.prior_variance - track.cov[VX, VX] - track.cov[VY, VY]) / 2
    if gained > 0:
        weight = math.sqrt((1 - math.exp(-2 * match.seconds / INNOVATION_SECONDS)) / gained)
        for axis in range(2):
            step = weight * (track.mean[VX + axis] - match.prior_velocity[axis])
            track.innovation[axis] = clamp(track.innovation[axis] + step, -4.0, 4.0)


@on_tables
def follow_jump(tracks: Tracks, absent: Absents, jump: Floats2) -> None:
    """Carry the tracks along with a planar jump (4, 4) of the fixed frame."""
    angle = math.atan2(jump[1, 0], jump[0, 0])
    for track in tracks:
        standing.end(track)
        turn_pair(track.mean, track.cov, X, angle)
        turn_pair(track.mean, track.cov, VX, angle)
        track.mean[X] += jump[0, 3]
        track.mean[Y] += jump[1, 3]
        track.mean[HEADING] += angle
        track.shape.bottom += jump[2, 3]
        _turn(track.sighting.offset, jump)
        _turn(track.innovation, jump)
    for each in absent:
        _turn(each.centre, jump)
        _turn(each.velocity, jump)
        each.centre[0] += jump[0, 3]
        each.centre[1] += jump[1, 3]
        each.heading += angle


@compiled
def _turn(vector: Array, jump: Floats2) -> None:
    x, y = vector[0], vector[1]
    vector[0], vector[1] = jump[0, 0] * x + jump[0, 1] * y, jump[1, 0] * x + jump[1, 1] * y
