"""Sum up what a frame says of each track's movement.

Each term is one of `rates.py`, in log-odds a second, times the seconds that it covers.
"""

from soekf_tracker.filter.algebra import distance_squared
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.filter.state import CHI2_95
from soekf_tracker.jit.compiled import compiled, on_tables, part
from soekf_tracker.sensing.frame import BOXES, Frame
from soekf_tracker.tracking.evidence import doppler, rays
from soekf_tracker.tracking.evidence.rates import MOVING_RATE, SLOW_RATE, STANDING_RATE, UNSEEN_RATE
from soekf_tracker.tracking.matches import Association
from soekf_tracker.tracking.movement import MAX_LOOK_SECONDS
from soekf_tracker.tracking.state import speed_of
from soekf_tracker.tracking.tracks import Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

SLIDING_SHARE = 0.3  # of the sensor's speed, at which scenery seems to move as the view changes


@part
@on_tables
def weigh(tracks: Tracks, found: Association, frame: Frame, seconds: float, tuning: Tuning) -> None:
    """Set each `movement_log_ratio`. `seconds` have passed since the last frame of any sensor."""
    seconds = min(seconds, MAX_LOOK_SECONDS)
    for index in range(len(tracks)):
        track, match, group = tracks[index], found.matches[index], found.groups.rows[index]
        pairing, total = (track, match, group, found.groups.items[group.first : group.end]), 0.0
        if group.count == 0 and not match.left_to_lidar:
            total += (UNSEEN_RATE + match.visibility * SLOW_RATE) * seconds
        if frame.has_rays and match.measured and not frame.fleeting:
            total += rays.log_ratio(pairing, frame, tuning)
        if frame.doppler.measured:
            total += doppler.log_ratio(pairing, tracks, found.cost, frame, seconds, tuning)
        elif match.measured and not frame.has_rays:
            total += _velocity_rate(track, frame) * min(match.seconds, MAX_LOOK_SECONDS)
        match.movement_log_ratio = total


@compiled
def _velocity_rate(track: Track, frame: Frame) -> float:
    """Without rays or Doppler speeds, a velocity v counts if v' Cov[v]^-1 v is significant."""
    if speed_of(track) < SLIDING_SHARE * frame.sensor.speed and not frame.labelled:
        return STANDING_RATE
    mean, cov = track.mean, track.cov
    significance = distance_squared(mean[VX], mean[VY], cov[VX, VX], cov[VX, VY], cov[VY, VY])
    return MOVING_RATE if significance > (CHI2_95 if frame.mode == BOXES else 1) else 2 * SLOW_RATE
