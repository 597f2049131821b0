from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from soekf_tracker.jit.compiled import inner_entry

inner_entry.checks_types = True
settings.register_profile(
    'quick',
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile('quick')

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope='session')
def root():
    return ROOT


@pytest.fixture(scope='session')
def data():
    folder = ROOT.parent / 'shared' / 'data'
    if not folder.is_dir():
        pytest.skip('the public recordings are not in ../shared/data')
    return folder


@pytest.fixture
def soekf(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder; return its exit code and what it printed."""
    from soekf_tracker.offline.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run


@pytest.fixture(scope='session')
def short_bag(tmp_path_factory):
    """Three seconds of people crossing, from a laser."""
    from dataclasses import replace

    from soekf_tracker.offline.commands.simulate import write_scene
    from soekf_tracker.simulation.scenes import SCENES

    folder = tmp_path_factory.mktemp('bags') / 'crossing'
    write_scene(replace(SCENES['crossing'], duration=3.0), folder, 0)
    return folder
