"""The ground is the highest gentle surface that lies under the points."""

from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import entry, formula, has_kernel
from soekf_tracker.jit.records import Bools, Floats2, Points

CELL_SIZE = 1.0  # m; coarser only where the grid would be over MAX_CELLS wide
MAX_CELLS = 300
ROUGHNESS = 0.15  # m; kerbs and camber
LEVELLING_RANGE = 20.0  # m within which the plane is fitted
LEVEL_PRIOR = 10.0  # m^2; it keeps a handful of cells from tilting the plane
TOLERANCES = 0.4, 0.25, ROUGHNESS, 0.1  # m, in the rounds of that fit
BANDS = 400  # of height, each as wide as the roughness, in which cells are counted
ROAD_CELLS = 3  # level cells of nine, from which the middle one is road; one ring will do
RAY_CHECKS = 8  # places at which a ray below the plane is compared with the road

MAX_HILL_SLOPE = 0.3  # m/m; a road or ramp of 25%, as the cells' lowest points show it
MIN_UPRIGHT_HEIGHT = 0.45  # m above a cell's lowest point, from which a thing stands in it
MAX_UPRIGHT_HEIGHT = 2.0  # m; what is higher hangs over it
HILL_CELLS = 9  # bare cells that a hill has within its reach; a far car has too few
HILL_REACH = 4  # cells to each side


class Ground(NamedTuple):
    heights: Floats2  # a square grid about the sensor
    cell: float

    def under(self, x: Array, y: Array) -> Array:
        if self.heights.size == 0:
            return np.zeros(len(x))
        return self.heights.take(cells_of(x, y, self.cell, len(self.heights) // 2))


NO_GROUND = Ground(np.empty((0, 0)), 1.0)


@entry
@has_kernel
def above_ground(
    points: Points, kept: Bools, reach: float, slope: float, low: float, high: float
) -> tuple[Array, Array, float]:
    """Return the `kept` points between `low` and `high` above the ground, and the `Ground`.

    No point is farther than `reach`. The ground may be tilted as a whole, and depart from that tilt
    by `slope`, or more on a hill.
    """
    if reach > CELL_SIZE * MAX_CELLS / 2:
        reach = float(np.abs(points[:2, kept]).max(initial=0))
    cell = max(CELL_SIZE, 2 * reach / MAX_CELLS)
    heights, cells = _ground_heights(points, kept, cell, int(reach / cell) + 2, slope)
    above = points[2] - heights.astype(np.float32).take(cells)
    return np.flatnonzero(kept & (above > low) & (above <= high)), heights, cell


def cells_of(x: Array, y: Array, cell: float, half: int) -> Array:
    """Number the cells of a square grid. What a sweep's skew carries over the edge stays on it."""
    lines = (grid_line(np.asarray(v, 'f4'), cell, half, np.minimum, np.maximum) for v in (x, y))
    row, column = (line.astype(np.int32) for line in lines)
    return row * (2 * half) + column


@formula
def grid_line(value: Any, cell: float, half: int, least: Any, most: Any) -> Any:
    real = np.float32
    return least(most(value * real(1 / cell) + real(half), real(0)), real(2 * half - 1))


def _ground_heights(
    points: Array, kept: Array, cell: float, half: int, slope: float
) -> tuple[Array, Array]:
    """Return the grid's heights, and each point's cell."""
    lowest = np.full(4 * half * half, np.inf, np.float32)
    cells = cells_of(points[0], points[1], cell, half)
    np.minimum.at(lowest, cells, np.where(kept, points[2], np.float32(np.inf)))
    middles = (np.arange(2 * half) - half + 0.5) * cell
    a, b, c = _nearby_plane(lowest.reshape(2 * half, -1).astype(float), middles)
    plane = a * middles[:, None] + (b * middles + c)
    heights = lowest.reshape(plane.shape) - plane
    level = np.abs(heights) < ROUGHNESS

    # No ray passes under the road, so a point that seems to is a reflection in a wet road.
    rows, columns = np.nonzero((heights <= -ROUGHNESS) & (c < 0))
    depth, along = heights[rows, columns], (np.arange(RAY_CHECKS)[:, None] + 0.5) / RAY_CHECKS
    share = (c + along * depth) / (c + depth)  # of the way out, where the ray is so far down
    passed = cells_of(middles[rows] * share, middles[columns] * share, cell, half)
    under = level.take(passed) & (heights.take(passed) - along * depth > ROUGHNESS)
    mirrored = under.any(axis=0)
    heights[rows[mirrored], columns[mirrored]] = 0

    # Ditches and lone low points must not pull down the road beside them.
    road = level & (_neighbours(level) >= ROAD_CELLS)
    road[half, half] = True
    drop = _lower_envelope(np.where(road, 2 * ROUGHNESS, np.inf), slope * cell)
    heights[heights < -drop] = np.inf
    sunken = heights < -2 * ROUGHNESS
    heights[sunken & (_neighbours(sunken) < 3)] = np.inf
    surface = np.where(road & level, heights, _lower_envelope(heights, slope * cell))

    # Where many bare cells climb more steeply, but as a road may, there is a hill.
    steep = max(MAX_HILL_SLOPE, slope) * cell
    above = points[2] - lowest.take(cells)
    bare = np.isfinite(heights) & (heights < _lower_envelope(heights, steep) + steep)
    upright = (above > np.float32(MIN_UPRIGHT_HEIGHT)) & (above < np.float32(MAX_UPRIGHT_HEIGHT))
    bare.flat[cells[kept & upright]] = False
    squared = middles[:, None] ** 2 + middles**2  # Within the first ring, a roof is no hill.
    in_sight = squared > squared[np.abs(heights) < ROUGHNESS].min(initial=np.inf)
    hill = _neighbours(bare & in_sight & (heights > surface + ROUGHNESS), HILL_REACH) >= HILL_CELLS
    hill = _neighbours(hill, HILL_REACH) > 0
    if hill.any():
        climbing = _lower_envelope(heights, np.where(hill, steep, slope * cell))
        hill &= bare | (climbing > surface + ROUGHNESS)
        surface = np.where(hill, np.where(bare, heights, climbing) + steep / 2, surface)
    return plane + surface, cells


def _lower_envelope(heights: Array, rise: float | Array) -> Array:
    """Return the highest surface under a square grid of heights that climbs `rise` into a cell."""
    rises = np.broadcast_to(rise, heights.shape)
    for _ in range(2):
        for _ in range(2):
            ramp = rises.cumsum(axis=0)
            heights, rises = (np.minimum.accumulate(heights - ramp) + ramp)[::-1], rises[::-1]
        heights, rises = heights.T, rises.T
    return heights


def _nearby_plane(lowest: Array, middles: Array) -> Array:
    """Fit z = ax + by + c to the near cells, by closing in on those that agree.

    It starts from a level plane or from a fit to all cells below the sensor, whichever has more
    cells at one height. Mirror images and ceilings then do not lead it astray.
    """
    near = np.abs(middles) < LEVELLING_RANGE
    rows, columns = np.nonzero(np.isfinite(lowest) & near & near[:, None])
    terms = np.array([middles[rows], middles[columns], 0 * rows + 1])
    heights = lowest[rows, columns]
    below = heights < 0 if (heights < 0).any() else np.isfinite(heights)

    def fitted(used: Array, otherwise: Array) -> Array:
        weighted, prior = terms * used, np.diag([LEVEL_PRIOR, LEVEL_PRIOR, 0])
        information = weighted @ terms.T + prior
        return np.linalg.solve(information, weighted @ heights) if used.any() else otherwise

    fit, most = np.zeros(3), -1
    for start in (np.zeros(3), fitted(below, np.zeros(3))):
        bands = np.clip((heights - start @ terms)[below] / ROUGHNESS + BANDS / 2, 0, BANDS - 1)
        counts = np.bincount(bands.astype(int), minlength=BANDS)
        pairs = counts[:-1] + counts[1:]
        if pairs.max() > most:
            fit, most = start + [0, 0, (pairs.argmax() + 1 - BANDS / 2) * ROUGHNESS], pairs.max()
    for tolerance in TOLERANCES:
        fit = fitted(np.abs(heights - fit @ terms + tolerance / 4) < tolerance, fit)
    return fit


def _neighbours(marked: Array, reach: int = 1) -> Array:
    """Count the marked cells in the square that reaches so far about each cell."""
    counts = marked.astype(np.int8)
    for _ in range(2):
        line = counts.copy()
        for step in range(1, reach + 1):
            counts[step:] += line[:-step]
            counts[:-step] += line[step:]
        counts = counts.T
    return counts
