"""Birth, existence and death of tracks."""

import math

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.manoeuvre import (
    ACCELERATION,
    LENGTH,
    TINY,
    TURN,
    WIDTH,
    X,
    halt,
)
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Ints
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.tracking.gates import Gates
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.movement import PRIOR, UNSEEN, weigh
from soekf_tracker.tracking.tracks import GATE, NO_KIND, UNBOUNDED, Track, Tracks, Tuning

MAX_TRACKS = 10_000
AT_BIRTH, AT_MOST, AT_LEAST = 0.3, 0.99, 0.15  # existence probabilities
FALSE_ALARM = 0.1  # the chance that clutter falls in the gate of a track with no object
PROVEN = 1.0  # s
HEIGHT_GAIN = 0.3
FIRST_TURN_RATE = 0.15  # rad/s; the deviation of a new track's


@entry
def enrol(
    tracks: Tracks, gates: Gates, births: Ints, serial: int, stamp: float, tuning: Tuning
) -> None:
    """Note each track's cluster. The rows past the gates are blank, and become new tracks."""
    for index in range(len(gates)):
        tracks[index].cluster, tracks[index].alone = gates[index].cluster, gates[index].alone
    for index in range(len(births)):
        track = tracks[len(gates) + index]
        track.serial, track.cluster, track.alone = serial + index + 1, births[index], True
        track.born = track.predicted = track.last_seen = stamp
        track.existence, track.odds, track.kind = AT_BIRTH, PRIOR, NO_KIND
        track.most[0] = track.most[1] = UNBOUNDED
        halt(track.mean, track.cov, TINY if tuning.static else (tuning.max_speed / GATE) ** 2)
        if tuning.dynamics.adaptive:
            track.cov[TURN, TURN] = FIRST_TURN_RATE**2
            track.cov[ACCELERATION, ACCELERATION] = (tuning.dynamics.velocity_noise / 2) ** 2


@compiled
def note_height(track: Track, group: Group, view: Viewpoint) -> None:
    if not view.planar:
        gain = max(HEIGHT_GAIN, 1 / (track.hits + 1))
        track.height += gain * (group.top - group.floor - track.height)
    if not (view.planar and track.height):  # It leaves the heights that other sensors found.
        track.bottom = group.floor


@compiled
def note_hit(track: Track, group: Group, stamp: float, tuning: Tuning) -> None:
    if track.hits:
        track.existence = max(track.existence, AT_LEAST)
        _revise_existence(track, track.fit or max(tuning.detection / FALSE_ALARM, 2.0))
    track.fit, track.suspect = 0.0, False
    track.hits, track.last_seen, track.missed = track.hits + 1, stamp, False
    track.returns, track.fresh = group.returns, 2 * group.appeared > group.count


@compiled
def note_miss(track: Track, in_view: bool, seconds: float, tuning: Tuning) -> None:
    """A miss counts against a track only where this sensor should have seen it."""
    track.missed = True
    weigh(track, UNSEEN, seconds, tuning)
    if in_view:
        _revise_existence(track, 1 - tuning.detection)


@compiled
def _revise_existence(track: Track, ratio: float) -> None:
    weighted = track.existence * ratio
    track.existence = min(weighted / (weighted + 1 - track.existence), AT_MOST)


@compiled
def has_expired(track: Track, stamp: float, tuning: Tuning) -> bool:
    """Tell whether it has been unseen for too long. One that was seen only briefly ends sooner."""
    allowed = tuning.max_coast
    if track.missed:
        allowed = clamp(2 * (track.last_seen - track.born), allowed / 3, allowed)
    return stamp - track.last_seen > allowed


@entry
def expire(tracks: Tracks, stamp: float, tuning: Tuning) -> int:
    """End the tracks that have been unseen for too long, and return how many have ended."""
    count = 0
    for track in tracks:
        track.ended |= has_expired(track, stamp, tuning)
        count += track.ended
    return count


@compiled
def is_doubtful(track: Track) -> bool:
    return track.existence <= AT_LEAST


@compiled
def _is_proven(track: Track) -> bool:
    """A proven mover does not vanish. Where it is missed it is not published, but looked for."""
    return track.has_moved and track.last_seen - track.born > PROVEN


@compiled
def is_credible(track: Track, labelled: bool, tuning: Tuning) -> bool:
    """Tell whether it probably exists, and has not grown into background."""
    one, other = 2 * track.mean[LENGTH], 2 * track.mean[WIDTH]
    if is_doubtful(track) and (labelled or not _is_proven(track)):
        return False
    if not math.isfinite(one + other + track.mean[X]):
        return False
    return labelled or max(one, other) <= tuning.max_length and min(one, other) <= tuning.max_width


@entry
def confirm(tracks: Tracks, last_id: int, tuning: Tuning) -> tuple[int, int, int]:
    """Give ids to the tracks that are ready. Return the last, and how many live and have one."""
    alive = confirmed = 0
    for track in tracks:
        if track.ended:
            continue
        alive += 1
        track.ended = alive > MAX_TRACKS
        ready = track.hits >= tuning.confirm_frames and not (track.suspect or track.ended)
        if track.id == 0 and ready:
            track.id = last_id = last_id + 1
        confirmed += track.id > 0
    return last_id, alive, confirmed
