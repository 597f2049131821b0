"""Range images of a frame's rays.

An image has a row for each band of elevation and a column, here a beam, for each band of bearing.
A cell holds the nearest return's distance in its high bits and its exact elevation in the low ones.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import formula, has_kernel
from soekf_tracker.jit.records import record

ROWS = 200  # 0.57 degrees each at the horizon, and coarser towards the poles
FINE_BITS = 12
FINE = 1 << FINE_BITS  # levels of elevation in a row
STEP = 0.005  # m, the unit of distance
NO_RAY = 2**31 - 1
FARTHEST = (NO_RAY >> FINE_BITS) - 1


@record
class View:
    """Where one image was taken."""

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
    # How far a place in it may be off, seen from the present frame: a length, and a share of range.
    slack: float
    angle: float


class Rays(NamedTuple):
    """One sensor's recent images. With a single row, the sensor is planar."""

    images: Annotated[Array, 'i4[:, :, ::1]']
    cells: Annotated[Array, 'i4[::1]']  # the same, in one row
    views: Sequence[View]
    order: Annotated[Array, 'i8[::1]']  # the slots in use, from the present frame's backwards


@formula
def bearing_share(x: Any, y: Any, real: Any) -> Any:
    """Return the bearing as a share of a turn, from 0.5 to 1.5; smooth, and within 0.3 degrees.

    `real` is the type of number to work in.
    """
    half, along, across = real(0.5), abs(x), abs(y)
    tangent = (across - along) / (along + across + real(1e-30))  # of the angle from the diagonal
    to_pole = half - tangent * (real(0.674) - real(0.174) * abs(tangent))  # in quarter turns
    return real(1.000137) + (half - (y < real(0))) * (half - (half - (x < real(0))) * to_pole)


@formula
def level(z: Any, distance: Any, rows: int, real: Any) -> Any:
    """Return the elevation in fine levels from the nadir, before rounding."""
    return (z / (distance + abs(z) + real(1e-30)) + real(1)) * real((rows * FINE - 1) / 2)


@formula
def projected(x: Any, y: Any, z: Any, rows: int, beams: int) -> tuple[Any, Any, Any]:
    """Return the level, the beam and the steps of distance, in single precision."""
    distance, real = np.sqrt(x * x + y * y), np.float32
    beam = bearing_share(x, y, real) * real(beams)
    return level(z, distance, rows, real), beam, distance * real(1 / STEP)


@has_kernel
def cast(points: Array, image: Array) -> tuple[Array, int, int]:
    """Draw points (3, n) into the image. Return their cells, and the first and last of those."""
    (rows, beams), (x, y, z) = image.shape, points
    height, bearing, distance = projected(x, y, z, rows, beams)
    levels, beam = height.astype(np.int32), bearing.astype(np.int32)
    cells = ((levels >> FINE_BITS) - (beam >= beams)) * beams + beam
    steps = np.minimum(distance, FARTHEST).astype(np.int32)
    values = steps << FINE_BITS | levels & FINE - 1
    values[steps == 0] = NO_RAY
    np.minimum.at(image.reshape(-1), cells, values)
    return cells, int(cells.min(initial=image.size - 1)), int(cells.max(initial=0))
