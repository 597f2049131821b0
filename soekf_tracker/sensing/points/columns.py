"""Pool points into small upright columns, so that dense parts of an object outvote no others."""

import math
from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.jit.compiled import entry, has_kernel
from soekf_tracker.jit.records import EitherPoints, Floats, Ints, Singles
from soekf_tracker.sensing.frame import APPEARED, Viewpoint
from soekf_tracker.sensing.points.ground import NO_GROUND, Ground
from soekf_tracker.sensing.points.placing import Cloud
from soekf_tracker.settings.schema import Source

HEADROOM = 1.9  # m; what starts higher is a ceiling, a beam or a crown
CLEARANCE = 0.3  # m; the least gap that parts those from what is below
RING_ANGLE = 0.04  # rad; far away, that gap must also be wider than the one between two rings
SOLE_HEIGHT = 0.08  # m above the ground, from which returns are an object's
MAX_OBJECT_HEIGHT = 4.5  # m
MAX_DOPPLER_SPEED = 300.0  # m/s; beyond it a value is a driver's code for "none"
KEY_BITS = 31  # Cell keys are row << KEY_BITS | column.
NO_SPEEDS = np.empty(0)
Grid = tuple[float, float, tuple[float, float, float]]  # resolution, headroom, the sensor's place
# The rows of `Pooled`: the numbers of `Columns`, and the way from the sensor to a column's bottom.
X, Y, BOTTOM, TOP, FLOOR, RETURNS, TIME, SPEED, APPEARANCE, STOOD, SETTLED, DX, DY, DZ = range(14)


@dataclass(slots=True)
class Pooled:
    """A frame's columns while they are being made, and the way back from them to its points."""

    rows: Array
    keys: Array  # ascending; a column's cell, or at no resolution its point's index
    resolution: float
    has_speeds: bool

    @property
    def places(self) -> Array:
        return self.rows[:2]

    @property
    def offsets(self) -> Array:
        return self.rows[DX:DZ]

    @property
    def appeared(self) -> Array:
        return np.equal(self.rows[APPEARANCE], APPEARED)

    def keep(self, kept: Array) -> None:
        self.rows, self.keys = self.rows.take(kept, axis=1), self.keys.take(kept)

    def members(self, cloud: Cloud, sensor: Viewpoint) -> tuple[Array, Array, Array]:
        """Return the indices, places, and columns or -1 of the message's points that were kept.

        A column has the chosen points that made it, and the feet below and the roof above them.
        """
        indices = np.flatnonzero(cloud.kept[: cloud.left['received']])
        is_chosen = np.zeros_like(cloud.kept)
        is_chosen[cloud.chosen] = True
        places, column = cloud.points.T[indices] + sensor.origin, np.full(len(indices), -1)
        if len(self.keys):
            x, y = cloud.points[:2, indices]
            wanted = column_keys(x, y, self.resolution) if self.resolution else indices
            found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
            floor, top, z = self.rows[FLOOR, found], self.rows[TOP, found], places[:, 2]
            top = np.where(top - floor > HEADROOM, floor + MAX_OBJECT_HEIGHT, top + SOLE_HEIGHT)
            belongs = (z > floor + SOLE_HEIGHT) & (z < top) | is_chosen[indices]
            column = np.where((self.keys[found] == wanted) & belongs, found, -1)
        return indices, places, column


def pool_returns(posed: PosedFrame, cloud: Cloud, source: Source) -> Pooled:
    """Pool the chosen points with their times and speeds. Labelled ones stay single."""
    returns, speeds = posed.returns, NO_SPEEDS
    if returns.speeds is not None and returns.labels is None and source.doppler_field != 'none':
        with np.errstate(invalid='ignore'):
            speeds = np.array(returns.speeds, dtype=float)
        speeds[~(np.abs(speeds) < MAX_DOPPLER_SPEED)] = np.nan
    resolution = source.resolution if returns.labels is None else 0.0
    headroom = math.inf if cloud.ground is NO_GROUND else max(HEADROOM, source.min_height + 1)
    grid = resolution, headroom, tuple(posed.pose[:3, 3].tolist())
    rows, keys = pool(cloud.points, cloud.chosen, cloud.times, speeds, cloud.ground, grid)
    return Pooled(rows, keys, resolution, len(speeds) > 0)


def column_keys(x: Array, y: Array, resolution: float) -> Array:
    row, column = (np.floor(v.astype(float) * (1 / resolution)).astype(np.int64) for v in (x, y))
    return (row << KEY_BITS) + column


@entry
@has_kernel
def pool(
    points: EitherPoints, chosen: Ints, times: Singles, speeds: Floats, ground: Ground, grid: Grid
) -> tuple[Array, Array]:
    """Return the `rows` and `keys` of `Pooled`. `times` and `speeds` may be empty.

    Points over the headroom make no column, and add to one's height only if they continue it.
    """
    resolution, _, origin = grid
    if resolution:
        rows, keys = _by_cell(points, chosen, times, speeds, ground, grid)
    else:
        rows, keys = _singly(points, chosen, times, speeds, ground), chosen
    if ground.heights.size == 0:
        rows[FLOOR] = rows[BOTTOM]
    rows[DX:] = rows[:TOP]
    rows[: FLOOR + 1] += np.array(origin)[[0, 1, 2, 2, 2], None]
    return rows, keys


def _singly(points: Array, chosen: Array, times: Array, speeds: Array, ground: Ground) -> Array:
    rows = np.zeros((DZ + 1, len(chosen)))
    rows[:TOP], rows[RETURNS] = points.take(chosen, axis=1), 1
    rows[TOP], rows[FLOOR] = rows[BOTTOM], ground.under(rows[X], rows[Y])
    for row, values in (TIME, times), (SPEED, speeds):
        if len(values):
            rows[row] = values[chosen]
    return rows


def _by_cell(
    points: Array, chosen: Array, times: Array, speeds: Array, ground: Ground, grid: Grid
) -> tuple[Array, Array]:
    resolution, headroom, _ = grid
    x, y = points[:2].take(chosen, axis=1).astype(float)
    keys = column_keys(x, y, resolution)
    order = np.lexsort([_compact(v * (1 / resolution)) for v in (y, x)])
    keys, chosen = keys[order], chosen[order]
    starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    columns = np.zeros((DZ + 1, len(starts)))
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
    continued = gap < np.maximum(CLEARANCE, RING_ANGLE * np.hypot(columns[X], columns[Y]))
    columns[TOP] = np.where(continued, np.maximum.reduceat(z, starts), top)
    columns[BOTTOM] = np.minimum.reduceat(z, starts)
    return columns.compress(counts > 0, axis=1), keys[starts[counts > 0]]


def _compact(values: Array) -> Array:
    """Number the cells along one axis, in the smallest type, which sorts fastest."""
    cells = np.floor(values)
    cells -= cells.min(initial=0)
    return cells.astype(np.min_scalar_type(int(cells.max(initial=0))))
