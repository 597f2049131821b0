"""Where the feed puts a sensor, whatever the set-up tells it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rooms import OPTICAL, box, camera, lidar, mount, person, room, see

from soekf_tracker import load_settings
from soekf_tracker.inputs.feed import Feed
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.packed import cloud_of

from messages import START, blob, cloud, ns, odometry, posed_tf

FURNITURE = [box(7.5, 3, 0.4, 0.4, 4), box(4, -4, 1.6, 1, 0.75, 0.7)]


def people(time):
    return [person(4 + time, 1), person(6, time - 2), person(5 - time, -1.2)]


class Run:
    def __init__(self, config='lidar', changes=None):
        self.warnings, self.deliveries = [], []
        self.health = Health(self.warnings.append)
        self.feed = Feed(load_settings(config, changes), self.health)
        self.source = config

    def send(self, message, time):
        self.feed.add_frame(self.source, message, time, 0)
        while delivery := self.feed.next_frame(time + 0.3):
            self.deliveries.append(delivery)
        return self

    def watch(self, rays, pose, boxes, frames=4, frame='sensor', people=people, **options):
        for k in range(frames):
            points = see(rays, pose, boxes + people(k / 10), seed=k, **options)
            self.send(cloud(points, START + k / 10, frame), k / 10)
        return self

    def static(self, parent, child, pose):
        self.feed.add_transforms(posed_tf(0, parent, child, pose), True)

    @property
    def last(self):
        return self.deliveries[-1].frame


@pytest.mark.parametrize('ceiling', [None, 2.7])
@pytest.mark.parametrize(
    ('rays', 'pose'),
    [
        pytest.param(lidar(), mount(1.3, 176, 3), id='upside down'),
        pytest.param(lidar(32, -7, 52, 250), mount(2.4, 180), id='hanging, with a wide view'),
        pytest.param(lidar(), mount(2.5, -7, 18), id='on a pole'),
        pytest.param(lidar(32, -45, 45, 300), mount(2.5, 0, 55), id='steeply down'),
        pytest.param(lidar(48, -45, 45, 300), mount(1.5, 90), id='on its side'),
        pytest.param(camera(), mount(0.7) @ OPTICAL, id='a level camera'),
        pytest.param(camera(), mount(2.4, 5, 30) @ OPTICAL, id='a camera that looks down'),
        pytest.param(camera(), mount(1.4, 180, 10) @ OPTICAL, id='a camera upside down'),
    ],
)
def test_a_sensor_is_levelled_and_the_transform_is_published(rays, pose, ceiling):
    run = Run().watch(rays, mount(0, yaw=10) @ pose, room(ceiling) + FURNITURE, 6, 'eye')
    assert run.last.pose == pytest.approx(pose, abs=0.02)
    level = [placement for d in run.deliveries for placement in d.transforms][-1]
    assert (level.parent, level.child, level.static) == ('eye', run.feed.fixed_frame, True)
    assert level.pose @ pose == pytest.approx(np.eye(4), abs=0.02)
    assert 'levelled' in run.health.findings['lidar: down'] and not run.health.doubts


@pytest.mark.parametrize('floor', [True, False])
@pytest.mark.parametrize('rays', [lidar(), lidar(32, -7, 52, 250)], ids=['narrow', 'upward'])
def test_a_level_sensor_stays_in_its_own_frame_even_if_it_sees_only_the_ceiling(rays, floor):
    run = Run().watch(rays, mount(0.9, 1, -2), room(2.6) + FURNITURE, floor=floor)
    assert run.feed.fixed_frame == 'sensor'
    assert all((d.frame.pose == np.eye(4)).all() and not d.transforms for d in run.deliveries)


def test_an_empty_room_is_doubted_until_someone_comes():
    pose, run = mount(1.2, 180), Run()
    run.watch(lidar(), pose, room(2.4), 5, people=lambda _: [])
    assert ['cannot be told apart' in w and 'mounts.sensor' in w for w in run.warnings] == [True]
    for k in range(5, 15):
        run.send(cloud(see(lidar(), pose, room(2.4) + people(0)), START + k / 10), k / 10)
    assert run.last.pose == pytest.approx(pose, abs=0.02) and not run.health.doubts
    assert [d.needs_reset for d in run.deliveries].count(True) == 2


def test_the_frames_of_a_cameras_own_driver_do_not_say_where_down_is():
    run, inside = Run(), mount(0, y=0.02) @ OPTICAL
    run.static('cam_link', 'cam_optical', inside)
    run.watch(camera(), mount(2, 0, 25) @ inside, room(), frame='cam_optical')
    assert run.feed.fixed_frame == 'cam_link_level'
    assert run.last.pose == pytest.approx(mount(2, 0, 25) @ OPTICAL, abs=0.02)


@pytest.mark.parametrize('given', ['fixed_frame', 'mounts', 'base_link', 'map'])
def test_a_setting_or_tf_overrides_the_floor(given):
    changes = {'fixed_frame': {'fixed_frame': 'sensor'}, 'mounts': {'mounts.sensor': [0] * 6}}
    run = Run(changes=changes.get(given))
    if given not in changes:
        run.static(given, 'sensor', np.eye(4))
    assert run.watch(lidar(), mount(1.2, 180), room()).last.pose == pytest.approx(np.eye(4))


def test_a_tilted_sensor_that_tf_does_not_know_leaves_the_others_frame_alone():
    run = Run(changes={'sources.other.type': 'cloud'})
    run.static('odom', 'sensor', mount(1.2))
    for k in range(8):
        for name, frame, pitch in (('lidar', 'sensor', 0), ('other', 'loose', 20)):
            points = see(lidar(), mount(1.2, 0, pitch), room() + people(0))
            run.source = name
            run.send(cloud(points, START + k / 10 + pitch / 1000, frame), k / 10)
    assert {d.entry.source for d in run.deliveries} == {'lidar'} and run.feed.fixed_frame == 'odom'
    assert any('mounts.loose' in warning for warning in run.warnings)


@given(st.integers(0, 999), st.sampled_from([1e-30, 1e-3, 1, 30, 1e30]), st.integers(0, 3))
def test_no_cloud_upsets_the_survey(seed, size, flat):
    run, random = Run(), np.random.default_rng(seed)
    for k in range(3):
        points = random.normal(0, size, (random.choice([0, 60, 300]), 3))
        points[:, :flat] = random.choice([0, 1, np.nan])
        run.send(cloud(points, START + k / 2), k / 2)
    assert len(run.deliveries) == 3 and np.isfinite(run.last.pose).all()


def test_millimetres_are_named_and_the_scale_mends_them():
    points = see(lidar(), mount(1.2), room()) * 1000
    wrong = Run().send(cloud(points), 0)
    assert 'millimetres; set sources.lidar.scale to 0.001' in wrong.warnings[0]
    right = Run(changes={'sources.lidar.scale': 0.001}).send(cloud(points), 0)
    assert right.last.returns.x == pytest.approx(points[:, 0] / 1000, abs=1e-5)
    assert not right.warnings


def drive(time):
    return mount(0, yaw=20 + 30 * time, x=50 + 4 * time, y=-7)


SENSOR = mount(1.5, 0, 0, 90, x=0.8)


@pytest.mark.parametrize('child', ['base_footprint', 'base_link', 'sensor', ''])
def test_odometry_of_any_frame_on_the_vehicle_stands_in_for_tf(child):
    run, axle = Run(), mount(0.3, x=0.1)
    run.static('base_footprint', 'base_link', axle)
    run.static('base_link', 'sensor', SENSOR)
    on_foot = {'base_footprint': np.eye(4), 'sensor': axle @ SENSOR}.get(child, axle)
    for time in (0.49, 0.51):
        run.feed.add_odometry(odometry(START + time, 'start', child, drive(time) @ on_foot), '/lio')
    run.send(cloud(blob(5), START + 0.5), 0)
    assert run.last.pose == pytest.approx(drive(0.5) @ axle @ SENSOR, abs=1e-3)
    assert run.health.findings['poses'] == "Tracking in the frame 'start', with poses from /lio"
    (moved,) = run.deliveries[-1].transforms
    assert (moved.parent, moved.child, moved.static) == ('start', 'base_footprint', False)
    assert moved.pose == pytest.approx(drive(0.5), abs=1e-3)


def test_tf_beats_odometry_but_its_own_echo_does_not():
    run = Run()
    for time in (0, 0.1):
        run.feed.add_odometry(odometry(START + time, 'odom', 'sensor', mount(1)))
        run.send(cloud(blob(5), START + time), time)
        run.feed.add_transforms(posed_tf(START + time, 'odom', 'sensor', mount(1)), False)
    assert len(run.deliveries) == 2 and run.feed.wants_odometry
    run.feed.add_transforms(posed_tf(START + 0.2, 'odom', 'sensor', mount(2)), False)
    run.feed.add_odometry(odometry(START + 0.2, 'odom', 'sensor', mount(1)))
    assert run.send(cloud(blob(5), START + 0.2), 0.2).last.pose[2, 3] == 2
    assert not run.feed.wants_odometry


@pytest.mark.parametrize('order', [1, -1])
def test_tf_in_the_sensors_namespace_beats_the_global_one(order):
    run = Run(changes={'sources.lidar.topic': '/rover/points'})
    for topic, height in [('/tf', 1), ('/rover/tf', 2)][::order]:
        run.feed.add_transforms(posed_tf(START, 'odom', 'sensor', mount(height)), False, topic)
    assert run.send(cloud(blob(5)), 0).last.pose[2, 3] == 2


@pytest.mark.parametrize(
    ('world', 'vehicle', 'sensor', 'frame'),
    [
        ('odom', 'base_link', 'velodyne', 'odom'),
        ('camera_init', 'body', None, 'camera_init'),
        ('site', 'r2/chassis', 'r2/os_sensor', 'site'),
        ('odom', 'base_link', 'lidar_top', 'base_link'),
    ],
)
def test_the_rays_of_a_cloud_in_another_frame_start_at_the_sensor(world, vehicle, sensor, frame):
    run, on_vehicle = Run(), SENSOR if sensor else np.eye(4)
    run.static(vehicle, 'imu', mount(0.4))
    if sensor:
        run.static(vehicle, sensor, SENSOR)
    run.feed.add_transforms(posed_tf(START, world, vehicle, drive(0)), False)
    pose = drive(0) @ on_vehicle if frame == world else on_vehicle
    run.send(cloud([*blob(5) @ pose[:3, :3].T + pose[:3, 3], [0, 0, 0]], START, frame), 0)
    returns = run.last.returns
    assert run.last.pose == pytest.approx(drive(0) @ on_vehicle)
    assert np.c_[returns.x, returns.y, returns.z][:-1] == pytest.approx(blob(5), abs=1e-4)
    assert np.isnan(returns.x[-1]) and returns.deskewed == (frame == world)


def test_a_world_cloud_without_poses_is_doubted_and_a_sensors_own_is_left_alone():
    assert 'sources.lidar.frame' in Run().send(cloud(blob(5), frame='map'), 0).warnings[0]
    run = Run()
    run.feed.add_transforms(posed_tf(START, 'sensor', 'tag_7', mount(1, x=3)), False)
    assert (run.send(cloud(blob(5)), 0).last.pose == np.eye(4)).all() and not run.warnings


def test_the_rays_of_a_merged_cloud_start_amid_the_lidars():
    run = Run()
    run.static('base_link', 'lidar_front', mount(2.0, x=3, y=1))
    run.static('base_link', 'lidar_rear', mount(1.6, yaw=180, x=-1, y=-1))
    run.feed.add_transforms(posed_tf(START, 'odom', 'base_link', drive(0)), False)
    returns = run.send(cloud(blob(9), START, 'base_link'), 0).last.returns
    assert run.last.pose == pytest.approx(drive(0) @ mount(1.8, x=1))
    assert np.c_[returns.x, returns.y, returns.z] == pytest.approx(blob(9) - [1, 0, 1.8], abs=1e-4)


@pytest.mark.parametrize('offset', [0.0, 0.08, -0.06])
def test_pose_and_twist_are_those_of_the_sweep_after_the_time_offset(offset):
    run = Run(changes={'sources.lidar.time_offset': offset})
    for k in range(30):
        run.feed.add_transforms(posed_tf(START + k / 50, 'odom', 'sensor', drive(k / 50)), False)
    columns = dict(zip('xyz', blob(5).T, strict=True)) | {'time': np.linspace(0, 0.1, 12)}
    run.send(cloud_of(*divmod(ns(START + 0.2), 10**9), 'sensor', columns), 0.2)
    assert run.last.stamp == pytest.approx(START + 0.2, abs=1e-6)
    assert run.last.pose == pytest.approx(drive(0.2 + offset), abs=1e-4)
    assert run.last.twist == pytest.approx([4, 0, 0, 0, 0, math.radians(30)], abs=1e-6)


def test_a_floor_that_was_sure_is_given_up_once_the_sensor_has_been_knocked():
    run = Run().watch(lidar(), mount(2.5, -7, 18), room(), frames=8)
    for k, pitch in enumerate([18, 30, 18, 30, 30]):  # One cloud alone changes nothing.
        pose, time = mount(2.5, -7, pitch), 20.0 * (k + 1)
        run.send(cloud(see(lidar(), pose, room() + people(0)), START + time), time).send(
            cloud(np.empty((0, 3)), START + time + 0.1), time + 0.1
        )
        expected = mount(2.5, -7, 30 if k == 4 else 18)
        assert run.last.pose[2] == pytest.approx(expected[2], abs=0.05)


def test_one_wild_cloud_does_not_settle_the_unit():
    run, points = Run(), see(lidar(), mount(1), room())
    assert 'millimetres' in run.send(cloud(1000 * points, START), 0).health.doubts['lidar: scale']
    for k in range(1, 12):
        run.send(cloud(points, START + k / 5), k / 5)
    assert 'lidar: scale' not in run.health.doubts


@pytest.mark.parametrize('names', [('vx', 'vy'), ('vx_comp', 'vy_comp'), ('V_X', 'V_Y')])
@pytest.mark.parametrize(('frame', 'speed'), [('radar', 10), ('base_link', 8)])
def test_a_velocity_is_taken_along_the_ray_from_the_radar(names, frame, speed):
    run = Run('radar')
    run.static('base_link', 'radar', mount(0, yaw=20, x=3))
    columns = dict(zip(('x', 'y', *names), np.array([[3.0], [4], [6], [8]]), strict=True))
    run.send(cloud_of(1000, 0, frame, columns), 0)
    assert run.last.returns.speeds == pytest.approx([speed])
    assert ', '.join(names) in run.health.findings['radar: Doppler']
