"""A lidar's cloud and a detector's boxes of the same scene."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from soekf_tracker import load_settings
from soekf_tracker.inputs.detectors import DETECTIONS
from soekf_tracker.outputs.stream import Stream
from soekf_tracker.simulation.scenes import CAR, POLE, SCENES, wall
from soekf_tracker.simulation.world import Actor, straight

from boxes import detection, listed
from messages import START, cloud, ns, posed_tf
from scoring import Run, error

STREET = replace(SCENES['street'], duration=5.0)
# By true id. The detector knows no cyclists, and its names are none of the preset's.
CLASSES = dict.fromkeys(range(1, 15), 'Car') | {1: 'Van', 4: None, 5: 'Walker', 6: 'Walker'}
VAN, ONCOMING, CYCLIST, WALKER, PARKED = 1, 2, 4, 5, (7, 8, 9, 10, 12, 13)
# The seconds after its cloud at which a box arrives, and at which it is stamped.
TIMINGS = {'at once': (0.0, 0.0), 'late': (0.1, 0.0), 'stamped late': (0.1, 0.1)}
timings = pytest.mark.parametrize('timing', TIMINGS)


def detect(sweep, random, classes=CLASSES, missed=0.2):
    """Return noisy boxes in the sensor's frame, half of them back to front."""
    found = []
    for body, count in zip(sweep.truth, sweep.counts, strict=True):
        if classes[body.id] and count >= 10 and random.random() >= missed:
            z = STREET.road.height(body.centre) + body.height / 2
            centre = np.linalg.solve(sweep.pose, [*body.centre, z, 1])[:3]
            size = np.array([*2 * body.semi_axes, body.height]) * random.normal(1, 0.04, 3)
            yaw = body.heading - sweep.yaw + random.normal(0, 0.04) + np.pi * random.integers(2)
            result = classes[body.id], random.uniform(0.6, 0.95)
            found.append(detection(centre + random.normal(0, 0.1, 3), size, yaw, [result]))
    return found


def fuse(sweeps, timing='at once', overrides=None, detector=detect):
    """Send messages as a node gets them. Return the estimates after each frame of either source."""
    settings = load_settings('lidar', {'sources.detector.type': 'detections', **(overrides or {})})
    stream, random = Stream(settings, print, print, live=False), np.random.default_rng(0)
    (lag, stamp_lag), arrivals, frames = TIMINGS[timing], [], []
    for sweep in sweeps:
        boxes = listed(DETECTIONS, detector(sweep, random), START + sweep.time + stamp_lag)
        arrivals += [(sweep.time, sweep), (sweep.time + lag + 0.001, boxes)]
    by_stamp = {ns(START + sweep.time): sweep for sweep in sweeps}
    for now, what in sorted(arrivals, key=lambda pair: pair[0])[: -1 if lag else None]:
        if isinstance(what, bytes):
            stream.feed.add_packed('detector', DETECTIONS, what, now, ns(START + now))
        else:
            stream.feed.add_transforms(posed_tf(START + now, 'odom', 'sensor', what.pose), False)
            stream.feed.add_frame('lidar', cloud(what.points, START + now), now, ns(START + now))
        while result := stream.next_result(now):
            frames.append((by_stamp[result.stamp], list(result.estimates)))
    assert len(frames) >= 2 * len(sweeps) - 3, stream.health.dropped
    return Run(frames)


@functools.cache
def street_sweeps():
    return list(STREET.sweeps())


@functools.cache
def street(timing):
    return fuse(street_sweeps(), timing)


def drive_past(actors, scenery=(), duration=3.0):
    return list(replace(STREET, actors=actors, scenery=scenery, duration=duration).sweeps())


@timings
def test_each_object_has_one_track_with_one_id(timing):
    run = street(timing)
    ids = [run.followed(id)[0][2].id for id in (VAN, ONCOMING, CYCLIST, WALKER, *PARKED)]
    assert len(set(ids)) == len(ids)
    assert run.ghosts() < 0.05


@timings
def test_the_detector_names_and_sizes_what_it_knows(timing):
    for id in (VAN, ONCOMING, WALKER, *PARKED):
        rows = street(timing).followed(id, after=1.0)
        assert {e.kind for _, _, e in rows} == {CLASSES[id]}
        assert rows[-1][2].kind_probability > 0.9
        assert rows[-1][2].semi_axes == pytest.approx(sorted(rows[-1][1].semi_axes)[::-1], abs=0.15)


@timings
def test_the_cloud_keeps_places_and_velocities_sharper_than_the_boxes(timing):
    """The lidar sees only the van's back, so the centre needs the detector's length too."""
    for id in (VAN, ONCOMING):
        rows = street(timing).followed(id, after=1.0)
        assert error(rows) < 0.12 and error(rows, 'velocity') < 0.1


@timings
def test_the_cloud_tracks_what_the_detector_does_not_know(timing):
    rows = street(timing).followed(CYCLIST)
    assert all(e.kind == 'cyclist' and e.moving for _, _, e in rows)
    assert error(rows) < 0.1


def test_the_cloud_goes_on_when_the_detector_misses_everything():
    def detector(sweep, random):
        return detect(sweep, random, missed=float(sweep.time > 1))

    rows = fuse(street_sweeps()[:35], detector=detector).followed(VAN)
    assert all(e.kind == 'Van' and e.moving for _, _, e in rows)
    assert error(rows[-10:]) < 0.3


@timings
def test_a_car_keeps_its_id_into_the_range_of_the_lidar_and_out_of_it(timing):
    def detector(sweep, random):
        return detect(sweep, random, {1: 'Car'}, missed=0.1)

    sweeps = drive_past([Actor(CAR, straight(26, 3.5, -7))], duration=4.4)
    rows = fuse(sweeps, timing, {'sources.lidar.max_range': 15.0}, detector).followed(1, after=0.5)
    assert rows[0][0] == 0.5 and rows[-1][0] > 4
    assert error(rows, 'velocity') < 0.6


@timings
def test_a_car_that_touches_a_hedge_has_a_track_of_its_own(timing):
    def detector(sweep, random):
        return detect(sweep, random, {1: 'Car'})

    sweeps = drive_past([Actor(CAR, straight(20, -4))], [wall(20, -5.2, 30, height=2)])
    rows = fuse(sweeps, timing, detector=detector).inside(1)[6:]
    cars = [[e for e in found if e.kind == 'Car'] for _, _, found in rows]
    assert np.mean([len(each) == 1 for each in cars]) > 0.9
    assert len({e.id for each in cars for e in each}) == 1
    assert max(e.semi_axes[0] for each in cars for e in each) < 3.2


@pytest.mark.parametrize(
    ('score', 'times', 'named'), [(0.9, [1.0], True), (0.3, [1.0, 1.1], False)]
)
def test_a_false_box_on_a_pole_leaves_no_name(score, times, named):
    def detector(sweep, random):
        centre = np.linalg.solve(sweep.pose, [15, 4, 1.8, 1])[:3]
        return [detection(centre, (0.6, 0.6, 1.7), 0, [('Walker', score)])] * (sweep.time in times)

    sweeps = drive_past([Actor(POLE, straight(15, 4), round=True)], duration=2.0)
    run = fuse(sweeps, overrides={'sources.detector.min_score': 0.5}, detector=detector)
    kinds = [e.kind for _, _, e in run.followed(1)]
    assert ('Walker' in kinds) == named
    assert kinds[-10:] == ['unknown'] * 10
