"""Join the tracks that follow one object, and drop those that follow none."""

import math

from soekf_tracker.filter.algebra import copy_state, distance_squared, norm
from soekf_tracker.filter.manoeuvre import LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.tracking import surface, traffic
from soekf_tracker.tracking.groups import Sweepline, strip
from soekf_tracker.tracking.lifecycle import is_credible
from soekf_tracker.tracking.outline import gating
from soekf_tracker.tracking.tracks import NO_KIND, YOUNG, Track, Tracks, Tuning

ALIKE, FOUND = 2.0, 3.0  # standard deviations between two tracks; more if one of them is lost
OVERLAP = 1.0  # s for which a track may linger on a part of an object that another has taken over


@entry
def prune(tracks: Tracks, line: Sweepline, outline: bool, view: Viewpoint, tuning: Tuning) -> None:
    """End the tracks that are not credible, and of each object all but the oldest."""
    for track in tracks:
        track.ended = not is_credible(track, view.labelled, tuning)
    if view.labelled:
        return
    for index in range(len(tracks)):
        large = tracks[index]
        reach = _reach(large)
        x, y, near = large.mean[X], large.mean[Y], 2 * reach + tuning.gap
        near += traffic.headway(large, tuning)
        lost = large.missed and large.has_moved
        if lost:
            near += FOUND * math.sqrt(large.cov[X, X] + large.cov[Y, Y])
        first, last = strip(line, x, near)
        for other in line.order[first:last]:
            small = tracks[other]
            if abs(small.mean[Y] - y) > near or other == index or large.ended or small.ended:
                continue
            if lost and _is_found(large, small, tuning):
                same = True
            elif _reach(small) > reach or not _move_alike(large, small, ALIKE):
                same = False
            elif outline:
                same = gating.same_object(large, small, tuning)
            else:
                same = surface.same_object(large, small, view.stamp, tuning.gap)
                same = same or traffic.hitch(large, small, tuning)
            if same:
                _absorb(tracks[min(index, other)], tracks[max(index, other)])


@compiled
def _reach(track: Track) -> float:
    return norm(track.mean[LENGTH], track.mean[WIDTH])


@compiled
def _is_found(lost: Track, new: Track, tuning: Tuning) -> bool:
    """Tell whether a new track has picked up the mover that another has lost."""
    if (
        new.missed
        or new.resting
        or new.hits < 2
        or new.born < max(lost.last_seen - OVERLAP, lost.born)
    ):
        return False
    size = _reach(lost)
    if _reach(new) > 2 * size + tuning.gap or not _move_alike(lost, new, FOUND):
        return False
    x, y, cov = new.mean[X] - lost.mean[X], new.mean[Y] - lost.mean[Y], lost.cov
    own = (min(lost.mean[LENGTH], lost.mean[WIDTH]) / 2) ** 2
    return distance_squared(x, y, cov[X, X] + own, cov[X, Y], cov[Y, Y] + own) < FOUND**2


@compiled
def _move_alike(one: Track, other: Track, deviations: float) -> bool:
    if one.resting != other.resting and (one.moving or other.moving or one.fresh != other.fresh):
        return False  # A post that a mover brushes stays a post.
    if one.still and other.still or min(one.hits, other.hits) == 1:
        return True
    a, b = one.cov, other.cov
    x, y = one.mean[VX] - other.mean[VX], one.mean[VY] - other.mean[VY]
    unsure = a[VX, VX] + b[VX, VX], a[VX, VY] + b[VX, VY], a[VY, VY] + b[VY, VY]
    return distance_squared(x, y, *unsure) < deviations**2


@compiled
def _support(track: Track) -> float:
    return 0.0 if track.missed else track.returns * min(track.hits - 0.7, YOUNG)


@compiled
def _absorb(older: Track, newer: Track) -> None:
    """End the newer track. The older one takes its state, if that rests on far more points."""
    newer.ended, newer.heir, older.id = True, older.serial, older.id or newer.id
    if _support(newer) <= 2 * _support(older) or newer.hits == 1 and older.moving:
        return
    copy_state(newer.mean, newer.cov, older.mean, older.cov)
    for axis in range(2):
        older.offset[axis], older.surprise[axis] = newer.offset[axis], newer.surprise[axis]
        older.blur[axis], older.middle[axis] = newer.blur[axis], newer.middle[axis]
        older.seen[axis], older.most[axis] = newer.seen[axis], newer.most[axis]
    older.predicted, older.last_seen, older.hits = newer.predicted, newer.last_seen, newer.hits
    older.existence, older.missed, older.cluster = newer.existence, newer.missed, newer.cluster
    older.returns, older.bottom, older.height = newer.returns, newer.bottom, newer.height
    older.alias, older.suspect = newer.alias, newer.suspect
    older.measured, older.steered = newer.measured, newer.steered
    if newer.kind != NO_KIND or not older.has_moved:
        older.kind = newer.kind
    if newer.odds > older.odds or not older.has_moved:
        older.odds, older.moving = newer.odds, newer.moving
        older.still, older.resting = newer.still, newer.resting
