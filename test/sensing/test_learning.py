"""What a source of boxes finds out about its detector."""

import numpy as np
import pytest

from soekf_tracker import Pipeline, load_settings

PARKED = np.array([(x, y) for x in (12, 22, 32, 42) for y in (-5.0, 5.0)])
CAR = 4.2, 1.8, 1.6, 0.0


class Detector:
    """Boxes of parked cars at 5 Hz, with errors along and across the line of sight."""

    def __init__(self, overrides=None):
        self.pipeline = Pipeline(load_settings('detections', overrides))
        self.random, self.frame = np.random.default_rng(0), 0

    def run(self, seconds, along=0.1, across=0.1, scores=(0.6, 0.95), clutter=None):
        found, rays = [], PARKED / np.hypot(*PARKED.T)[:, None]
        for _ in range(5 * seconds):
            u, v = self.random.normal(0, [[[along]], [[across]]], (2, len(rays), 1))
            centres = PARKED + u * rays + v * rays[:, ::-1] * (-1, 1)
            given = self.random.uniform(*scores, len(centres))
            if clutter:
                centres = np.r_[centres, self.random.uniform((0, 15), (90, 90), (4, 2))]
                given = np.r_[given, self.random.uniform(*clutter, 4)]
            boxes, self.frame = [CAR] * len(centres), self.frame + 1
            found.append(self.pipeline.process(centres, self.frame / 5, boxes=boxes, scores=given))
        return found

    @property
    def learned(self):
        return self.pipeline._tracker.health.learned['detector']

    def deviations(self, distance=27):
        (least, growth), noise = self.learned['range_noise'], self.learned['noise']
        across = np.hypot(noise, np.radians(self.learned['bearing_noise']) * distance)
        return np.linalg.norm([noise, least, growth * distance]), across


def test_the_noise_is_found_along_and_across_the_line_of_sight():
    detector = Detector()
    found = detector.run(30, along=0.6, across=0.1)
    along, across = detector.deviations()
    assert 0.6 < along < 1.3 and 0.1 < across < 0.25  # It allows for errors that last.
    assert not any(e.moving for each in found[50:] for e in each)
    assert {len(each) for each in found[50:]} == {len(PARKED)}


def test_a_bad_minute_is_unlearned():
    detector = Detector()
    detector.run(60, along=0.6, across=0.6)
    assert min(detector.deviations()) > 0.6
    detector.run(40)
    assert max(detector.deviations()) < 0.25


def test_one_setting_fixes_the_noise():
    def variance(learn, noise):
        found = Detector({'sources.detector.learn': learn}).run(10, noise, noise)
        return np.median([e.covariance[0, 0] for e in found[-1]])

    assert variance(False, 0.03) == pytest.approx(variance(False, 0.1), rel=0.2)
    assert variance(True, 0.03) < variance(True, 0.1) / 3


@pytest.mark.parametrize(
    ('real', 'false'),
    [((0.35, 0.5), None), ((0.3, 0.5), (0.05, 0.2)), ((0.8, 1.0), (0.4, 0.6)), ((1, 1), None)],
    ids=['low', 'halved', 'high', 'all one'],
)
def test_scores_count_by_their_rank(real, false):
    detector = Detector()
    found = detector.run(20, scores=real, clutter=false)
    assert len(found[5]) >= len(PARKED)
    assert np.mean([len(each) for each in found[40:]]) == pytest.approx(len(PARKED), abs=0.1)
    assert (false or (0, 0))[0] < detector.learned['even_score'] <= real[1]


def test_what_was_learned_serves_as_fixed_settings():
    first = Detector()
    first.run(30, along=0.6, scores=(0.3, 0.5), clutter=(0.05, 0.2))
    fixed = Detector({'sources.detector': {**first.learned, 'learn': False}})
    found = fixed.run(10, along=0.6, scores=(0.3, 0.5), clutter=(0.05, 0.2))[10:]
    assert np.mean([len(each) for each in found]) == pytest.approx(len(PARKED), abs=0.2)
    assert not any(e.moving for each in found for e in each)
