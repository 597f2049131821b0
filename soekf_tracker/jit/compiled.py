"""What Numba compiles, and what runs in its place without it.

Ordinary code calls an `@entry` or `@inner_entry`, which Numba compiles with all that it calls:

`@compiled`    logic on numbers, arrays and rows of tables, in plain Python; it allocates nothing
`@on_tables`   the same, where whole tables are first handed to such logic
`@allocating`  the same, where it makes arrays
`@sequence`    calls of such logic, with the arrays and tables that they work on
`@has_kernel`  work on every point, in NumPy; its twin in `<module>_kernel.py` is compiled instead
`@formula`     arithmetic that both of those forms share, because they must round alike
`@part`        a share of an entry, which a second core can compile meanwhile
"""

import functools
import gc
import importlib
import logging
import typing
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from soekf_tracker.jit import cache, records
from soekf_tracker.jit.importing import NEWEST, why_no_numba

Function = TypeVar('Function', bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    'error_model': 'numpy',
    'fastmath': {'contract', 'arcp'},
    'no_cfunc_wrapper': True,
}
NO_ALLOCATION = OPTIONS | {'_nrt': False}  # Numba then counts no references to arrays.
FORMULA = NO_ALLOCATION | {'fastmath': False, 'forceinline': True}
DEFINITIONS: list[Callable[..., Any]] = []  # the functions that have a twin
_pieces: list['part'] = []
# By function: what returns the form that Numba compiles in its place, and the options for that.
_forms: dict[Any, tuple[Callable[[], Any], dict[str, Any]]] = {}
_registered: set[Any] = set()
_postponed = False
failure: Exception | None = None  # after which Numba is no longer used


def compute_path() -> str:
    """Return 'numba' where it works and is not switched off or postponed, else 'numpy'."""
    return 'numpy' if _postponed or failure or why_no_numba() else 'numba'


def speed_remedy() -> str:
    """Return what to do if frames come faster than they are processed."""
    if failure or why_no_numba():
        return 'get Numba to work (see Numba in docs/robot.md), or lower max_range'
    if _postponed:
        return 'the compiled code is not ready yet; `soekf compile` makes it ahead of time'
    return 'lower max_range, or raise resolution'


def is_cached() -> bool:
    """Tell whether `load_kernels` has nothing to compile."""
    with _falling_back():
        return bool(failure or why_no_numba()) or cache.is_complete(cache.folder())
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
    """Take the NumPy path from here on if Numba fails, as an untried release may."""
    global failure
    try:
        yield
    except Exception as error:
        failure, cause = error, f'{type(error).__name__}: {error}'.splitlines()[0]
        logging.getLogger('soekf_tracker').warning(
            f'Numba cannot compile the tracker ({cause}), so it takes the slower numpy path. '
            f'Install Numba {NEWEST[0]}.{NEWEST[1]} or older; `soekf compile` shows the whole error'
        )


def register(function: Any, form: Callable[[], Any], options: dict[str, Any]) -> Any:
    """Let compiled code call a function. It then runs what `form` returns."""
    _forms[function] = form, options
    return function


def _marker(options: dict[str, Any]) -> Callable[[Function], Function]:
    return lambda function: register(function, lambda: function, options)


compiled = _marker(NO_ALLOCATION)
formula = _marker(FORMULA)
inlined = _marker(NO_ALLOCATION | {'forceinline': True})  # Its caller may know its loops' lengths.
summing = _marker(NO_ALLOCATION | {'fastmath': {'reassoc', 'nsz'}})  # It adds up in any order.
allocating = _marker(OPTIONS)
register(records.table, lambda: lambda row, count: np.zeros(count, row), OPTIONS)


def sequence(function: Function) -> Function:
    """Have Numba paste a function into its caller, since each level compiles all below it again."""
    vars(function).update(targetoptions={'inline': 'always'}, py_func=function)
    return allocating(function)


def on_tables(function: Callable[..., Any]) -> Callable[..., Any]:
    """Without Numba, lend a function the rows of its tables as objects."""

    @functools.wraps(function)
    def interpreted(*arguments: Any) -> Any:
        return function(*map(records.lend, arguments))

    register(interpreted, lambda: function, NO_ALLOCATION)
    return interpreted


def has_kernel(definition: Function) -> Function:
    DEFINITIONS.append(definition)
    return cast(Function, register(definition, lambda: twin_of(definition), OPTIONS))


def twin_of(definition: Callable[..., Any]) -> Any:
    return getattr(importlib.import_module(f'{definition.__module__}_kernel'), definition.__name__)


class part:
    """Marks a piece that is compiled and cached by itself, so that a second core can do that.

    It is compiled for its annotated types only, so that no input can start the compiler. Call
    it as `module.name`: Numba compiles a bare name at once, and leaves that core no head start.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function if function in _forms else allocating(function)
        self._native: Any = None
        _pieces.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return self.__wrapped__(*arguments)

    def native(self) -> Any:
        self._native = self._native or _compile(self.__wrapped__, isinstance(self, entry))
        return self._native


class entry(part):
    """As `part`, for a function that ordinary code calls."""

    def __call__(self, *arguments: Any) -> Any:
        if self._native and not (_postponed or failure):
            return self._native(*arguments)
        return self.load()(*arguments)

    def load(self) -> Any:
        """Return the compiled function where Numba is in use, or else the plain one."""
        with _falling_back():
            return self.native() if compute_path() == 'numba' else self.__wrapped__
        return self.__wrapped__


class inner_entry(entry):
    """As `entry`, for named tuples whose arrays all come from this package, and never from a user.

    Numba takes longer to work out such arguments' types than a small frame's work takes, so that
    is left out. An array with gaps would then be misread, so the tests set `checks_types`.
    """

    checks_types = False

    def __call__(self, *arguments: Any) -> Any:
        if self._native and not (_postponed or failure or self.checks_types):
            return self._unchecked(*arguments)
        return self.load()(*arguments)

    @functools.cached_property
    def _unchecked(self) -> Any:
        (signature,) = self._native.signatures
        return self._native.get_overload(signature)


def load_kernels() -> None:
    """Compile every entry, or read it from the cache, now rather than on first use."""
    if compute_path() == 'numba':
        prepare_kernels()


def prepare_kernels() -> None:
    """As `load_kernels`, but also while they are postponed. Another thread may track meanwhile."""
    # The tracking step, which takes longest, is the last piece.
    entries = [piece for piece in reversed(_pieces) if isinstance(piece, entry)]
    if all(piece._native for piece in entries):
        return
    with _falling_back():
        if incomplete := not is_cached():
            cache.discard_damaged()
        names = [piece.native().py_func.__qualname__ for piece in entries]
        if incomplete:
            cache.mark_complete(names)
        if incomplete and cache.write_error:
            logging.getLogger('soekf_tracker').warning(
                f'The compiled code cannot be kept in {cache.folder()} '
                f'({cache.write_error.strerror}); make room there, or set NUMBA_CACHE_DIR'
            )


def help_compile() -> None:
    """Fill the cache for `load_kernels` in another process, first with the parts of the step."""
    for piece in sorted(_pieces[:-1], key=lambda each: '.sensing.' in each.__wrapped__.__module__):
        piece.native()


def register_all() -> None:
    """Tell Numba of every marked function, and of the twins."""
    from numba import extending, from_dtype, typeof, types

    extending.typeof_impl.register(records.Row, lambda row, _: types.DType(from_dtype(row.dtype)))
    extending.typeof_impl.register(part, lambda piece, _: typeof(piece.native()))
    while new := _forms.keys() - _registered:  # Importing a twin marks more functions.
        for function in new:
            form, options = _forms[function]
            extending.overload(function, options, strict=False)(_returning(form()))
        _registered.update(new)


def _returning(form: Any) -> Callable[..., Any]:
    return lambda *_: form


def _compile(function: Any, for_python: bool) -> Any:
    import numba

    register_all()
    find_form, options = _forms[function]
    form, options = find_form(), options | {'no_cpython_wrapper': not for_python}
    hints = typing.get_type_hints(function, include_extras=True)
    types = [hint for name, hint in hints.items() if name != 'return']
    signatures = dict.fromkeys(tuple(_numba_type(hint, k) for hint in types) for k in (0, -1))
    # Numba misses a change in another file, so a digest of all it may call goes into the name.
    form.__qualname__ = f'{form.__name__}_{cache.source_digest(form.__module__.split(".")[1])}'
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000, 1000)  # Collecting the compiler's many objects often would slow it.
    try:
        dispatcher: Any = numba.njit(**options)(form)
        dispatcher._cache = cache.function_cache()(form)
        for signature in signatures:
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher
    finally:
        gc.set_threshold(*thresholds)


# Python frees a block of its stack whenever a call returns across the block's start, which takes a
# tenth of the compiler's time. A large frame gets one block with room for all calls below it.
_compile.__code__ = _compile.__code__.replace(co_stacksize=1 << 16)


def _numba_type(hint: Any, choice: int) -> Any:
    """Return Numba's type for an annotation. `choice` picks among an array's dtypes."""
    import numba

    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        _, dtypes, dimensions, *strided = parts
        dtype = numba.from_dtype(np.dtype(dtypes.split()[choice]))
        return numba.types.Array(dtype, dimensions, 'A' if strided else 'C', bool(strided))
    if origin is Sequence:
        return numba.from_dtype(parts[0].dtype)[::1]
    if origin is tuple:
        return numba.types.Tuple([_numba_type(part, choice) for part in parts])
    if issubclass(hint, tuple):
        fields = typing.get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types([_numba_type(f, choice) for f in fields], hint)
    return numba.typeof(hint())
