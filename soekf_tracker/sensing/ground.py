"""Ground removal: the ground is the highest gentle surface that lies under the points."""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array

CELL = 1.0  # m; coarser only where the grid would be over MAX_CELLS wide.
MAX_CELLS = 300
ROUGHNESS = 0.15  # m; kerbs and camber
LEVELLING_RANGE = 20.0  # m


def above_ground(points: Array, reach: float, slope: float, low: float, high: float) -> Array:
    """Return the indices of points (3, n) between `low` and `high` above the ground.

    No point is farther than `reach` from the origin. The ground may be tilted as a whole, and
    depart from that tilt by `slope`.
    """
    if reach > CELL * MAX_CELLS / 2:
        reach = np.abs(points[:2]).max(initial=0)
    cell = max(CELL, 2 * reach / MAX_CELLS)
    half = int(reach / cell) + 2
    lowest, cells = lowest_in_cells(points, cell, half)
    plane = _nearby_plane(lowest, (np.arange(2 * half) - half + 0.5) * cell)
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
    return between_heights(points, cells, (ground + plane).ravel(), low, high)


@has_kernel
def lowest_in_cells(points: Array, cell: float, half: int) -> tuple[Array, Array]:
    """Return the lowest z in each cell of a square grid about the origin, and each point's cell."""
    row, column = (points[:2] * (1 / cell) + half).astype(np.int64)
    cells = row * (2 * half) + column
    lowest = np.full(4 * half * half, np.inf)
    np.minimum.at(lowest, cells, points[2])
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
def between_heights(points: Array, cells: Array, ground: Array, low: float, high: float) -> Array:
    heights = points[2] - ground.take(cells)
    return np.flatnonzero((heights > low) & (heights <= high))


def _nearby_plane(lowest: Array, middles: Array) -> Array:
    """Fit a plane to the cells near the sensor, leaving out more and more that stand above it."""
    near = np.abs(middles) < LEVELLING_RANGE
    rows, columns = np.nonzero(np.isfinite(lowest) & near & near[:, None])
    terms = np.array([middles[rows], middles[columns], np.ones(len(rows))])
    heights = lowest[rows, columns]
    level_prior = np.diag([10.0, 10.0, 1e-9])  # Keeps a handful of cells from tilting the plane.
    used = terms
    for tolerance in (2.0, 0.7, 0.3, ROUGHNESS, ROUGHNESS):
        fit = np.linalg.solve(used @ terms.T + level_prior, used @ heights)
        residuals = heights - fit @ terms
        kept = (residuals < tolerance / 2) & (residuals > -2 * tolerance)
        used = terms * kept if kept.any() else used
    return fit[0] * middles[:, None] + (fit[1] * middles + fit[2])


def _neighbours(marked: Array) -> Array:
    """Count the marked cells in the 3x3 block about each cell."""
    counts = marked.astype(np.int8)
    for _ in range(2):
        line = counts.copy()
        counts[1:] += line[:-1]
        counts[:-1] += line[1:]
        counts = counts.T
    return counts
