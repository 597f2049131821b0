import numpy as np
import pytest

from soekf_tracker.inputs.timeline import LossEstimator

from messages import ns

RANDOM = np.random.default_rng(0)
BEAT = np.arange(154) / 10 + RANDOM.normal(0, 0.002, 154)


def lost_share(stamps, counts=True):
    gaps = LossEstimator()
    for stamp in stamps:
        gaps.add(ns(stamp), counts)
    return gaps.lost_share()


@pytest.mark.parametrize('lost', [30, 95])
def test_the_share_of_lost_frames(lost):
    arrived = np.delete(BEAT, np.random.default_rng(0).permutation(154)[:lost])
    assert lost_share(arrived) == pytest.approx(lost / 154, abs=0.08)
    assert lost_share(arrived, counts=False) == 0


@pytest.mark.parametrize(
    'stamps',
    [
        pytest.param(BEAT, id='steady'),
        pytest.param(BEAT + 1.5 * (BEAT > 14), id='one pause'),
        pytest.param(np.r_[BEAT, BEAT[:20]], id='a loop'),
        pytest.param(np.cumsum(RANDOM.uniform(0.05, 0.12, 99)), id='no steady rate'),
        pytest.param(np.sort(np.r_[BEAT, BEAT + 0.001]), id='in pairs'),
    ],
)
def test_these_are_no_losses(stamps):
    assert lost_share(stamps) == 0
