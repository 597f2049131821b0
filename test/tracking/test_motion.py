"""Turns, braking and prediction."""

import numpy as np
import pytest

from soekf_tracker import Estimate, constant_velocity_model
from soekf_tracker.filter.manoeuvre import STATES, Dynamics, advance
from soekf_tracker.simulation.scenes import SCENES

from scoring import error, play, played

PLAIN = {'motion.model': 'constant_velocity'}


def test_without_adaptation_it_is_the_constant_velocity_model():
    root = np.random.default_rng(0).normal(size=(STATES, STATES))
    mean, cov = np.arange(STATES, dtype=float), root @ root.T
    transition, noise = constant_velocity_model(0.3, 1.5, 0.2, 0.1)
    expected = transition @ mean[:7], transition @ cov[:7, :7] @ transition.T + noise
    advance(mean, cov, 0.3, Dynamics(1.5, 0.2, 0.1, 2.0, False), 0.0, False)
    assert mean[:7] == pytest.approx(expected[0])
    assert cov[:7, :7] == pytest.approx(expected[1])


@pytest.mark.parametrize(('name', 'id'), [('roundabout', 2), ('stop_and_go', 1)])
def test_it_lags_less_than_constant_velocity(name, id):
    adaptive, plain = (run.followed(id) for run in (played(name), play(SCENES[name], 0, PLAIN)))
    assert error(adaptive, 'velocity') < 0.9 * error(plain, 'velocity')
    assert {e.turn_rate for _, _, e in plain} == {0}


def test_a_turn_is_measured_and_predicted():
    van, rows = SCENES['roundabout'].actors[1], played('roundabout').followed(2, after=2.0)
    assert np.median([e.turn_rate for _, _, e in rows]) == pytest.approx(6 / 13, abs=0.05)
    curved, straight, inside = [], [], []
    for time, _, e in rows:
        later, truth = e.predict(1.0), van.path(time + 1)
        offset = later.centre[:2] - truth
        curved.append(np.hypot(*offset))
        straight.append(np.hypot(*(e.centre[:2] + e.velocity - truth)))
        inside.append(offset @ np.linalg.solve(later.covariance[:2, :2], offset) < 5.991)
        assert (later.id, later.age) == (e.id, pytest.approx(e.age + 1))
    assert np.mean(curved) < np.mean(straight) / 2
    assert np.mean(inside) > 0.9


def test_braking_is_not_predicted_to_reverse():
    rows = [e for time, _, e in played('stop_and_go').followed(1) if 2.5 < time < 3.7]
    assert min(e.predict(4.0).velocity[0] for e in rows) > -0.05


def test_an_estimate_made_by_hand_predicts_along_its_velocity():
    centre, axes, velocity = np.array([1.0, 2, 3]), np.array([2.0, 1]), np.array([4.0, 0])
    mover = Estimate(1, centre, 0.0, axes, 1.5, velocity, np.eye(7), 1.0, True, True, 9, 1.0)
    later = mover.predict(0.5)
    assert later.centre == pytest.approx([3, 2, 3])
    assert later.covariance[0, 0] > 1.25
    assert mover.centre[0] == 1
    with pytest.raises(ValueError, match='zero or more'):
        mover.predict(-1)
