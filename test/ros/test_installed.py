"""The package as colcon installed it. `colcon test` runs this, so it needs only what rosdep has."""

import subprocess
from pathlib import Path

import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from ament_index_python.packages import get_package_prefix

import soekf_tracker

PREFIX = Path(get_package_prefix('soekf_tracker'))


def test_the_library_is_beside_the_messages():
    assert Path(soekf_tracker.__file__).is_relative_to(PREFIX)
    assert list(soekf_tracker.load_settings('laser').sources) == ['laser']


@pytest.mark.parametrize('folder', ['bin', 'lib/soekf_tracker'])
def test_the_command_is_installed(folder):
    said = subprocess.check_output([PREFIX / folder / 'soekf', '--version'], text=True)
    assert said.strip() == soekf_tracker.__version__


def test_the_tracker_finds_what_moves_in_the_simulator(live):
    live.tracker('laser')
    live.start('simulator', '-p', 'scene:=crossing')
    live.until(lambda: any(sum(e.moving for e in m.estimates) == 4 for m in live.estimates))
