"""What detectors send, from its bytes to boxes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.inputs.decoding import decode
from soekf_tracker.inputs.detections import MAX_BOXES
from soekf_tracker.inputs.detectors import DETECTED_OBJECTS, DETECTIONS
from soekf_tracker.inputs.packed import POSE_ARRAY, unpack
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.setup.viewpoint import seen_from
from soekf_tracker.offline.bags import writer
from soekf_tracker.outputs.definitions import OBJECTS, VISION_MSGS
from soekf_tracker.outputs.messages import header
from soekf_tracker.outputs.stream import Stream

from boxes import KINDS, detected_object, detection, listed, passing_car, pose
from messages import XYZ, blob, cloud_fields

COVARIANCE = np.array([[0.4, 0.1, 0], [0.1, 0.2, 0], [0, 0, 0.3]])
NAN, INF = np.nan, np.inf


def read(kind, *items, settings=None, **form):
    """Return the returns and the warnings."""
    source = load_settings('detections', {'sources.detector': settings or {}}).sources['detector']
    said = []
    returns = decode(unpack(kind, listed(kind, items, **form)), source, warn=said.append)
    return returns, ' '.join(said)


def centres(returns):
    return np.c_[returns.x, returns.y, returns.z].tolist()


def test_the_definitions_have_the_type_hashes_of_autowares():
    assert [writer.types().hash_rihs01(kind) for kind in (DETECTED_OBJECTS, OBJECTS)] == [
        'RIHS01_2facd6b15786cbd1f720cdd23d22e6d60d2e7e83b8dff8fd401330e24edb187b',
        'RIHS01_3559bd4e62ce8a4d96e32720c02bbe656cc090bb2b3f3f91f52a7c3ab095417a',
    ]


@given(st.text('ab/', max_size=9), st.text('aß ', max_size=9), st.booleans())
def test_a_detection_array_in_any_alignment_and_byte_order(frame, name, big):
    returns, said = read(
        DETECTIONS,
        detection(yaw=0.5, results=[('x', 0.2), (name, 0.7)], covariance=COVARIANCE) | {'id': name},
        detection((-3, 4, 0), (0.6, 0.5, 1.8), results=[('7', 0.4)]),
        detection((1, 1, 1), results=[]),
        settings={'class_names': '1=car, 7 = person,'},
        frame=frame,
        big=big,
    )
    boxes = returns.boxes
    assert centres(returns) == [[10, 2, 1], [-3, 4, 0], [1, 1, 1]] and not said
    assert boxes.kinds == [name, 'person', ''] and returns.labels.tolist() == [0, 1, 2]
    assert boxes.size.T[:2].tolist() == [[4, 2, 1.5], [0.6, 0.5, 1.8]]
    np.testing.assert_equal(boxes.score, [0.7, 0.4, NAN])
    np.testing.assert_allclose(boxes.ahead.T[:2], [[np.cos(0.5), np.sin(0.5), 0], [1, 0, 0]])
    np.testing.assert_equal(boxes.covariance, [COVARIANCE, 0 * COVARIANCE, 0 * COVARIANCE])
    assert np.isnan(boxes.velocity).all() and not boxes.velocity_variance.any()


def test_a_tilted_box_with_a_quaternion_that_is_not_of_unit_length():
    box, quaternion = detection(), [1.0, -2.0, 3.0, 0.5]
    box['bbox']['center']['orientation'] = dict(zip('xyzw', quaternion, strict=True))
    ahead = read(DETECTIONS, box)[0].boxes.ahead[:, 0]
    assert ahead == pytest.approx(Rotation.from_quat(quaternion).apply([1, 0, 0]))


def test_the_boxes_own_header_serves_where_the_array_has_none():
    box = detection() | {'header': header(5, 'lidar')}
    found = unpack(DETECTIONS, listed(DETECTIONS, [box], 0, '')).header
    assert (found.frame_id, found.stamp.nanosec) == ('lidar', 5)
    assert unpack(DETECTIONS, listed(DETECTIONS, [box])).header.frame_id == 'sensor'


def test_ros_1_has_numbers_for_classes_and_a_cloud_in_each_box(monkeypatch):
    store = get_typestore(Stores.ROS1_NOETIC)
    for name, lines in (
        VISION_MSGS
        | {
            'Detection3D': [
                *VISION_MSGS['Detection3D'][:3],
                'sensor_msgs/PointCloud2 source_cloud',
            ],
            'ObjectHypothesisWithPose': [
                'int64 id',
                'float64 score',
                'geometry_msgs/PoseWithCovariance pose',
            ],
        }
    ).items():
        store.register(get_types_from_msg('\n'.join(lines), f'vision_msgs/msg/{name}'))
    monkeypatch.setattr(writer, 'types', lambda: store)
    box = detection() | {'source_cloud': cloud_fields(blob(5), layout=XYZ)}
    box['results'][0] |= {'id': 3, 'score': 0.6}
    source = load_settings('detections').sources['detector']
    found = {}
    for kind, fields in (
        (DETECTIONS, {'detections': [box] * 2}),
        (POSE_ARRAY, {'poses': [pose((10, 2, 1))] * 2}),
    ):
        data = store.serialize_ros1(writer.build(kind, {'header': header(9, 'a'), **fields}), kind)
        found[kind] = decode(unpack(kind, bytes(data), ros1=True), source)
        assert centres(found[kind]) == [[10, 2, 1]] * 2
    assert (found[DETECTIONS].boxes.kinds, found[DETECTIONS].boxes.score[1]) == (['3', '3'], 0.6)


@given(st.text('ab/', max_size=9), st.booleans())
def test_autowares_objects(frame, big):
    given = {'has_position_covariance': True, 'has_twist': True, 'has_twist_covariance': True}
    returns, said = read(
        DETECTED_OBJECTS,
        detected_object(
            yaw=np.pi / 2,
            classes=[(1, 0.2), (2, 0.8)],
            score=0.75,
            covariance=COVARIANCE,
            twist=(5, 1),
            **given,
        ),
        detected_object(
            size=(0.6, 0, 1.7), shape=1, classes=[(7, 1)], covariance=COVARIANCE, twist=(5, 1)
        ),
        detected_object(
            (10, 0, 1),
            (0, 0, 2),
            np.pi / 2,
            [],
            0,
            2,
            [(1, 0), (2, 1), (-1, 4), (-2, 3), (-1, 1.5)],
        ),
        detected_object(classes=[(200, 1)], twist=(1, 0), has_twist=True),
        frame=frame,
        big=big,
    )
    boxes = returns.boxes
    assert boxes.kinds == ['truck', 'pedestrian', '', '200'] and not said
    np.testing.assert_allclose(boxes.score, [0.75, 0.9, NAN, 0.9])
    np.testing.assert_allclose(boxes.velocity.T, [[-1, 5, 0], [NAN] * 3, [NAN] * 3, [1, 0, 0]])
    assert boxes.velocity_variance == pytest.approx([0.2, 0, 0, 0])
    np.testing.assert_equal(boxes.covariance[:2], [COVARIANCE, 0 * COVARIANCE])
    assert boxes.size.T[1].tolist() == [0.6, 0.6, 1.7]
    assert boxes.size.T[2] == pytest.approx([3 * 2**0.5, 2.5 / 2**0.5, 2])
    assert centres(returns)[2] == pytest.approx([8.125, -0.125, 1])
    assert abs(boxes.ahead[:, 2] @ [1, 1, 0]) == pytest.approx(2**0.5)


@given(st.text('ab/', max_size=9), st.integers(0, 3), st.booleans())
def test_a_pose_array_gives_bare_positions(frame, count, big):
    places = [[k + 1.0, -2.0, 0.5] for k in range(count)]
    returns, _ = read(POSE_ARRAY, *map(pose, places), frame=frame, big=big)
    assert (centres(returns), returns.boxes, returns.labels) == (places, None, None)


@pytest.mark.parametrize('kind', [DETECTIONS, DETECTED_OBJECTS])
def test_an_empty_message_has_no_boxes_rather_than_bare_positions(kind):
    returns, said = read(kind)
    assert (returns.boxes.size.shape, returns.boxes.covariance.shape) == ((3, 0), (0, 3, 3))
    assert (len(returns.labels), said) == (0, '')


def test_depthai_has_pixels_in_the_box_and_metres_in_the_result():
    seen = detection((200, 150, 0), (15, 12, 0.01), place=(0.5, 0.2, 3))
    without_depth = detection((20, 50, 0), (8, 9, 0.01))
    returns, _ = read(DETECTIONS, seen, without_depth)
    assert centres(returns) == [[0.5, 0.2, 3], [0, 0, 0]] and not returns.boxes.size.any()
    assert (returns.boxes.kinds, returns.boxes.score.tolist()) == (['car'] * 2, [0.9] * 2)


def test_a_box_without_a_centre_is_at_its_result():
    returns, _ = read(DETECTIONS, detection((0, 0, 0), place=(5, 1, 0)))
    assert centres(returns) == [[5, 1, 0]] and returns.boxes.size[0, 0] == 4


def test_boxes_in_pixels_are_refused_but_flat_ones_in_metres_are_not():
    with pytest.raises(FrameError, match=r'pixels.*results\[0\].pose'):
        read(DETECTIONS, detection((320, 240, 0), (80, 120, 0)))
    car, ship = (
        detection((30, 5, 0), (4, 2, 0)),
        detection((300, 5, 0), (80, 12, 0), place=(300, 5, 0)),
    )
    for box in car, ship:
        returns, said = read(DETECTIONS, box)
        assert returns.boxes.size[2].tolist() == [0] and not said


@pytest.mark.parametrize(
    ('fault', 'named'),
    [
        *(({'size': (4, width, 1)}, 'length or width') for width in (0, -1, NAN, INF, 1e30)),
        *(({'centre': (x, 0, 1)}, 'centre') for x in (NAN, INF)),
    ],
)
def test_a_bad_box_is_left_out_and_the_others_stay(fault, named):
    returns, said = read(DETECTIONS, detection(**fault, results=[('bad', 1)]), detection())
    assert (centres(returns), returns.boxes.kinds) == ([[10, 2, 1]], ['car']) and named in said
    assert returns.labels.tolist() == [0]


def test_boxes_that_all_lack_a_size_a_class_and_a_score_are_bare_positions():
    returns, said = read(DETECTIONS, *(detection(size=(s,) * 3, results=[]) for s in (0, NAN)))
    assert (centres(returns), returns.boxes, returns.labels) == ([[10, 2, 1]] * 2, None, None)
    assert 'are guesses' in said


@pytest.mark.parametrize(
    ('fault', 'field', 'mended', 'named'),
    [
        ({'yaw': None}, 'ahead', [1, 0, 0], 'quaternion'),
        ({'yaw': NAN}, 'ahead', [1, 0, 0], 'quaternion'),
        ({'size': (4, 2, NAN)}, 'size', [4, 2, 0], ''),
        ({'results': [('car', 87)]}, 'score', [1], 'outside 0 to 1'),
        ({'results': [('car', -INF)]}, 'score', [0], 'outside 0 to 1'),
        *(({'covariance': c * COVARIANCE}, 'covariance', [0] * 9, 'covariance') for c in (-1, NAN)),
        *(({'covariance': c * np.eye(3)}, 'covariance', [0] * 9, '') for c in (1e6, 1e300)),
        ({'covariance': np.diag([1, 2, 1e6])}, 'covariance', [1, 0, 0, 0, 2, 0, 0, 0, 0], ''),
    ],
)
def test_a_bad_field_is_mended(fault, field, mended, named):
    returns, said = read(DETECTIONS, detection(**fault))
    assert getattr(returns.boxes, field).ravel().tolist() == mended and named in said


def test_too_many_boxes_are_refused():
    assert read(DETECTIONS, *[detection()] * MAX_BOXES)[0].count == MAX_BOXES
    with pytest.raises(FrameError, match='2,001 boxes, over the limit of 2,000'):
        read(DETECTIONS, *[detection()] * (MAX_BOXES + 1))


@pytest.mark.filterwarnings('error')
@pytest.mark.parametrize('kind', KINDS)
@given(st.data())
def test_damaged_bytes_give_a_message_or_sound_boxes(kind, data):
    polygon = detected_object(shape=2, footprint=[(0, 0), (2, 0), (1, 1)], has_twist=True)
    whole = listed(kind, [polygon] * 2) if kind == DETECTED_OBJECTS else passing_car(kind, 0)
    with pytest.raises(FrameError, match='damaged'):
        unpack(kind, whole[: data.draw(st.integers(0, len(whole) - 1))])
    at, junk = (
        data.draw(st.integers(0, len(whole) - 8)),
        data.draw(st.binary(min_size=8, max_size=8)),
    )
    try:
        message = unpack(kind, whole[:at] + junk + whole[at + 8 :])
    except FrameError:
        return
    if boxes := decode(message, load_settings('detections').sources['detector']).boxes:
        assert all(np.isfinite(part).all() for part in (boxes.ahead, boxes.size, boxes.covariance))


def test_boxes_are_scaled_and_turned_with_their_centres():
    flags = {'has_position_covariance': True, 'has_twist': True, 'has_twist_covariance': True}
    box = detected_object(
        (1000, 0, 0), (400, 200, 150), covariance=1e4 * COVARIANCE, twist=(500, 0), **flags
    )
    returns, _ = read(DETECTED_OBJECTS, box, settings={'scale': 0.01})
    facing_left = np.array([[0, -1, 0, 1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    returns = seen_from(returns, facing_left, False)
    boxes = returns.boxes
    np.testing.assert_allclose(
        [*centres(returns), *boxes.ahead.T, *boxes.size.T, *boxes.velocity.T, *boxes.covariance[0]],
        [
            [0, -9, 0],
            [0, -1, 0],
            [4, 2, 1.5],
            [0, -5, 0],
            [0.2, -0.1, 0],
            [-0.1, 0.4, 0],
            [0, 0, 0.3],
        ],
    )
    assert boxes.velocity_variance == pytest.approx([2e-5])


@pytest.mark.parametrize('text', ['car', '1:car', '1=car 2=bus'])
def test_class_names_must_be_pairs(text):
    with pytest.raises(ValueError, match=r'detector.class_names .* 1?.*=car, 2=pedestrian'):
        load_settings('detections', {'sources.detector.class_names': text})


def test_the_pipeline_takes_boxes_as_it_does_their_message(monkeypatch):
    settings = {'class_names': '1=car'}
    pipeline, frames = Pipeline(load_settings('detections', {'sources.detector': settings})), []
    step = pipeline._step
    monkeypatch.setattr(pipeline, '_step', lambda posed: frames.append(posed) or step(posed))
    pipeline.process([[10, 2, 1]], 0, boxes=[[4, 2, 1.5, 0.5]], scores=[0.7], kinds=np.array([1]))
    pipeline.process([], 0.1, boxes=[], scores=[], kinds=[])
    sent, _ = read(DETECTIONS, detection(yaw=0.5, results=[('1', 0.7)]), settings=settings)
    passed, empty = (frame.returns for frame in frames)
    assert passed.boxes.kinds == ['car'] and centres(passed) == centres(sent)
    for ours, theirs in zip(
        passed.boxes._replace(kinds=0), sent.boxes._replace(kinds=0), strict=True
    ):
        np.testing.assert_allclose(ours, theirs)
    assert empty.boxes.kinds == []


@pytest.mark.parametrize(
    ('config', 'arguments', 'named'),
    [
        ('lidar', {'boxes': [[4, 2, 1, 0]]}, 'type detections'),
        ('detections', {'boxes': [[1, 2, 0, 4, 2, 1, 0]]}, 'length, width, height and yaw'),
        ('detections', {'boxes': [[4, 2, 1, 0]], 'kinds': 'c'}, 'kinds must be 1'),
        ('detections', {'boxes': [[4, 2, 1, 0]], 'scores': [1, 1]}, 'scores must be 1'),
        ('detections', {'scores': [1]}, 'pass boxes too'),
    ],
)
def test_the_pipeline_names_what_is_wrong_with_boxes(config, arguments, named):
    with pytest.raises(ValueError, match=named):
        Pipeline(load_settings(config)).process([[1, 2]], 0, **arguments)


def tracked(frame, mounts, **box):
    """Return the estimate of a thing that a camera sees 4 m ahead and 1 m to its left."""
    names = {'sources.detector.class_names': '15=person', 'sizes.person': [0.6, 0.5, 1.7]}
    stream = Stream(load_settings('detections', names | mounts), len, len)
    turn = Rotation.from_euler('y', box.pop('turn', 0)).as_quat()
    item = detection(**{'centre': (-1, 0, 4), 'results': [('15', 0.9)]} | box)
    item['bbox']['center']['orientation'] = dict(zip('xyzw', turn, strict=True))
    for k in range(8):
        stream.feed.add_packed(
            'detector', DETECTIONS, listed(DETECTIONS, [item], 1000 + k / 10, frame), k, 0
        )
        result = stream.next_result(INF)
    return result.estimates[0] if result.estimates else None


MOUNTED = 'camera', {'mounts.camera': [0, 0, 0, -np.pi / 2, 0, -np.pi / 2]}


@pytest.mark.parametrize('camera', [MOUNTED, ('camera_optical_frame', {})], ids=['tf', 'no tf'])
@pytest.mark.parametrize(
    ('size', 'turn', 'heading'), [((0.7, 1.7, 0.35), 0, np.pi / 2), ((1.8, 1.5, 4.4), 0.4, -0.4)]
)
def test_a_box_whose_y_axis_is_upright_stands_up(camera, size, turn, heading):
    found = tracked(*camera, size=size, turn=turn)
    assert found.centre[:2] == pytest.approx([4, 1], abs=0.01)
    assert 2 * found.semi_axes == pytest.approx(sorted(size[::2])[::-1], abs=0.02)
    assert (found.height, np.sin(found.orientation - heading)) == pytest.approx(
        (size[1], 0), abs=0.02
    )


def test_depthais_class_and_score_count():
    box = {'centre': (200, 150, 0), 'size': (60, 180, 0.01), 'place': (-1, 0, 4)}
    found = tracked(*MOUNTED, **box)
    assert (found.kind, found.height) == ('person', pytest.approx(1.7))
    assert (*found.centre[:2], *found.semi_axes) == pytest.approx((4, 1, 0.27, 0.27), abs=0.01)
    assert not tracked(MOUNTED[0], MOUNTED[1] | {'sources.detector.min_score': 0.95}, **box)
