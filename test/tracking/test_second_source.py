"""A second source must do no harm to what the first one tracks."""

import numpy as np
import pytest
from rooms import lidar, mount, person, room, see

from soekf_tracker import Pipeline, load_settings

CAR, PERSON = (4.2, 1.8, 1.6, 0.0), (0.6, 0.6, 1.7, 0.0)
TWO_DETECTORS = {'sources.second.type': 'detections', 'sources.second.noise': 0.15}


def boxes(pipeline, centres, stamp, source, size=CAR):
    count = len(centres)
    centres = np.reshape(centres, (count, 2))
    return pipeline.process(
        centres, stamp, source=source, boxes=[size] * count, scores=[0.9] * count
    )


@pytest.mark.parametrize('speed', [0, 5])
@pytest.mark.parametrize('silent', ['radar', 'second'])
def test_a_source_that_sees_nothing_changes_nothing(speed, silent):
    def run(with_other):
        pipeline = Pipeline(load_settings('detections,radar', TWO_DETECTORS))
        for k in range(30):
            found = boxes(pipeline, [(10 + speed * k / 10, 2)], k / 10, 'detector')
            for _ in range(5 * with_other):
                found = pipeline.process(np.empty((0, 2)), k / 10, source=silent)
        return found

    (alone,), (both,) = run(False), run(True)
    assert (both.id, both.moving) == (1, bool(speed))
    assert both.existence_probability == alone.existence_probability
    assert both.covariance == pytest.approx(alone.covariance)


def test_late_boxes_are_taken_at_their_own_time():
    pipeline = Pipeline(load_settings('detections', TWO_DETECTORS))
    for now in np.arange(3, 40) / 10:
        boxes(pipeline, [(10 + 10 * now, 2)], now, 'detector')
        then = now - 0.3
        found = boxes(pipeline, [(10 + 10 * then, 2), (-10, 10 * then)], then, 'second')
    behind, ahead = sorted(found, key=lambda e: e.centre[0])
    assert ahead.centre[:2] == pytest.approx([49, 2], abs=0.05)
    assert behind.centre[:2] == pytest.approx([-10, 39], abs=0.1)
    for source, stamp in (('second', then - 0.1), ('detector', now - 0.1)):
        with pytest.raises(ValueError, match='time order'):
            boxes(pipeline, [], stamp, source)


@pytest.mark.parametrize('scale', [0.92, 1.08])
def test_a_camera_whose_ranges_are_off_doubles_no_track(scale):
    pipeline, pose, counts = Pipeline(load_settings('laser,detections')), mount(0.5), []
    for k in range(60):
        place = np.array([3.5, -2 + k / 15])
        points = see(lidar(1, 0, 0, 1080), pose, [*room(), person(*place)], seed=k)
        pipeline.process(points, k / 10, pose=pose, source='laser')
        found = boxes(pipeline, [scale * place], k / 10, 'detector', PERSON)
        near = [e for e in found if np.hypot(*(e.centre[:2] - place)) < 0.7]
        counts.append(len(near))
    assert counts[3:] == [1] * 57
    assert near[0].centre[:2] == pytest.approx(place, abs=0.1)
    learned = pipeline._tracker.health.learned['detector']
    assert learned['range_scale'] == pytest.approx(scale, abs=0.025)
