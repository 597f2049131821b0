"""`soekf compile`: compile now, as in a build or an image, so that no later start has to."""

import sys
import time
from argparse import Namespace
from threading import Event, Thread

import soekf_tracker.pipeline  # noqa: F401  (It imports all that is compiled.)
from soekf_tracker.jit import cache, compiled
from soekf_tracker.jit.background import helping_compiler
from soekf_tracker.jit.importing import why_no_numba

REMINDER = 10.0  # s


def run(options: Namespace) -> None:
    if reason := why_no_numba():
        print(f'{reason}, so there is nothing to compile; NumPy is used')
        return
    done, started = Event(), time.monotonic()

    def remind() -> None:
        while not done.wait(REMINDER):
            print(f'Still compiling ({time.monotonic() - started:.0f} s)', file=sys.stderr)

    if not compiled.is_cached():
        print('Compiling, which takes a minute or two, once', file=sys.stderr)
        Thread(target=remind, daemon=True).start()
    try:
        with helping_compiler():
            compiled.load_kernels()
    finally:
        done.set()
    if compiled.failure:
        raise compiled.failure
    if cache.write_error:
        raise cache.write_error
    print(f'The compiled code is ready ({time.monotonic() - started:.0f} s)')
