"""The build's step that provides Numba, on a copy of the package and with pip kept offline."""

import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from soekf_tracker.jit.importing import NEWEST, OLDEST, SWITCHES

FITTING, TOO_NEW = f'{NEWEST[0]}.{NEWEST[1]}.0', f'{NEWEST[0]}.{NEWEST[1] + 1}.0'
WHICH = """
import sys
from soekf_tracker.jit.importing import why_no_numba
print(why_no_numba() or sys.modules['numba'].__version__, 'third_party' in str(sys.path))
"""


def numba_of(version):
    """Return a module with Numba's version, which like Numba trips over an old `coverage`."""
    return f"""
from types import SimpleNamespace
try:
    import coverage
except ImportError:
    pass
__version__ = '{version}'
version_info = SimpleNamespace(short=tuple(map(int, __version__.split('.')[:2])))
"""


class Robot:
    """A Python whose own Numba is `system`, and a folder of wheels that stands for the network."""

    def __init__(self, root, folder, system):
        self._root, self._folder = root, folder
        shutil.copytree(
            root / 'soekf_tracker/jit',
            folder / 'soekf_tracker/jit',
            ignore=shutil.ignore_patterns('__pycache__'),
        )
        shutil.copy(root / 'soekf_tracker/__init__.py', folder / 'soekf_tracker')
        (folder / 'numba.py').write_text(system)
        (folder / 'coverage.py').write_text('raise AttributeError')
        (folder / 'wheels').mkdir()
        self.private = folder / 'soekf_tracker/third_party'

    def offer(self, name, version, code=''):
        with zipfile.ZipFile(
            self._folder / f'wheels/{name}-{version}-py3-none-any.whl', 'w'
        ) as wheel:
            about = f'{name}-{version}.dist-info'
            wheel.writestr(f'{name}/__init__.py', code)
            wheel.writestr(
                f'{about}/METADATA', f'Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n'
            )
            wheel.writestr(f'{about}/WHEEL', 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\n')
            wheel.writestr(f'{about}/RECORD', '')

    def python(self, *arguments):
        environment = {k: v for k, v in os.environ.items() if k not in SWITCHES}
        environment |= {
            'PYTHONPATH': str(self._folder),
            'PIP_NO_INDEX': '1',
            'PIP_FIND_LINKS': str(self._folder / 'wheels'),
        }
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=self._folder,
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )

    def build(self):
        """Return what colcon would show."""
        return self.python(self._root / 'scripts/prepare_numba.py', 'fetch').stderr


def test_a_system_numba_that_fits_is_used(root, tmp_path):
    robot = Robot(root, tmp_path, numba_of(FITTING))
    assert robot.build() == '' and not robot.private.exists()
    assert robot.python('-c', WHICH).stdout == f'{FITTING} False\n'


@pytest.mark.parametrize(
    'system', ['raise ImportError', numba_of(TOO_NEW)], ids=['none', 'too new']
)
def test_otherwise_the_build_says_what_it_costs_or_installs_a_private_one(root, tmp_path, system):
    robot = Robot(root, tmp_path, system)
    assert 'ten times slower' in robot.build() and not robot.private.exists()
    robot.offer('numpy', np.__version__)
    for version in FITTING, TOO_NEW:
        robot.offer('numba', version, numba_of(version))
    assert robot.build() == ''
    assert robot.python('-c', WHICH).stdout == f'{FITTING} False\n'
    assert not list(robot.private.glob('numpy*'))
    shutil.rmtree(tmp_path / 'wheels')
    assert robot.build() == '' and robot.private.exists()


def test_pip_installs_the_same_releases(root):
    bounds = f'numba>={OLDEST[0]}.{OLDEST[1]},!=0.58.0,<{TOO_NEW.removesuffix(".0")}\n'
    assert bounds in (root / 'setup.cfg').read_text()
