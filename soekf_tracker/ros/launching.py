"""What the three launch files share."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, GroupAction, LogInfo, OpaqueFunction
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from soekf_tracker.inputs.setup.topics import CLOUD, SCAN, absolute, split
from soekf_tracker.outputs.markers import VIEW_FRAME
from soekf_tracker.settings.files import (
    NODE_NAME,
    find_config,
    is_preset_list,
    read_config,
    settings_from,
)
from soekf_tracker.settings.schema import Settings

PACKAGE = 'soekf_tracker'
LOG_LEVELS = 'debug', 'info', 'warn', 'error', 'fatal'
RESPAWN_DELAY = 2.0  # s
DISPLAYS = {CLOUD: 'points', SCAN: 'scan'}  # the types that RViz draws, and its topics for them


def shared_file(name: str) -> str:
    return str(Path(get_package_share_directory(PACKAGE)) / 'config' / name)


def argument(name: str, default: str | None, description: str) -> Any:
    return DeclareLaunchArgument(name, default_value=default, description=description)


class Description(LaunchDescription):
    """A launch description whose arguments stay out of the next include of our launch files.

    `launch` keeps all arguments in one table. A group scopes the defaults, but the values that an
    include passes are set outside that group. So those are marked as `_Passed`, and the next
    include restores the values that they replaced.
    """

    def __init__(self, start: Callable[['Launch'], list[Any]], *arguments: Any) -> None:
        self._names = [declared.name for declared in arguments]
        self._before: dict[str, Any] | None = None  # the table, before an include wrote to it
        begin = OpaqueFunction(
            function=lambda context: start(Launch(context.launch_configurations, self._names))
        )
        group = GroupAction([OpaqueFunction(function=self._restore_replaced), *arguments, begin])
        super().__init__([group, OpaqueFunction(function=self._mark_passed)])

    def get_launch_arguments_with_include_launch_description_actions(
        self, *arguments: Any, **options: Any
    ) -> Any:
        """Save the table from the caller's frame. An include calls this before it writes there."""
        frame = inspect.currentframe()
        context = frame and frame.f_back and frame.f_back.f_locals.get('context')
        known = isinstance(context, LaunchContext)  # If not, arguments leak as is usual in ROS.
        self._before = dict(context.launch_configurations) if context and known else None
        return super().get_launch_arguments_with_include_launch_description_actions(
            *arguments, **options
        )

    def _restore_replaced(self, context: Any) -> None:
        table = context.launch_configurations
        for name in self._names:
            while isinstance(table.get(name), _Passed):
                if (replaced := table.pop(name).replaced) is not None:
                    table[name] = replaced

    def _mark_passed(self, context: Any) -> None:
        table, before = context.launch_configurations, self._before
        for name in self._names:
            if before is not None and table.get(name) is not before.get(name):
                table[name] = _Passed(table[name])
                table[name].replaced = before.get(name)


class _Passed(str):
    """A value that an include passed. It reads as usual, and loses the mark if passed again."""

    replaced: str | None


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
        return settings_from(read_config(config, name, warn=lambda _: None))

    def tracker(
        self, config: str, settings: Settings, helpers: Sequence[Any], **options: Any
    ) -> Any:
        """Return the tracker, on the topics in `settings`. When it exits, `helpers` do too."""
        extra: dict[str, Any] = {f'sources.{n}.topic': s.topic for n, s in settings.sources.items()}
        if self.use_sim_time:
            extra['use_sim_time'] = True
        if self.flag('rviz'):
            extra['view_frame'] = self._view_frame
        level = self.given.get('log_level', 'info').lower()
        if level not in LOG_LEVELS:
            raise ValueError(f"log_level is '{level}', but takes {', '.join(LOG_LEVELS)}")
        logger = f'{self.namespace}/{NODE_NAME}'.strip('/').replace('/', '.')  # not ROS's own
        base = {'preset': config} if is_preset_list(config) else str(find_config(config).absolute())
        end = EmitEvent(event=ShutdownProcess(process_matcher=lambda action: action in helpers))
        return Node(
            package=PACKAGE,
            executable='managed_tracker' if self.flag('managed') else 'tracker',
            namespace=self.namespace or None,
            parameters=[base, extra],
            remappings=self._remappings,
            ros_arguments=['--log-level', f'{logger}:={level}'],
            output='screen',
            respawn=self.flag('respawn'),
            respawn_delay=RESPAWN_DELAY,
            on_exit=None if self.flag('respawn') else end,
            **options,
        )

    def viewer(self, settings: Settings, types: Mapping[str, str], **options: Any) -> list[Any]:
        """Return RViz if it is asked for.

        It shows the first cloud and the first scan that are read, if `types` says that it can draw
        them. In place of any other input it shows the tracker's copy of the points.
        """
        if not self.flag('rviz'):
            return []
        if 'rviz2' not in get_packages_with_prefixes():
            return [LogInfo(msg='RViz is not installed; install rviz2, or pass rviz:=false')]
        shown: dict[str, str] = {}
        for source in sorted(settings.sources.values(), key=lambda s: s.type == 'detections'):
            for topic in split(source.topic)[:1]:
                display = DISPLAYS.get(types.get(absolute(topic), ''))
                shown.setdefault(display or 'points', topic if display else f'{NODE_NAME}/points')
        flat = all(source.type == 'scan' for source in settings.sources.values())
        view = shared_file('tracker_2d.rviz' if flat else 'tracker.rviz')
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
    """Join the two, but once only: a file that pushes its `namespace` also passes it to us."""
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
