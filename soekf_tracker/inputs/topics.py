"""Match the sources in the settings with the topics that exist."""

from collections.abc import Mapping
from dataclasses import replace

from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import Settings

CLOUD, SCAN = 'sensor_msgs/msg/PointCloud2', 'sensor_msgs/msg/LaserScan'
TRANSFORMS = 'tf2_msgs/msg/TFMessage'
MESSAGE_TYPES = {'cloud': CLOUD, 'clusters': CLOUD, 'scan': SCAN}


def suitable_preset(available: Mapping[str, str], topic: str | None) -> str:
    """Return `laser` if the topic, or the only kind of sensor there is, is a scan."""
    types = {available.get(absolute(topic))} if topic else set(available.values())
    return 'laser' if SCAN in types and CLOUD not in types else 'lidar'


def with_topic(settings: Settings, topic: str) -> Settings:
    """Return the settings with their only source on this topic."""
    if len(settings.sources) > 1:
        raise SettingsError(
            f'one topic cannot serve the sources {", ".join(settings.sources)}; '
            'set sources.NAME.topic for each'
        )
    sources = {name: replace(source, topic=topic) for name, source in settings.sources.items()}
    return replace(settings, sources=sources)


def with_recorded_topics(
    settings: Settings, available: Mapping[str, str], topic: str | None
) -> Settings:
    """Put a lone source on the topic asked for, or else on the only one that fits it."""
    if topic:
        return with_topic(settings, absolute(topic))
    (_, source), *others = settings.sources.items()
    fitting = [name for name, kind in available.items() if kind == MESSAGE_TYPES[source.type]]
    return with_topic(settings, fitting[0]) if len(fitting) == 1 and not others else settings


def topics_that_fit(option: str, source_type: str, available: Mapping[str, str]) -> str:
    """Say what a source that gets nothing could read instead, and the option that sets it."""
    wanted = MESSAGE_TYPES[source_type]
    fitting = sorted(topic for topic, kind in available.items() if kind == wanted)
    if fitting:
        return f'set the topic ({option}) to one that fits: {", ".join(fitting)}'
    other, preset = (CLOUD, 'lidar') if wanted == SCAN else (SCAN, 'laser')
    others = sorted(topic for topic, kind in available.items() if kind == other)
    remedy = (
        f'for {", ".join(others)} use a config such as {preset}' if others else 'check the driver'
    )
    return f'no topic has the type {wanted}; {remedy}'


def absolute(topic: str) -> str:
    return '/' + topic.lstrip('/')
