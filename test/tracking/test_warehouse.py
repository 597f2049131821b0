"""A small robot among walkers, machines and racks."""

from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker.simulation.scenes import CAR, SCENES, SHIN_LASER, Scene, person, wall
from soekf_tracker.simulation.sensors import Lidar
from soekf_tracker.simulation.world import Actor, straight, through

from scoring import Run, error, play, played

WAREHOUSE = SCENES['warehouse']
SIXTEEN_BEAMS = Lidar(0.58, 16, (-15, 15), 450, 30.0, 0.01, 0.0)
SENSORS = {'laser': SHIN_LASER, 'lidar_people': SIXTEEN_BEAMS}
seeds = pytest.mark.parametrize('seed', [0, 1])
presets = pytest.mark.parametrize('preset', SENSORS)


def aisle(preset, actors, speed=0.4, duration=6.0):
    robot = replace(WAREHOUSE.vehicle, path=straight(0, 0, speed))
    sensor = SENSORS[preset]
    return replace(
        WAREHOUSE, preset=preset, sensor=sensor, actors=actors, vehicle=robot, duration=duration
    )


def test_a_leg_rests_once_in_a_stride_and_the_two_swing_about_the_centre():
    walker, times = person(straight(0, 0, 1.2)), np.arange(0, 1.25, 0.005)
    left, right = np.array([[leg.centre for leg in walker.at(t).parts()[1:]] for t in times]).T[0]
    np.testing.assert_allclose((left + right) / 2, 1.2 * times, atol=1e-9)
    assert np.diff(left).min() / 0.005 == pytest.approx(0, abs=0.01)


@seeds
def test_each_walker_of_the_scene_has_one_id_and_nothing_else_moves(seed):
    run = played('warehouse', seed)
    for id in (1, 2, 4):
        assert error(run.followed(id, least=4, margin=0.15)) < 0.1
    assert run.ghosts() < 0.05


@seeds
def test_a_slow_walker_with_long_steps_is_steady(seed):
    """Gazebo's actors walk so."""
    walker = replace(person(straight(2, 0.1, 0.5)), cadence=0.25)
    rows = play(aisle('laser', [walker], 0.5, 12.0), seed).followed(1, least=2, after=2.0)
    assert all(e.moving for _, _, e in rows) and error(rows, 'velocity') < 0.12


@seeds
def test_an_oncoming_walker_is_flagged_at_five_metres_with_360_beams(seed):
    run = play(aisle('laser', [person(straight(10.5, 0.6, -1.2))], duration=4.0), seed)
    near = [
        any(e.moving and abs(e.centre[0] - s.truth[0].centre[0]) < 0.5 for e in found)
        for s, found in run.frames
        if s.truth[0].centre[0] - s.position[0] < 5.0
    ]
    assert len(near) > 3 and all(near)


@presets
@pytest.mark.parametrize('way', [(1, 0), (-1, 0), (0, -1)], ids=['away', 'near', 'across'])
def test_one_who_has_stood_since_the_first_frame_sets_off_under_their_id(preset, way):
    (x, y), (dx, dy) = (5.0, 1.1), way
    path = through(
        (0, x, y), (3, x, y), (4, x + dx / 2, y + dy / 2), (6, x + 2.5 * dx, y + 2.5 * dy)
    )
    rows = play(aisle(preset, [person(path)], duration=5.5)).inside(1, least=2, margin=0.15)
    (standing,), (walking,) = rows[10][2], rows[-1][2]
    assert walking.id == standing.id and walking.moving and walking.kind == 'person'


@presets
@seeds
def test_two_who_brush_past_each_other_keep_their_ids(preset, seed):
    pair = [person(straight(1.5, 0.9, 1.0)), person(straight(6.5, 0.35, -1.2))]
    run = Run(play(aisle(preset, pair, duration=4.0), seed).frames[8:])
    one, other = (run.followed(id, least=3, margin=0.05) for id in (1, 2))
    assert one[0][2].id != other[0][2].id


@pytest.mark.parametrize('side', [1, -1])
def test_a_walker_who_starts_beside_a_parked_car_gets_a_track(side):
    actors = [person(straight(15.5, 2.7 * side, -1.2)), Actor(CAR, straight(14, 4 * side))]
    scene = Scene('', 'lidar', Lidar(), actors, [wall(10, 9 * side, 60)], duration=3.0)
    rows = play(scene).followed(1, after=1.5, margin=0.1)
    assert rows[-1][2].moving and rows[-1][2].kind == 'person'


@pytest.mark.parametrize('sensor', [SIXTEEN_BEAMS, Lidar(0.8, 32, (-22, 22), 900, 30.0)])
def test_rings_that_slide_along_shelves_are_no_movers(sensor):
    assert play(replace(aisle('lidar_people', [], 0.5, 10.0), sensor=sensor)).ghosts() < 0.1


@pytest.mark.parametrize(
    ('preset', 'size', 'is_round'),
    [
        ('laser', (2.3, 1.1, 2.0), False),
        ('laser', (0.9, 0.6, 0.4), False),
        ('lidar_people', (2.3, 1.1, 2.0), False),
        ('lidar_people', (0.5, 0.5, 0.6), True),
    ],
    ids=['forklift', 'robot', 'forklift in 3D', 'low and round'],
)
@pytest.mark.parametrize('side', [1, -1])
def test_a_machine_is_one_mover_and_no_person(preset, size, is_round, side):
    machine = Actor(size, straight(6.5, side, -1.2), round=is_round)
    rows = play(aisle(preset, [machine], duration=5.0)).inside(1, least=8, margin=0.15)
    movers = [[e for e in found if e.moving] for time, _, found in rows if time > 1.5]
    assert {len(each) for each in movers} == {1} and len({e.id for (e,) in movers}) == 1
    assert {e.kind for (e,) in movers} == {'unknown'}


def test_a_person_so_near_that_only_their_legs_are_in_view_stays_one():
    rows = play(aisle('lidar_people', [person(straight(0.9, 0, 0.6))], 0.6)).followed(1, after=2.5)
    assert {e.kind for _, _, e in rows} == {'person'}
