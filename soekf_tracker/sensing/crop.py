"""Keep the real returns within range and off the vehicle, and turn them upright."""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import Returns

Points = tuple[Array, Array, Array]  # x, y and z


def crop(
    returns: Returns,
    turn: Array,
    ranges: tuple[float, float],
    to_base: Array,
    body: tuple[float, ...],
) -> tuple[Points, Array, Array]:
    """Return the kept points, their indices, and the numbers valid and in range.

    The points are relative to the sensor, along the fixed frame's axes, into which `turn` (3, 3)
    rotates. `body` is (x min, x max, y min, y max) in the frame that `to_base` (4, 4) leads to.
    """
    columns = returns.x, returns.y, returns.z
    single = all(column.dtype.kind == 'f' and column.itemsize == 4 for column in columns)
    with np.errstate(invalid='ignore'):
        x, y, z = (np.require(column, 'f4' if single else 'f8', 'A') for column in columns)
    limits = np.array([*ranges, *body], dtype=float)
    return crop_columns(x, y, z, np.array(turn, order='C'), np.array(to_base, order='C'), limits)


@has_kernel
def crop_columns(
    x: Array, y: Array, z: Array, turn: Array, to_base: Array, limits: Array
) -> tuple[Points, Array, Array]:
    nearest, farthest, back, front, right, left = limits
    with np.errstate(invalid='ignore', over='ignore'):
        points = np.array([x, y, z], dtype=float)
        squared = np.einsum('in,in->n', points, points)
    valid = (squared > 0) & (squared < np.inf)
    kept = valid & (squared >= nearest**2) & (squared <= farthest**2)
    counts = np.array([np.count_nonzero(valid), np.count_nonzero(kept)])
    with np.errstate(invalid='ignore', over='ignore'):
        ahead = to_base[0, :3] @ points
        abreast = np.flatnonzero((ahead > back - to_base[0, 3]) & (ahead < front - to_base[0, 3]))
        aside = to_base[1, :3] @ points.take(abreast, axis=1) + to_base[1, 3]
        kept[abreast[(aside > right) & (aside < left)]] = False
        x, y, z = (values[kept] for values in turn @ points)
    return (x, y, z), np.flatnonzero(kept), counts
