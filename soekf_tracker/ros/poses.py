"""The node's subscriptions to tf and odometry."""

import struct
from collections import OrderedDict
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from soekf_tracker.inputs.feed import Feed
from soekf_tracker.inputs.setup.topics import ODOMETRY, TRANSFORMS, pose_topics
from soekf_tracker.ros.publishing import LATCHED
from soekf_tracker.ros.subscriptions import Input, Subscription
from soekf_tracker.ros.tf_bytes import read_transforms

DEPTH = 1000  # messages that may queue between two calls of `take`
BEST_EFFORT = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
DEFAULT_TOPICS = {'/tf': TRANSFORMS, '/tf_static': TRANSFORMS}


class Poses:
    """Pose messages queue in DDS until `take`. They wake the node only while a frame waits."""

    def __init__(self, node: Node, feed: Feed, sensors: Collection[str]) -> None:
        self._node, self._feed, self._sensors = node, feed, sensors
        self._group = _OnlyWhile(lambda: feed.waiting)
        self._readers: dict[str, list[Subscription | Input]] = {}  # by resolved topic
        self._seen: object = None
        self.follow_graph()

    def take(self) -> None:
        for readers in self._readers.values():
            for reader in readers:
                reader.take()

    def follow_graph(self) -> None:
        graph = self._node.get_topic_names_and_types(), self._feed.wants_odometry
        if graph != self._seen:
            self._seen = graph
            self._choose({topic: kinds[0] for topic, kinds in graph[0]} | DEFAULT_TOPICS)
        for readers in self._readers.values():
            if isinstance(readers[-1], Input):
                readers[-1].follow_publishers()

    def close(self, keep: Collection[str] = ()) -> None:
        for topic in set(self._readers) - set(keep):
            for reader in self._readers.pop(topic):
                reader.close()

    def _choose(self, available: dict[str, str]) -> None:
        chosen, resolve = self._feed.settings.pose_topic, self._node.resolve_topic_name
        chosen = chosen and resolve(chosen)
        kinds = (TRANSFORMS, ODOMETRY) if self._feed.wants_odometry else (TRANSFORMS,)
        found = [t for t in pose_topics(available, self._sensors, chosen) if available[t] in kinds]
        missing = f'pose_topic is {chosen}, but no tf or Odometry is there; check its name'
        self._feed.health.doubt('pose_topic', missing if chosen and chosen not in found else None)
        wanted = {resolve(topic): topic for topic in found}  # A remapping may join two.
        self.close(keep=wanted)
        for resolved, topic in wanted.items():
            if resolved not in self._readers:
                self._readers[resolved] = self._subscribe(topic, resolved, available[topic])

    def _subscribe(self, topic: str, resolved: str, kind: str) -> list[Subscription | Input]:
        node, feed, group = self._node, self._feed, self._group
        if kind == ODOMETRY:
            take = partial(feed.add_odometry, topic=resolved)
            return [Subscription(node, kind, topic, take, BEST_EFFORT, group)]
        add = partial(self._add_transforms, topic.endswith('_static'), resolved)
        if topic.endswith('_static'):
            return [Subscription(node, kind, topic, add, LATCHED, group)]
        # Large clouds can push a transform out of the transport. A reliable subscription then
        # holds back all later ones for seconds, so a best-effort one runs beside it.
        once = _Deduplicator(add)
        return [
            Subscription(node, kind, topic, lambda data: once.add(False, data), BEST_EFFORT, group),
            Input(node, [kind], topic, lambda _, data: once.add(True, data), DEPTH, group),
        ]

    def _add_transforms(self, static: bool, topic: str, data: bytes) -> None:
        try:
            self._feed.add_transforms(read_transforms(data), static, topic)
        except struct.error:
            self._feed.health.warn_once(f'Ignored a damaged message on {topic}; fix its publisher')


class _OnlyWhile(ReentrantCallbackGroup):
    def __init__(self, condition: Callable[[], bool]) -> None:
        super().__init__()
        self._condition = condition

    def can_execute(self, _: Any) -> bool:
        return self._condition()


class _Deduplicator:
    """Passes a message on once, though both subscriptions receive it."""

    def __init__(self, callback: Callable[[bytes], None]) -> None:
        self._callback = callback
        self._unpaired: OrderedDict[bytes, bool] = OrderedDict()  # and whether it came reliably

    def add(self, reliable: bool, data: bytes) -> None:
        if self._unpaired.pop(data, reliable) == reliable:
            self._unpaired[data] = reliable
            if len(self._unpaired) > DEPTH:
                self._unpaired.popitem(last=False)
            self._callback(data)
