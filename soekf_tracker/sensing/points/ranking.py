"""Number the distinct cells of a grid in order, for the twins. It is faster than sorting."""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, compiled
from soekf_tracker.jit.loops import uint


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
    remaining, spare = _bit_length((last - first + 1) * width - 1), _bit_length(len(keys)) + 6
    while remaining and count:
        bits = min(remaining, max(spare - _bit_length(count - 1), 6), 32 - _bit_length(count))
        remaining -= bits
        for k in range(len(keys)):
            row, column = keys[k] + half >> low_bits, keys[k] + half & 2 * half - 1
            cell = uint((row - first) * width + column - left) >> uint(remaining)
            rank[k] = uint(rank[k]) << uint(bits) | cell & uint((1 << bits) - 1)
        words = (count << bits >> 6) + 1
        count = _count_marks(rank, np.zeros(words, np.uint64), np.empty(words, np.uint32))
    return rank, count


@compiled
def _count_marks(places: Array, marks: Array, before: Array) -> int:
    """Replace each place by the number of distinct ones before it, and return their total."""
    quarter = len(places) // 4  # Neighbours share a word and wait on each other; far ones do not.
    for first in range(quarter):
        for part in range(4):
            _mark(marks, places[uint(first + part * quarter)])
    for k in range(4 * quarter, len(places)):
        _mark(marks, places[k])
    total = 0
    for word in range(len(marks)):
        before[word] = total
        total += ones(marks[word])
    for k in range(len(places)):
        at, bit = uint(places[k]) >> uint(6), uint(places[k]) & uint(63)
        places[k] = before[at] + ones(marks[at] & (uint(1) << bit) - uint(1))
    return total


@compiled
def _mark(marks: Array, place: Any) -> None:
    marks[uint(place) >> uint(6)] |= uint(1) << (uint(place) & uint(63))


@compiled
def ones(word: Any) -> int:
    """Count the set bits. The compiler knows this idiom, and makes one instruction of it."""
    word -= word >> uint(1) & uint(0x5555555555555555)
    word = (word & uint(0x3333333333333333)) + (word >> uint(2) & uint(0x3333333333333333))
    word = word + (word >> uint(4)) & uint(0x0F0F0F0F0F0F0F0F)
    return int(np.int64(word * uint(0x0101010101010101) >> uint(56)))


@compiled
def _bit_length(number: int) -> int:
    value, length = uint(number), 0
    while value:
        value, length = value >> uint(1), length + 1
    return length
