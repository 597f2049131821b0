"""PyRecEst's filters, started from one of the paper's trials."""

from typing import Any

import numpy as np
from pyrecest import filters

from soekf_tracker.filter.state import Array, principal_axes, rotation
from soekf_tracker.simulation.experiments import Trial

SHAPE = [2, 3, 4]
LEAST_NOISE = 1e-4 * np.eye(2)  # With none, MEM-QKF meets a singular matrix.


def kinematics(trial: Trial) -> tuple[list[int], Any, Array]:
    """Return the entries that are not the shape, their block of a matrix, and the map to x, y."""
    entries = [k for k in range(len(trial.mean)) if k not in SHAPE]
    return entries, np.ix_(entries, entries), np.eye(2, len(entries))


def multiplicative(name: str, trial: Trial) -> Any:
    entries, block, to_position = kinematics(trial)
    prior = trial.mean[entries], trial.cov[block], trial.mean[SHAPE], trial.cov[2:5, 2:5]
    return getattr(filters, name)(*prior, to_position, np.diag(trial.spread))


def run_multiplicative(name: str, trial: Trial) -> Array:
    tracker, block, states = multiplicative(name, trial), kinematics(trial)[1], []
    transition, noise = trial.motion
    for points in trial.points:
        tracker.update(points.T, meas_noise_cov=trial.noise + LEAST_NOISE)
        signs = np.copysign(1, [1, *tracker.shape_state[1:]])  # It refuses its own negative axes.
        tracker.shape_state *= signs
        tracker.shape_covariance *= np.outer(signs, signs)
        states.append([*tracker.kinematic_state[:2], *tracker.shape_state])
        tracker.predict_linear(transition[block], noise[block], shape_sys_noise=noise[2:5, 2:5])
    return np.array(states)


def run_random_matrix(trial: Trial, memory: float) -> Array:
    """Its extent is the covariance of the sources, and fades in `memory` time steps."""
    entries, block, to_position = kinematics(trial)
    axes = rotation(trial.mean[2]) * trial.mean[3:5]
    tracker = filters.RandomMatrixTracker(
        trial.mean[entries], trial.cov[block], axes * trial.spread @ axes.T
    )
    tracker.alpha = 5  # It comes as 0, which would ignore the prior that the others get.
    states = []
    for points in trial.points:
        if len(points) >= 3:  # It refuses fewer.
            tracker.update(points.T, to_position, trial.noise)
        (angle,), (variances,) = principal_axes(np.asarray(tracker.extent)[None])
        states.append([*tracker.kinematic_state[:2], angle, *np.sqrt(variances / trial.spread)])
        tracker.predict(1.0, trial.motion[1][block], memory, trial.motion[0][block])
    return np.array(states)
