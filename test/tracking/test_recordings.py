"""The presets on real recordings, under the scoring tool that comes with them."""

import json
import subprocess
import sys

import numpy as np
import pytest

from soekf_tracker.offline.tables import read_table

# What a user needs of each kind of set-up. The benchmark shows smaller changes of the scores.
ALL = {'coverage': 0.95, 'moving_recall': 0.9, 'duplicate_rate': 0.05, 'id_switches': 2}
# A tenth of a lane; no more than `moving_speed`; a false mover in at most one frame of ten.
CARS = ALL | {'centre_error': 0.35, 'd_eot': 0.5, 'velocity_error': 0.5, 'ghosts_per_frame': 0.1}
# A third of a model car's width, and that preset's `moving_speed`.
MODEL_CARS = CARS | {'centre_error': 0.07, 'd_eot': 0.1, 'velocity_error': 0.15}
# Within a person's radius, and a third of a walker's speed.
PEOPLE = ALL | {'centre_error': 0.2, 'velocity_error': 0.4, 'ghosts_per_frame': 0.2}
# Legs hide each other in a crowd, and a robot must still know of four walkers in five.
LEGS = PEOPLE | {'coverage': 0.8, 'moving_recall': 0.7, 'id_switches': 4}
# Groups form and part, so one in five may get a new id.
GROUPS = PEOPLE | {'coverage': 0.85, 'id_switches': 20, 'ghosts_per_frame': 0.3}
BOATS = ALL | {'coverage': 0.9, 'velocity_error': 0.5, 'ghosts_per_frame': 0.1}  # a knot
# A noisy detector at 2 Hz among forty parked cars: about one of them may seem to move.
CAMERA = {'coverage': 0.87, 'centre_error': 0.45, 'velocity_error': 0.2, 'ghosts_per_frame': 1.2}
# A robot in Gazebo, whose truth is exact: few walkers may stay in a map, or change their id.
GAZEBO = ALL | {'centre_error': 0.1, 'velocity_error': 0.16, 'ghosts_per_frame': 0.1}
NEEDS = [
    ('gz-tb3', 'laser', GAZEBO | {'id_switches': 3}),
    ('gz-tb4', 'laser', GAZEBO),
    ('gz-vlp16', 'lidar_people', GAZEBO),
    ('gz-rgbd-optical', 'lidar_people', GAZEBO | {'id_switches': 3}),
    ('gz-rgbd-unlinked', 'lidar_people', GAZEBO | {'id_switches': 3}),
    ('boxes-noisy-0916', 'detections', CAMERA),
    ('fusion-noisy-0916', 'detections,radar', CAMERA | {'moving_recall': 0.85}),
    ('kitti-0005', 'lidar', CARS),
    ('cars-overtakes', 'model_cars', MODEL_CARS),
    ('cars-overtake-red', 'model_cars', MODEL_CARS),
    ('groups-zara01', 'groups', GROUPS),
    ('groups-zara01', 'clusters', PEOPLE),
    ('legs-moving', 'laser', LEGS),
    ('legs-following', 'laser', {'coverage': 0.99, 'centre_error': 0.2, 'id_switches': 4}),
    ('boats-2', 'boats', BOATS),
    ('boats-16', 'boats', BOATS),
]


def scored(soekf, scene, config, *flags):
    assert (
        soekf('track', scene / 'bag', '--config', config, '--output', 'tracks.csv', *flags)[0] == 0
    )
    tool = scene.parent.parent / 'tools' / 'score.py'
    return json.loads(subprocess.check_output([sys.executable, tool, scene, 'tracks.csv']))


@pytest.mark.parametrize(('scene', 'config', 'needs'), NEEDS)
def test_accuracy(soekf, data, scene, config, needs):
    score = scored(soekf, data / scene, config)
    for name, limit in needs.items():
        is_share = name in ('coverage', 'moving_recall')
        assert score[name] >= limit if is_share else score[name] <= limit, (name, score)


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
