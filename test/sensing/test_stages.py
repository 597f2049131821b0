"""Crop, ground, clustering and the view."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from soekf_tracker.sensing.crop import crop
from soekf_tracker.sensing.view import View

from soekf_tracker.inputs.returns import returns_from_arrays
from soekf_tracker.sensing.clustering import cluster
from soekf_tracker.sensing.ground import above_ground
from soekf_tracker.sensing.thinning import KEY_BASE, cell_order
from soekf_tracker.simulation.scenes import SCENES
from soekf_tracker.simulation.world import Road


def test_crop_drops_the_body_in_the_base_frame_and_turns_the_rest():
    points = [[0, 0, 0], [0.2, 0, 0], [-2, 0, 0], [2, 0, 0], [99, 0, 0]]
    to_base, turn = np.eye(4), Rotation.from_euler('z', np.pi / 2).as_matrix()
    to_base[0, 3] = 2
    kept, indices, counts = crop(
        returns_from_arrays(points, None), turn, (0.5, 50), to_base, (-1, 1, -1, 1)
    )
    assert np.ravel(kept) == pytest.approx([0, 2, 0])
    assert (indices.tolist(), counts.tolist()) == ([3], [4, 2])


@pytest.mark.parametrize('grade', [0, 0.15, -0.1])
@pytest.mark.parametrize('pitfall', ['none', 'reflections', 'tilt'])
def test_ground_with_slope_and_kerbs_goes_and_objects_stay(grade, pitfall):
    scene = replace(SCENES['street'], road=Road(grade, half_width=8.0))
    bodies = [actor.at(0, 1) for actor in scene.actors]
    points, ids = scene.sensor.observe(np.zeros(2), 0, bodies, scene.road, np.random.default_rng(0))
    near = np.linalg.norm(points, axis=1) < 50
    points, ids = points[near], ids[near]
    raised = points[:, 2] + scene.sensor.height - grade * points[:, 0] > 0.7
    if pitfall == 'reflections':
        points[np.flatnonzero(ids == 0)[:20]] *= 3
    if pitfall == 'tilt':
        points = Rotation.from_euler('x', 0.08).apply(points)
    kept = np.zeros(len(points), dtype=bool)
    kept[above_ground(tuple(points.T.copy()), 50, 0.1, 0.25, 2.6)[0]] = True
    assert kept[ids == 0].mean() < 0.01
    assert kept[raised].mean() > 0.97


def test_the_gap_grows_with_range():
    points = np.array([[2, 0], [2.8, 0], [40, 0], [40.8, 0], [42.5, 0]])
    labels = cluster(points, gap=0.4, growth=0.015)
    assert (labels[:-1] == labels[1:]).tolist() == [False, False, True, False]


@pytest.mark.parametrize(('planar', 'over_the_top'), [(False, True), (True, False)])
def test_an_obstacle_hides_what_is_behind_and_below_it(planar, over_the_top):
    field = np.array([0, np.pi / 2, 0, 30])
    view = View(np.zeros(3), 0, field, 0.01, np.array([[10.0, 0]]), np.array([-0.5]), planar, 0.2)
    places = np.array([[5, 0], [20, 0], [20, 0], [20, 3], [-5, 0], [40, 9]], dtype=float)
    z = np.array([-1.5, -1.5, 0, -1.5, 0, 0])
    assert view.sees(places, z, np.zeros(6)).tolist() == [
        True,
        False,
        over_the_top,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize('reach', [3, 3000, 10**9])
def test_cells_are_sorted_however_far_apart_they_lie(reach):
    row, column = np.random.default_rng(0).integers(-reach, reach, (2, 500))
    keys = row * KEY_BASE + column
    assert np.array_equal(cell_order(keys), np.argsort(keys, kind='stable'))
