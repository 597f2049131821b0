import sys
from functools import partial

import numpy as np
import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')

from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from soekf_tracker.inputs.transforms import nanoseconds
from soekf_tracker.outputs.messages import transform
from soekf_tracker.ros.publishing import fill
from soekf_tracker.settings.files import shared_folder

from live import BEST_EFFORT

LARGE = np.random.default_rng(0).uniform(-40, 40, (160_000, 3))  # 1.9 MB
DRIVER = """
import array, time, rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2, PointField
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
node = rclpy.create_node('driver')
publisher = node.create_publisher(PointCloud2, '/points', qos_profile_sensor_data)
fields = [PointField(name=name, offset=4 * k, datatype=7, count=1) for k, name in enumerate('xyz')]
data = array.array('B', bytes(1_920_000))
cloud = PointCloud2(height=1, width=160_000, point_step=12, fields=fields, data=data)
cloud.header.frame_id = 'sensor'
for count in range(10, 1000):
    cloud.header.stamp.sec, cloud.header.stamp.nanosec = divmod(count * 10**8, 10**9)
    publisher.publish(cloud)
    time.sleep(0.1)
"""


@pytest.mark.parametrize('qualities', [(10, BEST_EFFORT, 10), (BEST_EFFORT, 10, BEST_EFFORT)])
def test_it_follows_a_publisher_that_starts_first_and_is_replaced(live, qualities):
    for turn, qos in enumerate(qualities):
        publisher = live.node.create_publisher(PointCloud2, '/points', qos)
        if turn == 0:
            live.tracker()
        transport = 'best effort' if qos is BEST_EFFORT else 'reliable'
        live.diagnostics.clear()
        live.status(lambda _, values, wanted=transport: values['radar: transport'] == wanted)
        first = live.time + 0.05

        def heard(first=first):
            return any(
                m.header.stamp.sec + m.header.stamp.nanosec / 1e9 > first for m in live.estimates
            )

        live.until(heard, lambda publisher=publisher: publisher.publish(live.next_cloud()))
        live.node.destroy_publisher(publisher)
    assert 'incompatible QoS' not in live.log


def test_large_reliable_clouds_all_arrive_with_no_set_up(live):
    live.tracker('lidar')
    live.play(live.publisher(), 8, LARGE)
    assert live.status(lambda _, values: values['frames'] == '8')['lidar: received'] == '160000'


def test_tf_is_read_both_ways_and_arrives_beside_large_clouds(live):
    live.tracker('lidar', 'fixed_frame:=odom')
    points, transforms = live.publisher(), live.publisher('/tf', TFMessage)
    readers = partial(live.node.get_subscriptions_info_by_topic, '/tf')
    live.until(lambda: len({reader.qos_profile.reliability for reader in readers()}) == 2)

    def send():
        cloud = live.next_cloud(LARGE)
        fields = transform(nanoseconds(cloud.header.stamp), 'odom', 'sensor', (0, 0, 0), 0)
        transforms.publish(fill(TFMessage(), fields))
        points.publish(cloud)

    live.until(lambda: len(live.estimates) >= 10, send)
    assert {message.header.frame_id for message in live.estimates} == {'odom'}


@pytest.mark.parametrize(('count', 'remedy'), [(50_000, 'large_clouds.xml'), (12, 'the driver')])
def test_gaps_in_the_stamps_are_a_warning(live, count, remedy):
    live.tracker('lidar')
    publisher = live.publisher()
    for _ in range(8):
        live.play(publisher, 2, LARGE[:count])
        live.time += 0.2
    live.status(lambda message, _: '48% of the frames on /points' in message and remedy in message)


def test_late_tf_beside_large_clouds_names_the_profile(live):
    live.tracker('lidar', 'fixed_frame:=odom')
    points, transforms = live.publisher(), live.publisher('/tf', TFMessage)
    transforms.publish(fill(TFMessage(), transform(1, 'odom', 'sensor', (0, 0, 0), 0)))

    def said():
        return [
            a.status[0].message
            for a in live.diagnostics
            if 'before the frame' in a.status[0].message
        ]

    messages = live.until(said, lambda: points.publish(live.next_cloud(LARGE[:25_000])))
    assert 'large_clouds.xml' in messages[0]


def test_large_best_effort_clouds_arrive_with_the_profile(live):
    names = 'FASTDDS_DEFAULT_PROFILES_FILE', 'FASTRTPS_DEFAULT_PROFILES_FILE'
    profile = dict.fromkeys(names, str(shared_folder('config') / 'large_clouds.xml'))
    live.tracker('lidar', 'max_wait:=5', **profile)
    live.run(sys.executable, '-c', DRIVER, **profile)
    live.until(lambda: len(live.estimates) >= 30)
    steps = np.diff([m.header.stamp.sec + m.header.stamp.nanosec / 1e9 for m in live.estimates])
    assert np.mean(steps < 0.19) > 0.8


def test_under_overload_old_frames_are_dropped_and_the_newest_is_answered(live):
    live.tracker('groups', 'max_wait:=0.05', SOEKF_NO_NUMBA='1')
    publisher, crowd = live.publisher(), np.mgrid[1:60, 1:60, 0:1].reshape(3, -1).T * 3
    live.play(publisher, 2, crowd)
    for _ in range(30):
        publisher.publish(live.next_cloud(crowd))
    live.play(publisher, 1, crowd)
    assert len(live.estimates) < 20
    assert int(live.status(lambda message, _: 'overload' in message)['dropped: overload']) > 0
