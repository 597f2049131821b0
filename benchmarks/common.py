"""What the benchmarks share."""

import math
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

SHARED = Path(os.environ.get('SOEKF_SHARED', Path(__file__).resolve().parents[2] / 'shared'))
SOEKF = '-c', 'import sys; from soekf_tracker.offline.cli import main; sys.exit(main())'


def has_recordings() -> bool:
    if not (SHARED / 'data').is_dir():
        print(f'\nSkipped the recordings: {SHARED} has none; SOEKF_SHARED names their folder.')
    return (SHARED / 'data').is_dir()


def python(*arguments: object, **environment: str) -> str:
    """Run Python in a process of its own, and return what it printed."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def table(header: str, rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table. The header's cells are separated by commas."""
    names = header.split(', ')
    print(f'\n| {" | ".join(names)} |\n|{"---|" * len(names)}')
    for row in rows:
        print(f'| {" | ".join(map(_cell, row))} |', flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float) and not math.isnan(value):
        return f'{value:.3g}' if value < 1e3 else f'{value:,.0f}'
    return '' if value is None or isinstance(value, float) else str(value)


def memory(pid: int | str, which: str = 'VmRSS') -> float:
    """Return a process's resident memory in MB; its peak is `VmHWM`."""
    lines = Path(f'/proc/{pid}/status').read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(which)) * 1024 / 1e6
