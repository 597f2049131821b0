"""The choice between NumPy functions and their compiled twins.

A function marked `@has_kernel` has a twin of the same name in the `kernels` module beside it.
The NumPy form is the readable definition, the fallback without Numba, and the twin's check.
"""

import functools
import importlib
import os
import re
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar('Function', bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {'error_model': 'numpy', 'fastmath': {'contract'}}
_loaders: list[Callable[[], object]] = []


@functools.cache
def compute_path() -> str:
    """Return 'numba' where it imports and is not switched off, else 'numpy'."""
    if any(os.environ.get(name, '0') != '0' for name in ('SOEKF_NO_NUMBA', 'NUMBA_DISABLE_JIT')):
        return 'numpy'
    try:
        import numba  # noqa: F401
    except Exception:  # Beside the wrong NumPy it raises more than ImportError.
        return 'numpy'
    return 'numba'


def has_kernel(function: Function) -> Function:
    """Run the compiled twin in place of `function` where Numba is in use."""

    @functools.cache
    def load() -> Any:
        if compute_path() == 'numpy':
            return function
        package = function.__module__.rpartition('.')[0]
        return getattr(importlib.import_module(f'{package}.kernels'), function.__name__)

    @functools.wraps(function)
    def dispatch(*arguments: Any) -> Any:
        return load()(*arguments)

    _loaders.append(load)
    return cast(Function, dispatch)


def load_kernels() -> None:
    """Compile every kernel, or read it from the cache, now rather than on first use."""
    for load in _loaders:
        load()


def kernel(*signatures: Any) -> Callable[[Function], Function]:
    """Compile for fixed signatures, so that no later input can start the compiler.

    Numba caches beside the source, or else in the user's cache folder. Where neither can be
    written, a private temporary folder serves.
    """
    import numba

    def compile_(function: Function) -> Function:
        # Numba misses a change to an imported constant, so their values go into the cache's name.
        constants = [
            item for item in function.__globals__.items() if re.fullmatch('[A-Z_]+', item[0])
        ]
        function.__qualname__ += f'_{zlib.crc32(repr(constants).encode()):x}'
        try:
            return cast(Function, numba.njit(list(signatures), cache=True, **OPTIONS)(function))
        except RuntimeError:
            numba.config.CACHE_DIR = _private_folder()
            return cast(Function, numba.njit(list(signatures), cache=True, **OPTIONS)(function))

    return compile_


def helper(function: Function) -> Function:
    """Compile a function as part of the kernels that call it."""
    import numba

    return cast(Function, numba.njit(**OPTIONS)(function))


def _private_folder() -> str:
    """Return a folder that only this user can write, because cached code gets executed."""
    folder = Path(tempfile.gettempdir()) / f'soekf_tracker-{os.getuid()}'
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return str(folder) if private else tempfile.mkdtemp(prefix='soekf_tracker-')
