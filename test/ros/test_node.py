"""The installed tracker, as a process of its own."""

import os
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

import yaml
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from soekf_tracker import load_settings
from soekf_tracker.jit import cache
from soekf_tracker.jit.compiled import compute_path
from soekf_tracker.jit.cores import usable_cores
from soekf_tracker.outputs import messages
from soekf_tracker.ros.publishing import LATCHED, fill
from soekf_tracker.settings.files import find_config
from soekf_tracker.settings.schema import flattened

from live import ros_cloud, transform
from messages import START, XYZ, blob, cloud_fields, driver_variants, ns


def test_a_recording_over_dds_gives_the_offline_tracks(live, soekf, data):
    bag = data / 'kitti-0005' / 'bag'
    soekf('track', bag, '--config', 'lidar', '--output', 'offline.csv')
    live.tracker('lidar', 'fixed_frame:=odom', 'max_wait:=5')
    static, tf = live.publisher('/tf_static', TFMessage, LATCHED), live.publisher('/tf', TFMessage)
    points, rows = live.publisher(), []
    with Reader(bag) as reader:
        for connection, _, raw in reader.messages():
            if connection.topic == '/points':
                for e in live.answer(points, deserialize_message(bytes(raw), PointCloud2)):
                    rows.append(
                        [
                            e.id,
                            e.centre.x,
                            e.centre.y,
                            e.orientation,
                            *e.semi_axes,
                            e.velocity.x,
                            e.velocity.y,
                            e.moving,
                        ]
                    )
            else:
                (tf if connection.topic == '/tf' else static).publish(bytes(raw))
    assert len(live.estimates) == 154
    offline = np.loadtxt('offline.csv', delimiter=',', skiprows=1, usecols=range(1, 10))
    np.testing.assert_allclose(rows, offline, atol=1e-6)


@pytest.mark.parametrize('path', sorted({compute_path(), 'numpy'}))
def test_clouds_as_drivers_send_them_give_the_same_tracks(live, path):
    live.tracker(SOEKF_NO_NUMBA=str(int(path == 'numpy')))
    publisher, results = live.publisher(), {}
    for name, variant in {'clean': cloud_fields, **driver_variants()}.items():
        live.call(Trigger, 'reset', Trigger.Request())
        for k in range(4):
            live.time += 0.125
            found = live.answer(publisher, ros_cloud(variant(blob(5 + k / 8), live.time)))
        (only,) = found
        results[name] = only.centre.x, only.centre.y, *only.semi_axes, only.velocity.x
        assert results[name] == results['clean'], name
    assert results['clean'][0] == pytest.approx(5.375, abs=0.05)
    live.status(lambda _, values: values['compute path'] == path)


@pytest.mark.skipif(compute_path() != 'numba', reason='needs Numba')
def test_it_tracks_while_it_compiles_and_keeps_its_tracks_when_done(live):
    """The compiler is held up rather than given a minute's work: only its list is missing."""
    cache._list_file(cache.folder()).unlink(missing_ok=True)
    pid = live.start('tracker', '--params-file', find_config('radar')).pid
    live.until(lambda: 'Compiling in the background' in live.log)
    child = int(Path(f'/proc/{pid}/task/{pid}/children').read_text().split()[0])
    os.kill(child, signal.SIGSTOP)
    try:
        live.status(lambda _, values: values['compute path'] == 'numpy')
        publisher = live.publisher()
        assert [e.id for e in live.play(publisher)] == [1]
    finally:
        os.kill(child, signal.SIGCONT)
    live.until(lambda: not is_running(child), seconds=600)
    answered = 0
    while 'Compiled;' not in live.log:  # It loads the code meanwhile.
        answered += [e.id for e in live.play(publisher, 1)] == [1]
    assert answered > 3
    assert [e.id for e in live.play(publisher)] == [1]
    live.status(lambda _, values: values['compute path'] == 'numba')


def test_tracks_survive_bad_frames_which_are_counted_and_explained_once(live):
    live.tracker()
    publisher = live.publisher()
    assert live.play(publisher, 1) == []
    live.play(publisher)
    for _ in range(2):
        publisher.publish(live.next_cloud(width=99))
    for offset in (0, -0.15, 5000):
        publisher.publish(ros_cloud(cloud_fields(blob(5), live.time + offset)))
    live.answer(publisher, live.next_cloud(np.empty((0, 3)), fields=[]))
    assert [e.id for e in live.play(publisher)] == [1]
    values = live.status(lambda _, values: values['dropped'] == '5')
    kinds = 'malformed', 'repeated stamp', 'late', 'wild stamp'
    assert [values[f'dropped: {kind}'] for kind in kinds] == ['2', '1', '1', '1']
    assert live.log.count('Skipped a frame of radar: the cloud has') == 1


def test_zero_stamps_take_the_simulated_clock_and_an_empty_frame_the_setting(live):
    live.tracker('radar', 'use_sim_time:=true', 'sources.radar.frame:=mast')
    clock, publisher = live.publisher('/clock', Clock), live.publisher()

    def tick():
        live.time += 0.02
        clock.publish(fill(Clock(), {'clock': messages.time(ns(live.time))}))
        publisher.publish(ros_cloud(cloud_fields(blob(5), 0, frame='')))

    header = live.until(lambda: [m for m in live.estimates if m.estimates], tick)[0].header
    assert (header.frame_id, START <= header.stamp.sec <= live.time) == ('mast', True)
    assert (live.log.count('zero stamps'), live.log.count('no frame_id')) == (1, 1)


def test_a_frame_waits_for_tf_and_a_loop_resets_all_but_static_tf(live):
    markers = live.listen(MarkerArray, '/soekf_tracker/markers')
    live.tracker('radar', 'fixed_frame:=odom')
    static, tf = live.publisher('/tf_static', TFMessage, LATCHED), live.publisher('/tf', TFMessage)
    static.publish(transform(0, 'base_link', 'sensor', 1))
    publisher = live.publisher()
    tf.publish(transform(START, 'odom', 'base_link'))
    publisher.publish(live.next_cloud())
    live.status(lambda _, values: float(values['radar: rate (Hz)']) > 0)  # The executor runs on.
    assert live.estimates == []

    for lap in (0, 1):
        for k in range(1 - lap, 15):
            tf.publish(transform(live.time + 0.1, 'odom', 'base_link', 100 * lap))
            live.play(publisher, 1) if k else publisher.publish(live.next_cloud())
        (only,) = live.estimates[-1].estimates
        assert (only.id, round(only.centre.x)) == (lap + 1, 100 * lap + 6)
        live.time = START
    assert len(live.estimates) == 30
    live.until(lambda: markers and {m.id for m in markers[-1].markers[1:]} == {2})

    live.time += 500  # A long gap.
    tf.publish(transform(live.time + 0.1, 'odom', 'base_link'))
    assert live.play(publisher, 1) == []


def test_markers_show_each_track_and_go_with_it(live):
    markers = live.listen(MarkerArray, '/soekf_tracker/markers')
    live.tracker()
    publisher = live.publisher()
    for k in range(12):
        found = live.play(publisher, 1, np.vstack([blob(5 + k / 2), blob(5, 9)]))
    live.until(lambda: markers and markers[-1].markers[0].header == found[0].header)
    shown = {(m.ns, m.id): m for m in markers[-1].markers[1:]}
    mover, still = sorted(found, key=lambda e: not e.moving)
    assert {ns for ns, id in shown if id == still.id} == {'still'}
    ellipse = shown['ellipse', mover.id]
    assert (ellipse.pose.position.x, ellipse.scale.x) == (mover.centre.x, 2 * mover.semi_axes[0])
    assert max(p.x for p in shown['outline', mover.id].points) == pytest.approx(mover.semi_axes[0])
    assert shown['label', mover.id].text.endswith(f'{mover.id}\n{mover.velocity.x:.1f}m/s')
    assert all(array.markers[0].action == Marker.DELETEALL for array in markers)

    assert live.call(Trigger, 'reset', Trigger.Request()).success
    live.until(lambda: len(markers[-1].markers) == 1 and not live.estimates[-1].estimates)
    assert [e.id for e in live.play(publisher)] == [3]


def test_a_scanner_and_a_detector_share_tracks_and_one_may_fall_silent(live):
    scanner = [
        'sources.laser.type:=scan',
        'mounts.laser:=[1, 0, 0, 0, 0, 0]',
        'mounts.sensor:=[0, 0, 0, 0, 0, 0]',
    ]
    live.tracker('clusters', 'sources.detector.label_field:=label', *scanner)
    scans, clusters = live.publisher('/scan', LaserScan), live.publisher('/clusters')
    face = np.column_stack([np.full(9, 3.7), np.linspace(-0.25, 0.25, 9)])
    labelled, layout = np.column_stack([blob(5), np.full(12, 4)]), XYZ | {'label': ('u2', 12)}
    for k in range(25):
        if k < 8:
            scans.publish(
                fill(LaserScan(), messages.scan(ns(live.time + 0.05), 'laser', face, 360, 9.0))
            )
        clusters.publish(live.next_cloud(labelled, layout=layout))
        live.until(lambda k=k: len(live.estimates) >= min(2 * k, k + 8) - 6)
    live.until(
        lambda: (
            live.estimates
            and live.estimates[-1].header.stamp.nanosec == ns(live.time) % 10**9
            and len(live.estimates) > 30
        )
    )
    stamps = [(m.header.stamp.sec, m.header.stamp.nanosec) for m in live.estimates]
    assert stamps == sorted(stamps)
    assert {e.id for m in live.estimates for e in m.estimates} == {1}
    assert {m.header.frame_id for m in live.estimates} == {'base_link'}


def test_settings_are_described_and_change_whole_or_not_at_all(live):
    def change(**values):
        parameters = [
            Parameter(f'sources.radar.{k}', value=v).to_parameter_msg() for k, v in values.items()
        ]
        request = SetParametersAtomically.Request(parameters=parameters)
        return live.call(SetParametersAtomically, 'set_parameters_atomically', request).result

    live.tracker()
    request = DescribeParameters.Request(names=list(dict(flattened(load_settings('radar')))))
    described = live.call(DescribeParameters, 'describe_parameters', request).descriptors
    assert len(described) == len(request.names)
    assert all(d.description and d.additional_constraints for d in described)

    publisher = live.publisher()
    assert (
        'sources.radar.noise is -1, but takes a number from 0 to 1000 m'
        in change(max_range=1, noise=-1).reason
    )
    assert 'nearest is sources.radar.noise' in change(nois=1).reason
    assert 'restart' in change(topic='other').reason
    qos = Parameter('qos_overrides./points.subscription.depth', value=5).to_parameter_msg()
    request = SetParametersAtomically.Request(parameters=[qos])
    refused = live.call(SetParametersAtomically, 'set_parameters_atomically', request).result
    assert not refused.successful and 'no effect' in refused.reason
    (before,) = live.play(publisher, 8)
    assert change(noise=2, spread=[1, 1]).successful
    (after,) = live.play(publisher, 8)
    assert after.id == before.id
    assert after.covariance[0] > 5 * before.covariance[0]


def test_a_max_coast_set_while_it_runs_limits_an_ids_life_too(live):
    live.tracker()
    coast = Parameter('tracks.max_coast', value=0.4).to_parameter_msg()
    request = SetParametersAtomically.Request(parameters=[coast])
    assert live.call(
        SetParametersAtomically, 'set_parameters_atomically', request
    ).result.successful
    request = GetParameters.Request(names=['tracks.max_coast', 'tracks.max_hidden'])
    values = live.call(GetParameters, 'get_parameters', request).values
    assert [value.double_value for value in values] == [0.4, 0.4]


def test_a_file_as_people_save_it_with_a_node_name_that_ros_would_ignore(live, tmp_path):
    text = 'tracker:\n ros__parameters:\n  body: [4, 6.5, -1, 1e0]\n'
    text += '  sources: {mine: {type: cloud, noise: 1e-1}}\n'
    (tmp_path / 'mine.yaml').write_bytes(text.replace('\n', '\r\n').encode('utf-8-sig'))
    live.tracker(tmp_path / 'mine.yaml')
    assert 'ROS would ignore' in live.log
    publisher = live.publisher()
    live.until(
        lambda: 'Nothing is tracked: every point is on the vehicle' in live.log,
        lambda: live.play(publisher, 1),
    )
    values = live.status(lambda message, _: 'shrink body' in message)
    assert (values['mine: in range'], values['mine: off the body']) == ('12', '0')


def test_parameters_as_a_robots_launch_file_gives_them(live, tmp_path):
    own = {'body': (4.0, 6.5, -1.0, 1.0), 'sources.radar.type': 'CLOUD'}
    files = {
        'own.yaml': {'/**': {'ros__parameters': own}},
        'common.yaml': {
            '/**': {'ros__parameters': {'robot_name': 'r1', 'moving_onyl': True}},
            'slam_toolbox': {'ros__parameters': {'base_frame': 'other', 'mode': 'mapping'}},
            '/r2/soekf_tracker': {'ros__parameters': {'sources.radar.max_range': 1.0}},
        },
    }
    flags = ['--params-file', find_config('radar'), '-p', 'robot_id:=7']
    for name, content in files.items():
        (tmp_path / name).write_text(yaml.dump(content))
        flags += ['--params-file', name]
    live.start('tracker', *flags)
    request = GetParameters.Request(names=['body', 'base_frame', 'sources.radar.max_range'])
    body, frame, reach = live.call(GetParameters, 'get_parameters', request).values
    assert (tuple(body.double_array_value), frame.string_value) == (own['body'], 'base_link')
    assert reach.double_value == load_settings('radar').sources['radar'].max_range
    assert live.log.count('Ignored') == live.log.count('nearest is moving_only') == 1


def test_a_list_as_set_parameter_writes_it(live):
    live.start('tracker', '-p', 'body:=(-1.0, 1.0, -0.5, 0.5)', '-p', "joints:=('a',)")
    (body,) = live.call(
        GetParameters, 'get_parameters', GetParameters.Request(names=['body'])
    ).values
    assert list(body.double_array_value) == [-1, 1, -0.5, 0.5]


def test_a_bad_topic_stops_the_start_with_its_key(live):
    assert live.start('tracker', '-p', 'sources.lidar.topic:=a//b').wait(60) == 2
    assert 'sources.lidar.topic is not a topic name' in live.log


def test_a_bad_setting_stops_the_start_with_its_reason(live):
    assert live.start('tracker', '-p', 'tracks.max_cost:=1').wait(60) == 2
    assert 'nearest is tracks.max_coast' in live.log


def test_silence_lists_the_topics_that_fit_and_a_missing_transform_the_frames(live):
    live.tracker('radar', 'fixed_frame:=map', 'mounts.sensor:=[0, 0, 0, 0, 0, 0]')
    live.node.create_publisher(PointCloud2, '/velodyne_points', 1)
    live.status(
        lambda message, _: (
            'Nothing arrives on /points' in message and 'fits: /velodyne_points' in message
        )
    )
    live.publisher().publish(live.next_cloud())
    live.status(
        lambda message, _: "'sensor' to 'map'; tf has the frames base_link, sensor" in message
    )


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_it_exits_cleanly(live, number):
    process = live.tracker()
    live.play(live.publisher())
    process.send_signal(number)
    assert process.wait(30) == 0


def is_running(pid):
    with suppress(OSError):
        return Path(f'/proc/{pid}/stat').read_text().rpartition(')')[2].split()[0] != 'Z'
    return False


@pytest.mark.skipif(
    compute_path() != 'numba' or usable_cores() < 2, reason='needs Numba and two cores'
)
@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_compiler_outlives_the_node(live, tmp_path, number):
    process = live.tracker(NUMBA_CACHE_DIR=str(tmp_path))
    live.until(lambda: 'Compiling in the background' in live.log)
    compilers = Path(f'/proc/{process.pid}/task/{process.pid}/children').read_text().split()
    assert len(compilers) == 2
    process.send_signal(number)
    live.until(lambda: not any(map(is_running, compilers)))
    assert not list(tmp_path.rglob('step.*.nbi'))  # They did not finish.


def test_a_late_sensor_gets_the_time_to_confirm_its_tracks(live):
    live.tracker()
    live.status(lambda message, _: 'Nothing arrives' in message)
    publisher = live.publisher()
    assert live.play(publisher, 1) == []
    live.status(lambda _, values: values['frames'] == '1')
    assert not any('Nothing is tracked' in array.status[0].message for array in live.diagnostics)
