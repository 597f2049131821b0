"""Where a point falls in a range image. Both forms of the code share this arithmetic."""

from typing import Any

import numpy as np

from soekf_tracker.jit.compiled import formula

FINE_BITS = 12
FINE = 1 << FINE_BITS  # levels of elevation in a row
STEP = 0.005  # m, the unit of distance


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
