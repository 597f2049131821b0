"""Write outputs whole or not at all, and read inputs ahead."""

import os
import shutil
import tempfile
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import ClassVar, TypeVar

from soekf_tracker.jit.cores import usable_cores

Item = TypeVar('Item')
BATCH, BATCHES = 4, 3  # items read at a time, and such batches held
MAKE_ROOM = 'make room on the disk, or write elsewhere'


class InputError(ValueError):
    """A file or an argument that cannot be used. The text names the cause and the remedy."""


class Outputs:
    """What a command has written so far, and the drafts that wait to take their places."""

    written: ClassVar[list[Path]] = []
    waiting: ClassVar[ExitStack | None] = None


@contextmanager
def replacing_together() -> Iterator[None]:
    """Let no output of the block take its place until all are complete."""
    try:
        with ExitStack() as Outputs.waiting:
            yield
    finally:
        Outputs.waiting = None


@contextmanager
def replacing(target: Path, folder: bool = False) -> Iterator[Path]:
    """Yield a path to write, which takes the target's place only if all goes well."""
    with ExitStack() as own:
        yield (Outputs.waiting or own).enter_context(_draft_of(target, folder))


@contextmanager
def _draft_of(target: Path, folder: bool) -> Iterator[Path]:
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
        Outputs.written.append(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(scratch, ignore_errors=True)


def read_ahead(items: Generator[Item, None, None]) -> Generator[Item, None, None]:
    """Yield the items, while another thread makes the next few. On one core it would only delay."""
    if usable_cores() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1) as thread:
        try:
            batches = deque(thread.submit(list, islice(items, BATCH)) for _ in range(BATCHES))
            while batch := batches.popleft().result():
                batches.append(thread.submit(list, islice(items, BATCH)))
                yield from batch
        finally:
            with suppress(RuntimeError):  # If Python is exiting, the thread has ended already.
                thread.submit(items.close)  # A database is closed by the thread that opened it.
