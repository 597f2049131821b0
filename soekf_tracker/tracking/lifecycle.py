"""Birth, existence and death of tracks."""

import numpy as np

from soekf_tracker.filter.state import VELOCITY, Array
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.tracks import Tracks

MAX_TRACKS = 10_000
AT_BIRTH, AT_MOST, AT_LEAST = 0.3, 0.99, 0.15  # existence probabilities
FALSE_ALARM = 0.1  # the chance that clutter falls in the gate of a track with no object
HEIGHT_GAIN = 0.3


def newborn(serials: Array, stamp: float, kinds: int, speed_deviation: float) -> Tracks:
    """Return tracks without a shape. Their first update gives them one."""
    new = Tracks.blank(len(serials), kinds)
    new.serial[:], new.born[:], new.last_seen[:], new.existence[:] = serials, stamp, stamp, AT_BIRTH
    new.cov[:, VELOCITY, VELOCITY] = speed_deviation**2 * np.eye(2)
    return new


def note_points(tracks: Tracks, frame: Frame, groups: Groups) -> None:
    """Record the number and the heights of each track's points."""
    tracks.points[:] = groups.total(frame.returns)
    bottom = groups.lowest(frame.floor)
    if frame.view.planar:  # It leaves the heights that other sensors found.
        tracks.bottom[:] = np.where(tracks.height > 0, tracks.bottom, bottom)
        return
    height = groups.highest(frame.top) - bottom
    tracks.bottom[:] = bottom
    tracks.height += np.maximum(HEIGHT_GAIN, 1 / (tracks.hits + 1)) * (height - tracks.height)


def update_existence(tracks: Tracks, stamp: float, in_view: Array, detection: float) -> None:
    """Apply Bayes' rule to each track. One that this sensor cannot see stays as it is."""
    hit = ~tracks.missed
    ratio = np.where(hit & (tracks.hits > 0), max(detection / FALSE_ALARM, 2.0), 1.0)
    ratio[tracks.missed & in_view] = 1 - detection
    weighted = tracks.existence * ratio
    tracks.existence[:] = np.minimum(weighted / (weighted + 1 - tracks.existence), AT_MOST)
    tracks.hits += hit
    tracks.last_seen[hit] = stamp


def may_coast(tracks: Tracks, stamp: float, max_coast: float) -> Array:
    """Tell which tracks were seen recently enough. One that was seen only briefly ends sooner."""
    allowed = np.minimum(np.maximum(2 * (tracks.last_seen - tracks.born), max_coast / 3), max_coast)
    return stamp - tracks.last_seen <= np.where(tracks.missed, allowed, max_coast)


def credible(tracks: Tracks, max_size: tuple[float, float] | None) -> Array:
    """Tell which tracks probably exist, and have not grown into background."""
    good = (tracks.existence > AT_LEAST) & np.isfinite(tracks.mean.sum(axis=1))
    if max_size is not None:
        one, other = 2 * tracks.semi_axes.T
        good &= (np.maximum(one, other) <= max_size[0]) & (np.minimum(one, other) <= max_size[1])
    return good
