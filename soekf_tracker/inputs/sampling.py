"""Deterministic samples of a cloud."""

import functools
import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import Returns


def spread(values: Array, count: int) -> Array:
    """Return up to `count` values. Golden-ratio steps avoid aliasing with a lidar's rings."""
    return values[spread_indices(count, len(values))] if len(values) > count else values


@functools.lru_cache(maxsize=32)
def spread_indices(count: int, size: int) -> Array:
    """Return the indices that `spread` takes of so many values."""
    return (_golden(count) * size).astype(int) if size > count else np.arange(size)


@functools.cache
def _golden(count: int) -> Array:
    return np.sort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)


def sample_of(returns: Returns, count: int, reach: float) -> Array:
    """Return up to `count` valid points (n, 3) within `reach` metres."""
    with np.errstate(invalid='ignore', over='ignore'):
        points = np.array([spread(v, count) for v in (returns.x, returns.y, returns.z)], float).T
        squared = np.einsum('ni,ni->n', points, points)
        return points[(squared > 0) & (squared < reach**2)]
