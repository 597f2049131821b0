"""`soekf inspect`: what `soekf track` would use and why, from a recording's first seconds."""

import math
import shlex
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from soekf_tracker.inputs.columns import PADDING
from soekf_tracker.inputs.feed import Feed
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.setup.topics import READABLE, absolute, one_topic_each, unreadable_sensors
from soekf_tracker.inputs.transforms import SECOND, nanoseconds
from soekf_tracker.jit.compiled import postponed
from soekf_tracker.offline.bags.reader import Recording
from soekf_tracker.offline.choices import Choices, choose, first_messages
from soekf_tracker.offline.commands.console import printable
from soekf_tracker.offline.commands.shared import asked_by
from soekf_tracker.offline.files import InputError, replacing
from soekf_tracker.offline.replay import play, sources_by_topic
from soekf_tracker.pipeline import Tracker
from soekf_tracker.settings.files import read_config, with_presets
from soekf_tracker.settings.layers import layered

SPAN = 10 * SECOND  # that is read from the first frame on; pose errors need this long to show
SAME_CLOCK = 1.0  # s by which the stamps of two topics on one clock may differ


class Sample:
    """Runs the start of a recording through a feed and the tracker, and keeps what they show."""

    def __init__(self, bag: Recording, feed: Feed, tracker: Tracker) -> None:
        self.stamps: dict[str, list[tuple[int, int]]] = defaultdict(list)  # and times in the bag
        self.messages: dict[str, Any] = {}  # a source's latest
        self._tracker = tracker
        self._feed, sensors, start = feed, sources_by_topic(bag, feed.settings), math.inf
        with closing(play(bag, feed)) as messages:
            for topic, time, content in messages:
                for stamped in getattr(content, 'transforms', [content])[:1]:
                    if not isinstance(stamped, FrameError) and not topic.endswith('_static'):
                        self.stamps[topic].append((nanoseconds(stamped.header.stamp), time))
                self._take(time / SECOND)
                if time - (start := min(start, time if topic in sensors else start)) > SPAN:
                    return
        self._take(math.inf)

    def _take(self, now: float) -> None:
        while delivery := self._feed.next_frame(now):
            self.messages[delivery.entry.source] = delivery.entry.message
            if delivery.needs_reset:
                self._tracker.reset()
            self._tracker.study(delivery.frame)


@postponed()
def run(options: Namespace) -> None:
    asked, warnings, advice = asked_by(options), list[str](), list[str]()
    choices = choose(asked, warnings.append, advice.append)
    bag, target = choices.bag, options.write_config
    if target and (target.suffix not in ('.yaml', '.yml') or target.name == 'metadata.yaml'):
        raise InputError(f'{target} is no name for a parameter file; give one such as robot.yaml')
    tracker = Tracker(one_topic_each(choices.settings), warnings.append, lambda _: None)
    feed = Feed(tracker.settings, tracker.health)
    used = {absolute(source.topic) for source in feed.settings.sources.values()}
    _section('Sensors', _sensors(bag, used) + advice)
    sample, topics = (
        Sample(bag, feed, tracker),
        sources_by_topic(bag, feed.settings, warnings.append),
    )
    reason = (
        'as asked' if options.config else 'by the sensor and its view; --config chooses another'
    )
    _section('Preset', [f'{choices.config} on {", ".join(topics)}, {reason}'])
    _section('Found', list(feed.health.findings.values()))
    _section('Mounts', list(dict.fromkeys(_mounts(sample, feed))))
    _section('Rates and clocks', list(_clocks(sample, warnings)))
    _section('Doubts', warnings)
    if target:
        with replacing(target) as draft:
            draft.write_text(_config(choices, asked.overrides, feed.health))
        print(f'Wrote {target}. Next:')
        config = shlex.quote(f'config:={target}')
        print(f'  ros2 launch soekf_tracker tracker.launch.py {config}')


def _section(title: str, lines: list[str]) -> None:
    print(title, *(printable(line) for line in lines or ['none']), sep='\n  ', flush=True)


def _sensors(bag: Recording, used: set[str]) -> list[str]:
    readable = sorted(topic for topic, kind in bag.topics.items() if kind in READABLE)
    first, lines = first_messages(bag, readable), []
    for topic in readable:
        parts = [bag.topics[topic], f'{bag.counts[topic]:,} messages']
        if message := first.get(topic):
            parts.append(f"frame '{message.header.frame_id}'")
            if hasattr(message, 'ranges'):
                parts.append(f'{len(message.ranges):,} beams')
            elif hasattr(message, 'class_ids'):
                classes = ', '.join(sorted(set(message.class_ids) - {''})) or 'none'
                parts.append(f'{len(message.class_ids):,} boxes at first, classes {classes}')
            else:
                names = ' '.join(f.name for f in message.fields if not PADDING.match(f.name))
                parts.append(f'{message.width * message.height:,} points, fields {names}')
        lines.append(f'{topic} ({"used" if topic in used else "not used"}): {", ".join(parts)}')
    return lines + [
        f'{topic} (cannot be read): {bag.topics[topic]}; {remedy}'
        for topic, remedy in unreadable_sensors(bag.topics).items()
    ]


def _mounts(sample: Sample, feed: Feed) -> Iterator[str]:
    for name, message in sample.messages.items():
        sensor = feed.frames_of(name, message)[1]
        root = feed.poses.tf.rigid_root(sensor)
        base = feed.poses.levels.get(root, root)
        pose = feed.poses.tf.lookup(base, sensor, None)
        angles = (
            math.atan2(pose[2, 1], pose[2, 2]),
            -math.asin(np.clip(pose[2, 0], -1, 1)),
            math.atan2(pose[1, 0], pose[0, 0]),
        )
        numbers = [round(float(number), 3) + 0.0 for number in (*pose[:3, 3], *angles)]
        place = f"at {numbers} in '{base}' (x, y, z, roll, pitch, yaw)"
        yield f"'{sensor}' is {place if base != sensor else 'mounted on nothing that tf knows'}"


def _clocks(sample: Sample, warnings: list[str]) -> Iterator[str]:
    leads = {}
    for topic, pairs in sorted(sample.stamps.items()):
        leads[topic] = float(np.median([stamp - time for stamp, time in pairs])) / SECOND
        steps = np.diff(sorted({stamp for stamp, _ in pairs}))
        rate = f'{SECOND / np.median(steps):.1f} Hz' if len(steps) else 'no rate'
        yield f'{topic}: {rate}, stamped {leads[topic]:+.3f} s from the time of recording'
    if leads and max(leads.values()) - min(leads.values()) > SAME_CLOCK:
        early, late = min(leads, key=leads.__getitem__), max(leads, key=leads.__getitem__)
        warnings.append(
            f'the stamps of {early} and {late} are {leads[late] - leads[early]:.1f} s apart; '
            'put them on one clock'
        )


def _config(choices: Choices, overrides: Mapping[str, Any], health: Health) -> str:
    """Return the config with this recording's topics, and with what its detectors have shown."""
    config = str(choices.config)
    values = with_presets(layered(read_config(config), overrides))
    values.pop('preset', None)
    values |= {f'sources.{name}.topic': s.topic for name, s in choices.settings.sources.items()}
    for name, learned in health.learned.items():
        values |= {f'sources.{name.partition(" on ")[0]}.{k}': v for k, v in learned.items()}
    tree: dict[str, Any] = {}
    for key, value in values.items():
        *groups, last = key.split('.')
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[last] = [float(number) for number in value] if isinstance(value, list) else value
    document = {'/**': {'ros__parameters': tree}}
    text = yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=False)
    return f'# Written by soekf inspect, from {printable(Path(config).name)}.\n{text}'


class _Dumper(yaml.SafeDumper):
    """Writes each list on one line."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: Any = None) -> Any:
        return super().represent_sequence(tag, sequence, True)
