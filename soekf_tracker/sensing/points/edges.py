"""Drop the returns that lie on no surface, which the range image gives away."""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula, has_kernel, inner_entry
from soekf_tracker.jit.records import Ints, Points
from soekf_tracker.sensing.rays.history import draw
from soekf_tracker.sensing.rays.image import Rays, present_cells
from soekf_tracker.sensing.rays.projection import FINE_BITS, STEP, projected

APART_STEPS = round(0.08 / STEP)  # more than noise
ALIKE_STEPS = round(0.03 / STEP)  # within noise
MAX_EDGE_STEPS = round(15.0 / STEP)  # Farther on, a slanting surface has too few returns to show.
PULSE_STEPS = round(2.0 / STEP)  # Echoes from farther apart do not mix.
SOLID_DEPTH = 0.2  # m; near returns of one thing lie this close in distance, and raindrops do not
MAX_RAIN_RANGE = 20.0  # m; drops give no return from farther
ROWS_APART = 4  # the most, between the rings of a sparse lidar
NEIGHBOURS = (0, 1), (0, -1), *((row, beam) for row in (1, -1) for beam in (0, 1, -1))
NEIGHBOURS += tuple((sign * row, 0) for row in range(2, ROWS_APART + 1) for sign in (1, -1))
Rows = tuple[int, int]  # the first and the last that have returns


@inner_entry
def on_surfaces(points: Points, chosen: Ints, rays: Rays, edges: bool, rain: bool) -> Any:
    """Draw the present image. Return the `chosen` points without edges and rain, and all cells."""
    cells, lowest, highest = draw(points, rays)
    if edges:
        chosen = without_strays(points, chosen, cells, present_cells(rays), (lowest, highest), rain)
    return chosen, cells


@has_kernel
def without_strays(
    points: Array, chosen: Array, cells: Array, image: Array, rows: Rows, rain: bool
) -> Array:
    chosen = _without_edges(points, chosen, cells, image)
    return _without_rain(points, chosen, cells, image, rows) if rain else chosen


def _without_edges(points: Array, chosen: Array, cells: Array, image: Array) -> Array:
    """Drop the returns from between an edge and its background, where a beam has met both.

    They would join a person to the wall behind. Such a return lies between its neighbours on either
    side, but continues the surface of neither, and has no return at its range above or below.
    """

    def steps(at: Array, offset: int) -> Array:
        return image.take(at + offset, mode='clip') >> FINE_BITS

    (x, y, z), at = points.take(chosen, axis=1), cells.take(chosen)
    own, left, right = projected(x, y, z, 1, 1)[2].astype(np.int32), steps(at, -1), steps(at, 1)
    nearest = np.minimum(np.minimum(left, right), steps(at, 0))
    suspects = np.flatnonzero(lies_between(nearest, own, np.maximum(left, right)))
    at, own = at[suspects], own[suspects]
    real = np.zeros(len(at), bool)
    for side in (-1, 1):
        real |= continues(own, steps(at, side), steps(at, 2 * side))
        for row in range(1, ROWS_APART + 1):
            real |= np.abs(steps(at, side * row * image.shape[1]) - own) <= ALIKE_STEPS
    return np.delete(chosen, suspects[~real])


@formula
def lies_between(near: Any, own: Any, far: Any) -> Any:
    apart = (own - near > APART_STEPS) & (far - own > APART_STEPS)
    return apart & (far - near < PULSE_STEPS) & (own < MAX_EDGE_STEPS)


@formula
def continues(own: Any, beside: Any, beyond: Any) -> Any:
    """Tell whether the step to the next return is much like the step after that."""
    return abs(own - 2 * beside + beyond) <= ALIKE_STEPS + abs(beside - beyond) // 3


def _without_rain(points: Array, chosen: Array, cells: Array, image: Array, rows: Rows) -> Array:
    """Drop the lone returns, as far out as a solid thing would be hit by the next ray too."""
    (start, end, reach), flat = rain_limits(image.shape, *rows), image.reshape(-1)
    lone = start + np.flatnonzero(flat[start:end] < reach << FINE_BITS)
    for row, beam in NEIGHBOURS:
        other = flat.take(lone + (row * image.shape[1] + beam)) >> FINE_BITS
        lone = lone[np.abs(other - (flat.take(lone) >> FINE_BITS)) > SOLID_DEPTH / STEP]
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
    reach = min(SOLID_DEPTH * beams / (2 * np.pi), MAX_RAIN_RANGE)
    return start, max(start, end), int(reach / STEP)
