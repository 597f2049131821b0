"""Does a track move? Each has the log-odds L that it does, to which all evidence is added:

    L <- clamp(L + log(p(frame | it moves as its velocity says) / p(frame | it stands)))

`moving` is the published flag. `stillness` is the ladder that the tracker itself goes by.
"""

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.jit.compiled import compiled, on_tables
from soekf_tracker.tracking.matches import Matches
from soekf_tracker.tracking.state import speed_of
from soekf_tracker.tracking.tracks import NO_KIND, ROUND, YOUNG_HITS, Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

# The steps of the ladder. Each implies those before it, from STILL on.
MAY_MOVE = 0  # L is above its prior, or its sensor cannot tell still things
STILL = 1  # its velocity is put down to the changing view, and is published as zero
RESTING = 2  # it is no longer young; it is not predicted, and is measured only now and then
SCENERY = 3  # it has no kind and never moved, as a wall or a post

# L is bounded, so that any verdict can be revised.
PRIOR_LOG_ODDS = -2.0  # Most things stand still.
MAX_LOG_ODDS = 6.0
MIN_LOG_ODDS = -3.0
MIN_PARKED_LOG_ODDS = -2.3  # A thing of a known kind is likelier to set off than a wall.
# So that the flag does not flicker, a mover in view keeps it down to these.
KEEP_SPEED_SHARE = 0.7  # of `moving_speed`
KEEP_LOG_ODDS = -1.0
RESUME_LOG_ODDS = 2.0  # that a walker must have left, to get the flag back at once

WALKING_SPEED = 0.5  # m/s; a person who seems faster may be setting off, and does not rest
MAX_LOOK_SECONDS = 0.2  # One frame tells no more, however slow the sensor.


@on_tables
def decide(tracks: Tracks, matches: Matches, tuning: Tuning) -> None:
    """Add each track's evidence of movement, and set `moving`."""
    for index in range(len(tracks)):
        track, match = tracks[index], matches[index]
        if not (match.movement_log_ratio or match.measured):
            continue
        movement, slow = track.movement, is_slow(track, tuning)
        log_odds = movement.log_odds + match.movement_log_ratio
        lowest = MIN_LOG_ODDS if track.shape.kind == NO_KIND else MIN_PARKED_LOG_ODDS
        if track.shape.model == ROUND and movement.has_moved and not slow:
            # A walker has no hidden end, whose sliding would explain the speed away.
            lowest = max(lowest, min(movement.log_odds, KEEP_LOG_ODDS))
        if track.rest.in_use:  # Its rates of setting off and stopping keep the verdict open.
            lowest = -MAX_LOG_ODDS
        movement.log_odds = clamp(log_odds, lowest, MAX_LOG_ODDS)
        if movement.moving:
            needed = KEEP_LOG_ODDS if match.measured and not track.rest.in_use else 0.0
            movement.moving = movement.log_odds > needed and not slow
        elif match.movement_log_ratio > 0 or _walks_on(track, match.measured):
            movement.moving = movement.log_odds > 0 and speed_of(track) > tuning.moving_speed
        if movement.moving:
            movement.has_moved, movement.stopped = True, track.predicted
        if match.measured and track.life.hits >= YOUNG_HITS:
            before = 0.0 if slow else movement.travelled
            movement.travelled = before + speed_of(track) * match.seconds


@compiled
def _walks_on(track: Track, measured: bool) -> bool:
    """Tell whether a person needs no new evidence, since they only paused or turned just now."""
    return measured and track.shape.model == ROUND and track.movement.log_odds > RESUME_LOG_ODDS


@compiled
def stillness(track: Track) -> int:
    """Return the track's step on the ladder."""
    if track.movement.log_odds > PRIOR_LOG_ODDS or not track.sighting.looks_still:
        return MAY_MOVE
    if track.life.hits <= YOUNG_HITS or track.shape.human and speed_of(track) > WALKING_SPEED:
        return STILL
    return SCENERY if track.shape.kind == NO_KIND and not track.movement.has_moved else RESTING


@compiled
def is_slow(track: Track, tuning: Tuning) -> bool:
    """Tell whether the filter's speed is too low to keep the flag, whatever the evidence."""
    return speed_of(track) <= KEEP_SPEED_SHARE * tuning.moving_speed


@compiled
def carried_velocity(track: Track) -> tuple[float, float]:
    """Return the velocity at which its points move during a sweep. A resting track has none."""
    return (0.0, 0.0) if stillness(track) >= RESTING else (track.mean[VX], track.mean[VY])
