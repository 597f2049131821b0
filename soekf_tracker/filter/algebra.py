"""Small steps on one state and its covariance, in place."""

import math

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula

Covariance = tuple[float, float, float]  # a planar one's xx, xy and yy
Terms = tuple[tuple[int, float], ...]  # a linear form, as pairs of an entry and its factor


@formula
def least(one: float, other: float) -> float:
    """As min, which takes the interpreter twice as long."""
    return other if other < one else one


@formula
def most(one: float, other: float) -> float:
    return other if other > one else one


@compiled
def clamp(value: float, low: float, high: float) -> float:
    value = low if value < low else value
    return high if value > high else value


@compiled
def round_up(count: int, step: int) -> int:
    return (count + step - 1) // step * step


@compiled
def norm(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@compiled
def wrapped(angle: float, period: float) -> float:
    """Return the equal angle within half a period of zero."""
    return angle - period * math.floor(angle / period + 0.5)


@compiled
def gain_over(seconds: float, time_constant: float) -> float:
    """Return the share of a new value that a low-pass filter takes after so long."""
    return seconds / (seconds + time_constant)


@compiled
def distance_squared(x: float, y: float, xx: float, xy: float, yy: float) -> float:
    """Return the squared Mahalanobis length of (x, y) under a planar covariance."""
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / max(xx * yy - xy * xy, 1e-300)


@compiled
def turned_covariance(cos: float, sin: float, along: float, across: float) -> Covariance:
    """Return the covariance that has these variances along a direction and across that."""
    xx, yy = along * cos * cos + across * sin * sin, along * sin * sin + across * cos * cos
    return xx, (along - across) * cos * sin, yy


@compiled
def add_planar(cov: Array, first: int, added: Covariance) -> None:
    """Add to the covariance of the planar vector that starts at entry `first`."""
    a, b = first, first + 1
    cov[a, a], cov[b, b] = cov[a, a] + added[0], cov[b, b] + added[2]
    cov[a, b] = cov[b, a] = cov[a, b] + added[1]


@compiled
def principal_variances(xx: float, xy: float, yy: float) -> tuple[float, float]:
    """Return a planar covariance's variances along its main direction and across that."""
    middle, radius = (xx + yy) / 2, norm((xx - yy) / 2, xy)
    return middle + radius, max(middle - radius, 0.0)


@compiled
def major_axis(xx: float, xy: float, yy: float) -> tuple[float, float, float]:
    """Return a planar covariance's main direction, and its `principal_variances`."""
    along, across = principal_variances(xx, xy, yy)
    return math.atan2(2 * xy, xx - yy) / 2, along, across


@compiled
def shear(cov: Array, target: int, source: int, factor: float) -> None:
    """Give the covariance after state[target] += factor * state[source]."""
    corner = cov[target, target] + factor * (2 * cov[target, source] + factor * cov[source, source])
    for k in range(len(cov)):
        cov[target, k] = cov[k, target] = cov[target, k] + factor * cov[source, k]
    cov[target, target] = corner


@compiled
def scale(mean: Array, cov: Array, index: int, factor: float) -> None:
    mean[index] *= factor
    scale_error(cov, index, factor)


@compiled
def scale_error(cov: Array, index: int, factor: float) -> None:
    for k in range(len(cov)):
        cov[index, k] = cov[k, index] = factor * cov[index, k]
    cov[index, index] *= factor


@compiled
def restart(mean: Array, cov: Array, index: int, value: float, variance: float) -> None:
    """Give one entry a value that owes nothing to the others."""
    scale(mean, cov, index, 0.0)
    mean[index], cov[index, index] = value, variance


@compiled
def turn_pair(mean: Array, cov: Array, first: int, angle: float) -> None:
    """Rotate the planar vector that starts at entry `first`."""
    cos, sin, a, b = math.cos(angle), math.sin(angle), first, first + 1
    mean[a], mean[b] = cos * mean[a] - sin * mean[b], sin * mean[a] + cos * mean[b]
    for k in range(len(cov)):
        cov[a, k], cov[b, k] = cos * cov[a, k] - sin * cov[b, k], sin * cov[a, k] + cos * cov[b, k]
    for k in range(len(cov)):
        cov[k, a], cov[k, b] = cos * cov[k, a] - sin * cov[k, b], sin * cov[k, a] + cos * cov[k, b]


@compiled
def swap_axes(mean: Array, cov: Array) -> None:
    """Describe the same ellipse with the other axis first."""
    mean[2], mean[3], mean[4] = mean[2] + math.pi / 2, mean[4], mean[3]
    for k in range(len(cov)):
        cov[3, k], cov[4, k] = cov[4, k], cov[3, k]
    for k in range(len(cov)):
        cov[k, 3], cov[k, 4] = cov[k, 4], cov[k, 3]


@compiled
def variance_of(cov: Array, terms: Terms) -> float:
    total = 0.0
    for i, one in terms:
        for j, other in terms:
            total += one * other * cov[i, j]
    return total


@compiled
def observe(
    mean: Array, cov: Array, terms: Terms, residual: float, noise: float, work: Array
) -> None:
    """Apply the Kalman update for one measurement of a linear form, whose variance is `noise`."""
    weight = 1 / (variance_of(cov, terms) + noise)
    for k in range(len(mean)):
        work[k] = 0.0
        for index, factor in terms:
            work[k] += factor * cov[index, k]
    for i in range(len(mean)):
        gain = weight * work[i]
        mean[i] += gain * residual
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = cov[i, j] - gain * work[j]


@compiled
def copy_state(mean: Array, cov: Array, new_mean: Array, new_cov: Array) -> None:
    for i in range(len(cov)):
        new_mean[i] = mean[i]
        for j in range(len(cov)):
            new_cov[i, j] = cov[i, j]
