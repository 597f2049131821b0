"""The launch files under `ros2 launch`, alone and included in a robot's own."""

import importlib.util
import os
import re
import shutil
import signal

import pytest

pytest.importorskip('soekf_tracker.msg', reason='needs the built ROS package; run scripts/test')
if not (importlib.util.find_spec('launch_ros') and shutil.which('ros2')):
    pytest.skip('needs launch_ros and the ros2 command, which PyPI lacks', allow_module_level=True)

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
