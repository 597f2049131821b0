"""Birth, existence, confirmation and death of tracks."""

import math

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.manoeuvre import ACCELERATION, LENGTH, TINY, TURN, WIDTH, X, halt
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats, extended, rows_of
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.tracking import movement
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.tracks import (
    DETECTED,
    GATE,
    NO_KIND,
    Matches,
    Track,
    Tracks,
    copy_track,
    is_left_to_lidar,
)
from soekf_tracker.tracking.tuning import Tuning

MAX_TRACKS = 10_000  # Further ones end at once, which bounds a frame's time and memory.
# Existence probabilities.
AT_BIRTH, AT_LEAST, AT_MOST = 0.3, 0.15, 0.99  # A track ends at the least.
CONVINCING = 0.85  # enough to confirm a track, however large `confirm_frames` is
BY_SCORE = 0.75  # enough to confirm a detector's box, whose score alone may bring it there
SUPPORT = 3.6  # the likelihood ratio that a sighting must bring, to count towards `confirm_frames`
FIRST_TURN_RATE = 0.15  # rad/s; the deviation of a new track's


def survivors(tracks: Array, stamp: float, tuning: Tuning) -> Array:
    """Return the tracks that have neither ended nor been unseen for too long."""
    return rows_of(tracks, ~tracks['ended']) if _expire(tracks, stamp, tuning) else tracks


@entry
def _expire(tracks: Tracks, stamp: float, tuning: Tuning) -> int:
    count = 0
    for track in tracks:
        life, allowed = track.life, tuning.max_coast
        if life.missed:  # One that was seen only briefly ends sooner.
            allowed = clamp(2 * (life.last_seen - life.born), allowed / 3, allowed)
        track.ended |= stamp - life.last_seen > allowed
        count += track.ended
    return count


def with_births(tracks: Array, matches: Array, serial: int, stamp: float, tuning: Tuning) -> Array:
    """Return a track for each match. Their first measurement will place the new ones."""
    if count := len(matches) - len(tracks):
        tracks = extended(tracks, count)
        _start(tracks, matches, count, serial, stamp, tuning)
    return tracks


@entry
def _start(
    tracks: Tracks, matches: Matches, count: int, serial: int, stamp: float, tuning: Tuning
) -> None:
    for index in range(len(tracks) - count, len(tracks)):
        track, match = tracks[index], matches[index]
        track.serial = serial = serial + 1
        if match.split:
            copy_track(tracks[match.parent], track)
            continue
        track.life.born = track.life.last_seen = track.predicted = track.updated = stamp
        track.life.existence, track.shape.kind = AT_BIRTH, NO_KIND
        movement.start(track)
        halt(track.mean, track.cov, TINY if tuning.static else (tuning.max_speed / GATE) ** 2)
        if tuning.dynamics.adaptive:
            track.cov[TURN, TURN] = FIRST_TURN_RATE**2
            track.cov[ACCELERATION, ACCELERATION] = tuning.dynamics.velocity_noise**2


@entry
def decide(
    tracks: Tracks, groups: Groups, log_ratios: Floats, view: Viewpoint, tuning: Tuning
) -> None:
    """Take each track's log-likelihood ratio of existing to not, and end those that do not."""
    for index in range(len(tracks)):
        track = tracks[index]
        if is_left_to_lidar(track, view.stamp, tuning):
            continue
        life = track.life
        weighted = life.existence * math.exp(log_ratios[index])
        life.existence = min(weighted / (weighted + 1 - life.existence), AT_MOST)
        life.missed = groups.rows[index].count == 0
        if not life.missed:
            life.hits, life.last_seen = life.hits + 1, view.stamp
        track.ended = not _may_be_object(track, view, tuning)
        if is_lost(track):  # A detector cannot say what is hidden, so its tracks are looked for.
            life.existence = AT_LEAST
            track.ended |= not (track.id and track.shape.model == DETECTED)


@compiled
def is_lost(track: Track) -> bool:
    """Tell whether it probably does not exist, and is not to be published."""
    return track.life.existence < AT_LEAST + TINY


@compiled
def _may_be_object(track: Track, view: Viewpoint, tuning: Tuning) -> bool:
    one, other = 2 * track.mean[LENGTH], 2 * track.mean[WIDTH]
    fits = max(one, other) <= tuning.max_length and min(one, other) <= tuning.max_width
    return math.isfinite(one + other + track.mean[X]) and (fits or view.labelled)


@entry
def confirm(tracks: Tracks, last_id: int, tuning: Tuning) -> tuple[int, int, int]:
    """Give ids to the tracks that are ready. Return the last id; count the live and confirmed."""
    weighted = AT_BIRTH * SUPPORT ** (tuning.confirm_frames - 1)
    needed = min(weighted / (weighted + 1 - AT_BIRTH), CONVINCING) - TINY
    alive = confirmed = 0
    for track in tracks:
        if track.ended:
            continue
        alive += 1
        track.ended = alive > MAX_TRACKS
        least = BY_SCORE if track.shape.model == DETECTED else needed
        ready = track.life.hits >= tuning.confirm_frames and track.life.existence >= least
        if ready and not (track.id or track.ended):
            track.id = last_id = last_id + 1
        confirmed += track.id > 0
    return last_id, alive, confirmed
