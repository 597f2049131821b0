"""One bad moment is forgotten, and what was learned from early frames is revised."""

import math
from dataclasses import replace

import numpy as np
import pytest
from moments import LAP, MOMENTS, Drive, seen
from rooms import box, lidar, mount, room, see

from soekf_tracker import load_settings
from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.inputs.transforms import NO_STEP
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.outputs.stream import Stream
from soekf_tracker.pipeline import Tracker
from soekf_tracker.sensing.doppler_sign import MAX_LOG_ODDS, SignCheck
from soekf_tracker.sensing.points.columns import DX
from soekf_tracker.sensing.points.sweeps import SkewCheck, WholeTurns
from soekf_tracker.sensing.poses import beam_order
from soekf_tracker.sensing.poses.ego import Ego
from soekf_tracker.sensing.rays.body import OwnBody
from soekf_tracker.sensing.rays.field import Field

CASES = [(name, kind) for name, moment in MOMENTS.items() for kind in moment.kinds]


@pytest.mark.parametrize('before', [0, 20], ids=['at the start', 'later'])
@pytest.mark.parametrize(('name', 'kind'), CASES)
def test_tracking_is_right_again_after_a_bad_moment(name, kind, before):
    assert Drive(kind).run(before).after(MOMENTS[name]) == ''


@pytest.mark.parametrize('name', ['pose_step', 'wild_pose', 'jump_in_gap'])
@pytest.mark.parametrize('kind', ['radar', 'detector'])
def test_tracks_go_with_a_jump_and_keep_their_ids(name, kind):
    drive = Drive(kind).run(20)
    ids = drive.stream.tracker.last_id
    drive.after(MOMENTS[name])
    assert drive.stream.tracker.last_id == ids


@pytest.mark.parametrize('kind', ['detector', 'laser'])
def test_poses_that_never_stop_jumping_are_corrected_or_else_doubted(kind):
    def jitter(drive, _):
        drive.shift = 0.4j * (-1) ** drive.frame

    drive = Drive(kind).run(10).run(40, jitter)
    if kind == 'laser':
        assert np.mean(drive.verdicts, axis=0).tolist() == [1, 0] and not drive.health.doubts
    else:
        assert 'jump again and again' in drive.health.doubts['detector: motion']


def rays_after(kind, *spells):
    tracker, frame = Tracker(load_settings('lidar_people'), len, len), 0
    for frames, share in spells:
        for _ in range(frames):
            points, frame = seen(kind, 0), frame + 1
            points = points[np.random.default_rng(frame).random(len(points)) < share]
            posed = PosedFrame('lidar', frame / 10, returns_from_arrays(points, None), mount(0.6))
            rays = tracker.step(posed).frame.rays
    return rays


@pytest.mark.parametrize(('first', 'then'), [(0.1, 1), (0.7, 1), (1, 0.1)])
def test_the_range_image_comes_to_suit_the_clouds(first, then):
    settled, fresh = rays_after('lidar', (1, first), (5, then)), rays_after('lidar', (1, then))
    assert rays_after('lidar', (1, first)).beams != pytest.approx(fresh.beams, rel=0.3)
    assert settled.beams == pytest.approx(fresh.beams, rel=0.15)


def test_one_thin_cloud_does_not_wipe_the_rays():
    assert len(rays_after('lidar', (4, 1), (1, 0.1), (1, 1)).order) == 6


def test_a_walker_moves_in_scans_whose_beams_never_stop_varying():
    drive = Drive('laser').run(40, MOMENTS['uneven_scans'])
    assert np.mean(drive.verdicts, axis=0).tolist() == [1, 0]


@pytest.mark.parametrize('first', [221, 1054, 1360, 2159, 2384, 2980])
@pytest.mark.parametrize('mirrored', [False, True])
def test_a_laser_that_starts_on_grass_flags_and_flings_nothing_and_says_why(data, first, mirrored):
    stream, results = Stream(load_settings('laser'), len, len), []
    scans = list(Bag(data / 'legs-following/bag', print).messages(['/scan']))
    for _, time, scan in scans[first : first + 80]:
        scan.ranges = scan.ranges[:: 1 - 2 * mirrored]
        stream.feed.add_frame('laser', scan, time / 1e9, time)
        results.append(stream.next_result(math.inf))
    assert np.mean([sum(e.moving for e in result.estimates) for result in results]) < 0.7
    assert all(result.outcome.jump is None for result in results)
    assert 'seems to move' in stream.health.doubts['laser: motion']
    assert 'laser: beam order' not in stream.health.findings


def test_fast_traffic_before_a_laser_that_sees_nothing_else_is_no_grass():
    tracker, rays = (
        Tracker(load_settings('laser', {'motion.max_speed': 20}), len, len),
        lidar(1, 0, 0),
    )
    for k in range(20):
        cars = [box(way * (14 - 1.2 * k), 3 * way, 4.5, 1.8, 1.5) for way in (1, -1)]
        returns = returns_from_arrays(see(rays, mount(0.5), cars, seed=k), None)
        returns = replace(returns, sector=(0, math.pi), beam_step=math.tau / len(rays))
        assert not tracker.step(PosedFrame('laser', k / 10, returns, np.eye(4))).frame.fleeting


def order_after(half_width, *spells):
    """Turn on the spot for some frames with each order, and return the one that is found."""
    listed, found, frame = np.linspace(0, 0.1, 360, endpoint=False), beam_order.BeamOrder(), 0
    rays, hall = lidar(1, 0, 0, 360), [*room(), box(3, 3, 0.4, 0.4, 4), box(-2, -3, 0.4, 0.4, 4)]
    for frames, order in spells:
        moments = beam_order.reordered(listed, order).reshape(18, -1).mean(axis=1)
        for _ in range(frames):
            frame += 1
            poses = [mount(0.5, yaw=9 * frame + 90 * at) for at in moments]
            points = np.vstack(list(map(see, np.split(rays, 18), poses, [hall] * 18)))
            returns = replace(returns_from_arrays(points, None), sector=(0, half_width))
            posed = PosedFrame('laser', frame / 10, returns, mount(0.5, yaw=9 * frame))
            found.revise(posed, listed, (0, 0, 0, 0, 0, math.pi / 2), (0, 30, 0, 0, 0, 0))
    return found.order


def test_the_order_of_the_beams_is_tried_again(monkeypatch):
    monkeypatch.setattr(beam_order, 'RETRIAL_SECONDS', 1.0)
    assert order_after(math.pi, (20, 'reversed')) == 'reversed'
    assert order_after(math.pi, (20, 'reversed'), (40, 'listed')) == 'listed'


def test_only_a_scan_of_a_whole_turn_can_start_in_its_middle():
    spell = 20, 'reversed_from_middle'
    assert order_after(math.pi, spell) == spell[1] != order_after(math.radians(43), spell)


def test_the_sign_that_movers_showed_is_overturned():
    check, odds = SignCheck(), []
    for k in range(200):
        speeds, ranges = np.full(4, 5.0 if k < 80 else -5.0), 10 + k / 2 + np.arange(4) / 10
        check.add(
            PosedFrame('radar', k / 10, None, np.eye(4)), np.array([ranges, 0 * ranges]), speeds, 1
        )
        odds.append(check.log_odds)
    assert (odds[79], odds[-1]) == (MAX_LOG_ODDS, -MAX_LOG_ODDS)


def test_a_driver_that_changes_its_sign_is_followed():
    def reverse(_, tick):
        tick.points = tick.points * [1, 1, 1, -1]

    drive = Drive('radar').run(30, reverse).run(LAP)
    assert [line.split(' are ')[1] for line in drive.log if 'positive' in line] == [
        'toward the sensor',
        'away from the sensor',
    ]
    assert np.mean(drive.verdicts, axis=0).tolist() == [1, 0]


@pytest.mark.parametrize(('wild_frames', 'seconds'), [(1, 2), (3, 30)])
def test_wild_speeds_do_not_hide_for_good_that_the_speeds_wrap(wild_frames, seconds):
    tracker, random = Tracker(load_settings('radar'), len, len), np.random.default_rng(0)
    for k in range(10 * seconds):
        bearings, ranges = random.uniform(-1.2, 1.2, 60), random.uniform(10, 60, 60)
        speeds = (15 - 25 * np.cos(bearings)) % 30 - 15
        speeds[0] = 150 if k < wild_frames else speeds[0]
        points = np.c_[ranges * np.cos(bearings), ranges * np.sin(bearings)]
        returns = replace(returns_from_arrays(points, None), speeds=speeds)
        frame = tracker.step(PosedFrame('radar', k / 10, returns, mount(0.5, x=2.5 * k))).frame
    assert frame.doppler.measured and not frame.columns.moves.any()


def test_speeds_that_fit_no_background_are_doubted_for_as_long_as_that_lasts():
    def garble(_, tick):
        tick.points = tick.points + [0, 0, 0, 9]

    drive = Drive('radar').run(10).run(30, garble)
    assert 'no still background' in drive.health.doubts['radar: speeds']
    assert not drive.run(20).health.doubts


def test_a_field_of_view_forgets_a_frame_of_noise():
    field, random = Field(), np.random.default_rng(0)
    settings = load_settings('lidar,radar')
    for k in range(1200):
        count, half, reach = (3000, math.pi, 140) if k == 0 else (200, 0.5, 60)
        places = random.uniform(5, reach, count) * np.exp(1j * random.uniform(-half, half, count))
        posed = PosedFrame(
            'radar', k / 10, returns_from_arrays(np.c_[places.real, places.imag], None), np.eye(4)
        )
        view = field.viewpoint(posed, settings, np.ones(count, bool), NO_STEP)
    assert (view.half_width, view.farthest) == pytest.approx((0.5, 60), rel=0.15)


def test_what_kept_abreast_at_first_stops_being_part_of_the_vehicle():
    body, ego, dropped = OwnBody(), Ego(), []
    for k in range(60):
        rows = np.zeros((DX + 3, 1))
        rows[DX:, 0] = 0.5 if k < 20 or k == 59 else 9, 0.7, 0
        posed = PosedFrame('lidar', k / 10, None, mount(1, x=k / 10))
        ego.follow(posed.stamp, posed.pose)
        dropped.append(body.others(rows, posed, ego, (-1, 1, -0.5, 0.5), 0.45) is not None)
    assert dropped[19] and not dropped[59]


def test_whether_sweeps_are_corrected_is_revised():
    check, verdicts, points = SkewCheck(), [], seen('lidar', 0)
    times, twist = np.linspace(0, 0.1, len(points)), (10.0, 0, 0, 0, 0, 0)
    for k in range(50):
        given = points + np.outer(times, twist[:3]) * (k < 20)
        posed = PosedFrame('lidar', k / 10, returns_from_arrays(given, None), np.eye(4))
        verdicts.append(check.is_corrected(posed, times, twist))
    assert verdicts[19] and not verdicts[-1]


def test_parts_of_turns_are_joined_though_whole_turns_came_first():
    turns, points = WholeTurns(), seen('lidar', 0)
    source, halves = load_settings('lidar').sources['lidar'], np.array_split(points, 2)
    for k in range(50):
        returns = returns_from_arrays(points if k < 15 else halves[k % 2], None)
        joined = turns.completed(PosedFrame('lidar', k / 20, returns, np.eye(4)), source)
    assert len(joined.returns.x) == len(points)
