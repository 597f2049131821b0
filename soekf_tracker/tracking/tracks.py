"""A track: all that is kept of one object from frame to frame."""

from collections.abc import Sequence

from soekf_tracker.filter.algebra import copy_state
from soekf_tracker.filter.manoeuvre import STATES
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.records import record, shaped

YOUNG_HITS = 3  # in which a track's size and velocity are still open
NO_KIND = -1
MAX_MERGED_IDS = 8
UNBOUNDED = 1e6  # m; stands for no limit where infinity would spoil the arithmetic

# The measurement models.
SURFACE = 0  # the paper's update, on points from all over the object
ROUND = 1  # the same on the near side of a person, or of another small thing
CORNERS = 2  # the corners of the box that a lidar outlines
DETECTED = 3  # the centre, heading and size of a detector's box


@record
class Life:
    """Whether it exists. Only lifecycle.py writes this."""

    born: float
    last_seen: float
    hits: int  # frames in which it had points; 0 during its first update
    existence: float  # a probability
    missed: bool  # It had no points in the latest frame that could have shown it.
    gone: bool  # That frame showed its place to be empty, or it has left the view.


@record
class Movement:
    """Whether it moves. Only movement.py and standing.py change this."""

    log_odds: float
    moving: bool
    has_moved: bool
    stopped: float  # the time since which it has not been seen to move
    travelled: float  # m since it last stood; UNBOUNDED if it was never seen to


@record
class Rest:
    """Where it is if it stands. standing.py explains this."""

    in_use: bool  # Its latest sensor measures only places.
    centre: Array = shaped(2)
    covariance: Array = shaped(3)  # xx, xy and yy


@record
class Stay:
    """Whether the places that were published under its id fit its velocity. See staying.py."""

    time: float
    centre: Array = shaped(2)  # at that time
    anchor: Array = shaped(2)  # where its published velocities would have taken it
    object_size: float  # the largest semi-axis that it had while it seemed an object, or 0
    drift: Array = shaped(2)  # the recent mean velocity of its centre
    creeping: bool


@record
class Shape:
    """What the measurement models know besides the filter's state. Sizes are semi-axes."""

    model: int  # that last measured it
    seen: Array = shaped(2)  # the largest size that was seen lately
    limit: Array = shaped(2)  # the largest that it can be, since rays have crossed beyond
    bulge: float  # of a round thing's near side, towards the sensor
    bottom: float
    height: float
    low: bool  # It is too low for a person, and its top is in view.
    flat_share: float  # of its recent views, those that showed a flat side
    # It is probably a person, even if it never moved. A scan or a street has too many look-alikes.
    human: bool
    detected: Array = shaped(2)  # the mean size of a detector's boxes
    votes: int  # how many boxes that mean stands for; 0 if no detector has seen it
    kind: int  # a row of `Tuning.kinds`, or past those a detector's class, or NO_KIND
    kind_probability: float
    steered: bool  # It points the way it travels.


@record
class Lasting:
    """The variances of the errors that its views share. models/lasting.py explains this."""

    centre: Array = shaped(2)  # along and across its heading
    heading: float
    size: Array = shaped(2)
    speed: float


@record
class Sighting:
    """Its latest points."""

    source: int  # the number of the source that gave them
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
    noise_scale: float  # the variance of its corrections lately, over what the filter expected
    predicted: float  # the time at which the state holds
    updated: float  # the time of the last update
    serial: int  # counts all tracks
    id: int  # counts the confirmed ones; 0 while tentative
    merged_ids: Array = shaped(MAX_MERGED_IDS)  # of the tracks that it absorbed, newest first; or 0
    ended: bool
    life: Life
    movement: Movement
    rest: Rest
    stay: Stay
    shape: Shape
    lasting: Lasting
    sighting: Sighting
    speeds: Speeds


Tracks = Sequence[Track]


@compiled
def copy_track(source: Track, target: Track) -> None:
    """Copy all but its serial, its ids, its stay and its recent innovations."""
    copy_state(source.mean, source.cov, target.mean, target.cov)
    target.predicted, target.updated = source.predicted, source.updated
    target.life, target.movement, target.shape = source.life, source.movement, source.shape
    target.lasting, target.noise_scale = source.lasting, source.noise_scale
    target.rest, target.sighting, target.speeds = source.rest, source.sighting, source.speeds
