"""What the node reads: other message types, several topics, odometry and tf."""

import numpy as np
import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from geometry_msgs.msg import Point32
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Image, LaserEcho, MultiEchoLaserScan, PointCloud
from tf2_msgs.msg import TFMessage

from soekf_tracker.outputs import messages
from soekf_tracker.ros.publishing import LATCHED, fill
from soekf_tracker.ros.tf_bytes import read_transforms

from live import transform, without_package
from messages import blob, ns


def header(live, frame='sensor'):
    live.time += 0.1
    return {'header': messages.header(ns(live.time), frame)}


def radar_scan(live):
    radar = pytest.importorskip('radar_msgs.msg')
    polar = [(np.hypot(x, y), np.arctan2(y, x)) for x, y, _ in blob(5)]
    returns = [radar.RadarReturn(range=float(r), azimuth=float(a)) for r, a in polar]
    return fill(radar.RadarScan(returns=returns), header(live))


def old_cloud(live):
    return fill(
        PointCloud(points=[Point32(x=x, y=y) for x, y, _ in blob(5).tolist()]), header(live)
    )


def multi_echo(live):
    beams = [LaserEcho(echoes=[4.9, 8.0] if abs(k - 50) < 5 else []) for k in range(101)]
    limits = {'angle_min': -0.5, 'angle_max': 0.5, 'angle_increment': 0.01, 'range_max': 20.0}
    return fill(MultiEchoLaserScan(ranges=beams, **limits), header(live))


@pytest.mark.parametrize(
    ('make', 'config', 'topic'),
    [
        (radar_scan, 'radar', '/points'),
        (old_cloud, 'radar', '/points'),
        (multi_echo, 'laser', '/scan'),
    ],
)
def test_it_changes_to_the_type_that_is_published(live, make, config, topic):
    kind = type(make(live))
    live.tracker(config)
    publisher = live.publisher(topic, kind)
    (only,) = [live.answer(publisher, make(live)) for _ in range(8)][-1]
    assert (only.centre.x, only.centre.y) == pytest.approx((5, 0), abs=0.3)


def test_it_runs_without_optional_packages_and_names_what_it_lacks(live):
    kind = type(radar_scan(live))
    live.tracker(**without_package('radar_msgs', 'vision_msgs', 'autoware_perception_msgs'))
    live.node.create_publisher(kind, '/points', 1)
    live.status(lambda message, _: 'radar_msgs/msg/RadarScan; install' in message)
    assert '~/detections is off' in live.log and '~/objects is off' in live.log


def test_one_source_reads_several_topics(live):
    live.tracker('radar', 'sources.radar.topic:=front, rear', 'sources.radar.field_of_view:=90')
    static = live.publisher('/tf_static', TFMessage, LATCHED)
    front, rear = live.publisher('/front'), live.publisher('/rear')
    static.publish(transform(0, 'base_link', 'front', 1))
    static.publish(transform(0, 'base_link', 'rear', -20))

    def send():
        front.publish(live.next_cloud(frame='front'))
        rear.publish(live.next_cloud(frame='rear'))

    def places():
        return sorted(round(e.centre.x) for m in live.estimates[-1:] for e in m.estimates)

    live.until(lambda: places() == [-15, 6], send)
    live.status(lambda _, values: 'radar on /rear: rate (Hz)' in values)


def drive(live, publisher, send_pose):
    """Pass a still thing at x = 105 in odom, and return once it is tracked there."""
    start = live.time

    def send():
        travelled = (live.time + 0.1 - start) / 10
        send_pose(live.time + 0.1, 100 + travelled)
        publisher.publish(live.next_cloud(blob(5 - travelled), frame='base_link'))

    def found():
        last = [m for m in live.estimates[-1:] if m.header.frame_id == 'odom']
        return [e for m in last for e in m.estimates if e.age.sec >= 1]

    (only,) = live.until(found, send)
    assert (only.centre.x, only.moving) == (pytest.approx(105, abs=0.05), False)


def odometry(time, x):
    message = Odometry(child_frame_id='base_link')
    pose = {'pose': {'position': messages.xyz(x, 0), 'orientation': messages.about_z(0)}}
    return fill(message, {'header': messages.header(ns(time), 'odom'), 'pose': pose})


def test_odometry_serves_without_tf_and_rviz_gets_it_as_tf(live):
    tf = live.listen(TFMessage, '/tf')
    live.tracker('radar', 'view_frame:=view')
    poses = live.publisher('/wheel/odom', Odometry)
    drive(live, live.publisher(), lambda time, x: poses.publish(odometry(time, x)))
    (edge,) = live.until(lambda: tf)[-1].transforms
    assert (edge.header.frame_id, edge.child_frame_id) == ('odom', 'base_link')


@pytest.mark.parametrize('remappings', [(), ('-r', '/tf:=tf', '-r', '/tf_static:=tf_static')])
def test_tf_in_the_namespace_is_read_and_no_other_robots(live, remappings):
    others = [live.node.create_publisher(TFMessage, t, 10) for t in ('/tf', '/r2/tf')]
    live.in_namespace('/r1', *remappings)
    own = live.publisher('/r1/tf', TFMessage)

    def send_pose(time, x):
        own.publish(transform(time, 'odom', 'base_link', x))
        for other in others:
            other.publish(transform(time, 'odom', 'base_link', -50))

    drive(live, live.publisher('/r1/points'), send_pose)
    live.until(
        lambda: [bool(o.get_subscription_count()) for o in others] == [not remappings, False]
    )


def test_a_pose_topic_that_nobody_publishes_is_named(live):
    live.tracker('radar', 'pose_topic:=odometry/filtred')
    live.status(lambda message, _: 'pose_topic is /odometry/filtred' in message)


def test_no_frame_is_lost_beside_busy_tf_that_comes_after_it(live):
    live.tracker('radar', 'fixed_frame:=odom')
    tf, points = live.publisher('/tf', TFMessage, 1000), live.publisher()
    tf.publish(transform(live.time, 'odom', 'sensor'))
    for count in range(1, 21):
        points.publish(live.next_cloud())
        for k in range(10):
            message = transform(live.time - 0.085 + k / 100, 'odom', 'sensor')
            message.transforms += [
                transform(live.time, 'sensor', f'joint{j}').transforms[0] for j in range(19)
            ]
            tf.publish(message)
        live.until(lambda count=count: len(live.estimates) == count)
    assert live.status(lambda _, values: values['frames'] == '20')['dropped'] == '0'


def test_tf_bytes_are_read_as_rclpy_wrote_them():
    random = np.random.default_rng(0)
    sent = [
        fill(
            TFMessage(),
            messages.transform(
                k * 10**9 + k, 'p' * (k % 9), 'é' + 'c' * (k // 9), random.normal(size=3), k
            ),
        ).transforms[0]
        for k in range(81)
    ]

    def plain(t):
        shift, turn = t.transform.translation, t.transform.rotation
        names = t.header.stamp.sec, t.header.stamp.nanosec, t.header.frame_id, t.child_frame_id
        return *names, shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w

    read = read_transforms(serialize_message(TFMessage(transforms=sent))).transforms
    assert list(map(plain, read)) == list(map(plain, sent))


def test_a_sensor_that_cannot_be_read_is_named_with_the_remedy(live):
    live.tracker('lidar')
    live.node.create_publisher(Image, '/camera/depth/image_rect_raw', 1)
    live.status(
        lambda message, _: 'depth/image_rect_raw' in message and 'depth_image_proc' in message
    )
