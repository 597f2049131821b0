"""Read presets and ROS parameter files into settings."""

import codecs
import logging
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import TOP_KEYS, Settings, build_settings

NODE_NAME = 'soekf_tracker'
DEFAULT_PRESET = 'lidar'
ROS_KEYS = ('use_sim_time', 'start_type_description_service', 'qos_overrides')

Warn = Callable[[str], object]
log = logging.getLogger(NODE_NAME)


def load_settings(
    config: str | Path = DEFAULT_PRESET, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Return the settings of a preset, given by name, or of a ROS parameter file.

    `overrides` go on top, by dotted key: {'sources.lidar.noise': 0.2}.

    Raises:
        ValueError: the file or a value is wrong. The text says which, and what it takes.
    """
    values = read_parameters(find_config(config)) | _flatten(overrides or {})
    return settings_from(values)


def settings_from(values: Mapping[str, Any]) -> Settings:
    """Build settings from a node's parameters, on top of `lidar` if they define no source."""
    ours = {key: value for key, value in values.items() if not is_ros_key(key)}
    if not any(re.fullmatch(r'sources\.[^.]+\.type', key) for key in ours):
        ours = read_parameters(find_config(DEFAULT_PRESET)) | ours
    return build_settings(ours)


def is_ros_key(key: str) -> bool:
    return key.split('.')[0] in ROS_KEYS


def parse_assignment(text: str, sign: str) -> tuple[str, Any]:
    """Split KEY=VALUE from a command line; the value is YAML."""
    key, found, value = text.partition(sign)
    if not found:
        raise SettingsError(f"'{text}' has no value; write KEY{sign}VALUE")
    return key.strip(), parse_yaml(value, f'the value of {key}') if value else ''


def shared_folder(name: str) -> Path:
    """Return the package's `config` or `msg` folder, installed or in a checkout."""
    installed = Path(__file__).parent.parent / 'share' / name
    return installed if installed.is_dir() else Path(__file__).resolve().parents[2] / name


def preset_names() -> list[str]:
    return sorted(path.stem for path in shared_folder('config').glob('*.yaml'))


def find_config(config: str | Path) -> Path:
    """Return the file of a preset's name, or else the path given."""
    if isinstance(config, str) and config in preset_names():
        return shared_folder('config') / f'{config}.yaml'
    path = Path(config).expanduser()
    if not path.is_file():
        raise SettingsError(
            f"'{config}' is neither a file nor one of the presets {', '.join(preset_names())}"
        )
    return path


def read_parameters(
    path: Path, node: str = f'/{NODE_NAME}', warn: Warn = log.warning
) -> dict[str, Any]:
    """Return, by dotted key, what a parameter file gives the node of this full name."""
    document = parse_yaml(_read_text(path), str(path))
    if not isinstance(document, dict) or not document:
        raise SettingsError(f"{path} holds no settings; start from a preset's file")
    strays: list[str] = []
    sections = dict(_sections(document, strays))
    if sections and strays:
        raise SettingsError(
            f"{strays[0]} stands outside 'ros__parameters' in {path}; indent it to be under that"
        )
    if not sections:
        raise SettingsError(
            f"{path} has no 'ros__parameters' (two underscores); put the settings under "
            "'/**:' and then 'ros__parameters:', as the presets do"
        )
    values: dict[str, Any] = {}
    for pattern, section in sections.items():
        if names_node(pattern, node):
            values |= section
    others = [p for p, section in sections.items() if _has_ours(section) and not _has_ours(values)]
    if others:
        problem = f'{path} has settings for the node {" and ".join(others)}, not for {node}'
        if len(others) > 1:
            raise SettingsError(f"{problem}; name this node in it, or write '/**'")
        warn(f"{problem}. ROS would ignore them; they are used anyway. Write '/**' as the name.")
        values |= sections[others[0]]
    return values


def names_node(pattern: str, node: str) -> bool:
    """Tell whether a parameter file's node name, with ROS's wildcards, means this node."""
    wildcards = {'*': r'/\w+', '**': r'(/\w+)*'}
    parts = [wildcards.get(part, re.escape(f'/{part}')) for part in pattern.split('/') if part]
    return re.fullmatch(''.join(parts), node) is not None


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, whose first value YAML would silently lose."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in names[:index]:
                problem = f"'{key.value}' is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, origin: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, 'problem_mark', None)
        place = f' at line {mark.line + 1}' if mark else ''
        raise SettingsError(
            f'{origin} is not valid YAML{place}: {getattr(error, "problem", error)}; '
            'indent with spaces, and write each key once, as `key: value`'
        ) from None


def decode_text(data: bytes) -> str:
    """Decode a file as its byte-order mark says, else as UTF-8, else as Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode('utf-16', errors='replace')
    try:
        return data.decode('utf-8-sig')
    except UnicodeDecodeError:
        return data.decode('cp1252', errors='replace')


def _read_text(path: Path) -> str:
    try:
        return decode_text(path.read_bytes()).replace('\N{NO-BREAK SPACE}', ' ')
    except OSError as error:
        raise SettingsError(f'{path} cannot be read: {error.strerror}; check the path') from None


def _sections(
    tree: Mapping[Any, Any], strays: list[str], name: str = ''
) -> list[tuple[str, dict[str, Any]]]:
    """Return each node's name and parameters, and add the keys that are under none to `strays`."""
    found = []
    for key, branch in tree.items():
        if key == 'ros__parameters' and isinstance(branch, Mapping | None):
            found.append((name or '/', _flatten(branch or {})))
        elif isinstance(branch, Mapping) and key not in TOP_KEYS:
            found += _sections(branch, strays, _join(name, key))
        elif branch is not None:
            strays.append(str(key))
    return found


def _join(namespace: str, name: object) -> str:
    return f'{namespace}/{str(name).strip("/")}'


def _flatten(tree: Mapping[Any, Any], prefix: str = '') -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        nested = isinstance(value, Mapping)
        flat |= _flatten(value, f'{prefix}{key}.') if nested else {f'{prefix}{key}': value}
    return flat


def _has_ours(values: Mapping[str, Any]) -> bool:
    return any(key.split('.')[0] in TOP_KEYS for key in values)
