"""Track without Numba while another process compiles, so that a first start misses nothing."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from rclpy.node import Node

from soekf_tracker.jit import compiled
from soekf_tracker.ros.process import STEADY

COMPILE = 'soekf_tracker.Pipeline(soekf_tracker.load_settings())'
NICENESS = 10  # Tracking goes first.
POLL = 1.0  # s


@contextmanager
def compiling_aside(node: Node) -> Iterator[None]:
    log = node.get_logger()
    if compiled.compute_path() == 'numpy':
        log.info('Numba is off or does not import, so tracking is slower; see docs/robot.md')
    if compiled.is_cached():
        yield
        return
    compiled.postpone()
    log.info(
        'Compiling in the background, once; until then tracking takes the slower NumPy path. '
        '`soekf compile` does it beforehand'
    )

    def switch_when_done() -> None:
        if child.poll() is None:
            return
        timer.cancel()
        if compiled.is_cached():
            compiled.resume()
            log.info('Compiled; tracking takes the Numba path from here on')
        else:
            said.seek(0)
            cause = (said.read().splitlines() or ['no compiled code was kept'])[-1]
            log.warning(f'Staying on the NumPy path: {cause}. Run `soekf compile` to see why')

    with (
        tempfile.TemporaryFile('w+', errors='replace') as said,
        compiled.compiler_process(COMPILE, stdout=said, stderr=said) as child,
    ):
        os.setpriority(os.PRIO_PROCESS, child.pid, max(NICENESS, os.nice(0)))
        timer = node.create_timer(POLL, switch_when_done, clock=STEADY)
        yield
