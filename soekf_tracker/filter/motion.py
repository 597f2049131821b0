"""Linear prediction, and the two built-in motion models."""

import numpy as np
from numpy.typing import ArrayLike

from soekf_tracker.filter.checks import checked_array, checked_covariance, checked_state
from soekf_tracker.filter.state import CENTRE, VELOCITY, Array, transposed


def predict(
    mean: ArrayLike, cov: ArrayLike, transition: ArrayLike, process_noise: ArrayLike
) -> tuple[Array, Array]:
    """Return the mean and covariance after x' = transition x + w, w ~ N(0, process_noise)."""
    mean, cov = checked_state(mean, cov)
    transition = checked_array('transition', transition, cov.shape)
    process_noise = checked_covariance('process_noise', process_noise, cov.shape)
    return predict_many(mean, cov, transition, process_noise)


def predict_many(
    means: Array, covs: Array, transition: Array, process_noise: Array
) -> tuple[Array, Array]:
    covs = transition @ covs @ transition.T + process_noise
    return means @ transition.T, (covs + transposed(covs)) / 2


def static_model(
    dt: float, position_noise: float = 0.0, turn_noise: float = 0.0, size_noise: float = 0.0
) -> tuple[Array, Array]:
    """Return (transition, process_noise) over `dt` seconds for [x, y, orientation, l1, l2].

    Each entry is a random walk; its noise is the standard deviation gained in one second.
    """
    if not dt >= 0:
        raise ValueError(f'dt must be zero or more seconds, but is {dt}; predict in time order')
    noises = [position_noise, position_noise, turn_noise, size_noise, size_noise]
    return np.eye(5), np.diag(np.square(noises) * float(dt))


def constant_velocity_model(
    dt: float, acceleration_noise: float, turn_noise: float = 0.0, size_noise: float = 0.0
) -> tuple[Array, Array]:
    """As `static_model`, for [x, y, orientation, l1, l2, vx, vy].

    The velocity is a random walk that gains `acceleration_noise` m/s in one second.
    """
    transition, noise = np.eye(7), np.zeros((7, 7))
    noise[:5, :5] = static_model(dt, 0.0, turn_noise, size_noise)[1]
    density = acceleration_noise**2 * np.eye(2)
    transition[CENTRE, VELOCITY] = dt * np.eye(2)
    noise[CENTRE, CENTRE] = density * dt**3 / 3
    noise[CENTRE, VELOCITY] = noise[VELOCITY, CENTRE] = density * dt**2 / 2
    noise[VELOCITY, VELOCITY] = density * dt
    return transition, noise
