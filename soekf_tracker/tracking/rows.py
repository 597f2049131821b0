"""What is published of each track: a row of numbers, and a covariance that is meant to be true.

The filter's covariance is right only if its noises are, and if every frame errs anew. So

    published = filter's, with its motion scaled to the noise that the track has shown
                + the errors that last (models/lasting.py)
                + for what stands, a start that may have gone unnoticed (standing.py)
"""

import math

import numpy as np

from soekf_tracker.filter.algebra import (
    Covariance,
    add_planar,
    copy_state,
    scale_error,
    swap_axes,
    turned_covariance,
    wrapped,
)
from soekf_tracker.filter.manoeuvre import (
    ACCELERATION,
    HEADING,
    LENGTH,
    STATES,
    TURN,
    VX,
    VY,
    WIDTH,
    X,
    Y,
    halt,
    jostle,
    noise_level,
)
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry, on_tables
from soekf_tracker.tracking import standing
from soekf_tracker.tracking.lifecycle import is_lost
from soekf_tracker.tracking.models import lasting
from soekf_tracker.tracking.movement import RESTING, STILL, stillness
from soekf_tracker.tracking.ordering import ascending_order
from soekf_tracker.tracking.prediction import agility, manoeuvring
from soekf_tracker.tracking.state import speed_of
from soekf_tracker.tracking.staying import is_fixed, is_halted
from soekf_tracker.tracking.tracks import MAX_MERGED_IDS, Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

# The columns that follow the state.
Z, HEIGHT, EXISTENCE, AGE, KIND_PROBABILITY = range(STATES, STATES + 5)
ID, POINTS, KIND, MOVING, HEADING_KNOWN = range(STATES + 5, STATES + 10)
# A prediction needs these too. NOISE is a factor on the process noise's deviation, and SET_OFF is
# the first of the two numbers from `set_off_noise`. What is FIXED stays as it is.
FIXED, STEERED, MANOEUVRING, NOISE, SET_OFF = range(STATES + 10, STATES + 15)
MERGED_IDS = SET_OFF + 2  # the first of them
COLUMNS = MERGED_IDS + MAX_MERGED_IDS

ALONG_TRAVEL_ANGLE = np.pi / 6  # The heading is known if the long axis is this close to the travel.
MAX_STILL_DEVIATION = 1.5  # m; a still thing whose place is less certain is not published
UNSHOWN_NOISE_SCALE = 0.2  # is added to `Track.noise_scale`, which rests on few corrections
MANOEUVRE_PROBABILITY = 0.03  # at any later moment, for a thing that is steady now
GENTLE_SPEED = 20.0  # m/s at which manoeuvres have half the variance, as on a motorway
UNNOTICED_SECONDS = 0.5  # for which a thing may have been setting off while it counts as still


@entry
def describe(tracks: Tracks, stamp: float, tuning: Tuning) -> tuple[Array, Array]:
    """Return the rows and covariances of the tracks to be published, in the order of their ids."""
    ids = np.empty(len(tracks))
    count = _list_published(tracks, ids, tuning.moving_only)
    rows, covs = np.empty((count, COLUMNS)), np.empty((count, STATES, STATES))
    _fill_rows(tracks, ascending_order(ids), stamp, rows, covs, tuning)
    return rows, covs


@on_tables
def _list_published(tracks: Tracks, ids: Array, moving_only: bool) -> int:
    """List the ids, with infinity for a track that is withheld. Return how many are not."""
    count = 0
    for index in range(len(tracks)):
        track = tracks[index]
        vague = track.cov[X, X] + track.cov[Y, Y] > MAX_STILL_DEVIATION**2
        unwanted = moving_only and not track.movement.moving or vague and stillness(track) >= STILL
        withheld = track.id == 0 or track.ended or is_lost(track) or unwanted
        ids[index], count = math.inf if withheld else track.id, count + (not withheld)
    return count


@on_tables
def _fill_rows(
    tracks: Tracks, order: Array, stamp: float, rows: Array, covs: Array, tuning: Tuning
) -> None:
    for index in range(len(rows)):
        track, row, cov = tracks[order[index]], rows[index], covs[index]
        life, shape, moving = track.life, track.shape, track.movement.moving
        copy_state(track.mean, track.cov, row, cov)
        row[FIXED] = is_fixed(track)
        row[STEERED] = shape.steered
        row[MANOEUVRING], row[NOISE] = manoeuvring(track), agility(track)
        if moving:
            _scale_noise(track, row, cov, tuning)
        stands = _let_stand(track, row, cov)
        lasting.add(track, cov)
        if row[WIDTH] > row[LENGTH]:
            swap_axes(row, cov)
        _orient(row, moving)
        _let_set_off(track, stamp, stands, row, cov, tuning)
        if not moving:
            row[TURN] = row[ACCELERATION] = 0.0
        row[Z], row[HEIGHT] = shape.bottom + shape.height / 2, shape.height
        row[ID], row[EXISTENCE], row[AGE] = track.id, life.existence, stamp - life.born
        row[POINTS] = track.sighting.returns if life.last_seen == stamp else 0.0
        row[KIND], row[KIND_PROBABILITY], row[MOVING] = shape.kind, shape.kind_probability, moving
        for rank in range(MAX_MERGED_IDS):
            row[MERGED_IDS + rank] = track.merged_ids[rank]


@compiled
def _scale_noise(track: Track, row: Array, cov: Array, tuning: Tuning) -> None:
    """Give a mover's motion, now and later, the noise that it has shown.

    A filter's gains depend only on the ratio of its noises, so a common factor leaves them right.
    """
    shown = math.sqrt(track.noise_scale + UNSHOWN_NOISE_SCALE)
    gentleness = 1 / math.sqrt(1 + (speed_of(track) / GENTLE_SPEED) ** 2)
    for index in range(VX, STATES):
        scale_error(cov, index, shown if index < TURN else shown * gentleness)
    sudden = MANOEUVRE_PROBABILITY / noise_level(tuning.dynamics, row[MANOEUVRING])
    row[NOISE] *= gentleness * math.sqrt(track.noise_scale + sudden)


@compiled
def _let_stand(track: Track, row: Array, cov: Array) -> float:
    """Allow for the hypothesis that it stands. Return the weight that this has in a prediction."""
    if track.rest.in_use:
        standing.mix(track, row, cov)
        return 1 - standing.moving_probability(track)
    step, vx, vy = stillness(track), row[VX], row[VY]
    if not is_halted(track):
        return 0.0
    if step == RESTING:  # Its filter is kept wide open for a start, which `_let_set_off` models.
        halt(row, cov, 0.0)
    add_planar(cov, VX, (vx * vx, vx * vy, vy * vy))  # This velocity is withheld.
    row[VX] = row[VY] = 0.0
    return 1.0 * (step >= RESTING)


@compiled
def _let_set_off(
    track: Track, stamp: float, stands: float, row: Array, cov: Array, tuning: Tuning
) -> None:
    """As far as it `stands`, put a start in the place of the process noise.

    The start may have begun already: a moment ago, or at any time while it was hidden.
    """
    along, across = standing.set_off_noise(track, agility(track), tuning)
    row[SET_OFF], row[SET_OFF + 1] = stands * along, stands * across
    row[NOISE] *= math.sqrt(1 - stands)
    if row[SET_OFF]:
        add_planar(cov, VX, set_off_covariance(row, UNNOTICED_SECONDS))
        jostle(cov, max(stamp - track.life.last_seen, 0.0), set_off_covariance(row, 1.0))


@compiled
def _orient(row: Array, moving: bool) -> None:
    """Let the heading point ahead, if the travel tells which end that is."""
    travel = math.atan2(row[VY], row[VX]) if moving else 0.0
    off_travel = wrapped(row[HEADING] - travel, math.pi)
    row[HEADING_KNOWN] = known = moving and abs(off_travel) < ALONG_TRAVEL_ANGLE
    heading = travel + off_travel if known else row[HEADING]
    row[HEADING] = wrapped(heading, 2 * math.pi if known else math.pi)


@compiled
def set_off_covariance(row: Array, seconds: float) -> Covariance:
    """Return the covariance that setting off adds to the velocity in so long."""
    cos, sin = math.cos(row[HEADING]), math.sin(row[HEADING])
    return turned_covariance(cos, sin, seconds * row[SET_OFF], seconds * row[SET_OFF + 1])
