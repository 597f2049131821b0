"""The compiled kernels against their NumPy forms, and how they are loaded."""

import copy
import functools
import inspect
import os
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import soekf_tracker
from soekf_tracker import Pipeline, load_settings, update
from soekf_tracker.jit import compiled
from soekf_tracker.jit.compiled import DEFINITIONS, compute_path, twin_of
from soekf_tracker.jit.lanes import within
from soekf_tracker.jit.records import is_table, lend
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.replay import replay
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.sensing.points.clustering import NO_DEPTH, cluster
from soekf_tracker.sensing.points.columns import RETURNS, pool
from soekf_tracker.sensing.points.ground import NO_GROUND
from soekf_tracker.sensing.rays.history import NO_ROWS, History, compare, draw, look_back
from soekf_tracker.sensing.rays.image import ROWS
from soekf_tracker.sensing.rays.looking import look, look_many
from soekf_tracker.simulation.scenes import SCENES
from soekf_tracker.tracking.gates import gated

pytestmark = pytest.mark.skipif(compute_path() != 'numba', reason='Numba is not in use')
SEEDS = st.integers(0, 2**32)


def comparable(value):
    """Return the numbers in a result or an argument, as a list of arrays."""
    if isinstance(value, tuple):
        return [part for item in value for part in comparable(item)]
    if is_table(value):
        return comparable(tuple(value[name] for name in value.dtype.names))
    return [] if value is None else [np.asarray(value, dtype=float)]


@functools.cache
def native(definition):
    """Return a definition's twin, compiled."""
    import numba

    for piece in compiled._pieces:
        if piece.__wrapped__ is definition:
            return piece.native()
    compiled.register_all()
    return numba.njit(**compiled.OPTIONS)(twin_of(definition))


def agreed(function, *arguments):
    """Return a definition's result, once its twin has given the same."""
    definition, copies = getattr(function, '__wrapped__', function), copy.deepcopy(arguments)
    both = definition(*arguments), native(definition)(*copies)
    result = both[0]
    if definition is gated:  # A track's columns may come in any order.
        both = tuple(tuple(v[np.lexsort(each[:2])] for v in each) for each in both)
    sides = comparable((both[0], arguments)), comparable((both[1], copies))
    for one, other in zip(*sides, strict=True):
        np.testing.assert_allclose(one, other, 1e-7, 1e-7, err_msg=definition.__name__)
    return result


def test_each_kernel_file_holds_the_twins_of_the_definitions_beside_it():
    package = Path(soekf_tracker.__file__).parent
    twins = {Path(inspect.getfile(twin_of(definition))) for definition in DEFINITIONS}
    assert twins == set(package.rglob('*_kernel.py'))
    for definition in DEFINITIONS:
        counts = (len(inspect.signature(f).parameters) for f in (definition, twin_of(definition)))
        assert len(set(counts)) == 1, definition.__name__


@pytest.mark.parametrize('precision', ['f4', 'f8'])
def test_each_twin_agrees_with_its_definition_on_a_real_run(monkeypatch, precision):
    compiled.load_kernels()
    checked = set()

    def checking(definition):
        def run(*arguments):
            checked.add(definition)
            return agreed(definition, *arguments)

        return run

    modules = [module for name, module in sys.modules.items() if name.startswith('soekf_tracker.')]
    for definition in DEFINITIONS:
        native(definition)
        for owner in (*modules, *compiled._pieces):
            for name in [name for name, value in vars(owner).items() if value is definition]:
                monkeypatch.setattr(owner, name, checking(definition))
    monkeypatch.setattr(compiled, '_postponed', True)
    for scene in (SCENES['street'], SCENES['radar']):
        pipeline = Pipeline(load_settings(scene.preset))
        for sweep in islice(scene.sweeps(), 12):
            points, times = sweep.points.astype(precision), np.linspace(0, 0.02, len(sweep.points))
            pipeline.process(points, sweep.time, pose=sweep.pose, times=times)
    update([0, 0, 0, 2, 1], np.eye(5), sweep.points[:9, :2] / 10, np.eye(2), (0.25, 0.25))
    assert checked == set(DEFINITIONS)


@given(SEEDS, st.sampled_from([0, 1, 3, 700]), st.sampled_from([0.01, 3, 100, 1e5]))
def test_columns_agree_however_far_apart_the_points_lie(seed, count, extent):
    random = np.random.default_rng(seed)
    points = random.normal(0, 0.2, (3, count)) + extent * random.integers(-2, 3, (3, count))
    extras = random.random(count).astype('f4'), random.random(count)
    grid = 0.1, np.inf, (1.0, 2.0, 3.0)
    columns, keys = agreed(pool, points, np.arange(count), *extras, NO_GROUND, grid)
    assert columns[RETURNS].sum() == count
    assert (np.diff(keys) > 0).all()


@given(SEEDS, st.sampled_from([0, 1, 2, 400]), st.sampled_from([0.3, 5, 1e6]))
def test_clusters_agree_with_newcomers_and_scenery_mixed(seed, count, extent):
    random = np.random.default_rng(seed)
    offsets = random.normal(0, extent, (2, count))
    depth, foreground = random.normal(0, 0.4, count), random.random(count) < 0.3
    settled = ~foreground * (random.random(count) < random.random()) * 1.4
    labels, clusters = agreed(cluster, offsets, depth, foreground, settled, 0.45, 0.015)
    assert set(labels) == set(range(clusters))


@pytest.mark.parametrize('planar', [False, True])
@given(SEEDS)
def test_the_three_ways_to_look_agree(planar, seed):
    random, history = np.random.default_rng(seed), History()
    for step in range(4):
        bearings, ranges = random.uniform(0, 7, 40_000), random.uniform(5, 9, 40_000)
        points = np.array([np.cos(bearings), np.sin(bearings), random.normal(0, 0.1, 40_000)])
        points = (points * ranges)[:, : 500 if planar else None].astype('f4', order='C')
        history.make_room(1 if planar else ROWS, 290, 1.0)
        draw(points, rays := history.rays)
        sensor = Viewpoint(0.1 * step, 0.0, 0.0, 1.0, 2.5, 0.3, 8.0)
        compare(rays, sensor, False, (1.0 * step, 0.1, 0.0, 0.0), NO_ROWS, 0.1)
    x, y, low = random.normal(0, [[4], [4], [0.5]], (3, 200))
    rows = np.zeros((len(NO_ROWS), 200))
    rows[:4] = places = np.array([x, y, low, low + random.exponential(0.3, 200)])
    agreed(look_back, rays, rays.order[1:], rows, 0.1, 1.5)
    singly = [look(lend(rays), 1, *place, 0.1, True) for place in places.T.tolist()]
    assert look_many(rays, 1, places, 0.1).tolist() == singly
    assert len(set(singly)) > 2


@pytest.mark.parametrize('spoil', [lambda x: np.repeat(x, 2)[::2], lambda x: x.astype('f4')])
def test_an_array_of_another_layout_or_type_is_refused_however_late_it_comes(spoil):
    offsets, settled = np.array([np.arange(6.0), np.zeros(6)]), np.zeros(6)
    for _ in range(50):
        assert cluster(offsets, NO_DEPTH, settled > 0, settled, 0.4, 0.0)[1] == 6
    with pytest.raises(TypeError, match='No matching definition'):
        cluster(offsets, NO_DEPTH, settled > 0, spoil(settled), 0.4, 0.0)


def test_rounding_decides_nothing_in_a_busy_street(data, monkeypatch):
    def states():
        stream = Stream(load_settings('lidar'), len, len)
        items = replay(Bag(data / 'kitti-0005-full/bag', print), stream)
        results = (item for _, item in items if isinstance(item, Result))
        return np.concatenate([r.outcome.tracks['mean'].copy() for r in islice(results, 6)])

    fast = states()
    monkeypatch.setattr(compiled, '_postponed', True)
    np.testing.assert_allclose(fast, states(), atol=1e-6)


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


def test_all_compiles():
    """Otherwise it falls back, and the tests above would compare the NumPy path with itself."""
    compiled.load_kernels()
    assert (compiled.failure, compute_path()) == (None, 'numba')


def command(*arguments, before='pass', **environment):
    """Run `soekf` in a session of its own, and see that it leaves no process in that."""
    code = f'import sys; {before}; from soekf_tracker.offline.cli import main; sys.exit(main())'
    with subprocess.Popen(
        [sys.executable, '-c', code, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=Path(soekf_tracker.__file__).parents[1],
        start_new_session=True,
    ) as process:
        said = process.communicate()[0]
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    return process.returncode, said


def compile_delay_is(seconds):
    return f'from soekf_tracker.offline.commands import track; track.COMPILE_DELAY = {seconds}'


@pytest.mark.parametrize('seconds', [0, 600])
def test_a_first_run_does_not_wait_for_the_compiler(short_bag, tmp_path, seconds):
    code, said = command(
        'track', short_bag, before=compile_delay_is(seconds), NUMBA_CACHE_DIR=tmp_path
    )
    assert code == 0 and '30 frames' in said and 'not compiled yet' in said
    assert ('Compiling in the background' in said) == (seconds == 0)
    assert not list(tmp_path.rglob('step.*.nbi'))


def test_a_first_inspection_compiles_nothing(short_bag, tmp_path):
    assert command('inspect', short_bag, NUMBA_CACHE_DIR=tmp_path)[0] == 0
    assert not list(tmp_path.rglob('*.nbi'))


def test_it_warns_and_tracks_on_where_an_untried_numba_fails(short_bag):
    change = 'import numba.extending; del numba.extending.typeof_impl'
    compiled.load_kernels()
    code, said = command('track', short_bag, before=change)
    assert code == 0 and '30 frames' in said
    assert said.count('warning: Numba cannot compile the tracker') == 1
    code, said = command('compile', before=change)
    assert code != 0 and 'Traceback' in said


class Copy:
    """A copy of the package without its cache, in which one small entry is compiled."""

    CODE = (
        'from soekf_tracker.filter.soekf import update_one; '
        'from soekf_tracker.jit import compiled; '
        'was = compiled.is_cached(); compiled._pieces[:] = [update_one]; compiled.load_kernels(); '
        'print(was, len(update_one.native().stats.cache_hits), compiled.compute_path())'
    )

    def __init__(self, folder):
        self.folder, self.package = folder, folder / 'soekf_tracker'
        source, ignore = Path(soekf_tracker.__file__).parent, shutil.ignore_patterns('__pycache__')
        shutil.copytree(source, self.package, ignore=ignore)

    def run(self, before='pass'):
        """Return whether all seemed cached, the hits, the compute path, and any warning."""
        unset = 'XDG_CACHE_HOME', 'NUMBA_CACHE_DIR'
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        environment |= {'HOME': str(self.folder / 'home'), 'TMPDIR': str(self.folder)}
        command = [sys.executable, '-c', f'{before}; {self.CODE}']
        run = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )
        return (run.stdout + run.stderr).strip()


COMPILED, LOADED = 'False 0 numba', 'True 1 numba'


def test_the_cache_works_where_neither_install_nor_home_can_be_written(tmp_path):
    copy = Copy(tmp_path)
    (copy.package / '__pycache__').touch()  # A file in the way stops even root.
    (tmp_path / 'home').touch()
    assert [copy.run(), copy.run()] == [COMPILED, LOADED]


def test_a_damaged_cache_is_noticed_and_mended_and_a_copied_or_read_only_one_is_used(tmp_path):
    copy = Copy(tmp_path)
    assert copy.run() == COMPILED
    (index,), (code,), (listed,) = (list(tmp_path.rglob(f'*.{e}')) for e in ('nbi', 'nbc', 'json'))
    for file in index, listed:  # Without the list, only reading shows the damage.
        file.write_bytes(b'')
    assert [copy.run(), copy.run()] == [COMPILED, LOADED]
    data = code.read_bytes()
    code.write_bytes(data[:2000] + bytes(100) + data[2100:])
    assert [copy.run(), copy.run()] == [COMPILED, LOADED]

    for file in copy.package.rglob('*.py'):
        os.utime(file, (1e9, 1e9))
    # Root can write anywhere, so the test that Numba and the package both make is refused instead.
    assert copy.run('import tempfile; tempfile.TemporaryFile = lambda **_: open("/")') == LOADED


def test_code_that_cannot_be_saved_is_still_used_and_the_cause_is_named(tmp_path):
    said = Copy(tmp_path).run('import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (5000, 5000))')
    assert said.startswith(COMPILED) and 'cannot be kept in' in said and 'make room' in said


@pytest.mark.parametrize(
    ('state', 'remedy'), [('_postponed', 'not ready yet'), ('failure', 'get Numba to work')]
)
def test_the_remedy_for_overload_fits_the_reason_for_the_slow_path(monkeypatch, state, remedy):
    assert compiled.speed_remedy().startswith('lower max_range')
    monkeypatch.setattr(compiled, state, True)
    assert remedy in compiled.speed_remedy()


@pytest.mark.parametrize('dtype', ['i4', 'i8'])
def test_the_vector_comparison_equals_its_plain_form(dtype):
    import numba

    compiled.register_all()
    fast = numba.njit(lambda values, at, bits, low, high: within(values, at, bits, low, high))
    random = np.random.default_rng(0)
    values = random.integers(-40, 40, 50).astype(dtype)
    cases = [(at, bits, *random.integers(-40, 40, 2)) for at in range(43) for bits in (-1, 15)]
    expected = [within(values, *case) for case in cases]
    assert [fast(values, *case) for case in cases] == expected and len(set(expected)) > 20
