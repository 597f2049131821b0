from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rooms import box, lidar, mount, see

import soekf_tracker
from soekf_tracker import Pipeline, load_settings
from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.pipeline import Tracker
from soekf_tracker.settings.files import preset_names

from messages import blob


def run(config, frames, overrides=None, **options):
    pipeline = Pipeline(load_settings(config, overrides))
    return [pipeline.process(points, k / 10, **options) for k, points in enumerate(frames)]


def test_the_public_names():
    names = 'Estimate Pipeline constant_velocity_model d_eot gaussian_wasserstein gospa interleave'
    for name in f'{names} load_settings predict static_model update'.split():
        assert name in soekf_tracker.__all__
        assert getattr(soekf_tracker, name).__doc__


def test_a_track_is_confirmed_coasts_and_ends():
    frames = run('radar', [blob(5 + k / 5) for k in range(20)] + [[]] * 10)
    assert [len(found) for found in frames[:4]] == [0, 0, 1, 1]
    seen, coasting = frames[19][0], frames[20][0]
    assert (seen.point_count, coasting.point_count) == (12, 0)
    assert (seen.age, seen.moving) == (pytest.approx(1.9), True)
    assert seen.velocity == pytest.approx([2, 0], abs=0.2)
    assert coasting.centre[0] == pytest.approx(9, abs=0.1)
    assert coasting.existence_probability < seen.existence_probability
    assert frames[-1] == []


def test_the_static_model_averages_and_never_moves():
    frames = [blob(5 + (-1) ** k / 4) for k in range(30)]
    (last,) = run('radar', frames, {'motion.model': 'static'})[-1]
    assert last.centre[0] == pytest.approx(5, abs=0.03)
    assert last.velocity == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize('config', ['radar', 'laser'])
def test_map_coordinates_give_the_same_tracks(config):
    frames, pose = [blob(5, k / 10) * [1, 0.5, 1] for k in range(15)], np.eye(4)
    pose[:2, 3] = 5.4e6, -3.1e6
    (near,), (far,) = run(config, frames)[-1], run(config, frames, pose=pose)[-1]
    assert far.centre - pose[:3, 3] == pytest.approx(near.centre, abs=1e-6)
    assert far.covariance == pytest.approx(near.covariance, abs=1e-6)


@pytest.mark.parametrize('model', ['surface', 'outline'])
@pytest.mark.parametrize('shape', [[[0, 0]], [[0, 0]] * 9, [[k / 8, 0] for k in range(-4, 5)]])
def test_degenerate_clusters_are_tracked_and_negative_labels_are_noise(model, shape):
    points = np.vstack([np.add(shape, [4, 3]), blob(9)[:, :2]])
    labels, overrides = [7] * len(shape) + [-1] * 12, {'sources.detector.model': model}
    (only,) = run('clusters', [points] * 20, overrides, labels=labels)[-1]
    assert only.centre[:2] == pytest.approx([4, 3], abs=0.1)
    assert np.linalg.eigvalsh(only.covariance).min() > 0


def test_labels_keep_touching_objects_apart():
    found = run('clusters', [np.vstack([blob(5), blob(5.9)])] * 5, labels=[3] * 12 + [0] * 12)[-1]
    assert sorted(e.centre[0] for e in found) == pytest.approx([5, 5.9], abs=0.05)


@given(
    st.sampled_from(preset_names()),
    st.integers(0, 2**32),
    st.sampled_from([0.01, 1, 10]),
    st.sampled_from([0, 0.1]),
)
def test_any_points_give_sound_estimates(config, seed, scale, noise):
    name, *_ = load_settings(config).sources
    random = np.random.default_rng(seed)
    pipeline = Pipeline(load_settings(config, {f'sources.{name}.noise': noise}))
    cloud, time = random.normal(3, scale, (120, 3)), 0.0
    for _ in range(8):
        time += random.choice([0, 0.1, 0.1, 1])
        points = cloud[random.integers(0, 120, random.choice([0, 1, 60, 300]))]
        for e in pipeline.process(points + random.normal(0, 0.1, 3), time, source=name):
            assert np.isfinite([*e.centre, *e.velocity, e.orientation, e.height]).all()
            assert e.semi_axes[0] >= e.semi_axes[1] > 0
            assert np.linalg.eigvalsh(e.covariance).min() > 0


def test_a_thousand_objects_are_tracked_and_the_limits_refuse_more():
    def grid(count):
        return np.mgrid[1:200, 1:200].reshape(2, -1).T[:count] * 3.0

    pipeline = Pipeline(load_settings('groups'))
    pipeline.process(grid(1000), 0)
    with pytest.raises(ValueError, match='25,000 clusters, over the limit of 20,000'):
        pipeline.process(grid(25_000), 0.1)
    assert len(pipeline.process(grid(1000), 0.2)) == 1000
    pipeline.process(grid(15_000), 0.3)
    assert len(pipeline.process(grid(15_000), 0.4)) == 10_000


@pytest.mark.parametrize(
    ('arguments', 'message'),
    [
        ({'stamp': 0.5}, 'time order'),
        ({'points': [1, 2, 3]}, r'\(n, 2\) or \(n, 3\)'),
        ({'labels': [1]}, '12 numbers'),
        ({'source': 'sonar'}, r"one of \['radar'\]"),
        ({'pose': 2 * np.eye(4)}, 'rigid'),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    pipeline = Pipeline(load_settings('radar'))
    pipeline.process(blob(5), 1.0)
    with pytest.raises(ValueError, match=message):
        pipeline.process(**({'points': blob(5), 'stamp': 2.0} | arguments))


@pytest.mark.parametrize('precision', ['f4', 'f8'])
def test_wild_motion_between_two_poses_carries_no_point_out_of_the_grids(precision):
    """The sensor turns in no time. The frames stay finite, and a car is tracked after."""
    tracker, random = Tracker(load_settings('lidar'), print, print), np.random.default_rng(0)
    cloud = returns_from_arrays(random.normal(0, 9, (500, 3)).astype(precision), None)
    cloud = replace(cloud, times=random.uniform(0, 0.1, 500))
    for step in range(4):
        pose = mount(0, yaw=90 * step)
        places = tracker.step(PosedFrame('lidar', step * 1e-30, cloud, pose)).points().xyz
        assert len(places) > 400 and np.isfinite(places).all()
    for step in range(5):
        points = see(lidar(32, -16, 15, 900), mount(1.8), [box(12, 4, 4.4, 1.8, 1.5)], seed=step)
        cloud = returns_from_arrays(points.astype(precision), None)
        found = tracker.step(PosedFrame('lidar', 2 + step / 10, cloud, mount(1.8))).estimates
    assert [e.centre[:2] for e in found] == [pytest.approx([12, 4], abs=0.5)]
