"""Ground removal: the ground is the highest gentle surface that lies under the points."""

from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.crop import Points

CELL = 1.0  # m; coarser only where the grid would be over MAX_CELLS wide.
MAX_CELLS = 300
ROUGHNESS = 0.15  # m; kerbs and camber
LEVELLING_RANGE = 20.0  # m
LEVEL_PRIOR = 10.0  # m^2; it keeps a handful of cells from tilting the plane
TOLERANCES = np.array([2.0, 0.7, 0.3, ROUGHNESS])  # m


class Ground(NamedTuple):
    heights: Array  # a square grid about the origin
    cell: float

    def under(self, x: Array, y: Array) -> Array:
        half = len(self.heights) // 2
        return self.heights[(x / self.cell + half).astype(int), (y / self.cell + half).astype(int)]


def above_ground(
    points: Points, reach: float, slope: float, low: float, high: float
) -> tuple[Array, Ground]:
    """Return the indices of points between `low` and `high`, and the ground.

    No point is farther than `reach` from the origin. The ground may be tilted as a whole, and
    depart from that tilt by `slope`.
    """
    if reach > CELL * MAX_CELLS / 2:
        reach = np.abs(points[:2]).max(initial=0)
    cell = max(CELL, 2 * reach / MAX_CELLS)
    half = int(reach / cell) + 2
    lowest, cells = lowest_in_cells(points, cell, half)
    middles = (np.arange(2 * half) - half + 0.5) * cell
    a, b, c = nearby_plane(lowest, middles, TOLERANCES)
    plane = a * middles[:, None] + (b * middles + c)
    heights = lowest - plane

    # Reflections and ditches lie far below the road beside them, and must not pull it down.
    road = np.abs(heights) < ROUGHNESS
    road &= _neighbours(road) >= 7
    road[half, half] = True
    drop = lower_envelope(np.where(road, 2 * ROUGHNESS, np.inf), slope * cell)
    heights[heights < -drop] = np.inf
    sunken = heights < -2 * ROUGHNESS
    heights[sunken & (_neighbours(sunken) < 3)] = np.inf

    ground = np.maximum(lower_envelope(heights, slope * cell), np.where(road, heights, -np.inf))
    ground += plane
    return between_heights(points[2], cells, ground.ravel(), low, high), Ground(ground, cell)


@has_kernel
def lowest_in_cells(points: Points, cell: float, half: int) -> tuple[Array, Array]:
    """Return the lowest z in each cell of a square grid about the origin, and each point's cell."""
    row, column = ((values * (1 / cell) + half).astype(np.int64) for values in points[:2])
    cells = row * (2 * half) + column
    lowest = np.full(4 * half * half, np.inf)
    # Neighbours in a sweep share a cell, so their runs are reduced first: ufunc.at is slow.
    runs = np.flatnonzero(np.diff(cells, prepend=-1))
    np.minimum.at(lowest, cells[runs], np.minimum.reduceat(points[2], runs))
    return lowest.reshape(2 * half, 2 * half), cells


@has_kernel
def lower_envelope(heights: Array, rise: float) -> Array:
    """Return the highest surface under a square grid of heights that climbs `rise` a cell."""
    ramp = rise * np.arange(len(heights))
    for _ in range(2):
        heights = np.minimum.accumulate(heights - ramp, axis=1) + ramp
        heights = np.minimum.accumulate((heights + ramp)[:, ::-1], axis=1)[:, ::-1] - ramp
        heights = heights.T
    return heights


@has_kernel
def between_heights(z: Array, cells: Array, ground: Array, low: float, high: float) -> Array:
    heights = z - ground.take(cells)
    return np.flatnonzero((heights > low) & (heights <= high))


@has_kernel
def nearby_plane(lowest: Array, middles: Array, tolerances: Array) -> Array:
    """Fit z = ax + by + c to the cells near the sensor, then to those within each tolerance."""
    near = np.abs(middles) < LEVELLING_RANGE
    rows, columns = np.nonzero(np.isfinite(lowest) & near & near[:, None])
    terms = np.array([middles[rows], middles[columns], np.ones(len(rows))])
    heights, fit = lowest[rows, columns], np.zeros(3)
    for tolerance in (np.inf, *tolerances):
        residuals = heights - fit @ terms
        used = terms * ((residuals < tolerance / 2) & (residuals > -2 * tolerance))
        if used[2].any():
            prior = np.diag([LEVEL_PRIOR, LEVEL_PRIOR, 0])
            fit = np.linalg.solve(used @ terms.T + prior, used @ heights)
    return fit


def _neighbours(marked: Array) -> Array:
    """Count the marked cells in the 3x3 block about each cell."""
    counts = marked.astype(np.int8)
    for _ in range(2):
        line = counts.copy()
        counts[1:] += line[:-1]
        counts[:-1] += line[1:]
        counts = counts.T
    return counts
