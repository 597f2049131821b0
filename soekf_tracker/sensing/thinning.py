"""Choose the points that stand on the ground, and pool them into small upright columns.

Dense parts of an object then do not outvote the rest.
"""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, has_kernel
from soekf_tracker.sensing.ground import Ground
from soekf_tracker.sensing.rays import FINE_BITS, STEP, projected

HEADROOM = 1.9  # m; what starts higher is a ceiling, a beam or a crown
CLEARANCE, RING_SPACING = 0.3, 0.04  # m, and rad: the gap that parts those from what is below
SOLID = 0.2  # m; near returns of one thing lie this close in distance, and raindrops do not
RAIN_RANGE = 20.0  # m; drops give no return from farther
NEIGHBOURS = (0, 1), (0, -1), *((row, beam) for row in (1, -1) for beam in (0, 1, -1))
ROWS_APART = 4  # the most, between the rings of a sparse lidar
NEIGHBOURS += tuple((sign * row, 0) for row in range(2, ROWS_APART + 1) for sign in (1, -1))
KEY_BITS = 31  # Cell keys are row << KEY_BITS | column.
# The rows of what `pool` returns.
X, Y, BOTTOM, TOP, FLOOR, RETURNS, TIME, SPEED = range(8)


@has_kernel
def standing(points: Array, kept: Array, ground: Ground, low: float, high: float) -> Array:
    """Return the indices of the `kept` points between `low` and `high` above the ground."""
    heights = points[2] - ground.under(points[0], points[1]).astype(np.float32)
    return np.flatnonzero(kept & (heights > low) & (heights <= high))


@has_kernel
def without_rain(
    points: Array, chosen: Array, cells: Array, image: Array, lowest: int, highest: int
) -> Array:
    """Drop the lone returns, as far out as a solid thing would be hit by the next ray too.

    The image has returns from row `lowest` to row `highest`.
    """
    (start, end, reach), flat = rain_limits(image.shape, lowest, highest), image.reshape(-1)
    lone = start + np.flatnonzero(flat[start:end] < reach << FINE_BITS)
    for row, beam in NEIGHBOURS:
        other = flat.take(lone + (row * image.shape[1] + beam)) >> FINE_BITS
        lone = lone[np.abs(other - (flat.take(lone) >> FINE_BITS)) > SOLID / STEP]
    is_lone = np.zeros(len(flat), dtype=bool)
    is_lone[lone] = True
    suspects = np.flatnonzero(is_lone.take(cells.take(chosen)))
    (x, y, z), nearest = points[:, chosen[suspects]], flat[cells[chosen[suspects]]] >> FINE_BITS
    return np.delete(chosen, suspects[projected(x, y, z, 1, 1)[2] < nearest + 1])


@compiled
def rain_limits(shape: tuple[int, ...], lowest: int, highest: int) -> tuple[int, int, int]:
    """Return the cells between which all have their neighbours, and the steps that rain reaches."""
    rows, beams = shape
    start, end = max(lowest, ROWS_APART) * beams, min(highest + 1, rows - ROWS_APART) * beams
    return start, max(start, end), int(min(SOLID * beams / (2 * np.pi), RAIN_RANGE) / STEP)


def unpooled(points: Array, chosen: Array, ground: Ground | None, *extras: Array) -> Array:
    """As `pool`, with a column for each point."""
    columns = np.zeros((8, len(chosen)))
    columns[:3], columns[RETURNS] = points.take(chosen, axis=1), 1
    columns[TOP] = columns[BOTTOM]
    columns[FLOOR] = ground.under(columns[X], columns[Y]) if ground else columns[BOTTOM]
    for row, values in zip((TIME, SPEED), extras, strict=True):
        if len(values):
            columns[row] = values[chosen]
    return columns


def column_keys(x: Array, y: Array, resolution: float) -> Array:
    row, column = (np.floor(v.astype(float) * (1 / resolution)).astype(np.int64) for v in (x, y))
    return (row << KEY_BITS) + column


@has_kernel
def pool(
    points: Array,
    chosen: Array,
    ground: Ground,
    times: Array,
    speeds: Array,
    resolution: float,
    headroom: float,
) -> tuple[Array, Array]:
    """Return the columns (8, n) of the `chosen` points, and their keys, in the order of those.

    Points over `headroom` make no column, and add to one's height only if they continue it.
    `times` and `speeds` may be empty.
    """
    x, y = points[:2].take(chosen, axis=1).astype(float)
    keys = column_keys(x, y, resolution)
    order = np.lexsort([_compact(v * (1 / resolution)) for v in (y, x)])
    keys, chosen = keys[order], chosen[order]
    starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    columns = np.zeros((8, len(starts)))
    if len(starts) == 0:
        return columns, keys
    middles = ((np.floor(v[order[starts]] * (1 / resolution)) + 0.5) * resolution for v in (x, y))
    columns[FLOOR], z = ground.under(*middles), points[2].take(chosen).astype(float)
    low = z <= np.repeat(columns[FLOOR] + headroom, np.diff(starts, append=len(z)))
    counts = columns[RETURNS] = np.add.reduceat(low, starts, dtype=float)
    for row, values in ((X, points[0]), (Y, points[1]), (TIME, times), (SPEED, speeds)):
        if len(values):
            sums = np.add.reduceat(values.take(chosen) * low, starts, dtype=float)
            columns[row] = sums / np.maximum(counts, 1)
    top = np.maximum.reduceat(np.where(low, z, -np.inf), starts)
    gap = np.minimum.reduceat(np.where(low, np.inf, z), starts) - top
    continued = gap < np.maximum(CLEARANCE, RING_SPACING * np.hypot(columns[X], columns[Y]))
    columns[TOP] = np.where(continued, np.maximum.reduceat(z, starts), top)
    columns[BOTTOM] = np.minimum.reduceat(z, starts)
    return columns.compress(counts > 0, axis=1), keys[starts[counts > 0]]


def _compact(values: Array) -> Array:
    """Number the cells along one axis, in the smallest type, which sorts fastest."""
    cells = np.floor(values)
    cells -= cells.min(initial=0)
    return cells.astype(np.min_scalar_type(int(cells.max(initial=0))))
