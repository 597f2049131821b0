"""Each role of the tracker's step by itself, on tracks that are made by hand."""

import math

import numpy as np
import pytest
from rooms import box, lidar, mount, person, room, see

from soekf_tracker import load_settings
from soekf_tracker.filter.manoeuvre import LENGTH, STATES, TURN, VX, X, Y
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.jit.records import as_objects, table
from soekf_tracker.sensing.rig import Rig
from soekf_tracker.tracking import lifecycle, movement
from soekf_tracker.tracking.absence import Absent
from soekf_tracker.tracking.association import associate
from soekf_tracker.tracking.evidence import motion, visibility
from soekf_tracker.tracking.gates import Gate, gated, open_gates
from soekf_tracker.tracking.matches import Match
from soekf_tracker.tracking.merging import merge
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, SCENERY, STILL
from soekf_tracker.tracking.splitting import split
from soekf_tracker.tracking.tracks import CORNERS, NO_KIND, ROUND, Track
from soekf_tracker.tracking.tuning import tuning_for

SETTINGS = load_settings('laser', {'sources.laser.detection_probability': 0.8})
TUNING = tuning_for(SETTINGS)
BEAMS, POSE, PERSON = lidar(1, 0, 0, 1080), mount(0.5), 0
NOW = 1.0


def scanned(things):
    """Return the last frame of a laser that has watched a room. `things` takes the time to NOW."""
    rig = Rig(Health(print, print))
    for step in range(11):
        points = see(BEAMS, POSE, room() + things(step / 10 - NOW), seed=step)
        (sensed,) = rig.sense(
            PosedFrame('laser', step / 10, returns_from_arrays(points, None), POSE), SETTINGS
        )
    return sensed.frame


def standing(*things):
    return scanned(lambda _: list(things))


def people(*rows):
    """Return confirmed tracks from rows of x, y and maybe a velocity, which makes them movers."""
    tracks = table(Track, len(rows))
    life, shape, moves = tracks['life'], tracks['shape'], tracks['movement']
    for index, (x, y, *speeds) in enumerate(rows):
        tracks['mean'][index, :TURN] = x, y, 0, 0.3, 0.25, *(speeds or (0, 0))
        moves['moving'][index] = moves['has_moved'][index] = bool(speeds)
    tracks['cov'], tracks['predicted'], tracks['updated'] = 0.01 * np.eye(STATES), NOW, NOW - 0.1
    tracks['id'] = tracks['serial'] = 1 + np.arange(len(rows))
    life['hits'], life['existence'], life['last_seen'] = 10, 0.9, NOW - 0.1
    moves['log_odds'], moves['travelled'] = np.where(moves['moving'], 4.0, -2.5), 10.0
    shape['model'], shape['kind'], shape['seen'], shape['limit'] = ROUND, PERSON, 0.25, 1.0
    tracks['sighting']['returns'], tracks['sighting']['looks_still'] = 20, True
    return tracks


def measured(count):
    matches = table(Match, count)
    matches['measured'], matches['seconds'], matches['visibility'] = True, 0.1, 1.0
    return matches


def assessed(tracks, frame):
    matches = table(Match, len(tracks))
    visibility.assess(tracks, matches, frame)
    return matches


def associated(tracks, frame):
    return associate(tracks, assessed(tracks, frame), frame, TUNING)[0]


def owners(found, frame, x, y):
    """Return the tracks that have the columns about a place."""
    return set(found.owner[np.abs(frame.xy - (x, y)).max(axis=1) < 0.26].tolist())


class TestVisibility:
    def test_it_is_full_in_plain_view_and_none_behind_something_or_out_of_range(self):
        matches = assessed(people((3, 3), (6, 0), (16, 0)), standing(person(3, 0)))
        assert matches['visibility'].tolist() == [1, 0, 0]

    def test_only_a_mover_that_is_lost_out_of_range_has_departed(self):
        tracks = people((16, 0, 1, 0), (3, 0, 1, 0), (16, 2))
        tracks['life']['missed'] = True
        assert assessed(tracks, standing())['departed'].tolist() == [True, False, False]


class TestGates:
    def claims(self, tracks, frame):
        gates = table(Gate, len(tracks))
        open_gates(tracks, assessed(tracks, frame), gates, frame, TUNING)
        column, _, cost = gated(gates, frame.columns)
        return frame.xy[column], cost

    def test_a_gate_holds_its_own_columns_and_the_nearest_cost_least(self):
        frame = standing(person(3, 0), person(3, 1.5))
        places, costs = self.claims(people((3, 0)), frame)
        assert len(places) == np.sum(np.hypot(*(frame.xy - (3, 0)).T) < 0.5) > 10
        assert abs(places[costs.argmin(), 1]) < 0.1 and abs(places[costs.argmax(), 1]) > 0.2

    def test_a_gate_widens_with_the_variance(self):
        frame, tracks = standing(person(3, 0)), people((3, 0.9))
        tracks['cov'][0, Y, Y] = 1e-4
        assert len(self.claims(tracks, frame)[0]) == 0
        tracks['cov'][0, Y, Y] = 0.3
        assert len(self.claims(tracks, frame)[0]) > 0


class TestAssociation:
    def test_a_tentative_track_yields_to_a_confirmed_one_that_fits_a_little_worse(self):
        frame, tracks = standing(person(3, 0)), people((3, 0), (3, 0.1))
        assert 0 in owners(associated(tracks, frame), frame, 3, 0)
        tracks['id'][0] = 0
        assert owners(associated(tracks, frame), frame, 3, 0) == {1}

    def test_a_departed_track_neither_claims_nor_bids(self):
        frame, tracks, matches = standing(person(3, 0)), people((3, 0)), table(Match, 1)
        matches['departed'] = True
        assert 0 not in associate(tracks, matches, frame, TUNING)[0].owner

    def test_each_track_gets_its_cluster_a_newcomer_a_new_track_and_a_wall_none(self):
        frame = standing(person(3, -2), person(3, 0), person(3, 2))
        found = associated(people((3, 2), (3, -2)), frame)
        assert [owners(found, frame, 3, y) for y in (2, -2)] == [{0}, {1}]
        assert min(owners(found, frame, 3, 0)) >= 2 and owners(found, frame, -5, 0) == {-1}
        assert found.matches['alone'][:2].all()

    def test_two_tracks_cut_one_cluster_apart(self):
        frame = standing(person(3, -0.3), person(3, 0.3))
        found = associated(people((3, -0.3), (3, 0.3)), frame)
        assert found.matches['cluster'][0] == found.matches['cluster'][1]
        assert [owners(found, frame, 3, y) for y in (-0.3, 0.3)] == [{0}, {1}]
        assert not found.matches['alone'][:2].any()

    def test_a_vague_track_bids_for_a_cluster_beyond_its_gate_and_the_nearer_wins(self):
        frame, tracks = (
            scanned(lambda t: [person(3, 2 * t)]),
            people((3, -1.6, 0, 2), (3, -1.2, 0, 2)),
        )
        tracks['cov'][:, Y, Y] = 0.5
        assert owners(associated(tracks, frame), frame, 3, 0) == {1}

    def test_too_few_points_start_no_track(self):
        frame = standing(box(3, 0, 0.02, 0.03, 2))
        assert owners(associated(people(), frame), frame, 3, 0) <= {-1}


class TestSplitting:
    def walking(self, *sides):
        frame = scanned(lambda t: [person(3 - t, y) for y in sides])
        tracks = people((3, 0, -1, 0))
        tracks['cov'][0, Y, Y] = 0.1
        before = associated(tracks, frame)
        return frame, len(before.matches), split(tracks, before, frame, TUNING)

    def test_two_abreast_are_split_between_them(self):
        frame, count, found = self.walking(-0.3, 0.3)
        assert sorted(owners(found, frame, 3, y).pop() for y in (-0.3, 0.3)) == [0, count]
        assert found.matches['split'][[0, count]].all() and found.matches['parent'][count] == 0

    def test_one_person_is_not(self):
        frame, count, found = self.walking(0.0)
        assert len(found.matches) == count and owners(found, frame, 3, 0) == {0}


class TestLifecycle:
    def decide(self, tracks, frame):
        lifecycle.decide(tracks, associated(tracks, frame), frame, TUNING)

    def test_a_birth_is_tentative_with_an_open_velocity(self):
        tracks, frame = people((3, 0)), standing()
        found = associated(tracks, frame)._replace(matches=table(Match, 3))
        tracks, last_serial = lifecycle.with_births(tracks, found, 7, NOW, TUNING)
        assert tracks['serial'].tolist() == [1, 8, last_serial] == [1, 8, 9]
        assert tracks['id'].tolist() == [1, 0, 0]
        assert tracks['life']['born'][1] == NOW and tracks['shape']['kind'][1] == NO_KIND
        # The fastest thing that the user expects is unusual, but not ruled out.
        assert 2 < SETTINGS.motion.max_speed / math.sqrt(tracks['cov'][1, VX, VX]) < 4

    def test_a_hit_speaks_for_existence_and_only_a_miss_in_plain_view_against_it(self):
        tracks = people((3, 0), (3, 3), (6, 0), (3, -3))
        tracks['life']['existence'] = 0.75, 0.75, 0.75, 0.25
        self.decide(tracks, standing(person(3, 0)))
        seen, missed, hidden, _ = tracks['life']['existence']
        assert seen > 0.9 and hidden == 0.75
        assert missed == pytest.approx(3 / 8)  # The odds of 3, times the 0.2 of missing a real one.
        assert tracks['ended'].tolist() == [False, False, False, True]
        assert tracks['life']['hits'].tolist() == [11, 10, 10, 10]
        assert tracks['life']['missed'].tolist() == [False, True, True, True]

    def test_a_track_that_outgrows_the_largest_object_ends(self):
        tracks = people((3, 0), (3, 2))
        tracks['mean'][:, LENGTH] = 0.7, 0.8
        self.decide(tracks, standing())
        assert tracks['ended'].tolist() == [False, True]

    @pytest.mark.parametrize(('unseen', 'left'), [(0.4, [1, 2]), (0.6, [1]), (1.6, [])])
    def test_a_track_that_was_seen_only_briefly_coasts_less(self, unseen, left):
        tracks = people((3, 0), (3, 2))
        life = tracks['life']
        life['missed'], life['born'], life['last_seen'] = True, (0, 4.9), 5
        tracks, _ = lifecycle.survivors(tracks, table(Absent, 0), 5 + unseen, TUNING)
        assert tracks['id'].tolist() == left

    def test_an_id_takes_both_sightings_and_existence(self):
        tracks = people((3, 0), (3, 2), (3, 4))
        tracks['id'], tracks['life']['hits'], tracks['life']['existence'] = (
            0,
            (1, 2, 2),
            (0.9, 0.4, 0.9),
        )
        tracks['life']['last_seen'] = NOW
        counts = lifecycle.confirm(tracks, measured(3), table(Absent, 0), 41, standing(), TUNING)
        assert counts == (42, 3, 1)
        assert tracks['id'].tolist() == [0, 0, 42]


class TestMovement:
    def flags(self, tracks, steps):
        """Take steps of a speed and a log ratio."""
        flags = []
        for speed, log_ratio in steps:
            tracks['mean'][0, VX] = speed * TUNING.moving_speed
            matches = measured(1)
            matches['movement_log_ratio'] = log_ratio
            movement.decide(tracks, matches, TUNING)
            flags.append(int(tracks['movement']['moving'][0]))
        return flags

    def test_it_takes_both_evidence_and_speed(self):
        assert self.flags(people((3, 0)), [(4, 0)] * 3) == [0, 0, 0]
        assert self.flags(people((3, 0)), [(0.9, 3)] * 3) == [0, 0, 0]
        assert self.flags(people((3, 0)), [(1.1, 1)] * 3) == [0, 0, 1]

    def test_a_mover_keeps_its_flag_a_little_below_the_moving_speed(self):
        tracks = people((3, 0, 1, 0))
        assert self.flags(tracks, [(0.8, 0), (0.6, 0), (0.8, 1), (1.1, 1)]) == [1, 0, 0, 1]

    def test_no_verdict_is_beyond_revision(self):
        tracks = people((3, 0))
        assert self.flags(tracks, [(4, -100), (4, 3), (4, 100), (4, -7.5)]) == [0, 1, 1, 0]
        assert tracks['movement']['has_moved'][0]

    def test_each_step_of_the_ladder_takes_more(self):
        tracks = people((3, 0, 1, 0), (3, 1), (3, 2), (3, 3), (3, 4))
        tracks['life']['hits'][1], tracks['shape']['kind'][3:] = 2, NO_KIND
        tracks['movement']['has_moved'][3] = True
        steps = [MAY_MOVE, STILL, RESTING, RESTING, SCENERY]
        assert list(map(movement.stillness, as_objects(tracks))) == steps


class TestMerging:
    def merged(self, tracks):
        matches = measured(len(tracks))
        matches['cluster'] = np.arange(len(tracks))
        merge(tracks, matches, standing(), TUNING)
        return tracks['id'][~tracks['ended']].tolist(), matches

    def test_two_tracks_on_one_body_join_under_the_older_id(self):
        ids, matches = self.merged(people((3, 0, 1, 0), (3.1, 0.1, 1, 0)))
        assert ids == [1] and matches['heir'].tolist() == [0, 1]

    @pytest.mark.parametrize(
        ('other', 'ids'),
        [((3.6, 0, 1, 0), [1]), ((3, 0.6, 1, 0), [1, 2]), ((3.1, 0.1, -1, 0), [1, 2])],
        ids=['a stride ahead', 'abreast', 'passing'],
    )
    def test_legs_join_but_neighbours_do_not(self, other, ids):
        tracks = people((3, 0, 1, 0), other)
        tracks['life']['born'][1] = NOW - 0.3
        assert self.merged(tracks)[0] == ids

    def test_two_who_have_long_walked_in_file_are_not_two_legs(self):
        assert self.merged(people((3, 0, 1, 0), (3.6, 0, 1, 0)))[0] == [1, 2]

    def test_the_ids_that_were_merged_are_handed_on_newest_first(self):
        tracks = people((3, 0, 1, 0), (3.1, 0.1, 1, 0))
        tracks['merged_ids'][0, :7], tracks['merged_ids'][1, :2] = range(17, 10, -1), (22, 21)
        self.merged(tracks)
        assert tracks['merged_ids'][0].tolist() == [2, 22, 21, 17, 16, 15, 14, 13]

    def test_the_state_with_far_more_points_is_kept_with_its_kind_probability(self):
        tracks = people((3, 0, 1, 0), (3.1, 0.1, 1, 0))
        tracks['sighting']['returns'], tracks['life']['born'] = (3, 30), (0.0, 0.5)
        tracks['shape']['kind_probability'] = 0.4, 0.9
        assert self.merged(tracks)[0] == [1]
        assert tracks['mean'][0, X] == 3.1 and tracks['life']['born'][0] == 0
        assert tracks['shape']['kind_probability'][0] == 0.9


class TestEvidenceOfMovement:
    def seconds_to_change(self, tracks, frame):
        """Return after how long such frames change a track's flag, or infinity."""
        found, before = associated(tracks, frame), tracks['movement']['moving'][0]
        assert found.groups.rows['count'][0] > 10
        found.matches['measured'], found.matches['seconds'] = True, 0.1
        tracks['shape']['model'] = CORNERS
        for step in range(1, 50):
            found.matches['movement_log_ratio'] = 0
            motion.weigh(tracks, found, frame, TUNING)
            movement.decide(tracks, found.matches, TUNING)
            if tracks['movement']['moving'][0] != before:
                return step / 10
        return math.inf

    def unflagged(self, *row):
        tracks = people(row[:2])
        tracks['mean'][0, VX:TURN] = row[2:]
        return tracks

    def test_the_rays_tell_a_walker_from_a_post_whose_track_has_the_same_velocity(self):
        walker, post = scanned(lambda t: [person(3, 1.2 * t)]), standing(person(3, 0))
        assert self.seconds_to_change(self.unflagged(2.9, 0, 0, 1.2), walker) <= 0.5
        assert self.seconds_to_change(self.unflagged(2.9, 0, 0, 1.2), post) == math.inf
        assert self.seconds_to_change(people((2.9, 0, 0, 1.2)), walker) == math.inf
        assert self.seconds_to_change(people((2.9, 0, 0, 1.2)), post) <= 1.5
