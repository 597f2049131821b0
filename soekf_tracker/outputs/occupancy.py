"""Where the movers will be, as an occupancy grid that a static layer of Nav2's costmap reads.

Each mover's ellipse is predicted to several moments up to the horizon, and grown by the deviation
of its place. So that no mark traps the robot, each ellipse is cut off at the tangent to the robot's
circle that faces it. That leaves the circle free, and a way out as wide, on the side away from it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import turned_covariance
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.settings.schema import Settings
from soekf_tracker.tracking.estimate import Estimates

CELLS = 200  # along each side
OCCUPIED = 100
MOMENTS = 6  # after the present one
# A 95% region would close an aisle. This holds half of the errors across the way, and the body's
# own width holds most of the rest. Those along the way do not matter, since all of that is marked.
SIGMAS = 0.67
ORIGIN_STEP_CELLS = 20  # Nav2 logs each move of the grid, so it follows the robot in steps.


class Grid(NamedTuple):
    x: float  # of the corner with the least coordinates, in the fixed frame
    y: float
    resolution: float
    cells: Array  # (CELLS, CELLS), by y and then x

    def cleared(self) -> 'Grid':
        return self._replace(cells=np.zeros_like(self.cells))


def predicted_grid(estimates: Estimates, robot: Sequence[float], settings: Settings) -> Grid:
    """Return the grid about the robot, which is at (x, y)."""
    resolution, horizon = settings.occupancy.width / CELLS, settings.occupancy.horizon
    step = ORIGIN_STEP_CELLS * resolution
    x, y = (round(each / step) * step - CELLS / 2 * resolution for each in robot)
    grid = Grid(x, y, resolution, np.zeros((CELLS, CELLS), np.int8))
    states, covs = estimates.paths_of_movers(horizon / MOMENTS, MOMENTS)
    if len(states):
        body = np.abs(settings.body)
        radius = math.hypot(body[:2].max(), body[2:].max()) + settings.occupancy.clearance
        shapes = _shapes(states, covs, horizon / MOMENTS, resolution)
        _mark(grid, states[:, X], states[:, Y], shapes, (*robot, radius))
    return grid


def _shapes(states: Array, covs: Array, seconds: float, resolution: float) -> Array:
    """Return xx, xy and yy of the ellipses that hold each body, wherever its centre may be."""
    length, width = np.maximum(states[:, LENGTH : WIDTH + 1], resolution).T ** 2
    axes: Any = np.cos(states[:, HEADING]), np.sin(states[:, HEADING]), length, width
    body: Array = np.array(turned_covariance(*axes), float)  # It works on arrays as on numbers.
    # The centre also travels between two moments.
    vx, vy = states[:, VX] * (seconds / 2), states[:, VY] * (seconds / 2)
    centre = SIGMAS**2 * covs[:, [X, X, Y], [X, Y, Y]].T + [vx * vx, vx * vy, vy * vy]
    ratio = np.sqrt((centre[0] + centre[2]) / (length + width)) + 1e-9
    return np.asarray((1 + ratio) * (body + centre / ratio))  # the tightest about their sum


def _mark(grid: Grid, x: Array, y: Array, shapes: Array, circle: Sequence[float]) -> None:
    """Mark the cells whose middles lie in the ellipses, which cross each row in one stretch."""
    scale, (xx, xy, yy) = 1 / grid.resolution, shapes / grid.resolution**2
    robot_x, robot_y = (circle[0] - grid.x) * scale - 0.5, (circle[1] - grid.y) * scale - 0.5
    x, y, radius = (x - grid.x) * scale - 0.5, (y - grid.y) * scale - 0.5, circle[2] * scale
    first, end = np.clip(np.ceil(y + [[-1], [1]] * np.sqrt(yy)), 0, CELLS).astype(int)
    counts = (end - first) * (np.abs(x - CELLS / 2) < CELLS / 2 + np.sqrt(xx))
    towards = np.arctan2(y - robot_y, x - robot_x)
    each = [first + counts - counts.cumsum(), x, y, xy / yy, xx - xy * xy / yy, yy]
    row, x, y, slant, breadth, yy, cos, sin = np.repeat(
        [*each, np.cos(towards), np.sin(towards)], counts, axis=1
    )
    row += np.arange(len(row))
    middle = x + slant * (row - y)
    half = np.sqrt(np.maximum(breadth * (1 - (row - y) ** 2 / yy), 0))
    tangent = robot_x + (radius - sin * (row - robot_y)) / cos  # A cosine is never exactly zero.
    left = np.maximum(middle - half, np.where(cos > 0, tangent, 0))
    right = np.minimum(middle + half, np.where(cos > 0, CELLS, tangent))
    ends = (row * CELLS + np.ceil(np.clip([left, np.maximum(left, right)], 0, CELLS))).astype(int)
    opened, closed = (np.bincount(each, minlength=CELLS**2 + 1) for each in ends)
    grid.cells.reshape(-1)[np.cumsum(opened - closed)[:-1] > 0] = OCCUPIED
