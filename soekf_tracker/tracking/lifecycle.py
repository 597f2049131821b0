"""Birth, existence and death of tracks."""

import numpy as np

from soekf_tracker.filter.state import VELOCITY, Array
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.model import Model
from soekf_tracker.tracking.tracks import Tracks

MAX_TRACKS = 10_000
AT_BIRTH, AT_MOST, AT_LEAST = 0.3, 0.99, 0.15  # existence probabilities
FALSE_ALARM = 0.1  # the chance that clutter falls in the gate of a track with no object
HEIGHT_GAIN = 0.3


def start(new: Tracks, frame: Frame, groups: Groups, model: Model, speed_deviation: float) -> None:
    """Fill blank tracks from their first points."""
    new.born[:] = frame.stamp
    new.existence[:] = AT_BIRTH
    new.cov[:, VELOCITY, VELOCITY] = speed_deviation**2 * np.eye(2)
    _note_points(new, frame, groups)
    model.start(new, frame, groups)
    new.hits += 1


def update(seen: Tracks, frame: Frame, groups: Groups, model: Model, alone: Array) -> None:
    """Update each track with its group of points."""
    if len(seen):
        _note_points(seen, frame, groups)
        model.update(seen, frame, groups, alone)
        seen.hits += 1


def update_existence(tracks: Tracks, hit: Array, in_view: Array, detection: float) -> None:
    """Apply Bayes' rule to each track. One that this sensor cannot see stays as it is."""
    ratio = np.where(hit, max(detection / FALSE_ALARM, 2.0), np.where(in_view, 1 - detection, 1.0))
    weighted = tracks.existence * ratio
    tracks.existence[:] = np.minimum(weighted / (weighted + 1 - tracks.existence), AT_MOST)


def recently_seen(tracks: Tracks, stamp: float, max_coast: float) -> Array:
    """Tell which tracks may still coast. One that was seen only briefly ends sooner."""
    allowed = np.clip(2 * (tracks.last_seen - tracks.born), max_coast / 3, max_coast)
    return stamp - tracks.last_seen <= np.where(tracks.missed, allowed, max_coast)


def credible(tracks: Tracks) -> Array:
    sound = np.isfinite(tracks.mean.sum(axis=1) + tracks.cov.sum(axis=(1, 2)))
    return sound & (tracks.existence > AT_LEAST)


def fitting(tracks: Tracks, max_size: tuple[float, float]) -> Array:
    """Tell which tracks have not grown into background."""
    sizes = 2 * tracks.semi_axes
    return (sizes.max(axis=1) <= max_size[0]) & (sizes.min(axis=1) <= max_size[1])


def _note_points(tracks: Tracks, frame: Frame, groups: Groups) -> None:
    tracks.points[:] = groups.reduce(np.add, frame.returns)
    tracks.last_seen[:] = frame.stamp
    bottom = groups.reduce(np.minimum, frame.bottom) - frame.cut_below
    if frame.view.tops is None:  # A planar sensor leaves the heights that others found.
        tracks.bottom[:] = np.where(tracks.height > 0, tracks.bottom, bottom)
        return
    height = groups.reduce(np.maximum, frame.top) - bottom
    tracks.bottom[:] = bottom
    tracks.height += np.maximum(HEIGHT_GAIN, 1 / (tracks.hits + 1)) * (height - tracks.height)
