"""A track as users get it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from soekf_tracker.filter import manoeuvre
from soekf_tracker.filter.algebra import wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, STATES, TURN, VX, Dynamics, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.zones import Zones, in_zones
from soekf_tracker.jit.compiled import entry
from soekf_tracker.jit.records import Floats2, Floats3
from soekf_tracker.tracking.rows import (
    AGE,
    COLUMNS,
    EXISTENCE,
    FIXED,
    HEADING_KNOWN,
    HEIGHT,
    ID,
    KIND,
    KIND_PROBABILITY,
    MANOEUVRING,
    MERGED_IDS,
    MOVING,
    NOISE,
    POINTS,
    STEERED,
    Z,
    set_off_covariance,
)

PREDICTION_STEP_SECONDS = 0.25
MAX_PREDICTION_STEPS = 200
USUAL_DYNAMICS = Dynamics(1.5, 0.3, 0.05, 2.0, False)  # for an estimate that a user has built


@dataclass(eq=False, slots=True)
class Estimate:
    """One confirmed object in one frame, in the fixed frame. It mirrors `Track.msg`."""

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
    # What `predict` needs besides: a frame's rows, covariances and dynamics, and `_row` in them.
    _motion: Any = field(default=None, repr=False)
    merged_ids: tuple[int, ...] = ()  # of the latest tracks that it has absorbed, newest first
    _row: int = field(default=0, repr=False)

    def predict(self, seconds: float) -> 'Estimate':
        """Return the estimate as it will be so much later, with its covariance.

        A mover goes on turning and braking, though less and less. A standing object stays in
        place, and its covariance grows since it may set off. Scenery stays as it is.

        Raises:
            ValueError: `seconds` is negative or not finite.
        """
        row, cov, dynamics = np.zeros(COLUMNS), np.zeros((STATES, STATES)), USUAL_DYNAMICS
        row[FIXED] = True
        if self._motion:
            rows, covs, dynamics = self._motion
            row, cov = rows[self._row].copy(), covs[self._row].copy()
        row[:VX] = *self.centre[:2], self.orientation, *self.semi_axes
        row[VX : TURN + 1] = *self.velocity, self.turn_rate
        row[HEADING_KNOWN], cov[:TURN, :TURN] = self.heading_known, self.covariance
        if row[FIXED] and (self.moving or self.velocity.any()):  # The user has set it in motion.
            row[FIXED], row[NOISE] = False, 1.0
        _advance(row[None], cov[None], _checked(seconds), dynamics)
        return replace(
            self,
            centre=np.append(row[:2], self.centre[2]),
            orientation=float(row[HEADING]),
            velocity=row[VX:TURN].copy(),
            covariance=cov[:TURN, :TURN].copy(),
            age=self.age + seconds,
            turn_rate=float(row[TURN]),
            _motion=([row], [cov], dynamics),
            _row=0,
        )


def _checked(seconds: float) -> float:
    if not 0 <= seconds < math.inf:
        raise ValueError(f'seconds is {seconds}, but must be zero or more')
    return float(seconds)


@entry
def _advance(rows: Floats2, covs: Floats3, seconds: float, usual: Dynamics) -> None:
    steps = min(int(seconds / PREDICTION_STEP_SECONDS) + 1, MAX_PREDICTION_STEPS)
    for index in range(len(rows)):
        row, cov = rows[index], covs[index]
        row[AGE] += seconds
        if row[FIXED]:
            continue
        dynamics = manoeuvre.scaled(usual, row[NOISE], min(row[NOISE], 1.0))
        for _ in range(steps):
            manoeuvre.advance(
                row, cov, seconds / steps, dynamics, row[MANOEUVRING], row[STEERED] > 0
            )
        manoeuvre.jostle(cov, seconds, set_off_covariance(row, 1.0))
        row[HEADING] = wrapped(row[HEADING], (1 + row[HEADING_KNOWN]) * math.pi)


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
        rows = self._motion[0]
        values = (v.tolist() if v.ndim == 1 else v for v in self.columns.values())
        merged: list[tuple[int, ...]] = [()] * len(rows)  # Few tracks have absorbed any.
        for row in np.flatnonzero(rows[:, MERGED_IDS:].any(axis=1)):
            merged[row] = tuple(filter(None, rows[row, MERGED_IDS:].astype(int).tolist()))
        return list(map(Estimate, *values, repeat(self._motion), merged, range(len(rows))))

    def outside(self, zones: Zones) -> 'Estimates':
        """Return those whose centres are in none of the zones."""
        if not zones:
            return self
        rows, covs, dynamics = self._motion
        kept = ~in_zones(zones, rows[:, X], rows[:, Y])
        return Estimates(rows[kept], covs[kept], dynamics, self.kinds)

    def paths_of_movers(self, seconds: float, count: int) -> tuple[Array, Array]:
        """Return the movers' states and covariances now, and after each of `count` such steps."""
        rows, covs, dynamics = self._motion
        moving = np.flatnonzero(rows[:, MOVING])
        rows, covs = (np.tile(each[moving].T, count + 1).T.copy() for each in (rows, covs))
        for moment in range(1, count + 1):
            _advance(rows[moment * len(moving) :], covs[moment * len(moving) :], seconds, dynamics)
        return rows, covs


def columns_of(estimates: Sequence[Estimate]) -> dict[str, Array]:
    """Return the fields of one or more estimates as arrays, all but `merged_ids`."""
    if isinstance(estimates, Estimates):
        return estimates.columns
    names = (field.name for field in fields(Estimate) if field.repr and field.name != 'merged_ids')
    return {name: np.array([getattr(e, name) for e in estimates]) for name in names}


def predicted(estimates: Sequence[Estimate], seconds: float) -> Sequence[Estimate]:
    """Return each estimate's `predict`. A frame's `Estimates` are all predicted at once."""
    if not isinstance(estimates, Estimates):
        return [estimate.predict(seconds) for estimate in estimates]
    rows, covs, dynamics = estimates._motion
    rows, covs = rows.copy(), covs.copy()
    _advance(rows, covs, _checked(seconds), dynamics)
    return Estimates(rows, covs, dynamics, estimates.kinds)
