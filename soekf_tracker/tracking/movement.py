"""Moving or still: one sum of log-odds, to which each sensor's evidence is added.

moving    the sum is positive, and the speed is above `moving_speed`
still     nothing speaks for movement, so the filter's velocity is put down to the changing view
resting   surely still; it is not predicted, and is measured only now and then
slow      the filter's speed is too low to keep the flag, whatever the sum
scenery   resting, of no kind, and never seen to move: a wall or a post
"""

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats
from soekf_tracker.tracking.tracks import (
    NO_KIND,
    UNBOUNDED,
    YOUNG,
    Matches,
    Track,
    Tracks,
    speed_of,
)
from soekf_tracker.tracking.tuning import Tuning

MAY_MOVE, STILL, RESTING, SCENERY = range(4)

# Log-odds. They are bounded, so that any verdict can be revised.
PRIOR, MOST = -2.0, 6.0  # Most things stand still.
LEAST, LEAST_PARKED = -3.0, -2.3  # A thing of a known kind is likelier to set off than a wall.
# So that the flag does not flicker, a mover in view keeps it down to:
KEEP_MOVING, KEEP_FLAG = 0.7, -1.0  # this share of `moving_speed`, and these log-odds


@compiled
def start(track: Track) -> None:
    track.movement.log_odds, track.movement.travelled = PRIOR, UNBOUNDED


@entry
def decide(tracks: Tracks, matches: Matches, log_ratios: Floats, tuning: Tuning) -> None:
    """Add each track's log-likelihood ratio of moving to standing, and set `moving`."""
    for index in range(len(tracks)):
        track, match, log_ratio = tracks[index], matches[index], log_ratios[index]
        if not (log_ratio or match.measured):
            continue
        movement, slow = track.movement, is_slow(track, tuning)
        lowest = LEAST if track.shape.kind == NO_KIND else LEAST_PARKED
        movement.log_odds = clamp(movement.log_odds + log_ratio, lowest, MOST)
        if movement.moving:
            least = KEEP_FLAG if match.measured else 0.0
            movement.moving = movement.log_odds > least and not slow
        elif log_ratio > 0:
            movement.moving = movement.log_odds > 0 and speed_of(track) > tuning.moving_speed
        movement.has_moved |= movement.moving
        if match.measured and track.life.hits >= YOUNG:
            before = 0.0 if slow else movement.travelled
            movement.travelled = before + speed_of(track) * match.seconds


@compiled
def is_slow(track: Track, tuning: Tuning) -> bool:
    return speed_of(track) <= KEEP_MOVING * tuning.moving_speed


@compiled
def stillness(track: Track) -> int:
    """Return the track's step on the ladder."""
    if track.movement.log_odds > PRIOR or not track.sighting.looks_still:
        return MAY_MOVE
    if track.life.hits <= YOUNG:
        return STILL
    return SCENERY if track.shape.kind == NO_KIND and not track.movement.has_moved else RESTING
