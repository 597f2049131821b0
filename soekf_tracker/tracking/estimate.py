"""A track as users get it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from soekf_tracker.filter import manoeuvre
from soekf_tracker.filter.algebra import copy_state, swap_axes, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, STATES, TURN, VX, VY, Dynamics, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import entry, on_tables
from soekf_tracker.jit.records import Floats2, Floats3
from soekf_tracker.tracking import standing
from soekf_tracker.tracking.lifecycle import is_lost
from soekf_tracker.tracking.movement import STILL, stillness
from soekf_tracker.tracking.ordering import ascending_order
from soekf_tracker.tracking.prediction import manoeuvring
from soekf_tracker.tracking.tracks import Tracks
from soekf_tracker.tracking.tuning import Tuning

ALONG_TRAVEL_ANGLE = np.pi / 6  # The heading is known if the long axis is this close to the travel.
MAX_STILL_DEVIATION = 1.5  # m; a still thing whose place is less certain is not published
PREDICTION_STEP_SECONDS = 0.25
MAX_PREDICTION_STEPS = 200
USUAL_DYNAMICS = Dynamics(1.5, 0.3, 0.05, 2.0, False)  # for an estimate that a user has built
# The columns that follow the state in a row of `describe`.
Z, HEIGHT, EXISTENCE, AGE, KIND_PROBABILITY, MANOEUVRING = range(STATES, STATES + 6)
ID, POINTS, KIND, MOVING, HEADING_KNOWN, STEERED = range(STATES + 6, STATES + 12)


@dataclass(eq=False, slots=True)
class Estimate:
    """One confirmed object in one frame, in the fixed frame. It mirrors `EllipseEstimate.msg`."""

    id: int
    centre: Array  # x, y, and z at half height
    orientation: float  # of the longer axis; it points ahead if heading_known
    semi_axes: Array  # the longer first
    height: float
    velocity: Array
    covariance: Array  # (7, 7), of [x, y, orientation, l1, l2, vx, vy]
    existence_probability: float
    moving: bool
    heading_known: bool
    point_count: int
    age: float
    kind: str = 'unknown'  # a name from the `sizes` setting, or a detector's class
    kind_probability: float = 0.0
    turn_rate: float = 0.0  # rad/s, anticlockwise
    # What `predict` needs besides: a frame's rows, covariances and dynamics, and the row's index.
    _motion: Any = field(default=None, repr=False)

    def predict(self, seconds: float) -> 'Estimate':
        """Return the estimate as it will be so much later, with its covariance.

        A mover goes on turning and braking, though less and less. Other things stay in place.

        Raises:
            ValueError: `seconds` is negative or not finite.
        """
        if not 0 <= seconds < math.inf:
            raise ValueError(f'seconds is {seconds}, but must be zero or more')
        row, cov, dynamics = np.zeros(STEERED + 1), np.zeros((STATES, STATES)), USUAL_DYNAMICS
        if self._motion:
            (rows, covs, dynamics), index = self._motion
            row, cov = rows[index].copy(), covs[index].copy()
        mean = row[:STATES]
        mean[:VX] = *self.centre[:2], self.orientation, *self.semi_axes
        mean[VX : TURN + 1] = *self.velocity, self.turn_rate
        cov[:TURN, :TURN] = self.covariance
        if self.moving or self.velocity.any():
            _advance(row[None], cov[None], float(seconds), dynamics)
        return replace(
            self,
            centre=np.append(mean[:2], self.centre[2]),
            orientation=wrapped(mean[HEADING], (2 if self.heading_known else 1) * math.pi),
            velocity=mean[VX:TURN].copy(),
            covariance=cov[:TURN, :TURN].copy(),
            age=self.age + seconds,
            turn_rate=float(mean[TURN]),
            _motion=(([row], [cov], dynamics), 0),
        )


@entry
def _advance(rows: Floats2, covs: Floats3, seconds: float, dynamics: Dynamics) -> None:
    row, steps = rows[0], min(int(seconds / PREDICTION_STEP_SECONDS) + 1, MAX_PREDICTION_STEPS)
    for _ in range(steps):
        manoeuvre.advance(
            row, covs[0], seconds / steps, dynamics, row[MANOEUVRING], row[STEERED] > 0
        )


class Estimates(Sequence[Estimate]):
    """The tracks that are to be published, in the order of their ids.

    Messages and tables are written from `columns`. Making the objects takes longer than that, so
    it waits until one is asked for.
    """

    def __init__(self, rows: Array, covs: Array, dynamics: Dynamics, kinds: list[str]) -> None:
        self._motion = rows, covs, dynamics
        self.kinds = kinds

    def __len__(self) -> int:
        return len(self._motion[0])

    def __getitem__(self, index: Any) -> Any:
        return self._objects[index]

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self._objects)

    @cached_property
    def columns(self) -> dict[str, Array]:
        rows, covs, _ = self._motion
        return {
            'id': rows[:, ID].astype(int),
            'centre': rows.take((X, Y, Z), axis=1),
            'orientation': rows[:, HEADING],
            'semi_axes': rows[:, LENGTH:VX],
            'height': rows[:, HEIGHT],
            'velocity': rows[:, VX:TURN],
            'covariance': covs[:, :TURN, :TURN].copy(),
            'existence_probability': rows[:, EXISTENCE],
            'moving': rows[:, MOVING] > 0,
            'heading_known': rows[:, HEADING_KNOWN] > 0,
            'point_count': rows[:, POINTS].astype(int),
            'age': rows[:, AGE],
            'kind': np.array([*self.kinds, 'unknown'], object)[rows[:, KIND].astype(int)],
            'kind_probability': rows[:, KIND_PROBABILITY],
            'turn_rate': rows[:, TURN],
        }

    @cached_property
    def _objects(self) -> list[Estimate]:
        values = (v.tolist() if v.ndim == 1 else v for v in self.columns.values())
        return list(map(Estimate, *values, zip(repeat(self._motion), range(len(self)))))


def columns_of(estimates: Sequence[Estimate]) -> dict[str, Array]:
    """Return each field of one or more estimates as an array."""
    if isinstance(estimates, Estimates):
        return estimates.columns
    names = (field.name for field in fields(Estimate) if field.repr)
    return {name: np.array([getattr(e, name) for e in estimates]) for name in names}


@entry
def describe(tracks: Tracks, stamp: float, tuning: Tuning) -> tuple[Array, Array]:
    """Return the rows and covariances of the tracks to be published, in the order of their ids."""
    ids = np.empty(len(tracks))
    count = _list_published(tracks, ids, tuning.moving_only)
    rows, covs = np.empty((count, STEERED + 1)), np.empty((count, STATES, STATES))
    _fill_rows(tracks, ascending_order(ids), stamp, rows, covs)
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
def _fill_rows(tracks: Tracks, order: Array, stamp: float, rows: Array, covs: Array) -> None:
    for index in range(len(rows)):
        track, row, cov = tracks[order[index]], rows[index], covs[index]
        life, shape, moving = track.life, track.shape, track.movement.moving
        copy_state(track.mean, track.cov, row, cov)
        if track.rest.in_use:
            standing.mix(track, row, cov)
        for axis in range(2):
            cov[X + axis, X + axis] += shape.model_error[0]
            cov[VX + axis, VX + axis] += shape.model_error[1]
        if row[manoeuvre.WIDTH] > row[LENGTH]:
            swap_axes(row, cov)
        travel = math.atan2(row[VY], row[VX]) if moving else 0.0
        off_travel = wrapped(row[HEADING] - travel, math.pi)
        row[HEADING_KNOWN] = known = moving and abs(off_travel) < ALONG_TRAVEL_ANGLE
        heading = travel + off_travel if known else row[HEADING]
        row[HEADING] = wrapped(heading, 2 * math.pi if known else math.pi)
        if stillness(track) >= STILL:  # The velocity that is withheld goes into the covariance.
            for i in (VX, VY):
                for j in (VX, VY):
                    cov[i, j] += row[i] * row[j]
            row[VX] = row[VY] = 0.0
        if not moving:
            row[TURN] = row[manoeuvre.ACCELERATION] = 0.0
        row[Z], row[HEIGHT] = shape.bottom + shape.height / 2, shape.height
        row[ID], row[EXISTENCE], row[AGE] = track.id, life.existence, stamp - life.born
        row[POINTS] = track.sighting.returns if life.last_seen == stamp else 0.0
        row[KIND], row[KIND_PROBABILITY] = shape.kind, shape.kind_probability
        row[MOVING], row[STEERED], row[MANOEUVRING] = moving, shape.steered, manoeuvring(track)
