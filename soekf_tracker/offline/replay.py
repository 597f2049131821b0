"""Run a recording through the same feed as the node."""

import math
from collections.abc import Callable, Collection, Generator, Iterator

from soekf_tracker.inputs.feed import Feed
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.setup.topics import (
    ACCEPTED,
    ODOMETRY,
    OLD_TRANSFORMS,
    TRANSFORMS,
    absolute,
    pose_topics,
    topics_that_fit,
)
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.bags.reader import Message, Recording
from soekf_tracker.offline.files import InputError
from soekf_tracker.offline.lidar_odometry import with_estimated_poses
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.settings.schema import Settings

START_TIME, START_FRAMES = SECOND // 2, 50  # how much of a bag's start `_poses_first` reorders

Item = tuple[int, Result | Message]  # a result or a tf message, after its time in the bag


def sources_by_topic(
    bag: Recording, settings: Settings, warn: Callable[[str], object] = lambda _: None
) -> dict[str, list[str]]:
    """Return the sources that read each topic. Warn of those whose topic is missing."""
    found: dict[str, list[str]] = {}
    problems = []
    for name, source in settings.sources.items():
        topic = absolute(source.topic)
        if bag.topics.get(topic) in ACCEPTED[source.type]:
            found.setdefault(topic, []).append(name)
        else:
            alone = len(settings.sources) == 1 or ' on ' in name
            option = '--topic' if alone else f'sources.{name}.topic'
            taken = {absolute(s.topic) for s in settings.sources.values()} - {topic}
            remedy = topics_that_fit(option, source.type, bag.topics, taken)
            problems.append(f'the bag has no {source.type} on {topic}: {remedy}')
    if not found:
        raise InputError('; '.join(problems))
    for problem in problems:
        warn(problem)
    return found


def replay(
    bag: Recording, stream: Stream, progress: Callable[[], object] = lambda: None
) -> Iterator[Item]:
    time, sources = 0, sources_by_topic(bag, stream.settings)
    for message in play(bag, stream.feed):
        time = message.time
        if message.topic in sources:
            progress()
        elif hasattr(message.content, 'transforms'):
            yield time, message
        while stream.feed.waiting and (result := stream.next_result(time / SECOND)):
            yield time, result
    while result := stream.next_result(math.inf):
        yield time, result


def play(bag: Recording, feed: Feed) -> Generator[Message, None, None]:
    """Give each message to the feed, and then yield it."""
    sources = sources_by_topic(bag, feed.settings)
    poses = _pose_topics(bag, sources, feed.settings.pose_topic)
    messages = _poses_first(bag.messages([*sources, *poses]), sources)
    for message in with_estimated_poses(messages, sources, feed):
        topic, time, content = message
        if isinstance(content, FrameError):
            for name in sources.get(topic, ()):
                feed.health.drop(name, 'malformed', str(content))
        elif topic in sources:
            for name in sources[topic]:
                feed.add_frame(name, content, time / SECOND, time)
        elif bag.topics[topic] == ODOMETRY:
            feed.add_odometry(content, topic)
        else:
            feed.add_transforms(content, topic.endswith('_static'), topic)
        yield message


def _pose_topics(bag: Recording, sensors: Collection[str], chosen: str) -> list[str]:
    usable = [t for t, kind in bag.topics.items() if kind in (ODOMETRY, TRANSFORMS, OLD_TRANSFORMS)]
    if chosen and absolute(chosen) not in usable:
        raise InputError(
            f'pose_topic is {chosen}, but the bag has no tf or odometry there; '
            f'leave it empty{", or give one of " * bool(usable)}{", ".join(sorted(usable))}'
        )
    moving = {
        tuple(t for t in pose_topics(bag.topics, [sensor], chosen) if t.endswith('/tf'))
        for sensor in sensors
    }
    if len({max(topics, key=len) for topics in moving if topics}) > 1:
        raise InputError(
            f'{" and ".join(sensors)} have tf topics of their own, as two robots do; '
            'track one at a time, or set pose_topic'
        )
    return pose_topics(bag.topics, sensors, chosen)


def _poses_first(messages: Iterator[Message], sensors: Collection[str]) -> Iterator[Message]:
    """Move the first poses ahead of the first frames, as a recorder subscribes in any order."""
    frames: list[Message] = []
    for message in messages:
        if message.topic in sensors:
            frames.append(message)
        else:
            yield message
        if frames and (message.time - frames[0].time > START_TIME or len(frames) > START_FRAMES):
            break
    while frames:
        yield frames.pop(0)
    yield from messages
