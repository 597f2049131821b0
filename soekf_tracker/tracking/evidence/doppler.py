"""What Doppler speeds say of a track's movement."""

import math

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.evidence.existence import ratio_to_clutter
from soekf_tracker.tracking.evidence.mirrors import is_mirror_image
from soekf_tracker.tracking.evidence.rates import MOVING_RATE, SLOW_RATE, STANDING_RATE
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.movement import MAX_LOOK_SECONDS, is_slow
from soekf_tracker.tracking.state import speed_of
from soekf_tracker.tracking.tracks import Tracks
from soekf_tracker.tracking.tuning import Tuning

MAX_HIT_SECONDS = 0.07  # that one radar hit counts for, however long the silence before it
MIRRORED_SECONDS = 1.0  # for which a mirror image stays one; a wall gives points only now and then


@compiled
def log_ratio(pairing: Pairing, tracks: Tracks, cost: Array, frame: Frame, tuning: Tuning) -> float:
    """Return the log-odds for the movement of a track that has columns."""
    track, match, group, members = pairing
    interval, rate = min(frame.interval, MAX_LOOK_SECONDS), 0.0
    if match.fitting_speeds > match.zero_speeds / 2:
        rate = MOVING_RATE
    elif match.zero_speeds and is_slow(track, tuning):
        rate = STANDING_RATE
    if frame.has_rays or match.secondary:  # If the speeds decide nothing, the rays do.
        return rate * interval
    if not match.measured:
        return 0.0

    if not track.movement.moving:  # A known mover may cross the beam, and have no speed along it.
        rate, ratio = rate or SLOW_RATE, ratio_to_clutter(members, cost, frame)
        if ratio > 1:  # A thing that only sways has speeds too, but gets nowhere.
            progress = max(speed_of(track) / frame.source.gap, 1.0)
            rate = min(rate, MOVING_RATE / 2 * min(math.log(ratio), progress))
    age = frame.stamp - track.life.born
    if group.moves and is_mirror_image(track, tracks, frame, tuning):
        track.speeds.mirrored_until = age + MIRRORED_SECONDS
    if age < track.speeds.mirrored_until:
        rate = STANDING_RATE
    return rate * min(frame.stamp - track.life.last_seen, MAX_HIT_SECONDS)
