"""From a bag to estimates in Python, the examples on that, and the command's last lines."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from soekf_tracker import Estimate, Pipeline, SmoothingPipeline, load_settings, track_bag
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.packed import POSE_ARRAY
from soekf_tracker.offline.bags.writer import writing_bag
from soekf_tracker.offline.commands.simulate import write_scene
from soekf_tracker.offline.tables import read_table
from soekf_tracker.simulation.scenes import SCENES

from boxes import bag_of_boxes, listed, pose
from messages import START, ns


@pytest.mark.parametrize(
    ('flags', 'arguments'),
    [
        ([], {}),
        (['--smooth'], {'smooth': True}),
        (['--config=model_cars'], {'settings': 'model_cars'}),
        (['--config=model_cars'], {'settings': load_settings('model_cars')}),
        (['--param=moving_only=true'], {'overrides': {'moving_only': True}}),
    ],
)
def test_it_yields_what_the_command_writes(soekf, short_bag, flags, arguments):
    soekf('track', short_bag, '--output=t.csv', *flags)
    table, frames = read_table(Path('t.csv')), list(track_bag(str(short_bag), **arguments))
    rows = [(stamp, e.id, *e.centre[:2], *e.velocity) for stamp, each in frames for e in each]
    expected = np.array([table[name] for name in ('stamp', 'id', 'x', 'y', 'vx', 'vy')], float).T
    assert len(frames) == 30 and len(rows) > 20
    assert type(frames[-1][1]) is list and isinstance(frames[-1][1][0], Estimate)
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-5)


def test_loaded_settings_find_their_topic_and_bags_can_be_read_side_by_side(tmp_path):
    bag = bag_of_boxes(tmp_path / 'bag', [lambda t: (10 + 2 * t, 2)])
    both = zip(track_bag(bag, load_settings('detections')), track_bag(bag), strict=True)
    *_, ((stamp, (car,)), (_, (same,))) = both
    assert stamp == pytest.approx(START + 3.9) and car.velocity[0] == pytest.approx(2, abs=0.2)
    assert np.array_equal(car.centre, same.centre)


def test_a_program_may_end_in_the_middle_of_a_bag(tmp_path):
    """Large clouds are read ahead by a thread, which Python ends before it closes the bag."""
    write_scene(replace(SCENES['street'], duration=3.0), tmp_path / 'bag', 0)
    program = "from soekf_tracker import track_bag; frames = track_bag('bag'); print(next(frames))"
    done = subprocess.run([sys.executable, '-c', program], capture_output=True, cwd=tmp_path)
    assert done.stdout.startswith(b'(') and done.stderr == b''


@pytest.mark.parametrize(
    ('arguments', 'message'),
    [
        ({'path': 'missing'}, 'there is no bag'),
        ({'settings': 'sonar'}, 'neither a file nor one of the presets'),
        ({'settings': {'moving_only': True}}, "are a dict; pass a preset's name"),
        ({'settings': load_settings(), 'overrides': {'moving_only': True}}, 'to load_settings'),
        ({'topic': 'front'}, 'to one that fits: /scan|for /scan use a config'),
        ({'topic': ['/scan']}, 'pass text, with commas'),
        ({'overrides': ['moving_only=true']}, 'pass a dict'),
        ({'rate': -1}, 'files a second'),
    ],
)
def test_a_mistake_is_raised_by_the_call_itself(short_bag, arguments, message):
    with pytest.raises(ValueError, match=message):
        track_bag(**{'path': short_bag} | arguments)


def test_a_run_without_tracks_or_frames_says_why(short_bag, caplog):
    frames = list(track_bag(short_bag, overrides={'sources.laser.max_range': 0.5}))
    assert [each for _, each in frames] == [[]] * 30
    assert 'Nothing is tracked: no point is between' in caplog.text
    with pytest.raises(ValueError, match='no frame could be used.*tf has the frames'):
        list(track_bag(short_bag, overrides={'fixed_frame': 'map'}))


@pytest.mark.parametrize('kind', [Pipeline, SmoothingPipeline])
def test_a_pipeline_takes_a_presets_name(kind):
    pipeline = kind('detections')
    for step in range(20):
        estimates = pipeline.process([[10 + step / 5, 2]], step / 10)
    assert estimates[0].velocity[0] == pytest.approx(2, abs=0.3)


@pytest.fixture
def example(root, tmp_path):
    def run(name, paths, *arguments):
        bag = bag_of_boxes(tmp_path / 'bag', paths)
        command = [sys.executable, root / 'examples' / name, bag, *map(str, arguments)]
        return subprocess.check_output(command, text=True).splitlines()

    return run


def test_the_example_counts_who_crosses_the_line_between_its_ends(example):
    paths = [
        lambda t: (10 + 5 * t, 0),
        lambda t: (10 + 5 * t, 5),
        lambda t: (30 - 5 * t, -5),
        lambda t: (10 + 5 * t, 15),  # beyond the line's end
        lambda t: (20 + 0.1 * np.sin(2 * np.pi * t), -9),  # parked on it
    ]
    assert example('count_crossings.py', paths, 20, -10, 20, 10) == [
        '3 crossed the line',
        '  to the left: 1 car',
        '  to the right: 2 car',
    ]


def test_the_example_lists_the_movers_alone(example):
    paths = [lambda t: (10 + 5 * t, 3), lambda t: (20, -8)]
    figures, path = example('list_movers.py', paths, '--config=detections')
    assert figures.startswith('car 1: ')
    assert numbers(figures) == pytest.approx([1, 19.5, 3.9, 5, 5], abs=0.2)
    assert numbers(path) == pytest.approx([10, 3, 16.5, 3, 23, 3, 29.5, 3], abs=0.2)


def test_the_example_warns_of_a_collision_in_time_but_not_of_passing(example):
    paths = [lambda t: (8 * t, 0), lambda t: (34, 8 * t - 34), lambda t: (30 - 8 * t, 3.5)]
    warning, count = example('warn_of_collision.py', paths)
    stamp, first, second, ahead, _ = numbers(warning)
    assert (count, first, second, ahead) == ('Warnings: 1', 1, 2, 2)
    assert stamp - START + ahead == pytest.approx(4.05, abs=0.25)


def numbers(text):
    return [float(number) for number in re.findall(r'-?\d+\.?\d*', text)]


def test_the_last_lines_say_what_moved_and_each_finding_once(soekf, tmp_path):
    paths = [lambda t: (10 + 5 * t, 0), lambda t: (40 - 5 * t, 6), lambda t: (20, -8)]
    _, said = soekf('track', bag_of_boxes(tmp_path / 'bag', paths))
    (seconds,) = re.findall(r'\n2 things moved in 3.9 s\n  car: 2, each moving for (.*) s\n', said)
    assert all(3.3 < each < 3.9 for each in numbers(seconds))
    assert said.count("Tracking in the frame 'sensor'") == 1
    assert '\r' not in said and 'frames/s' not in said and 'boats' not in said


def test_a_bags_text_cannot_steer_the_terminal(soekf, tmp_path):
    bag = bag_of_boxes(tmp_path / 'bag', [lambda t: (10 + 5 * t, 0)], 'car\x1b[2J', 'top\x1b[2J')
    _, said = soekf('track', bag)
    assert '\x1b' not in said and "'top [2J'" in said


@pytest.mark.parametrize('topics', [['/targets'], ['/lidar/detections', '/radar/detections']])
@pytest.mark.parametrize('command', ['track', 'inspect'])
def test_bare_positions_are_told_of_the_preset_for_boats(soekf, command, topics):
    with writing_bag(Path('bag'), 'test') as (bag, _):
        for time in START + np.arange(9.0):
            for topic in topics:
                bag.write(topic, POSE_ARRAY, ns(time), listed(POSE_ARRAY, [pose((90, 9, 0))], time))
    assert '--config boats' in soekf(command, 'bag')[1]
    assert '--config boats' not in soekf(command, 'bag', '--config=boats')[1]


def test_the_summary_has_each_line_once_in_its_last_form_and_loses_none():
    health = Health(len)
    for lag in 10, 20:
        health.find('poses', f'the poses lag by {lag} ms')
        health.inform('Time jumped back')
        health.doubt('clock', f'the clock is {lag} s off')
        health.drop('laser', 'no transform', f'tf ends {lag} s early')
    for topic in '/rear', '/front':
        health.find_of(f'radar on {topic}', 'speeds', 'speeds are signed')
    health.drop('laser', 'no transform', 'tf lacks the frame')
    health.doubt('motion', 'the odometry is lost')
    health.doubt('motion', None)
    findings, warnings = health.summary()
    assert findings == [
        'the poses lag by 20 ms',
        'radar on /front, /rear: speeds are signed',
        'Time jumped back',
    ]
    assert warnings == [
        'the clock is 20 s off',
        'For a while: the odometry is lost',
        'Dropped 2 (no transform): laser: tf ends 20 s early',
        'Dropped 1 (no transform): laser: tf lacks the frame',
    ]
