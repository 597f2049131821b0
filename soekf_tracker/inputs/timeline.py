"""Check the stamps of arriving frames, and hand the frames on in stamp order.

A frame whose stamp is far from the expected one is held, until the next shows whether it was an
outlier or time has really jumped. Stamps are nanoseconds of the data's clock. Arrivals are seconds
of a steady clock, scaled by the pace of the stamps so that a slow replay behaves like a live run.
Of sources on different clocks, those are followed whose stamps are nearest to the poses'.
"""

import bisect
import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from soekf_tracker.inputs.returns import Returns
from soekf_tracker.inputs.transforms import SECOND

MAX_STEP_BACK = 0.5  # s; a stamp farther back is out of step
MAX_LATENESS = 1.0  # s behind the other sources, up to which a source's frames are used
GRACE_TIME = 0.5  # s for which a held frame waits for the next, and a silent source is waited for
LONGEST_LAG = 5.0  # s; a sensor farther behind is on another clock
CLOCK_MARGIN = 0.5  # s by which one source's clock must be nearer, to be the better one
MAX_FRAMES = 100  # that one source may have waiting
FEWEST_STEPS, MOST_STEPS = 10, 50  # intervals between stamps, from which losses are estimated
LONGEST_LOSS = 20  # frames in a row; a longer gap is a pause


@dataclass
class Entry:
    source: str
    message: Any
    stamp: int
    arrival: float
    stamped: bool = True  # False if the time of arrival stands in for a zero stamp
    work: float = 0.0  # the time spent on frames, up to its arrival
    clock: int = 0  # the node's time at its arrival, or the bag's
    clock_error: float = 0.0  # s from the clock that it should be on
    starts_run: bool = False  # It is the first after a jump back.
    changes_clock: bool = False  # That jump is only to this source's clock, from a wrong one.
    returns: Returns | None = None  # once it is decoded
    offset: float = 0.0  # s from the newest stamp at its arrival, if it was out of step


@dataclass
class _Source:
    last: int | None = None
    last_arrival: float = -math.inf
    period: float = 0.0  # s; zero until known
    interval: float = 0.0  # s between arrivals
    lateness: float = 0.0  # s by which its frames usually are behind the newest, as they arrive
    clock_error: float = 0.0  # of its latest accepted frame
    is_foreign: bool = False  # Its frames have been dropped, as they are on another clock.
    held: deque[Entry] = field(default_factory=deque)

    @property
    def slowness(self) -> float:
        """Return the steady seconds that a second of a slow replay takes, else 1."""
        return max(self.interval / self.period, 1.0) if self.period else 1.0


class Timeline:
    """The queue of frames. `drop` gets each rejected entry, the kind of fault and the reason."""

    def __init__(self, drop: Callable[[Entry, str, str], None]) -> None:
        self.queue: list[Entry] = []  # accepted frames, in the order to process them
        self._drop = drop
        self._sources: dict[str, _Source] = defaultdict(_Source)
        self._newest: int | None = None
        self._last_arrival = -math.inf
        self._run_start = 0  # where in the queue the present run begins

    @property
    def waiting(self) -> bool:
        return bool(self.queue) or any(source.held for source in self._sources.values())

    def offer(self, entry: Entry, max_wait: float) -> None:
        source = self._sources[entry.source]
        in_step = self._in_step(entry, source, max_wait)
        if source.held and (in_step or not self._follows(entry, source)):
            while source.held:
                self._drop_held(source)
        if in_step:
            self._accept(entry, source)
        else:
            entry.offset = self._lead(entry)
            source.held.append(entry)

    def waited(self, entry: Entry, now: float) -> float:
        """Return the seconds since a frame arrived, at the pace of a slow replay."""
        return (now - entry.arrival) / self._sources[entry.source].slowness

    def resolve_held(self, now: float) -> None:
        """Follow a jump once it is certain, and give up on frames that stay out of step."""
        for source in list(self._sources.values()):
            if not source.held:
                continue
            waited = self.waited(source.held[0], now)
            others_in_step = any(_outranks(other, source, now) for other in self._sources.values())
            lasts = len(source.held) > 1 or waited > GRACE_TIME + 2 * source.period
            if lasts and not others_in_step:
                self._jump(source)
            elif others_in_step and waited > 4 * GRACE_TIME or len(source.held) > MAX_FRAMES:
                source.is_foreign = others_in_step
                self._drop_held(source)

    def skipped(self, entry: Entry, longest: float) -> int:
        """Return how many frames are missing in the `longest` seconds before a new one."""
        source = self._sources[entry.source]
        if source.last is None or not source.period or source.held:
            return 0
        seconds = min((entry.stamp - source.last) / SECOND - source.period, longest)
        return max(round(seconds / source.period), 0)

    def pop(self) -> Entry:
        self._run_start = max(self._run_start - 1, 0)
        return self.queue.pop(0)

    def overtaken_by(self, entry: Entry) -> float:
        """Return how many seconds the data has moved on since the first frame in the queue."""
        return math.inf if self._run_start else -self._lead(entry)

    def expects_earlier(self, entry: Entry, max_wait: float) -> bool:
        """Tell whether another source may send a frame from before this one within `max_wait`."""
        for name, other in self._sources.items():
            if name != entry.source and other.last is not None and other.lateness < max_wait:
                behind = (entry.stamp - other.last) / SECOND
                if 0.8 * other.period < behind < 2 * GRACE_TIME + 2 * other.period:
                    return True
        return False

    def _lead(self, entry: Entry) -> float:
        """Return the seconds by which a frame is ahead of the newest accepted one."""
        return (entry.stamp - (self._newest or 0)) / SECOND

    def _in_step(self, entry: Entry, source: _Source, max_wait: float) -> bool:
        if self._newest is None:
            return True
        step, period = self._lead(entry), source.period or GRACE_TIME
        silence = (entry.arrival - self._last_arrival) / source.slowness
        goes_on = source.last is None or entry.stamp > source.last
        back = MAX_LATENESS if goes_on else MAX_STEP_BACK
        return -max(back, 2 * max_wait) <= step <= 2.5 * period + silence

    def _follows(self, entry: Entry, source: _Source) -> bool:
        step = (entry.stamp - source.held[-1].stamp) / SECOND
        return 0 < step <= max(1.0, 5 * source.period, 1.5 * self._lead(source.held[0]))

    def _accept(self, entry: Entry, source: _Source) -> None:
        if source.last is not None:
            step = (entry.stamp - source.last) / SECOND
            if step == 0:
                return self._drop(
                    entry, 'repeated stamp', "two frames have one stamp; check the driver's clock"
                )
            if step < 0:
                return self._drop(
                    entry,
                    'late',
                    f"a frame is {-step:.3f} s older than the one before; check the driver's clock",
                )
            source.period = _smoothed(source.period, step)
            source.interval = _smoothed(source.interval, entry.arrival - source.last_arrival)
        if self._newest is not None:
            gain = 1.0 if source.last is None else 0.2
            source.lateness += gain * (max(-self._lead(entry), 0.0) - source.lateness)
        source.last, source.clock_error, source.is_foreign = entry.stamp, entry.clock_error, False
        source.last_arrival = self._last_arrival = entry.arrival
        self._newest = max(entry.stamp, entry.stamp if self._newest is None else self._newest)
        start = self._run_start + any(e.starts_run for e in self.queue[self._run_start :][:1])
        bisect.insort(self.queue, entry, lo=start, key=lambda queued: queued.stamp)
        return None

    def _jump(self, source: _Source) -> None:
        first = source.held[0]
        near = [
            s
            for s in self._sources.values()
            if s.held and abs(s.held[0].stamp - first.stamp) < SECOND
        ]
        entries = sorted((entry for s in near for entry in s.held), key=lambda entry: entry.stamp)
        if self._lead(first) < 0:
            entries[0].starts_run, self._run_start, self._newest = True, len(self.queue), None
            entries[0].changes_clock = all(s.held[0].stamp > (s.last or -1) for s in near)
            for other in self._sources.values():
                other.last = None
        for other in near:
            other.held.clear()
        for entry in entries:
            self._accept(entry, self._sources[entry.source])

    def _drop_held(self, source: _Source) -> None:
        entry = source.held.popleft()
        remedy = 'put all sensors on one clock'
        if -LONGEST_LAG < entry.offset < 0 and len(self._sources) > 1:
            remedy = f'if this sensor lags the others, raise max_wait past that; else {remedy}'
        others = [name for name, other in self._sources.items() if other.last and not other.held]
        beside = f', beside those of {", ".join(others)},' if source.is_foreign and others else ''
        fault = f'a stamp{beside} is {entry.offset:+.3f} s out of step'
        self._drop(entry, 'wild stamp', f'{fault}; {remedy}')


def _outranks(other: _Source, source: _Source, now: float) -> bool:
    """Tell whether the `other` source is in step, and keeps this one's held frames out."""
    if other.held or source.held[-1].clock_error < other.clock_error - CLOCK_MARGIN:
        return False
    patience = LONGEST_LAG if source.is_foreign else GRACE_TIME
    return now - other.last_arrival < (patience + other.period) * other.slowness


class LossEstimator:
    """Estimates from one source's stamps how many of its frames never arrived."""

    def __init__(self) -> None:
        self._steps: deque[int] = deque(maxlen=MOST_STEPS)
        self._last: int | None = None

    def add(self, stamp: int, counts: bool = True) -> None:
        """Take a stamp. The step to it does not count if frames were dropped after arriving."""
        if self._last is not None and stamp > self._last and counts:
            self._steps.append(stamp - self._last)
        self._last = stamp

    def lost_share(self) -> float:
        """Return the share of recent frames that is missing; zero if the rate is irregular."""
        if len(self._steps) < FEWEST_STEPS:
            return 0.0
        period = sorted(self._steps)[len(self._steps) // 10]
        periods = [step / period for step in self._steps if step < LONGEST_LOSS * period]
        whole = [round(b) for b in periods if b > 0.5 and abs(b - round(b)) < 0.15 + 0.05 * b]
        gaps = sum(count > 1 for count in whole)
        regular = len(whole) > 0.8 * len(self._steps)
        return 1 - len(whole) / sum(whole) if regular and gaps > 2 else 0.0


def _smoothed(usual: float, latest: float) -> float:
    """Low-pass filter an interval. The clipping keeps one long pause from distorting it."""
    return usual + 0.2 * (min(latest, 3 * usual) - usual) if usual else latest
