"""The node's settings as ROS parameters."""

import array
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from soekf_tracker.settings.files import (
    is_ros_key,
    parse_assignment,
    read_parameters,
    settings_from,
)
from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import Settings, build_settings, flattened, rule_for

Source = tuple[str, str]  # a flag and its value


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[Source]]:
    """Return the arguments for rclpy, and the parameter flags taken out of them.

    ROS's own parser stops at a byte-order mark or at [1, 2.5], and says nothing about a file
    that is meant for another node. So the node reads its parameters itself.
    """
    rest, sources, words = [], [], iter(arguments)
    for word in words:
        if word in ('--params-file', '-p', '--param'):
            sources.append((word, next(words, '')))
        else:
            rest.append(word)
    return rest, sources


def load(node: Node, sources: Sequence[Source]) -> Settings:
    """Read the parameter flags in order, and hand ROS its own keys."""
    values: dict[str, Any] = {}
    for flag, text in sources:
        if flag == '--params-file':
            name = node.get_fully_qualified_name()
            values |= read_parameters(Path(text), name, node.get_logger().warning)
        else:
            key, value = parse_assignment(text, ':=')
            target, _, key = key.rpartition(':')
            if target in ('', node.get_name()):
                values[key] = value
    if not isinstance(simulated := values.get('use_sim_time', False), bool):
        raise SettingsError(f'use_sim_time is {simulated!r}, but takes true or false')
    node.set_parameters([Parameter('use_sim_time', value=simulated)])
    return settings_from(values)


def declare(node: Node, settings: Settings, apply: Callable[[Settings], None]) -> None:
    """Declare every setting, and call `apply` with the new settings after each good change."""
    values = dict(flattened(settings))
    for key, value in values.items():
        rule = rule_for(key)
        descriptor = ParameterDescriptor(
            description=rule.meaning,
            additional_constraints=rule.takes + ('' if rule.live else '; fixed at start'),
            dynamic_typing=True,  # So that 1 is accepted for 1.0.
        )
        node.declare_parameter(key, list(value) if isinstance(value, tuple) else value, descriptor)

    def change(parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if not is_ros_key(p.name)}
        try:
            for key, value in changes.items():
                rule = rule_for(key)
                checked = rule.check(key, list(value) if isinstance(value, array.array) else value)
                if key not in values:
                    known = ', '.join(name for name in values if rule_for(name) is rule)
                    raise SettingsError(
                        f'{key} did not exist at start (of its kind: {known or "none"}); '
                        'add it to the file and restart'
                    )
                if not rule.live and checked != values[key]:
                    raise SettingsError(f'{key} is fixed at start; set it in the file and restart')
                changes[key] = checked
            apply(build_settings(values | changes))
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        values.update(changes)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(change)
