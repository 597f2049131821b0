"""What a still sensor learns of the place of one thing."""

import numpy as np

from soekf_tracker.sensing.points.columns import DX, DZ, SETTLED
from soekf_tracker.sensing.rays.background import Background

PLACE, NOWHERE = np.array([[3.0], [1.0], [0.0]]), np.empty((3, 0))


def watch(background, seconds, offsets=PLACE, appeared=False, settled=0.0, x=0.0):
    """Show it the same for a while. Return whether that is foreground, and whether background."""
    pose, rows = np.eye(4), np.zeros((DZ + 1, offsets.shape[1]))
    pose[0, 3], rows[DX:] = x, offsets
    for _ in range(round(seconds * 10)):
        foreground, rows[SETTLED] = np.full(offsets.shape[1], appeared), settled
        background.classify(rows, foreground, pose, 0.1, (0.45, 0))
    return bool(foreground.any()), bool(rows[SETTLED].any())


def with_a_desk():
    background = Background()
    watch(background, 10, settled=1.5)
    return background


def test_a_desk_is_background_at_once_however_long_it_was_hidden():
    background = with_a_desk()
    watch(background, 300, NOWHERE)
    assert watch(background, 0.1) == (False, True)
    assert watch(Background(), 0.2) == (False, False)


def test_an_edge_that_flickers_once_stays_background():
    background = with_a_desk()
    watch(background, 0.1, appeared=True)
    assert watch(background, 0.1) == (False, True)


def test_where_a_desk_was_moved_from_a_person_is_foreground_even_while_they_stand():
    background = with_a_desk()
    watch(background, 0.6, appeared=True)
    assert watch(background, 30, settled=1.5) == (True, False)


def test_what_is_put_down_becomes_background_after_a_minute():
    background = Background()
    watch(background, 0.5, appeared=True)
    assert watch(background, 55, settled=1.5) == (True, False)
    assert watch(background, 10, settled=1.5) == (False, True)


def test_a_sensor_that_moves_starts_afresh():
    assert watch(with_a_desk(), 0.2, x=0.5) == (False, False)
