"""A detector's boxes and bare positions, with no other sensor."""

import numpy as np
import pytest

from soekf_tracker import Pipeline, SmoothingPipeline, load_settings
from soekf_tracker.filter.state import wrap
from soekf_tracker.inputs.detectors import DETECTED_OBJECTS, DETECTIONS
from soekf_tracker.outputs.stream import Stream

from boxes import detected_object, detection, listed
from messages import START, ns


def car(x, y=4.0, z=0.8, yaw=0.0, score=0.9, kind='car', size=(4.2, 1.8, 1.6)):
    return (x, y, z), (*size, yaw), score, kind


def track(frames, pipeline=None, rate=10):
    """Return the estimates of frames of cars."""
    pipeline, found = pipeline or Pipeline(load_settings('detections')), []
    for k, cars in enumerate(frames):
        centres, boxes, scores, kinds = ([each[i] for each in cars] for i in range(4))
        found.append(pipeline.process(centres, k / rate, boxes=boxes, scores=scores, kinds=kinds))
    return found


def track_messages(kind, frames):
    stream, found = Stream(load_settings('detections'), print, print), []
    for k, items in enumerate(frames):
        stream.feed.add_packed('detector', kind, listed(kind, items, START + k / 10), k, ns(START))
        found.append(list(stream.next_result(np.inf).estimates))
    return found


def test_boxes_under_min_score_start_no_track():
    pipeline = Pipeline(load_settings('detections', {'sources.detector.min_score': 0.5}))
    assert track([[car(10 + k / 2, score=0.45)] for k in range(30)], pipeline) == [[]] * 30


def test_weak_boxes_keep_a_track_alive_and_up_to_date():
    strong = [[car(10 + k / 2)] for k in range(10)]
    found = track(strong + [[car(15 + k * 0.45, score=0.1)] for k in range(30)])
    assert [e.id for (e,) in found[2:]] == [1] * 38
    assert found[-1][0].velocity == pytest.approx([4.5, 0], abs=0.1)
    assert track(strong + [[]] * 5)[-1] == []


def test_a_car_that_was_missed_for_a_second_comes_back_under_its_id():
    found = track([[] if 15 <= k < 25 else [car(10 + k / 2)] for k in range(30)])
    assert found[22] == [] and [e.id for e in found[14] + found[-1]] == [1, 1]


def test_a_lost_track_stays_unpublished_out_of_view():
    pipeline = Pipeline(load_settings('detections', {'sources.detector.max_range': 20.0}))
    found = track([[car(10 + k / 2, 0)] * (k < 15) for k in range(28)], pipeline)
    assert len(found[14]) == 1 and found[19:] == [[]] * 9


def test_the_class_is_a_vote_over_time():
    kinds = ['van'] + ['car', 'car', 'car', 'van'] * 5 + ['van'] * 25
    found = track([[car(10 + k / 2, kind=kind)] for k, kind in enumerate(kinds)])
    assert {e.id for (e,) in found[2:]} == {1}
    assert {e.kind for (e,) in found[3:24]} == {'car'}
    assert found[19][0].kind_probability == pytest.approx(0.75)
    assert found[-1][0].kind == 'van'


def test_class_ids_get_their_names():
    settings = load_settings('detections', {'sources.detector.class_names': '1=car'})
    found = track([[car(10, kind=1), car(20, kind=7)]] * 3, Pipeline(settings))
    assert [e.kind for e in found[-1]] == ['car', '7']


@pytest.mark.parametrize('speed', [0, 5])
def test_a_heading_that_flips_by_half_a_turn_is_the_same_box(speed):
    def run(flips):
        places = [
            (10, 4) + speed * k / 10 * np.array([np.cos(0.6), np.sin(0.6)]) for k in range(20)
        ]
        return track([[car(*xy, yaw=0.6 + np.pi * flips * k)] for k, xy in enumerate(places)])[2:]

    for (steady,), (flipping,) in zip(run(False), run(True), strict=True):
        assert flipping.id == 1 and flipping.centre == pytest.approx(steady.centre)
        assert flipping.covariance == pytest.approx(steady.covariance, abs=1e-6)
        assert flipping.semi_axes == pytest.approx([2.1, 0.9], abs=0.03)
        assert wrap(2 * (flipping.orientation - 0.6)) == pytest.approx(0, abs=0.02)


def test_one_box_that_lies_crosswise_turns_no_car():
    found = track([[car(10, yaw=1.2 * (k == 10))] for k in range(15)])
    assert max(abs(e.orientation) for (e,) in found[2:]) < 0.02


def test_a_given_covariance_is_used():
    def last(covariance):
        frames = [[detection((10, 2, 1), covariance=np.diag([0.01, 0.01, 1]))]] * 2
        (e,) = track_messages(
            DETECTIONS, [*frames, [detection((10.3, 2.1, 1), covariance=covariance)]]
        )[-1]
        return e

    sharp, vague = last(np.diag([0.01, 0.01, 1])), last(np.diag([1, 0.01, 1]))
    assert vague.covariance[0, 0] > 10 * sharp.covariance[0, 0]
    assert min(vague.centre[1], sharp.centre[1]) > 2.015
    assert 10 < vague.centre[0] < 10.02 < sharp.centre[0] < 10.3


def test_a_given_velocity_is_used_from_the_first_box_on():
    def velocities(**flags):
        boxes = [
            [detected_object((10, 2 + k, 1), yaw=np.pi / 2, score=0.99, twist=(10, 0), **flags)]
            for k in range(2)
        ]
        return [e.velocity for (e,) in track_messages(DETECTED_OBJECTS, boxes)]

    first, second = velocities(has_twist=True)
    assert first == pytest.approx([0, 9.5], abs=0.5)  # One in ten is wrong.
    assert second == pytest.approx([0, 10], abs=0.1)
    assert velocities()[0] == pytest.approx([0, 0])


@pytest.mark.parametrize(('true', 'reported'), [(5, 0), (5, -5), (0, 4)])
def test_the_places_overrule_a_wrong_velocity(true, reported):
    boxes = [
        [detected_object((10 + true * k / 10, 2, 1), twist=(reported, 0), has_twist=True)]
        for k in range(40)
    ]
    found = track_messages(DETECTED_OBJECTS, boxes)[20:]
    assert len({e.id for (e,) in found}) == 1
    assert all(e.moving == bool(true) and abs(e.velocity[0] - true) < 0.5 for (e,) in found)


@pytest.mark.parametrize('yaw', [0, 0.8])
def test_a_car_whose_boxes_point_the_wrong_way_is_followed(yaw):
    found = track([[car(10, k, yaw=yaw)] for k in range(25)])
    assert {e.id for each in found for e in each} == {1}
    assert found[-1][0].velocity == pytest.approx([0, 10], abs=0.3)


def test_two_boxes_on_one_object_make_one_track():
    found = track([[car(10 + k / 2), car(10.4 + k / 2, score=0.7, kind='van')] for k in range(20)])
    assert {(e.id, e.kind) for (e,) in found[2:]} == {(1, 'car')}


def test_very_many_boxes_on_one_spot_make_one_track():
    places = np.random.default_rng(0).normal([10, 4], 0.1, (3, 2000, 2))
    assert len(track([[car(*xy) for xy in frame] for frame in places])[-1]) == 1


def test_a_huge_box_does_not_take_over_a_car():
    huge = car(20, 6, score=0.99, size=(20, 10, 3))
    found = track([[huge if k == 15 else car(10 + k / 2)] for k in range(25)])
    ours = [e for each in found[10:] for e in each if e.id == 1]
    assert len(ours) == 15
    assert all(abs(e.velocity[0] - 5) < 0.3 and e.semi_axes[0] < 2.2 for e in ours)


@pytest.mark.parametrize('heading', [0, 2, 4])
def test_a_parked_car_stays_still_while_the_edge_of_the_view_crops_its_box(heading):
    def cropped(length):
        x, y = (10, 4) + (4.2 - length) / 2 * np.array([np.cos(heading), np.sin(heading)])
        return [car(x, y, yaw=heading, size=(length, 1.8, 1.6))]

    found = track([cropped(4.2)] * 20 + [cropped(size) for size in np.linspace(4.2, 1.9, 6)])
    assert not any(e.moving for (e,) in found[2:])
    assert found[-1][0].centre[:2] == pytest.approx([10, 4], abs=0.3)


@pytest.mark.parametrize('rate', [2, 10])
def test_someone_who_strolls_is_a_mover_and_someone_who_stands_is_not(rate):
    random, size = np.random.default_rng(0), (0.6, 0.6, 1.7)
    frames = [
        [car(*random.normal(xy, 0.05), size=size) for xy in ([10, 4], [10 + 0.6 * k / rate, -4])]
        for k in range(12 * rate)
    ]
    found = track(frames, rate=rate)[4 * rate :]
    assert all(not stands.moving and np.hypot(*stands.velocity) < 0.05 for stands, _ in found)
    assert np.mean([strolls.moving for _, strolls in found]) > 0.9


@pytest.mark.parametrize('seed', [0, 1, 2])
def test_a_box_that_jitters_in_place_is_no_mover_but_a_slow_one_is(seed):
    random = np.random.default_rng(seed)

    def jittering(x, y):
        return car(*random.normal([x, y], 0.15), yaw=random.normal(0, 0.05))

    found = track([[jittering(10, 4), jittering(10 + 0.15 * k, -4)] for k in range(100)])
    still, slow = ([e for each in found[15:] for e in each if e.centre[1] * s > 0] for s in (1, -1))
    assert len(still) == len(slow) == 85
    assert not any(e.moving for e in still)
    assert np.mean([e.moving for e in slow]) > 0.95


def test_a_noisy_bottom_and_height_are_averaged():
    noise = np.random.default_rng(0).normal(0, 0.2, (100, 2))
    found = track([[car(10, z=0.8 + z, size=(4.2, 1.8, 1.6 + h))] for z, h in noise])
    z, height = np.array([(e.centre[2], e.height) for (e,) in found[10:]]).T
    assert (z.mean(), height.mean()) == pytest.approx((0.8, 1.6), abs=0.05)
    assert z.std() < 0.7 * noise[:, 0].std() and height.std() < 0.5 * noise[:, 1].std()


@pytest.mark.parametrize(
    ('sightings', 'score', 'kept'), [(1, 0.99, False), (2, 0.9, False), (10, 0.9, True)]
)
def test_smoothing_drops_a_box_that_was_seen_only_once_or_twice(sightings, score, kept):
    pipeline = SmoothingPipeline(load_settings('detections'))
    frames = [
        [car(10 + k / 2)] + [car(30, -9, score=score)] * (0 <= k - 5 < sightings) for k in range(30)
    ]
    live, smoothed = track(frames, pipeline), list(pipeline.smoothed())
    assert len(live[4 + sightings]) == 2
    assert [len(each) for each in smoothed] == [len(each) if kept else 1 for each in frames]


@pytest.mark.parametrize('sources', [['lidar'], ['radar'], ['lidar', 'radar']], ids='+'.join)
def test_several_positions_on_a_ship_are_one_track(sources):
    pipeline, random, found = Pipeline(load_settings('boats')), np.random.default_rng(0), []
    for second in range(60):
        hull = np.array([(-15, 0), (-5, 0), (5, 0), (15, 0)]) + (3 * second - 90, 100)
        positions = np.vstack([hull, (50, 2 * second - 150)]) + random.normal(0, 1.5, (5, 2))
        found.append(pipeline.process(positions, second, source=sources[second % len(sources)]))
    assert {tuple(e.id for e in each) for each in found[3:]} == {(1, 2)}
    ship, boat = sorted(found[-1], key=lambda e: -e.centre[1])
    assert ship.centre[:2] == pytest.approx([87, 100], abs=3)
    assert ship.velocity == pytest.approx([3, 0], abs=0.5) and ship.moving
    assert 12 < ship.semi_axes[0] < 25 and boat.semi_axes[0] < 6
    assert boat.velocity == pytest.approx([0, 2], abs=0.5) and boat.moving
