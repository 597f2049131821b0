"""Tables of records, for logic on objects that is written once and runs with or without Numba.

A table is a NumPy structured array. Compiled code reads its rows as `track.hits`. Interpreted code
gets objects that reach the same memory through ctypes, several times faster than NumPy does.
"""

import dataclasses
import functools
import math
from collections import deque
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Class = TypeVar('Class', bound=type)

# Arrays that compiled entry points take, with Numba's names for them.
Floats = Annotated[Array, 'f8[::1]']
Floats2 = Annotated[Array, 'f8[:, ::1]']
Floats3 = Annotated[Array, 'f8[:, :, ::1]']
Ints = Annotated[Array, 'i8[::1]']
Bools = Annotated[Array, 'b1[::1]']

DTYPES: dict[Any, Any] = {}
_recent: deque[tuple[Array, list[Any]]] = deque(maxlen=8)  # One step asks for a table many times.


def shaped(*shape: int) -> Any:
    """Declare a field that holds floats of this shape."""
    return dataclasses.field(metadata={'shape': shape})


def record(declared: Class) -> Class:
    """Make a class, whose fields are float, int, bool, `shaped` or records, the row of a table."""
    row: Any = dataclasses.dataclass(declared)
    fields = [
        (f.name, float, f.metadata['shape']) if f.metadata else (f.name, DTYPES.get(f.type, f.type))
        for f in dataclasses.fields(row)
    ]
    DTYPES[row] = np.dtype(fields, align=True)
    return row


def table(row: type, count: int) -> Array:
    dtype = DTYPES[row]
    return np.ndarray(count, dtype, bytearray(count * dtype.itemsize))  # `zeros` visits each field.


def rows_of(source: Array, chosen: Array) -> Array:
    """Return source[chosen]. NumPy would copy each row field by field."""
    return source.view(f'V{source.itemsize}')[chosen].view(source.dtype)


def extended(source: Array, count: int) -> Array:
    """Return the table with so many blank rows added."""
    if count == 0:
        return source
    data = bytearray(source.nbytes + count * source.itemsize)
    data[: source.nbytes] = np.frombuffer(source, np.uint8).data
    return np.frombuffer(data, source.dtype)


def is_table(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None


def as_objects(source: Array) -> list[Any]:
    """Return a table's rows. What is written to them is written to the table."""
    for known, rows in tuple(_recent):
        if known is source:
            return rows
    rows = list((_row_class(source.dtype) * len(source)).from_buffer(source))
    if rows and rows[0].nested:
        numbers, size = np.frombuffer(source).data, source.itemsize // 8
        for index, row in enumerate(rows):
            row.place = numbers, index * size
    _recent.appendleft((source, rows))
    return rows


class _Nested:
    """Makes a row's view of an array on first use. `cached_property` would take a lock."""

    def __init__(self, name: str, shape: tuple[int, ...], offset: int) -> None:
        self._name, self._shape = name, shape
        self._start, self._end = offset // 8, offset // 8 + math.prod(shape)

    def __get__(self, row: Any, _: type) -> Any:
        numbers, first = row.place
        view = numbers[first + self._start : first + self._end]
        if len(self._shape) > 1:
            view = view.cast('B').cast('d', self._shape)
        row.__dict__[self._name] = view
        return view


@functools.cache
def _row_class(dtype: Any) -> Any:
    nested = {n: _Nested(n, kind.shape, at) for n, (kind, at) in dtype.fields.items() if kind.shape}
    return type('Row', (np.ctypeslib.as_ctypes_type(dtype),), nested | {'nested': bool(nested)})
