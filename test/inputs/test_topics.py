import pytest

from soekf_tracker import load_settings
from soekf_tracker.inputs.packed import LIVOX, RADAR_SCAN
from soekf_tracker.inputs.setup.topics import (
    CLOUD,
    ESTIMATES,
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


@pytest.mark.parametrize(
    'others',
    [
        {'/local_costmap/clearing_endpoints': CLOUD, '/cost_cloud': CLOUD},
        {'/scan_matched_points2': CLOUD},
        {'/soekf_tracker/points': CLOUD, '/soekf_tracker/still_scan': SCAN},
        {'/people/points': CLOUD, '/people/still_scan': SCAN, '/people/estimates': ESTIMATES},
    ],
)
def test_what_other_nodes_make_is_no_sensor_unless_it_is_asked_for(others):
    available = others | {'/base_scan': SCAN}
    assert suitable_preset(available, None) == 'laser'
    settings = with_recorded_topics(load_settings('laser'), available, None)
    assert settings.sources['laser'].topic == '/base_scan'
    for topic in (topic for topic in others if others[topic] == SCAN):
        assert suitable_preset(available, topic) == 'laser'
        asked = load_settings('laser', {'sources.laser.topic': topic})
        assert with_recorded_topics(asked, available, None) == asked


@pytest.mark.parametrize('source_type', ['cloud', 'detections'])
@pytest.mark.parametrize(
    ('kind', 'form'),
    [
        ('yolo_msgs/msg/DetectionArray', 'Detection3DArray, from the bbox3d'),
        ('zed_msgs/msg/ObjectsStamped', 'Detection3DArray'),
        ('zed_interfaces/msg/ObjectsStamped', 'Detection3DArray'),
        ('depthai_ros_msgs/msg/SpatialDetectionArray', 'Detection3DArray'),
        ('depthai_ros_msgs/msg/TrackDetection2DArray', "result's position"),
        ('radar_msgs/msg/RadarTracks', 'x, y, vx and vy'),
    ],
)
def test_a_list_of_objects_that_cannot_be_read_is_told_what_to_become(source_type, kind, form):
    said = topics_that_fit('--topic', source_type, {'/found': kind})
    assert f'/found is a {kind}' in said and form in said and 'check the driver' not in said
