"""Check one sensor's poses against the scene: what all still things seem to do, the sensor did.

An error of the poses is a `Motion` of the scene about the sensor. If significant, it becomes a jump
of the fixed frame, which tracks and rays follow. So positions stay where the poses put the points,
and velocities are over the ground. A sensor without poses is one whose poses say that it stands.
"""

import cmath
import math

import numpy as np

from soekf_tracker.filter.algebra import gain_over
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.transforms import JUMP_DISTANCE, NO_STEP, Twist, scaled, step_between
from soekf_tracker.sensing.points.placing import dot
from soekf_tracker.sensing.poses.calibration import Calibration, Step
from soekf_tracker.sensing.poses.ego import NO_MOTION, STALE_SECONDS, Ego, Motion, origin_of
from soekf_tracker.sensing.poses.landmark_map import LandmarkMap
from soekf_tracker.sensing.poses.landmarks import Place, Triple
from soekf_tracker.sensing.poses.specks import Specks
from soekf_tracker.sensing.rays.history import MAX_ANGLE, MAX_PLANAR_ANGLE
from soekf_tracker.settings.schema import Settings

# How far a step of the poses may be off.
SHIFT_ERROR = 0.03  # m
TURN_ERROR = 0.005  # rad
ERROR_SHARE = 0.03  # of the step, on top of those
MAX_ACCELERATION = 12.5  # m/s^2, by which a vehicle may leave its course between slow frames
MAX_JUMP_SECONDS = 0.6  # tf may spread a jump over some frames, but what lasts longer is motion.
MEMORY_SECONDS = 1.0  # for which an error counts, as the rays forget it too
MIN_DRIFT_GAPS = 0.25  # by which the scene must have drifted
MIN_DRIFT_SPEED = 0.25  # m/s; ranges that are a few percent off make good poses drift so fast
# A drift matters at this share of a mover's speed, or of the angle that the rays allow for.
DRIFT_SHARE = 0.9
RELAPSE_DRIFT_SHARE = 0.6  # if the poses have been wrong in the last RELAPSE_SECONDS
RELAPSE_SECONDS = 30.0
HOLD_SECONDS = 3.0  # for which poses that were wrong are corrected in every frame
# While the drift is under half of what matters, the next check waits for one of these.
CALM_SECONDS = 0.25
CALM_DISTANCE = 1.0  # m that the landmarks have shifted; a fifth of it is within a fit's reach
PROVEN_SECONDS = 0.8 * MEMORY_SECONDS  # that the drift must sum up, before moving poses may wait
MIN_AMONG_SPECKS = 40  # landmarks that must fit; among specks, some motion always fits a few
MAX_BLINDNESS = 0.8  # from which the scene does not pin a motion down
UNSEEN_SPEED = 1.5  # m/s, at which a sensor without poses may travel unseen
USUAL_SWEEP_SECONDS = 0.1


class PoseCheck:
    """For each frame, call `expect`, `correct` and, if it has rays, `remember`."""

    def __init__(self) -> None:
        self.ego = Ego()  # with the corrections
        self.landmarks, self.calibration, self._specks = LandmarkMap(), Calibration(), Specks()
        self.has_poses = False  # They have changed at some time.
        self.is_wrong = False  # The scene has lately shown that the poses are.
        self.has_jumped = False  # in this frame, by a step that no vehicle makes
        self.is_adrift = False  # The poses may have jumped, and there is no telling how.
        self.unseen_error = 0.0  # m by which this step may be wrong, where the scene cannot tell
        self.jitter = 0.0  # rad by which its turn may be, in ways that nothing predicts
        self.departures = 0.0  # recent steps that left the course; they fade in HOLD_SECONDS
        self.fleeting_seconds = 0.0  # for which nothing in view has kept its place
        self.unpinned = 0.0  # s for which the scene has not shown the motion in some direction
        self.error_speed = 0.0  # m/s by which the poses have lately been wrong
        # When they were last shown to be, and the seconds that the drift sums up.
        self._shown_wrong, self._watched = -math.inf, MEMORY_SECONDS / 4
        self._drift = self._pending = NO_MOTION  # the recent errors, and those not yet corrected
        self._credit = 0.0  # s for which the course has held, less those of the jumps since
        self._is_restless = True  # At the last look, the scene drifted or much of it was gone.
        self._unchecked = 0.0, NO_MOTION  # the seconds and the poses' steps since that look
        self._carried = NO_MOTION  # what other sensors have corrected since the last frame
        # Of this frame: the poses' step, the error to expect, and what the step has over the last.
        self._step = self._expected = self._surplus = NO_MOTION
        self._seconds, self._lift = math.inf, 0.0  # The lift is the surplus in height.

    @property
    def is_fleeting(self) -> bool:
        return self.landmarks.is_fleeting or self._specks.are_fleeting

    @property
    def moves_without_poses(self) -> bool:
        return not self.has_poses and (self.is_wrong or self.fleeting_seconds > STALE_SECONDS)

    @property
    def is_shown_wrong(self) -> bool:
        """Tell whether the latest frame itself has shown that the poses are wrong."""
        return self._shown_wrong == self.ego.stamp

    @property
    def _may_relapse(self) -> bool:
        return self.ego.stamp - self._shown_wrong < RELAPSE_SECONDS

    def expect(self, posed: PosedFrame, settings: Settings) -> Twist:
        """Take a frame's pose, and return the sensor's likely twist during the sweep."""
        ego, seconds, carried = self.ego, posed.stamp - self.ego.stamp, self._carried
        self._seconds, self._expected = seconds, NO_MOTION
        self.has_jumped = self.is_adrift = False
        given = None if posed.twist is None else tuple(map(float, posed.twist.tolist()))
        if not 0 < seconds < (STALE_SECONDS if posed.travel is None else math.inf):
            if seconds:  # The odometry may have started anew in a sudden pause.
                self._credit, self.is_adrift = 0.0, self.has_poses and ego.interval < STALE_SECONDS
            return given or (NO_STEP if seconds else ego.twist)
        step = ego.step_to(posed.pose)
        self._step = Motion(step[0], step[1], step[5])
        is_fixed = step is NO_STEP and not (self.has_poses or self.is_wrong)
        if is_fixed and carried is NO_MOTION and given is None:
            self._surplus, self._credit = NO_MOTION, MAX_JUMP_SECONDS
            return NO_STEP
        coasted = scaled(ego.twist, seconds) if ego.interval < STALE_SECONDS else step
        if posed.travel is not None:
            coasted = step_between(ego.pose, ego.pose @ posed.travel)
        turn, self._lift = step[5] - coasted[5], step[2] - coasted[2]
        # A motion turns first.
        shift = complex(step[0] - coasted[0], step[1] - coasted[1]) * cmath.rect(1, turn)
        self._surplus = Motion(shift.real, shift.imag, turn)
        self.has_poses = self.has_poses or math.hypot(*self._step.plus(carried)) > 1e-6
        if self.has_poses and self._is_jump(step, coasted, posed.travel is not None):
            self.has_jumped, self._expected = True, self._surplus
            return ego.twist
        if self.is_wrong and self.has_poses:
            lever = _lever(posed)
            error = self.calibration.expected(_on_vehicle(self._step.plus(carried), lever, seconds))
            shift = error.shift + 1j * error.turn * lever
            self._expected = Motion(shift.real, shift.imag, error.turn).minus(carried)
        elif self.is_wrong:
            self._expected = self._surplus

        if given and self._departs(step, scaled(given, seconds)):  # tf jumps within this sweep.
            given = None
        twist = given or scaled(step, 1 / seconds)
        if not (self.is_wrong and settings.correct_poses):
            return twist
        x, y, turn = (v / seconds for v in self._expected.plus(carried if given else NO_MOTION))
        return twist[0] - x, twist[1] - y, *twist[2:5], twist[5] - turn

    def correct(self, posed: PosedFrame, places: Array | None, settings: Settings) -> Array | None:
        """Take the frame's columns (2, n), if it has rays. Return the jump (4, 4) that is due."""
        error = due = self._expected
        jump, self.unseen_error = None, 0.0
        if self._seconds >= STALE_SECONDS or self.is_adrift:
            self.landmarks.forget()
        elif places is not None and self._is_due():
            error, due = self._measure(posed, places, settings)
        if self.has_jumped or self.is_wrong and settings.correct_poses:
            origin, lift = origin_of(posed), self._lift * self.has_jumped
            jump = _as_jump(due, origin, lift)
            self.ego.shift(_as_jump(error, origin, lift))
        self.ego.follow(posed.stamp, posed.pose)
        self._carried = NO_MOTION
        return jump

    def remember(
        self, posed: PosedFrame, places: Array, appeared: Array, jump: Array | None
    ) -> None:
        """Keep what the next frames are compared with. What has `appeared` is no scenery."""
        if posed.returns.sector:
            self._specks.add(posed, places, appeared, jump, self.has_poses)
        seconds = min(self.ego.interval, STALE_SECONDS)
        self.fleeting_seconds = (self.fleeting_seconds + seconds) * self.is_fleeting
        self.landmarks.renew(places, appeared, origin_of(posed))

    def smear(self, posed: PosedFrame) -> float:
        """Return the angle by which a sweep may be bent: by its skew, and either way by jitter."""
        timed, ego = posed.returns.times is not None or posed.returns.deskewed, self.ego
        skew = 0.0 if timed else abs(ego.twist[5]) * min(ego.interval, USUAL_SWEEP_SECONDS)
        return skew + 2 * self.jitter

    def shift(self, jump: Array) -> None:
        """Follow a jump (4, 4) that another sensor has found."""
        x, y = self.ego.pose[:2, 3].tolist()
        self.ego.shift(jump)
        new_x, new_y = self.ego.pose[:2, 3].tolist()
        motion = Motion(new_x - x, new_y - y, math.atan2(jump[1, 0], jump[0, 0]))
        self.landmarks.move((x, y), motion)
        self._carried = self._carried.plus(motion)

    def _is_jump(self, step: Twist, course: Twist, is_known: bool) -> bool:
        """Tell whether a step departs from a course that is more to be trusted than the step.

        Unless it `is_known`, the course comes from earlier steps, which may have been wrong
        themselves. So it overrules the poses only for as long as they have agreed with it before.
        """
        if is_known:
            return math.dist(step[:3], course[:3]) > JUMP_DISTANCE
        departs = self._departs(step, course)
        self.departures = self.departures * math.exp(-self._seconds / HOLD_SECONDS) + departs
        if not departs:
            agreed = self._seconds * (self.ego.interval < STALE_SECONDS)
            self._credit = min(self._credit + agreed, MAX_JUMP_SECONDS)
            return False
        self.is_adrift, self._credit = not self._credit, max(self._credit - self._seconds, 0.0)
        return not self.is_adrift

    def _departs(self, step: Twist, course: Twist) -> bool:
        """Tell whether no vehicle could depart so far from a course since the last frame."""
        seconds, before = self._seconds, min(self.ego.interval, STALE_SECONDS)
        reach = max(JUMP_DISTANCE, MAX_ACCELERATION * seconds * (seconds + before) / 2)
        return math.dist(step[:3], course[:3]) > reach

    def _is_due(self) -> bool:
        """Tell whether to check. While the poses fit the scene, a few short steps count as one."""
        if self._seconds <= 0:
            return False
        seconds, step = self._unchecked[0] + self._seconds, self._unchecked[1].plus(self._step)
        proven = not self._may_relapse and self._watched > PROVEN_SECONDS
        trusted = proven or not (self.is_wrong or any(step))
        calm = trusted and self._carried is NO_MOTION and not (self.has_jumped or self._is_restless)
        is_due = not calm or seconds >= CALM_SECONDS or self.landmarks.size(step) > CALM_DISTANCE
        self._seconds, self._step = seconds, step
        self._unchecked = (0.0, NO_MOTION) if is_due else (seconds, step)
        return is_due

    def _measure(
        self, posed: PosedFrame, places: Array, settings: Settings
    ) -> tuple[Motion, Motion]:
        """Return the error of this step, and all error that the tracks have yet to follow."""
        landmarks, seconds, coasting = self.landmarks, self._seconds, self._surplus
        origin, way = origin_of(posed), self._step.minus(self._expected)
        shift = SHIFT_ERROR + ERROR_SHARE * math.hypot(way.x, way.y)
        deviations = shift, shift, TURN_ERROR + ERROR_SHARE * abs(way.turn)
        guesses = self._expected, NO_MOTION if self.has_jumped else coasting
        fit = landmarks.fit(places, origin, guesses, deviations)
        if not self.has_poses:
            fit = landmarks.searched(fit, places, origin, deviations)
        error, fading = fit.motion, math.exp(-seconds / MEMORY_SECONDS)
        if self.has_jumped:
            self.has_jumped = landmarks.size(error.minus(coasting)) < landmarks.size(error)

        def summed(earlier: Motion) -> Motion:  # An earlier turn shifts where the sensor now is.
            x, y = earlier.x - earlier.turn * self._step.y, earlier.y + earlier.turn * self._step.x
            return error.plus(Motion(fading * x, fading * y, fading * earlier.turn))

        drift, due = self._drift if self.has_jumped else summed(self._drift), summed(self._pending)
        self._watched += (1 - fading) * (MEMORY_SECONDS - self._watched)
        if not self.has_jumped and self._matters(drift, posed, settings):
            uncorrected = error.minus(drift if self.is_wrong else due)
            may_be_chance = not self._specks.are_calm and fit.found.sum() < MIN_AMONG_SPECKS
            scene = fit, places, origin, uncorrected, settings.tracks.max_size
            if not may_be_chance and landmarks.has_moved(*scene):
                self._shown_wrong = posed.stamp
            elif not self.is_wrong:  # Movers have dragged the fit along.
                fit, drift, due = landmarks.held(places, origin, uncorrected), NO_MOTION, NO_MOTION
        self.is_wrong = posed.stamp - self._shown_wrong < HOLD_SECONDS
        self._drift, self._pending = drift, NO_MOTION if self.is_wrong or self.has_jumped else due
        is_lost = 2 * landmarks.accept(fit, origin, seconds) <= len(fit.found)
        self._is_restless = is_lost or self._matters(drift.plus(drift), posed, settings)
        self._learn(posed, fit.motion, fit.blindness)
        if not (is_lost or self.unpinned):  # The scene bears the course out.
            self._credit = MAX_JUMP_SECONDS
        return fit.motion, due

    def _matters(self, drift: Motion, posed: PosedFrame, settings: Settings) -> bool:
        """Tell whether a drift could make a still thing seem to move."""
        if self.landmarks.size(drift) < MIN_DRIFT_GAPS * settings.sources[posed.source].gap:
            return False
        drift_speed = math.hypot(drift.x, drift.y) / self._watched
        share = RELAPSE_DRIFT_SHARE if self._may_relapse else DRIFT_SHARE
        speed = max(share * settings.motion.moving_speed, MIN_DRIFT_SPEED)
        angle = MAX_PLANAR_ANGLE if posed.returns.sector else MAX_ANGLE
        turn_rate = share * angle / MEMORY_SECONDS + ERROR_SHARE * abs(self.ego.twist[5])
        turns = abs(drift.turn) / self._watched > turn_rate
        return not self.has_poses or drift_speed > speed or turns

    def _learn(self, posed: PosedFrame, error: Motion, blindness: Triple) -> None:
        """Learn what lasts, and how far the poses may be off where the scene cannot tell."""
        seconds, (blind_x, blind_y, blind_turn) = self._seconds, blindness
        is_pinned, surprise = blind_x + blind_y < MAX_BLINDNESS, error.minus(self._expected)
        self.unpinned = 0.0 if is_pinned else self.unpinned + seconds
        if not self.has_poses:
            self.error_speed = UNSEEN_SPEED * (self.is_wrong or self.is_fleeting)
        elif not self.has_jumped and self.landmarks.size(surprise) < 2 * JUMP_DISTANCE:
            lever = _lever(posed)
            step = _on_vehicle(self._step.plus(self._carried), lever, seconds)
            step_error = _on_vehicle(error.plus(self._carried), lever, seconds)
            self.calibration.add(step, step_error, is_pinned, blind_turn < MAX_BLINDNESS)
            innovation = abs(surprise.turn) * self.is_wrong
            self.jitter += gain_over(seconds, MEMORY_SECONDS) * (innovation - self.jitter)
            if self._shown_wrong == posed.stamp:
                speed = math.hypot(self._drift.x, self._drift.y) / self._watched
                self.error_speed = max(self.error_speed, speed)
            elif is_pinned:
                self.error_speed *= math.exp(-seconds / HOLD_SECONDS)
        is_unseen = self.is_fleeting or not is_pinned
        self.unseen_error = self.error_speed * seconds * is_unseen


def _lever(posed: PosedFrame) -> complex:
    """Return the way from the vehicle's origin to the sensor, along the fixed frame's axes."""
    (*axes, mount), (to_x, to_y, _, _) = posed.to_base.T.tolist(), posed.pose.tolist()
    way = [dot(axis, mount) for axis in axes]  # along the sensor's axes
    return complex(dot(to_x, way), dot(to_y, way))


def _on_vehicle(motion: Motion, lever: complex, seconds: float) -> Step:
    """Return a small motion of the sensor as that of the vehicle's origin."""
    return Step(complex(motion.x, motion.y) - 1j * motion.turn * lever, motion.turn, seconds)


def _as_jump(motion: Motion, origin: Place, lift: float) -> Array:
    (x, y, turn), centre = motion, complex(*origin)
    cos, sin = math.cos(turn), math.sin(turn)
    shift = complex(x, y) + centre * (1 - complex(cos, sin))
    rows = [cos, -sin, 0, shift.real], [sin, cos, 0, shift.imag], [0, 0, 1, lift], [0, 0, 0, 1.0]
    return np.array(rows)
