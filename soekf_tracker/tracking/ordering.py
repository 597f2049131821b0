"""Sort and gather the rows of tables, and find those near a place without trying all."""

from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, has_kernel
from soekf_tracker.jit.records import rows_of

TIE = 1e-9  # Of choices whose costs differ by rounding only, the first wins.


@has_kernel
def ascending_order(values: Array) -> Array:
    """Return the indices that sort the values. Equal ones keep their order, and NaN comes last."""
    return values.argsort(kind='stable')


@has_kernel
def gathered(source: Any, rows: Array, count: int) -> Any:
    """Return a table of `count` rows: these rows of the source, and then blank ones."""
    data = bytearray(rows_of(source, rows).tobytes().ljust(count * source.itemsize, b'\0'))
    return np.ndarray(count, source.dtype, data)


class Sweepline(NamedTuple):
    """Things in the order of their x."""

    order: Array
    x: Array  # of each thing, unsorted


@compiled
def strip(line: Sweepline, x: float, reach: float) -> tuple[int, int]:
    """Return the part of the order in which x is within reach."""
    return _first_from(line, x - reach), _first_from(line, x + reach)


@compiled
def _first_from(line: Sweepline, x: float) -> int:
    """Return the first place in the order at which a thing lies at `x` or beyond."""
    low, high = 0, len(line.order)
    while low < high:
        middle = (low + high) // 2
        if line.x[line.order[middle]] < x:
            low = middle + 1
        else:
            high = middle
    return low
