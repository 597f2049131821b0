"""Whole runs, revised with hindsight."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker import SmoothingPipeline, load_settings
from soekf_tracker.filter.state import rotation
from soekf_tracker.simulation.scenes import CAR, SCENES, wall
from soekf_tracker.simulation.sensors import Lidar
from soekf_tracker.simulation.world import Actor, straight

from messages import blob
from scoring import Run, error

SPARSE = Lidar(columns=512)


def both(scene, overrides=None, shift=lambda sweep: np.eye(4)):
    """Return the run as it is tracked, and as it is smoothed."""
    pipeline, sweeps, live = SmoothingPipeline(load_settings(scene.preset, overrides)), [], []
    for sweep in scene.sweeps():
        live.append(pipeline.process(sweep.points, sweep.time, pose=shift(sweep) @ sweep.pose))
        sweeps.append(sweep._replace(points=None))
    return (Run(list(zip(sweeps, found, strict=True))) for found in (live, pipeline.smoothed()))


def smoothed(config, frames, overrides=None, rate=10):
    pipeline = SmoothingPipeline(load_settings(config, overrides))
    for k, points in enumerate(frames):
        pipeline.process(points, k / rate)
    return list(pipeline.smoothed())


@pytest.mark.parametrize('model', ['adaptive', 'constant_velocity'])
def test_a_car_in_a_bend_has_one_size_and_no_lag(model):
    scene = replace(SCENES['roundabout'], duration=4.0, sensor=SPARSE)
    live, run = both(scene, {'motion.model': model})
    rows = run.followed(2, after=0)
    assert error(rows, 'velocity') < error(live.followed(2), 'velocity') / 2
    assert error(rows) < 0.15 and run.ghosts() == 0
    assert rows[0][0] == rows[0][2].age == 0 and all(e.moving for _, _, e in rows)
    assert len({(*e.semi_axes, e.height, e.kind) for _, _, e in rows}) == 1
    assert rows[0][2].semi_axes == pytest.approx(rows[0][1].semi_axes, abs=0.2)
    assert max(abs(np.sin(e.orientation - body.heading)) for _, body, e in rows) < 0.15
    assert all(np.linalg.eigvalsh(e.covariance).min() > 0 for _, _, e in rows)
    if model == 'adaptive':
        assert np.median([e.turn_rate for _, _, e in rows]) == pytest.approx(6 / 13, abs=0.05)
        assert np.hypot(*(rows[10][2].predict(1).centre - rows[20][2].centre)[:2]) < 0.4


def test_it_is_moving_from_when_it_began_to_move():
    live, run = both(replace(SCENES['stop_and_go'], sensor=SPARSE))
    rows = [(np.hypot(*body.velocity), e) for _, body, e in run.followed(1, after=0)]
    assert all(e.moving for speed, e in rows if speed > 0.8)
    assert not any(e.moving for speed, e in rows if speed == 0)
    brisk = [found for _, body, found in live.inside(1)[10:] if np.hypot(*body.velocity) > 0.8]
    assert not all(any(e.moving for e in found) for found in brisk)


def test_a_long_occlusion_is_joined_and_filled_in():
    scenery = [wall(10, 0, 12, heading=np.pi / 2)]
    scene = replace(SCENES['occlusion'], scenery=scenery, sensor=SPARSE)
    live, run = both(scene, {'tracks.max_coast': 1.5})
    assert len({e.id for _, found in live.frames for e in found if e.moving}) == 2
    rows = run.followed(1, least=0, after=0)
    assert sum(e.point_count == 0 for _, _, e in rows) > 20
    assert error(rows) < 0.3 and all(e.moving for _, _, e in rows)


@pytest.mark.parametrize(
    ('other', 'ids'),
    [
        (lambda t: blob(5 + 2 * t), 1),
        (lambda t: blob(5 + 2 * t, 6), 2),  # in another lane
        (lambda t: blob(17 - 2 * t), 2),  # coming back
        (lambda t: blob(0) * 5 + np.eye(blob(0).shape[1])[0] * (5 + 2 * t), 2),  # far larger
    ],
)
def test_only_what_agrees_is_joined(other, ids):
    frames = [blob(5 + k / 5) for k in range(20)] + [[]] * 20
    found = smoothed('radar', frames + [other(k / 10) for k in range(40, 60)])
    assert len({e.id for each in found for e in each}) == ids
    assert len(found[30]) == (ids == 1)


def test_a_group_keeps_changing_its_size():
    widths = np.linspace(0.2, 1.0, 40)
    frames = [[[k / 4, y * width] for y in (-1, 0, 1)] for k, width in enumerate(widths)]
    sizes = [group.semi_axes[0] for (group,) in smoothed('groups', frames, rate=5)]
    assert np.all(np.diff(sizes) > 0) and sizes[-1] > 1.5 * sizes[0]


def test_the_static_model_stays_at_rest():
    random = np.random.default_rng(0)
    frames = [random.uniform(-1, 1, (12, 2)) * [2, 1] + [10, 4] for _ in range(40)]
    found = [e for (e,) in smoothed('radar', frames, {'motion.model': 'static'})]
    assert not any(e.moving or e.velocity.any() for e in found)
    middle = np.mean(frames, axis=(0, 1))
    assert max(np.hypot(*(e.centre[:2] - middle)) for e in found) < 0.05


def test_several_sources_with_equal_stamps():
    source = {'type': 'cloud', 'model': 'surface', 'gap': 2.0, 'noise': 0.1}
    overrides = {f'sources.rear.{key}': value for key, value in (source | {'topic': 'b'}).items()}
    pipeline = SmoothingPipeline(load_settings('radar', overrides))
    for k in range(40):
        pipeline.process(blob(5 + k / 4) if k < 25 else [], k / 10, source='radar')
        pipeline.process(blob(5 + k / 4) if k > 15 else [], k / 10, source='rear')
    found = [e for (e,) in pipeline.smoothed()]
    assert len(found) == 80 and len({e.id for e in found}) == 1
    np.testing.assert_allclose([e.velocity for e in found], [[2.5, 0]] * 80, atol=0.05)


def test_the_order_of_the_sources_does_not_matter():
    """A silent source's gap and noise must not decide whether another's two tracks are joined."""
    sources = {
        'coarse': {'type': 'cloud', 'model': 'surface', 'topic': 'a', 'gap': 8.0, 'noise': 3.0},
        'fine': {'type': 'cloud', 'model': 'surface', 'topic': 'b', 'gap': 1.5, 'noise': 0.1},
    }
    frames = [blob(5 + k / 5) for k in range(20)] + [[]] * 20
    frames += [blob(5 + k / 5, 6) for k in range(40, 60)]  # in another lane

    def run(names):
        settings = load_settings('radar', {f'sources.{name}': sources[name] for name in names})
        settings = replace(settings, sources={name: settings.sources[name] for name in names})
        pipeline = SmoothingPipeline(settings)
        for k, points in enumerate(frames):
            pipeline.process(points, k / 10, source='fine')
        return [(e.id, *e.centre) for found in pipeline.smoothed() for e in found]

    assert run(['coarse', 'fine']) == run(['fine', 'coarse']) == run(['fine'])
    assert len({id for id, *_ in run(['coarse', 'fine'])}) == 2


@pytest.mark.parametrize('restart', [0.0, 2.0])
def test_nothing_reaches_across_a_reset(restart):
    pipeline = SmoothingPipeline(load_settings('radar'))
    for start, first in ((0.0, 0), (restart, 20)):
        for k in range(20):
            pipeline.process(blob(5 + (first + k) / 5), start + k / 10)
        pipeline.reset()
        found = list(pipeline.smoothed())
    assert [e.id for (e,) in found] == [1] * 20 + [2] * 20
    assert [e.age for (e,) in found] == pytest.approx([k / 10 for k in range(20)] * 2, abs=1e-5)


def test_tracks_jump_with_the_fixed_frame():
    jump = np.eye(4)
    jump[:2, :2], jump[:3, 3] = rotation(0.3), (4, -3, 0)
    scene = replace(SCENES['street'], duration=2.0, sensor=SPARSE)
    _, plain = both(scene)
    _, run = both(scene, shift=lambda sweep: jump if sweep.time > 0.95 else np.eye(4))
    for (time, _, van), (_, found) in zip(plain.followed(1, after=0), run.frames, strict=True):
        (same,) = (e for e in found if e.id == van.id)
        moved = jump if time > 0.95 else np.eye(4)
        assert same.centre == pytest.approx(moved[:3] @ [*van.centre, 1], abs=0.1)
        assert same.velocity == pytest.approx(moved[:2, :2] @ van.velocity, abs=0.15)


def test_a_parked_car_keeps_one_size_and_can_be_left_out():
    scene = replace(
        SCENES['street'],
        actors=[Actor(CAR, straight(14, -4))],
        scenery=[],
        duration=3.0,
        sensor=SPARSE,
    )
    rows = list(both(scene))[1].followed(1, after=0)
    assert len({tuple(e.semi_axes) for _, _, e in rows}) == 1 and error(rows) < 0.15
    assert not any(e.moving or e.velocity.any() for _, _, e in rows)
    assert not any(found for _, found in list(both(scene, {'moving_only': True}))[1].frames)


@pytest.mark.parametrize('frames', [[], [[]], [blob(5)], [blob(5), [], []]])
def test_runs_without_a_track(frames):
    assert smoothed('radar', frames) == [[]] * len(frames)


def test_it_remembers_no_points():
    def remembered(count):
        random, pipeline = np.random.default_rng(0), SmoothingPipeline(load_settings('radar'))
        for k in range(10):
            pipeline.process(random.uniform(-1, 1, (count, 2)) + [10 + k / 5, 0], k / 10)
        return len(pickle.dumps(pipeline._recorder))

    assert remembered(2000) < 1.1 * remembered(20)
