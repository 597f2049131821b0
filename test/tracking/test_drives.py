"""The ways in which real drives have fooled the tracker, in the seeded simulator."""

from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.simulation import faults
from soekf_tracker.simulation.scenes import CAR, CYCLIST, POLE, SCENES, Scene, person, wall
from soekf_tracker.simulation.sensors import Lidar
from soekf_tracker.simulation.world import Actor, Road, circle, straight, through

from scoring import Run, error, play

SPARSE = Lidar(beams=16, elevations=(-15, 15), columns=900)
STREET = replace(SCENES['street'], road=Road(), duration=3.0, sensor=Lidar(columns=900))
sensors = pytest.mark.parametrize('sensor', [Lidar(columns=900), SPARSE], ids=['32', '16'])
sides = pytest.mark.parametrize('side', [1, -1], ids=['left', 'right'])


def drive(actors, scenery=(), speed=0, sensor=STREET.sensor, duration=3.0, **more):
    vehicle = Actor(CAR, straight(0, 0, speed))
    return Scene('', 'lidar', sensor, actors, scenery, vehicle, duration=duration, **more)


def play_with(scene, fault, overrides=None):
    """`fault` takes a sweep and a generator, and returns the sweep, or that and its times."""
    pipeline, random, frames = (
        Pipeline(load_settings(scene.preset, overrides)),
        np.random.default_rng(1),
        [],
    )
    for sweep in scene.sweeps():
        sweep, times = changed if len(changed := fault(sweep, random)) == 2 else (changed, None)
        frames.append(
            (sweep, pipeline.process(sweep.points, sweep.time, pose=sweep.pose, times=times))
        )
    return Run(frames)


def recall(run, ids, least=8, after=0.7):
    rows = [row for id in ids for row in run.inside(id, least) if row[0] >= after]
    assert len(rows) > 10
    return np.mean([any(e.moving for e in found) for _, _, found in rows])


@sensors
@sides
def test_a_rail_a_kerb_and_a_wall_whose_visible_parts_travel_along_stay_still(sensor, side):
    rail = Actor((400, 0.1, 0.8), straight(100, 3.2 * side), clearance=0.45)
    kerb = Actor((400, 1.5, 0.35), straight(100, -4 * side))
    posts = [Actor((0.1, 0.1, 0.8), straight(x, 3.35 * side)) for x in range(-40, 110, 4)]
    scenery = [rail, kerb, wall(100, -9 * side, 400), *posts]
    run = play(drive([Actor(CAR, straight(20, 0, 21))], scenery, 22, sensor, duration=2.5))
    assert run.ghosts() == 0
    assert recall(run, [1]) == 1


@sides
def test_an_oncoming_lorry_behind_a_barrier_moves_and_has_its_length(side):
    lorry = Actor((16, 2.5, 3.8), straight(75, 12 * side, -24))
    run = play(drive([lorry], [wall(50, 5 * side, 300, height=1.0)], 28, duration=2.0))
    rows = [row for row in run.followed(1, least=60) if row[0] > 0.9]
    assert all(e.moving and e.kind == 'lorry' for _, _, e in rows)
    assert error(rows, 'velocity') < 1
    assert rows[-1][2].semi_axes[0] == pytest.approx(8, abs=0.7)


@sensors
@pytest.mark.parametrize('kind', ['cars', 'people'])
def test_single_file_is_flagged_as_promptly_as_one_alone(sensor, kind):
    def scene(count):
        if kind == 'cars':
            return drive(
                [Actor(CAR, straight(8 - 6.5 * k, 7, 4)) for k in range(count)], (), 0, sensor
            )
        return drive([person(straight(2 - 1.3 * k, 6, 1.3)) for k in range(count)], (), 0, sensor)

    alone, in_file = (recall(play(scene(n)), range(1, n + 1), after=0) for n in (1, 5))
    assert in_file > max(alone - 0.07, 0.8)


@sides
def test_a_person_who_brushes_a_machine_keeps_their_own_points(side):
    machine = Actor((4, 2, 1.8), straight(8, 3.5 * side))
    run = play(drive([person(straight(4.5, 2.02 * side, 1.2))], [machine], duration=5.0))
    rows = run.followed(1, least=8, after=0.6)
    assert all(e.moving and e.semi_axes[0] < 0.45 for _, _, e in rows)
    assert error(rows) < 0.12
    assert run.ghosts() == 0


def test_a_bus_that_pulls_away_from_beside_the_sensor_moves_as_a_whole():
    bus = Actor((12, 2.5, 3.2), through((0, 0, 6), (2, 0, 6), (4, 2.5, 6), (6, 9, 6), (7, 13, 6)))
    rows = [row for row in play(drive([bus], duration=6.0)).inside(1) if row[0] > 4]
    assert all(len(found) == 1 and found[0].moving for _, _, found in rows)
    assert rows[-1][2][0].semi_axes[0] == pytest.approx(6, abs=0.5)


def test_no_prior_covers_ground_that_rays_have_crossed():
    """From its corner it could be a car, but the road shows where the rest would be."""
    run = play(drive([Actor((2.2, 1.7, 1.5), straight(9, 6))], duration=1.0))
    (found,) = run.frames[-1][1]
    assert found.semi_axes[0] < 1.45


def test_scenery_is_as_large_as_its_points_and_stays_where_it_is_hidden():
    things = [wall(14, 6, 5, height=3), Actor(POLE, straight(12, -1), round=True)]
    lorry = Actor((10, 2.5, 3.5), straight(7, -22, 0, 6))
    run = play(drive([*things, lorry], duration=6.0))
    still = [e for _, found in run.frames[8:] for e in found if e.centre[0] > 10]
    assert sum(e.point_count == 0 for e in still) > 10
    assert max(e.semi_axes[1] for e in still) < 0.3
    assert max(np.trace(e.covariance[:2, :2]) for e in still) < 0.5
    assert all(np.hypot(*(e.centre[:2] - [12, -1])) < 0.2 for e in still if e.centre[1] < 2)


@pytest.mark.parametrize('height', [2.15, 2.45])
def test_a_ceiling_joins_nothing_under_it(height):
    ceiling = Actor((30, 30, height + 0.3), straight(0, 0), clearance=height)
    people = [person(straight(6, -2, 0, 1)), person(straight(8, 3, -0.5, -1))]
    run = play(drive(people, [ceiling], sensor=replace(SPARSE, height=1.2)))
    for id in (1, 2):
        rows = run.followed(id, after=0.6)
        assert all(e.moving and e.kind == 'person' and e.height < 1.9 for _, _, e in rows)


@pytest.mark.parametrize('start', [0.0, -0.1])
@pytest.mark.parametrize('corrected', [False, True])
def test_sweeps_are_deskewed_for_the_sensor_and_for_each_object(start, corrected):
    actors = [Actor(CAR, circle(0, 60, 56, 18, phase=-1.42)), Actor(CAR, straight(30, -6, -20))]
    parked = [Actor(CAR, straight(x, y)) for x, y in ((-6, -5), (12, -11), (22, 12))]
    scene = replace(
        drive(actors, parked, sensor=Lidar(beams=24, columns=720), duration=1.4),
        vehicle=Actor(CAR, circle(0, 60, 60, 18, phase=-np.pi / 2)),
    )
    run = play_with(scene, lambda s, random: faults.skewed(s, scene, random, start, corrected))
    for id in (1, 2):
        assert error([row for row in run.followed(id, margin=1) if row[0] > 0.7]) < 0.3
    for thing in parked:
        offsets = [e.centre[:2] - thing.path(0) for e in run.frames[-1][1] if not e.moving]
        assert np.linalg.norm(offsets, axis=1).min() < 0.45
    assert run.ghosts() < 0.15


@pytest.mark.parametrize(
    'fault',
    [
        lambda sweep, random: faults.rained_on(sweep, random, 0.03),
        lambda sweep, random: faults.mirrored(sweep, STREET, random),
        lambda sweep, _: (
            faults.jumped(sweep, np.array([0.9, -0.6]), 0) if sweep.time > 1.5 else sweep
        ),
        lambda sweep, _: (
            faults.jumped(sweep, np.array([0, 0.2]), 0.06) if sweep.time > 1.5 else sweep
        ),
    ],
    ids=['rain', 'wet road', 'jump', 'turning jump'],
)
def test_weather_and_jumps_of_the_fixed_frame_change_nothing(fault):
    run = play_with(STREET, fault)
    assert run.ghosts() == 0
    for id in (1, 4):
        rows = run.followed(id, after=0.8)
        assert error(rows, 'velocity') < 0.25
        assert rows[-1][2].height == pytest.approx(rows[-1][1].height, abs=0.3)


@pytest.mark.parametrize('speed', [2, 15])
def test_its_own_mirrors_are_learned_but_a_cyclist_alongside_is_not(speed):
    mirrors = [Actor((0.2, 0.3, 1.7), straight(1, y, speed), clearance=1.3) for y in (-1.4, 1.4)]
    run = play(drive([Actor(CYCLIST, straight(6, -3, speed))], mirrors, speed))
    assert run.ghosts() == 0
    assert recall(run, [1]) == 1
    assert len(run.frames[-1][1]) == 1


@pytest.mark.parametrize('rate', [5, 20, 40])
def test_the_rate_of_the_sensor_does_not_matter(rate):
    run = play(replace(STREET, rate=rate, duration=2.0, sensor=Lidar(beams=24, columns=720)))
    assert run.ghosts() < 0.05
    assert recall(run, [1, 4]) == 1


def test_a_boat_adrift_keeps_its_heading():
    class Adrift(Actor):
        def at(self, time, id=0):
            return super().at(time, id)._replace(heading=0.9)

    rows = play(drive([Adrift((5, 2, 2), straight(8, -6, 1.5))], duration=4.0)).followed(1)
    assert all(abs(e.orientation - 0.9) < 0.12 for time, _, e in rows if time > 1.5)
    assert rows[-1][2].moving and not rows[-1][2].heading_known
