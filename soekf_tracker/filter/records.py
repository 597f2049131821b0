"""Tables of records, for logic on objects that is written once and runs with or without Numba.

A table is a NumPy structured array. Compiled code reads its rows as `track.hits`. Interpreted code
is lent the same rows as Python objects, which are ten times faster than NumPy's own.
"""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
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
_classes: dict[Any, type] = {}


def shaped(*shape: int) -> Any:
    """Declare a field that holds floats of this shape."""
    return dataclasses.field(metadata={'shape': shape})


def record(declared: Class) -> Class:
    """Make a class, whose fields are float, int, bool or `shaped`, the row of a table."""
    row: Any = dataclasses.dataclass(slots=True, eq=False)(declared)
    fields = [
        (f.name, float, f.metadata['shape']) if f.metadata else (f.name, f.type)
        for f in dataclasses.fields(row)
    ]
    DTYPES[row] = np.dtype(fields, align=True)
    _classes[DTYPES[row].names] = row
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


@contextmanager
def lent(source: Array) -> Iterator[list[Any]]:
    """Yield a table's rows as objects, and write their changes back."""
    columns = {name: source[name] for name in source.dtype.names or ()}
    values = (list(column) if column.ndim > 1 else column.tolist() for column in columns.values())
    rows = list(map(_classes[source.dtype.names], *values))
    yield rows
    for name, column in columns.items():
        if column.ndim == 1:  # The others were views.
            column[:] = list(map(attrgetter(name), rows))
