"""Track without Numba while other processes compile, so that a first start need not wait."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from threading import Thread
from typing import Any

from soekf_tracker.jit.compiled import (
    compute_path,
    help_compile,
    is_cached,
    load_kernels,
    postponed,
    prepare_kernels,
)
from soekf_tracker.jit.cores import usable_cores
from soekf_tracker.jit.importing import why_no_numba

Say = Callable[[str], object]
NICENESS = 10  # Tracking goes first.
# A child's input closes when its parent ends, however that ends, and then the child ends too.
CHILD = """
import os, sys, threading
threading.Thread(target=lambda: os.read(0, 1) or os._exit(1), daemon=True).start()
sys.path[:] = sys.argv[1:]
import soekf_tracker.pipeline
soekf_tracker.jit.compiled.{}()
"""


@contextmanager
def compiling_aside(inform: Say, warn: Say) -> Iterator[Callable[[], None]]:
    """Yield a function to call now and then. It starts compilers, and switches once they end."""
    if reason := why_no_numba():
        inform(f'{reason}, so tracking takes the slower numpy path; see Numba in docs/robot.md')
    with ExitStack() as stack:
        if not stack.enter_context(postponed()):
            yield lambda: None
            return
        inform(
            'The tracker is not compiled yet, or that code is damaged, so it starts on the slower '
            'numpy path; `soekf compile` compiles it once, in a minute or two'
        )

        def steps() -> Generator[None, None, None]:
            with (
                tempfile.TemporaryFile('w+', errors='replace') as said,
                _compiler(load_kernels, NICENESS, said) as child,
                helping_compiler(NICENESS),
            ):
                inform('Compiling in the background')
                while child.poll() is None:
                    yield
                said.seek(0)
                cause = (said.read().splitlines() or ['no compiled code was kept'])[-1]
            if not is_cached():
                warn(f'Staying on the numpy path: {cause}')
                return
            loader = Thread(target=prepare_kernels)  # Loading takes seconds, so tracking goes on.
            loader.start()
            stack.callback(loader.join)
            while loader.is_alive():
                yield
            stack.close()
            if compute_path() == 'numba':
                inform('Compiled; tracking takes the Numba path from here on')

        with closing(steps()) as remaining:
            yield lambda: next(remaining, None)


@contextmanager
def helping_compiler(niceness: int = 0) -> Iterator[None]:
    """Have a second core, if there is one, share the compiling during the block."""
    with ExitStack() as stack:
        if usable_cores() > 1 and not is_cached():
            stack.enter_context(_compiler(help_compile, niceness, subprocess.DEVNULL))
        yield


@contextmanager
def _compiler(work: Any, niceness: int, log: Any) -> Iterator['subprocess.Popen[bytes]']:
    """Compile this copy of the package, in a process that cannot outlive the block."""
    command = [sys.executable, '-c', CHILD.format(work.__name__), *sys.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log) as process:
        try:
            if niceness:
                os.setpriority(os.PRIO_PROCESS, process.pid, max(niceness, os.nice(0)))
            yield process
        finally:
            process.kill()
