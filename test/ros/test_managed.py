"""The lifecycle node, driven as the lifecycle manager of Nav2 does it."""

import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from soekf_tracker.ros.publishing import LATCHED
from soekf_tracker.settings.files import find_config

from live import transform, without_package


def change(live, name):
    transition = Transition(id=getattr(Transition, f'TRANSITION_{name}'))
    live.call(ChangeState, 'change_state', ChangeState.Request(transition=transition))
    return live.call(GetState, 'get_state', GetState.Request()).current_state.id


def set_topic(live, topic):
    parameter = Parameter('sources.radar.topic', value=topic).to_parameter_msg()
    request = SetParametersAtomically.Request(parameters=[parameter])
    return live.call(
        SetParametersAtomically, 'set_parameters_atomically', request
    ).result.successful


def test_it_starts_pauses_resumes_resets_and_shuts_down_with_a_bond(live):
    beats = live.listen(pytest.importorskip('bond.msg').Status, '/bond')
    process = live.start('managed_tracker', '--params-file', find_config('radar'))
    assert change(live, 'CONFIGURE') == State.PRIMARY_STATE_INACTIVE
    live.until(lambda: live.node.count_publishers('/soekf_tracker/estimates'))
    assert not (beats or live.node.count_subscribers('/points') or set_topic(live, 'other'))

    for id in (1, 2):
        assert change(live, 'ACTIVATE') == State.PRIMARY_STATE_ACTIVE
        live.until(lambda: len(beats) > 3 and beats[-1].active)
        publisher = live.publisher()
        assert [e.id for e in live.play(publisher)] == [id]
        assert change(live, 'DEACTIVATE') == State.PRIMARY_STATE_INACTIVE
        live.until(lambda p=publisher: not (p.get_subscription_count() or beats[-1].active))
    assert {beat.id for beat in beats} == {'soekf_tracker'}
    assert len({beat.instance_id for beat in beats}) == 2

    assert change(live, 'CLEANUP') == State.PRIMARY_STATE_UNCONFIGURED
    live.until(lambda: not live.node.count_publishers('/soekf_tracker/estimates'))
    assert set_topic(live, 'a//b') and change(live, 'CONFIGURE') == State.PRIMARY_STATE_UNCONFIGURED
    assert 'sources.radar.topic is not a topic name' in live.log
    assert set_topic(live, 'other') and change(live, 'CONFIGURE') == State.PRIMARY_STATE_INACTIVE
    live.diagnostics.clear()
    assert change(live, 'ACTIVATE') == State.PRIMARY_STATE_ACTIVE
    live.until(lambda: live.diagnostics)
    assert [e.id for e in live.play(live.publisher('/other'))] == [3]
    assert change(live, 'ACTIVE_SHUTDOWN') == State.PRIMARY_STATE_FINALIZED
    live.until(lambda: not (live.node.count_subscribers('/other') or beats[-1].active))
    process.terminate()
    assert process.wait(30) == 0


def test_without_bond_it_tracks_and_says_what_the_manager_needs(live):
    live.start('managed_tracker', '--params-file', find_config('radar'), **without_package('bond'))
    change(live, 'CONFIGURE')
    assert change(live, 'ACTIVATE') == State.PRIMARY_STATE_ACTIVE
    live.until(lambda: live.diagnostics)
    assert len(live.play(live.publisher())) == 1
    assert 'bond_timeout to 0' in live.log


def test_a_frame_that_waits_at_deactivation_is_not_published_on_activation(live):
    flags = '-p', 'fixed_frame:=odom', '-p', 'max_wait:=10'
    live.start('managed_tracker', '--params-file', find_config('radar'), *flags)
    change(live, 'CONFIGURE'), change(live, 'ACTIVATE')
    publisher = live.publisher()
    publisher.publish(live.next_cloud())  # It waits for tf.
    live.status(lambda _, values: values['radar: rate (Hz)'] != '0.0')
    change(live, 'DEACTIVATE'), change(live, 'ACTIVATE')
    live.publisher('/tf_static', TFMessage, LATCHED).publish(transform(0, 'odom', 'sensor'))
    live.play(live.publisher(), 1)
    assert len(live.estimates) == 1
