import json
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from soekf_tracker.jit.compiled import is_cached
from soekf_tracker.offline import pictures, tables
from soekf_tracker.offline.labels import Label, draw_labels
from soekf_tracker.offline.top_view import CIRCLE
from soekf_tracker.simulation.scenes import SCENES


def test_simulate_track_and_evaluate(soekf):
    assert soekf('simulate', 'radar')[0] == 0
    soekf('track', 'radar', '--config', 'radar', '--output', 'out/t.csv', '--stats', 's.json')
    assert (
        Path('out/t.csv')
        .read_text()
        .startswith('stamp,id,x,y,orientation,semi_axis_1,semi_axis_2,vx,vy,moving,')
    )
    stats = json.loads(Path('s.json').read_text())
    assert (stats['frames'], stats['dropped']) == (120, 0)
    assert 0 < stats['frame_ms_median'] <= stats['frame_ms_p99'] < 1000 * stats['process_seconds']
    score = json.loads(
        soekf('evaluate', 'out/t.csv', 'radar/truth.csv', '--json', '--plot', 'e.png')[1]
    )
    assert score['coverage'] > 0.95
    assert score['centre_error'] < score['d_eot'] < 0.5
    assert Image.open('e.png').size == (900, 900)


def test_pictures_show_coloured_tracks(soekf, short_bag):
    assert (
        soekf('track', short_bag, *(f'--plot=p.{kind}' for kind in ('png', 'gif', 'mp4')))[0] == 0
    )
    pixels = np.asarray(Image.open('p.png'), dtype=int)
    assert (np.ptp(pixels, axis=2) > 100).sum() > 1000
    assert Image.open('p.gif').n_frames == 30
    assert imageio_ffmpeg.count_frames_and_secs('p.mp4')[0] == 30


@pytest.mark.parametrize(
    ('options', 'message'),
    [
        (['--config', 'sonar'], 'neither a file nor one of the presets boats, clusters'),
        (['--config', 'lidar'], 'for /scan use a config such as laser'),
        (['--config', 'laser', '--topic', 'front'], 'to one that fits: /scan'),
        (['--param', 'moving_only'], 'write KEY=VALUE'),
        (['--param', 'sources.laser.gapp=1'], 'nearest is sources.laser.gap'),
        (['--param', 'fixed_frame=map'], 'tf has the frames base_link, odom, sensor'),
        (['--plot', 'p.txt'], '.png, .gif or .mp4'),
        (['--output', 'b.mcap'], 'a .csv file, or a folder'),
        (['--output', 't.png'], 'use --plot for pictures'),
        (['--output', '..'], 'inside the bag to be written'),
        (['--output', 'out', '--plot', 'out/p.png'], 'inside the bag to be written'),
        (['--param', 'sources.laser.topic=front'], '(--topic) to one that fits: /scan'),
        (['--stats', 'old.csv'], 'named twice'),
    ],
)
def test_a_mistake_is_explained_and_leaves_the_old_output(soekf, short_bag, options, message):
    Path('old.csv').write_text('precious')
    code, said = soekf('track', short_bag, '--output', 'old.csv', *options)
    assert (code, message in said) == (2, True), said
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [('old.csv', 'precious')]


def test_an_interrupt_leaves_the_old_output(soekf, short_bag, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    soekf('track', short_bag, '--output', 't.csv', '--output', 'bag')
    before = {path: path.read_bytes() for path in Path().rglob('*.*')}
    monkeypatch.setattr(tables.TableWriter, 'write', interrupt)
    assert soekf('track', short_bag, '--output', 'bag', '--output', 't.csv')[0] == 130
    assert {path: path.read_bytes() for path in Path().rglob('*.*')} == before


def test_an_interrupt_while_the_picture_is_drawn_changes_nothing(soekf, short_bag, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(pictures, 'draw', interrupt)
    code, said = soekf('track', short_bag, '--output=t.csv', '--plot=p.png', '--stats=s.json')
    assert (code, list(Path().iterdir())) == (130, []) and 'no output was changed' in said


@pytest.mark.parametrize(
    'output',
    [
        ['--plot=p.mp4'],
        ['--plot=p.png'],
        ['--output=t.csv'],
        ['--output=bag/'],
        ['--output=bag/', '--storage=sqlite3'],
    ],
    ids=' '.join,
)
def test_a_disk_without_room_changes_no_output_and_is_named(soekf, short_bag, output):
    arguments = ['track', str(short_bag), '--stats=s.json', *output]
    assert soekf(*arguments)[0] == 0
    before = {path: path.read_bytes() for path in Path().rglob('*.*')}
    code = 'import sys, resource; from soekf_tracker.offline.cli import main; '
    code += 'resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); sys.exit(main())'
    run = subprocess.run(
        [sys.executable, '-B', '-c', code, *arguments], capture_output=True, text=True
    )
    assert run.returncode == 2 and 'make room' in run.stderr
    assert 'Wrote' not in run.stderr and 'Traceback' not in run.stderr
    assert {path: path.read_bytes() for path in Path().rglob('*.*')} == before


def test_only_its_own_bag_is_replaced(soekf, short_bag):
    shutil.copytree(short_bag, 'crossing')
    assert [
        soekf('track', short_bag, '--output', name)[0] for name in ('out', 'out', 'crossing')
    ] == [0, 0, 2]
    Path('out').rename('run_0.5')
    assert soekf('track', short_bag, '--output', 'run_0.5')[0] == 0
    Path('run_0.5/notes.txt').touch()
    assert 'holds other files' in soekf('track', short_bag, '--output', 'run_0.5')[1]
    for name in ('crossing', 'crossing/truth.csv'):
        assert 'is an input' in soekf('track', 'crossing', '--output', name)[1]
    assert Path('crossing/crossing.mcap').read_bytes() == (short_bag / 'crossing.mcap').read_bytes()


def test_what_is_no_bag_or_scene_is_explained(soekf):
    Path('text.mcap').write_text('hello')
    assert 'there is no bag' in soekf('track', 'missing')[1]
    assert 'no message that can be read' in soekf('track', 'text.mcap')[1]
    Path('day').mkdir()
    for name in ('2024-05-01-10-00-00.bag', '2024-06-07-12-00-00.bag'):
        Path('day', name).touch()
    assert 'holds several bags' in soekf('track', 'day')[1]
    assert all(name in soekf('simulate', 'moon')[1] for name in SCENES)


def test_it_says_why_it_tracks_nothing(soekf, short_bag):
    _, said = soekf('track', short_bag, '--param', 'sources.laser.max_range=0.5')
    assert 'Nothing is tracked: no point is between sources.laser.min_range and' in said


def test_compile_leaves_nothing_to_compile(soekf):
    assert soekf('compile')[0] == 0
    assert is_cached()


def test_the_paper_experiments(soekf):
    assert soekf('paper', '--runs', 12, '--samples', 1000)[0] == 0
    results = json.loads(Path('paper/results.json').read_text())
    assert results['static, Q = 0 I']['Monte Carlo'] < results['static, Q = 0 I']['SOEKF'] < 1
    for case in ('static, Q = 4 I', 'rectangle'):
        assert 0.3 < results[case]['SOEKF'] == pytest.approx(results[case]['Monte Carlo'], rel=0.15)
    assert all(Image.open(f'paper/{name}.png').width > 900 for name in ('static', 'rectangle'))


def test_the_command_needs_no_ros(short_bag, tmp_path):
    blocked = ['rclpy', 'sensor_msgs', 'sensor_msgs_py', 'tf_transformations', 'soekf_tracker.msg']
    code = f'import sys; sys.modules.update(dict.fromkeys({blocked})); '
    code += 'from soekf_tracker.offline.cli import main; sys.exit(main())'
    subprocess.run(
        [sys.executable, '-c', code, 'track', short_bag, '--output', 'out'],
        cwd=tmp_path,
        check=True,
    )
    assert (tmp_path / 'out' / 'out.mcap').stat().st_size > 10_000


@pytest.mark.parametrize(('count', 'spread', 'fewest'), [(8, 1, 8), (12, 50, 12), (300, 50, 60)])
@pytest.mark.parametrize('middle', [(50, 50), (0, 100)], ids=['middle', 'corner'])
def test_labels_neither_overlap_nor_leave_the_picture(count, spread, fewest, middle):
    axes = FigureCanvasAgg(Figure((9.6, 6.4))).figure.add_subplot(xlim=(0, 100), ylim=(0, 100))
    places = np.clip(np.random.default_rng(0).uniform(-spread, spread, (count, 2)) + middle, 0, 100)
    draw_labels(axes, [Label(f'{k} at 1.5 m/s', 'k', p + CIRCLE) for k, p in enumerate(places)])
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) >= fewest
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.get_points())
