"""Reads a serialised message field by field, in CDR or in ROS 1's form."""

import functools
import struct
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import check_point_count


@functools.cache
def _layout(order: str, codes: str) -> struct.Struct:
    return struct.Struct(order + codes)


class Cursor:
    """CDR aligns each number to its size, counted from after a 4-byte preamble; ROS 1 does not."""

    def __init__(self, data: bytes, ros1: bool) -> None:
        self._data, self._at, self.ros1 = memoryview(data)[0 if ros1 else 4 :], 0, ros1
        self._order = '>' if not ros1 and data[:2] == b'\0\0' else '<'
        self._count = _layout(self._order, 'I').unpack_from

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def numbers(self, codes: str, size: int) -> tuple[Any, ...]:
        """Read numbers, in the notation of `struct`, of which the first has `size` bytes."""
        layout, start = _layout(self._order, codes), self._at
        start += 0 if self.ros1 else -start % size
        self._at = start + layout.size
        return layout.unpack_from(self._data, start)

    def count(self, after: int = 0) -> int:
        """Read the length of a sequence or a string, after skipping some 4-byte numbers."""
        start = self._at + 4 * after + (0 if self.ros1 else -self._at % 4)
        self._at = start + 4
        count: int = self._count(self._data, start)[0]
        return count

    def blob(self, after: int = 0) -> memoryview:
        size = self.count(after)
        self._at += size
        return self._data[self._at - size : self._at]

    def text(self) -> str:
        return bytes(self.blob()).partition(b'\0')[0].decode(errors='replace')

    def skip_header(self) -> None:
        self.blob(after=3 if self.ros1 else 2)

    def header(self) -> Any:
        sec, nanosec = self.numbers('4xiI' if self.ros1 else 'iI', 4)
        return header_of(sec, nanosec, self.text())

    def columns(self, kinds: Mapping[str, str], unread: int = 0) -> dict[str, Array]:
        """Read a sequence of records: numbers of one size, then `unread` bytes."""
        count, width = self.count(), int(next(iter(kinds.values()))[1:])
        check_point_count(count)
        size = width * len(kinds) + unread
        step = size if self.ros1 else size + -size % width
        self._at += 0 if self.ros1 or not count else -self._at % width
        found: dict[str, Array] = {
            name: np.ndarray(
                count, self._order + kind, self._data, self._at + width * k * bool(count), (step,)
            )
            for k, (name, kind) in enumerate(kinds.items())
        }
        self._at += max(step * (count - 1) + size, 0)
        return found


def header_of(sec: int, nanosec: int, frame_id: str) -> Any:
    return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame_id)
