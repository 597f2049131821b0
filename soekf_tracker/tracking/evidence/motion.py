"""Sum up what rays, Doppler speeds and silence say of each track's movement.

Each term is one of `rates.py`, in log-odds a second, times the seconds that it covers.
"""

import math

from soekf_tracker.jit.compiled import on_tables, part
from soekf_tracker.sensing.frame import BOXES, Frame
from soekf_tracker.tracking.evidence import doppler, rays
from soekf_tracker.tracking.evidence.existence import recovery_probability
from soekf_tracker.tracking.evidence.rates import SLOW_RATE, STANDING_RATE, UNSEEN_RATE
from soekf_tracker.tracking.matches import Association
from soekf_tracker.tracking.movement import MAX_LOOK_SECONDS
from soekf_tracker.tracking.tracks import Tracks
from soekf_tracker.tracking.tuning import Tuning


@part
@on_tables
def weigh(tracks: Tracks, found: Association, frame: Frame, tuning: Tuning) -> None:
    """Add to each `movement_log_ratio`. What places say is already there, from standing.py."""
    seconds = min(frame.interval, MAX_LOOK_SECONDS)
    for index in range(len(tracks)):
        track, match, group = tracks[index], found.matches[index], found.groups.rows[index]
        pairing = track, match, group, found.groups.items[group.first : group.end]
        if frame.fleeting and (group.count or match.expected):
            # What the rays have said so far was chance.
            match.movement_log_ratio += STANDING_RATE * seconds * (not frame.doppler.measured)
        if group.count == 0:
            if not match.expected or track.rest.in_use:
                continue
            if match.visibility and not (frame.has_rays or frame.mode == BOXES):
                # Many radars drop what stands, and clutter comes and goes.
                match.movement_log_ratio += math.log(1 - recovery_probability(frame))
            else:
                match.movement_log_ratio += (UNSEEN_RATE + match.visibility * SLOW_RATE) * seconds
            continue
        if frame.has_rays and match.measured and not frame.fleeting:
            match.movement_log_ratio += rays.log_ratio(pairing, frame, tuning)
        if frame.doppler.measured:
            match.movement_log_ratio += doppler.log_ratio(
                pairing, tracks, found.cost, frame, tuning
            )
