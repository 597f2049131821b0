"""The compiled twins of `ordering`."""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.loops import uint


def ascending_order(values: Array) -> Array:
    """A merge sort, which compiles several times faster than Numba's own."""
    order, merged, run = np.arange(len(values)), np.empty(len(values), np.int64), 1
    while run < len(values):
        _merge_runs(values, order, run, merged)
        order, merged, run = merged, order, 2 * run
    return order


@compiled
def _merge_runs(values: Array, order: Array, run: int, merged: Array) -> None:
    for start in range(0, len(order), 2 * run):
        middle, end = min(start + run, len(order)), min(start + 2 * run, len(order))
        left, right = start, middle
        for at in range(start, end):
            from_right = right < end
            if from_right and left < middle:
                one, other = values[uint(order[uint(left)])], values[uint(order[uint(right)])]
                from_right = (other < one) | math.isnan(one) & (not math.isnan(other))
            merged[uint(at)] = order[uint(right if from_right else left)]
            left, right = left + (not from_right), right + from_right


def gathered(source: Array, rows: Array, count: int) -> Array:
    result, blank = np.empty(count, source.dtype), np.zeros(1, source.dtype)
    for index in range(count):
        result[index] = source[rows[index]] if index < len(rows) else blank[0]
    return result
