"""The stated covariance of shape and future, and a velocity that agrees with the places."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker import Pipeline, SmoothingPipeline, load_settings
from soekf_tracker.filter.state import rotation
from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.offline.tables import read_table
from soekf_tracker.pipeline import Tracker
from soekf_tracker.simulation.scenes import CAR, POLE, SCENES, Scene, wall
from soekf_tracker.simulation.sensors import Lidar
from soekf_tracker.simulation.world import Actor, straight
from soekf_tracker.tracking.estimate import columns_of, predicted

from scoring import play

LIDAR = Lidar(columns=600)
SHAPE, MOTION = ['size', 'heading'], ['velocity', 'moving_in_2s']
HONEST = [
    ('kitti-0005', 'lidar', ['position', *SHAPE, *MOTION]),
    ('aimotive-motorway', 'lidar', ['position', *SHAPE, *MOTION]),
    ('radar-aimotive', 'radar', ['position', 'size', 'velocity']),
    ('boxes-noisy-0916', 'detections', ['position', *SHAPE]),
    ('gz-tb4', 'laser', ['position', *MOTION]),
    ('boats-2', 'boats', ['position']),
]


def honesty(data, scene, config):
    tool = data.parent / 'tools' / 'honesty.py'
    return json.loads(subprocess.check_output([sys.executable, tool, data / scene, config]))


def deviations(estimate, heading=0.0):
    """Return the centre's along and across a heading."""
    return np.sqrt(np.diag(rotation(-heading) @ estimate.covariance[:2, :2] @ rotation(heading)))


def frames_of(scene, smooth=False):
    pipeline = SmoothingPipeline(load_settings(scene.preset))
    live = [pipeline.process(s.points, s.time, pose=s.pose) for s in scene.sweeps()]
    return list(pipeline.smoothed()) if smooth else live


def nearest(estimates, x, y):
    return min(estimates, key=lambda e: np.hypot(e.centre[0] - x, e.centre[1] - y))


def boxed(path, seconds, noise=0.05):
    """Return a detected car's estimates, at 10 Hz."""
    pipeline, random, found = Pipeline(load_settings('detections')), np.random.default_rng(0), []
    for time in np.arange(0, seconds, 0.1):
        centre, box = [*(path(time) + random.normal(0, noise, 2)), 0.8], [4.2, 1.8, 1.6, 0.0]
        found += pipeline.process([centre], time, boxes=[box], scores=[0.9], kinds=['car'])
    return found


@pytest.mark.parametrize(('scene', 'config', 'quantities'), HONEST)
def test_the_regions_hold_the_truth_and_are_not_too_wide(data, scene, config, quantities):
    found = honesty(data, scene, config)
    for name in quantities:
        assert found[name]['in_95'] >= 0.85, (name, found[name])
        assert found[name]['ratio'] >= (0.4 if name == 'moving_in_2s' else 0.5), (name, found[name])


def test_a_car_that_pulls_away_is_mostly_where_it_was_predicted(data):
    assert honesty(data, 'cases/pull_away', 'lidar')['setting_off_in_2s']['in_95'] >= 0.6


def test_the_same_box_again_and_again_does_not_make_its_size_certain():
    found = boxed(straight(10, 4), 30, noise=0)
    early, late = (np.sqrt(e.covariance[3, 3]) for e in (found[20], found[-1]))
    assert late > 0.8 * early and late > 0.1


def test_a_centre_behind_a_guessed_length_is_uncertain_along_it():
    scene = Scene('', 'lidar', LIDAR, [Actor(CAR, straight(15, 0, 2))], duration=3.0)
    along, across = deviations(nearest(frames_of(scene)[-1], 21, 0))
    assert along > 0.25 and along > 2 * across


@pytest.mark.parametrize('smooth', [False, True])
@pytest.mark.parametrize('heading', [0.6, -1.1])
def test_a_parked_car_may_set_off_along_its_heading_and_scenery_may_not(heading, smooth):
    scenery = [wall(-12, 8, 14), Actor(POLE, straight(4, -9), round=True)]
    scene = Scene('', 'lidar', LIDAR, [Actor(CAR, straight(10, 0), heading)], scenery, duration=3.0)
    found = frames_of(scene, smooth)[-1]
    car = nearest(found, 10, 0)
    along, across = deviations(later := car.predict(2), heading)
    assert along > 1.5 and across < along / 4
    assert later.centre == pytest.approx(car.centre) and not later.velocity.any()
    for thing in nearest(found, -12, 8), nearest(found, 4, -9):
        np.testing.assert_array_equal(thing.predict(2).covariance, thing.covariance)


@pytest.mark.parametrize('smooth', [False, True])
def test_the_longer_a_car_has_stood_the_less_likely_it_sets_off(smooth):
    (car,) = SCENES['stop_and_go'].actors
    parking = replace(car, path=lambda time: car.path(min(time, 5)))
    frames = frames_of(Scene('', 'lidar', LIDAR, [parking], duration=16.0), smooth)
    soon, late = (deviations(nearest(frames[k], -4, 5).predict(2))[0] for k in (70, -1))
    assert soon > 1.15 * late > 1


def test_a_hidden_car_may_have_set_off():
    van = Actor((6, 2, 2.5), straight(6, -14, 0, 5))
    scene = Scene('', 'lidar', LIDAR, [Actor(CAR, straight(16, 0), 0.8), van], duration=4.0)
    rows = [nearest(found, 16, 0) for found in frames_of(scene)[10:]]
    hidden = [deviations(e, 0.8) for e in rows if e.point_count == 0]
    assert len(hidden) > 5
    along, across = np.sqrt(hidden[-1] ** 2 - hidden[0] ** 2)
    assert along > 0.3 and across < along / 4


def test_a_steady_mover_has_a_narrow_region_which_widens_as_it_brakes():
    found = boxed(lambda t: np.array([10 * t - 2 * max(t - 5, 0) ** 2, 4]), 6.5)
    steady, braking = (deviations(found[k].predict(2))[0] for k in (45, -5))
    assert steady < 1.5 and braking > 2 * steady


def test_a_detected_mover_does_not_grow_less_certain_with_the_way_that_it_has_come():
    found = boxed(straight(0, 4, 10), 8)
    assert max(deviations(e).max() for e in found[10:]) < 0.2
    assert np.sqrt(found[-1].covariance[5, 5]) < 0.3


def test_a_whole_frame_is_predicted_as_each_estimate_is():
    tracker = Tracker(load_settings('lidar'), print, print)
    for sweep in replace(SCENES['street'], sensor=LIDAR, duration=2.0).sweeps():
        returns = returns_from_arrays(sweep.points, None)
        frame = tracker.step(PosedFrame('lidar', sweep.time, returns, sweep.pose)).estimates
    assert {e.moving for e in frame} == {True, False}
    whole, each = columns_of(predicted(frame, 1.3)), columns_of([e.predict(1.3) for e in frame])
    for name, values in each.items():
        np.testing.assert_array_equal(whole[name], values, name)


@pytest.mark.parametrize('side', [1, -1])
def test_a_car_that_creeps_keeps_its_id_and_has_a_velocity(side):
    car = Actor(CAR, straight(-3, 8 * side, 0.35))
    rows = play(Scene('', 'lidar', LIDAR, [car], duration=15.0)).followed(1)[60:]
    assert np.mean([e.velocity[0] for _, _, e in rows]) == pytest.approx(0.35, abs=0.1)


@pytest.mark.parametrize('flags', [[], ['--smooth']])
@pytest.mark.parametrize(
    ('scene', 'config', 'most'),
    [
        ('aimotive-motorway', 'lidar', 8.0),  # A new guess at a lorry's end shifts so far.
        ('gz-vlp16', 'lidar_people', 1.5),
    ],
)
def test_what_has_no_velocity_stays_in_place(soekf, data, tmp_path, scene, config, most, flags):
    options = '--config', config, '--param', 'sources.lidar.max_range=100', *flags
    assert soekf('track', data / scene / 'bag', '--output', 'tracks.csv', *options)[0] == 0
    table, anchors, ways = read_table(tmp_path / 'tracks.csv'), {}, []
    places, velocities = table['x'] + 1j * table['y'], table['vx'] + 1j * table['vy']
    for id, place, velocity in zip(table['id'], places, velocities, strict=True):
        if velocity:
            anchors.pop(id, None)
        else:
            ways.append(abs(place - anchors.setdefault(id, place)))
    assert len(ways) > 1000 and max(ways) < most
