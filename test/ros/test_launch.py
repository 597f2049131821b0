"""The launch files under `ros2 launch`, alone and included in a robot's own."""

import importlib.util
import os
import re
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')
if not (importlib.util.find_spec('launch_ros') and shutil.which('ros2')):
    pytest.skip('needs launch_ros and the ros2 command, which PyPI lacks', allow_module_level=True)

from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import LaserScan
from soekf_tracker.msg import EllipseEstimateArray

FLEET = """\
/**:
  ros__parameters: {robot_name: any}
/r1/soekf_tracker:
  ros__parameters: {sources.front: {type: scan, topic: one}}
/r2/soekf_tracker:
  ros__parameters: {sources.roof: {type: cloud, topic: two}}
"""
ROBOT = """\
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import *
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import *

def tracker(**arguments):
    file = get_package_share_directory('soekf_tracker') + '/launch/tracker.launch.py'
    source = PythonLaunchDescriptionSource(file)
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([{}])
"""


def launch(live, name, *arguments):
    file = f'{name}.launch.py'
    return live.run('ros2', 'launch', 'soekf_tracker', file, 'rviz:=false', *arguments)


def robot(live, folder, actions, *arguments):
    (folder / 'fleet.yaml').write_text(FLEET)
    (folder / 'robot.launch.py').write_text(ROBOT.format(actions))
    return live.run('ros2', 'launch', 'robot.launch.py', *arguments, PYTHONUNBUFFERED='1')


def listening(live, count):
    live.until(lambda: live.log.count('Ready; listening') >= count)
    return sorted(re.findall('listening on (.*)', live.log))


def kill(live, name):
    os.kill(int(re.findall(rf'{name}\]: process started with pid \[(\d+)', live.log)[-1]), 9)


def stop(process):
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0


def test_the_vehicle_launch(live):
    live.estimates = live.listen(EllipseEstimateArray, '/car/soekf_tracker/estimates')
    process = launch(live, 'tracker', 'config:=radar', 'topic:=front', 'namespace:=car')
    publisher = live.publisher('/car/front')
    live.until(lambda: live.diagnostics)
    assert len(live.play(publisher)) == 1
    stop(process)


def test_presets_combine(live):
    process = launch(live, 'tracker', 'config:=laser,detections', 'topic:=laser=front')
    assert listening(live, 1) == ['/detections, /front']
    stop(process)


def test_a_config_starts_from_a_preset(live, tmp_path):
    own = '/**: {ros__parameters: {preset: laser, sources.front: {type: scan, topic: a}}}'
    (tmp_path / 'own.yaml').write_text(own)
    process = launch(live, 'tracker', 'config:=own.yaml')
    assert listening(live, 1) == ['/a']
    request = GetParameters.Request(names=['sources.front.gap', 'motion.max_speed'])
    values = live.call(GetParameters, 'get_parameters', request).values
    assert [value.double_value for value in values] == [0.45, 3.0]
    stop(process)


def test_two_robots_inherit_one_fleet_file(live, tmp_path):
    pushed = "SetLaunchConfiguration('namespace', 'r1'), PushRosNamespace('r1')"
    actions = f"GroupAction([{pushed}, tracker(tf_in_namespace='true')]), tracker(namespace='r2')"
    process = robot(live, tmp_path, actions, 'config:=fleet.yaml')
    assert listening(live, 2) == ['/r1/one', '/r2/two']

    def readers(topic):
        return {info.node_namespace for info in live.node.get_subscriptions_info_by_topic(topic)}

    live.until(lambda: (readers('/r1/tf'), readers('/tf')) == ({'/r1'}, {'/r2'}))
    stop(process)


def test_arguments_reach_neither_the_next_include_nor_the_robot(live, tmp_path):
    actions = """
        tracker(namespace='a', config='laser', topic='x,y'),
        tracker(namespace='b', config=LaunchConfiguration('config')),
        tracker(),
        DeclareLaunchArgument('rviz', default_value='its own'),
        LogInfo(msg=['rviz is ', LaunchConfiguration('rviz')]),
    """
    process = robot(live, tmp_path, actions)
    assert listening(live, 3) == ['/a/x, /a/y', '/b/scan', '/points']
    assert 'rviz is its own' in live.log
    stop(process)


def test_an_argument_of_the_robot_outlasts_the_includes_that_pass_it(live, tmp_path):
    actions = """
        tracker(namespace='a', config=LaunchConfiguration('config')),
        tracker(namespace='b'),
        tracker(namespace='c', config='radar'),
        tracker(namespace='d'),
    """
    process = robot(live, tmp_path, actions, 'config:=laser')
    assert listening(live, 4) == ['/a/scan', '/b/scan', '/c/points', '/d/scan']
    stop(process)


def test_an_xml_file_forwards_its_argument(live, tmp_path):
    include = '<include file="$(find-pkg-share soekf_tracker)/launch/tracker.launch.py">'
    (tmp_path / 'robot.launch.xml').write_text(
        f"""<launch><arg name="config" default="laser"/>
        {include}<arg name="config" value="$(var config)"/>
        <arg name="namespace" value="a"/></include>
        {include}</include></launch>"""
    )
    process = live.run('ros2', 'launch', 'robot.launch.xml')
    assert listening(live, 2) == ['/a/scan', '/scan']
    stop(process)


def test_the_manuals_xml_files_start_the_tracker(live, tmp_path, root):
    for name in 'fleet', 'nav2_params':
        (tmp_path / f'{name}.yaml').write_text('/**: {ros__parameters: {preset: laser}}')
    examples = re.findall(r'```xml\n(.*?)```', (root / 'docs/robot.md').read_text(), re.DOTALL)
    for text, ready in zip(examples, ('on /r2/scan', 'Waiting to be configured'), strict=True):
        without_nav2 = re.sub('<node .*</node>', '', text, flags=re.DOTALL)
        (tmp_path / 'robot.launch.xml').write_text(without_nav2)
        process = live.run('ros2', 'launch', 'robot.launch.xml')
        live.until(lambda words=ready: words in live.log)
        stop(process)


def test_a_list_in_set_parameter(live, tmp_path):
    actions = "SetParameter('body', [-1.0, 1.0, -0.5, 0.5]), tracker(config='radar')"
    process = robot(live, tmp_path, actions)
    (body,) = live.call(
        GetParameters, 'get_parameters', GetParameters.Request(names=['body'])
    ).values
    assert list(body.double_array_value) == [-1, 1, -0.5, 0.5]
    stop(process)


def test_the_manuals_nav2_recipe_feeds_the_costmap(live, root, tmp_path):
    recipe = (root / 'docs/robot.md').read_text().partition('## With Nav2')[2]
    config, command = (
        re.search(f'```{kind}\n(.*?)```', recipe, re.S)[1] for kind in ('yaml', 'sh')
    )
    (tmp_path / 'nav2_params.yaml').write_text(config)
    still = live.listen(LaserScan, re.search(r'topic: (/\S+)', config)[1])
    process = live.run(*command.splitlines()[0].split())
    live.start('simulator', '-p', 'scene:=crossing')
    live.until(lambda: still)
    stop(process)


def test_the_robot_outlives_a_tracker_which_may_respawn(live, tmp_path):
    process = robot(
        live, tmp_path, "tracker(namespace='a', respawn='true'), tracker(namespace='b')"
    )
    listening(live, 2)
    kill(live, 'tracker-2')
    kill(live, 'tracker-1')
    assert listening(live, 3) == ['/a/points', '/a/points', '/b/points']
    stop(process)


def test_the_log_level_and_the_managed_node(live):
    process = launch(live, 'tracker', 'managed:=true', 'log_level:=warn', 'namespace:=a/b')
    live.until(
        lambda: '/a/b/soekf_tracker/get_state' in dict(live.node.get_service_names_and_types())
    )
    process_at_info = launch(live, 'tracker', 'managed:=true')
    live.until(lambda: 'Waiting to be configured' in live.log)
    stop(process)
    stop(process_at_info)
    assert live.log.count('Waiting to be configured') == 1


def test_the_simulation_launch_ends_with_its_tracker(live):
    process = launch(live, 'simulation', 'scene:=crossing')
    live.until(lambda: any(e.moving for message in live.estimates for e in message.estimates))
    kill(live, 'tracker-1')
    process.wait(30)


def test_the_replay_launch(live, short_bag):
    if not importlib.util.find_spec('ros2bag'):
        pytest.skip('needs ros2 bag')
    process = launch(live, 'replay', f'bag:={next(short_bag.glob("*.mcap"))}')
    live.until(lambda: any(e.moving for message in live.estimates for e in message.estimates))
    stop(process)


@pytest.mark.parametrize(
    ('kind', 'clock', 'shown'),
    [
        ('sensor_msgs/msg/PointCloud2', False, 'points:=/in'),
        ('sensor_msgs/msg/LaserScan', True, 'scan:=/in'),
        ('sensor_msgs/msg/MultiEchoLaserScan', False, 'points:=soekf_tracker/points'),
        ('radar_msgs/msg/RadarScan', True, 'points:=soekf_tracker/points'),
        ('vision_msgs/msg/Detection3DArray', False, 'points:=soekf_tracker/points'),
        ('livox_ros_driver2/msg/CustomMsg', False, 'points:=soekf_tracker/points'),
    ],
)
def test_what_the_replay_asks_of_rviz_and_the_player(live, tmp_path, kind, clock, shown):
    """Programs that print their arguments stand where the two would be."""
    for name in ('lib/rviz2/rviz2', 'bin/ros2', 'share/ament_index/resource_index/packages/rviz2'):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f'#!/bin/sh\necho "$@" >{tmp_path}/$(basename $0).txt\n')
        (tmp_path / name).chmod(0o755)
    with closing(sqlite3.connect(tmp_path / 'bag.db3')) as bag, bag:
        bag.execute('CREATE TABLE topics (name, type)')
        topics = [('/in', kind), ('/clock', 'rosgraph_msgs/msg/Clock')][: 1 + clock]
        bag.executemany('INSERT INTO topics VALUES (?, ?)', topics)
    process = live.run(
        *(shutil.which('ros2'), 'launch', 'soekf_tracker', 'replay.launch.py', 'bag:=bag.db3'),
        PATH=f'{tmp_path}/bin:{os.environ["PATH"]}',
        AMENT_PREFIX_PATH=f'{tmp_path}:{os.environ["AMENT_PREFIX_PATH"]}',
    )
    files = [tmp_path / 'rviz2.txt', tmp_path / 'ros2.txt']
    live.until(lambda: all(file.exists() and file.read_text() for file in files))
    viewer, player = (file.read_text().split() for file in files)
    assert shown in viewer and ('--clock' in player) != clock and '--storage' not in player
    stop(process)
