"""What moved in a run, of which kind, and for how long."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from soekf_tracker.outputs.stream import Result
from soekf_tracker.tracking.estimate import columns_of

BRIEF_SECONDS = 1.0  # Most of what moves for less is a piece of something, or a mistake.
LONGEST_PAUSE = 600.0  # s between frames; a longer step is the clock's


@dataclass
class Mover:
    """A track that was flagged as moving. Its times are in seconds since the run's start."""

    id: int
    start: float
    sets_off: float
    end: float
    seconds_moving: float = 0.0
    kinds: Counter[str] = field(default_factory=Counter)  # frames in which it moved as each

    @property
    def kind(self) -> str:
        return self.kinds.most_common(1)[0][0]


class Movers:
    """Takes each result of a run. `time` is the run's own, which goes on where stamps jump."""

    def __init__(self) -> None:
        self.time = 0.0
        self._stamp: float | None = None
        self.by_id: dict[int, Mover] = {}

    def add(self, result: Result) -> None:
        stamp = result.frame.stamp
        step = 0.0 if self._stamp is None else stamp - self._stamp
        step = step if 0 <= step < LONGEST_PAUSE else 0.0
        self._stamp, self.time = stamp, self.time + step
        if not result.estimates:
            return
        tracks = columns_of(result.estimates)
        ids = tracks['id'].tolist()
        for row in np.flatnonzero(tracks['moving']):
            if (id := ids[row]) not in self.by_id:
                start = max(self.time - float(tracks['age'][row]), 0.0)
                self.by_id[id] = Mover(id, start, self.time, self.time)
            mover = self.by_id[id]
            # Only the step since the last frame counts, and not a time for which it was away.
            mover.seconds_moving += min(step, self.time - mover.end)
            mover.kinds[tracks['kind'][row]] += 1
        for id in self.by_id.keys() & ids:
            self.by_id[id].end = self.time

    def summary(self) -> list[str]:
        """Return a headline, and a line for each kind."""
        count = len(self.by_id)
        times: dict[str, list[float]] = defaultdict(list)
        for mover in self.by_id.values():
            if mover.seconds_moving >= BRIEF_SECONDS:
                times[mover.kind].append(mover.seconds_moving)
        things = f'{count} thing{"s" * (count > 1)}' if count else 'No track'
        lines = [f'{things} moved in {self.time:.1f} s']
        for kind, seconds in sorted(times.items(), key=lambda each: -sum(each[1])):
            span = ' to '.join(dict.fromkeys(f'{s:.1f}' for s in (min(seconds), max(seconds))))
            lines.append(_line(kind, len(seconds), span))
        if brief := count - sum(map(len, times.values())):
            lines.append(_line('others', brief, f'under {BRIEF_SECONDS:g}'))
        return lines


def _line(name: str, count: int, seconds: str) -> str:
    return f'{name}: {count}, {"each " * (count > 1)}moving for {seconds} s'
