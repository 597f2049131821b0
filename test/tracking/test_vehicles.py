"""Vehicles that set off, pass close by and are hidden, in the seeded simulator."""

from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker.simulation.scenes import CAR, SCENES, Scene
from soekf_tracker.simulation.sensors import Lidar
from soekf_tracker.simulation.world import Actor, straight

from scoring import error, play, played

ACCELERATION, START, MOVING_SPEED = 1.5, 2.0, 0.5


def watched(actors, duration, rate=10.0):
    return play(Scene('', 'lidar', Lidar(columns=900), actors, duration=duration, rate=rate))


def pulling_away(x, y, heading=0.0, start=START):
    ahead = np.array([np.cos(heading), np.sin(heading)])
    return Actor(CAR, lambda t: (x, y) + ACCELERATION / 2 * max(t - start, 0) ** 2 * ahead, heading)


@pytest.mark.parametrize('rate', [10.0, 5.0])
@pytest.mark.parametrize(
    'cars',
    [
        [pulling_away(10, 0)],
        [pulling_away(12, 0, np.pi / 2)],
        [pulling_away(x, 5, start=START + (7 - x) / 12) for x in (7, 1, -5)],
    ],
    ids=['ahead', 'side-on', 'queue'],
)
def test_a_car_that_pulls_away_keeps_its_id_and_is_flagged_within_a_second(cars, rate):
    run = watched(cars, 5.0, rate)
    for id in range(1, len(cars) + 1):
        rows = [(np.hypot(*body.velocity), body, e) for _, body, e in run.followed(id, after=0.5)]
        assert not any(e.moving for speed, _, e in rows if speed == 0)
        flagged = next(k for k, (_, _, e) in enumerate(rows) if e.moving)
        assert (rows[flagged][0] - MOVING_SPEED) / ACCELERATION < 1
        assert (
            all(e.moving for _, _, e in rows[flagged:]) and error(rows[flagged:], 'velocity') < 0.3
        )
        assert error(rows[-5:], 'velocity') < 0.3


@pytest.mark.parametrize('rate', [10.0, 5.0])
@pytest.mark.parametrize('speed', [4, 12])
def test_a_car_that_crosses_close_by_keeps_its_id_and_speed(speed, rate):
    rows = watched([Actor(CAR, straight(4, -2 * speed, 0, speed))], 4.0, rate).followed(
        1, after=0.8
    )
    assert all(e.moving for _, _, e in rows)
    assert max(np.hypot(*(e.velocity - body.velocity)) for _, body, e in rows) < 0.5


def test_a_hidden_track_never_becomes_more_certain():
    van = Actor((6, 2, 2.5), straight(6, -14, 0, 5))
    scenes = played('occlusion'), watched([Actor(CAR, straight(16, 0), 0.8), van], 4.5)
    for run in scenes:
        estimates = [row[2][0] for row in run.inside(1, least=0, margin=1) if row[2]]
        steps = [
            np.diag(after.covariance - before.covariance)[[0, 1, 5, 6]]
            for before, after in zip(estimates, estimates[1:], strict=False)
            if after.point_count == 0 and after.id == before.id
        ]
        assert len(steps) > 6 and np.min(steps) > -1e-9


@pytest.mark.parametrize('seed', [0, 1])
def test_no_parked_car_turns_while_it_is_half_hidden(seed):
    run = played('street') if seed == 0 else play(replace(SCENES['street'], duration=6.0), seed)
    parked = [e for id in range(7, 15) for *_, found in run.inside(id, least=0) for e in found]
    turns = [abs(np.sin(e.orientation)) for e in parked if e.kind != 'unknown']
    assert len(turns) > 300 and max(turns) < np.sin(np.radians(20))
