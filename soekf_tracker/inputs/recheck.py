"""Spaces out a check that has settled, so that it costs little and can still be overturned."""

import math


class Recheck:
    def __init__(self, seconds: float) -> None:
        self.seconds, self._last = seconds, -math.inf

    def is_due(self, stamp: float, settled: bool = True) -> bool:
        """Tell whether to check at this stamp: always until it has settled, then now and then."""
        if due := not (settled and 0 <= stamp - self._last < self.seconds):
            self._last = stamp
        return due
