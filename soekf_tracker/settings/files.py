"""Read presets and ROS parameter files into settings."""

import codecs
import difflib
import logging
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from soekf_tracker.settings.layers import combined, layered, started_from
from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import RULES, TOP_KEYS, Settings, build_settings, rule_for
from soekf_tracker.settings.syntax import parse_yaml, yaml_leaves

NODE_NAME = 'soekf_tracker'
DEFAULT_PRESET = 'lidar'
PARAMETERS = 'ros__parameters'
ROS_KEYS = ('use_sim_time', 'start_type_description_service', 'qos_overrides')

Warn = Callable[[str], object]
Config = Settings | str | Path  # settings, or else what `load_settings` takes
log = logging.getLogger(NODE_NAME)


def load_settings(
    config: str | Path = DEFAULT_PRESET, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Return the settings of a preset, of several as in 'lidar,radar', or of a parameter file.

    `overrides` go on top, by dotted key: {'sources.lidar.noise': 0.2}.

    Raises:
        ValueError: the file or a value is wrong. The text says which, and what it takes.
    """
    if not isinstance(overrides or {}, Mapping):
        raise SettingsError(
            f"the overrides are {overrides!r}; pass a dict: {{'dotted.key': value}}"
        )
    return settings_from(layered(read_config(config), _flatten(overrides or {})))


def as_settings(config: Config, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Return settings as they are, or else load them."""
    if isinstance(config, str | Path):
        return load_settings(config, overrides)
    if not isinstance(config, Settings):
        raise SettingsError(
            f"the settings are a {type(config).__name__}; pass a preset's name, a file, or what "
            'load_settings returns'
        )
    if overrides:
        raise SettingsError('these settings are loaded already; pass overrides to load_settings')
    return config


def settings_from(values: Mapping[str, Any]) -> Settings:
    """Build settings from a node's parameters."""
    return build_settings(with_presets(values))


def with_presets(values: Mapping[str, Any]) -> dict[str, Any]:
    """Put values on top of the presets that they name, or on `lidar` if they define no source."""
    ours = {key: value for key, value in values.items() if not is_ros_key(key)}
    names = _checked_presets(ours.get('preset', ''))
    if not names and defines_sources(ours):
        return layered({}, ours)
    presets = {n: layered({}, read_parameters(find_config(n))) for n in names or [DEFAULT_PRESET]}
    return started_from(combined(presets), ours)


def read_config(
    config: str | Path, node: str = f'/{NODE_NAME}', warn: Warn = log.warning
) -> dict[str, Any]:
    """Return the parameters of a file or of a preset, or of several presets."""
    if is_preset_list(config):
        return with_presets({'preset': config})
    return read_parameters(find_config(config), node, warn)


def is_preset_list(config: str | Path) -> bool:
    names = _split_presets(config) if isinstance(config, str) and ',' in config else []
    return any(name in preset_names() for name in names) and not Path(config).is_file()


def _checked_presets(value: Any) -> list[str]:
    names = _split_presets(rule_for('preset').check('preset', value))
    if unknown := [name for name in names if name not in preset_names()]:
        raise SettingsError(
            f"there is no preset '{unknown[0]}'; choose from {', '.join(preset_names())}. "
            'A file of your own names the presets that it starts from, as `preset: lidar,radar`'
        )
    return names


def _split_presets(text: str) -> list[str]:
    return text.replace(',', ' ').split()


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
    path: Path, node: str = f'/{NODE_NAME}', warn: Warn = log.warning, adopt: bool = True
) -> dict[str, Any]:
    """Return, by dotted key, what a parameter file gives the node of this full name.

    If that defines no source, and `adopt` allows it, the one section that does is used too.
    """
    sections = _sections(path)
    mine = [pattern for pattern in sections if names_node(pattern, node)]
    if all(map(_is_wildcard, mine)):
        adopt = adopt and not any(defines_sources(dict(sections[pattern])) for pattern in mine)
        others = {name: dict(entries) for name, entries in sections.items() if name not in mine}
        mine += _adopted(others, path, node, warn) if adopt else []
    values: dict[str, Any] = {}
    for pattern in mine:
        section: dict[str, Any] = {}
        for key, value in sections[pattern]:
            if section.get(key, value) != value and is_setting(key):
                warn(f'{key} is given twice in {path}; as in ROS, the last one counts: {value!r}')
            section[key] = value
        values |= without_foreign(section, str(path), warn) if _is_wildcard(pattern) else section
    return values


def without_foreign(values: Mapping[str, Any], origin: str, warn: Warn) -> dict[str, Any]:
    """Leave out the keys that are meant for other nodes, and warn of those that look like typos."""
    kept = {}
    for key, value in values.items():
        try:
            if not is_ros_key(key):
                rule_for(key)
            if key == 'preset' and value:
                _checked_presets(value)
            kept[key] = value
        except SettingsError as error:
            if is_in_our_groups(key) or _resembles_a_setting(key):
                warn(f'Ignored in {origin}: {error}')
    return kept


def is_setting(key: str) -> bool:
    return key in without_foreign({key: None}, '', lambda _: None) and not is_ros_key(key)


def is_in_our_groups(key: str) -> bool:
    """Tell whether a key, right or wrong, stands under `sources`, `tracks` and so on."""
    group, dot, _ = key.partition('.')
    return bool(dot) and group in TOP_KEYS


def defines_sources(values: Mapping[str, Any]) -> bool:
    typed = any(re.fullmatch(r'sources\.[^.]+\.type', key) for key in values)
    return typed or bool(values.get('preset'))


def names_node(pattern: str, node: str) -> bool:
    """Tell whether a parameter file's node name, with ROS's wildcards, means this node."""
    wildcards = {'*': r'/\w+', '**': r'(/\w+)*'}
    parts = [wildcards.get(part, re.escape(f'/{part}')) for part in pattern.split('/') if part]
    return re.fullmatch(''.join(parts), node) is not None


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


def _sections(path: Path) -> dict[str, list[tuple[str, Any]]]:
    """Return the dotted keys and values under each node's name. Repeated names add up."""
    sections: dict[str, list[tuple[str, Any]]] = {}
    misplaced = []
    for keys, value in yaml_leaves(_read_text(path), str(path)):
        if PARAMETERS in keys:
            at = keys.index(PARAMETERS)
            entries = sections.setdefault('/' + '/'.join(k.strip('/') for k in keys[:at]), [])
            if keys[at + 1 :]:
                entries.append(('.'.join(keys[at + 1 :]), value))
            elif value is not None:
                raise SettingsError(f"'{PARAMETERS}' in {path} must hold `key: value` lines")
        elif keys and value is not None:
            misplaced.append(next((key for key in keys if key in TOP_KEYS), keys[-1]))
    if sections and misplaced:
        raise SettingsError(
            f"{misplaced[0]} stands outside '{PARAMETERS}' in {path}; indent it to be under that"
        )
    if misplaced:
        raise SettingsError(
            f"{path} has no '{PARAMETERS}' (two underscores); put the settings under "
            f"'/**:' and then '{PARAMETERS}:', as the presets do"
        )
    if not sections:
        raise SettingsError(f"{path} holds no settings; start from a preset's file")
    return sections


def _adopted(others: Mapping[str, dict[str, Any]], path: Path, node: str, warn: Warn) -> list[str]:
    """Return the section that is plainly a tracker's, though it has another name."""
    names = [name for name in others if any(_is_source_key(key) for key in others[name])]
    if len(names) > 1:
        raise SettingsError(
            f'{path} has settings for the nodes {" and ".join(names)}, not for {node}; '
            "name this node in it, or write '/**'"
        )
    for name in names or [n for n, keys in others.items() if keys and all(map(is_setting, keys))]:
        consequence = (
            'ROS would ignore them; they are used anyway' if names else 'They are not used'
        )
        warn(
            f'{path} has settings for the node {name}, not for {node}. {consequence}. '
            "If they are the tracker's, write '/**' as the name."
        )
    return names


def _is_source_key(key: str) -> bool:
    return key.startswith('sources.') and is_setting(key)


def _is_wildcard(pattern: str) -> bool:
    return pattern.endswith('*')


def _resembles_a_setting(key: str) -> bool:
    """Tell a misspelt or wrongly indented setting from another node's key."""
    names = [*RULES, *(known.rpartition('.')[2] for known in RULES)]
    return any(difflib.get_close_matches(p, names, 1, 0.85) for p in (key, key.rpartition('.')[2]))


def _flatten(tree: Mapping[Any, Any], prefix: str = '') -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        nested = isinstance(value, Mapping)
        flat |= _flatten(value, f'{prefix}{key}.') if nested else {f'{prefix}{key}': value}
    return flat
