import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from soekf_tracker.inputs.transforms import (
    NotYet,
    Placement,
    TooOld,
    TransformBuffer,
    TransformError,
    from_angles,
)

from messages import ns, tf


def buffer_of(*transforms):
    buffer = TransformBuffer('base', {'laser': [1, 0, 0, 0, 0, np.pi / 2]})
    for message in transforms:
        buffer.add(message.transforms[0], static=False)
    return buffer


@pytest.mark.parametrize('seed', range(8))
def test_interpolation_is_linear_and_along_the_shorter_arc(seed):
    random, messages = np.random.default_rng(seed), []
    turns = Rotation.from_quat(random.normal(size=(2, 4)))
    for time, quaternion in zip((10, 10.4), turns.as_quat(), strict=True):
        messages.append(tf(time, 'odom', 'base', (time * 10, 0, 1)))
        turn = messages[-1].transforms[0].transform.rotation
        turn.x, turn.y, turn.z, turn.w = quaternion
    pose = buffer_of(*reversed(messages)).lookup('odom', 'base', ns(10.1))
    assert pose[:3, 3] == pytest.approx([101, 0, 1])
    assert pose[:3, :3] == pytest.approx(Slerp([0, 4], turns)(1).as_matrix())


def test_a_chain_up_and_down_the_tree():
    buffer = buffer_of(tf(1, '/odom', '/base', (0, 5, 0)), tf(1, 'odom', 'dock', (3, 0, 0), np.pi))
    assert buffer.lookup('dock', 'laser', ns(1)) @ [2, 0, 0, 1] == pytest.approx([2, -7, 0, 1])


def test_it_never_extrapolates_and_names_the_frames_that_exist():
    buffer = buffer_of(tf(1, 'odom', 'base'), tf(2, 'odom', 'base'))
    with pytest.raises(NotYet, match='ends 0.500 s before'):
        buffer.lookup('odom', 'laser', ns(2.5))
    with pytest.raises(TooOld):
        buffer.lookup('odom', 'laser', ns(0.5))
    with pytest.raises(TransformError, match="'radar' to 'odom'.*base, laser, odom.*mounts.radar"):
        buffer.lookup('odom', 'radar', ns(1))


def test_a_wild_stamp_costs_no_history():
    buffer = buffer_of(*(tf(t, 'odom', 'base', (x, 0, 0)) for t, x in ((1, 0), (9e8, 77), (2, 4))))
    assert buffer.lookup('odom', 'base', ns(1.5))[0, 3] == pytest.approx(2)


def test_a_wild_stamp_is_not_taken_for_the_present():
    buffer = buffer_of(*(tf(time, 'odom', 'base') for time in (1, 9e8, 2, 2.1)))
    with pytest.raises(NotYet):
        buffer.lookup('odom', 'base', ns(3))


@given(st.tuples(*[st.sampled_from([0, np.pi, -np.pi / 2]) | st.floats(-4, 4)] * 3))
def test_angles_and_quaternions_agree_with_scipy(angles):
    pose = from_angles(*angles)
    assert pose[:3, :3] == pytest.approx(Rotation.from_euler('xyz', angles).as_matrix())
    turn = Rotation.from_quat(Placement('a', 'b', pose, True).quaternion)
    assert turn.as_matrix() == pytest.approx(pose[:3, :3], abs=1e-9)


def test_a_rewind_forgets_the_old_run_only():
    buffer = buffer_of(
        tf(1, 'map', 'odom'), tf(9, 'map', 'odom'), tf(9, 'odom', 'base'), tf(2, 'odom', 'base')
    )
    buffer.rewind()
    assert buffer.lookup('odom', 'laser', ns(2))[0, 3] == 1
    with pytest.raises(NotYet):
        buffer.lookup('map', 'laser', ns(2))


@pytest.mark.parametrize(
    'bad',
    [tf(1, 'a', 'b', (np.nan, 0, 0)), tf(1, 'a', 'a'), tf(1, '', 'b'), tf(1, 'laser', 'base')],
)
def test_a_transform_that_would_poison_the_tree_is_refused(bad):
    with pytest.raises(TransformError):
        buffer_of(bad)


@pytest.mark.parametrize(
    ('interval', 'way', 'bridged'), [(0.1, 5, False), (0.1, 0, True), (1, 5, True)]
)
def test_a_gap_is_bridged_only_if_it_is_usual_or_nothing_moved(interval, way, bridged):
    before = [tf(10 - k * interval, 'odom', 'base') for k in range(5)]
    buffer = buffer_of(*reversed(before), tf(12, 'odom', 'base', (way, 0, 0)))
    if bridged:
        assert buffer.lookup('odom', 'base', ns(11))[0, 3] == way / 2
    else:
        with pytest.raises(NotYet, match="'odom' to 'base' skips 2.000 s"):
            buffer.lookup('odom', 'base', ns(11))
