"""The compiled kernels against their NumPy forms, and how they are loaded."""

import copy
import importlib
import os
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import soekf_tracker
from soekf_tracker import Pipeline, load_settings
from soekf_tracker.filter.compiled import compute_path
from soekf_tracker.filter.records import is_table
from soekf_tracker.simulation.scenes import SCENES

pytestmark = pytest.mark.skipif(compute_path() != 'numba', reason='Numba is not in use')


def comparable(value):
    """Return the numbers in a result or an argument, as a list of arrays."""
    if isinstance(value, tuple):
        return [part for item in value for part in comparable(item)]
    if is_table(value):
        return comparable(tuple(value[name] for name in value.dtype.names))
    return [] if value is None else [np.asarray(value, dtype=float)]


def test_each_kernel_agrees_with_its_numpy_form_on_a_real_run(monkeypatch):
    importlib.import_module('soekf_tracker.pipeline')
    twins, checked = set(), set()

    def both(function):
        def run(*arguments):
            copies = copy.deepcopy(arguments)
            fast, plain = function(*arguments), function.__wrapped__(*copies)
            pairs = zip(comparable((fast, arguments)), comparable((plain, copies)), strict=True)
            for one, other in pairs:
                np.testing.assert_allclose(one, other, 1e-7, 1e-7, err_msg=function.__name__)
            checked.add(function.__name__)
            return fast

        return run

    for module in [m for name, m in sys.modules.items() if name.startswith('soekf_tracker.')]:
        for name, value in list(vars(module).items()):
            if getattr(
                getattr(value, '__code__', None), 'co_name', ''
            ) == 'dispatch' and not hasattr(value.__wrapped__, '__wrapped__'):
                twins.add(name)
                monkeypatch.setattr(module, name, both(value))
    for scene in (SCENES['street'], SCENES['radar']):
        pipeline = Pipeline(load_settings(scene.preset))
        for sweep in islice(scene.sweeps(), 12):
            pipeline.process(sweep.points, sweep.time, pose=sweep.pose)
    assert 10 < len(twins) <= 13
    assert checked == twins


def test_tracks_are_the_same_where_numba_fails_to_import(soekf, short_bag, tmp_path):
    soekf('track', short_bag, '--output', 'compiled.csv')
    code = 'import sys; sys.modules["numba"] = None; '
    code += 'from soekf_tracker.offline.cli import main; main()'
    run = subprocess.run(
        [sys.executable, '-c', code, 'track', short_bag, '--output', 'plain.csv'],
        capture_output=True,
        text=True,
    )
    assert 'numpy path' in run.stderr
    tables = (
        np.loadtxt(name, delimiter=',', skiprows=1, usecols=range(22))
        for name in ('compiled.csv', 'plain.csv')
    )
    np.testing.assert_allclose(*tables, atol=1e-4)


def test_the_cache_works_where_neither_install_nor_home_can_be_written(tmp_path):
    package = tmp_path / 'soekf_tracker'
    shutil.copytree(
        Path(soekf_tracker.__file__).parent, package, ignore=shutil.ignore_patterns('__pycache__')
    )
    (package / 'filter' / '__pycache__').touch()  # A file in the way stops even root.
    (tmp_path / 'home').touch()
    environment = {
        k: v for k, v in os.environ.items() if k not in ('XDG_CACHE_HOME', 'NUMBA_CACHE_DIR')
    }
    environment |= {'HOME': str(tmp_path / 'home'), 'TMPDIR': str(tmp_path)}
    code = (
        'from soekf_tracker.filter import compiled, kernels; '
        'print(len(compiled._loaders[-1]().stats.cache_hits))'
    )
    hits = [
        subprocess.check_output([sys.executable, '-c', code], cwd=tmp_path, env=environment).strip()
        for _ in range(2)
    ]
    assert hits == [b'0', b'1']
