"""Poses that slip, lag or are missing, checked against the scene."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rooms import box, lidar, mount, person, room, see

from soekf_tracker import load_settings
from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.pipeline import Tracker
from soekf_tracker.sensing.poses.beam_order import ORDERS, reordered
from soekf_tracker.sensing.poses.calibration import Calibration, Step

LASER, SPARSE = lidar(1, 0, 0, 540), lidar(12, -15, 7, 450)
HALL = [*room(), *(box(x, y, 0.4, 0.4, 4) for x, y in ((3, 3.5), (8, -3), (-2, -4), (9, 2)))]
CORRIDOR = [box(0, y, 200, 0.2, 3) for y in (-1.5, 1.5)]
WALK = np.array([-1.0, 0.0])


def walker(time):
    return [person(8 - time, -1)]


def weaving(time):
    return mount(0.5, yaw=25 * math.sin(2 * time), x=0.5 * time, y=1)


def circling(time, turn=40):
    angle, radius = math.radians(turn * time), 0.6 / math.radians(turn)
    return mount(0.5, yaw=turn * time, x=radius * math.sin(angle), y=radius * (1 - math.cos(angle)))


def nowhere(_):
    return np.eye(4)


class Run:
    """Track a scene in which the sensor takes the `path`, while its poses say `told`."""

    def __init__(self, path, told, boxes=HALL, movers=walker, config='laser', changes=(), **more):
        self.lines, self.outcomes, self.path, self.told = [], [], path, told
        self.tracker = Tracker(load_settings(config, dict(changes)), *[self.lines.append] * 2)
        self.health, rate = self.tracker.health, more.get('rate', 10)
        for k in range(more.get('seconds', 4) * rate):
            time = k / rate
            returns = more.get('sweep', self.sweep)(path, time, boxes + movers(time), config)
            for name in self.tracker.settings.sources:
                outcome = self.tracker.step(PosedFrame(name, time, returns, told(time)))
            self.outcomes.append((time, outcome.jump, list(outcome.estimates)))

    @staticmethod
    def sweep(path, time, boxes, config):
        rays = LASER if config == 'laser' else SPARSE
        return returns_from_arrays(see(rays, path(time), boxes, seed=round(100 * time)), None)

    def movers(self, after=1.5):
        """Yield the time, the true place and the true velocity of each track that moves."""
        for time, _, estimates in self.outcomes:
            back = self.path(time) @ np.linalg.inv(self.told(time))
            for e in estimates:
                if e.moving and time >= after:
                    yield time, back[:2, :2] @ e.centre[:2] + back[:2, 3], back[:2, :2] @ e.velocity

    def ghosts(self):
        return sum(math.dist(place, (8 - time, -1)) > 0.6 for time, place, _ in self.movers(0))

    def check_the_walker_alone_moves(self):
        assert self.ghosts() == 0
        errors = [np.hypot(*(velocity - WALK)) for _, _, velocity in self.movers()]
        assert len(errors) > 0.7 * sum(time >= 1.5 for time, *_ in self.outcomes)
        assert np.mean(errors) < 0.2

    @property
    def jumps(self):
        return sum(jump is not None for _, jump, _ in self.outcomes)


def overturning(time):
    return circling(time, 48)


@pytest.mark.parametrize(
    ('path', 'told', 'words'),
    [
        (circling, overturning, 'count 20% too much turn'),
        (weaving, lambda time: weaving(time - 0.1), 'lag by'),
        (weaving, lambda time: weaving(time + 0.1), 'lead by'),
    ],
)
@pytest.mark.parametrize('config', ['laser', 'lidar_people'])
def test_wrong_poses_are_corrected_and_named(path, told, words, config):
    run = Run(path, told, config=config)
    run.check_the_walker_alone_moves()
    (finding,) = run.health.findings.values()
    assert words in finding and finding.partition('by')[0] in ''.join(run.lines)
    if 'by' in words:
        assert abs(float(finding.partition('time_offset to ')[2][:6].strip(')'))) == pytest.approx(
            0.1, abs=0.02
        )


def test_the_setting_turns_the_correction_off_but_not_the_finding():
    run = Run(circling, overturning, changes={'correct_poses': False})
    assert run.jumps == 0 and run.ghosts() > 0
    assert 'too much turn' in run.health.findings['laser: poses']


def test_two_sensors_do_not_correct_the_same_error_twice():
    second = {f'sources.other.{k}': v for k, v in {'type': 'scan', 'gap': 0.45}.items()}
    Run(circling, overturning, changes=second).check_the_walker_alone_moves()


def crowd(time):
    """People close by, who all shuffle the same way."""
    return [person(x + 0.3 * time, y) for x in (-2.2, -1, 0.9, 2) for y in (-1.8, -0.7, 0.8, 2)]


@pytest.mark.parametrize('path', [circling, weaving, lambda _: mount(0.5)])
@pytest.mark.parametrize('movers', [walker, crowd])
def test_good_poses_are_left_alone(path, movers):
    run = Run(path, path, movers=movers)
    assert run.jumps == 0 and not run.health.findings and not run.health.doubts


def test_traffic_at_our_own_speed_does_not_drag_the_poses():
    def path(time):
        return mount(1.8, x=8 * time)

    def convoy(time):
        return [box(8 * time + x, y, 4.5, 1.8, 1.5) for x in (-9, 0.5, 9) for y in (-3.5, 3.5)]

    street = [box(x, y, 8, 6, 5) for x in range(-30, 80, 14) for y in (-11, 12)]
    assert Run(path, path, street, convoy, 'lidar').jumps == 0


@pytest.mark.parametrize('config', ['laser', 'lidar_people'])
@pytest.mark.parametrize('rate', [4, 10])
@pytest.mark.parametrize(('speed', 'turn'), [(0, 0), (0.5, 0), (0, 25), (1.2, -10)])
def test_a_sensor_without_poses_is_doubted_only_if_it_moves(config, rate, speed, turn):
    def path(time):
        return mount(0.8, yaw=turn * time, x=speed * time - 2, y=1)

    run = Run(path, nowhere, config=config, rate=rate)
    said = [line for line in run.lines if 'seems to move' in line and 'odometry' in line]
    assert len(said) == bool(speed or turn)
    run.check_the_walker_alone_moves()


@pytest.mark.parametrize('boxes', [HALL, []], ids=['in a hall', 'in the open'])
@pytest.mark.parametrize('heading', [3, 1.7, 4.4])
def test_a_crowd_does_not_make_a_fixed_sensor_seem_to_move(boxes, heading):
    def milling(time):
        angles = np.arange(14) * 2.4
        places = (1.2 + angles / 10) * np.exp(1j * angles) + 0.8 * time * np.exp(
            1j * heading * angles
        )
        return [person(place.real, place.imag) for place in places]

    run = Run(lambda _: mount(0.5), nowhere, boxes, milling)
    assert run.jumps == 0 and not run.lines


def test_a_car_without_poses_is_noticed_at_speed_despite_its_own_points():
    def path(time):
        return mount(1.8, x=12 * time)

    def own(time):
        return [box(12 * time + x, y, 0.3, 0.3, 1.9, 1) for x in (-2, 3) for y in (-1.3, 1.3)]

    field = [
        box(x, 9 * math.sin(x) + math.copysign(5, math.sin(x)), 2, 2, 4) for x in range(-30, 70, 5)
    ]
    run = Run(path, nowhere, field, own, 'lidar', seconds=2)
    assert 'seems to move' in run.health.doubts['lidar: motion']
    assert [jump[0, 3] for _, jump, _ in run.outcomes[3:]] == pytest.approx([-1.2] * 17, abs=0.1)


def test_a_scan_that_skims_over_grass_is_doubted_and_corrects_nothing():
    def tufts(time):
        places = np.random.default_rng(round(10 * time)).uniform((1.5, -4), (6, 4), (20, 2))
        return [box(x, y, 0.1, 0.1, 1) for x, y in places]

    run = Run(lambda _: mount(0.5), nowhere, [], tufts, seconds=6)
    assert 'seems to move' in run.health.doubts['laser: motion']
    assert run.jumps == 0 and len(list(run.movers(4))) < 10  # of 20 tufts in 20 frames


def test_slipping_wheels_widen_the_margins_along_a_bare_corridor():
    def slack(scale):
        def path(time):
            return mount(0.5, x=2 * time)

        end = [box(-7, 0, 0.2, 3, 3)]  # It goes out of range after four seconds.
        run = Run(path, lambda time: path(scale * time), CORRIDOR + end, lambda _: [], seconds=7)
        returns = run.sweep(path, 7, CORRIDOR, 'laser')
        rays = run.tracker.step(PosedFrame('laser', 7, returns, path(scale * 7))).frame.rays
        return rays.images['slack'].max()

    assert slack(1.25) > slack(1) + 0.1


@pytest.mark.parametrize('order', ORDERS)
@pytest.mark.parametrize('given', [False, True])
def test_the_order_of_the_beams_is_found_or_given(order, given):
    listed = np.linspace(0, 0.1, len(LASER), endpoint=False)

    def sweep(path, time, boxes, _):
        parts = zip(np.split(LASER, 27), np.split(reordered(listed, order), 27), strict=True)
        points = np.vstack([see(rays, path(time + at.mean()), boxes) for rays, at in parts])
        returns = returns_from_arrays(points, None)
        return replace(returns, times=listed, sector=(0, math.pi), beam_step=math.tau / len(LASER))

    changes = {'sources.laser.beam_order': order} if given else {}
    run = Run(weaving, weaving, changes=changes, sweep=sweep)
    run.check_the_walker_alone_moves()
    found = run.health.findings.get('laser: beam order', 'to be listed')
    assert found.endswith(f'to be {"listed" if given else order}')


def test_a_jump_of_tf_within_a_sweep_does_not_bend_it():
    tracker = Tracker(load_settings('laser'), print, print)
    points = see(LASER, mount(0.5), HALL, noise=0)
    returns = replace(returns_from_arrays(points, None), times=np.linspace(0, 0.1, len(points)))
    for k, speed in enumerate((0, 0, 0, 20)):
        posed = PosedFrame('laser', k / 10, returns, mount(0.5), twist=np.eye(6)[0] * speed)
        places = tracker.step(posed).members()[1]
    assert places[:, :2] == pytest.approx(points[:, :2], abs=1e-6)


@pytest.mark.parametrize(('boxes', 'lost'), [(HALL, False), (CORRIDOR, True)])
def test_estimated_poses_are_doubted_where_the_scene_cannot_bear_them_out(boxes, lost):
    tracker = Tracker(load_settings('lidar_people'), print, print)
    for k in range(25):
        pose = mount(0.8, x=k / 10)
        returns = returns_from_arrays(see(SPARSE, pose, boxes, seed=k), None)
        tracker.step(PosedFrame('lidar', k / 10, returns, pose, estimated=True))
    assert ('lost its way' in tracker.health.doubts.get('lidar: motion', '')) == lost


@pytest.mark.parametrize(
    'wild', [(1e9, 0, 0.1), (0, 1e9, 0.1), (0.1, 0, 1e-9)], ids=['step', 'error', 'stamp']
)
def test_one_wild_step_does_not_spoil_the_calibration(wild):
    calibration = Calibration()
    for k in range(100):
        shift, error, seconds = wild if k == 20 else (0.11, 0.01, 0.1)
        calibration.add(Step(shift + 0j, 0, seconds), Step(error + 0j, 0, seconds), True, True)
    assert calibration.confirmed == pytest.approx([0, 0, 0, 0.1, 0], abs=0.01)  # the distance's
