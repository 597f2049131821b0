"""Markers, clouds and detections, read back by `rosbags` from their bytes."""

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from soekf_tracker import Estimate, Pipeline, load_settings
from soekf_tracker.inputs.decoding import Fields
from soekf_tracker.inputs.detectors import DETECTIONS
from soekf_tracker.inputs.setup.topics import CLOUD
from soekf_tracker.offline.bags.writer import build, types
from soekf_tracker.outputs import autoware, clouds, wire
from soekf_tracker.outputs.definitions import MARKERS, OBJECTS
from soekf_tracker.outputs.markers import Painter
from soekf_tracker.ros.recordings import recorded_topics

from messages import blob, driver_variants

SHAPE = np.array([20, 0, 0.75]), 0.0, np.array([2, 0.9]), 1.5, np.array([5.0, 0])
CAR = Estimate(7, *SHAPE, np.eye(7) / 100, 1.0, True, True, 50, 3.0, 'car', 0.9)


def painted(painter, stamp, *estimates):
    data = wire.marker_array(0, 'odom', painter.paint(stamp, np.zeros(3), estimates), 1)
    return {(m.ns, m.id): m for m in types().deserialize_cdr(data, MARKERS).markers[1:]}


def places(marker):
    return np.array(
        [[p.x + marker.pose.position.x, p.y + marker.pose.position.y] for p in marker.points]
    )


def test_a_mover_has_every_part_and_scenery_one_faint_ring():
    shown = painted(Painter(), 0, CAR, replace(CAR, id=8, moving=False, kind='unknown'))
    parts = {'ellipse', 'outline', 'velocity', 'trail', 'prediction', 'label', 'uncertainty'}
    assert set(shown) == {(part, 7) for part in parts} | {('future', 7), ('still', 8)}
    assert shown['still', 8].color.a < 0.5 * shown['outline', 7].color.a
    assert shown['label', 7].text == 'car#7\n5.0m/s'
    radii = np.hypot(*(places(shown['uncertainty', 7]) - [20, 0]).T)
    np.testing.assert_allclose(radii, 0.245, atol=1e-3)


def test_a_still_thing_that_has_a_kind_or_has_moved_is_an_object():
    painter, thing = Painter(), replace(CAR, id=8, kind='unknown')
    painted(painter, 0, thing)
    shown = painted(painter, 0.1, replace(CAR, moving=False), replace(thing, moving=False))
    bodies = {(part, id) for part in ('ellipse', 'outline') for id in (7, 8)}
    assert set(shown) == bodies | {('label', 8), ('future', 8)} and shown['label', 8].text == '8'
    assert shown['outline', 7].color != painted(painter, 0.2, CAR)['outline', 7].color


def test_the_prediction_follows_a_turn():
    pipeline = Pipeline(load_settings('radar', {'motion.model': 'adaptive'}))
    for k in range(60):
        found = pipeline.process(blob(20 + 10 * np.cos(k / 20), 10 * np.sin(k / 20)), k / 10)
    (turning,) = found
    path = places(painted(Painter(), 0, turning)['prediction', turning.id])[1::2]
    exact = [turning.predict(seconds).centre[:2] for seconds in (0.4, 0.8, 1.2, 1.6, 2)]
    assert np.linalg.norm(path[-1] - turning.centre[:2] - 2 * turning.velocity) > 1
    np.testing.assert_allclose(path, exact, atol=0.1)


def test_the_future_is_the_region_of_the_prediction():
    later, marker = CAR.predict(2), painted(Painter(), 0, CAR)['future', 7]
    assert (marker.pose.position.x, marker.pose.position.y) == pytest.approx(later.centre[:2])
    radii = np.hypot(*(places(marker) - later.centre[:2]).T)
    np.testing.assert_allclose(radii, np.sqrt(5.991 * later.covariance[0, 0]), rtol=1e-3)


def test_the_prediction_ends_two_seconds_ahead():
    path = places(painted(Painter(), 0, CAR)['prediction', 7])
    np.testing.assert_allclose(path[-1], [30, 0], atol=0.01)
    assert np.all(np.diff(path[:, 0]) > 0)


def test_a_trail_is_three_seconds_long_and_goes_when_time_jumps_back():
    painter = Painter()
    for k in range(200):
        shown = painted(painter, k / 40, replace(CAR, centre=np.array([k / 8, 0, 0])))
    assert np.ptp(places(shown['trail', 7])[:, 0]) == pytest.approx(15, abs=0.6)
    assert np.ptp(places(painted(painter, 0, CAR)['trail', 7])[:, 0]) == 0


def test_letters_scale_with_the_scene_and_not_with_the_object():
    person = replace(CAR, id=8, semi_axes=np.array([0.3, 0.3]))
    street = painted(Painter(), 0, CAR, person)
    room = painted(Painter(), 0, replace(person, centre=np.array([4.0, 0, 0])))
    assert street['label', 7].scale.z == street['label', 8].scale.z
    assert street['label', 8].scale.z == pytest.approx(5 * room['label', 8].scale.z)


@pytest.mark.parametrize('kind', ['unknown', 'car', 'Fußgänger', 'four'])
def test_detections(kind):
    data = wire.detection_array(
        5, 'map', [CAR, replace(CAR, id=1234, kind=kind, orientation=np.pi)]
    )
    last = types().deserialize_cdr(data, DETECTIONS).detections[1]
    guess = last.results[0].hypothesis
    assert (last.id, last.header.frame_id, guess.class_id, guess.score) == (
        '1234',
        'map',
        kind,
        0.9,
    )
    assert (last.bbox.size.x, last.bbox.size.z, last.bbox.center.orientation.z) == (4, 1.5, 1)


def test_the_detections_have_the_type_hash_of_vision_msgs():
    assert types().hash_rihs01(DETECTIONS) == (
        'RIHS01_793f5eab9595ac1c0da07873cc859db42eae51f0ee76056db8562515d830e018'
    )


@pytest.mark.parametrize('frame', ['map', 'odom'])  # The first object is padded in one of them.
def test_autowares_objects_have_their_twist_in_their_own_axes(frame):
    covariance = np.diag([1.0, 2, 3, 4, 5, 6, 7])
    covariance[0, 2] = covariance[2, 0] = 0.5
    northward = replace(
        CAR,
        orientation=np.pi / 2,
        velocity=np.array([-1.0, 5]),
        turn_rate=0.2,
        covariance=covariance,
    )
    post = replace(CAR, id=8, moving=False, heading_known=False, kind='unknown', kind_probability=0)
    car, post, person = (
        types()
        .deserialize_cdr(
            autoware.tracked_objects(
                5, frame, [northward, post, replace(CAR, kind='Person', id=9)]
            ),
            OBJECTS,
        )
        .objects
    )
    pose, twist = car.kinematics.pose_with_covariance, car.kinematics.twist_with_covariance
    assert astuple(pose.pose.position)[:3] == (20, 0, 0.75)
    assert astuple(pose.pose.orientation)[:4] == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5])
    assert list(pose.covariance[[0, 7, 35, 5, 30]]) == [1, 2, 3, 0.5, 0.5]
    assert (twist.twist.linear.x, twist.twist.linear.y) == pytest.approx((5, 1))
    assert twist.twist.angular.z == 0.2 and twist.covariance[[0, 7]] == pytest.approx([7, 6])
    assert all(np.linalg.eigvalsh(c.covariance.reshape(6, 6)).min() > 0 for c in (pose, twist))
    assert (car.shape.type, *astuple(car.shape.dimensions)[:3]) == (0, 4, 1.8, 1.5)
    assert car.existence_probability == 1
    described = [
        (
            c.label,
            round(c.probability, 3),
            o.kinematics.orientation_availability,
            o.kinematics.is_stationary,
        )
        for o in (car, post, person)
        for c in o.classification
    ]
    assert described == [(1, 0.9, 2, False), (0, 1, 1, True), (7, 0.9, 2, False)]
    (later,) = types().deserialize_cdr(autoware.tracked_objects(6, frame, [CAR]), OBJECTS).objects
    ids = [bytes(o.object_id.uuid) for o in (car, post, person, later)]
    assert len(set(ids)) == 3 and ids[0] == ids[3]
    assert types().deserialize_cdr(autoware.tracked_objects(7, frame, []), OBJECTS).objects == []


@pytest.mark.parametrize('name', driver_variants())
@pytest.mark.parametrize('moving', [[], [0, 5, 11]])
def test_a_still_cloud_keeps_every_field_of_any_layout(name, moving):
    cloud = build(CLOUD, driver_variants()[name](blob(5), 1.0))
    data = clouds.still_cloud(10**9, cloud, np.array(moving, dtype=int))
    still = types().deserialize_cdr(data, CLOUD)
    assert (still.header, still.fields) == (cloud.header, cloud.fields)
    for field, values in Fields(cloud).items():
        np.testing.assert_array_equal(Fields(still)[field], np.delete(values, moving))


def test_an_empty_cloud_stays_empty():
    data = clouds.still_cloud(0, build(CLOUD, {}), np.empty(0, dtype=int))
    assert types().deserialize_cdr(data, CLOUD).width == 0


@pytest.mark.parametrize(('storage', 'suffix'), [('mcap', 'mcap'), ('sqlite3', 'db3')])
def test_the_output_bag_takes_them_on_request(soekf, short_bag, storage, suffix):
    extras = '--with=detections', '--with=objects', '--with=points', '--with=still_points'
    for flags in ((), extras):  # The second run replaces the first one's bag.
        assert soekf('track', short_bag, '--output=out', f'--storage={storage}', *flags)[0] == 0
    with AnyReader([Path('out')]) as bag:
        last = {
            c.topic.split('/')[-1]: bag.deserialize(raw, c.msgtype) for c, _, raw in bag.messages()
        }
        topics = {c.topic: c.msgtype for c in bag.connections}
    movers = {e.id for e in last['estimates'].estimates if e.moving}
    points = Fields(last['points'])
    assert set(points['id'][points['moving'] == 1]) == movers != set()
    assert np.isnan(last['still_scan'].ranges).sum() == points['moving'].sum()
    assert movers <= {int(d.id) for d in last['detections'].detections}
    assert sum(not o.kinematics.is_stationary for o in last['objects'].objects) == len(movers)
    assert recorded_topics(Path('out')) == recorded_topics(Path(f'out/out.{suffix}')) == topics


def test_extras_need_a_bag(soekf, short_bag):
    code, said = soekf('track', short_bag, '--output=t.csv', '--with=points')
    assert code == 2 and '--output DIR/' in said


def test_the_replay_finds_topics_in_a_cut_off_file_and_explains_a_wrong_one(short_bag, tmp_path):
    data = next(short_bag.glob('*.mcap')).read_bytes()
    (tmp_path / 'cut.mcap').write_bytes(data[: len(data) // 2])
    assert recorded_topics(tmp_path / 'cut.mcap') == recorded_topics(short_bag)
    for name, remedy in [('a.mcap', 'damaged'), ('a.db3', 'damaged'), ('a.bag', 'ROS 2 bag')]:
        (tmp_path / name).write_bytes(b'not a bag' * 20)
        with pytest.raises(ValueError, match=remedy):
            recorded_topics(tmp_path / name)
