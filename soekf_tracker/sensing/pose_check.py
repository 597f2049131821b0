"""Check one sensor's poses against the scene: what all still things seem to do, the sensor did.

An error of the poses is a motion (x, y, turn) of the scene about the sensor. Where it is
significant it becomes a jump of the fixed frame, which tracks and rays follow. So positions stay
where the poses put the points, and velocities are over the ground. A sensor without poses is one
whose poses say that it stands.
"""

import cmath
import math

import numpy as np

from soekf_tracker.filter.algebra import gain_over
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing.calibration import Calibration, Step
from soekf_tracker.sensing.ego import NO_STEP, STALE, Ego
from soekf_tracker.sensing.history import MOST_ANGLE, MOST_PLANAR_ANGLE
from soekf_tracker.sensing.scenery import Scenery
from soekf_tracker.settings.schema import Settings

PLANAR = np.array([0, 1, 5])  # of a twist
NO_MOTION = np.zeros(3)
# How far a step of the poses may be off: a length or an angle, and a share of the step.
SHIFT_ERROR, TURN_ERROR, SHARE_ERROR = 0.03, 0.005, 0.03
JUMP, JUMP_WITHIN = 0.5, 0.2  # m and s; no vehicle departs so far from its course so soon
MEMORY = 1.0  # s for which an error counts, as the rays forget it too
LEAST_DRIFT = 0.25  # gaps by which the scene must have drifted
# Its drift matters at this share of a mover's speed, or of the angle that the rays allow for; and
# sooner if the poses have been wrong before.
NEARLY, RELAPSE = 0.9, 0.6
LEAST_SPEED = 0.25  # m/s; ranges that are a few percent off make good poses drift so fast
HOLD = 3.0  # s for which poses that were wrong are corrected in every frame
# While the drift is under half of what matters, a look waits for so many seconds, or until the
# landmarks have shifted by so many metres; a fifth of that is still within a fit's reach.
CALM_PERIOD, CALM_WAY = 0.25, 1.0
PROVEN = 0.8 * MEMORY  # s that the drift must sum up, before poses that move are trusted so
BLIND = 0.8  # the blindness from which the scene does not pin a motion down
BRISK = 1.5  # m/s, at which a sensor without poses may travel unseen


class PoseCheck:
    """For each frame, call `expect` and `correct`, and then let `scenery` take landmarks."""

    def __init__(self) -> None:
        self.ego = Ego()  # with the corrections
        self.scenery, self.calibration = Scenery(), Calibration()
        self.has_poses = False  # They have changed at some time.
        self.is_wrong = False  # The scene has lately shown that the poses are.
        self.has_jumped = False  # in this frame, by a step that no vehicle makes
        self.unseen_error = 0.0  # m by which this step may be wrong, where the scene cannot tell
        self.jitter = 0.0  # rad by which its turn may be, in ways that nothing predicts
        self.unpinned = 0.0  # s for which the scene has not shown the motion in some direction
        self.error_speed = 0.0  # m/s by which the poses have lately been wrong
        # When they were last shown to be, and the seconds that the drift sums up.
        self._shown_wrong, self._watched = -math.inf, MEMORY / 4
        self._drift = self._pending = NO_MOTION  # the recent errors, and those not yet corrected
        self._is_restless = True  # At the last look, the scene drifted or much of it was gone.
        self._unchecked = 0.0, NO_STEP  # the seconds and the poses' steps since that look
        self._carried = NO_MOTION  # what other sensors have corrected since the last frame
        # Of this frame: the poses' step, the error to expect, and what the step has over the last.
        self._seconds, self._step = math.inf, np.zeros(6)
        self._expected, self._surplus = NO_MOTION, np.zeros(6)

    @property
    def moves_without_poses(self) -> bool:
        return not self.has_poses and (self.is_wrong or self.scenery.is_fleeting)

    @property
    def is_shown_wrong(self) -> bool:
        """Tell whether the latest frame itself has shown that the poses are wrong."""
        return self._shown_wrong == self.ego.stamp

    def expect(self, posed: PosedFrame, settings: Settings) -> Array:
        """Take a frame's pose, and return the sensor's likely twist during the sweep."""
        ego, seconds = self.ego, posed.stamp - self.ego.stamp
        self._seconds, self._expected, self.has_jumped = seconds, NO_MOTION, False
        if not 0 < seconds < STALE:
            return ego.twist * (seconds == 0) if posed.twist is None else posed.twist
        self._step = step = ego.step_to(posed.pose)
        is_fixed = step is NO_STEP and not (self.has_poses or self.is_wrong)
        if is_fixed and self._carried is NO_MOTION and posed.twist is None:
            self._surplus = NO_STEP
            return NO_STEP
        self._surplus = surplus = (step - ego.twist * seconds) * (ego.interval < STALE)
        turned = complex(*surplus[:2].tolist()) * cmath.rect(1, surplus[5])  # A motion turns first.
        surplus[0], surplus[1] = turned.real, turned.imag
        if not self.has_poses:
            self.has_poses = math.hypot(*(step[PLANAR] + self._carried).tolist()) > 1e-6
        if self.has_poses and self._is_jump(surplus):
            self.has_jumped, self._expected = True, self._surplus[PLANAR]
            return ego.twist
        if self.is_wrong and self.has_poses:
            error = self.calibration.expected(
                _on_vehicle(step[PLANAR] + self._carried, posed, seconds)
            )
            shift = error.shift + 1j * error.turn * _lever(posed)
            self._expected = np.array([shift.real, shift.imag, error.turn]) - self._carried
        elif self.is_wrong:
            self._expected = self._surplus[PLANAR]
        given = posed.twist
        if given is not None and self._is_jump(given * seconds - step):  # within this sweep
            given = None
        twist = step / seconds if given is None else given.copy()
        if self.is_wrong and settings.correct_poses:
            twist[PLANAR] -= (self._expected + self._carried * (given is not None)) / seconds
        return twist

    def correct(self, posed: PosedFrame, places: Array | None, settings: Settings) -> Array | None:
        """Take the frame's columns (2, n), if it has rays. Return the jump (4, 4) that is due."""
        error = due = self._expected
        origin, jump, self.unseen_error = posed.pose[:2, 3].copy(), None, 0.0
        if self._seconds >= STALE:
            self.scenery.forget()
        elif places is not None and self._is_due():
            error, due = self._measure(posed, places, origin, settings)
        if self.has_jumped or self.is_wrong and settings.correct_poses:
            lift = float(self._surplus[2]) * self.has_jumped
            jump = _as_jump(due, origin, lift)
            self.ego.shift(_as_jump(error, origin, lift))
        self.ego.follow(posed.stamp, posed.pose)
        self._carried = NO_MOTION
        return jump

    def shift(self, jump: Array) -> None:
        """Follow a jump (4, 4) that another sensor has found."""
        before = self.ego.pose[:2, 3]
        self.ego.shift(jump)
        motion = np.array([*self.ego.pose[:2, 3] - before, math.atan2(jump[1, 0], jump[0, 0])])
        self.scenery.move(before, motion)
        self._carried = self._carried + motion

    def _is_jump(self, surplus: Array) -> bool:
        """Tell whether no vehicle could depart so far (6,) from its course since the last frame."""
        return self._seconds < JUMP_WITHIN and math.hypot(*surplus[:3].tolist()) > JUMP

    def _is_due(self) -> bool:
        """Tell whether to look. While the poses fit the scene, a few short steps count as one."""
        if self._seconds <= 0:
            return False
        seconds, step = self._unchecked[0] + self._seconds, self._unchecked[1] + self._step
        proven = self._shown_wrong == -math.inf and self._watched > PROVEN
        trusted = proven or not (self.is_wrong or step.any())
        calm = trusted and self._carried is NO_MOTION and not (self.has_jumped or self._is_restless)
        is_due = not calm or seconds >= CALM_PERIOD or self.scenery.size(step[PLANAR]) > CALM_WAY
        self._seconds, self._step = seconds, step
        self._unchecked = (0.0, NO_STEP) if is_due else (seconds, step)
        return is_due

    def _measure(
        self, posed: PosedFrame, places: Array, origin: Array, settings: Settings
    ) -> tuple[Array, Array]:
        """Return the error of this step, and all error that the tracks have yet to follow."""
        scenery, seconds, coasting = self.scenery, self._seconds, self._surplus[PLANAR]
        x, y = self._step[:2].tolist()
        way_x, way_y, angle = np.abs(self._step[PLANAR] - self._expected).tolist()
        shift = SHIFT_ERROR + SHARE_ERROR * math.hypot(way_x, way_y)
        deviations = np.array([shift, shift, TURN_ERROR + SHARE_ERROR * angle])
        guesses = self._expected, NO_MOTION if self.has_jumped else coasting
        fit = scenery.fit(places, origin, guesses, deviations)
        if not self.has_poses:
            fit = scenery.searched(fit, places, origin, deviations)
        error, fading = fit.motion, math.exp(-seconds / MEMORY)
        self.has_jumped = self.has_jumped and scenery.size(error - coasting) < scenery.size(error)

        def summed(earlier: Array) -> Array:  # An earlier turn shifts where the sensor has come to.
            sum_x, sum_y, angle = earlier.tolist()
            return fading * np.array([sum_x - angle * y, sum_y + angle * x, angle]) + error

        drift, due = self._drift if self.has_jumped else summed(self._drift), summed(self._pending)
        self._watched += (1 - fading) * (MEMORY - self._watched)
        if not self.has_jumped and self._matters(drift, posed, settings):
            uncorrected = error - (drift if self.is_wrong else due)
            if scenery.has_moved(fit, places, origin, uncorrected, settings.tracks.max_size):
                self._shown_wrong = posed.stamp
            elif not self.is_wrong:  # Movers have dragged the fit along.
                fit, drift, due = scenery.held(places, origin, uncorrected), NO_MOTION, NO_MOTION
        self.is_wrong = posed.stamp - self._shown_wrong < HOLD
        self._drift, self._pending = drift, NO_MOTION if self.is_wrong or self.has_jumped else due
        scenery.accept(fit, origin, seconds)
        is_lost = 2 * fit.found.sum() <= len(fit.found)
        self._is_restless = is_lost or self._matters(2 * drift, posed, settings)
        self._learn(posed, fit.motion, fit.blindness)
        return fit.motion, due

    def _matters(self, drift: Array, posed: PosedFrame, settings: Settings) -> bool:
        """Tell whether a drift could make a still thing seem to move."""
        if self.scenery.size(drift) < LEAST_DRIFT * settings.sources[posed.source].gap:
            return False
        x, y, turn = (drift / self._watched).tolist()
        share = NEARLY if self._shown_wrong == -math.inf else RELAPSE
        speed = max(share * settings.motion.moving_speed, LEAST_SPEED)
        turn_rate = share * (MOST_PLANAR_ANGLE if posed.returns.sector else MOST_ANGLE) / MEMORY
        turn_rate += SHARE_ERROR * abs(float(self.ego.twist[5]))
        return not self.has_poses or math.hypot(x, y) > speed or abs(turn) > turn_rate

    def _learn(self, posed: PosedFrame, error: Array, blindness: Array) -> None:
        """Learn what lasts, and how far the poses may be off where the scene cannot tell."""
        seconds, (blind_x, blind_y, blind_turn) = self._seconds, blindness.tolist()
        is_pinned = blind_x + blind_y < BLIND
        self.unpinned = 0.0 if is_pinned else self.unpinned + seconds
        if not self.has_poses:
            self.error_speed = BRISK * (self.is_wrong or self.scenery.is_fleeting)
        elif not self.has_jumped and self.scenery.size(error - self._expected) < 2 * JUMP:
            motions = self._step[PLANAR] + self._carried, error + self._carried
            step, step_error = (_on_vehicle(motion, posed, seconds) for motion in motions)
            self.calibration.add(step, step_error, is_pinned, blind_turn < BLIND)
            innovation = abs(float(error[2] - self._expected[2])) * self.is_wrong
            self.jitter += gain_over(seconds, MEMORY) * (innovation - self.jitter)
            if self._shown_wrong == posed.stamp:
                speed = math.hypot(*self._drift[:2].tolist()) / self._watched
                self.error_speed = max(self.error_speed, speed)
            elif is_pinned:
                self.error_speed *= math.exp(-seconds / HOLD)
        self.unseen_error = self.error_speed * seconds * (self.scenery.is_fleeting or not is_pinned)


def _lever(posed: PosedFrame) -> complex:
    """Return the way from the vehicle's origin to the sensor, along the fixed frame's axes."""
    return complex(*(posed.pose[:2, :3] @ (posed.to_base[:3, 3] @ posed.to_base[:3, :3])).tolist())


def _on_vehicle(motion: Array, posed: PosedFrame, seconds: float) -> Step:
    """Return a small motion of the sensor as that of the vehicle's origin."""
    x, y, turn = motion.tolist()
    return Step(complex(x, y) - 1j * turn * _lever(posed), turn, seconds)


def _as_jump(motion: Array, origin: Array, lift: float) -> Array:
    (x, y, turn), centre = motion.tolist(), complex(*origin.tolist())
    cos, sin = math.cos(turn), math.sin(turn)
    shift = complex(x, y) + centre * (1 - complex(cos, sin))
    rows = [cos, -sin, 0, shift.real], [sin, cos, 0, shift.imag], [0, 0, 1, lift], [0, 0, 0, 1.0]
    return np.array(rows)
