"""Returns from between an edge and its background, where a beam has met both.

They would join a person to the wall behind. Such a return lies between its neighbours on either
side, but neither continues the surface of one of them, nor has its like above or below.
"""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import formula, has_kernel
from soekf_tracker.sensing.rays import FINE_BITS, STEP, projected
from soekf_tracker.sensing.thinning import ROWS_APART

APART, ALIKE = round(0.08 / STEP), round(0.03 / STEP)  # steps; more than noise, and within it
REACH = round(15.0 / STEP)  # Farther on, too few returns show a slanting surface to be one.
PULSE = round(2.0 / STEP)  # Echoes from farther apart do not mix.


@has_kernel
def without_edges(
    points: Array, chosen: Array, cells: Array, image: Array, lowest: int, highest: int
) -> Array:
    """Return those of the `chosen` points (3, n) that are no such returns in their range image.

    The image has returns from row `lowest` to row `highest`.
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
            real |= np.abs(steps(at, side * row * image.shape[1]) - own) <= ALIKE
    return np.delete(chosen, suspects[~real])


@formula
def lies_between(near: Any, own: Any, far: Any) -> Any:
    return (own - near > APART) & (far - own > APART) & (far - near < PULSE) & (own < REACH)


@formula
def continues(own: Any, beside: Any, beyond: Any) -> Any:
    """Tell whether the step to the next return is much like the step after that."""
    return abs(own - 2 * beside + beyond) <= ALIKE + abs(beside - beyond) // 3
