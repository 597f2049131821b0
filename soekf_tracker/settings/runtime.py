"""Process-wide set-up for the node and the command. The library never calls it."""

import ctypes
import os
import signal

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's names


def exit_on_signals() -> None:
    """End quietly on Ctrl-C or SIGTERM during start-up, when there is nothing to clean up."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))


def tune_process() -> None:
    """Keep to one core, and keep freed memory for the next frame. Call it before NumPy loads.

    Thread pools only waste time on small matrices. And by default glibc hands each large array
    back to the kernel, so that every frame pays for its pages again.
    """
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ.setdefault(name, '1')
    if os.name == 'posix' and (mallopt := getattr(ctypes.CDLL(None), 'mallopt', None)):
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 32 << 20)
