"""The errors of the poses that last: a lag, wrong scales, a drift, and a mount that is askew.

The error of each step is regressed on the step itself, and on its change, which is what a lag
misses. Both are taken over the steps on both sides, so that they share no noise with the error.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import clamp

# The errors are, in order: the lag (s), the turn's scale, its drift (rad/s), the distance's scale,
# and the mount's angle (rad). Where two fit alike, as in a steady bend, the more usual one wins.
USUAL_ERRORS = np.array([0.1, 0.2, 0.02, 0.05, 0.03])
NEGLIGIBLE_ERRORS = np.array([0.02, 0.08, 0.003, 0.015, 0.008])
SIGNIFICANT_SIGMAS = 4.0
# Any poses wander for a while, and that must not pass for an error that lasts. So each step counts
# as uncertain by at least these.
WANDER_SHARE = 0.1  # of its length
MIN_WANDER = 0.005  # m
MAX_WANDER = 0.03  # m
TURN_WANDER = 0.0007  # rad
WINDOW_STEPS = 5
MIN_STEP_SECONDS = 0.002  # A wild stamp would swamp the sums.
MAX_STEP_SPEED = 100.0  # m/s; so would a wild pose
MIN_ROWS = 8  # of the regression
MEMORY_SECONDS = 60.0  # for which a row counts
MIN_FIT_SECONDS = 1.0  # between fits, at first
MAX_FIT_SECONDS = 4.0  # between fits, once much has been seen


class Step(NamedTuple):
    """The vehicle's motion between two frames, or an error in it, along the fixed frame's axes."""

    shift: complex
    turn: float
    seconds: float


class Calibration:
    def __init__(self) -> None:
        self.errors = np.zeros(5)  # those that are significant
        self.confirmed = np.zeros(5)  # and those that the fit before has shown too
        self.fits = 0
        self._steps: deque[Step] = deque(maxlen=WINDOW_STEPS)  # as the scene shows them
        self._errors: deque[tuple[Step, bool, bool]] = deque(maxlen=WINDOW_STEPS)
        self._turns: list[tuple[float, ...]] = []  # the rows since the last fit
        self._shifts: list[tuple[float, ...]] = []
        self._products, self._counts = np.zeros((2, 6, 6)), np.zeros(2)  # of all earlier ones
        self._waited = self._longest = 0.0

    def expected(self, step: Step) -> Step:
        """Return the error that a step of the poses is likely to have."""
        lag, turn_scale, drift, scale, askew = self.errors.tolist()
        shift = step.shift * (1 - 1 / complex(1 + scale, -askew))
        turn = (step.turn * turn_scale + drift * step.seconds) / (1 + turn_scale)
        if lag and len(self._steps) > 1:
            acceleration, spin_up = _change([self._steps[-2], self._steps[-1]])
            shift -= lag * acceleration * step.seconds
            turn -= lag * spin_up * step.seconds
        return Step(shift, turn, step.seconds)

    def add(self, step: Step, error: Step, shift_is_known: bool, turn_is_known: bool) -> None:
        """Take a step of the poses, and its error as far as the scene shows it."""
        way = abs(step.shift) + abs(error.shift)
        if not (step.seconds > MIN_STEP_SECONDS and way < MAX_STEP_SPEED * step.seconds):
            return
        self._steps.append(Step(step.shift - error.shift, step.turn - error.turn, step.seconds))
        self._errors.append((error, shift_is_known, turn_is_known))
        if len(self._steps) == WINDOW_STEPS:
            self._book(*self._errors[WINDOW_STEPS // 2])
        self._waited += step.seconds
        self._longest = max(self._longest, abs(step.shift))
        if self._waited > clamp(MIN_FIT_SECONDS * self.fits / 4, MIN_FIT_SECONDS, MAX_FIT_SECONDS):
            before = self.errors
            self._sum_up()
            self._fit()
            self.confirmed, self.fits = self.errors * (self.errors * before > 0), self.fits + 1

    def describe(self, time_offset: float, key: str) -> list[str]:
        """Return a clause for each error, to follow 'the poses'. `key` sets the `time_offset`."""
        lag, turn_scale, drift, scale, askew = self.confirmed.tolist()
        clauses = (
            f'{"lag" if lag > 0 else "lead"} by {1000 * abs(lag):.0f} ms (set {key} to '
            f'{time_offset + lag:.3f})',
            f'count {abs(turn_scale):.0%} too {"much" if turn_scale > 0 else "little"} turn',
            f'drift {_side(drift)} by {abs(math.degrees(drift)):.1f} degrees a second',
            f'count {abs(scale):.0%} too {"much" if scale > 0 else "little"} distance',
            f'point the sensor {abs(math.degrees(askew)):.1f} degrees too far {_side(askew)}',
        )
        return [clause for clause, error in zip(clauses, self.confirmed, strict=True) if error]

    def _book(self, error: Step, shift_is_known: bool, turn_is_known: bool) -> None:
        """Make the rows of the middle step: what each error would do to it, and what all did."""
        shifts, turns, seconds = zip(*self._steps, strict=True)
        share = error.seconds / sum(seconds)
        acceleration, spin_up = _change(self._steps)
        if turn_is_known:
            missed_turn, turn = -spin_up * error.seconds, sum(turns) * share
            self._turns.append((missed_turn, turn, error.seconds, 0, 0, error.turn))
        if shift_is_known:
            missed, shift = -acceleration * error.seconds, sum(shifts) * share
            self._shifts.append((missed.real, 0, 0, shift.real, shift.imag, error.shift.real))
            self._shifts.append((missed.imag, 0, 0, shift.imag, -shift.real, error.shift.imag))

    def _sum_up(self) -> None:
        fading, self._waited = math.exp(-self._waited / MEMORY_SECONDS), 0.0
        self._longest *= fading
        for kind, rows in enumerate((self._turns, self._shifts)):
            table = np.array(rows).reshape(-1, 6)
            self._products[kind] = fading * self._products[kind] + table.T @ table
            self._counts[kind] = fading * self._counts[kind] + len(rows)
            rows.clear()

    def _fit(self) -> None:
        """Fit all errors, and drop the least significant until all that remain are."""
        sums, prior = np.zeros((6, 6)), np.diag(USUAL_ERRORS**-2)
        wander = clamp(WANDER_SHARE * self._longest, MIN_WANDER, MAX_WANDER)
        kinds = zip(self._products, self._counts, (TURN_WANDER, wander), strict=True)
        for products, count, finest in kinds:
            if count >= MIN_ROWS:
                fitted = np.linalg.solve(products[:5, :5] + prior * finest**2, products[:5, 5])
                variance = (products[5, 5] - fitted @ products[:5, 5]) / count
                sums += products / max(variance, finest**2)
        used, self.errors = np.arange(5), np.zeros(5)
        information = sums[:5, :5] + prior
        while len(used):
            covariance = np.linalg.inv(information[used][:, used])
            errors = covariance @ sums[used, 5]
            scores = np.abs(errors) / np.sqrt(covariance.diagonal())
            if scores.min() > SIGNIFICANT_SIGMAS:
                matter = np.abs(errors) > NEGLIGIBLE_ERRORS[used]
                self.errors[used] = errors.clip(-0.9, 0.9) * matter
                return
            used = used[scores > scores.min()]


def _change(steps: Sequence[Step]) -> tuple[complex, float]:
    """Return how fast the velocity changes along the vehicle's own axes, and the turn rate."""
    (_, turns, seconds), first, last = zip(*steps, strict=True), steps[0], steps[-1]
    between = sum(seconds) - (first.seconds + last.seconds) / 2
    half_turn = cmath.rect(1, (sum(turns) - (first.turn + last.turn) / 2) / 2)
    gained = last.shift / last.seconds / half_turn - first.shift / first.seconds * half_turn
    return gained / between, (last.turn / last.seconds - first.turn / first.seconds) / between


def _side(angle: float) -> str:
    return 'left' if angle > 0 else 'right'
