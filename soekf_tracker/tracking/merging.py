"""Join the tracks that follow one object, and drop those that follow none."""

from soekf_tracker.filter.algebra import copy_state, distance_squared, norm
from soekf_tracker.filter.compiled import compiled, entry
from soekf_tracker.filter.manoeuvre import LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.tracking import surface
from soekf_tracker.tracking.groups import Sweepline, strip
from soekf_tracker.tracking.lifecycle import is_credible
from soekf_tracker.tracking.outline import gating
from soekf_tracker.tracking.tracks import YOUNG, Track, Tracks, Tuning

ALIKE = 2.0  # standard deviations between two velocities


@entry
def prune(tracks: Tracks, line: Sweepline, outline: bool, labelled: bool, tuning: Tuning) -> None:
    """End the tracks that are not credible, and of each object all but the oldest."""
    for track in tracks:
        track.ended = not is_credible(track, labelled, tuning)
    if labelled:
        return
    for index in range(len(tracks)):
        large = tracks[index]
        reach = _reach(large)
        x, y, near = large.mean[X], large.mean[Y], 2 * reach + tuning.gap
        first, last = strip(line, x, near)
        for other in line.order[first:last]:
            small = tracks[other]
            if abs(small.mean[Y] - y) > near or other == index or large.ended or small.ended:
                continue
            if _reach(small) > reach or not _move_alike(large, small):
                continue
            if outline:
                same = gating.same_object(large, small, tuning)
            else:
                same = surface.same_object(large, small)
            if same:
                _absorb(tracks[min(index, other)], tracks[max(index, other)])


@compiled
def _reach(track: Track) -> float:
    return norm(track.mean[LENGTH], track.mean[WIDTH])


@compiled
def _move_alike(one: Track, other: Track) -> bool:
    if one.resting != other.resting and (one.moving or other.moving or one.fresh != other.fresh):
        return False  # A post that a mover brushes stays a post.
    if one.still and other.still or min(one.hits, other.hits) == 1:
        return True
    a, b = one.cov, other.cov
    x, y = one.mean[VX] - other.mean[VX], one.mean[VY] - other.mean[VY]
    unsure = a[VX, VX] + b[VX, VX], a[VX, VY] + b[VX, VY], a[VY, VY] + b[VY, VY]
    return distance_squared(x, y, *unsure) < ALIKE**2


@compiled
def _support(track: Track) -> float:
    return 0.0 if track.missed else track.returns * min(track.hits - 0.7, YOUNG)


@compiled
def _absorb(older: Track, newer: Track) -> None:
    """End the newer track. The older one takes its state, if that rests on far more points."""
    newer.ended, older.id = True, older.id or newer.id
    if _support(newer) <= 2 * _support(older) or newer.hits == 1 and older.moving:
        return
    copy_state(newer.mean, newer.cov, older.mean, older.cov)
    for axis in range(2):
        older.offset[axis], older.surprise[axis] = newer.offset[axis], newer.surprise[axis]
        older.seen[axis], older.most[axis] = newer.seen[axis], newer.most[axis]
    older.predicted, older.last_seen, older.hits = newer.predicted, newer.last_seen, newer.hits
    older.existence, older.missed, older.cluster = newer.existence, newer.missed, newer.cluster
    older.returns, older.bottom, older.height = newer.returns, newer.bottom, newer.height
    older.odds, older.moving, older.still = newer.odds, newer.moving, newer.still
    older.resting, older.steered, older.kind = newer.resting, newer.steered, newer.kind
    older.measured = newer.measured
