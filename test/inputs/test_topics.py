import pytest

from soekf_tracker import load_settings
from soekf_tracker.inputs.packed import LIVOX, RADAR_SCAN
from soekf_tracker.inputs.setup.topics import (
    CLOUD,
    MULTI_ECHO,
    ODOMETRY,
    SCAN,
    TRANSFORMS,
    pose_topics,
    suitable_preset,
    topics_that_fit,
    with_recorded_topics,
)

CAR = {'/points': CLOUD, '/radar/front': CLOUD, '/corner': RADAR_SCAN}


@pytest.mark.parametrize(
    ('available', 'topic', 'preset'),
    [
        (CAR, None, 'lidar'),
        (CAR, 'corner,radar/front', 'radar'),
        ({'/corner': RADAR_SCAN}, None, 'radar'),
        ({'/camera/depth/color/points': CLOUD}, None, 'lidar_people'),
        (CAR | {'/camera/depth/points': CLOUD}, None, 'lidar'),
        ({'/echoes': MULTI_ECHO}, None, 'laser'),
        ({'/a': LIVOX[1], '/b': SCAN}, None, 'lidar'),
    ],
)
def test_the_preset_suits_the_sensors(available, topic, preset):
    assert suitable_preset(available, topic) == preset


@pytest.mark.parametrize(
    ('preset', 'available', 'changes', 'topic'),
    [
        ('radar', CAR, {}, '/corner,/radar/front'),
        ('radar', CAR, {'sources.radar.topic': '/corner'}, '/corner'),
        ('lidar', {'/top': CLOUD, '/corner': RADAR_SCAN}, {}, '/top'),
    ],
)
def test_a_preset_finds_its_topics(preset, available, changes, topic):
    settings = with_recorded_topics(load_settings(preset, changes), available, None)
    assert settings.sources[preset].topic == topic


@pytest.mark.parametrize(
    ('used', 'repeats'),
    [
        ('/a/detection_points /b/scan_raw', '/a/scan_raw /a/object_points /b/object_points'),
        (
            '/hrr_detection_points /near_detection_points',
            '/hrr_scan_raw /near_scan_raw /object_points',
        ),
        (
            '/smart_radar/can_objects_2 /smart_radar/port_targets_0 /smart_radar/port_targets_1',
            '/smart_radar/port_objects_0 /smart_radar/port_objects_1',
        ),
        ('/radar/left_points /radar/right_points', '/radar/left_points_filtered'),
    ],
)
def test_a_radar_on_several_topics_is_taken_once(used, repeats):
    available = {t: RADAR_SCAN if 'scan' in t else CLOUD for t in f'{used} {repeats}'.split()}
    assert suitable_preset(available, None) == 'radar'
    settings = with_recorded_topics(load_settings('radar'), available, None)
    assert settings.sources['radar'].topic.split(',') == used.split()


@pytest.mark.parametrize(
    ('sensor', 'others', 'used'),
    [
        ('/a/lidar/points', '/a/tf /a/tf_static /b/tf /tf', '/a/tf /a/tf_static /tf'),
        ('/a/scan', '/b/scan /b/tf /b/odom', ''),
        ('/a/scan', '/b/scan /a/odom /b/odom /ab/tf /c/tf', '/a/odom'),
        ('/scan', '/base/tf /base/tf_static', '/base/tf /base/tf_static'),
        ('/scan', '/tf /b/scan /b/tf /wheels/odom', '/tf /wheels/odom'),
    ],
)
def test_poses_never_come_from_another_robot(sensor, others, used):
    kinds = {'odom': ODOMETRY, 'scan': SCAN}
    available = {name: kinds.get(name.split('/')[-1], TRANSFORMS) for name in others.split()}
    assert pose_topics(available | {sensor: SCAN}, [sensor], '') == used.split()


def test_the_setting_overrides_tf_but_keeps_the_mounts():
    available = {'/tf': TRANSFORMS, '/tf_static': TRANSFORMS, '/lio': ODOMETRY, '/odom': ODOMETRY}
    assert pose_topics(available, ['/points'], 'lio') == ['/lio', '/tf_static']


@pytest.mark.parametrize(
    ('topic', 'kind', 'remedy'),
    [
        ('/p', 'velodyne_msgs/msg/VelodyneScan', 'velodyne_transform_node'),
        ('/os/lidar_packets', 'ouster_sensor_msgs/msg/PacketMsg', 'os_cloud'),
        ('/p', 'pandar_msgs/msg/PandarScan', 'Nebula'),
        ('/p/draco', 'point_cloud_interfaces/msg/CompressedPointCloud2', 'in/draco:=/p/draco'),
        ('/cam/depth/image_raw', 'sensor_msgs/msg/Image', 'depth_image_proc'),
        ('/lidar/raw', 'acme_msgs/msg/Raw', "lidar's driver"),
    ],
)
def test_a_sensor_that_cannot_be_read_is_listed_with_its_remedy(topic, kind, remedy):
    others = {'/lidar/imu': 'sensor_msgs/msg/Imu', '/lidar/metadata': 'std_msgs/msg/String'}
    said = topics_that_fit('--topic', 'cloud', {topic: kind} | others)
    assert f'{topic} is a {kind}' in said and remedy in said
    assert not any(other in said for other in others)
