"""How many cores the process may use. It loads no NumPy, so the command can ask early."""

import os


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count() or 1
