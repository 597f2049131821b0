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
def cell_order(keys: Array) -> Array:
    """Return the indices that sort cell keys."""
    return np.argsort(keys, kind='stable')


@has_kernel
def pool_columns(points: Points, chosen: Array, resolution: float) -> Array:
    if len(chosen) == 0:
        return np.empty((5, 0))
    x, y, z = (values[chosen] for values in points)
    row, column = (_cells(values, resolution) for values in (x, y))
    order = np.lexsort((column, row))
    row, column, x, y, z = (values[order] for values in (row, column, x, y, z))
    starts = np.flatnonzero(np.append(True, (row[1:] != row[:-1]) | (column[1:] != column[:-1])))
    counts = np.diff(starts, append=len(chosen))
    mean_x, mean_y = np.add.reduceat(x, starts) / counts, np.add.reduceat(y, starts) / counts
    return np.array(
        [mean_x, mean_y, np.minimum.reduceat(z, starts), np.maximum.reduceat(z, starts), counts]
    )


def _cells(values: Array, resolution: float) -> Array:
    """Number the cells along one axis, in the smallest type, which sorts fastest."""
    cells = np.floor(values * (1 / resolution))
    cells -= cells.min()
    return cells.astype(np.min_scalar_type(int(cells.max())))
