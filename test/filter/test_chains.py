"""The smoother of linear chains, against a batch solution and the textbook's two passes."""

import numpy as np
import pytest

from soekf_tracker import constant_velocity_model
from soekf_tracker.filter.smoothing import coasting, drifting, revise, smooth, wander


@pytest.mark.parametrize('count', [1, 2, 3, 4, 7, 8, 33])
def test_it_equals_the_batch_solution(count):
    """Condition the joint Gaussian of all states on all measurements at once."""
    random = np.random.default_rng(count)
    seconds = random.uniform(0.05, 0.5, count - 1)
    transitions, noises = coasting(seconds, 3), drifting(seconds, 3, 2) + drifting(seconds, 3, 1)
    forms, values = random.normal(size=(count, 1, 3)), random.normal(size=count)
    forms[2:5] = 0  # hidden

    effect, shocks = np.eye(3 * count).reshape(count, 3, -1), np.zeros((count, 3, count, 3))
    for k, noise in enumerate([4 * np.eye(3), *noises]):
        shocks[k, :, k] = noise
        if k:
            effect[k] += transitions[k - 1] @ effect[k - 1]
    joint = np.vstack(effect) @ shocks.reshape(3 * count, -1) @ np.vstack(effect).T
    seen = (np.eye(count)[:, :, None] * forms).reshape(count, -1)
    gain = joint @ seen.T @ np.linalg.inv(seen @ joint @ seen.T + np.eye(count))
    batch = (joint - gain @ seen @ joint).reshape(count, 3, count, 3)

    information = forms.swapaxes(1, 2) @ forms
    information[0] += np.eye(3) / 4
    evidence = forms.swapaxes(1, 2) * values[:, None, None]
    means, covs = smooth(transitions, np.linalg.inv(noises), information, evidence)
    np.testing.assert_allclose(means.ravel(), gain @ values, atol=1e-7)
    np.testing.assert_allclose(covs, [batch[k, :, k] for k in range(count)], atol=1e-7)


def test_revising_a_filters_estimates_equals_smoothing_its_measurements():
    random = np.random.default_rng(0)
    values, weights = random.normal(size=(20, 2)), random.uniform(0.5, 5, 20)
    steps = random.uniform(0.01, 1, 19)
    steps[11] = np.inf
    filtered, variances = values.copy(), 1 / weights
    for k in range(1, 20):
        foreseen = 1 / (variances[k - 1] + steps[k - 1])
        variances[k] = 1 / (foreseen + weights[k])
        filtered[k] = variances[k] * (foreseen * filtered[k - 1] + weights[k] * values[k])
    means, doubts = revise(filtered, variances, steps)
    np.testing.assert_allclose(means, wander(values, weights, steps)[0])
    np.testing.assert_allclose(doubts, wander(values, weights, steps)[1])
    np.testing.assert_allclose(means[[11, 19]], filtered[[11, 19]])


def test_the_motion_is_that_of_the_constant_velocity_model():
    transition, noise = constant_velocity_model(0.3, acceleration_noise=1)
    along_x = np.ix_([0, 5], [0, 5])
    np.testing.assert_allclose(coasting(np.array([0.3]), 2)[0], transition[along_x])
    np.testing.assert_allclose(drifting(np.array([0.3]), 2, 1)[0], noise[along_x])
