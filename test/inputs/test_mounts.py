"""Frames as Gazebo names them, and mounts that the floor contradicts."""

import math

import numpy as np
import pytest
from rooms import OPTICAL, camera, lidar, mount, person, room, see

from soekf_tracker import load_settings
from soekf_tracker.outputs.stream import Stream

from messages import START, cloud, posed_tf

ON_ROBOT = mount(0.6, 0, 10, x=0.2)
FORWARD_RAYS = camera() @ OPTICAL[:3, :3].T
TREE = [('base_link', 'camera_link', ON_ROBOT), ('camera_link', 'camera_optical', OPTICAL)]


def drive(frame, rays=FORWARD_RAYS, pose=ON_ROBOT, tree=TREE, late=0, **overrides):
    """Drive at a walker. Return the stream, and the error of the last movers' places."""
    stream = Stream(load_settings('lidar_people', overrides), len, len)
    for k in range(20):
        time, base = k / 10, mount(0, x=0.04 * k)
        for parent, child, placed in tree * (k == late):
            stream.feed.add_transforms(posed_tf(START, parent, child, placed), True)
        stream.feed.add_transforms(posed_tf(START + time, 'odom', 'base_link', base), False)
        points = see(rays, base @ pose, [*room(), person(5, time - 1)], seed=k)
        stream.feed.add_frame('lidar', cloud(points, START + time, frame=frame), time, 0)
        result = stream.next_result(math.inf)
    return stream, [math.dist(e.centre[:2], (5, 0.9)) for e in result.estimates if e.moving]


def assert_tracked(stream, errors):
    assert stream.feed.fixed_frame == 'odom' and not stream.health.doubts
    assert len(errors) == 1 and errors[0] < 0.25


def test_a_cloud_with_x_forward_is_turned_into_the_optical_frame_whose_name_it_bears():
    stream, errors = drive('camera_optical')
    assert_tracked(stream, errors)
    assert 'x forward' in stream.health.findings['lidar: axes']


def test_a_true_optical_cloud_is_left_alone():
    stream, errors = drive('camera_optical', camera(), ON_ROBOT @ OPTICAL)
    assert_tracked(stream, errors)
    assert 'lidar: axes' not in stream.health.findings


@pytest.mark.parametrize('late', [0, 3])
@pytest.mark.parametrize(
    'frame',
    ['r1/camera_link/depth', 'r1/base_link/camera', 'r1/camera_optical/depth', 'r1/camera_link'],
)
def test_a_frame_that_tf_lacks_is_taken_for_the_one_in_its_name(frame, late):
    stream, errors = drive(frame, late=late)
    assert_tracked(stream, errors)
    assert f'mounts.{frame} places it elsewhere' in stream.health.findings['lidar: frame']


@pytest.mark.parametrize('frame', ['r1/base_link/depth', 'depth'])
def test_a_name_that_does_not_say_where_the_sensor_is_gets_the_mounts_line(frame):
    doubt = drive(frame)[0].health.doubts['lidar: frame']
    assert f'mounts.{frame}: [x, y, z, roll, pitch, yaw]' in doubt
    assert_tracked(*drive(frame, **{f'mounts.{frame}': [0.2, 0, 0.6, 0, np.radians(10), 0]}))


def test_the_root_of_a_tree_of_its_own_is_not_joined_to_a_namesake():
    stream, _ = drive('r2/camera_link', tree=[*TREE, ('r2/camera_link', 'r2/lens', np.eye(4))])
    assert not stream.feed.poses.tf.connects('r2/camera_link', 'odom')


def test_a_mount_overrides_the_guess():
    frame, higher = 'r1/camera_link/depth', mount(1.2, 0, 10, y=0.5)
    numbers = [0, 0.5, 1.2, 0, np.radians(10), 0]
    assert_tracked(*drive(frame, pose=higher, **{f'mounts.{frame}': numbers}))


@pytest.mark.parametrize(
    ('rays', 'pose'),
    [(FORWARD_RAYS, mount(0.6, 0, 35)), (camera(), ON_ROBOT @ OPTICAL), (lidar(), mount(0.6, 180))],
    ids=['pitched', 'optical axes under another name', 'upside down'],
)
def test_a_floor_that_contradicts_tf_is_reported(rays, pose):
    doubt = drive('camera_link', rays, pose)[0].health.doubts['lidar: floor']
    assert 'tilted by' in doubt and "'camera_link'" in doubt
