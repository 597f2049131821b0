"""From arriving sensor and tf messages to estimates. The node and `soekf track` share it."""

import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.compiled import compute_path
from soekf_tracker.filter.state import Array
from soekf_tracker.health import Health
from soekf_tracker.pipeline import Tracker
from soekf_tracker.sensing.decoding import FrameError, Returns, decode_cloud, decode_scan
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.timeline import MAX_FRAMES, PATIENCE, Entry, Timeline
from soekf_tracker.sensing.transforms import (
    SECOND,
    NotYet,
    TooOld,
    TransformBuffer,
    TransformError,
    frame_name,
    nanoseconds,
)
from soekf_tracker.settings import Settings, Source
from soekf_tracker.tracking.estimate import Estimate
from soekf_tracker.tracking.lifecycle import MAX_TRACKS

USUAL_FRAME = 'odom'
OVERLOAD = {  # by compute path
    'numba': 'frames come faster than they are processed; lower max_range, or raise resolution',
    'numpy': 'frames come faster than they are processed; install Numba, or lower max_range',
}


class Result(NamedTuple):
    stamp: int  # nanoseconds
    frame_id: str
    estimates: list[Estimate]
    source: str
    frame: Frame
    arrival: float
    seconds: float  # from the message to the estimates


class Stream:
    """Takes messages with `add_frame` and `add_transforms`; `next_result` does the work.

    Args:
        warn, inform: take a line for the log.
        live: drop old frames when the work falls behind.
    """

    def __init__(
        self,
        settings: Settings,
        warn: Callable[[str], object],
        inform: Callable[[str], object],
        live: bool = False,
    ) -> None:
        self.tracker = Tracker(settings)
        self.health = Health(warn)
        self.fixed_frame = frame_name(settings.fixed_frame)  # empty until it is chosen
        self._transforms = TransformBuffer(settings.base_frame, settings.mounts)
        self._timeline = Timeline(self._drop)
        self._inform, self._live = inform, live
        self._work = 0.0

    @property
    def settings(self) -> Settings:
        return self.tracker.settings

    @property
    def waiting(self) -> bool:
        """Tell whether frames wait, so that `next_result` must be asked again."""
        return self._timeline.waiting

    def add_transforms(self, message: Any, static: bool) -> None:
        for transform in message.transforms:
            try:
                self._transforms.add(transform, static)
            except TransformError as error:
                self.health.warn_once(f'Ignored a transform: {error}')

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
        entry = Entry(source, message, stamp or clock, now, stamp != 0, self._work)
        self._timeline.offer(entry, self.settings.max_wait)

    def next_result(self, now: float) -> Result | None:
        """Process the next frame that is ready. At `now` = infinity, none waits any longer."""
        self._timeline.settle(now)
        while self._timeline.queue:
            entry, started = self._timeline.queue[0], time.perf_counter()
            try:
                if entry.starts_run:
                    self._start_run(entry)
                if self._is_stale(entry):
                    self._drop(entry, 'overload', OVERLOAD[compute_path()])
                elif (poses := self._poses(entry, now)) is None:
                    return None
                elif result := self._process(entry, *poses, started):
                    self._timeline.pop()
                    return result
            except TransformError as error:
                self._drop(entry, 'no transform', str(error))
            except FrameError as error:
                self._drop(entry, 'malformed', str(error))
            except Exception:  # A vehicle is better served by new tracks than by no node.
                self.tracker.reset()
                self._drop(
                    entry, 'internal error', f'please report this:\n{traceback.format_exc()}'
                )
            self._timeline.pop()
        return None

    def _start_run(self, entry: Entry) -> None:
        entry.starts_run = False
        self._inform('Time jumped back; tracks and transforms start afresh')
        self.tracker.reset()
        self._transforms.rewind()

    def _is_stale(self, entry: Entry) -> bool:
        behind = self._live and self._work - entry.work > self.settings.max_wait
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
        in_use = entry.stamp / SECOND - self.tracker.stamp < self.settings.tracks.max_coast
        if in_use and not tf.connects(best, self.fixed_frame):
            return True
        if best != USUAL_FRAME and not hurry:
            return False
        self.fixed_frame = best
        self.tracker.reset()
        note = f"; {tf.describe()}. If '{best}' moves, still things will seem to move"
        self._inform(f"Tracking in the frame '{best}'{note * (best != USUAL_FRAME)}")
        return True

    def _process(self, entry: Entry, pose: Array, to_base: Array, started: float) -> Result | None:
        tracker, stamp = self.tracker, entry.stamp / SECOND
        if stamp < tracker.stamp:
            late = f"it came {tracker.stamp - stamp:.3f} s behind another sensor's; raise max_wait"
            self._drop(entry, 'late', late)
            return None
        returns = _decode(entry.message, self.settings.sources[entry.source])
        estimates = tracker.step(returns, stamp, entry.source, pose, to_base)
        seconds = time.perf_counter() - started
        self._work += seconds
        self.health.processed[entry.source] += 1
        self.health.left[entry.source] = tracker.left
        if 'refused' in tracker.left:
            self.health.warn_once(
                f'New tracks are refused past the limit of {MAX_TRACKS:,}; raise '
                f'sources.{entry.source}.min_points or lower its max_range'
            )
        assert tracker.frame is not None
        return Result(
            entry.stamp,
            self.fixed_frame,
            estimates,
            entry.source,
            tracker.frame,
            entry.arrival,
            seconds,
        )

    def _drop(self, entry: Entry, kind: str, reason: str) -> None:
        self.health.drop(entry.source, kind, reason)


def _decode(message: Any, source: Source) -> Returns:
    if source.type == 'scan':
        return decode_scan(message)
    return decode_cloud(message, source.label_field if source.type == 'clusters' else None)
