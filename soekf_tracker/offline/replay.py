"""Run a bag through the same stream as the node."""

import math
from collections.abc import Callable, Iterator

from soekf_tracker.inputs.topics import ACCEPTED, ODOMETRY, absolute, pose_topics, topics_that_fit
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.bags import Bag, Message
from soekf_tracker.offline.files import InputError
from soekf_tracker.outputs.stream import Result, Stream


def sources_by_topic(bag: Bag, stream: Stream) -> dict[str, list[str]]:
    """Return the sources that read each topic. One without a topic is told what would fit."""
    found: dict[str, list[str]] = {}
    problems = []
    for name, source in stream.settings.sources.items():
        topic = absolute(source.topic)
        if bag.topics.get(topic) in ACCEPTED[source.type]:
            found.setdefault(topic, []).append(name)
        else:
            how = '--topic' if len(stream.settings.sources) == 1 else f'sources.{name}.topic'
            remedy = topics_that_fit(how, source.type, bag.topics)
            problems.append(f'the bag has no {source.type} on {topic}: {remedy}')
    if not found:
        raise InputError('; '.join(problems))
    for problem in problems:
        stream.health.warn_once(problem)
    return found


def replay(
    bag: Bag, stream: Stream, progress: Callable[[], object] = lambda: None
) -> Iterator[tuple[int, Result | Message]]:
    """Yield each result and each tf message, with the time in the bag."""
    sources = sources_by_topic(bag, stream)
    poses = pose_topics(bag.topics, sources, stream.settings.pose_topic)
    time = 0
    for message in bag.messages([*sources, *poses]):
        time = message.time
        for name in sources.get(message.topic, ()):
            progress()
            if message.content is None:
                stream.health.drop(
                    name, 'malformed', 'its bytes are no message; the bag is damaged'
                )
            else:
                stream.feed.add_frame(name, message.content, time / SECOND, time)
        if message.topic in poses and message.content is not None:
            if bag.topics[message.topic] == ODOMETRY:
                stream.feed.add_odometry(message.content, message.topic)
            else:
                static = message.topic.endswith('_static')
                stream.feed.add_transforms(message.content, static, message.topic)
                yield time, message
        while result := stream.next_result(time / SECOND):
            yield time, result
    while result := stream.next_result(math.inf):
        yield time, result
