"""The tracker node."""

import gc
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import Trigger

from soekf_tracker.inputs.packed import PACKED
from soekf_tracker.inputs.setup.topics import ACCEPTED, split
from soekf_tracker.jit.background import compiling_aside
from soekf_tracker.outputs.stream import Stream
from soekf_tracker.ros.diagnostics import Diagnostics
from soekf_tracker.ros.parameters import Parameters, expanded_topic, split_arguments
from soekf_tracker.ros.poses import Poses
from soekf_tracker.ros.process import STEADY, StopSignal, ros_process
from soekf_tracker.ros.publishers import Publishers
from soekf_tracker.ros.subscriptions import Input
from soekf_tracker.settings.files import NODE_NAME
from soekf_tracker.settings.rules import SettingsError
from soekf_tracker.settings.schema import Settings

GRAPH_PERIOD, REPORT_PERIOD = 0.25, 1.0  # s
RETRY = 0.02  # s, while a frame waits
DEPTH = 10  # frames of one source that may queue in DDS
FREEZE = 2 * GRAPH_PERIOD  # s without a step, from which frames may have been lost
Steps = tuple[Callable[[], float], Callable[[], object]]


class TrackerNode:
    """Callbacks only queue messages; `step` takes all that has arrived before each frame.

    Args:
        last_id: the highest id that this node has already published.
    """

    def __init__(self, node: Node, parameters: Parameters, last_id: int = 0) -> None:
        self._node, self._parameters = node, parameters
        self._stream = Stream(self._expanded(parameters.settings), self._warn, self._inform, True)
        self._stream.tracker.last_id, self._awake = last_id, time.monotonic()
        parameters.apply = lambda settings: self._stream.configure(self._expanded(settings))
        self._outputs = Publishers(node, self._stream)
        self._service = node.create_service(Trigger, '~/reset', self._reset)
        self._running = ExitStack()
        self._inputs: dict[str, Input] = {}

    @property
    def last_id(self) -> int:
        return self._stream.tracker.last_id

    def start(self) -> None:
        node, settings, at_end = self._node, self._stream.settings, self._running.callback
        for name, source in settings.sources.items():
            take = partial(self._take_frame, name)
            self._inputs[name] = Input(node, ACCEPTED[source.type], source.topic, take, DEPTH)
            at_end(self._inputs[name].close)
        topics = [reader.topic for reader in self._inputs.values()]
        self._poses = Poses(node, self._stream.feed, topics)
        at_end(self._poses.close)
        self._diagnostics = Diagnostics(node, self._stream, self._inputs)
        at_end(self._diagnostics.close)
        timers = [
            node.create_timer(GRAPH_PERIOD, self._follow_graph, clock=STEADY),
            node.create_timer(GRAPH_PERIOD, self._outputs.expire, clock=STEADY),
            node.create_timer(REPORT_PERIOD, self._diagnostics.report, clock=STEADY),
        ]
        if settings.publish_rate:
            # ROS's timers follow a jump of simulated time, but sleep through one of the system's.
            clock = node.get_clock() if node.get_clock().ros_time_is_active else STEADY
            period = 1 / settings.publish_rate
            timers.append(node.create_timer(period, self._outputs.publish_present, clock=clock))
        for timer in timers:
            at_end(node.destroy_timer, timer)
        gc.freeze()  # Later collections then skip all that start-up made.
        self._inform(f'Ready; listening on {", ".join(topics)}')

    def pause(self) -> None:
        """Stop listening and publishing, and forget the tracks."""
        if self._inputs:
            self._running.close()
            self._inputs = {}
            self._stream.tracker.reset()
            self._stream.feed.forget()
            self._outputs.forget()

    def close(self) -> None:
        self.pause()
        self._parameters.apply = None
        self._node.destroy_service(self._service)
        self._outputs.close()
        gc.unfreeze()

    def step(self) -> float:
        """Process a frame if one is ready. Return the most seconds to wait for the next step."""
        feed = self._stream.feed
        self._wake()
        if not (self._inputs and feed.waiting):
            return GRAPH_PERIOD
        for reader in self._inputs.values():
            reader.take()
        self._poses.take()
        if (result := self._stream.next_result(time.monotonic())) is None:
            return RETRY
        started = time.monotonic()
        try:
            self._outputs.publish(result)
        except Exception:  # The estimates go first, and the node must outlive a fault in the rest.
            report = f'An output failed; please report this:\n{traceback.format_exc()}'
            self._stream.health.warn_once(report)
        feed.work += time.monotonic() - started
        self._diagnostics.record(result)
        return 0 if feed.waiting else GRAPH_PERIOD

    def _wake(self) -> float:
        """Return the steady time, and tell the feed if the node has stood still until now."""
        before, self._awake = self._awake, time.monotonic()
        if self._awake - before > FREEZE:
            self._stream.feed.freeze = self._awake - before, self._awake
        return self._awake

    # rclpy ties a severity to each place that logs, so each needs a method of its own.
    def _warn(self, text: str) -> None:
        self._node.get_logger().warning(text)

    def _inform(self, text: str) -> None:
        self._node.get_logger().info(text)

    def _expanded(self, settings: Settings) -> Settings:
        """Return the settings with the node's namespace in their topics."""
        expand, sources = partial(expanded_topic, self._node), {}
        for name, source in settings.sources.items():
            topics = (expand(f'sources.{name}.topic', t) for t in split(source.topic) or [''])
            sources[name] = replace(source, topic=','.join(topics))
        pose_topic = settings.pose_topic and expand('pose_topic', settings.pose_topic)
        return replace(settings, sources=sources, pose_topic=pose_topic)

    def _take_frame(self, name: str, kind: str, message: Any) -> None:
        times = self._wake(), self._node.get_clock().now().nanoseconds
        if kind in PACKED:
            self._stream.feed.add_packed(name, kind, message, *times)
        else:
            self._stream.feed.add_frame(name, message, *times)

    def _follow_graph(self) -> None:
        self._poses.take()
        self._poses.follow_graph()
        for reader in self._inputs.values():
            reader.follow_publishers()

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stream.tracker.reset()
        self._outputs.clear()
        response.success, response.message = True, 'The tracks are cleared'
        return response


def serve(node_class: Any, set_up: Callable[[Any, Parameters], Steps]) -> int:
    """Run a node until it is told to stop. `set_up` returns what to call at each step, and last."""
    arguments, sources = split_arguments(sys.argv)
    with ros_process(arguments), ExitStack() as stack:
        # Undeclared names reach the parameter callback, which names the nearest right one.
        node = node_class(NODE_NAME, allow_undeclared_parameters=True)
        stack.callback(node.destroy_node)
        log = node.get_logger()
        try:
            parameters = Parameters(node, sources)
            follow_compiler = stack.enter_context(compiling_aside(log.info, log.warning))
            step, pause = set_up(node, parameters)
        except SettingsError as error:
            log.fatal(str(error))
            return 2
        stop, executor = StopSignal(), SingleThreadedExecutor()
        executor.add_node(node)
        while not stop:
            follow_compiler()
            executor.spin_once(step())
        pause()
        executor.shutdown()
    return 0


def main() -> int:
    def set_up(node: Node, parameters: Parameters) -> Steps:
        tracker = TrackerNode(node, parameters)
        tracker.start()
        return tracker.step, tracker.pause

    return serve(Node, set_up)
