"""Where compiled code is kept, and whether all of it is there and sound.

Numba's own cache is not used as it comes. It passes over a folder that it cannot write, goes by
the times of the source files in older releases, and fails on a damaged file.
"""

import functools
import json
import os
import sys
import tempfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent.parent
SOURCES = 'jit', 'filter', 'sensing', 'tracking'  # with compiled code; each calls only earlier ones
write_error: OSError | None = None  # which has kept some code from being saved


@functools.cache
def source_digest(last: str = SOURCES[-1]) -> str:
    folders = SOURCES[: SOURCES.index(last) + 1]
    files = sorted(file for folder in folders for file in (PACKAGE / folder).rglob('*.py'))
    return f'{zlib.crc32(b"".join(file.read_bytes() for file in files)):x}'


@functools.cache
def folder() -> Path:
    """Return the first folder that has all the code, or else the first that can be written."""
    import numba

    home = os.environ.get('XDG_CACHE_HOME') or os.path.expanduser('~/.cache')
    given, name = numba.config.CACHE_DIR, f'soekf_tracker-{_platform_digest()}'
    roots = [given] if given else [PACKAGE / '__pycache__', Path(home, 'numba')]
    places = [Path(root, name) for root in roots]
    found = next(filter(is_complete, places), None) or next(filter(_is_writable, places), None)
    return found or _private_folder() / name


def is_complete(place: Path) -> bool:
    listed = _listed(place)
    return bool(listed) and all(_checksum(file) == sound for file, sound in listed.items())


def discard_damaged() -> None:
    """Delete the files that have changed, since damaged machine code may load and then crash."""
    for file, sound in _listed(folder()).items():
        if _checksum(file) != sound:
            with suppress(OSError):
                file.unlink()


def mark_complete(functions: Iterable[str]) -> None:
    """List the files of the functions with these names, each with its checksum."""
    global write_error
    files = (file for name in functions for file in folder().glob(f'*.{name}-*.nb[ic]'))
    try:
        if not write_error:
            _list_file(folder()).write_text(json.dumps({f.name: _checksum(f) for f in files}))
    except OSError as error:
        write_error = error


@functools.cache
def function_cache() -> Any:
    """Return the class that keeps one function's code for Numba."""
    from numba.core.caching import CompileResultCacheImpl, FunctionCache

    class Storage(CompileResultCacheImpl):
        _locator_classes = (_Locator,)

    class Cache(FunctionCache):
        _impl_class = Storage

        def load_overload(self, *arguments: Any) -> Any:
            with suppress(Exception):  # What cannot be read is compiled again.
                return super().load_overload(*arguments)
            return None

        def save_overload(self, *arguments: Any) -> None:
            global write_error
            try:
                try:
                    super().save_overload(*arguments)
                except Exception:  # The function's index may be damaged.
                    self.flush()
                    super().save_overload(*arguments)
            except OSError as error:
                write_error = error

    return Cache


class _Locator:
    """Tells Numba where a function's code lies. The function's name tells its source's version."""

    @classmethod
    def from_function(cls, *_: Any) -> '_Locator':
        return cls()

    def ensure_cache_path(self) -> None:
        folder().mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(folder())

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return '0'


def _list_file(place: Path) -> Path:
    return place / f'all-{source_digest()}.json'


def _listed(place: Path) -> dict[Path, int]:
    with suppress(OSError, ValueError, AttributeError):
        checksums = json.loads(_list_file(place).read_text())
        return {place / Path(name).name: checksum for name, checksum in checksums.items()}
    return {}


def _checksum(file: Path) -> int | None:
    with suppress(OSError):
        return zlib.crc32(file.read_bytes())
    return None


def _is_writable(place: Path) -> bool:
    with suppress(OSError):
        place.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=place).close()
        return True
    return False


def _platform_digest() -> str:
    """Return a digest of the Numba, the Python and the processor that code is compiled for."""
    import llvmlite.binding as llvm
    import numba

    processor = [numba.config.CPU_NAME or llvm.get_host_cpu_name(), numba.config.CPU_FEATURES]
    if processor[1] is None:
        with suppress(RuntimeError):  # LLVM cannot list them on every system.
            processor[1] = llvm.get_host_cpu_features().flatten()
    made_for = repr((numba.__version__, sys.implementation.cache_tag, processor))
    return f'{zlib.crc32(made_for.encode()):x}'


def _private_folder() -> Path:
    """Return a folder that only this user can write, because cached code gets executed."""
    place = Path(tempfile.gettempdir()) / f'soekf_tracker-{os.getuid()}'
    place.mkdir(mode=0o700, exist_ok=True)
    status = place.lstat()
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return place if private else Path(tempfile.mkdtemp(prefix='soekf_tracker-'))
