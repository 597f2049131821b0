"""Objects whose tracks have ended unseen. One that comes back in time gets its old id.

It may be hidden, or stand before a radar that drops what stands. So it is looked for where it was
lost, and on along its way. Its memory claims no points, and so cannot disturb other tracks.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import clamp, norm
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TINY, VX, VY, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, on_tables, sequence
from soekf_tracker.jit.records import record, shaped
from soekf_tracker.tracking.movement import SCENERY, stillness
from soekf_tracker.tracking.ordering import gathered
from soekf_tracker.tracking.state import radius_of, velocity_variance
from soekf_tracker.tracking.tracks import YOUNG_HITS, Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

MAX_ABSENT = 500
PACE_RATIO = 1.3  # of its last speed, up to which it may have gone on
STRAY_SHARE = 0.25  # of the way that it has gone, by which it may have left its course
BRAKING = 3.0  # m/s^2
SIZE_RATIO = 2.0  # by which it may seem larger when it comes back


@record
class Absent:
    id: int  # 0 once it has come back
    serial: int
    born: float
    last_seen: float
    centre: Array = shaped(2)  # then
    velocity: Array = shaped(2)
    heading: float
    size: Array = shaped(2)  # semi-axes
    kind: int  # that a detector gave it, or -1


Absents = Sequence[Absent]


@sequence
def remembered(absent: Any, tracks: Any, ending: Array, since: float) -> Any:
    """Return the objects that were last seen after `since`, with those of the `ending` tracks."""
    rows = np.empty(len(absent), np.int64)
    kept, count = _list_recent(absent, rows, tracks, ending, since)
    absent = gathered(absent, rows[:kept], count)
    _add(absent, kept, tracks, ending, since)
    return absent


@on_tables
def _list_recent(
    absent: Absents, rows: Array, tracks: Tracks, ending: Array, since: float
) -> tuple[int, int]:
    """Return how many of the absent are listed, and how many there will be with the new ones."""
    kept = new = 0
    for index, each in enumerate(absent):
        rows[kept] = index
        kept += each.id > 0 and each.last_seen > since
    for index in ending:
        new += _may_return(tracks[index], since)
    return kept, min(kept + new, MAX_ABSENT)


@compiled
def _may_return(track: Track, since: float) -> bool:
    life = track.life
    known = track.shape.votes > 0 or life.hits > YOUNG_HITS and stillness(track) != SCENERY
    return track.id > 0 and known and life.last_seen > since and not life.gone


@on_tables
def _add(absent: Absents, count: int, tracks: Tracks, ending: Array, since: float) -> None:
    for index in ending:
        track = tracks[index]
        if count == len(absent) or not _may_return(track, since):
            continue
        each, life, mean, count = absent[count], track.life, track.mean, count + 1
        each.id, each.serial, each.born = track.id, track.serial, life.born
        each.last_seen, each.heading = life.last_seen, mean[HEADING]
        each.kind = track.shape.kind if track.shape.votes else -1
        coasted = max(track.predicted - life.last_seen, 0.0)
        for axis in range(2):
            each.centre[axis] = mean[X + axis] - coasted * mean[VX + axis]
            each.velocity[axis] = mean[VX + axis] * track.movement.has_moved
            each.size[axis] = mean[LENGTH + axis]


@compiled
def recall(track: Track, absent: Absents, gap: float, tuning: Tuning) -> int:
    """Give a new track the id of the absent object that it fits best. Return that one's serial."""
    best, lowest = -1, 1.0
    for index in range(len(absent)):
        each = absent[index]
        if each.id and 0 < track.life.born - each.last_seen <= tuning.max_hidden:
            misfit = _misfit(track, each, gap)
            if misfit < lowest:
                best, lowest = index, misfit
    if best < 0:
        return 0
    track.id, track.life.born, absent[best].id = absent[best].id, absent[best].born, 0
    return absent[best].serial


@compiled
def _misfit(track: Track, absent: Absent, gap: float) -> float:
    """Return how far a track is from the absent one's way, where 1 is the most that can be."""
    mean, radius = track.mean, norm(absent.size[0], absent.size[1])
    other_kind = track.shape.votes and absent.kind >= 0 and absent.kind != track.shape.kind
    if other_kind or radius_of(track) > SIZE_RATIO * radius + gap:
        return math.inf
    seconds, vx, vy = track.predicted - absent.last_seen, absent.velocity[0], absent.velocity[1]
    onward = mean[VX] * vx + mean[VY] * vy
    if onward < -norm(vx, vy) * math.sqrt(velocity_variance(track)):
        return math.inf  # Few things turn round while they are hidden.
    x, y, speed = mean[X] - absent.centre[0], mean[Y] - absent.centre[1], norm(vx, vy)
    soonest = min(speed / (2 * BRAKING), seconds / 2)  # It cannot stop at once.
    gone = clamp((x * vx + y * vy) / (speed**2 + TINY), soonest, PACE_RATIO * seconds)
    x, y = x - gone * vx, y - gone * vy
    cos, sin = math.cos(absent.heading), math.sin(absent.heading)
    slack = STRAY_SHARE * gone * speed + gap / 2 + math.sqrt(track.cov[X, X] + track.cov[Y, Y])
    along = (cos * x + sin * y) / (absent.size[0] + slack)
    return max(abs(along), abs(cos * y - sin * x) / (absent.size[1] + slack))
