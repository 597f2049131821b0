"""Thin points to one for each small upright column, so that dense parts do not outvote the rest."""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.crop import Points

KEY_BASE = 2**31  # Cell keys are row * KEY_BASE + column.


def thin(points: Points, chosen: Array, resolution: float) -> Array:
    """Return (5, n): mean x, mean y, lowest z, highest z and the count of each column.

    Only the `chosen` of the points take part. At a resolution of zero, each stays.
    """
    if resolution == 0:
        x, y, z = (values[chosen] for values in points)
        return np.array([x, y, z, z, np.ones(len(x))])
    return pool_columns(points, chosen, resolution)


@has_kernel
def pool_columns(points: Points, chosen: Array, resolution: float) -> Array:
    if len(chosen) == 0:
        return np.empty((5, 0))
    row, column = (np.floor(v[chosen] * (1 / resolution)).astype(np.int64) for v in points[:2])
    keys = row * KEY_BASE + column
    order = np.argsort(keys)
    keys, (x, y, z) = keys[order], (values[chosen[order]] for values in points)
    starts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
    counts = np.diff(starts, append=len(keys))
    mean_x, mean_y = np.add.reduceat(x, starts) / counts, np.add.reduceat(y, starts) / counts
    return np.array(
        [mean_x, mean_y, np.minimum.reduceat(z, starts), np.maximum.reduceat(z, starts), counts]
    )
