"""Tell within a few frames that a 2D scan skims over grass, so that nothing keeps its place.

Its returns are then lone specks all over the view, many of which have nothing near them a frame
later. What moves is larger, or has moved less far, or lies in few directions.
"""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing.poses.ego import STALE_SECONDS, origin_of
from soekf_tracker.sensing.poses.landmarks import one_a_patch, patches

SPECK_DEVIATION = 0.1  # m, of the columns in a patch that is a speck
SECTOR_ANGLE = math.radians(3)  # The specks that are gone count once in each sector.
# Nothing keeps its place if more than both of these are gone in a frame, on average.
GONE_SHARE = 0.18  # of the patches that are no specks
GONE_SHARE_WITH_POSES = 0.3  # A sensor that is known to travel loses more, as its view changes.
GONE_SPECKS = 2.2
CALM_SHARE = 0.65  # of that limit, below which the scene is calm
MAX_GONE = 2.5  # times that limit, so that one frame with a wrong pose is soon outweighed
MIN_FRAMES, MEMORY_FRAMES = 10, 20  # of the average
RECHECK_SECONDS = 0.5  # while the scene is calm


class Specks:
    def __init__(self) -> None:
        self.are_fleeting = False
        self._recheck = Recheck(RECHECK_SECONDS)
        self._stamp, self._specks = -math.inf, np.empty((2, 0))  # of the last frame
        self._limit = 0.0  # of the specks that are gone; 0 if that frame was not looked at
        self._frames, self._gone = 0, 0.0  # The second is the average, over its limit.

    @property
    def are_calm(self) -> bool:
        return self._gone < CALM_SHARE

    def add(
        self, posed: PosedFrame, places: Array, appeared: Array, jump: Array | None, has_poses: bool
    ) -> None:
        """Take a frame's columns (2, n), and the jump (4, 4) of the fixed frame since the last."""
        stamp, origin, gone = posed.stamp, origin_of(posed), 0.0
        if self._limit and 0 < stamp - self._stamp < STALE_SECONDS:
            specks = self._specks if jump is None else jump[:2, :2] @ self._specks + jump[:2, 3:]
            x, y = specks[:, np.isnan(patches(places, specks)[0])] - np.array(origin)[:, None]
            gone = len(set(np.arctan2(y, x) // SECTOR_ANGLE)) / self._limit
            self._frames = min(self._frames + 1, MEMORY_FRAMES)
            self._gone += (min(gone, MAX_GONE) - self._gone) / self._frames
            are_many = self._gone > 1 and self._frames > 1
            self.are_fleeting = are_many or self.are_fleeting and not self.are_calm
        self._stamp, self._limit = stamp, 0.0
        if self._recheck.is_due(stamp, self.are_calm and gone < 1 and self._frames >= MIN_FRAMES):
            seeds = one_a_patch(places, np.flatnonzero(~appeared), origin)
            _, _, xx, _, yy = patches(places, seeds)
            self._specks = seeds.compress(xx + yy < SPECK_DEVIATION**2, axis=1)
            count = self._specks.shape[1]
            share = GONE_SHARE_WITH_POSES if has_poses else GONE_SHARE
            self._limit = max(share * (seeds.shape[1] - count), GONE_SPECKS)
            if not self._frames:  # Until the next frame tells, all may be gone.
                self._gone = count / self._limit
