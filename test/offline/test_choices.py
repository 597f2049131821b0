"""What the first cloud shows of the sensor: its preset, its axes and which way is down."""

import numpy as np
import pytest
from rooms import OPTICAL, box, camera, lidar, mount, person, room, see

from soekf_tracker.inputs.returns import returns_from_arrays
from soekf_tracker.inputs.setup.floor import find_floor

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
