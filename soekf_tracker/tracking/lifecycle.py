"""Birth, existence, confirmation and death of tracks."""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.manoeuvre import ACCELERATION, LENGTH, TINY, TURN, WIDTH, X, halt
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, on_tables, part, sequence
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking import absence
from soekf_tracker.tracking.absence import Absents
from soekf_tracker.tracking.evidence import existence
from soekf_tracker.tracking.matches import Association, Matches
from soekf_tracker.tracking.models import machines
from soekf_tracker.tracking.movement import PRIOR_LOG_ODDS
from soekf_tracker.tracking.ordering import gathered
from soekf_tracker.tracking.prediction import FIRST_NOISE_SCALE
from soekf_tracker.tracking.standing import UNSEEN_STANDING_SECONDS
from soekf_tracker.tracking.tracks import DETECTED, NO_KIND, UNBOUNDED, Track, Tracks, copy_track
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning

MAX_TRACKS = 10_000  # Further ones end at once, which bounds a frame's time and memory.
BIRTH_EXISTENCE = 0.3
MIN_EXISTENCE = 0.15  # A track ends below this probability.
MAX_EXISTENCE = 0.99
SURE_EXISTENCE = 0.85  # enough to confirm a track, however large `confirm_frames` is
SURE_BOX_EXISTENCE = 0.75  # enough to confirm a detector's box, which its score alone may reach
CONFIRMING_RATIO = 3.6  # the likelihood ratio from which a hit counts towards `confirm_frames`
FIRST_TURN_DEVIATION = 0.15  # rad/s


@sequence
def survivors(tracks: Any, absent: Any, stamp: float, tuning: Tuning) -> tuple[Any, Any]:
    """Return the tracks that go on, and the absent objects, which those that end may join."""
    rows = np.empty(len(tracks), np.int64)
    count = _list_survivors(tracks, rows, stamp, tuning)
    if count == len(tracks):
        return tracks, absent
    absent = absence.remembered(absent, tracks, rows[count:], stamp - tuning.max_hidden)
    return gathered(tracks, rows[:count], count), absent


@on_tables
def _list_survivors(tracks: Tracks, rows: Array, stamp: float, tuning: Tuning) -> int:
    """List the tracks that have neither ended nor been unseen for too long, and then the others."""
    count = 0
    for index in range(len(tracks)):
        life, allowed = tracks[index].life, tuning.max_coast
        if life.missed:  # A track that was seen only briefly ends sooner.
            allowed = clamp(2 * (life.last_seen - life.born), allowed / 3, allowed)
        goes_on = not (tracks[index].ended or stamp - life.last_seen > allowed)
        rows[count if goes_on else count - index - 1] = index
        count += goes_on
    return count


@sequence
def with_births(
    tracks: Any, found: Association, last_serial: int, stamp: float, tuning: Tuning
) -> tuple[Any, int]:
    """Return a track for each match, and the last serial. The update will place the new ones."""
    first, count = len(tracks), len(found.matches)
    if count > first:
        tracks = gathered(tracks, np.arange(first), count)
        _start(tracks, found.matches, first, last_serial, stamp, tuning)
    return tracks, last_serial + count - first


@on_tables
def _start(
    tracks: Tracks, matches: Matches, first: int, serial: int, stamp: float, tuning: Tuning
) -> None:
    for index in range(first, len(tracks)):
        track, match = tracks[index], matches[index]
        track.serial = serial + index - first + 1
        if match.split:
            copy_track(tracks[match.parent], track)
            continue
        track.life.born = track.life.last_seen = track.predicted = track.updated = stamp
        track.life.existence, track.shape.kind = BIRTH_EXISTENCE, NO_KIND
        track.movement.log_odds, track.movement.travelled = PRIOR_LOG_ODDS, UNBOUNDED
        track.movement.stopped = stamp - UNSEEN_STANDING_SECONDS
        track.noise_scale = FIRST_NOISE_SCALE
        variance = TINY if tuning.static else (tuning.max_speed / GATE_SIGMAS) ** 2
        halt(track.mean, track.cov, variance)
        if tuning.dynamics.adaptive:
            track.cov[TURN, TURN] = FIRST_TURN_DEVIATION**2
            track.cov[ACCELERATION, ACCELERATION] = tuning.dynamics.velocity_noise**2


@part
@on_tables
def decide(tracks: Tracks, found: Association, frame: Frame, tuning: Tuning) -> None:
    """Update each existence probability r by Bayes' rule, and end the tracks that do not exist.

    With the frame's likelihood ratio L of existing to not, r <- r L / (r L + 1 - r).
    """
    for index in range(len(tracks)):
        track, match, group = tracks[index], found.matches[index], found.groups.rows[index]
        if match.secondary or not (group.count or match.expected):
            continue
        life, members = track.life, found.groups.items[group.first : group.end]
        log_ratio = existence.log_ratio((track, match, group, members), found.cost, frame)
        weighted = life.existence * math.exp(log_ratio)
        life.existence = min(weighted / (weighted + 1 - life.existence), MAX_EXISTENCE)
        life.missed = group.count == 0
        if not life.missed:
            life.hits, life.last_seen = life.hits + 1, frame.stamp
        scale = 2 / (machines.OVERSIZE_RATIO if machines.is_driven(track) else 1.0)
        one, other = scale * track.mean[LENGTH], scale * track.mean[WIDTH]
        fits = max(one, other) <= tuning.max_length and min(one, other) <= tuning.max_width
        track.ended = not (math.isfinite(one + other + track.mean[X]) and (fits or frame.labelled))
        life.gone = life.missed and (not match.in_view or frame.has_rays and is_lost(track))
        if is_lost(track):  # A detector cannot say what is hidden, so its tracks coast unpublished.
            life.existence = MIN_EXISTENCE
            kept = track.id or not life.missed and weighted > 0
            track.ended |= not (kept and track.shape.model == DETECTED)


@compiled
def is_lost(track: Track) -> bool:
    """Tell whether it probably does not exist, and is not to be published."""
    return track.life.existence < MIN_EXISTENCE + TINY


@on_tables
def confirm(
    tracks: Tracks, matches: Matches, absent: Absents, last_id: int, frame: Frame, tuning: Tuning
) -> tuple[int, int, int]:
    """Give ids to the tracks that are ready. Return the last id; count the live and confirmed."""
    weighted = BIRTH_EXISTENCE * CONFIRMING_RATIO ** (tuning.confirm_frames - 1)
    by_hits = min(weighted / (weighted + 1 - BIRTH_EXISTENCE), SURE_EXISTENCE) - TINY
    alive = confirmed = 0
    for index, track in enumerate(tracks):
        if track.ended:
            continue
        alive += 1
        track.ended = alive > MAX_TRACKS
        needed = SURE_BOX_EXISTENCE if track.shape.model == DETECTED else by_hits
        ready = track.life.hits >= tuning.confirm_frames and track.life.existence >= needed
        if ready and track.life.last_seen == frame.stamp and not (track.id or track.ended):
            matches[index].heir = absence.recall(track, absent, frame.source.gap, tuning)
            if not track.id:
                track.id = last_id = last_id + 1
        confirmed += track.id > 0
    return last_id, alive, confirmed
