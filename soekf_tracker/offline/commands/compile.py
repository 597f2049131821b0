"""`soekf compile`: compile now, as in a build or an image, so that no later start has to."""

import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

from soekf_tracker.jit.compiled import compute_path, is_cached
from soekf_tracker.pipeline import Pipeline
from soekf_tracker.settings.files import load_settings

REMINDER = 10.0  # s


def run(options: Namespace) -> None:
    started = time.monotonic()
    with telling_of_compilation(lambda text: print(text, file=sys.stderr)):
        Pipeline(load_settings())
    if compute_path() == 'numba':
        print(f'The compiled code is ready ({time.monotonic() - started:.0f} s)')
    else:
        print('Numba is missing or switched off, so there is nothing to compile; NumPy is used')


@contextmanager
def telling_of_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """Say that it compiles, if it has to, and go on showing signs of life."""
    done, started = Event(), time.monotonic()

    def remind() -> None:
        while not done.wait(REMINDER):
            say(f'Still compiling ({time.monotonic() - started:.0f} s)')

    if compute_path() == 'numpy':
        say('Numba is off or does not import, so tracking takes the slower numpy path')
    elif not is_cached():
        say('Compiling, which takes a minute or two, once; `soekf compile` does it beforehand')
        Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        done.set()
