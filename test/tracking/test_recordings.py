"""The presets on real recordings, under the scoring tool that comes with them."""

import json
import subprocess
import sys

import numpy as np
import pytest

from soekf_tracker.offline.tables import read_table

NAMES = 'coverage centre_error d_eot velocity_error id_switches duplicate_rate '
NAMES += 'moving_recall ghosts_per_frame'
GOALS = [
    ('kitti-0005', 'lidar', (0.97, 0.2, 0.35, 0.3, 1, 0.02, 0.95, 0.08)),
    ('cars-overtakes', 'model_cars', (0.97, 0.07, 0.10, 0.13, 0, 0.02, 0.95, 0.02)),
    ('cars-overtake-red', 'model_cars', (0.97, 0.07, 0.10, 0.11, 0, 0.02, 0.92, 0.02)),
    ('groups-zara01', 'groups', (0.87, 0.15, None, 0.2, 25, 0.02, 0.9, 0.36)),
    ('groups-zara01', 'clusters', (0.92, 0.10, None, 0.2, 10, 0.02, 0.9, 0.2)),
    ('legs-moving', 'laser', (0.85, 0.15, None, 0.35, 2, None, 0.75, 0.1)),
    ('legs-following', 'laser', (0.99, 0.09, None, None, 2, None, None, None)),
    ('boats-2', 'boats', (0.94, None, None, 0.38, 1, None, 0.9, 0.07)),
    ('boats-16', 'boats', (0.94, None, None, 0.38, 1, None, 0.9, 0.07)),
]


def scored(soekf, scene, config, *flags):
    assert (
        soekf('track', scene / 'bag', '--config', config, '--output', 'tracks.csv', *flags)[0] == 0
    )
    tool = scene.parent.parent / 'tools' / 'score.py'
    return json.loads(subprocess.check_output([sys.executable, tool, scene, 'tracks.csv']))


@pytest.mark.parametrize(('scene', 'config', 'goals'), GOALS)
def test_accuracy(soekf, data, scene, config, goals):
    score = scored(soekf, data / scene, config)
    for name, goal in zip(NAMES.split(), goals, strict=True):
        if goal is not None:
            assert (
                score[name] >= goal
                if name in ('coverage', 'moving_recall')
                else score[name] <= goal
            ), score


def test_smoothed_legs_are_finite_and_no_less_covered(soekf, data, tmp_path):
    live = scored(soekf, data / 'legs-moving', 'laser')
    (tmp_path / 'tracks.csv').unlink()
    assert scored(soekf, data / 'legs-moving', 'laser', '--smooth')['coverage'] >= live['coverage']
    table = np.genfromtxt(tmp_path / 'tracks.csv', delimiter=',', names=True)
    assert [n for n in table.dtype.names if n != 'kind' and not np.isfinite(table[n]).all()] == []


def test_three_walking_people_are_three_tracks(soekf, data, tmp_path):
    soekf(
        'track',
        data / 'recordings/walking-people.bag',
        '--config',
        'laser',
        '--output',
        'tracks.csv',
    )
    table = read_table(tmp_path / 'tracks.csv')
    moving = table['moving'] == 1
    at_once = np.unique(table['stamp'][moving], return_counts=True)[1]
    assert np.median(at_once) == 3
    assert np.mean(at_once > 3) < 0.05  # A counter of people is right 19 times in 20.
    assert len(set(table['id'][moving])) <= 8


@pytest.mark.parametrize(
    ('scene', 'config', 'is_wall'),
    [
        ('kitti-0005', 'lidar', lambda table: table['semi_axis_1'] > 3.5),
        ('cars-overtakes', 'model_cars', lambda table: np.abs(table['x']) > 3.5),
    ],
)
def test_walls_beyond_the_labelled_area_seldom_move(soekf, data, tmp_path, scene, config, is_wall):
    soekf('track', data / scene / 'bag', '--config', config, '--output', 'tracks.csv')
    table = read_table(tmp_path / 'tracks.csv')
    assert is_wall(table).sum() > 200
    assert table['moving'][is_wall(table)].mean() < 0.02


def test_all_round_the_car_only_the_traffic_moves(soekf, data, tmp_path):
    bag = data / 'kitti-0005-full' / 'bag'
    soekf('track', bag, '--config', 'lidar', '--output', 'tracks.csv')
    table = read_table(tmp_path / 'tracks.csv')
    moving = table['moving'] == 1
    assert len(set(table['id'][moving])) == 6  # two vans, a car, two cyclists and a walker
    assert np.hypot(table['vx'], table['vy'])[moving].max() < 10
