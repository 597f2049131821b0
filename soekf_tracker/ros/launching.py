"""What the three launch files share."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.events.process import ShutdownProcess
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node

from soekf_tracker.inputs.setup.topics import split
from soekf_tracker.outputs.markers import VIEW_FRAME
from soekf_tracker.settings.files import NODE_NAME, find_config, read_parameters, settings_from
from soekf_tracker.settings.schema import Settings

PACKAGE = 'soekf_tracker'
LOG_LEVELS = 'debug', 'info', 'warn', 'error', 'fatal'
RESPAWN_DELAY = 2.0  # s


def shared_file(name: str) -> str:
    return str(Path(get_package_share_directory(PACKAGE)) / 'config' / name)


def argument(name: str, default: str | None, description: str) -> Any:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def description(start: Callable[['Launch'], list[Any]], *arguments: Any) -> Any:
    """Return a launch description whose arguments stay out of whatever is included after it.

    `launch` keeps all arguments in one table. A group hides the defaults, but what an include
    passes is set outside of it. That is marked as spent, for the next include to ignore.
    """
    names = [declared.name for declared in arguments]

    def drop_spent(context: Any) -> None:
        for name in names:
            if isinstance(context.launch_configurations.get(name), _Spent):
                del context.launch_configurations[name]

    def spend(context: Any) -> None:
        for name in _passed_by_include(context) & set(names):
            context.launch_configurations[name] = _Spent(context.launch_configurations[name])

    begin = OpaqueFunction(
        function=lambda context: start(Launch(context.launch_configurations, names))
    )
    group = GroupAction([OpaqueFunction(function=drop_spent), *arguments, begin])
    return LaunchDescription([group, OpaqueFunction(function=spend)])


class _Spent(str):
    """The including file can still read it, and passing it on again makes it plain text."""


def _passed_by_include(context: Any) -> set[str]:
    """Tell passed arguments from inherited ones. Only the call stack leads to the include."""
    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get('entity'), IncludeLaunchDescription):
        frame = frame.f_back
    names = [name for name, _ in frame.f_locals['entity'].launch_arguments] if frame else []
    return {perform_substitutions(context, normalize_to_list_of_substitutions(n)) for n in names}


class Launch:
    """The arguments of one launch or include, and the nodes that follow from them."""

    def __init__(self, given: Mapping[str, Any], own: Sequence[str]) -> None:
        self.given = {name: str(given[name]) for name in own}
        self.namespace = _namespace(
            given.get('ros_namespace') or '', self.given.get('namespace', '')
        )
        self.use_sim_time = self.flag('use_sim_time')
        own_tf = self.flag('tf_in_namespace')
        self._remappings = [('/tf', 'tf'), ('/tf_static', 'tf_static')] if own_tf else []
        self._view_frame = f'{self.namespace}/{VIEW_FRAME}'.lstrip('/')  # Robots may share tf.

    def flag(self, name: str) -> bool:
        value = self.given.get(name, 'false')
        if value.lower() not in ('true', 'false', '1', '0'):
            raise ValueError(f"{name} is '{value}', but takes true or false")
        return value.lower() in ('true', '1')

    def settings(self, config: str) -> Settings:
        """Read the config here too, so that a mistake stops the launch before the node starts."""
        name = f'{self.namespace}/{NODE_NAME}'
        return settings_from(read_parameters(find_config(config), name, warn=lambda _: None))

    def tracker(
        self, config: str, settings: Settings, helpers: Sequence[Any], **options: Any
    ) -> Any:
        """Return the tracker, on the topics in `settings`. Only `helpers` end when it does."""
        extra: dict[str, Any] = {f'sources.{n}.topic': s.topic for n, s in settings.sources.items()}
        if self.use_sim_time:
            extra['use_sim_time'] = True
        if self.flag('rviz'):
            extra['view_frame'] = self._view_frame
        level = self.given.get('log_level', 'info').lower()
        if level not in LOG_LEVELS:
            raise ValueError(f"log_level is '{level}', but takes {', '.join(LOG_LEVELS)}")
        logger = f'{self.namespace}/{NODE_NAME}'.strip('/').replace('/', '.')  # not ROS's own
        end = EmitEvent(event=ShutdownProcess(process_matcher=lambda action: action in helpers))
        return Node(
            package=PACKAGE,
            executable='managed_tracker' if self.flag('managed') else 'tracker',
            namespace=self.namespace or None,
            parameters=[str(find_config(config).absolute()), extra],
            remappings=self._remappings,
            ros_arguments=['--log-level', f'{logger}:={level}'],
            output='screen',
            respawn=self.flag('respawn'),
            respawn_delay=RESPAWN_DELAY,
            on_exit=None if self.flag('respawn') else end,
            **options,
        )

    def viewer(self, settings: Settings, **options: Any) -> list[Any]:
        """Return RViz if it is asked for, on the first cloud and the first scan that are read."""
        if not self.flag('rviz'):
            return []
        if 'rviz2' not in get_packages_with_prefixes():
            return [LogInfo(msg='RViz is not installed; install rviz2, or pass rviz:=false')]
        shown = {
            'scan' if source.type == 'scan' else 'points': topic
            for source in reversed(list(settings.sources.values()))
            for topic in split(source.topic)[:1]
        }
        view = shared_file('tracker.rviz' if 'points' in shown else 'tracker_2d.rviz')
        node = Node(
            package='rviz2',
            executable='rviz2',
            namespace=self.namespace or None,
            arguments=['-d', view, '-f', self._view_frame],
            parameters=[{'use_sim_time': self.use_sim_time}],
            remappings=[*shown.items(), *self._remappings],
            **options,
        )
        return [node]


def _namespace(pushed: str, asked: str) -> str:
    """Join the two. A file that pushes its argument `namespace` hands us that argument too."""
    outer, inner = (''.join(f'/{part}' for part in n.split('/') if part) for n in (pushed, asked))
    if outer.endswith(inner):
        return outer
    return inner if asked.startswith('/') else outer + inner


def large_cloud_profile() -> dict[str, str]:
    """Return the environment that selects the profile, unless the user chose a transport."""
    names = 'FASTDDS_DEFAULT_PROFILES_FILE', 'FASTRTPS_DEFAULT_PROFILES_FILE'
    if any(os.environ.get(name) for name in names) or os.environ.get('ROS_LOCALHOST_ONLY') == '1':
        return {}
    old = os.environ.get('ROS_DISTRO', 'kilted') < 'kilted'  # Later ones warn of the old name.
    return {names[old]: shared_file('large_clouds.xml')}
