"""Write outputs whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """A file or an argument that cannot be used. The text names the cause and the remedy."""


@contextmanager
def replacing(target: Path, folder: bool = False) -> Iterator[Path]:
    """Yield a path to write, which takes the target's place only if all goes well."""
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # A device or a pipe, such as /dev/stdout.
        return
    if target.exists() and target.is_dir() != folder:
        raise InputError(f'{target} is {"not " * folder}a folder; choose another name')
    target = target.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix='.soekf-', dir=target.parent))
    except OSError as error:
        raise InputError(
            f'{target} cannot be written: {error.strerror}; choose another place'
        ) from None
    draft, old = scratch / target.name, scratch / f'{target.name}.old'
    try:
        yield draft
        if target.is_dir():
            target.rename(old)
        os.replace(draft, target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(scratch, ignore_errors=True)
