"""People in a room, seen by a still laser."""

from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker.simulation.scenes import LASER, SCENES, person, wall
from soekf_tracker.simulation.world import Actor, straight, through

from scoring import Run, error, play

ROOM = SCENES['crossing']
seeds = pytest.mark.parametrize('seed', [0, 1])


def room(actors, furniture=(), duration=5.0, **more):
    return replace(
        ROOM, actors=actors, scenery=[*ROOM.scenery, *furniture], duration=duration, **more
    )


@seeds
@pytest.mark.parametrize('path', [straight(3, -2.5, 0, 1), straight(5.4, 1, -1)], ids=['by', 'to'])
def test_two_legs_are_one_person(path, seed):
    walker = replace(person(path), cadence=1.0)
    run = play(room([walker], sensor=replace(LASER, height=0.3)), seed)
    rows = run.followed(1, least=0, after=0.5)
    assert error(rows) < 0.1 and error(rows, 'velocity') < 0.35
    assert all(e.moving and e.kind == 'person' for time, _, e in rows if time > 1)
    assert run.ghosts() == 0


@seeds
def test_two_people_who_are_one_cluster_from_the_first_frame_are_split(seed):
    pair = [person(straight(4.5, y, -1)) for y in (-0.32, 0.32)]
    run = play(room(pair, duration=3.0), seed)
    assert sum(abs(e.centre[1]) < 1 and 3 < e.centre[0] < 5 for e in run.frames[1][1]) == 1
    run = Run(run.frames[10:])
    one, other = (run.followed(id, least=3, margin=0.05) for id in (1, 2))
    assert one[0][2].id != other[0][2].id
    assert error(one) < 0.1 and error(other) < 0.1


@seeds
def test_two_people_who_walk_into_range_side_by_side_are_two_from_the_start(seed):
    pair = [person(straight(5.2, y, -1)) for y in (-0.35, 0.35)]
    run = Run(play(room(pair, duration=3.5), seed, {'sources.laser.max_range': 4.0}).frames[11:])
    one, other = (run.followed(id, least=3, margin=0.05) for id in (1, 2))
    assert one[0][2].id != other[0][2].id
    assert error(one) < 0.1 and error(other) < 0.1


@seeds
def test_a_person_who_was_hidden_by_others_comes_back_under_their_id(seed):
    others = [person(straight(2.8, y)) for y in (-0.2, 0.2)]
    run = play(room([person(straight(4.5, -2.5, 0, 1)), *others]), seed)
    assert sum(sweep.counts[0] == 0 for sweep, _ in run.frames) >= 10
    rows = run.followed(1, least=3)
    assert rows[0][0] < 1 and rows[-1][0] > 4.5 and rows[-1][2].moving


@seeds
def test_a_track_that_has_left_the_view_takes_no_newcomer(seed):
    """One walks out of range where another walks in, half a second later."""
    leaving, coming = person(straight(2, 1, 1)), person(straight(6.4, 1.5, -1))
    run = play(room([leaving, coming], duration=4.5), seed, {'sources.laser.max_range': 3.9})
    (first,), (last,) = run.frames[10][1], run.frames[-1][1]
    assert first.velocity == pytest.approx([1, 0], abs=0.2)
    assert last.velocity == pytest.approx([-1, 0], abs=0.2)
    assert first.id != last.id


@seeds
def test_a_track_that_has_left_the_view_takes_no_wall(seed):
    """The person leaves the sector beside a wall that the laser has known for a while."""
    scene = room([person(straight(5, 2, -1))], [wall(0.5, 2.55, 1.0)], 7.5, sensor=FrontLaser())
    run = play(scene, seed, {'sources.laser.field_of_view': 180.0})
    walker = run.followed(1, least=3, after=1.0, margin=0.1)[0][2].id
    later = [(s.truth[0], e) for s, found in run.frames[53:] for e in found if e.id == walker]
    assert all(e.point_count == 0 and abs(e.centre[1] - 2) < 0.3 for _, e in later)
    assert not any(e.moving or e.id == walker for e in run.frames[-1][1])


class FrontLaser:
    height = LASER.height

    def observe(self, *scene):
        points, ids = LASER.observe(*scene)
        return points[points[:, 0] > 0], ids[points[:, 0] > 0]


@seeds
def test_a_walker_along_a_wall_keeps_their_own_points(seed):
    run = play(room([person(straight(-2.5, 4.5, 1))]), seed)
    rows = run.followed(1, least=3, after=1.5, margin=0.1)
    assert error(rows) < 0.1 and all(e.moving for _, _, e in rows)
    on_walker = {sweep.time: sweep.counts[0] for sweep, _ in run.frames}
    assert all(0.6 * on_walker[time] <= e.point_count <= on_walker[time] + 1 for time, _, e in rows)


@seeds
def test_a_person_who_stops_beside_a_desk_keeps_their_id_and_the_desk_its_place(seed):
    path = through((0, 2.6, -3), (3, 2.6, -0.3), (9, 2.6, -0.3), (12, 2.6, -3))
    run = play(room([person(path)], [Actor((0.7, 1.2, 1.0), straight(3, 0.65))], 11.5), seed)
    rows = run.followed(1, least=3, after=0.5, margin=0.1)
    assert error(rows) < 0.1
    desks = [e for _, found in run.frames[5:] for e in found if e.centre[0] < 4 and e.centre[1] > 0]
    assert len(desks) == 110 and len({e.id for e in desks}) == 1
    assert (
        not any(e.moving for e in desks) and np.ptp([e.centre for e in desks], axis=0).max() < 0.15
    )
    assert not any(e.moving for time, _, e in rows if 4 < time < 9) and rows[-1][2].moving
