"""Tables of records, for logic on objects that is written once and runs with or without Numba.

A table is a NumPy structured array. Compiled code reads its rows as `track.hits`. Interpreted code
gets objects that reach the same memory through ctypes, several times faster than NumPy does.
"""

import functools
import math
from collections import deque
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Class = TypeVar('Class', bound=type)

# The arrays that an `@entry` takes, by dtype and dimensions. With two dtypes it is compiled twice.
Floats = Annotated[Array, 'f8', 1]
Floats2 = Annotated[Array, 'f8', 2]
Floats3 = Annotated[Array, 'f8', 3]
Points = Annotated[Array, 'f4', 2]
EitherPoints = Annotated[Array, 'f4 f8', 2]
Singles = Annotated[Array, 'f4', 1]
Ints = Annotated[Array, 'i8', 1]
Bools = Annotated[Array, 'b1', 1]

_recent: deque[tuple[Array, list[Any]]] = deque(maxlen=16)  # A step asks for a table many times.


class Row(type):
    """The class of a record. Compiled code takes it for its dtype."""

    dtype: Any


def shaped(*shape: int) -> Any:
    """Declare a field that holds floats of this shape."""
    return shape


def record(declared: Class) -> Class:
    """Make a class, whose fields are float, int, bool, `shaped` or records, the row of a table."""
    fields = [
        (name, float, getattr(declared, name)) if kind is Array else (name, dtype_of(kind))
        for name, kind in declared.__annotations__.items()
    ]
    return cast(Class, Row(declared.__name__, (), {'dtype': np.dtype(fields, align=True)}))


def dtype_of(kind: type) -> Any:
    return kind.dtype if isinstance(kind, Row) else kind


def table(row: type, count: int) -> Any:
    dtype = dtype_of(row)
    return np.ndarray(count, dtype, bytearray(count * dtype.itemsize))  # `zeros` visits each field.


def rows_of(source: Array, chosen: Array) -> Array:
    """Return source[chosen]. NumPy would copy each row field by field."""
    return source.view(f'V{source.itemsize}')[chosen].view(source.dtype)


def is_table(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None


def lend(value: Any, part: bool = False) -> Any:
    """Return an argument in the form that plain Python reads fastest."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [lend(item, True) for item in value])
    if is_table(value):
        return as_objects(value)
    # A memoryview has no rows to hand on, so only a tuple's arrays become one whatever their shape.
    if isinstance(value, np.ndarray) and (part or value.ndim == 1):
        return value.data
    return value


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
