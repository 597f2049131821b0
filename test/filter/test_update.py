import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soekf_tracker import constant_velocity_model, d_eot, interleave, predict, static_model, update
from soekf_tracker.filter import soekf
from soekf_tracker.filter.state import rotation
from soekf_tracker.jit.compiled import compute_path

PRIOR = np.array([0.3, -0.2, 0.2, 1.5, 1.2]), np.diag([1, 1, 0.2, 0.5, 0.5])
TRUTH = np.array([0, 0, 0.5, 2, 1])
SPREAD = 0.25, 0.25


@pytest.fixture(params=['compiled', 'matrix'])
def form(request, monkeypatch):
    if request.param == 'matrix':
        monkeypatch.setattr(soekf, 'update_one', soekf.update_one.__wrapped__)
    elif compute_path() != 'numba':
        pytest.skip('Numba is not in use')


def sources(count, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5, (count, 2)) * TRUTH[3:] @ rotation(-TRUTH[2])


def test_matches_the_reference_vectors(form, data):
    cases = [json.loads(line) for line in (data / 'soekf-vectors.jsonl').read_text().splitlines()]
    assert len(cases) == 24
    for case in cases:
        mean, cov = update(*(case[name] for name in ('mean', 'cov', 'points', 'noise', 'spread')))
        sigma = np.sqrt(np.diag(case['expected_cov']))
        assert np.abs((mean - case['expected_mean']) / sigma).max() < 1e-9
        assert np.abs((cov - case['expected_cov']) / np.outer(sigma, sigma)).max() < 1e-9


def test_finds_the_ellipse_without_noise(form):
    mean, _ = update(*PRIOR, sources(600), np.zeros((2, 2)), SPREAD)
    assert d_eot(mean, TRUTH) < 0.15


def test_points_go_one_after_another_each_with_its_noise(form):
    points, noises = sources(5), [np.eye(2) * k for k in range(5)]
    state = PRIOR
    for point, noise in zip(points, noises, strict=True):
        state = update(*state, [point], noise, SPREAD)
    assert update(*PRIOR, points, noises, SPREAD)[0] == pytest.approx(state[0], abs=1e-12)


def test_map_coordinates_lose_no_accuracy(form):
    shift = np.array([5.4e6, -3.1e6, 0, 0, 0])
    near = update(*PRIOR, sources(50), np.eye(2) / 100, SPREAD)
    far = update(PRIOR[0] + shift, PRIOR[1], sources(50) + shift[:2], np.eye(2) / 100, SPREAD)
    assert far[0] - shift == pytest.approx(near[0], abs=1e-7)
    assert far[1] == pytest.approx(near[1], abs=1e-8)


def test_a_negative_axis_is_the_same_ellipse(form):
    sign, cov = np.array([1, 1, 1, -1, 1]), PRIOR[1] + 0.05
    plain = update(PRIOR[0], cov, sources(9), np.eye(2), SPREAD)
    flipped = update(PRIOR[0] * sign, cov * np.outer(sign, sign), sources(9), np.eye(2), SPREAD)
    assert flipped[0] == pytest.approx(plain[0])
    assert flipped[1] == pytest.approx(plain[1])


def test_interleaving_undoes_scan_order():
    scanned, mixed = [], []
    for seed in range(20):
        points = sources(300, seed)
        ordered = points[np.argsort(points[:, 0])]
        assert np.array_equal(interleave(ordered), interleave(points))
        for errors, order in ((scanned, ordered), (mixed, interleave(ordered))):
            errors.append(d_eot(update(*PRIOR, order, np.eye(2) / 100, SPREAD)[0], TRUTH))
    assert np.mean(mixed) < min(0.15, 0.7 * np.mean(scanned))


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(5, 9),
    noise=st.sampled_from([0, 1e-4, 1, 100]),
    scale=st.sampled_from([0.01, 1, 30]),
)
def test_axes_stay_positive_and_the_covariance_definite(seed, size, noise, scale):
    random = np.random.default_rng(seed)
    root = random.normal(size=(size, size)) * 0.3
    mean, cov = random.normal(size=size), root @ root.T + np.eye(size) * 1e-3
    before = mean.copy(), cov.copy()
    points = random.normal(size=(random.integers(0, 40), 2)) * scale
    new_mean, new_cov = update(mean, cov, points, noise * np.eye(2), random.uniform(0.05, 1, 2))
    assert (new_mean[3:5] > 0).all()
    assert np.linalg.eigvalsh(new_cov).min() > 0
    assert np.linalg.eigvalsh(cov).sum() >= np.trace(new_cov) - 1e-9
    assert np.array_equal(mean, before[0])
    assert np.array_equal(cov, before[1])


@pytest.mark.parametrize(
    ('change', 'message'),
    [
        ({'mean': [0, 0, 0], 'cov': np.eye(3)}, 'mean needs'),
        ({'cov': np.eye(4)}, r'cov must have the shape \(5, 5\)'),
        ({'cov': -np.eye(5)}, 'negative variance'),
        ({'cov': np.tri(5)}, 'symmetric'),
        ({'points': [[1, 2, 3]]}, r'points must have the shape \(n, 2\)'),
        ({'points': [[1, np.nan]]}, 'NaN'),
        ({'noise': np.zeros((3, 2, 2))}, 'noise must have the shape'),
        ({'spread': (0, 1)}, 'spread must be positive'),
    ],
)
def test_bad_arguments_are_named(change, message):
    good = {'mean': PRIOR[0], 'cov': PRIOR[1], 'points': [[1, 2]], 'noise': np.eye(2)}
    with pytest.raises(ValueError, match=message):
        update(**(good | {'spread': SPREAD} | change))


def test_prediction_by_hand():
    mean, cov = predict([1, 2, 0, 2, 1, 3, -1], np.eye(7), *constant_velocity_model(2, 3, 0.5))
    assert mean == pytest.approx([7, 0, 0, 2, 1, 3, -1])
    assert np.diag(cov) == pytest.approx([29, 29, 1.5, 1, 1, 19, 19])
    assert cov[0, 5] == pytest.approx(20)
    mean, cov = predict(*PRIOR, *static_model(4, size_noise=0.5))
    assert mean == pytest.approx(PRIOR[0])
    assert np.diag(cov - PRIOR[1]) == pytest.approx([0, 0, 0, 1, 1])
    with pytest.raises(ValueError, match='time order'):
        static_model(-1)
