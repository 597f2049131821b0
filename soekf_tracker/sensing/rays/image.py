"""Range images of a frame's rays.

An image has a row for each band of elevation and a column, here a beam, for each band of bearing.
A cell holds the nearest return's distance in its high bits and its exact elevation in the low ones.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, entry, has_kernel
from soekf_tracker.jit.records import Ints, Points, record
from soekf_tracker.sensing.rays.projection import FINE, FINE_BITS, projected

ROWS = 200
ROW_ANGLE = 2 / ROWS  # rad at the horizon; the rows are coarser towards the poles
NO_RAY = 2**31 - 1
MAX_STEPS = (NO_RAY >> FINE_BITS) - 1


@record
class Image:
    """Where one image was taken."""

    used: bool
    stamp: float
    x: float
    y: float
    z: float
    cos: float  # of the image's turn in the fixed frame, which is none until that frame jumps
    sin: float
    nearest: float
    farthest: float
    first_beam: int  # with the count, the field of view
    beam_count: int
    lowest: int  # rows that have returns
    highest: int
    rings: float  # the share of the rows between them that have any
    way: float  # the metres and radians that the sensor has moved since
    smear: float  # rad by which the sensor turned during a sweep that is not de-skewed
    unseen: float  # m by which that way may be wrong, where the scene could not tell
    # How far a place in it may be off, seen from the present frame: a length, and a share of range.
    slack: float
    angle: float


class Rays(NamedTuple):
    """One sensor's recent images. With a single row, the sensor is planar."""

    cells: Annotated[Array, 'i4', 1]  # by slot, row and beam
    rows: int
    beams: int
    rings: float  # as in `Image`, for the next one
    images: Sequence[Image]  # by slot
    order: Ints  # the slots in use, from the present frame's backwards


@allocating
def present_cells(rays: Rays) -> Array:
    """Return the present image's cells, by row and beam."""
    size = rays.rows * rays.beams
    return rays.cells[rays.order[0] * size : (rays.order[0] + 1) * size].reshape(rays.rows, -1)


@entry
@has_kernel
def cast(points: Points, image: Annotated[Array, 'i4', 2]) -> tuple[Array, int, int]:
    """Draw points (3, n) into the image. Return their cells, and the first and last of those."""
    (rows, beams), (x, y, z) = image.shape, points
    height, bearing, distance = projected(x, y, z, rows, beams)
    levels, beam = height.astype(np.int32), bearing.astype(np.int32)
    cells = ((levels >> FINE_BITS) - (beam >= beams)) * beams + beam
    steps = np.minimum(distance, MAX_STEPS).astype(np.int32)
    values = steps << FINE_BITS | levels & FINE - 1
    values[steps == 0] = NO_RAY
    np.minimum.at(image.reshape(-1), cells, values)
    return cells, int(cells.min(initial=image.size - 1)), int(cells.max(initial=0))
