"""Open a recording, and choose its topics and its preset where the user has not."""

import math
from collections.abc import Mapping
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.columns import find_doppler_field
from soekf_tracker.inputs.decoding import Fields, decode, decode_cloud
from soekf_tracker.inputs.packed import POSE_ARRAY
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.sampling import sample_of
from soekf_tracker.inputs.setup.floor import SAMPLE, is_camera
from soekf_tracker.inputs.setup.topics import (
    absolute,
    fitting,
    named_radars,
    split,
    suitable_preset,
    with_recorded_topics,
)
from soekf_tracker.offline.bags.folders import Folder, cloud_files
from soekf_tracker.offline.bags.reader import STORAGE, Bag, Recording
from soekf_tracker.offline.files import InputError
from soekf_tracker.settings.files import Config, Warn, as_settings, load_settings
from soekf_tracker.settings.schema import Settings

MOST_RADAR_POINTS = 3000  # A larger cloud with speeds but no RADAR_FIELDS is an FMCW lidar's.
RADAR_FIELDS = {'rcs', 'snr', 'power', 'noise', 'amplitude', 's'}  # Altos has its RCS in `s`.
ROOM_RADIUS = 20.0  # m from a cloud's middle, within which a room has nearly all its points
FEWEST_POINTS = 500  # needed to recognise a room
PEEK = 100  # messages a topic that are read in search of each topic's first few
FIRST_FEW = 3  # Of these the largest counts, since a driver's first may be thin.
FLAT_HEIGHT = 0.01  # m, within which the points of a cloud lie that is made from a scan


class Asked(NamedTuple):
    """What the user has said. `track_bag` describes the fields."""

    path: Path
    config: Config | None
    topic: str
    overrides: Mapping[str, Any]
    rate: float | None


class Choices(NamedTuple):
    bag: Recording
    config: Config
    settings: Settings


def choose(asked: Asked, warn: Warn, inform: Warn) -> Choices:
    bag, topic, overrides = _opened(asked.path, asked.rate, warn), asked.topic, asked.overrides
    unambiguous = asked.config and len(fitting('cloud', bag.topics)) < 2
    radars = [] if unambiguous else radar_topics(bag)
    available = bag.topics if topic or unambiguous else _without_flat_twins(bag, radars)
    config = asked.config or suitable_preset(available, topic, radars)
    settings = as_settings(config, overrides)
    if topic or settings.preset or not any(key.endswith('.topic') for key in overrides):
        settings = with_recorded_topics(settings, available, topic, radars)
    if not asked.config and config == 'lidar' and _is_short_range(bag, settings):
        config, topics = 'lidar_people', settings.sources['lidar'].topic
        settings = load_settings(config, {**overrides, 'sources.lidar.topic': topics})
    if config == 'detections' and _has_positions_only(bag):
        inform(
            'The detections are bare positions, and are taken for road users or people. If they '
            'are boats, use the preset boats (--config boats)'
        )
    return Choices(bag, config, settings)


def _opened(path: Path, rate: float | None, warn: Warn) -> Recording:
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f'the rate is {rate}; give the number of files a second')
    if cloud_files(path) and not any(STORAGE.fullmatch(file.name) for file in path.iterdir()):
        return Folder(path, rate, warn)
    if rate:
        raise InputError('--rate is for a folder of .pcd or .bin files; a bag has its own stamps')
    return Bag(path, warn)


def _has_positions_only(bag: Recording) -> bool:
    return {bag.topics[topic] for topic in fitting('detections', bag.topics)} == {POSE_ARRAY}


def _without_flat_twins(bag: Recording, radars: list[str]) -> dict[str, str]:
    """Return the topics, less the clouds in which a 2D scanner's driver repeats its scans."""
    available = dict(bag.topics)
    if not fitting('scan', available):
        return available
    clouds = [topic for topic in fitting('cloud', available) if topic not in radars]
    for topic, cloud in first_messages(bag, clouds).items():
        with suppress(FrameError):
            heights = sample_of(decode_cloud(cloud), SAMPLE, math.inf)[:, 2]
            if len(heights) and np.ptp(heights) < FLAT_HEIGHT:
                del available[topic]
    return available


def _is_short_range(bag: Recording, settings: Settings) -> bool:
    """Tell whether the sensors are all depth cameras, or see no more than a room."""
    source, verdicts = settings.sources['lidar'], []
    topics = [t for t in map(absolute, split(source.topic)) if t in fitting('cloud', bag.topics)]
    for cloud in first_messages(bag, topics).values():
        with suppress(FrameError):
            points = sample_of(decode(cloud, source), SAMPLE, math.inf)
            verdicts.append(is_camera(points, cloud.header.frame_id) or _is_room(points))
    return bool(verdicts) and all(verdicts)


def _is_room(points: Array) -> bool:
    if len(points) < FEWEST_POINTS:
        return False
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return bool(np.percentile(distances, 99.5) < ROOM_RADIUS)


def first_messages(bag: Recording, topics: list[str]) -> dict[str, Any]:
    """Return the message with the most points among each topic's first few."""
    found: dict[str, list[Any]] = {topic: [] for topic in topics}
    with closing(bag.messages(topics)) as messages:
        for topic, _, content in islice(messages, PEEK * len(topics)):
            if not isinstance(content, FrameError) and len(found[topic]) < FIRST_FEW:
                found[topic].append(content)
            if all(len(few) == FIRST_FEW for few in found.values()):
                break
    return {
        topic: max(few, key=lambda message: len(getattr(message, 'data', ())))
        for topic, few in found.items()
        if few
    }


def radar_topics(bag: Recording) -> list[str]:
    radars = named_radars(bag.topics)
    others = [topic for topic in fitting('cloud', bag.topics) if topic not in radars]
    for topic, cloud in first_messages(bag, others).items():
        with suppress(FrameError):
            fields, few = Fields(cloud), cloud.width * cloud.height < MOST_RADAR_POINTS
            if find_doppler_field(fields) and (few or RADAR_FIELDS & {f.lower() for f in fields}):
                radars.append(topic)
    return named_radars(bag.topics, radars)
