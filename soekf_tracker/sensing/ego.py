"""The sensor's own motion, from its poses; and the steps in them that no vehicle makes."""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame

HARDEST, SHARPEST = 8.0, 1.0  # m/s^2 and rad/s^2 that need no second look
SLACK, TURN_SLACK, TIMING = 0.1, 0.01, 0.05  # m, rad, and the share by which stamps may err
STALE = 1.0  # s, after which a pose says nothing about the next


class Ego:
    def __init__(self) -> None:
        self.twist = np.zeros(6)  # velocity and turn rate, along the fixed frame's axes
        self.travel = 0.0  # m that the sensor, or a point one metre from it, last moved
        self.interval = math.inf  # s between the last two poses
        self._stamp, self._pose, self._known = -math.inf, np.eye(4), False

    def follow_smooth(self, stamp: float, pose: Array) -> Array | None:
        """Follow a pose. If it is abrupt, return the planar jump (4, 4) that would explain it."""
        dt = stamp - self._stamp
        if not (self._known and 0 < dt < STALE):
            self.follow(stamp, pose)
            return None
        (step, turn), expected = self._step(pose), (self.twist * dt).tolist()
        angle, offset = turn[2] - expected[5], math.dist(step, expected[:3])
        if offset < SLACK + HARDEST * dt**2 + TIMING * self.travel and (
            abs(angle) < TURN_SLACK + SHARPEST * dt**2
        ):
            self._go(stamp, pose, step, turn)
            return None
        jump, (cos, sin) = np.eye(4), (math.cos(angle), math.sin(angle))
        jump[:2, :2] = [cos, -sin], [sin, cos]
        jump[:3, 3] = pose[:3, 3] - jump[:3, :3] @ (self._pose[:3, 3] + expected[:3])
        return jump

    def follow(self, stamp: float, pose: Array) -> None:
        if stamp != self._stamp:
            self._known = stamp - self._stamp < STALE
            self._go(stamp, pose, *(self._step(pose) if self._known else ([0.0] * 3,) * 2))

    def _go(self, stamp: float, pose: Array, step: list[float], turn: list[float]) -> None:
        self.interval = stamp - self._stamp
        self.twist = np.array([*step, *turn]) / self.interval
        self.travel = math.hypot(*step) + abs(turn[2])
        self._stamp, self._pose = stamp, pose

    def shift(self, jump: Array) -> None:
        self._pose = jump @ self._pose
        self.twist = (self.twist.reshape(2, 3) @ jump[:3, :3].T).ravel()

    def _step(self, pose: Array) -> tuple[list[float], list[float]]:
        """Return the translation and the rotation vector since the last pose."""
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (pose[:3, :3] @ self._pose[:3, :3].T).tolist()
        axis = zy - yz, xz - zx, yx - xy
        sine = math.hypot(*axis)
        scale = math.atan2(sine, xx + yy + zz - 1) / sine if sine else 0.0
        return (pose[:3, 3] - self._pose[:3, 3]).tolist(), [scale * part for part in axis]


def twist_between(first: PosedFrame, second: PosedFrame) -> Array:
    ego = Ego()
    for frame in (first, second):
        ego.follow(frame.stamp, frame.pose)
    return ego.twist
