"""Tell a scene in which nothing keeps its place, as when a scan skims over grass.

Its returns are small specks, many of which have nothing near them a frame later. What moves is
larger, or has moved less far.
"""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.sampling import spread
from soekf_tracker.sensing.poses.ego import STALE_SECONDS
from soekf_tracker.sensing.poses.landmarks import MAX_CANDIDATES, one_a_patch, patches

SPECK_COLUMNS = 3  # that a patch has at most, to be a speck
# Nothing keeps its place if more than these are gone in each frame, until half as many are.
FLEETING_SHARE = 0.25  # of the patches
FLEETING_SPECKS = 2.5
MEMORY_FRAMES = 20
RECHECK_SECONDS = 0.5  # while next to nothing is gone


class Flicker:
    def __init__(self) -> None:
        self.is_fleeting = False
        self.seconds = 0.0  # for which it has been
        self._recheck = Recheck(RECHECK_SECONDS)
        self._stamp, self._specks, self._patches = -math.inf, np.empty((2, 0)), 0  # of a frame
        self._frames, self._excess = 0, 0.0  # the mean of the specks gone, over their limit

    def add(self, stamp: float, places: Array, appeared: Array, jump: Array | None) -> None:
        """Take a frame's columns (2, n), and the jump (4, 4) of the fixed frame since the last."""
        if self._patches and 0 < stamp - self._stamp < STALE_SECONDS:
            specks = self._specks if jump is None else jump[:2, :2] @ self._specks + jump[:2, 3:]
            gone = np.count_nonzero(np.isnan(patches(places, specks)[0]))
            excess = gone / max(FLEETING_SHARE * self._patches, FLEETING_SPECKS)
            self._frames = min(self._frames + 1, MEMORY_FRAMES)
            self._excess += (excess - self._excess) / self._frames
            self.is_fleeting = bool(self._excess > (0.5 if self.is_fleeting else 1.0))
            self.seconds = (self.seconds + stamp - self._stamp) * self.is_fleeting
        self._stamp, self._patches = stamp, 0
        if self._recheck.is_due(stamp, settled=self._frames > 1 and self._excess < 0.5):
            usable = np.flatnonzero(~appeared)
            seeds, counts = one_a_patch(places.take(spread(usable, MAX_CANDIDATES), axis=1))
            is_speck = counts * max(len(usable) / MAX_CANDIDATES, 1) <= SPECK_COLUMNS
            self._specks, self._patches = seeds.compress(is_speck, axis=1), len(counts)
