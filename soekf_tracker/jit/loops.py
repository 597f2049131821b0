"""What the twins' loops share.

Arithmetic stands in loops of its own, which become vector instructions. A loop keeps what passes a
test by writing it and then counting it, since a wrongly guessed branch costs more than its work.
"""

from typing import Any

import numpy as np

from soekf_tracker.jit.compiled import formula
from soekf_tracker.jit.records import Array

CHUNK = 1088  # values that stay in the nearest cache; a multiple of 64, but no power of two
uint: Any = np.uint64  # An unsigned index spares Numba's check for a negative one.
STREAMS = 8


@formula
def keep_least(target: Array, cells: Array, values: Array) -> None:
    """As np.minimum.at. Neighbours share a cell and would wait on each other, so it skips about."""
    length = len(cells) // STREAMS
    for first in range(length):
        for stream in range(STREAMS):
            k = uint(first + stream * length)
            cell = np.uint32(cells[k])
            target[cell] = values[k] if values[k] < target[cell] else target[cell]
    for k in range(STREAMS * length, len(cells)):
        target[cells[k]] = min(target[cells[k]], values[k])
