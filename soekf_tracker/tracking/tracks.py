"""A track, and what it is matched with in one frame.

A track's centre is the filter's. Its middle is the mean of its points, which lie on its near side.
"""

from collections.abc import Sequence

from soekf_tracker.filter.algebra import copy_state, norm, observe
from soekf_tracker.filter.manoeuvre import LENGTH, STATES, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.records import record, shaped
from soekf_tracker.tracking.tuning import Tuning

YOUNG = 3  # sightings, in which a track's size and velocity are still open
GATE = 3.5  # standard deviations, beyond which a measurement is not a track's
OUTLINE_LASTS = 0.5  # s after a lidar's update, for which other sensors leave a track to it
NO_KIND = -1
UNBOUNDED = 1e6  # m; stands for no limit where infinity would spoil the arithmetic

# The measurement models.
SURFACE = 0  # the paper's update, on points from all over the object
ROUND = 1  # the same on the near side of a person, or of another small thing
CORNERS = 2  # the corners of the box that a lidar outlines
DETECTED = 3  # those of a detector's box


@record
class Life:
    """Whether it exists. Only lifecycle.py writes this."""

    born: float
    last_seen: float
    hits: int  # frames in which it had points; 0 during its first update
    existence: float  # a probability
    missed: bool  # It had no points in the latest frame that could have shown it.


@record
class Movement:
    """Whether it moves. Only movement.py writes this."""

    log_odds: float
    moving: bool
    has_moved: bool
    travelled: float  # m since it last stood; UNBOUNDED if it was never seen to


@record
class Shape:
    """What the measurement models know besides the filter's state. Sizes are semi-axes."""

    model: int  # that last measured it
    seen: Array = shaped(2)  # the largest size that was seen lately
    limit: Array = shaped(2)  # the largest that it can be, since rays have crossed beyond
    bulge: float  # of a round thing's near side, towards the sensor
    bottom: float
    height: float
    detected: Array = shaped(2)  # the mean size of a detector's boxes
    votes: int  # how many boxes that mean stands for; 0 if no detector has seen it
    kind: int  # a row of `Tuning.kinds`, or past those a detector's class, or NO_KIND
    kind_probability: float
    steered: bool  # It points the way it travels.
    model_error: Array = shaped(2)  # variances of place and velocity that the filter cannot know of


@record
class Sighting:
    """Its latest points."""

    returns: float
    offset: Array = shaped(2)  # from the centre to their middle
    foreground: bool  # Most of them are foreground.
    partly_background: bool  # Over a quarter are background, as when a parked vehicle sets off.
    looks_still: bool  # Their sensor can tell still things, and most have no Doppler speed.


@record
class Speeds:
    """What Doppler speeds say of it."""

    mean: float  # of the latest ones, without their sign
    variance: float  # of its parts' speeds about the body's
    unsigned: bool  # It was born before their sign was known, so its velocity rests on places.
    wrap: float  # m/s by which they are wrapped round
    residual_sum: float  # of its points' residuals along the beam, which wrapped speeds build up
    residual_squares: float  # the sum of their squares
    mirrored_until: float  # the age up to which it counts as another's mirror image


@record
class Track:
    """Tracks are kept oldest first."""

    mean: Array = shaped(STATES)
    cov: Array = shaped(STATES, STATES)
    work: Array = shaped(STATES)  # scratch space for `observe`
    innovation: Array = shaped(2)  # the velocity's recent corrections, in standard deviations
    predicted: float  # the time at which the state holds
    updated: float  # the time of the last update
    serial: int  # counts all tracks
    id: int  # counts the confirmed ones; 0 while tentative
    ended: bool
    life: Life
    movement: Movement
    shape: Shape
    sighting: Sighting
    speeds: Speeds


@record
class Match:
    """What one frame holds for a track. Its columns are a `Group`."""

    # From association.
    cluster: int  # the one that holds most of its columns, or -1
    claimed: int  # its columns in that cluster
    alone: bool  # Neither another track nor a cluster too large for an object shares it.
    in_field: bool  # The track lies in the sensor's field of view, hidden or not.
    split: bool  # It is one of two that a track has just been split into.
    parent: int  # the row of that track
    # From the update.
    measured: bool
    seconds: float  # since the update before
    prior_velocity: Array = shaped(2)  # before the update
    prior_variance: float  # of that velocity, summed over both axes
    residual: Array = shaped(2)  # of the middle of its points, from where that was predicted
    centre: Array = shaped(2)  # where its points alone put the centre
    centre_variance: Array = shaped(2)  # of that place, along the track's axes
    fitting_speeds: float  # how many Doppler speeds show it to move as predicted
    zero_speeds: float  # how many are zero
    # From merging.
    heir: int  # the serial of the track that absorbed it, or 0


Tracks = Sequence[Track]
Matches = Sequence[Match]


@compiled
def copy_track(source: Track, target: Track) -> None:
    """Copy all but its serial, its id and its recent innovations."""
    copy_state(source.mean, source.cov, target.mean, target.cov)
    target.predicted, target.updated = source.predicted, source.updated
    target.life, target.movement, target.shape = source.life, source.movement, source.shape
    target.sighting, target.speeds = source.sighting, source.speeds


@compiled
def speed_of(track: Track) -> float:
    return norm(track.mean[VX], track.mean[VY])


@compiled
def velocity_variance(track: Track) -> float:
    """Return the sum over both axes."""
    return float(track.cov[VX, VX] + track.cov[VY, VY])


@compiled
def radius_of(track: Track) -> float:
    return norm(track.mean[LENGTH], track.mean[WIDTH])


@compiled
def middle_of(track: Track) -> tuple[float, float]:
    """Return where the middle of its points should be."""
    offset = track.sighting.offset
    return track.mean[X] + offset[0], track.mean[Y] + offset[1]


@compiled
def is_outlined(track: Track, stamp: float) -> bool:
    """Tell whether a lidar has measured its outline lately."""
    return track.shape.model in (ROUND, CORNERS) and stamp - track.updated < OUTLINE_LASTS


@compiled
def is_left_to_lidar(track: Track, stamp: float, tuning: Tuning) -> bool:
    """Tell whether this source's scattered points would only blur what a lidar knows of it."""
    return not tuning.outline and is_outlined(track, stamp)


@compiled
def observe_entry(track: Track, index: int, residual: float, variance: float) -> None:
    """Update the filter with a direct measurement of one entry of its state."""
    # All linear forms have three terms, so that `observe` is compiled once.
    terms = (index, 1.0), (X, 0.0), (Y, 0.0)
    observe(track.mean, track.cov, terms, residual, variance, track.work)
