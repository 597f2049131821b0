"""What the benchmarks share."""

import importlib
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import ModuleType

SHARED = Path(os.environ.get('SOEKF_SHARED', Path(__file__).resolve().parents[2] / 'shared'))
DATA = SHARED / 'data'
SOEKF = '-c', 'import sys; from soekf_tracker.offline.cli import main; sys.exit(main())'

Table = tuple[str, Callable[[], Iterable[Iterable[object]]]]  # a header, and what makes the rows


def has_recordings() -> bool:
    if not DATA.is_dir():
        print(f'\nSkipped the recordings: {SHARED} has none; SOEKF_SHARED names their folder.')
    return DATA.is_dir()


def python(*arguments: object, **environment: str) -> str:
    """Run Python in a process of its own, and return what it printed."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def warn(text: str) -> None:
    """Keep the tracker's warnings out of the tables."""
    print(f'warning: {text}', file=sys.stderr)


def tool(name: str) -> ModuleType:
    """Import one of the scoring tools that come with the recordings."""
    if (folder := str(SHARED / 'tools')) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def print_tables(recorded: Mapping[str, Table], simulated: Mapping[str, Table]) -> None:
    """Print the tables that the command line names, or else all, working in a scratch folder."""
    tables = {**recorded, **simulated}
    names = sys.argv[1:] or list(tables)
    if not set(names) <= set(tables):
        sys.exit(f'error: choose among the tables {", ".join(tables)}')
    if recorded.keys() & names and not has_recordings():
        names = [name for name in names if name in simulated]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in names:
            header, rows = tables[name]
            table(header, rows())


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
