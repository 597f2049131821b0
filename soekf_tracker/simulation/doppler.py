"""Doppler speeds for any simulated sensor: with Scatter it is a radar, with Lidar an FMCW lidar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.state import Array, rotation
from soekf_tracker.simulation.sensors import Random
from soekf_tracker.simulation.world import Body


@dataclass(frozen=True)
class Speedometer:
    noise: float = 0.08  # m/s
    wheels: float = 0.05  # the share of a body's points that move at 0 to 2 times its speed
    false: float = 0.02  # the share of all other points that have any speed
    limit: float = math.inf  # m/s; speeds beyond it wrap round

    def measure(
        self, points: Array, ids: Array, vehicle: Body, bodies: Sequence[Body], random: Random
    ) -> Array:
        """Return how fast each point, in the sensor's frame, draws away from the vehicle."""
        count, offsets = len(points), points[:, :2] @ rotation(-vehicle.heading)
        velocity = np.zeros((count, 2))
        for body in bodies:
            lever = offsets[ids == body.id] + vehicle.centre - body.centre
            velocity[ids == body.id] = body.velocity + body.turn_rate * lever[:, ::-1] * [-1, 1]
        wheel = random.random(count) < self.wheels
        velocity[wheel] *= random.uniform(0, 2, (np.count_nonzero(wheel), 1))
        speeds = ((velocity - vehicle.velocity) * offsets).sum(axis=1)
        speeds = speeds / np.linalg.norm(points, axis=1) + random.normal(0, self.noise, count)
        false = (ids <= 0) & (random.random(count) < self.false)
        speeds[false] = random.uniform(-20, 20, np.count_nonzero(false))
        if self.limit < math.inf:
            speeds = (speeds + self.limit) % (2 * self.limit) - self.limit
        return np.asarray(speeds)
