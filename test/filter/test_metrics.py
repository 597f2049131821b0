import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import sqrtm

from soekf_tracker import d_eot, gaussian_wasserstein, gospa
from soekf_tracker.filter.state import rotation

place, size = st.floats(-10, 10), st.floats(0.1, 5)
ellipses = st.tuples(place, place, st.floats(-4, 4), size, size)
sets = st.lists(ellipses, max_size=4)


def test_by_hand():
    for metric in (d_eot, gaussian_wasserstein):
        assert metric([0, 0, 0.3, 2, 1], [3, 4, 0.3, 2, 1]) == pytest.approx(5)
        assert metric([0, 0, 0, 2, 1], [0, 0, np.pi / 2, 1, 2]) == pytest.approx(0, abs=1e-12)
    assert d_eot([0, 0, 0, 2, 1], [0, 0, 0, 4, 1]) == pytest.approx(np.sqrt(2))
    assert gaussian_wasserstein([0, 0, 0, 2, 1], [0, 0, 0, 5, 5]) == pytest.approx(5)
    circles = [0, 0, 0, 1, 1], [0, 0, np.pi / 4, 1, 1]
    assert d_eot(*circles) == pytest.approx(2 * np.sin(np.pi / 8))
    assert gaussian_wasserstein(*circles) == pytest.approx(0, abs=1e-12)


def test_gospa_by_hand():
    assert gospa([], [], 2) == 0
    assert gospa([[0, 0]], [], 2) == 1
    assert gospa([[0, 0], [9, 9]], [[0, 0.5]], 2) == pytest.approx(1.5)
    assert gospa([[0, 0]], [[50, 0]], 2) == 2
    assert gospa([[0, 0], [9, 9]], [[0, 1]], 4, order=2) == pytest.approx(3)
    assert gospa([[0, 0, 0, 2, 1]], [[0, 0, 0, 4, 1]], 9, distance=d_eot) == pytest.approx(2**0.5)
    with pytest.raises(ValueError, match='cutoff'):
        gospa([], [], 0)


@given(ellipses, ellipses)
def test_wasserstein_is_the_textbook_formula(a, b):
    p, q = (rotation(e[2]) * np.square(e[3:]) @ rotation(-e[2]) for e in (a, b))
    squared = np.trace(p + q - 2 * sqrtm(sqrtm(p) @ q @ sqrtm(p))) + np.sum(
        np.subtract(a, b)[:2] ** 2
    )
    assert gaussian_wasserstein(a, b) ** 2 == pytest.approx(squared, abs=1e-6)


def check_axioms(metric, a, b, c):
    assert metric(a, a) == pytest.approx(0, abs=1e-9)
    assert 0 <= metric(a, b) == pytest.approx(metric(b, a), abs=1e-9)
    assert metric(a, c) <= metric(a, b) + metric(b, c) + 1e-9


@given(ellipses, ellipses, ellipses, st.sampled_from([d_eot, gaussian_wasserstein]))
def test_ellipse_metrics_obey_the_axioms(a, b, c, metric):
    check_axioms(metric, a, b, c)


@given(sets, sets, sets, st.sampled_from([1, 2]))
def test_gospa_obeys_the_axioms(a, b, c, order):
    check_axioms(lambda p, q: gospa(p, q, 3, order, gaussian_wasserstein), a, b, c)
