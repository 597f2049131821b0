"""The sensor's own motion, from its poses.

Motions are plain numbers, since NumPy takes far longer than Python over so few.
"""

import math
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.transforms import NO_STEP, Twist, scaled, step_between

STALE_SECONDS = 1.0  # after which a pose says nothing about the next


class Motion(NamedTuple):
    """A small motion in the plane: a turn about the sensor, and a shift."""

    x: float
    y: float
    turn: float

    def plus(self, other: 'Motion') -> 'Motion':
        return Motion(self.x + other.x, self.y + other.y, self.turn + other.turn)

    def minus(self, other: 'Motion') -> 'Motion':
        return Motion(self.x - other.x, self.y - other.y, self.turn - other.turn)


NO_MOTION = Motion(0.0, 0.0, 0.0)


class Ego:
    def __init__(self) -> None:
        self.twist = NO_STEP
        self.travel = 0.0  # m that the sensor, or a point one metre from it, last moved
        self.interval = math.inf  # s between the last two poses
        self.stamp, self.pose = -math.inf, np.eye(4)
        self._last_step = self.pose, self.pose, NO_STEP

    def follow(self, stamp: float, pose: Array) -> None:
        if stamp != self.stamp:
            self.interval = stamp - self.stamp
            step = self.step_to(pose) if self.interval < STALE_SECONDS else NO_STEP
            self.twist = scaled(step, 1 / self.interval)
            self.travel = math.hypot(*step[:3]) + abs(step[5])
            self.stamp, self.pose = stamp, pose

    def shift(self, jump: Array) -> None:
        self.pose = jump @ self.pose
        self.twist = tuple((np.reshape(self.twist, (2, 3)) @ jump[:3, :3].T).ravel().tolist())

    def step_to(self, pose: Array) -> Twist:
        """Return the translation and the rotation vector since the last pose."""
        start, end, step = self._last_step
        if start is not self.pose or end is not pose:  # A frame asks twice.
            is_same = pose.tobytes() == self.pose.tobytes()
            step = NO_STEP if is_same else step_between(self.pose, pose)
            self._last_step = self.pose, pose, step
        return step


def origin_of(posed: PosedFrame) -> tuple[float, float]:
    return posed.pose.item(0, 3), posed.pose.item(1, 3)


def twist_between(first: PosedFrame, second: PosedFrame) -> Array:
    ego = Ego()
    for frame in (first, second):
        ego.follow(frame.stamp, frame.pose)
    return np.array(ego.twist)
