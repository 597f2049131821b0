"""Moving or still.

A filter's velocity is not enough: the visible part of a wall slides along as the view changes.
Only a thing that moves stands where the sensor saw empty space, or leaves empty space behind.
A track's `evidence` counts the seconds for which it has done so, less those for which it has not.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import (
    VELOCITY,
    Array,
    along_axes,
    length,
    mahalanobis_squared,
    wrap,
)
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.view import View
from soekf_tracker.tracking.groups import Groups, even_sample
from soekf_tracker.tracking.tracks import Tracks

# What one second counts as evidence, by what it showed.
MOVED, MAY_HAVE_MOVED, UNSEEN, STAYED = 1.0, 0.2, -0.3, -1.0
SHIFTED = 0.0  # It left its place, but no empty space was in view.
JUMPED = -2.0  # It lost its object, and took over something that stands still.
BARRIER = 1.1  # m
PROOF, MOST_EVIDENCE = 0.15, 2.0  # s
LAGS = 0.3, 1.0  # s; the short one catches new tracks, the long one slow ones
SAMPLE = 12  # points of each track
CHANGED, LEFT = 0.4, 0.5  # of the points expected to: those in empty space, and off an obstacle
POSE_ERROR = 0.01  # rad, between two frames
# A 2D laser that drives also rocks, and cuts things at other heights. So they seem to shift, by
# this share of its travel and at most this share of their range.
SWAY, MOST_SWAY = 0.1, 0.03


@dataclass(frozen=True)
class Snapshot:
    """A sample of each track's points in one frame."""

    stamp: float
    view: View
    xy: Array
    z: Array
    distance: Array
    serial: Array
    slew: float  # rad; the sensor's turn since its frame before, which smears a sweep


class FreeSpace:
    """Compares one sensor's frames with its earlier ones."""

    def __init__(self) -> None:
        self._history: deque[Snapshot] = deque(maxlen=100)

    def judge(self, tracks: Tracks, frame: Frame, groups: Groups, margin: float) -> Array:
        """Tell whether each track, one for each group of points, has moved more than `margin`."""
        history, now = self._history, self._snapshot(tracks, frame, groups)
        while len(history) > 1 and history[1].stamp <= now.stamp - LAGS[-1]:
            history.popleft()
        verdict, stamps = np.full(len(tracks), STAYED), [old.stamp for old in history]
        # How fast a track's points change place: a long object changes only near its ends.
        velocity = np.abs(along_axes(tracks.velocity, tracks.orientation))
        speed, jumped = tracks.speed, np.zeros(len(tracks), dtype=bool)
        turnover = np.maximum(*(velocity / (2 * tracks.seen_size + margin)).T)
        for lag in LAGS if history else ():
            then = history[int(np.abs(now.stamp - lag - np.array(stamps)).argmin())]
            elapsed = now.stamp - then.stamp
            suspect = (verdict < MOVED) & (speed * elapsed > margin)
            if suspect.any():
                expected = np.minimum(np.maximum(turnover * elapsed, 0.2), 1)
                compared, jumps = _compare(tracks, suspect, expected, then, now, margin)
                verdict, jumped = np.maximum(verdict, compared), jumped | jumps
        history.append(now)
        jumped &= verdict <= SHIFTED
        return np.where(jumped, JUMPED, _by_shape(verdict, tracks, velocity, margin))

    def _snapshot(self, tracks: Tracks, frame: Frame, groups: Groups) -> Snapshot:
        kept, view = even_sample(groups.bounds, SAMPLE), frame.view
        points, rows = groups.items[kept], groups.index[kept]
        distance = length(view.obstacles.take(points, axis=0))
        z = np.minimum(frame.top[points], groups.midway(frame.bottom, frame.top)[rows])
        slew = float(abs(wrap(view.yaw - self._history[-1].view.yaw))) if self._history else 0.0
        places, z = frame.xy.take(points, axis=0), z - POSE_ERROR * distance
        return Snapshot(frame.stamp, view, places, z, distance, tracks.serial[rows], slew)


def _compare(
    tracks: Tracks, suspect: Array, expected: Array, then: Snapshot, now: Snapshot, margin: float
) -> tuple[Array, Array]:
    """Look at each frame's points in the other's view; a share `expected` should have changed.

    Returns the verdicts, and which tracks came from nowhere onto something that stood there.
    """
    pose_error = POSE_ERROR + max(then.slew, now.slew) / 2
    sway = SWAY * length(now.view.origin - then.view.origin) * now.view.planar

    def look(points: Snapshot, view: View, wanted: Array) -> Array:
        tested, rows = points_of(points.serial, tracks.serial, wanted)
        distance = points.distance[tested]
        margins = margin + pose_error * distance + np.minimum(sway, MOST_SWAY * distance)
        found = view.inspect(points.xy.take(tested, axis=0), points.z[tested], margins)
        return tally(rows, *found, expected)

    # A proven mover may show its change in one frame only, as when its other end is hidden.
    on_trial = tracks.evidence < MOST_EVIDENCE / 4
    enters, surely_enters, was_there, _ = look(now, then.view, suspect)
    refuted = ~suspect | was_there & on_trial
    leaves, surely_leaves, is_there, unseen = look(then, now.view, ~refuted)
    moved = enters | leaves
    refuted |= is_there & (on_trial | was_there & ~moved)
    unproven = np.where(moved, MAY_HAVE_MOVED, SHIFTED)
    verdict = np.where(refuted, STAYED, np.where(surely_enters | surely_leaves, MOVED, unproven))
    return verdict, was_there & unseen & ~on_trial


@has_kernel
def points_of(owners: Array, serials: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the points whose owner is a `wanted` track, and its row. Both lists are sorted."""
    rows = np.searchsorted(serials[:-1], owners)
    points = np.flatnonzero((serials[rows] == owners) & wanted[rows])
    return points, rows[points]


@has_kernel
def tally(rows: Array, empty: Array, surely: Array, taken: Array, expected: Array) -> Array:
    """Sum up the votes of each track's points, as (4, n).

    The rows: enough lie in empty space; surely so; too many are unchanged; there are no points.
    """
    total, empty, surely, taken = (
        np.bincount(rows, votes, len(expected)) for votes in (None, empty, surely, taken)
    )
    enough, too_many = np.maximum(2, CHANGED * expected * total), (1 - LEFT * expected) * total
    return np.array([empty >= enough, surely >= enough, taken > too_many, total == 0])


def _by_shape(verdict: Array, tracks: Tracks, velocity: Array, margin: float) -> Array:
    """Settle the cases that empty space cannot. `velocity` is along each track's own axes."""
    speed = tracks.speed
    breadth = (tracks.seen_size * velocity[:, ::-1]).sum(axis=1) / (speed + 1e-9)
    # In a queue no empty space is in view, but a broad face that advances steadily moves.
    steady = (breadth > 2.5 * margin) & (speed**2 > 16 * tracks.speed_variance) & (tracks.hits > 5)
    verdict = np.where(verdict == SHIFTED, np.where(steady, MAY_HAVE_MOVED, STAYED), verdict)
    # One ring of a sparse lidar slides along a barrier as a thin, low streak.
    low = (tracks.height > 0) & (tracks.height < BARRIER)
    reach = length(tracks.seen_size)
    verdict[low & (breadth < margin + 0.03 * reach) & (reach > 2 * margin)] = STAYED
    return np.where(tracks.adrift, np.maximum(verdict, UNSEEN), verdict)


def judge_velocity(tracks: Tracks) -> Array:
    """Judge by the filter alone, for sensors that do not show empty space."""
    significant = mahalanobis_squared(tracks.velocity, tracks.cov[:, VELOCITY, VELOCITY]) > 1
    return np.where(significant, MOVED, STAYED)


def weigh(tracks: Tracks, seconds: Array, moving_speed: float, by_free_space: bool) -> None:
    """Book the seconds for or against each track, and set `moving` and `still`."""
    evidence = tracks.evidence + np.minimum(seconds, 2 * PROOF)
    tracks.evidence[:] = np.minimum(np.maximum(evidence, 0), MOST_EVIDENCE)
    # It takes less to stay moving than to start, so the flag does not flicker.
    speed = tracks.speed
    starts = (speed > moving_speed) & (evidence > PROOF)
    tracks.moving[:] = starts | tracks.moving & (speed > 0.7 * moving_speed) & (evidence > 0)
    tracks.still[:] = np.where(tracks.missed, tracks.still, by_free_space & (evidence <= 0))
    tracks.velocity[tracks.missed & tracks.settled] = 0
