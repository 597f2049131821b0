"""What stood still a second ago.

In a 2D scan a wall has far more points than a pair of legs, and would capture a passer-by's track.
"""

from collections import deque

import numpy as np
from scipy.spatial import cKDTree

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.tracks import Tracks

AGE = 1.0  # s; by then a walker's shadow has left the wall behind them
NO_TRACK, UNSETTLED = 0, -1  # in place of a serial


class Scenery:
    """One sensor's recent points that belonged to a still track, or to none."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, Array, Array]] = deque(maxlen=100)

    def remember(self, tracks: Tracks, frame: Frame, owner: Array) -> None:
        serials = np.where(tracks.settled, tracks.serial, UNSETTLED)
        self._history.append((frame.stamp, frame.xy, np.append(serials, NO_TRACK)[owner]))
        while len(self._history) > 1 and self._history[1][0] <= frame.stamp - AGE:
            self._history.popleft()

    def holds(self, tracks: Tracks, frame: Frame, radius: float) -> Array:
        """Tell which points lie on it. What has started to move since is no longer part of it."""
        if not (self._history and tracks.moving.any()):
            return np.zeros(len(frame.xy), dtype=bool)
        _, places, serials = self._history[0]
        tree = cKDTree(places[~np.isin(serials, [UNSETTLED, *tracks.serial[tracks.moving]])])
        return np.isfinite(tree.query(frame.xy, distance_upper_bound=radius)[0])
