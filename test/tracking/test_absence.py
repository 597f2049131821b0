"""Objects that come back after their track has ended."""

import numpy as np
import pytest

from soekf_tracker import Pipeline, load_settings

from messages import blob


def ids(before, after, hidden=3.0, overrides=None):
    """Return the ids of a radar's object that is seen for 2 s, is hidden, and is seen again."""
    pipeline, found = Pipeline(load_settings('radar', overrides)), set()
    for time in np.arange(0, 4 + hidden, 0.1):
        points = before(time) if time < 2 else after(time) if time > 2 + hidden else []
        found |= {e.id for e in pipeline.process(points, time)}
    return sorted(found)


def driving(time):
    return blob(5 + 2 * time)


@pytest.mark.parametrize(
    ('after', 'expected'),
    [
        (driving, [1]),
        (lambda t: driving(t - 2.5), [1]),
        (lambda t: blob(5 + 2 * t, 8), [1, 2]),
        (lambda t: blob(22 - 2 * t), [1, 2]),
        (lambda t: driving(t + 6), [1, 2]),
    ],
    ids=['went on', 'paused', 'another lane', 'oncoming', 'too far ahead'],
)
def test_only_what_fits_gets_the_old_id(after, expected):
    assert ids(driving, after) == expected


@pytest.mark.parametrize(
    ('hidden', 'overrides', 'expected'),
    [
        (6.0, {}, [1, 2]),
        (3.0, {'tracks.max_coast': 2.0}, [1, 2]),
        (3.0, {'tracks.max_coast': 2.0, 'tracks.max_hidden': 4.0}, [1]),
    ],
)
def test_the_users_limit_holds(hidden, overrides, expected):
    assert ids(driving, driving, hidden, overrides) == expected
