"""The compiled twin of `image.cast`."""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.loops import CHUNK, keep_least
from soekf_tracker.sensing.rays.image import MAX_STEPS, NO_RAY
from soekf_tracker.sensing.rays.projection import FINE, FINE_BITS, projected


def cast(points: Array, image: Array) -> tuple[Any, ...]:
    cells = np.empty(points.shape[1], np.int32)
    first, last = _draw(points, image.reshape(-1), image.shape, cells, np.empty(CHUNK, np.int32))
    return cells, np.int64(first), np.int64(last)


@compiled
def _draw(points: Array, flat: Array, shape: Any, all_cells: Array, values: Array) -> Any:
    (rows, beams), i4 = shape, np.int32
    first, last = i4(len(flat) - 1), i4(0)
    for start in range(0, len(all_cells), CHUNK):
        part = slice(start, start + CHUNK)
        x, y, z, cells = points[0, part], points[1, part], points[2, part], all_cells[part]
        for k in range(len(x)):
            height, bearing, distance = projected(x[k], y[k], z[k], rows, beams)
            level, beam, steps = i4(height), i4(bearing), i4(min(distance, np.float32(MAX_STEPS)))
            beam = beam if beam < i4(beams) else i4(beam - beams)
            cell = i4(i4(level >> FINE_BITS) * i4(beams) + beam)
            cells[k], first, last = cell, min(first, cell), max(last, cell)
            values[k] = i4(steps << FINE_BITS | level & FINE - 1) if steps > i4(0) else i4(NO_RAY)
        keep_least(flat, cells, values)
    return first, last
