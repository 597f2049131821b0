"""Hills, rocking scanners, edge returns, parts of turns and mirrors make no false objects."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rooms import box, lidar, mount, person, room, see

from soekf_tracker import load_settings
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.pipeline import Tracker
from soekf_tracker.sensing.rig import Rig

LASER, INDOOR, OUTDOOR = lidar(1, 0, 0, 720), lidar(), lidar(32, -16, 15, 900)


def sensed(points, config, pose, to_base=None, **more):
    returns = replace(returns_from_arrays(points, None), **more)
    settings = load_settings(config)
    posed = PosedFrame(*settings.sources, 0.0, returns, pose, pose if to_base is None else to_base)
    (only,) = Rig(Health(print)).sense(posed, settings)
    return only.frame


def near(frame, x, y, radius):
    return np.hypot(*(frame.xy - (x, y)).T) < radius


@pytest.mark.parametrize('grade', [0.15, 0.25])
@pytest.mark.parametrize('yaw', [0, 40, 200])
@pytest.mark.parametrize('rays', [OUTDOOR, lidar(columns=900)], ids=['32 beams', '16 beams'])
def test_a_hill_is_ground_and_what_stands_on_it_is_not(grade, yaw, rays):
    level = mount(1.8)
    flat = see(rays, level, [box(25, 0, 0.6, 0.6, 13 * grade + 1.8), box(-12, 3, 4, 2, 1.5)])
    # The road climbs from 12 m ahead.
    with np.errstate(divide='ignore'):
        reach = (1.8 + 12 * grade) / (grade * rays[:, 0] - rays[:, 2])
    hill = rays * reach[:, None]
    hill = hill[
        (reach > 0)
        & (hill[:, 0] > 12)
        & ((np.abs(hill[:, 1]) > 0.3 * hill[:, 0] / 25) | (hill[:, 0] < 24.7))
    ]
    flat = flat[flat[:, 2] + 1.8 > grade * (flat[:, 0] - 12)]
    turn = mount(0, yaw=yaw)
    frame = sensed(np.vstack([flat, hill]), 'lidar', turn @ level, level)
    walker, car = (near(frame, *(turn[:2, :2] @ at), 2.5) for at in ((25, 0), (-12, 3)))
    assert walker.any() and car.sum() > 10
    assert (~walker & ~car).sum() <= 3


def test_the_roofs_of_cars_close_by_are_no_hill():
    cars = [box(x, y, 4.5, 1.9, 1.3) for x in (-2.5, 2.5) for y in (-2.8, 2.8)]
    frame = sensed(see(OUTDOOR, mount(1.9), cars), 'lidar', mount(1.9))
    assert all(near(frame, x, y, 1).sum() > 5 for x in (-2.5, 2.5) for y in (-2.8, 2.8))


@pytest.mark.parametrize(('roll', 'pitch'), [(0, 3), (-4, 0), (2, -2)])
def test_a_tilted_scan_leaves_out_the_ground_and_keeps_the_legs(roll, pitch):
    pose, legs = mount(0.3, roll, pitch), [(2, 0.5), (-2, 0.3), (0.4, 2), (0.2, -2)]
    points = see(LASER, pose, [person(*at) for at in legs])
    assert (points @ pose[2, :3] < -0.28).sum() > 50
    frame = sensed(points, 'laser', pose, mount(0.3), sector=(0, math.pi))
    on_legs = np.array([near(frame, *at, 0.4) for at in legs])
    assert on_legs.any(axis=0).all() and (on_legs.sum(axis=1) > 15).all()


def test_a_scanner_on_a_slope_keeps_what_lies_lower_than_its_vehicle():
    pose, rig, settings = mount(0.3, 0, 6), Rig(Health(print)), load_settings('laser')
    points = see(LASER, mount(0.3), room())  # The ground slopes as the vehicle does.
    returns = replace(returns_from_arrays(points, None), sector=(0, math.pi))
    for k in range(40):
        (last,) = rig.sense(PosedFrame('laser', k / 4, returns, pose, mount(0.3)), settings)
    assert len(last.frame.xy) > 0.99 * len(LASER)


@pytest.mark.parametrize('config', ['lidar_people', 'laser'])
def test_returns_between_an_edge_and_its_background_join_nothing(config):
    rays = INDOOR if config == 'lidar_people' else LASER
    depth = 0.5 if config == 'lidar_people' else 0.8
    boxes = [*room(3), box(5.1 + depth, 0, 0.2, 6, 2.5), box(5.05, 0.3, 0.1, 0.45, 1.75)]
    halves = [see(rays, mount(1.2, yaw=yaw), boxes, noise=0.005) for yaw in (-0.3, 0.3)]
    one, other = (np.linalg.norm(points, axis=1) for points in halves)
    share = (
        np.random.default_rng(0).uniform(0.45, 0.55, len(rays))
        if config == 'laser'
        else np.arange(len(rays)) * 0.37 % 1
    )
    ranges = one + share * (other - one) * (np.abs(other - one) < 1.5)
    frame = sensed(rays * ranges[:, None], config, mount(1.2), beam_step=math.tau / 720)
    person_, wall = near(frame, 5, 0.3, 0.15), near(frame, 5 + depth, -1, 0.3)
    assert not set(frame.columns.cluster[person_]) & set(frame.columns.cluster[wall])


def test_a_wall_seen_at_a_glancing_angle_keeps_its_returns():
    points = see(LASER, mount(0.5), [box(0, 1, 24, 0.2, 2)])
    frame = sensed(points, 'laser', mount(0.5), sector=(0, math.pi), beam_step=math.tau / 720)
    assert len(frame.xy) >= len(points) - 2


def tracked(sweep, path, config, rate=10, seconds=3):
    """Return the estimates in each frame of the last second, and the latest outcome."""
    tracker, frames = Tracker(load_settings(config), print, print), []
    for k in range(rate * seconds):
        returns = returns_from_arrays(sweep(k, k / rate), None)
        outcome = tracker.step(
            PosedFrame(*tracker.settings.sources, k / rate, returns, path(k / rate))
        )
        frames.append((k / rate, list(outcome.estimates)))
    assert not tracker.health.doubts
    return frames[-rate:], outcome


@pytest.mark.parametrize('parts', [2, 3, 2.5])
@pytest.mark.parametrize('speed', [0, 1])
def test_parts_of_a_turn_are_tracked_as_whole_turns(parts, speed):
    rate, turns = round(10 * parts), np.arctan2(INDOOR[:, 1], INDOOR[:, 0]) / math.tau

    def path(time):
        return mount(1.2, x=speed * time - 2)

    def sweep(k, time):
        rays = INDOOR[(turns - k / parts) % 1 < 1 / parts]
        return see(rays, path(time), [*room(), person(time, 3), person(4 - time, -3)], seed=k)

    frames, outcome = tracked(sweep, path, 'lidar_people', rate)
    for time, estimates in frames:
        places = [e.centre[:2] for e in estimates if e.moving]
        assert np.array(sorted(places, key=lambda at: at[1])) == pytest.approx(
            np.array([(4 - time, -3), (time, 3)]), abs=0.3
        )
    assert outcome.members()[0].max() < outcome.left['received'] < 0.6 * len(INDOOR)


@pytest.mark.parametrize(
    ('config', 'rays'), [('lidar_people', INDOOR), ('laser', LASER)], ids=['3D', '2D']
)
@pytest.mark.parametrize('yaw', [0, 130])
def test_an_image_in_glass_is_no_mover_but_a_person_behind_it_is(config, rays, yaw):
    pose, glass = mount(1.2, yaw=yaw), box(3, 2, 12, 0.01, 3)

    def sweep(k, time):
        inside, beyond = (
            [box(3, -5.5, 16, 0.2, 4), person(1 + time, -1)],
            [*room(3, side=9), person(5 - time / 2, 3.5)],
        )
        images = [np.sort(corners * [1, -1, 1] + [0, 4, 0], axis=0) for corners in inside]
        views = [
            see(rays, pose, inside + more, seed=k)
            for more in ([glass, *beyond], beyond, images + room(3, side=12))
        ]
        choice = np.random.default_rng(k).choice(3, len(rays), p=[0.4, 0.3, 0.3])
        on_glass = np.abs(views[0] @ pose[1, :3] - 2) < 0.05
        return np.choose((choice * on_glass)[:, None], views)

    for time, estimates in tracked(sweep, lambda _: pose, config)[0]:
        inside, image, beyond = (
            [e for e in estimates if math.dist(e.centre[:2], place) < 0.4]
            for place in ((1 + time, -1), (1 + time, 5), (5 - time / 2, 3.5))
        )
        assert [e.moving for e in inside] == [True] and not image and beyond
