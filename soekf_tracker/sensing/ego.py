"""The sensor's own motion, from its poses."""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.transforms import step_between

STALE = 1.0  # s, after which a pose says nothing about the next
NO_STEP = np.zeros(6)


class Ego:
    def __init__(self) -> None:
        self.twist = np.zeros(6)  # velocity and turn rate, along the fixed frame's axes
        self.travel = 0.0  # m that the sensor, or a point one metre from it, last moved
        self.interval = math.inf  # s between the last two poses
        self.stamp, self.pose = -math.inf, np.eye(4)
        self._last_step = self.pose, self.pose, self.twist

    def follow(self, stamp: float, pose: Array) -> None:
        if stamp != self.stamp:
            self.interval = stamp - self.stamp
            step = self.step_to(pose) if self.interval < STALE else NO_STEP
            x, y, z, _, _, turn = step.tolist()
            self.twist, self.travel = step / self.interval, math.hypot(x, y, z) + abs(turn)
            self.stamp, self.pose = stamp, pose

    def shift(self, jump: Array) -> None:
        self.pose = jump @ self.pose
        self.twist = (self.twist.reshape(2, 3) @ jump[:3, :3].T).ravel()

    def step_to(self, pose: Array) -> Array:
        """Return the translation and the rotation vector (6,) since the last pose."""
        start, end, step = self._last_step
        if start is not self.pose or end is not pose:  # A frame asks twice.
            step = (
                NO_STEP if pose.tobytes() == self.pose.tobytes() else step_between(self.pose, pose)
            )
            self._last_step = self.pose, pose, step
        return step


def twist_between(first: PosedFrame, second: PosedFrame) -> Array:
    ego = Ego()
    for frame in (first, second):
        ego.follow(frame.stamp, frame.pose)
    return ego.twist
