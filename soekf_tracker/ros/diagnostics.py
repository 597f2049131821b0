"""The node's state on /diagnostics and in the log."""

import time
from collections import Counter
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from soekf_tracker.inputs.health import why_nothing
from soekf_tracker.inputs.setup.topics import ACCEPTED, topics_that_fit
from soekf_tracker.inputs.timeline import LossEstimator
from soekf_tracker.jit.compiled import compute_path
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.ros.subscriptions import Input, message_class

SILENCE_TIME = 3.0  # s without frames, or without tracks, before the node says so
LOG_PERIOD, SUMMARY_PERIOD = 10.0, 60.0  # s
MAX_LOSS = 0.1  # the share of lost frames from which the node warns
LARGE_CLOUD = 250_000  # bytes; Fast DDS's default shared memory holds no more than two such clouds
PROFILE = (
    'select config/large_clouds.xml for the driver and the tracker; see Large clouds in '
    'docs/robot.md'
)


class Diagnostics:
    def __init__(self, node: Node, stream: Stream, inputs: Mapping[str, Input]) -> None:
        self._node, self._stream, self._inputs = node, stream, inputs
        self._publisher = node.create_publisher(DiagnosticArray, '/diagnostics', 10)
        self._reported = now = time.monotonic()
        self._last_arrival = dict.fromkeys(inputs, now)
        self._next_warning, self._next_summary = now, now + LOG_PERIOD
        self._received, self._dropped = stream.health.received.copy(), stream.health.dropped.copy()
        self._frames: list[tuple[float, float]] = []  # work and delay, since the last report
        self._losses = {name: LossEstimator() for name in inputs}
        self._drops_seen = dict.fromkeys(inputs, 0)  # the total, at each source's latest frame
        self._empty_frames, self._empty_since = 0, now  # the run of frames without a track

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)

    def record(self, result: Result) -> None:
        now = time.monotonic()
        self._frames.append((result.seconds, now - result.arrival))
        if not self._empty_frames:
            self._empty_since = now
        self._empty_frames = 0 if result.estimates else self._empty_frames + 1
        name, drops = result.source, self._stream.health.dropped.total()
        self._losses[name].add(result.message_stamp, counts=drops == self._drops_seen[name])
        self._drops_seen[name] = drops

    def report(self) -> None:
        now, health = time.monotonic(), self._stream.health
        arrived = health.received - self._received
        self._last_arrival |= dict.fromkeys(arrived, now)
        values, problems = self._values(arrived, now - self._reported), self._problems(now)
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name().lstrip('/'),
            hardware_id='none',
            message=' | '.join(problems)
            or ('Tracking' if health.processed else 'Waiting for frames'),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)

        if problems and now >= self._next_warning:
            self._next_warning = now + LOG_PERIOD
            self._node.get_logger().warning(status.message)
        elif self._frames and now >= self._next_summary:
            self._next_summary = now + SUMMARY_PERIOD
            self._node.get_logger().info(', '.join(f'{k}: {v}' for k, v in values.items()))
        self._reported, self._frames = now, []
        self._received, self._dropped = health.received.copy(), health.dropped.copy()

    def _values(self, arrived: Counter[str], interval: float) -> dict[str, object]:
        health, frames = self._stream.health, self._frames or [(0.0, 0.0)]
        values: dict[str, object] = {
            'compute path': compute_path(),
            'fixed frame': self._stream.feed.fixed_frame,
            'rate (Hz)': round(len(self._frames) / interval, 1),
            'frame time (ms)': round(1e3 * sum(work for work, _ in frames) / len(frames), 1),
            'delay (ms)': round(1e3 * max(delay for _, delay in frames), 1),
            'frames': health.processed.total(),
            'dropped': health.dropped.total(),
            **{f'dropped: {kind}': count for kind, count in health.dropped.items()},
            **health.findings,
        }
        for name, reader in self._inputs.items():
            values[f'{name}: rate (Hz)'] = round(arrived[name] / interval, 1)
            values[f'{name}: transport'] = 'reliable' if reader.reliable else 'best effort'
            values |= {f'{name}: {stage}': n for stage, n in health.left.get(name, {}).items()}
        return values

    def _problems(self, now: float) -> list[str]:
        health = self._stream.health
        problems = [
            self._silence(name) if now - at > SILENCE_TIME else self._loss(name)
            for name, at in self._last_arrival.items()
        ]
        problems += health.doubts.values()
        dropped = health.dropped - self._dropped
        problems += [f'Dropped {n} ({kind}): {health.reasons[kind]}' for kind, n in dropped.items()]
        if 'no transform' in dropped and any(i.size > LARGE_CLOUD for i in self._inputs.values()):
            problems.append(f'If tf comes late, the large clouds may be holding it up: {PROFILE}')
        frames_to_confirm = self._stream.settings.tracks.confirm_frames * len(self._inputs)
        had_time = self._empty_frames > frames_to_confirm
        if self._frames and had_time and now - self._empty_since > SILENCE_TIME:
            reasons = (why_nothing(name, left) for name, left in health.left.items())
            problems += [f'Nothing is tracked: {reason}' for reason in reasons if reason]
        return list(filter(None, problems))

    def _loss(self, name: str) -> str:
        reader, share = self._inputs[name], self._losses[name].lost_share()
        if share < MAX_LOSS:
            return ''
        remedy = PROFILE if reader.size > LARGE_CLOUD else 'check the driver and the network'
        return f'By their stamps, {share:.0%} of the frames on {reader.topic} are lost: {remedy}'

    def _silence(self, name: str) -> str:
        reader, own = self._inputs[name], self._node.get_fully_qualified_name() + '/'
        published = {
            topic: info.topic_type
            for topic, _ in self._node.get_topic_names_and_types()
            for info in self._node.get_publishers_info_by_topic(topic)
            if not topic.startswith(own)
        }
        source = self._stream.settings.sources[name]
        kind, key = (published.get(reader.topic, ''), f'sources.{name.partition(" on ")[0]}.topic')
        if kind not in ACCEPTED[source.type]:
            taken = {other.topic for other in self._inputs.values() if other is not reader}
            remedy = topics_that_fit(key, source.type, published, taken)
        elif not message_class(kind):
            remedy = f'its type is {kind}; install or source that package, and restart the node'
        elif reader.reliable:
            remedy = 'its publisher is paused or silent'
        else:
            remedy = f'its best-effort publisher is silent, or its clouds are too large; {PROFILE}'
        return f'Nothing arrives on {reader.topic}: {remedy}'
