"""Traffic situations, from the seeded simulator."""

from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker.filter.state import wrap
from soekf_tracker.simulation.scenes import CAR, POLE, SCENES, Scene, person, wall
from soekf_tracker.simulation.sensors import Lidar
from soekf_tracker.simulation.world import Actor, straight, through

from scoring import error, play, played

seeds = pytest.mark.parametrize('seed', [0, 1])


def lidar_scene(actors, scenery=(), speed=0, duration=4.0, **sensor):
    vehicle = Actor(CAR, straight(0, 0, speed))
    return Scene('', 'lidar', Lidar(**sensor), actors, scenery, vehicle, duration=duration)


@seeds
def test_crossing_pedestrians_and_one_along_a_wall_keep_their_ids(seed):
    run = played('crossing', seed)
    for id in range(1, 5):
        rows = run.followed(id, least=3, margin=0.1)
        assert error(rows) < 0.15
        assert max(e.semi_axes[0] for _, _, e in rows) < 0.5
    assert run.ghosts() == 0


@seeds
def test_an_overtaking_lorry_is_one_track_of_its_length(seed):
    run = played('overtaking', seed)
    rows = run.followed(1, after=1.0)
    assert rows[-1][2].semi_axes == pytest.approx([9, 1.25], rel=0.1)
    assert error(rows, 'velocity') < 0.3
    assert run.ghosts() < 0.1


@seeds
def test_a_car_keeps_its_id_through_a_full_occlusion_of_one_second(seed):
    run = played('occlusion', seed)
    hidden = [
        (s.truth[0], e) for s, found in run.frames if not s.counts[0] for e in found if e.moving
    ]
    assert len(hidden) >= 10
    assert all(e.point_count == 0 and np.hypot(*(e.centre[:2] - b.centre)) < 1 for b, e in hidden)
    # The wall's edge is not taken for the car's end.
    rows = run.followed(1)
    assert min(e.semi_axes[0] for _, _, e in rows) > 2
    assert error(rows, 'velocity') < 0.3


@seeds
def test_a_car_that_stops_keeps_its_id_and_is_still_meanwhile(seed):
    rows = played('stop_and_go', seed).followed(1)
    assert not any(e.moving for time, _, e in rows if 4.6 < time < 8)
    assert all(e.moving for time, _, e in rows if 0.5 < time < 3.5 or time > 9)


@seeds
def test_the_heading_follows_the_travel_round_a_roundabout(seed):
    rows = played('roundabout', seed).followed(2, after=0.6)
    assert all(e.heading_known for _, _, e in rows)
    assert max(abs(wrap(e.orientation - body.heading)) for _, body, e in rows) < 0.2
    assert error(rows) < 0.2


@seeds
def test_a_group_splits_and_merges_under_its_older_id(seed):
    ids = {round(s.time, 1): [e.id for e in found] for s, found in played('group', seed).frames}
    assert (ids[3], len(ids[10]), ids[21]) == ([1], 2, [1])
    assert 1 in ids[10]


@seeds
def test_radar_clutter_starts_no_tracks(seed):
    run = played('radar', seed)
    for id in range(1, 5):
        rows = run.inside(id, least=0)
        assert np.mean([len(found) == 1 for _, _, found in rows]) > 0.9
    assert max(e.id for _, found in run.frames for e in found) <= 5


def test_still_things_stay_still_on_a_drive_past_and_poles_stay_thin():
    run = played('street')
    assert run.ghosts() < 0.05
    parked = [e for id in range(7, 15) for _, _, found in run.inside(id) for e in found]
    assert len(parked) > 500
    assert np.mean([e.velocity.any() for e in parked]) < 0.02
    for id in (5, 6):
        assert max(e.semi_axes[0] for _, _, found in run.inside(id) for e in found) < 0.5
    poles = play(lidar_scene([Actor(POLE, straight(x, 4), round=True) for x in (9, 20)], speed=5))
    assert max(e.semi_axes[0] for id in (1, 2) for _, _, e in poles.followed(id)) < 0.35


def misfits(*names):
    """Return the squared Mahalanobis distances of the true centres."""
    squares = []
    for name in names:
        for id in range(1, len(SCENES[name].actors) + 1):
            for _, body, found in played(name).inside(id, 20 if name == 'street' else 3, margin=1):
                offsets = [(e.centre[:2] - body.centre, e.covariance[:2, :2]) for e in found[:1]]
                squares += [d @ np.linalg.solve(cov, d) for d, cov in offsets]
    return np.array(squares)


def test_the_true_centre_lies_in_the_95_percent_region():
    assert (
        0.85 <= np.mean(misfits('street', 'crossing', 'overtaking', 'roundabout') < 5.991) <= 0.99
    )


def test_a_radar_s_region_holds_the_centre_and_is_at_most_twice_too_wide():
    squares, honest_median = misfits('radar'), 1.386
    assert np.mean(squares < 5.991) >= 0.85 and np.median(squares) > honest_median / 2**2


def test_a_side_never_seen_stays_uncertain_and_takes_the_prior():
    _, body, e = play(lidar_scene([Actor((4.4, 1.8, 1.9), straight(15, 0, 5))], speed=5)).followed(
        1
    )[-1]
    length_doubt, width_doubt = np.sqrt(np.diag(e.covariance)[3:5])
    assert length_doubt > 0.25 and 0.08 < width_doubt < 0.11  # The lidar's `noise` is 0.08.
    assert 1.8 < e.semi_axes[0] < 2.6
    assert e.centre[0] - e.semi_axes[0] == pytest.approx(body.centre[0] - 2.2, abs=0.1)


def test_a_size_shrinks_once_the_side_shows():
    path = through((0, 12, 0), (1.5, 17, 0), (3.5, 21, 4), (6, 21, 12))
    rows = play(lidar_scene([Actor((2.8, 1.7, 1.5), path)], duration=6.0)).inside(1, margin=1)
    early, late = rows[10][2][0], rows[-1][2][0]
    assert early.id == late.id
    assert early.semi_axes[0] > 1.75
    assert late.semi_axes[0] < early.semi_axes[0] - 0.2


def test_two_known_people_who_touch_stay_two():
    paths = [
        through(*((t, 8 + t, side * y) for t, y in ((0, 2), (2, 0.35), (5, 0.35))))
        for side in (-1, 1)
    ]
    run = play(lidar_scene([person(path) for path in paths], duration=5.0))
    assert len({run.followed(id, least=8)[-1][2].id for id in (1, 2)}) == 2


@pytest.mark.parametrize('sensor', [{}, {'beams': 16, 'elevations': (-15, 15), 'columns': 1800}])
def test_oncoming_traffic_on_a_fast_road(sensor):
    run = play(lidar_scene([Actor(CAR, straight(70, 4, -25))], speed=20, duration=2.5, **sensor))
    rows = run.followed(1)
    assert error(rows) < 0.4
    assert error(rows, 'velocity') < 0.5


def test_a_tram_that_fills_a_gap_between_walls_keeps_moving():
    walls = [wall(10, y, 20, heading=np.pi / 2) for y in (-15, 15)]
    run = play(lidar_scene([Actor((36, 2.6, 3.5), straight(20, -30, 0, 8))], walls, duration=5.0))
    (tram,) = [e for e in run.frames[-1][1] if e.centre[0] > 15]
    assert tram.moving
    assert tram.velocity == pytest.approx([0, 8], abs=1.5)
    assert tram.semi_axes[0] > 14


def test_a_tram_that_slowly_overtakes_moves_though_its_side_stays_in_place():
    tram = Actor((30, 2.5, 3.4), straight(-25, 4, 11))
    run = play(lidar_scene([tram], speed=7, duration=3.0, beams=48, columns=1500))
    speeds = [[e.velocity[0] for e in found if e.moving] for _, found in run.frames[10:]]
    assert speeds == [[pytest.approx(11, abs=1.5)]] * 20


def test_moving_only_and_repeatability():
    scene = replace(SCENES['street'], duration=1.5)
    everything, moving = (
        play(scene).frames[-1][1],
        play(scene, 0, {'moving_only': True}).frames[-1][1],
    )
    assert 0 < len(moving) < len(everything)
    assert [(e.id, e.centre.tolist()) for e in moving] == [
        (e.id, e.centre.tolist()) for e in everything if e.moving
    ]


def test_no_piece_of_wall_in_the_street_is_named_a_vehicle():
    named = [e for _, found in played('street').frames for e in found if e.kind != 'unknown']
    assert len(named) > 500
    assert [e.centre for e in named if abs(e.centre[1]) > 10.5] == []
