"""What Numba compiles, and what runs in its place without it.

Work on every point has two forms. A function marked `@has_kernel` is NumPy, and has a compiled
twin of the same name in the `kernels` module beside it. Both forms call the same `@formula` where
they must round alike.

Logic on objects has one: plain Python marked `@compiled`, or `@entry` where ordinary code calls it.
It allocates no array and returns none. It takes numbers, arrays, tables of `records`, and named
tuples of those.
"""

import functools
import importlib
import logging
import os
import sys
import tempfile
import typing
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from soekf_tracker.jit.importing import NEWEST, why_no_numba
from soekf_tracker.jit.records import DTYPES, as_objects, is_table

Function = TypeVar('Function', bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    'error_model': 'numpy',
    'fastmath': {'contract', 'arcp'},
    'no_cfunc_wrapper': True,
}
NO_ALLOCATION = OPTIONS | {'_nrt': False}  # It spares the counting of references.
SOURCES = 'jit', 'filter', 'sensing', 'tracking'  # with compiled code; each calls only earlier ones
_loaders: list[Callable[[], object]] = []
_unregistered: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_fitted: dict[Any, list[Any]] = {}  # by Numba's type, the last argument that was found to fit it
_postponed = False
failure: Exception | None = None  # after which Numba is no longer used


def compute_path() -> str:
    """Return 'numba' where it works and is not switched off or postponed, else 'numpy'."""
    return 'numpy' if _postponed or failure or why_no_numba() else 'numba'


def is_cached() -> bool:
    """Tell whether `load_kernels` has nothing to compile."""
    with _falling_back():
        return bool(failure or why_no_numba()) or _mark().exists()
    return True


@contextmanager
def postponed() -> Iterator[bool]:
    """Do without Numba in the block if it would have to compile, and yield whether that is so."""
    global _postponed
    _postponed = not is_cached()
    try:
        yield _postponed
    finally:
        _postponed = False


@contextmanager
def _falling_back() -> Iterator[None]:
    """Some of Numba's private parts are used, which another release may change."""
    global failure
    try:
        yield
    except Exception as error:
        failure, cause = error, f'{type(error).__name__}: {error}'.splitlines()[0]
        logging.getLogger('soekf_tracker').warning(
            f'Numba cannot compile the tracker ({cause}), so it takes the slower numpy path. '
            f'Install Numba {NEWEST[0]}.{NEWEST[1]} or older; `soekf compile` shows the whole error'
        )


def has_kernel(function: Function) -> Function:
    """Run the compiled twin in place of `function` where Numba is in use."""
    kernels = f'{function.__module__.rpartition(".")[0]}.kernels'

    def twin() -> Any:
        return getattr(importlib.import_module(kernels), function.__name__)()

    return cast(Function, _either(function, twin))


def _marker(options: dict[str, Any]) -> Callable[[Function], Function]:
    def mark(function: Function) -> Function:
        _unregistered.append((function, options))
        return function

    return mark


# These let compiled code call a function. It stays callable as it is.
compiled = _marker(NO_ALLOCATION)
formula = _marker(NO_ALLOCATION | {'fastmath': False, 'forceinline': True})  # rounds as NumPy does
summing = _marker(NO_ALLOCATION | {'fastmath': {'reassoc', 'nsz'}})  # adds up in any order
allocating = _marker(OPTIONS)  # for a part of a twin


def entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function for its annotated types, or else lend it the rows of its tables."""

    @functools.wraps(function)
    def interpreted(*arguments: Any) -> Any:
        return function(*map(_lend, arguments))

    def native() -> Any:
        hints = typing.get_type_hints(function, include_extras=True)
        signature = tuple(numba_type(hint) for name, hint in hints.items() if name != 'return')
        return _compile(function, [signature], NO_ALLOCATION)

    return _either(interpreted, native)


def load_kernels(backwards: bool = False) -> None:
    """Compile everything, or read it from the cache, now rather than on first use."""
    for load in _loaders[:: -1 if backwards else 1]:
        if compute_path() == 'numba':
            load()
    if compute_path() == 'numba':
        with _falling_back(), suppress(OSError):
            _mark().touch()


def kernel(*signatures: Any) -> Callable[[Callable[..., Any]], Callable[[], Any]]:
    """Mark a twin. It is compiled for these signatures only, so no input can start the compiler."""
    return lambda function: functools.partial(_compile, function, signatures, OPTIONS)


def _compile(function: Any, signatures: Sequence[Any], options: dict[str, Any]) -> Any:
    """Numba caches beside the source, or in the user's cache folder, or else in a private one."""
    import numba.extending

    while _unregistered:
        called, how = _unregistered.pop()
        numba.extending.register_jitable(**how)(called)
    # Numba misses a change in another file, so a digest of all it may call goes into the name.
    folder = function.__module__.split('.')[1]
    function.__qualname__ = f'{function.__name__}_{source_digest(folder)}'
    try:
        return numba.njit(list(signatures), cache=True, **options)(function)
    except RuntimeError:
        numba.config.CACHE_DIR = _private_folder()
        return numba.njit(list(signatures), cache=True, **options)(function)


@functools.cache
def source_digest(last: str = SOURCES[-1]) -> str:
    package, folders = Path(__file__).parent.parent, SOURCES[: SOURCES.index(last) + 1]
    files = sorted(file for folder in folders for file in (package / folder).rglob('*.py'))
    return f'{zlib.crc32(b"".join(file.read_bytes() for file in files)):x}'


def _mark() -> Path:
    """Return the file, in Numba's cache, which says that all is compiled."""
    import numba

    try:
        folder = numba.njit(cache=True)(_mark).stats.cache_path
    except RuntimeError:
        folder = _private_folder()
    processor = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    made_for = repr((numba.__version__, sys.implementation.cache_tag, processor))
    return Path(folder, f'all-{source_digest()}-{zlib.crc32(made_for.encode()):x}')


def _either(plain: Callable[..., Any], make_fast: Callable[[], Any]) -> Callable[..., Any]:
    """Run the plain form, or the compiled one where Numba is in use."""
    fast: Callable[..., Any] | None = None

    def load() -> Callable[..., Any]:
        nonlocal fast
        with _falling_back():
            fast = _direct(make_fast()) if fast is None else fast
        return plain if fast is None else fast

    _loaders.append(load)

    @functools.wraps(plain)
    def dispatch(*arguments: Any) -> Any:
        if fast is not None and not (_postponed or failure):
            return fast(*arguments)
        return (plain if compute_path() == 'numpy' else load())(*arguments)

    return dispatch


def _direct(dispatcher: Any) -> Callable[..., Any]:
    """Skip Numba's check of the types, which takes longer than most calls do.

    Compiled code would misread an array of another type or layout, so those are checked here. Any
    that does not fit goes to Numba, which refuses it. A frame passes the same tuples and tables to
    many calls, so the last one of each type that fitted is not checked again.
    """
    overload, *others = dispatcher.overloads.values()
    if others:
        return dispatcher
    checks, run = [], overload.entry_point
    for index, kind in enumerate(overload.signature.args):
        if arrays := list(_arrays_in(kind)):
            checks.append((index, arrays, _fitted.setdefault(kind, [None])))

    def call(*arguments: Any) -> Any:
        for index, arrays, last in checks:
            if (argument := arguments[index]) is last[0]:
                continue
            for path, dtype, ndim, strided in arrays:
                value = argument
                for step in path:
                    value = value[step]
                if (
                    value.dtype != dtype
                    or value.ndim != ndim
                    or not (strided or value.flags.carray)
                ):
                    return dispatcher(*arguments)
            if path or dtype.names:
                last[0] = argument
        return run(*arguments)

    return call


def _arrays_in(kind: Any, path: tuple[int, ...] = ()) -> Iterator[tuple[Any, ...]]:
    """Yield where each array is in a Numba type, its dtype and ndim, and if any strides do."""
    import numba.np.numpy_support

    if isinstance(kind, numba.types.BaseTuple):
        for index, part in enumerate(kind):
            yield from _arrays_in(part, (*path, index))
    elif isinstance(kind, numba.types.Array):
        tables = (dtype for dtype in DTYPES.values() if numba.from_dtype(dtype) == kind.dtype)
        dtype = next(tables, numba.np.numpy_support.as_dtype(kind.dtype))
        yield path, dtype, kind.ndim, kind.layout == 'A'


def _lend(value: Any, part: bool = False) -> Any:
    """Return an argument in the form that plain Python reads fastest."""
    if isinstance(value, tuple):
        return type(value)(*(_lend(item, True) for item in value))
    if is_table(value):
        return as_objects(value)
    # A memoryview has no rows to hand on, so only a tuple's arrays become one whatever their shape.
    if isinstance(value, np.ndarray) and (part or value.ndim == 1):
        return value.data
    return value


def numba_type(hint: Any) -> Any:
    """Return Numba's type for an annotation."""
    import numba

    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return numba.core.sigutils.normalize_signature(f'({parts[1]},)')[0][0]
    if origin is Sequence:
        return numba.from_dtype(DTYPES[parts[0]])[::1]
    if issubclass(hint, tuple):
        fields = typing.get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types([numba_type(field) for field in fields], hint)
    return numba.typeof(hint())


def _private_folder() -> str:
    """Return a folder that only this user can write, because cached code gets executed."""
    folder = Path(tempfile.gettempdir()) / f'soekf_tracker-{os.getuid()}'
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return str(folder) if private else tempfile.mkdtemp(prefix='soekf_tracker-')
