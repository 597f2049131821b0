"""Read and change one track's state.

A track's centre is the filter's. Its middle is the mean of its points, which lie on its near side.
"""

import math

from soekf_tracker.filter.algebra import Covariance, norm, observe, restart, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.tracking.tracks import CORNERS, NO_KIND, ROUND, Track

OUTLINE_SECONDS = 0.5  # after a lidar's update, for which other sensors leave a track to it


@compiled
def speed_of(track: Track) -> float:
    return norm(track.mean[VX], track.mean[VY])


@compiled
def slip_of(track: Track) -> float:
    """Return the angle from its first axis, either way along that, to its travel."""
    return wrapped(math.atan2(track.mean[VY], track.mean[VX]) - track.mean[HEADING], math.pi)


@compiled
def velocity_variance(track: Track) -> float:
    """Return the sum over both axes."""
    return float(track.cov[VX, VX] + track.cov[VY, VY])


@compiled
def radius_of(track: Track) -> float:
    return norm(track.mean[LENGTH], track.mean[WIDTH])


@compiled
def longer_semi_axis(track: Track) -> float:
    return float(max(track.mean[LENGTH], track.mean[WIDTH]))


@compiled
def middle_of(track: Track) -> tuple[float, float]:
    """Return where the middle of its points should be."""
    offset = track.sighting.offset
    return track.mean[X] + offset[0], track.mean[Y] + offset[1]


@compiled
def is_object(track: Track) -> bool:
    """Tell whether it can move, as far as its kind, a detector or its past show."""
    return track.shape.kind != NO_KIND or track.shape.votes > 0 or track.movement.has_moved


@compiled
def is_outlined(track: Track, stamp: float) -> bool:
    """Tell whether a lidar has measured its outline lately."""
    recent = stamp - track.updated < OUTLINE_SECONDS
    return recent and (track.shape.model == ROUND or track.shape.model == CORNERS)


@compiled
def restart_centre(track: Track, x: float, y: float, covariance: Covariance) -> None:
    """Forget the centre, and start it from this prior."""
    restart(track.mean, track.cov, X, x, covariance[0])
    restart(track.mean, track.cov, Y, y, covariance[2])
    track.cov[X, Y] = track.cov[Y, X] = covariance[1]


@compiled
def observe_entry(track: Track, index: int, residual: float, variance: float) -> None:
    """Update the filter with a direct measurement of one entry of its state."""
    # All linear forms have three terms, so that `observe` is compiled once.
    terms = (index, 1.0), (X, 0.0), (Y, 0.0)
    observe(track.mean, track.cov, terms, residual, variance, track.work)
