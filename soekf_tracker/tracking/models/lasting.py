"""The errors that all views of an object share, and that no number of them averages away.

The filter takes each frame's error to be new. But a car's mirrors widen every box of it, and a
radar hits the same end time after time. Such a bias cannot be estimated from these views, and
passes into the estimate whole. So its variance is kept beside the filter's, in `Track.lasting`,
and users get the sum. An end that was never seen is the filter's own matter; see sizes.py.
"""

import math

from soekf_tracker.filter.algebra import add_planar, turned_covariance
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, WIDTH, X
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import SPARSE, Frame
from soekf_tracker.tracking.matches import Match
from soekf_tracker.tracking.models import traffic
from soekf_tracker.tracking.models.kinds import SIZE_VARIETY, usual_size
from soekf_tracker.tracking.models.points import MAX_ROUND_POINTS
from soekf_tracker.tracking.movement import PRIOR_LOG_ODDS, STILL, stillness
from soekf_tracker.tracking.standing import WANDER_SECONDS
from soekf_tracker.tracking.tracks import CORNERS, DETECTED, NO_KIND, ROUND, Track
from soekf_tracker.tracking.tuning import Tuning

UNBOXLIKE_SHARE = 0.04  # of its size, by which mirrors and curves shift the box of a real thing
NAMELESS_SHARE = 0.2  # the same for a thing of no kind, which may have any shape
DETECTOR_SIZE_SHARE = 0.055  # of an object's size, by which a detector keeps misjudging it
LASTING_SHARE = 0.25  # of the variance of a detection's place, which the next ones repeat
BODY_SPEED_NOISE = 0.1  # m/s; the parts of a body define its velocity no better
# A radar hardly sees a size. These are the errors of its two guesses.
GUESSED_SHARE = 0.5  # of the size that the speed suggests
SPREAD_SHARE = 0.15  # of the size that the points' spread suggests
CLUTTER_SHARE = 0.2  # of `max_speed`, which clutter usually seems to have


@compiled
def note(track: Track, match: Match, frame: Frame, tuning: Tuning) -> None:
    """Set the lasting errors of a track that has just been measured."""
    model, lasting = track.shape.model, track.lasting
    lasting.heading, lasting.speed = 0.0, 0.0 if tuning.static else BODY_SPEED_NOISE**2
    for axis in range(2):
        if model == CORNERS:
            place, size = _of_outline(track, axis, frame.source.noise, tuning)
        elif model == ROUND:  # Its size is its kind's, and puts its centre behind the near side.
            size = (SIZE_VARIETY * track.mean[LENGTH + axis]) ** 2
            full_view = min(track.sighting.returns / MAX_ROUND_POINTS, 1.0)  # The rest is chance.
            place = size + LASTING_SHARE * full_view * match.centre_variance[axis]
        elif model == DETECTED:
            size = (DETECTOR_SIZE_SHARE * track.mean[LENGTH + axis]) ** 2
            place = LASTING_SHARE * match.centre_variance[axis]
        elif frame.mode == SPARSE:
            place, size = _of_radar(track, axis, frame.source.gap)
        else:  # What is smaller than the noise is lost in it, and the points favour the near side.
            size = frame.source.noise**2
            place = 2 * LASTING_SHARE * match.centre_variance[axis]
        lasting.centre[axis], lasting.size[axis] = place, size
    if model == CORNERS:  # The two ends of the longest face that was seen err independently.
        seen = max(track.shape.seen[0], track.shape.seen[1])
        lasting.heading = frame.source.noise**2 / (seen**2 + frame.source.noise**2)
    elif frame.mode == SPARSE:
        lasting.speed += _of_speeds(track, tuning)


@compiled
def _of_outline(track: Track, axis: int, noise: float, tuning: Tuning) -> tuple[float, float]:
    """Return the variances of the centre and the size along an axis, which its two ends share."""
    mean = track.mean
    if track.shape.kind == NO_KIND:
        excess = NAMELESS_SHARE * mean[LENGTH + axis]
    else:  # What makes it wider than its kind may be a mirror, or a neighbour.
        excess = max(mean[WIDTH] - usual_size(track, 1, tuning), 0.0)
    shared = (UNBOXLIKE_SHARE * mean[LENGTH + axis]) ** 2 + excess**2
    return noise**2 / 4 + shared, noise**2 + shared


@compiled
def _of_radar(track: Track, axis: int, gap: float) -> tuple[float, float]:
    """As `_of_outline`. The points come from one part of a body whose size is a guess."""
    usual = traffic.size_for_speed(track, gap) / (traffic.ASPECT_RATIO if axis else 1.0)
    size = (GUESSED_SHARE * usual) ** 2 + (SPREAD_SHARE * track.mean[LENGTH + axis]) ** 2
    return usual**2 / 3 + size, size  # That part may lie anywhere between the ends.


@compiled
def _of_speeds(track: Track, tuning: Tuning) -> float:
    """Return the velocity's variance. Unless the track surely moves, its speeds may be clutter."""
    if stillness(track) >= STILL:
        return tuning.moving_speed**2
    odds_of_standing = math.exp(PRIOR_LOG_ODDS - track.movement.log_odds)
    return odds_of_standing * (CLUTTER_SHARE * tuning.max_speed) ** 2


@compiled
def add(track: Track, cov: Array) -> None:
    """Add a track's lasting errors to a copy of its covariance."""
    lasting, cos, sin = track.lasting, math.cos(track.mean[HEADING]), math.sin(track.mean[HEADING])
    xx, xy, yy = turned_covariance(cos, sin, lasting.centre[0], lasting.centre[1])
    add_planar(cov, X, (xx, xy, yy))
    drift = 1 / WANDER_SECONDS**2  # The error of its place changes with the view.
    add_planar(cov, VX, (drift * xx + lasting.speed, drift * xy, drift * yy + lasting.speed))
    add_planar(cov, LENGTH, (lasting.size[0], 0.0, lasting.size[1]))
    cov[HEADING, HEADING] += lasting.heading
