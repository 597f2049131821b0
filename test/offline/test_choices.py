"""What the first cloud shows of the sensor: its preset, its axes and which way is down."""

from functools import partial

import numpy as np
import pytest
from rooms import OPTICAL, box, camera, lidar, mount, person, room, see

from soekf_tracker.inputs.returns import returns_from_arrays
from soekf_tracker.inputs.setup.floor import find_floor
from soekf_tracker.inputs.setup.topics import CLOUD, SCAN
from soekf_tracker.offline.bags.writer import writing_bag
from soekf_tracker.outputs import messages

from messages import START, XYZ, blob, cloud_fields, ns

STREET = [box(0, y, 120, 1, 8) for y in (-9, 9)] + [box(12, 2, 4, 1.8, 1.5)]
AROUND = lidar(32, -25, 10)
NARROW = lidar(40, -12, 12, 3000)[lidar(40, -12, 12, 3000)[:, 0] > 0.9]


@pytest.mark.parametrize(
    ('points', 'preset'),
    [
        pytest.param(see(AROUND, mount(1.8), STREET), 'lidar', id='a street'),
        pytest.param(see(NARROW, mount(1.8), STREET), 'lidar', id='a narrow view of it'),
        pytest.param(see(camera(), mount(1.8) @ OPTICAL, STREET), 'lidar_people', id='a camera'),
        pytest.param(see(AROUND, mount(1), room()), 'lidar_people', id='a room'),
        pytest.param(see(AROUND, mount(1), room()) + [90, 0, 0], 'lidar_people', id='in a map'),
    ],
)
def test_the_preset_suits_the_view_unless_one_is_asked_for(soekf, tmp_path, points, preset):
    points.astype('<f4').tofile(tmp_path / '0.bin')
    assert f'  {preset} on /points' in soekf('inspect', tmp_path)[1]
    assert '  lidar on /points' in soekf('inspect', tmp_path, '--config=lidar')[1]


def floor_of(points, frame='sensor'):
    return find_floor(returns_from_arrays(points, None), frame)


def test_a_lidar_that_sees_a_cone_about_its_z_axis_is_no_camera():
    points = see(lidar(32, 25, 80, 180), mount(0.5), room(3))
    assert floor_of(points).up == pytest.approx([0, 0, 1])


@pytest.mark.parametrize(('rays', 'frame'), [(camera(), 'eye'), (camera() * [0.5, 1, 1], 'cam')])
def test_a_camera_without_rows_of_pixels_is_told_by_its_picture_or_its_name(rays, frame):
    points = see(rays, mount(1) @ OPTICAL, room(3))
    points += np.random.default_rng(0).normal(0, 0.02, points.shape)
    assert floor_of(points, frame).upright == pytest.approx(OPTICAL[:3, :3])


@pytest.mark.parametrize('ground', [-0.03, 0, 0.08])
def test_a_cloud_whose_origin_is_on_the_ground_is_upright(ground):
    things = [person(3, 1), person(4, -2), box(-3, 2, 0.4, 0.4, 2.2, 1.2)]
    points = see(lidar(32, -30, 30, 180), mount(1.2), room(2.2) + things) + [0, 0, 1.2 + ground]
    floor = floor_of(points)
    assert floor.up == pytest.approx([0, 0, 1], abs=0.01) and floor.plane.distance < 0.1


def bag_of(folder, **topics):
    """Write five frames of each topic, which is a function of the time that gives its fields."""
    with writing_bag(folder, 'test') as (writer, _):
        for time in START + np.arange(5) / 10:
            for topic, make in topics.items():
                fields = make(time)
                writer.write(f'/{topic}', SCAN if 'ranges' in fields else CLOUD, ns(time), fields)
    return folder


FLAT, SOLID = see(lidar(1, 0, 0), mount(1), room()), see(AROUND, mount(1.8), STREET)


@pytest.mark.parametrize(
    ('clouds', 'choice'),
    [
        ({'cloud': FLAT}, 'laser on /scan'),
        ({'velodyne': SOLID}, 'lidar on /velodyne'),
        ({'cloud': FLAT, 'velodyne': SOLID}, 'lidar on /velodyne'),
    ],
)
def test_a_scan_wins_over_its_flat_twin_but_not_over_a_lidar(soekf, tmp_path, clouds, choice):
    topics = {topic: partial(cloud_fields, points) for topic, points in clouds.items()}
    bag_of(
        tmp_path / 'bag', scan=lambda t: messages.scan(ns(t), 'sensor', FLAT, 360, 30.0), **topics
    )
    assert f'Using {choice}\n' in soekf('track', 'bag')[1]


def test_a_thin_first_cloud_does_not_choose_the_preset(soekf, tmp_path):
    points = see(AROUND, mount(1), room())
    bag_of(tmp_path / 'bag', points=lambda t: cloud_fields(points[:: 99 if t == START else 1], t))
    assert 'Using lidar_people' in soekf('track', 'bag')[1]


@pytest.mark.parametrize('others', [[], ['PointCloudDetection']])
def test_the_ars548s_objects_are_a_radars_and_yield_to_its_detections(soekf, tmp_path, others):
    def with_fields(*names):
        layout = XYZ | {name: ('f4', 12 + 4 * k) for k, name in enumerate(names)}
        return lambda time: cloud_fields(blob(5), time, layout=layout)

    topics = dict.fromkeys(others, with_fields('range_rate'))
    bag_of(tmp_path / 'bag', PointCloudObject=with_fields('vx', 'vy'), **topics)
    assert f'Using radar on /{(others or ["PointCloudObject"])[0]}\n' in soekf('track', 'bag')[1]
