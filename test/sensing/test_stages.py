"""Placing, ground and clustering."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.sensing.points.clustering import NO_DEPTH, cluster
from soekf_tracker.sensing.points.ground import above_ground
from soekf_tracker.sensing.points.placing import NO_TIMES, place
from soekf_tracker.simulation.scenes import SCENES
from soekf_tracker.simulation.world import Road


def test_the_body_is_dropped_in_the_base_frame_and_the_rest_is_turned():
    points = [[0, 0, 0], [0.2, 0, 0], [-2, 0, 0], [2, 0, 0], [99, 0, 0]]
    to_base, pose = np.eye(4), np.eye(4)
    to_base[0, 3], pose[:3, :3] = 2, Rotation.from_euler('z', np.pi / 2).as_matrix()
    posed = PosedFrame('', 0, returns_from_arrays(points, None), pose, to_base)
    cloud = place(posed, NO_TIMES, None, (0.5, 50.0, -1.0, 1.0, -1.0, 1.0))
    assert cloud.points[:, cloud.kept].ravel() == pytest.approx([0, 2, 0])
    assert cloud.left == {'received': 5, 'valid': 4, 'in range': 2, 'off the body': 1}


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
    points, every = points.T.astype('f4', order='C'), ~kept
    kept[above_ground(points, every, 50.0, 0.1, 0.25, 2.6)[0]] = True
    assert kept[ids == 0].mean() < 0.01
    assert kept[raised].mean() > 0.97


def test_the_gap_grows_with_range():
    x = np.array([2, 2.8, 40, 40.8, 42.5])
    labels, _ = cluster(np.array([x, 0 * x]), NO_DEPTH, x < 0, 0 * x, 0.4, 0.015)
    assert (labels[:-1] == labels[1:]).tolist() == [False, False, True, False]
