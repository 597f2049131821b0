"""From arriving sensor and tf messages to posed frames, in stamp order."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.compiled import compute_path
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.decoding import decode, single_echo
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.packed import unpack
from soekf_tracker.inputs.returns import FrameError, PosedFrame
from soekf_tracker.inputs.timeline import MAX_FRAMES, PATIENCE, Entry, Timeline
from soekf_tracker.inputs.topics import absolute
from soekf_tracker.inputs.transforms import (
    SECOND,
    NotYet,
    Origin,
    TooOld,
    TransformBuffer,
    TransformError,
    frame_name,
    nanoseconds,
)
from soekf_tracker.settings.schema import Settings

USUAL_FRAME = 'odom'
OVERLOAD = {  # by compute path
    'numba': 'frames come faster than they are processed; lower max_range, or raise resolution',
    'numpy': 'frames come faster than they are processed; install Numba, or lower max_range',
}


class Delivery(NamedTuple):
    entry: Entry
    frame: PosedFrame
    afresh: bool  # Time has jumped back or the fixed frame is another, so old tracks mean nothing.


class Feed:
    """Takes messages with `add_frame` and `add_transforms`, and hands out `next_frame`.

    Args:
        inform: takes a line for the log.
        live: drop old frames when the work falls behind.
    """

    def __init__(
        self, settings: Settings, health: Health, inform: Callable[[str], object], live: bool
    ) -> None:
        self.settings, self.health = settings, health
        self.fixed_frame = frame_name(settings.fixed_frame)  # empty until it is chosen
        self.work = 0.0  # s spent on frames so far; the consumer adds to it
        self._transforms = TransformBuffer(settings.base_frame, settings.mounts)
        self._origins: dict[str, Origin] = {}
        self._moved_by_tf = False
        self._timeline = Timeline(self._drop)
        self._inform, self._live = inform, live
        self._latest = -math.inf  # the stamp last handed out, since the last fresh start

    @property
    def waiting(self) -> bool:
        """Tell whether frames wait, so that `next_frame` must be asked again."""
        return self._timeline.waiting

    @property
    def wants_odometry(self) -> bool:
        """Tell whether odometry could be of use, because tf does not move the sensors."""
        return not self._moved_by_tf

    def add_transforms(self, message: Any, static: bool, topic: str = '/tf') -> None:
        origin = self._origin(topic.removesuffix('_static'), True)
        for transform in message.transforms:
            try:
                self._transforms.add(transform, static, origin)
            except TransformError as error:
                self.health.warn_once(f'Ignored a transform: {error}')

    def add_odometry(self, message: Any, topic: str = '/odom') -> None:
        try:
            self._transforms.add_odometry(message, self._origin(topic, False))
        except TransformError as error:
            self.health.warn_once(f'Ignored odometry on {topic}: {error}')

    def _origin(self, topic: str, is_tf: bool) -> Origin:
        if topic not in self._origins:
            sensors = (absolute(source.topic) for source in self.settings.sources.values())
            shared = max(os.path.commonprefix([topic, sensor]).count('/') for sensor in sensors)
            nearness = topic.count('/') if is_tf else shared
            preference = 0 if is_tf else 2 * ('filtered' in topic) + topic.endswith('/odom')
            self._origins[topic] = Origin(is_tf, nearness, preference, topic)
        return self._origins[topic]

    def add_packed(self, source: str, kind: str, data: bytes, now: float, clock: int) -> None:
        """Take a serialised message of one of the types in PACKED."""
        try:
            self.add_frame(source, unpack(kind, data), now, clock)
        except FrameError as error:
            self.health.received[source] += 1
            self.health.drop(source, 'malformed', str(error))

    def add_frame(self, source: str, message: Any, now: float, clock: int) -> None:
        """Take a message at `now`, in steady seconds; `clock` stands in for a zero stamp."""
        self.health.received[source] += 1
        stamp = nanoseconds(message.header.stamp)
        if stamp == 0:
            self.health.warn_once(
                f'{source} sends zero stamps, so the time of arrival is used; stamp them in the '
                'driver for right velocities'
            )
        clock = clock or round(now * SECOND)  # Simulated time is zero until /clock comes.
        entry = Entry(source, message, stamp or clock, now, stamp != 0, self.work)
        self._timeline.offer(entry, self.settings.max_wait)

    def next_frame(self, now: float) -> Delivery | None:
        """Return the next frame that is ready. At `now` = infinity, none waits any longer."""
        self._timeline.settle(now)
        while self._timeline.queue:
            entry = self._timeline.queue[0]
            try:
                if entry.starts_run:
                    self._start_run(entry)
                if self._is_stale(entry):
                    self._drop(entry, 'overload', OVERLOAD[compute_path()])
                elif (poses := self._poses(entry, now)) is None:
                    return None
                elif delivery := self._deliver(entry, *poses):
                    self._timeline.pop()
                    return delivery
            except TransformError as error:
                self._drop(entry, 'no transform', str(error))
            except FrameError as error:
                self._drop(entry, 'malformed', str(error))
            except Exception:
                self._timeline.pop()
                raise
            self._timeline.pop()
        return None

    def _start_run(self, entry: Entry) -> None:
        entry.starts_run = False
        self._inform('Time jumped back; tracks and transforms start afresh')
        self._latest = -math.inf
        self._transforms.rewind()

    def _is_stale(self, entry: Entry) -> bool:
        behind = self._live and self.work - entry.work > self.settings.max_wait
        return behind and any(newer.source == entry.source for newer in self._timeline.queue[1:])

    def _poses(self, entry: Entry, now: float) -> tuple[Array, Array] | None:
        """Return the sensor's pose in the fixed frame and in the base, or None to wait."""
        timeline, max_wait = self._timeline, self.settings.max_wait
        waited = timeline.waited(entry, now)
        forced = now == np.inf or len(timeline.queue) > MAX_FRAMES
        # Both clocks must agree that the wait is over: a replay may be slow, fast or paused.
        overdue = forced or min(waited, timeline.overtaken_by(entry)) >= max_wait
        given_up = overdue or waited > max_wait + 2 * PATIENCE
        if timeline.expects_earlier(entry) and not given_up:
            return None

        frame, stamp = self._frame_of(entry), entry.stamp if entry.stamped else None
        hurry = forced or waited >= max_wait
        if not self.settings.fixed_frame and not self._choose_frame(frame, entry, hurry):
            return None
        try:
            pose = self._transforms.lookup(self.fixed_frame, frame, stamp)
        except TransformError as error:
            if isinstance(error, TooOld) or (overdue if isinstance(error, NotYet) else given_up):
                raise
            return None
        self._moved_by_tf = any(origin.is_tf for origin in self._transforms.origins(frame))
        try:
            return pose, self._transforms.lookup(frame_name(self.settings.base_frame), frame, None)
        except TransformError:
            return pose, np.eye(4)

    def _frame_of(self, entry: Entry) -> str:
        if frame := frame_name(entry.message.header.frame_id):
            return frame
        frame = frame_name(self.settings.sources[entry.source].frame or self.settings.base_frame)
        self.health.warn_once(
            f"{entry.source} sends no frame_id, so '{frame}' is used; "
            f'sources.{entry.source}.frame sets it'
        )
        return frame

    def _choose_frame(self, frame: str, entry: Entry, hurry: bool) -> bool:
        """Pick the fixed frame, or a better one as tf grows. False asks to wait for tf first."""
        tf = self._transforms
        best = USUAL_FRAME if tf.connects(frame, USUAL_FRAME) else tf.root(frame)
        if best == self.fixed_frame:
            return True
        in_use = entry.stamp / SECOND - self._latest < self.settings.tracks.max_coast
        if in_use and not tf.connects(best, self.fixed_frame):
            return True
        if best != USUAL_FRAME and not hurry:
            return False
        self.fixed_frame = best
        self._latest = -math.inf
        note = f"; {tf.describe()}. If '{best}' moves, still things will seem to move"
        self._inform(f"Tracking in the frame '{best}'{note * (best != USUAL_FRAME)}")
        return True

    def _deliver(self, entry: Entry, pose: Array, to_base: Array) -> Delivery | None:
        stamp = entry.stamp / SECOND
        if stamp < self._latest:
            late = f"it came {self._latest - stamp:.3f} s behind another sensor's; raise max_wait"
            self._drop(entry, 'late', late)
            return None

        def note(subject: str, text: str) -> None:
            self.health.find(f'{entry.source}: {subject}', f'{entry.source}: {text}')

        if self.settings.sources[entry.source].type == 'scan':
            entry.message = single_echo(entry.message)
        returns = decode(entry.message, self.settings.sources[entry.source], note)
        afresh, self._latest = self._latest == -math.inf, stamp
        return Delivery(entry, PosedFrame(entry.source, stamp, returns, pose, to_base), afresh)

    def _drop(self, entry: Entry, kind: str, reason: str) -> None:
        self.health.drop(entry.source, kind, reason)
