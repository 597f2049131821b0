"""Run a feed's frames through the tracker. The node and `soekf track` share it."""

import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.feed import Delivery, Feed
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.inputs.setup.topics import one_topic_each
from soekf_tracker.inputs.transforms import IDENTITY, Placement
from soekf_tracker.inputs.zones import Zones
from soekf_tracker.pipeline import Tracker
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.settings.schema import Settings
from soekf_tracker.tracking.estimate import Estimates
from soekf_tracker.tracking.lifecycle import MAX_TRACKS
from soekf_tracker.tracking.outcome import Outcome


class Result(NamedTuple):
    stamp: int  # nanoseconds; that of the estimates, which is the newest of all frames so far
    frame_id: str
    source: str
    message: Any  # the sensor's
    message_stamp: int  # nanoseconds; earlier than `stamp` if its source is late
    outcome: Outcome
    arrival: float
    seconds: float  # from the message to the estimates
    transforms: tuple[Placement, ...] = ()  # to add to tf; a static one comes once
    pose: Array = IDENTITY  # as in `PosedFrame`, and so is `to_base`
    to_base: Array = IDENTITY
    zones: Zones = {}

    @property
    def estimates(self) -> Estimates:
        return self.outcome.estimates

    @property
    def frame(self) -> Frame:
        return self.outcome.frame

    @property
    def base_place(self) -> Sequence[float]:
        """Return x and y of the vehicle in the fixed frame."""
        to_sensor = self.to_base[:3, 3] @ self.to_base[:3, :3]
        return tuple(self.pose[:2, 3] - self.pose[:2, :3] @ to_sensor)


class Stream:
    """Messages go into `feed`; `next_result` does the work.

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
        self.tracker = Tracker(one_topic_each(settings), warn, inform)
        self.health = self.tracker.health
        self.feed = Feed(self.settings, self.health, live)
        self._stamp = 0

    @property
    def settings(self) -> Settings:
        """Return the settings, with a source of its own for each topic."""
        return self.tracker.settings

    def configure(self, settings: Settings) -> None:
        self.tracker.configure(one_topic_each(settings))
        self.feed.settings = self.settings

    def next_result(self, now: float) -> Result | None:
        """Process the next frame that is ready. At `now` = infinity, none waits any longer."""
        while True:
            started, source = time.perf_counter(), 'a source'
            try:
                if (delivery := self.feed.next_frame(now)) is None:
                    return None
                source = delivery.entry.source
                return self._process(delivery, started)
            except FrameError as error:
                self.health.drop(source, 'malformed', str(error))
            except Exception:  # Losing the tracks is safer for a vehicle than losing the node.
                self.tracker.reset()
                reason = f'please report this:\n{traceback.format_exc()}'
                self.health.drop(source, 'internal error', reason)

    def _process(self, delivery: Delivery, started: float) -> Result:
        entry, name = delivery.entry, delivery.entry.source
        if delivery.needs_reset:
            self.tracker.reset()
        outcome = self.tracker.step(delivery.frame)
        seconds = time.perf_counter() - started
        self.feed.work += seconds
        self.health.processed[name] += 1
        self.health.left[name] = outcome.left
        if 'refused' in outcome.left:
            self.health.warn_once(
                f'New tracks are refused past the limit of {MAX_TRACKS:,}; raise '
                f'sources.{name}.min_points or lower its max_range'
            )
        self._stamp = entry.stamp if not outcome.frame.lag else self._stamp
        return Result(
            *(self._stamp, self.feed.fixed_frame, name, entry.message, entry.stamp),
            *(outcome, entry.arrival, seconds, delivery.transforms),
            *(delivery.frame.pose, delivery.frame.to_base, delivery.frame.zones),
        )
