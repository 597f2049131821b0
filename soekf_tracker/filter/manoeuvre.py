"""The tracker's motion model, on [x, y, orientation, l1, l2, vx, vy, turn rate, acceleration].

The velocity turns at the turn rate and grows by the acceleration, and both of those fade. Where
they and their noise are zero, this is the constant-velocity model.
"""

import math
from typing import NamedTuple

from soekf_tracker.filter.algebra import Covariance, norm, restart, scale, shear
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled

X, Y, HEADING, LENGTH, WIDTH, VX, VY, TURN, ACCELERATION = range(9)
STATES = 9
TURN_LASTS, ACCELERATION_LASTS = 8.0, 2.0  # s
STEADY = 0.35  # the noise while the motion is steady, as a share of that in a manoeuvre
JERK = 3.0  # 1/s; how fast an acceleration of the manoeuvre's size sets in
STEERED = 0.5  # the share of the turn noise that is left for a heading that follows the travel
TINY = 1e-12  # a variance that keeps covariances invertible


class Dynamics(NamedTuple):
    """The deviations gained in one second."""

    velocity_noise: float
    turn_noise: float
    size_noise: float
    crawl: float  # m/s; slower things turn no more sharply than at this speed
    adaptive: bool


@compiled
def scaled(usual: Dynamics, velocity_share: float, turn_share: float) -> Dynamics:
    """Return the dynamics with these shares of the velocity's noise and of the heading's."""
    velocity, turn, size, crawl, adaptive = usual
    return Dynamics(velocity_share * velocity, turn_share * turn, size, crawl, adaptive)


@compiled
def noise_level(dynamics: Dynamics, manoeuvring: float) -> float:
    """Return the process noise's variance, as a share of that in a manoeuvre."""
    return STEADY**2 + manoeuvring * (1 - STEADY**2) if dynamics.adaptive else 1.0


@compiled
def coast(mean: Array, cov: Array, seconds: float) -> None:
    """Move along the velocity, forwards or back, without noise."""
    for axis in range(2):
        mean[X + axis] += seconds * mean[VX + axis]
        shear(cov, X + axis, VX + axis, seconds)


@compiled
def advance(
    mean: Array, cov: Array, dt: float, dynamics: Dynamics, manoeuvring: float, steered: bool
) -> None:
    """Predict in place. `manoeuvring` runs from 0 in steady motion to 1 in a manoeuvre."""
    density = dynamics.velocity_noise**2 * noise_level(dynamics, manoeuvring)
    if dynamics.adaptive:
        coast(mean, cov, dt / 2)
        _manoeuvre(mean, cov, dt, steered)
        coast(mean, cov, dt / 2)
        jerk = density * JERK**2 * dt
        cov[ACCELERATION, ACCELERATION] += jerk
        cov[TURN, TURN] += jerk / (mean[VX] ** 2 + mean[VY] ** 2 + dynamics.crawl**2)
    else:
        coast(mean, cov, dt)
    jostle(cov, dt, (density, 0.0, density))
    for axis in range(2):
        cov[LENGTH + axis, LENGTH + axis] += dynamics.size_noise**2 * dt
    cov[HEADING, HEADING] += (dynamics.turn_noise * (STEERED if steered else 1.0)) ** 2 * dt


@compiled
def jostle(cov: Array, dt: float, density: Covariance) -> None:
    """Add the noise of `dt` seconds, in each of which the velocity gains this covariance."""
    for i in range(2):
        for j in range(2):
            both = cov[X + i, VX + j] + density[i + j] * dt**2 / 2
            cov[X + i, VX + j] = cov[VX + j, X + i] = both
            cov[X + i, X + j] += density[i + j] * dt**3 / 3
            cov[VX + i, VX + j] += density[i + j] * dt


@compiled
def halt(mean: Array, cov: Array, variance: float) -> None:
    """Set the motion to rest, with this variance of the velocity."""
    for index in range(VX, STATES):
        restart(mean, cov, index, 0.0, variance if index < TURN else TINY)


@compiled
def _manoeuvre(mean: Array, cov: Array, dt: float, steered: bool) -> None:
    vx, vy, turn = mean[VX], mean[VY], mean[TURN] * dt
    # The direction of travel counts as far as it is known.
    pace = dt / (norm(norm(vx, vy), math.sqrt(cov[VX, VX] + cov[VY, VY])) + 1e-9)
    growth = max(1 + mean[ACCELERATION] * pace, 0.0)  # Brakes do not reverse.
    mean[VX] = growth * (math.cos(turn) * vx - math.sin(turn) * vy)
    mean[VY] = growth * (math.sin(turn) * vx + math.cos(turn) * vy)
    shear(cov, VX, TURN, -vy * dt)
    shear(cov, VY, TURN, vx * dt)
    shear(cov, VX, ACCELERATION, vx * pace)
    shear(cov, VY, ACCELERATION, vy * pace)
    if steered:
        mean[HEADING] += turn
        shear(cov, HEADING, TURN, dt)
    scale(mean, cov, TURN, math.exp(-dt / TURN_LASTS))
    scale(mean, cov, ACCELERATION, math.exp(-dt / ACCELERATION_LASTS) if growth > 0 else 0.5)
