"""What the twins share: Numba's types, and sorting."""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import leading_zeros

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, compiled, numba_type
from soekf_tracker.sensing.ground import Ground

FLOATS, SINGLES, INTS, MASK = types.f8[::1], types.f4[::1], types.i8[::1], types.b1[::1]
TABLE, POINTS, GROUND = types.f8[:, ::1], types.f4[:, ::1], numba_type(Ground)
CHUNK = 400  # values that are worked on with vector instructions, and stay in the nearest cache
u8 = np.uint64


@allocating
def ranks(keys: Array, low_bits: int) -> tuple[Array, int]:
    """Number the distinct keys in ascending order. Return each one's number, and their count.

    A key is a cell, as (row << low_bits) + column. Each marks a bit in a map of the grid, and its
    number is the count of marks before. A map that would be too large is made in finer and finer
    steps, each of the marked parts of the one before.
    """
    rank, count, half = np.zeros(len(keys), np.uint32), min(len(keys), 1), 1 << low_bits - 1
    first = left = np.iinfo(np.int64).max
    last = right = np.iinfo(np.int64).min
    for k in range(len(keys)):
        row, column = keys[k] + half >> low_bits, keys[k] + half & 2 * half - 1
        first, last = min(first, row), max(last, row)
        left, right = min(left, column), max(right, column)
    width = right - left + 1
    remaining, spare = bit_length(u8((last - first + 1) * width - 1)), bit_length(u8(len(keys))) + 6
    while remaining and count:
        bits = min(remaining, max(spare - bit_length(u8(count - 1)), 6), 32 - bit_length(u8(count)))
        remaining -= bits
        for k in range(len(keys)):
            row, column = keys[k] + half >> low_bits, keys[k] + half & 2 * half - 1
            digit = u8((row - first) * width + column - left) >> u8(remaining) & u8((1 << bits) - 1)
            rank[k] = u8(rank[k]) << u8(bits) | digit
        words = (count << bits >> 6) + 1
        count = _count_marks(rank, np.zeros(words, np.uint64), np.empty(words, np.uint32))
    return rank, count


@compiled
def _count_marks(places: Array, marks: Array, before: Array) -> int:
    """Replace each place by the number of distinct ones before it, and return their total."""
    quarter = len(places) // 4  # Neighbours share a word and wait on each other; far ones do not.
    for first in range(quarter):
        for part in range(4):
            _mark(marks, places[u8(first + part * quarter)])
    for k in range(4 * quarter, len(places)):
        _mark(marks, places[k])
    total = 0
    for word in range(len(marks)):
        before[word] = total
        total += _ones(marks[word])
    for k in range(len(places)):
        at, bit = u8(places[k]) >> u8(6), u8(places[k]) & u8(63)
        places[k] = before[at] + _ones(marks[at] & (u8(1) << bit) - u8(1))
    return total


@compiled
def _mark(marks: Array, place: Any) -> None:
    marks[u8(place) >> u8(6)] |= u8(1) << (u8(place) & u8(63))


@compiled
def _ones(word: Any) -> int:
    """Count the set bits. The compiler knows this idiom, and makes one instruction of it."""
    word -= word >> u8(1) & u8(0x5555555555555555)
    word = (word & u8(0x3333333333333333)) + (word >> u8(2) & u8(0x3333333333333333))
    word = word + (word >> u8(4)) & u8(0x0F0F0F0F0F0F0F0F)
    return int(np.int64(word * u8(0x0101010101010101) >> u8(56)))


@compiled
def bit_length(value: Any) -> int:
    return 64 - int(np.int64(leading_zeros(value)))
