"""Tables of records, for logic on objects that is written once and runs with or without Numba.

A table is a NumPy structured array. Compiled code reads its rows as `track.hits`. Interpreted code
gets objects that reach the same memory through memoryviews, several times faster than NumPy does.
"""

import dataclasses
import functools
from collections import deque
from itertools import repeat
from typing import Annotated, Any, TypeVar

import numpy as np

from soekf_tracker.filter.state import Array

Class = TypeVar('Class', bound=type)

# Arrays that compiled entry points take, with Numba's names for them.
Floats = Annotated[Array, 'f8[::1]']
Floats2 = Annotated[Array, 'f8[:, ::1]']
Floats3 = Annotated[Array, 'f8[:, :, ::1]']
Ints = Annotated[Array, 'i8[::1]']

DTYPES: dict[type, Any] = {}
_recent: deque[tuple[Array, list[Any]]] = deque(maxlen=8)  # One step asks for a table many times.


def shaped(*shape: int) -> Any:
    """Declare a field that holds floats of this shape."""
    return dataclasses.field(metadata={'shape': shape})


def record(declared: Class) -> Class:
    """Make a class, whose fields are float, int, bool or `shaped`, the row of a table."""
    row: Any = dataclasses.dataclass(declared)
    fields = [
        (f.name, float, f.metadata['shape']) if f.metadata else (f.name, f.type)
        for f in dataclasses.fields(row)
    ]
    DTYPES[row] = np.dtype(fields, align=True)
    return row


def table(row: type, count: int) -> Array:
    return np.zeros(count, DTYPES[row])


def rows_of(source: Array, chosen: Array) -> Array:
    """Return source[chosen]. NumPy would copy each row field by field."""
    return source.view(f'V{source.itemsize}')[chosen].view(source.dtype)


def extended(source: Array, count: int) -> Array:
    """Return the table with so many blank rows added."""
    blank = np.zeros(count * source.itemsize, np.uint8)
    return np.concatenate([source.view(np.uint8), blank]).view(source.dtype)


def is_table(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None


def as_objects(source: Array) -> list[Any]:
    """Return a table's rows. What is written to them is written to the table."""
    for known, rows in tuple(_recent):
        if known is source:
            return rows
    names = source.dtype.names or ()
    columns = [v.data if v.ndim == 1 else v for v in (source[name] for name in names)]
    rows = list(map(_row_class(source.dtype), repeat(columns), range(len(source))))
    _recent.appendleft((source, rows))
    return rows


@functools.cache
def _row_class(dtype: Any) -> type:
    class Row:
        def __init__(self, columns: list[Any], index: int) -> None:
            self._columns, self._index = columns, index

    def number(k: int) -> property:
        def put(row: Row, value: Any) -> None:
            row._columns[k][row._index] = value

        return property(lambda row: row._columns[k][row._index], put)

    class Nested:
        """Makes a row's view of an array on first use. `cached_property` would take a lock."""

        def __init__(self, k: int) -> None:
            self._k, self._name = k, dtype.names[k]

        def __get__(self, row: Row, _: type) -> Any:
            view = vars(row)[self._name] = memoryview(row._columns[self._k][row._index])
            return view

    fields = {n: (Nested if dtype[n].shape else number)(k) for k, n in enumerate(dtype.names)}
    return type('Row', (Row,), fields)
