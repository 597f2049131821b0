"""The build's last steps, run on the installed package. Neither ever fails the build.

prepare_numba.py fetch      installs a private Numba, unless one that fits is there
prepare_numba.py compile    compiles the tracker

colcon shows only the standard error, so that is kept for what the user must know.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from soekf_tracker.jit.importing import NEWEST, OLDEST, PRIVATE_COPY, is_switched_off

IMPORTS = """
import sys
from soekf_tracker.jit.importing import *
if why_no_numba():
    sys.exit(why_no_numba())
"""
FITS = """
import numba
if not OLDEST <= numba.version_info.short <= NEWEST:
    sys.exit(f'Numba {numba.__version__} is not a release that the tracker was made for')
"""
COMPILE = 'import sys; from soekf_tracker.offline.cli import main; sys.exit(main(["compile"]))'
PIP = '-m', 'pip', 'install', '--only-binary=:all:', '--no-user', '--retries=1', '--timeout=20'


def fault_of(*arguments: str) -> str:
    """Run Python. Return '' if it succeeds, or else the last thing that it said."""
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    lines = [line for line in run.stderr.splitlines() if line and not line.startswith('[notice]')]
    return (lines or [f'exit code {run.returncode}'])[-1] if run.returncode else ''


def fetch() -> str:
    if not fault_of('-c', IMPORTS + FITS):
        return ''
    shutil.rmtree(PRIVATE_COPY, ignore_errors=True)
    if not (lack := fault_of('-c', IMPORTS + FITS)):
        return ''
    import numpy

    # ROS was built against the system's NumPy, so that one stays, and decides which Numba fits.
    # Numba 0.58.0 claims to work with Humble's, and does not.
    numba = 'numba>={}.{},!=0.58.0,<{}.{}'.format(*OLDEST, NEWEST[0], NEWEST[1] + 1)
    same_numpy = 'numpy=={}.{}.*'.format(*numpy.__version__.split('.'))
    with tempfile.TemporaryDirectory(dir=PRIVATE_COPY.parent) as scratch:
        draft = Path(scratch, 'copy')
        if not (fault := fault_of(*PIP, f'--target={draft}', numba, same_numpy)):
            for part in *draft.glob('numpy*'), draft / 'bin':
                shutil.rmtree(part, ignore_errors=True)
            draft.rename(PRIVATE_COPY)
    if not (fault := fault or fault_of('-c', IMPORTS)):
        print(f'Installed a private Numba in {PRIVATE_COPY}')
        return ''
    shutil.rmtree(PRIVATE_COPY, ignore_errors=True)
    return (
        f'{lack}, and pip could not install one that fits ({fault}). Without Numba the tracker '
        'works, but about ten times slower, which is too slow for a dense lidar. Build again with '
        'a network, or see Numba in docs/robot.md'
    )


def compile_ahead() -> str:
    fault = fault_of('-c', COMPILE)
    return fault and f'The tracker could not be compiled ({fault}); `soekf compile` shows why'


if __name__ == '__main__':
    step = {'fetch': fetch, 'compile': compile_ahead}[sys.argv[1]]
    if not is_switched_off() and (warning := step()):
        print(f'warning: {warning}', file=sys.stderr)
