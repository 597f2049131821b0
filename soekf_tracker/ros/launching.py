"""What the three launch files share."""

import os
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, Shutdown
from launch_ros.actions import Node

from soekf_tracker.outputs.markers import VIEW_FRAME
from soekf_tracker.settings.files import NODE_NAME, find_config, read_parameters, settings_from
from soekf_tracker.settings.schema import Settings

PACKAGE = 'soekf_tracker'


def shared_file(name: str) -> str:
    return str(Path(get_package_share_directory(PACKAGE)) / 'config' / name)


def argument(name: str, default: str | None, description: str) -> Any:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def is_true(value: str) -> bool:
    if value.lower() not in ('true', 'false', '1', '0'):
        raise ValueError(f"'{value}' is not true or false")
    return value.lower() in ('true', '1')


def read_settings(config: str, namespace: str = '') -> Settings:
    """Read the config here too, so that a mistake stops the launch before anything starts."""
    node = '/'.join(['', *filter(None, namespace.split('/')), NODE_NAME])
    return settings_from(read_parameters(find_config(config), node, warn=lambda _: None))


def tracker(config: str, settings: Settings, namespace: str, use_sim_time: bool, rviz: bool) -> Any:
    """Return the tracker node, on the topics in `settings`."""
    extra: dict[str, Any] = {f'sources.{n}.topic': s.topic for n, s in settings.sources.items()}
    if use_sim_time:
        extra['use_sim_time'] = True
    if rviz:
        extra['view_frame'] = VIEW_FRAME
    return Node(
        package=PACKAGE,
        executable='tracker',
        namespace=namespace or None,
        parameters=[str(find_config(config).absolute()), extra],
        output='screen',
        on_exit=Shutdown(),
    )


def viewer(settings: Settings, namespace: str, use_sim_time: bool) -> Any:
    """Return RViz, showing the first cloud and the first scan that the tracker reads."""
    shown = {
        'scan' if source.type == 'scan' else 'points': source.topic
        for source in reversed(list(settings.sources.values()))
    }
    return Node(
        package='rviz2',
        executable='rviz2',
        namespace=namespace or None,
        arguments=['-d', shared_file('tracker.rviz' if 'points' in shown else 'tracker_2d.rviz')],
        parameters=[{'use_sim_time': use_sim_time}],
        remappings=list(shown.items()),
    )


def large_cloud_profile() -> dict[str, str]:
    """Return the environment that selects the profile, unless the user chose a transport."""
    names = 'FASTDDS_DEFAULT_PROFILES_FILE', 'FASTRTPS_DEFAULT_PROFILES_FILE'
    if any(os.environ.get(name) for name in names) or os.environ.get('ROS_LOCALHOST_ONLY') == '1':
        return {}
    old = os.environ.get('ROS_DISTRO', 'kilted') < 'kilted'  # Later ones warn of the old name.
    return {names[old]: shared_file('large_clouds.xml')}
