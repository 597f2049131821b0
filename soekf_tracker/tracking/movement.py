"""Moving or still.

A filter's velocity is not enough: the visible part of a wall slides along as the view changes.
Only a thing that moves stands where the sensor saw empty space, or leaves empty space behind.
A track's `evidence` counts the seconds for which it has done so, less those for which it has not.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.state import VELOCITY, Array, along_axes, length, mahalanobis_squared
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.view import View
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.tracks import Tracks

LAGS = 0.3, 1.0  # s; the short one catches new tracks, the long one slow ones
SAMPLE = 16  # points of each track
POSE_ERROR = 0.01  # rad, between two frames
WEAK = float(__import__('os').environ.get('W', .2))
PROOF, MOST_EVIDENCE = 0.15, 2.0  # s
SIGNIFICANT = 1.0  # standard deviations of a velocity


@dataclass(frozen=True)
class Snapshot:
    """A sample of each track's points in one frame."""

    stamp: float
    view: View
    xy: Array
    z: Array
    serial: Array


class FreeSpace:
    """Compares one sensor's frames with its earlier ones."""

    def __init__(self) -> None:
        self._history: deque[Snapshot] = deque(maxlen=100)

    def has_moved(self, tracks: Tracks, frame: Frame, groups: Groups, margin: float) -> Array:
        """Tell which tracks, one for each group of points, have moved by more than `margin`."""
        kept = groups.sample(SAMPLE)
        points, rows = groups.items[kept], groups.index[kept]
        z = np.minimum(frame.top[points], (tracks.bottom + tracks.height / 2)[rows])
        places = frame.xy.take(points, axis=0)
        now = Snapshot(frame.stamp, frame.view, places, z, tracks.serial[rows])

        history, moved = self._history, np.full(len(tracks), -1.0)
        while len(history) > 1 and history[1].stamp <= now.stamp - LAGS[-1]:
            history.popleft()
        for lag in LAGS if history else ():
            then = min(history, key=lambda old, lag=lag: abs(now.stamp - lag - old.stamp))
            suspect = (moved < 1) & (tracks.speed * (now.stamp - then.stamp) > margin)
            if suspect.any():
                moved = np.maximum(moved, _changed_place(tracks, suspect, then, now, margin))
        history.append(now)
        return moved


def _changed_place(
    tracks: Tracks, suspect: Array, then: Snapshot, now: Snapshot, margin: float
) -> Array:
    # The share of points that should change place: a long object changes only near its ends.
    step = np.abs(along_axes(tracks.velocity, tracks.orientation)) * (now.stamp - then.stamp)
    expected = np.clip((step / (2 * tracks.seen_size + margin)).max(axis=1), 0.2, 1)
    moved, proven, stayed = np.zeros((3, len(tracks)), dtype=bool)
    for points, view in ((now, then.view), (then, now.view)):
        rows = np.minimum(np.searchsorted(tracks.serial, points.serial), len(tracks) - 1)
        tested = np.flatnonzero((tracks.serial[rows] == points.serial) & suspect[rows])
        rows, places = rows[tested], points.xy.take(tested, axis=0)
        margins = margin + POSE_ERROR * length(places - view.origin[:2])
        empty, surely, taken = view.inspect(places, points.z[tested], margins)
        total = np.bincount(rows, minlength=len(tracks))
        enough = np.maximum(2, 0.4 * expected * total)
        moved |= np.bincount(rows, empty, len(tracks)) >= enough
        proven |= np.bincount(rows, surely, len(tracks)) >= enough
        stayed |= np.bincount(rows, taken, len(tracks)) > (1 - 0.5 * expected) * total
    return np.where(moved & ~stayed, np.where(proven, 1.0, WEAK), -1.0)


def has_velocity(tracks: Tracks) -> Array:
    """Tell which tracks move, by the filter alone: for sensors that do not show empty space."""
    significance = mahalanobis_squared(tracks.velocity, tracks.cov[:, VELOCITY, VELOCITY])
    return np.where(significance > SIGNIFICANT**2, 1.0, -1.0)


def weigh(tracks: Tracks, moved: Array, elapsed: Array, moving_speed: float) -> None:
    """Book the time `elapsed` as evidence for or against each track, and set `moving`."""
    change = np.minimum(moved * elapsed, 2 * PROOF)
    tracks.evidence[:] = np.clip(tracks.evidence + change, 0, MOST_EVIDENCE)
    # It takes less to stay moving than to start, so the flag does not flicker.
    starts = (tracks.speed > moving_speed) & (tracks.evidence > PROOF)
    stays = (tracks.speed > 0.7 * moving_speed) & (tracks.evidence > 0)
    tracks.moving[:] = starts | tracks.moving & stays
