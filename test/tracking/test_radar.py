"""Doppler speeds, on the seeded simulator."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from rooms import mount

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing.doppler import _odometry_error
from soekf_tracker.sensing.doppler_sign import SignCheck
from soekf_tracker.simulation.doppler import Speedometer
from soekf_tracker.simulation.scenes import CAR, LORRY, POLE, Scene, person, wall
from soekf_tracker.simulation.sensors import Lidar, Scatter
from soekf_tracker.simulation.world import Actor, circle, straight, through

from scoring import Run, error

POSTS = [Actor(POLE, straight(x, y)) for x in range(-10, 110, 10) for y in (-9, 11)]
SPARSE, SPEEDS = Scatter(points=2, noise=0.15, clutter=5), Speedometer()
TRAFFIC = Actor(CAR, straight(20, 0, 14)), Actor(CAR, straight(55, 4, -6))
RADAR = load_settings('radar').sources['radar']
SECOND = {key: getattr(RADAR, key) for key in vars(RADAR)}


def drive(actors=TRAFFIC, speed=10, duration=2.0, scenery=POSTS, sensor=SPARSE, doppler=SPEEDS):
    vehicle = Actor(CAR, straight(0, 0, speed))
    scenery = scenery if speed else ()
    return Scene(
        '', 'radar', sensor, actors, scenery, vehicle, duration=duration, rate=15, doppler=doppler
    )


def play(scene, change=lambda sweep: sweep.speeds, overrides=None):
    pipeline = Pipeline(load_settings(scene.preset, overrides))
    return Run(
        [
            (s, pipeline.process(s.points, s.time, pose=s.pose, speeds=change(s)))
            for s in scene.sweeps()
        ]
    )


def followed(run, id=1, after=0.5):
    return run.followed(id, least=0, after=after, margin=1.0)


def compensated(sweep):
    return sweep.speeds + 10 * sweep.points[:, 0] / np.linalg.norm(sweep.points, axis=1)


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO)
    return caplog


@pytest.mark.parametrize(
    ('change', 'frame', 'sign'),
    [
        (lambda sweep: sweep.speeds, 'include', 'away from'),
        (lambda sweep: -sweep.speeds, 'include', 'toward'),
        (compensated, 'already compensated', 'away from'),
        (lambda sweep: -compensated(sweep), 'already compensated', 'toward'),
    ],
)
def test_the_convention_is_found_and_reported(said, change, frame, sign):
    run = play(drive(), change)
    assert [frame in said.messages[0], sign in said.messages[1], len(said.messages)] == [1, 1, 2]
    assert all(error(followed(run, id)[-3:], 'velocity') < 0.6 for id in (1, 2))
    assert run.ghosts() < 0.1


def test_a_fixed_radar_finds_its_sign_from_the_tracks(said):
    scene = replace(
        drive([person(straight(3, 1, 1.2, 0.3))], 0, sensor=Scatter(8, 0.05, 1.0, 0)),
        preset='radar_people',
    )
    rows = followed(play(scene, lambda sweep: -sweep.speeds))
    assert said.messages == ['radar: positive Doppler speeds are toward the sensor']
    assert error(rows, 'velocity') < 0.25


def test_settings_override_and_a_wrong_one_is_reported(said):
    play(
        drive(duration=3.0),
        overrides={'sources.radar.doppler_sign': 'toward', 'sources.radar.doppler_frame': 'sensor'},
    )
    assert 'toward the sensor' in said.text
    assert 'no still background' in said.text


def test_a_radar_that_travels_without_poses_is_reported(said):
    pipeline = Pipeline(load_settings('radar'))
    for s in drive([], duration=2.5, sensor=Scatter(clutter=20), scenery=()).sweeps():
        pipeline.process(s.points, s.time, speeds=s.speeds)
    assert 'that tf or odometry moves the sensor' in said.text


@pytest.mark.parametrize('count', [0, 1, 5])
def test_empty_and_degenerate_frames(count):
    pipeline, pose = Pipeline(load_settings('radar')), np.eye(4)
    for k in range(12):
        points, pose[0, 3] = (
            np.tile([0.0, 0.0, 5.0] if k % 4 else [900.0, 0, 0], (count, 1)),
            k // 6,
        )
        found = pipeline.process(points, k // 2 / 10, pose=pose, speeds=np.full(count, 3.0))
        assert all(np.isfinite(e.covariance).all() for e in found)
    assert len(found) <= count


def test_a_field_of_zeros_is_reported_and_left_out(said):
    scene = drive(sensor=Scatter(), duration=1.0, scenery=())
    zeros, none = (
        [e.centre.tolist() for e in play(scene, change).frames[-1][1]]
        for change in (lambda sweep: 0 * sweep.speeds, lambda _: None)
    )
    assert zeros == none != []
    assert 'all zero' in said.text


@pytest.mark.parametrize('every', [1, 3])
def test_points_without_a_speed_count_by_place(said, every):
    def spoilt(sweep):
        speeds = sweep.speeds.copy()
        speeds[::every] = np.resize([np.nan, np.inf, 1e9], len(speeds[::every]))
        return speeds

    assert (
        error(
            followed(play(drive(sensor=Scatter(clutter=5), scenery=POSTS[::3]), spoilt), after=1),
            'velocity',
        )
        < 1
    )
    assert 'NaN' in said.text


def test_one_point_a_frame_starts_and_keeps_a_track():
    rows = followed(play(drive(sensor=replace(SPARSE, points=0))), after=0.3)
    assert all(e.moving and e.point_count == 1 for _, _, e in rows)


def test_an_object_that_crosses_the_beam_keeps_its_id():
    rows = followed(play(drive([Actor(CAR, straight(25, -15, 0, 8))], 0, duration=4.0)), after=0.8)
    assert all(e.moving for _, _, e in rows)
    assert error(rows, 'velocity') < 1.2


def test_an_object_that_stops_keeps_its_id():
    path = through((0, 10, 3), (1, 17, 3), (3, 24, 3), (5, 24, 3), (7, 30, 3), (8, 36, 3))
    rows = followed(play(drive([Actor(CAR, path)], 0, duration=7.5)))
    assert not any(e.moving for time, _, e in rows if 3.5 < time < 5)
    assert all(e.moving for time, _, e in rows if 1 < time < 2 or time > 6)


def test_a_turning_car_is_followed():
    rows = followed(play(drive([Actor(CAR, circle(25, 0, 12, 7, 1.0))], 0, duration=6.0)), after=1)
    assert error(rows, 'velocity') < 1.2


def test_speeds_part_two_that_pass_closely_and_join_a_lorry():
    actors = [Actor(LORRY, straight(30, 0, 18)), Actor(CAR, straight(16, 2.8, 24))]
    run = play(drive(actors, 15, duration=3.0, sensor=replace(SPARSE, points=3)))
    assert sum(e.moving for e in run.frames[-1][1]) == 2
    lorry, car = sorted((e for e in run.frames[-1][1] if e.moving), key=lambda e: e.velocity[0])
    assert (lorry.velocity[0], car.velocity[0]) == pytest.approx((18, 24), abs=0.3)
    assert lorry.semi_axes[0] > 6 > 3 > car.semi_axes[0]


@pytest.mark.parametrize(('speed', 'other'), [(10, -12), (22, 25)])
def test_wrapped_speeds_of_an_object_or_of_the_background(speed, other):
    actors = [Actor(CAR, straight(58 if other < 0 else 25, 4, other))]
    run = play(
        drive(actors, speed, sensor=replace(SPARSE, points=4), doppler=Speedometer(limit=15))
    )
    rows = followed(run, after=0.4)
    assert error(rows[len(rows) // 2 :], 'velocity') < 1.5
    assert run.ghosts() < 0.2


def test_clutter_seldom_moves():
    run = play(drive([], sensor=Scatter(clutter=60), doppler=Speedometer(false=0.2)))
    assert run.ghosts() < 0.05


@pytest.mark.parametrize('rail', [True, False])
def test_what_keeps_abreast_behind_a_guard_rail_is_an_image(rail):
    pieces = [wall(x, -3, 4) for x in range(0, 50, 4)] * rail + POSTS[1::2]
    run = play(drive([Actor(CAR, straight(0.5, -6, 10))], scenery=pieces))
    assert any(e.moving for e in run.frames[-1][1]) != rail


def test_a_radar_ends_no_track_that_it_cannot_see():
    sources = {'sources.radar.detection_probability': 0.99}
    settings = load_settings(
        'radar', sources | {'sources.rear': SECOND | {'detection_probability': 0.99}}
    )
    pipeline, frames = Pipeline(settings), []
    for s in drive(TRAFFIC[:1], sensor=replace(SPARSE, points=0, clutter=40)).sweeps():
        for name, side in (('radar', 1), ('rear', -1)):
            seen = side * s.points[:, 0] > np.abs(s.points[:, 1])
            found = pipeline.process(
                s.points[seen], s.time, pose=s.pose, speeds=s.speeds[seen], source=name
            )
        frames.append((s, found))
    assert all(e.existence_probability > 0.95 for _, _, e in followed(Run(frames)))


SWERVE = through((0, 12, -4), (1, 22, -4), (2, 29, -3), (3, 33, 0), (4, 42, 2))
LIDAR = Lidar(beams=16, elevations=(-12, 3), columns=900)


def fuse(names):
    scene = drive([Actor(CAR, SWERVE)], 6, duration=3.5)
    scenes = {'lidar': replace(scene, sensor=LIDAR, rate=10, doppler=None), 'radar': scene}
    sweeps = sorted(
        ((s, name) for name in names for s in scenes[name].sweeps()), key=lambda pair: pair[0].time
    )
    pipeline = Pipeline(
        load_settings(names[0], {'sources.radar': SECOND} if len(names) > 1 else {})
    )
    return Run(
        [
            (s, pipeline.process(s.points, s.time, pose=s.pose, speeds=s.speeds, source=name))
            for s, name in sweeps
        ]
    )


def test_lidar_and_radar_make_one_track_with_the_best_of_both():
    runs = [fuse(names) for names in (['lidar'], ['radar'], ['lidar', 'radar'])]
    lidar, radar, both = map(followed, runs)
    assert error(both, 'velocity') < 0.9 * min(error(lidar, 'velocity'), error(radar, 'velocity'))
    assert both[-1][2].semi_axes == pytest.approx(lidar[-1][2].semi_axes, abs=0.15)
    assert error(both) < error(lidar) + 0.05
    assert runs[2].ghosts() == 0


def test_an_fmcw_lidar_knows_movers_sooner_and_better():
    scene = drive([Actor(CAR, SWERVE)], 6, duration=3.5, sensor=LIDAR, doppler=Speedometer(false=0))
    scene = replace(scene, preset='lidar', rate=10)
    runs = play(scene, lambda _: None), play(scene)
    plain, fmcw = (followed(run, after=0.1) for run in runs)
    assert error(fmcw, 'velocity') < 0.8 * error(plain, 'velocity')
    assert sum(e.moving for _, _, e in fmcw) > sum(e.moving for _, _, e in plain)
    assert runs[1].ghosts() == 0


def test_rays_along_one_line_give_a_finite_error_of_the_odometry():
    rays, speeds = np.full((2, 3), 0.5**0.5), np.zeros(3)
    assert _odometry_error(speeds, rays, np.full(3, 1e-4), 1e9).tolist() == [0, 0]


def test_scenery_that_slides_with_a_small_false_speed_gives_no_sign():
    check, offsets = SignCheck(), np.array([[10.0, 12, 14], [5, 5, 5], [0, 0, 0]])
    for step in range(100):
        posed = PosedFrame('radar', step / 10, None, mount(0, x=step / 10))
        check.add(posed, offsets, np.full(3, -1.0), 2.0)
    assert check.log_odds == 0
