"""The node's settings as ROS parameters."""

import array
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name

from soekf_tracker.settings.files import (
    defines_sources,
    is_in_our_groups,
    is_ros_key,
    names_node,
    parse_assignment,
    read_parameters,
    settings_from,
    without_foreign,
)
from soekf_tracker.settings.layers import layered
from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import Settings, build_settings, flattened, rule_for

Source = tuple[str, str]  # a flag and its value
PYTHON_TUPLE = re.compile(r'^([^=]*:=)\((.*,.*)\)$')  # how launch's SetParameter writes a list
NO_QOS = "qos_overrides have no effect: inputs follow their publishers' QoS, outputs are reliable"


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


def expanded_topic(node: Node, key: str, topic: str) -> str:
    try:
        validate_topic_name(topic)
        return str(node.resolve_topic_name(topic, only_expand=True))
    except (NameValidationException, ValueError, RuntimeError) as error:
        raise SettingsError(f'{key} is not a topic name. {error}') from None


class Parameters:
    """Reads the parameter flags in order, declares every setting, and checks each change."""

    def __init__(self, node: Node, sources: Sequence[Source]) -> None:
        # Called after each accepted change. While it is None, start-only settings can change too.
        self.apply: Callable[[Settings], None] | None = None
        self._node, self.settings = node, _load(node, sources)
        self._values = dict(flattened(self.settings))
        for key, value in self._values.items():
            rule = rule_for(key)
            descriptor = ParameterDescriptor(
                description=rule.meaning,
                additional_constraints=rule.takes + ('' if rule.live else '; fixed at start'),
                dynamic_typing=True,  # So that 1 is accepted for 1.0.
            )
            node.declare_parameter(
                key, list(value) if isinstance(value, tuple) else value, descriptor
            )
        node.add_on_set_parameters_callback(self._change)

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            if any(p.name.startswith('qos_overrides') for p in parameters):
                raise SettingsError(NO_QOS)
            ours = (p for p in parameters if not is_ros_key(p.name))
            changed = {p.name: self._checked(p.name, p.value) for p in ours}
            values = layered(self._values, changed)
            settings = build_settings(values)
            if self.apply:
                self.apply(settings)
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._values, self.settings = values, settings
        if implied := layered({}, changed).keys() - changed.keys():
            self._node.set_parameters([Parameter(key, value=values[key]) for key in implied])
        return SetParametersResult(successful=True)

    def _checked(self, key: str, value: Any) -> Any:
        rule = rule_for(key)
        checked = rule.check(key, list(value) if isinstance(value, array.array) else value)
        if key not in self._values:
            known = ', '.join(name for name in self._values if rule_for(name) is rule)
            raise SettingsError(
                f'{key} did not exist at start (of its kind: {known or "none"}); '
                'add it to the file and restart'
            )
        if self.apply and not rule.live and checked != self._values[key]:
            raise SettingsError(f'{key} is fixed at start; set it in the file and restart')
        return checked


def _load(node: Node, sources: Sequence[Source]) -> Settings:
    """Return the settings, and pass use_sim_time on to rclpy."""
    values: dict[str, Any] = {}
    name = node.get_fully_qualified_name()

    def warn(text: str) -> None:
        node.get_logger().warning(text)

    flags: dict[str, Any] = {}  # since the last file; together they are one layer
    for flag, text in sources:
        if flag == '--params-file':
            flags, adopt = {}, not defines_sources(values)
            values = layered(values, read_parameters(Path(text), name, warn, adopt))
            continue
        key, value = parse_assignment(PYTHON_TUPLE.sub(r'\1[\2]', text), ':=')
        target, _, key = key.rpartition(':')
        if not (target or is_in_our_groups(key)):  # A launch file may give it to every node.
            flags |= without_foreign({key: value}, 'the arguments', warn)
        elif target in ('', node.get_name()) or names_node(target, name):
            flags[key] = value
        values = layered(values, flags)
    if any(key.startswith('qos_overrides') for key in values):
        warn(NO_QOS)
    if not isinstance(simulated := values.get('use_sim_time', False), bool):
        raise SettingsError(f'use_sim_time is {simulated!r}, but takes true or false')
    node.set_parameters([Parameter('use_sim_time', value=simulated)])
    return settings_from(values)
