"""Whom the follower takes, and when it says that it is unsure."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest

from soekf_tracker.outputs.following import FOLLOWING, LOST, UNSURE, WAITING, Follower

ROBOT = 0j, 0.0


def track(id, x, y=0.0, vx=1.0, age=10.0, kind='person', merged=(), deviation=0.1, points=5):
    estimate = Fields(
        id=id,
        centre=Fields(x=x, y=y),
        velocity=Fields(x=vx, y=0.0),
        covariance=(deviation**2 * np.eye(7)).ravel(),
        point_count=points,
        age=Fields(sec=int(age), nanosec=age % 1 * 1e9),
    )
    return Fields(estimate=estimate, kind=kind, merged_ids=merged)


def step(follower, stamp, *tracks):
    found = follower.update(stamp, tracks, ROBOT)
    return follower.state, found and found.estimate.id


@pytest.fixture
def follower():
    """It follows 1 at (2, 0), and has seen the stranger 2."""
    follower = Follower(4.0)
    assert step(follower, 0, track(1, 2), track(2, 3, 1.5)) == (FOLLOWING, 1)
    return follower


def test_only_a_person_who_is_near_and_ahead_is_taken():
    follower, others = Follower(4.0), [track(1, -1), track(2, 1, 1.5), track(3, 5)]
    assert step(follower, 0, *others, track(4, 1, kind='unknown')) == (WAITING, None)
    assert follower.update(1, [track(5, 2)], (0j, np.pi)) is None
    assert step(follower, 2, *others, track(5, 3), track(6, 2, kind='pedestrian')) == (FOLLOWING, 6)


def test_someone_who_steps_in_between_is_not_taken(follower):
    assert step(follower, 1, track(1, 3), track(2, 1)) == (FOLLOWING, 1)


def test_a_click_takes_anything_but_prefers_a_person(follower):
    step(follower, 1, track(1, 3), track(2, -2), track(3, -2.5, kind='unknown'))
    assert not follower.click(9j) and follower.reason == 'track 1'
    assert follower.click(-2.28 + 0j) and follower.reason == 'track 2'
    assert follower.click(-2.5 + 0j) and follower.reason == 'track 3'


def test_it_goes_with_a_merge(follower):
    assert step(follower, 0.1, track(7, 2.1, merged=(1,))) == (FOLLOWING, 7)
    assert step(follower, 2, track(7, 4), track(9, 4, 1.2, age=0.5)) == (FOLLOWING, 7)


@pytest.mark.parametrize(('kept', 'merged'), [(1, 2), (2, 1)])
def test_it_gives_up_when_two_people_part_who_were_one_track(follower, kept, merged):
    both = track(kept, 3, merged=(merged,))
    assert step(follower, 1, both) == (FOLLOWING, kept)
    assert step(follower, 2, both, track(9, 3, 6, age=0.3)) == (FOLLOWING, kept)
    assert step(follower, 3, both, track(8, 2, vx=0, age=1, kind='unknown')) == (LOST, None)
    assert step(follower, 4, both) == (LOST, None) and 'click' in follower.reason


def test_it_waits_through_a_short_loss(follower):
    assert step(follower, 0.5, track(1, 2.5, points=0)) == (FOLLOWING, 1)
    assert step(follower, 1, track(1, 3, points=0, deviation=0.6)) == (UNSURE, None)
    assert step(follower, 4) == (LOST, None)
    assert step(follower, 4.5, track(1, 6)) == (FOLLOWING, 1)


def test_a_new_track_that_goes_on_where_they_were_lost_is_them(follower):
    assert step(follower, 1.0, track(5, 3, age=0.1)) == (UNSURE, None)
    assert step(follower, 1.4, track(5, 3.4, age=0.5)) == (FOLLOWING, 5)


@pytest.mark.parametrize(
    'tracks',
    [
        [track(2, 3.4, age=0.5)],
        [track(5, 3.4)],
        [track(5, 3.4, vx=-1, age=0.5)],
        [track(5, 3.4, 1.5, age=0.5)],
        [track(5, 3.4, age=0.5, kind='unknown')],
        [track(5, 3.4, 0.3, age=0.5), track(6, 3.4, -0.3, age=0.5)],
    ],
    ids=['known', 'old', 'oncoming', 'aside', 'a thing', 'two'],
)
def test_a_stranger_is_not_taken_for_them(follower, tracks):
    assert step(follower, 1.4, *tracks) == (UNSURE, None)


def test_a_tracker_that_starts_again_does_not_hand_it_a_stranger_under_the_same_id(follower):
    assert step(follower, 5, track(1, -3, age=0.5)) == (LOST, None)


def test_once_they_are_lost_nobody_is_taken_until_a_reset(follower):
    assert step(follower, 5, track(5, 3, age=0.5)) == (LOST, None)
    follower.reset()
    assert step(follower, 6, track(5, 3)) == (FOLLOWING, 5)
