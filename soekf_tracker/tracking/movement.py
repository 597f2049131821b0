"""Moving or still: one sum of log-odds, to which each sensor adds what it knows."""

from soekf_tracker.filter.algebra import clamp, distance_squared, norm
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.tracking.tracks import Track, Tuning

PRIOR, LEAST, MOST = -2.0, -3.0, 6.0  # Most things stand still; no verdict is beyond revision.
# Log-odds a second, from a wholly clear view.
FOR, AGAINST = 16.0, -12.0
SLOW, UNSEEN = -4.0, -1.0  # of a thing that the filter finds slow, and of a hidden one
LONGEST_LOOK = 0.2  # s; one frame tells no more, however slow the sensor
SLIDING = (
    0.3  # Scenery seems to move at up to this share of the sensor's pace, as the view changes.
)
KEEP_MOVING = 0.7  # It takes this share of the speed to stay moving, so the flag does not flicker.


@compiled
def speed_of(track: Track) -> float:
    return norm(track.mean[VX], track.mean[VY])


@compiled
def is_slow(track: Track, tuning: Tuning) -> bool:
    return speed_of(track) <= KEEP_MOVING * tuning.moving_speed


@compiled
def by_velocity(track: Track, pace: float) -> float:
    """Return the log-odds a second from the filter alone, for sensors that show no empty space."""
    if speed_of(track) < SLIDING * pace:
        return AGAINST
    mean, cov = track.mean, track.cov
    significance = distance_squared(mean[VX], mean[VY], cov[VX, VX], cov[VX, VY], cov[VY, VY])
    return FOR if significance > 1 else 2 * SLOW


@compiled
def weigh(track: Track, rate: float, seconds: float, tuning: Tuning) -> None:
    """Add so many seconds of evidence at `rate`, and set `moving`."""
    track.odds = clamp(track.odds + rate * min(seconds, LONGEST_LOOK), LEAST, MOST)
    if track.moving:
        track.moving = track.odds > PRIOR / 2 and not is_slow(track, tuning)
    else:
        track.moving = track.odds > 0 and rate > 0 and speed_of(track) > tuning.moving_speed
    track.has_moved |= track.moving


@compiled
def settle(track: Track, may_be_still: bool, may_rest: bool) -> None:
    """Set `still` and `resting` by the odds, as far as the caller's sensor allows."""
    track.still = may_be_still and track.odds <= PRIOR
    track.resting = may_rest and track.still and track.odds <= LEAST
