"""The two experiments of the paper's section 5.

The paper leaves these open, so they are chosen here. For the static ellipse: the prior's mean,
which is drawn about the truth in each run, and one point a time step. For the rectangle: the
lengths of its three legs, which axis lies along its travel, its process noise, and its number of
runs, which is a tenth of the ellipse's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.moments import pseudo_measurement
from soekf_tracker.filter.motion import constant_velocity_model, predict, static_model
from soekf_tracker.filter.soekf import update
from soekf_tracker.filter.state import CENTRE, ORIENTATION, SEMI_AXES, Array, along_axes

Random = np.random.Generator
Update = Callable[[Array, Array, Array, Array, Array], tuple[Array, Array]]
NOISE_LEVELS = 0.0, 1.0, 4.0


@dataclass(frozen=True)
class Trial:
    """One run: a prior, a model, and the truth and points of each time step."""

    mean: Array
    cov: Array
    motion: tuple[Array, Array]
    noise: Array
    spread: Array
    truth: Array
    points: list[Array]

    def filter(self, correct: Update = update) -> Array:
        """Return the estimate after each time step."""
        mean, cov, means = self.mean, self.cov, []
        for points in self.points:
            mean, cov = correct(mean, cov, points, self.noise, self.spread)
            means.append(mean)
            mean, cov = predict(mean, cov, *self.motion)
        return np.array(means)


def static_ellipse(noise: float, random: Random) -> Trial:
    truth, variances = np.array([1000, 1000, np.pi / 6, 2, 1]), np.array([9, 9, 1 / 9, 1, 1])
    mean = random.normal(truth, np.sqrt(variances))
    mean[SEMI_AXES] = np.abs(mean[SEMI_AXES])
    points = _measure(truth, random.normal(0, 0.5, (100, 2)), noise, random)
    model = static_model(1.0), noise * np.eye(2), np.array([0.25, 0.25])
    return Trial(mean, np.diag(variances), *model, np.tile(truth, (100, 1)), list(points[:, None]))


def moving_rectangle(random: Random) -> Trial:
    velocity = np.repeat([[1.5, 0], [1.5, 1.5], [1.5, 0]], [30, 30, 40], axis=0)
    # The first semi-axis is the half-width, so it stands across the travel.
    orientation = np.arctan2(velocity[:, 1], velocity[:, 0]) + np.pi / 2
    centre = np.cumsum(velocity, axis=0) - velocity[0]
    truth = np.column_stack([centre, orientation, np.tile([1, 2], (100, 1)), velocity])
    points = [
        _measure(state, random.uniform(-1, 1, (random.poisson(7), 2)), 1 / 3, random)
        for state in truth
    ]
    mean = np.array([0.6, 0.6, np.pi / 3, 1.5, 2.5, 1, 0])
    cov = np.diag([0.5, 0.5, 0.76, 0.2, 0.2, 1, 1])
    motion = constant_velocity_model(1.0, acceleration_noise=0.3, turn_noise=0.12, size_noise=0.01)
    return Trial(mean, cov, motion, np.eye(2) / 3, np.array([1 / 3, 1 / 3]), truth, points)


def monte_carlo(samples: int, random: Random) -> Update:
    """Return the same sequential update, with its moments taken from samples."""
    # One set serves every step. It is whitened, so that the covariance stays positive definite.
    unit = random.standard_normal((11, samples))
    unit -= unit.mean(axis=1, keepdims=True)
    unit = np.linalg.solve(np.linalg.cholesky(unit @ unit.T / samples), unit)

    def correct(
        mean: Array, cov: Array, points: Array, noise: Array, spread: Array
    ) -> tuple[Array, Array]:
        scatter, errors = unit[:2].T * np.sqrt(spread), unit[2:4].T @ _root(noise).T
        for point in points:
            offsets = unit[4 : 4 + len(mean)].T @ _root(cov).T
            states = mean + offsets
            sources = along_axes(scatter * states[:, SEMI_AXES], -states[:, ORIENTATION])
            z = pseudo_measurement(offsets[:, CENTRE] + sources + errors)
            expected = z.mean(axis=0)
            z -= expected
            cov_zx = z.T @ offsets / samples
            gain = np.linalg.solve(z.T @ z / samples, cov_zx).T
            mean = mean + gain @ (pseudo_measurement(point - mean[CENTRE]) - expected)
            cov = cov - gain @ cov_zx
        return mean, (cov + cov.T) / 2

    return correct


def _measure(state: Array, scatter: Array, noise: float, random: Random) -> Array:
    sources = along_axes(scatter * state[SEMI_AXES], np.full(len(scatter), -state[ORIENTATION]))
    return state[CENTRE] + sources + random.normal(0, np.sqrt(noise), scatter.shape)


def _root(cov: Array) -> Array:
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.maximum(values, 0))
