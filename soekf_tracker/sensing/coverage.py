"""The field of view of a sensor without rays, learned from where its points have been."""

import math

import numpy as np

from soekf_tracker.filter.state import Array

BINS = 72
KNOWN, SPARING = 10_000, 7  # After so many points, only one in so many frames is looked at.
STRAY = 0.02  # the share of the busiest bearing's points that a bearing in view has at least


class Coverage:
    def __init__(self) -> None:
        self._counts = np.zeros(BINS)
        self._frames = 0
        self._next = 0.0  # the count at which the sector is worked out again
        self.sector = 0.0, 0.0  # the middle bearing and the half-width, in the sensor's frame
        self.reach = 0.0

    def add(self, x: Array, y: Array) -> None:
        """Take points in the sensor's frame."""
        self._frames += 1
        if len(x) == 0 or self._next > KNOWN and self._frames % SPARING:
            return
        bins = (np.arctan2(y, x) * (BINS / math.tau) + BINS).astype(np.int64) % BINS
        self._counts += np.bincount(bins, minlength=BINS)
        self.reach = max(self.reach, float(np.hypot(x, y).max()))
        if (total := self._counts.sum()) > self._next:
            self._next = 1.05 * total
            seen = np.flatnonzero(self._counts > STRAY * self._counts.max())
            gaps = np.diff(seen, append=seen[0] + BINS)
            widest = gaps.argmax()
            width, last = BINS + 1 - int(gaps[widest]), int(seen[widest])
            self.sector = (last + 1 - width / 2) * math.tau / BINS, width * math.pi / BINS
