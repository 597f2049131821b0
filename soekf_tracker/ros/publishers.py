"""The node's publishers."""

import time
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from soekf_tracker.inputs.transforms import SECOND, Placement
from soekf_tracker.outputs import messages, wire
from soekf_tracker.outputs.products import OBJECT_LISTS, TYPES, Products
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.ros.publishing import LATCHED, LATEST, fill
from soekf_tracker.ros.subscriptions import message_class
from soekf_tracker.tracking.estimate import Estimate, predicted

LONGEST_DELAY = 2.0  # s; a stamp farther from the node's clock is on another one


class Publishers:
    """Builds each output only while someone subscribes, but the estimates always."""

    def __init__(self, node: Node, stream: Stream) -> None:
        self._node, self._stream, self._products = node, stream, Products()
        self._publishers: dict[str, Any] = {}
        self._tf: dict[str, Any] = {}
        scans = {source.type == 'scan' for source in stream.settings.sources.values()}
        for name, kind in TYPES.items():
            if not message_class(kind):
                node.get_logger().info(f'~/{name} is off, since {kind} is not installed')
            elif not name.startswith('still_') or (name == 'still_scan') in scans:
                depth = 10 if name in OBJECT_LISTS else 2
                qos = LATEST if name == 'occupancy' else depth  # Nav2 asks for a latched map.
                self._publishers[name] = node.create_publisher(
                    message_class(kind), f'~/{name}', qos
                )
        self._stamp = 0  # of the latest frame
        self._clock = 0  # the node's time when it last published
        self._estimates: Sequence[Estimate] | None = None  # to be predicted from that frame
        self._marked = 0.0  # the steady time of the latest grid

    def publish(self, result: Result) -> None:
        settings, wanted = self._stream.settings, self._wanted()
        self._stamp, self._clock, self._estimates = result.stamp, self._now(), None
        if self._can_predict(result.stamp):
            self._estimates = result.estimates
            wanted -= set(OBJECT_LISTS)
            if not settings.publish_rate:
                self.publish_present()
        if 'occupancy' in wanted:
            self._marked = time.monotonic()
        for name, data in self._products.messages(result, settings, wanted):
            self._publishers[name].publish(data)
        self._publish_tf(
            '/tf_static', self._products.static_transforms(result, settings.view_frame)
        )
        if settings.view_frame:  # Only RViz needs them, and on a robot tf has its own publishers.
            self._publish_tf('/tf', [p for p in result.transforms if not p.static])

    def publish_present(self) -> None:
        """Publish the latest estimates, predicted to now. Stop if no frames arrive."""
        previous, self._clock = self._clock, self._now()
        if self._clock < previous:  # A bag has looped, so the estimates are from its future.
            self._estimates = None
        now, settings = max(self._clock, self._stamp), self._stream.settings
        seconds = (now - self._stamp) / SECOND
        stale = settings.publish_rate and seconds > max(settings.tracks.max_coast, LONGEST_DELAY)
        if self._estimates is not None and not stale:
            self._publish_objects(now, predicted(self._estimates, seconds))

    def expire(self) -> None:
        """Clear the grid once its marks are as old as a track may be."""
        if time.monotonic() - self._marked > self._stream.settings.tracks.max_coast:
            self._clear_grid()

    def clear(self) -> None:
        """Tell the subscribers that the tracks are gone."""
        self._clear_grid()
        if self._stamp:
            self._estimates = None if self._estimates is None else []
            if self._estimates is None:
                self._publish_objects(self._stamp, [])
            self.publish_present()
            frame = self._stream.feed.fixed_frame
            self._publishers['markers'].publish(wire.marker_array(self._stamp, frame, [], 0))

    def forget(self) -> None:
        self._clear_grid()
        self._stamp, self._estimates = 0, None

    def close(self) -> None:
        for publisher in (*self._publishers.values(), *self._tf.values()):
            self._node.destroy_publisher(publisher)

    def _clear_grid(self) -> None:
        if data := self._products.cleared_grid():
            self._publishers['occupancy'].publish(data)

    def _can_predict(self, stamp: int) -> bool:
        """Tell whether estimates are to be predicted to the present, and can be."""
        settings, delay = self._stream.settings, (self._now() - stamp) / SECOND
        asked = bool(settings.publish_now or settings.publish_rate)
        possible = abs(delay) < LONGEST_DELAY + settings.max_wait
        doubt = (
            f"The node's clock is {delay:+.1f} s from the sensor's, so estimates keep the frame's "
            'time; set use_sim_time for a bag, or put the sensor on the same clock'
        )
        self._stream.health.doubt('clock', doubt if asked and not possible else None)
        return asked and possible

    def _now(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _wanted(self) -> set[str]:
        subscribed = (name for name, p in self._publishers.items() if p.get_subscription_count())
        return {'estimates', *subscribed}

    def _publish_objects(self, stamp: int, estimates: Sequence[Estimate]) -> None:
        wanted, frame = self._wanted(), self._stream.feed.fixed_frame
        for name, serialise in OBJECT_LISTS.items():
            if name in wanted:
                self._publishers[name].publish(serialise(stamp, frame, estimates))

    def _publish_tf(self, topic: str, placements: list[Placement]) -> None:
        if placements:
            if topic not in self._tf:
                qos = LATCHED if topic == '/tf_static' else 100
                self._tf[topic] = self._node.create_publisher(TFMessage, topic, qos)
            self._tf[topic].publish(fill(TFMessage(), messages.placements(self._stamp, placements)))
