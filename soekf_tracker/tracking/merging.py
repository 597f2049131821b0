"""Join the tracks that follow one object, under the older one's id."""

import math

import numpy as np

from soekf_tracker.filter.algebra import distance_squared, norm
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import allocating, compiled, on_tables, part
from soekf_tracker.sensing.boxes import Rectangle, are_one_object
from soekf_tracker.sensing.frame import BOXES, OUTLINES, Frame
from soekf_tracker.tracking.matches import Match, Matches
from soekf_tracker.tracking.models import fusion, sizes, traffic
from soekf_tracker.tracking.models.kinds import is_person
from soekf_tracker.tracking.models.machines import is_driven
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, STILL, stillness
from soekf_tracker.tracking.ordering import Sweepline, ascending_order, strip
from soekf_tracker.tracking.state import is_outlined, middle_of, radius_of, speed_of
from soekf_tracker.tracking.tracks import (
    DETECTED,
    MAX_MERGED_IDS,
    NO_KIND,
    ROUND,
    SURFACE,
    YOUNG_HITS,
    Track,
    Tracks,
    copy_track,
)
from soekf_tracker.tracking.tuning import Tuning

ALIKE_SIGMAS = 2.0  # within which two tracks' velocities agree
BOX_MARGIN = 0.5  # m about a detector's box, within which a radar's points are the object's
SPECK_SECONDS = 2.0  # An older track beside a machine is a thing of its own.
ONE_BODY_RADII = 1.1  # of a person, within which two tracks are on one body
ONE_STRIDE_RADII = 2.5  # the same along the travel, for the two legs in a 2D scan
ONE_STRIDE_SECONDS = 1.0  # Two tracks that have stayed apart for longer are not on two legs.


@part
@allocating
def merge(tracks: Tracks, matches: Matches, frame: Frame, tuning: Tuning) -> None:
    if frame.mode == BOXES or not frame.labelled:
        x = np.empty(len(tracks))
        _list_x(tracks, x)
        _merge_neighbours(tracks, matches, Sweepline(ascending_order(x), x), frame, tuning)


@on_tables
def _list_x(tracks: Tracks, x: Array) -> None:
    for index in range(len(tracks)):
        x[index] = tracks[index].mean[X]


@on_tables
def _merge_neighbours(
    tracks: Tracks, matches: Matches, line: Sweepline, frame: Frame, tuning: Tuning
) -> None:
    for index in range(len(tracks)):
        large, gap = tracks[index], frame.source.gap
        x, y, radius = large.mean[X], large.mean[Y], radius_of(large)
        near = 2 * radius + gap + traffic.headway(large, gap)
        start, end = strip(line, x, near)
        for other in line.order[start:end]:
            small = tracks[other]
            if abs(small.mean[Y] - y) > near or other == index or large.ended or small.ended:
                continue
            if not (_is_seen(matches[index]) or _is_seen(matches[other])):
                continue
            if radius_of(small) > radius:
                continue
            boxed = large.shape.model == small.shape.model == DETECTED
            if frame.mode == BOXES or boxed or _is_boxed_and_bare(large, small):
                same = _collide(large, small)
            else:
                touching = matches[index].cluster == matches[other].cluster >= 0
                alike = _may_be_speck(small, large, frame.stamp) or _move_alike(large, small)
                same = alike and _is_part(large, small, touching, frame, tuning)
            if same:
                older, newer = min(index, other), max(index, other)
                _absorb(tracks[older], tracks[newer], matches[older], matches[newer])


@compiled
def _is_seen(match: Match) -> bool:
    return match.expected or match.cluster >= 0


@compiled
def _is_boxed_and_bare(one: Track, other: Track) -> bool:
    """Tell whether one is a detector's, and the other has only a radar's points or positions."""
    models = one.shape.model, other.shape.model
    return min(models) == SURFACE and max(models) == DETECTED


@compiled
def _collide(large: Track, small: Track) -> bool:
    """Tell whether a detector's track and another overlap as solid things cannot."""
    if large.shape.model == small.shape.model == DETECTED:
        return are_one_object(_rectangle(large), _rectangle(small))
    if _is_boxed_and_bare(large, small):
        box, bare = (large, small) if large.shape.model == DETECTED else (small, large)
        return _holds(box, bare, BOX_MARGIN)
    # A new box within an object that a lidar outlines is a part of it, such as its rider.
    solid = large.movement.moving or large.shape.votes > YOUNG_HITS
    return solid and small.shape.model == DETECTED and small.id == 0 and _holds(large, small, 0.0)


@compiled
def _rectangle(track: Track) -> Rectangle:
    mean = track.mean
    return mean[X], mean[Y], mean[HEADING], mean[LENGTH], mean[WIDTH]


@compiled
def _holds(track: Track, other: Track, margin: float) -> bool:
    x, y, heading, length, width = _rectangle(track)
    x, y, cos, sin = other.mean[X] - x, other.mean[Y] - y, math.cos(heading), math.sin(heading)
    return abs(cos * x + sin * y) < length + margin and abs(cos * y - sin * x) < width + margin


@compiled
def _may_be_speck(small: Track, large: Track, stamp: float) -> bool:
    """Grazing beams leave specks on a machine's side, which slide along it at any speed."""
    return is_driven(large) and small.life.born > max(large.life.born, stamp - SPECK_SECONDS)


@compiled
def _move_alike(one: Track, other: Track) -> bool:
    if one.sighting.foreground != other.sighting.foreground:
        front, behind = (one, other) if one.sighting.foreground else (other, one)
        passes_by = front.shape.model == ROUND and behind.shape.kind == NO_KIND
        if stillness(behind) >= (STILL if passes_by else RESTING):
            return False  # A person who stands at a desk does not merge with it.
    lower, higher = min(stillness(one), stillness(other)), max(stillness(one), stillness(other))
    if lower < RESTING <= higher and (one.movement.moving or other.movement.moving):
        return False  # A mover does not merge with a post that it brushes.
    if lower >= STILL or min(one.life.hits, other.life.hits) == 1:
        return True
    a, b = one.cov, other.cov
    x, y = one.mean[VX] - other.mean[VX], one.mean[VY] - other.mean[VY]
    xx, xy, yy = a[VX, VX] + b[VX, VX], a[VX, VY] + b[VX, VY], a[VY, VY] + b[VY, VY]
    return distance_squared(x, y, xx, xy, yy) < ALIKE_SIGMAS**2


@compiled
def _is_part(large: Track, small: Track, touching: bool, frame: Frame, tuning: Tuning) -> bool:
    """Tell whether two tracks that move alike are one object. `touching` ones share a cluster."""
    mean, gap, margin = large.mean, frame.source.gap, frame.source.margin
    if fusion.stands_out(small, large, margin):
        return False
    x, y = middle_of(small) if frame.mode == OUTLINES else (small.mean[X], small.mean[Y])
    x, y, cos, sin = x - mean[X], y - mean[Y], math.cos(mean[HEADING]), math.sin(mean[HEADING])
    along, across = cos * x + sin * y, cos * y - sin * x
    if frame.mode != OUTLINES:
        if is_outlined(large, frame.stamp) and is_outlined(small, frame.stamp):
            return False
        if touching:  # Groups that pass each other touch too.
            passing = norm(small.mean[VX] - mean[VX], small.mean[VY] - mean[VY])
            young = min(large.life.hits, small.life.hits) < YOUNG_HITS
            together = young or passing < tuning.moving_speed / 2
            return together and norm(x, y) < radius_of(large) + gap
        inside = norm(along / mean[LENGTH], across / mean[WIDTH]) < 1
        return inside or traffic.join_ends(large, small, gap)
    if is_person(large, tuning) or large.shape.human and small.shape.human:
        return _is_one_person(large, small, frame, tuning.person_radius)
    if is_person(small, tuning) and small.movement.has_moved and not large.movement.has_moved:
        return False  # The box of scenery is not solid, so a person may walk inside it.
    ahead, length, width = sizes.room(large, gap, tuning)
    if abs(along - ahead) < length + margin and abs(across) < width + margin:
        return True
    # Touching pieces of scenery merge, since nothing is gained by keeping them apart.
    for track in (large, small):
        if not touching or track.movement.has_moved or stillness(track) == MAY_MOVE:
            return False
    nameless = large.shape.kind == NO_KIND and small.shape.kind == NO_KIND
    return nameless or min(large.life.hits, small.life.hits) == 2


@compiled
def _is_one_person(one: Track, other: Track, frame: Frame, radius: float) -> bool:
    x, y, speed = other.mean[X] - one.mean[X], other.mean[Y] - one.mean[Y], speed_of(one)
    apart = norm(x, y)
    new = frame.stamp - max(one.life.born, other.life.born) < ONE_STRIDE_SECONDS
    if frame.planar and new and one.movement.moving and apart < ONE_STRIDE_RADII * radius:
        apart = abs(x * one.mean[VY] - y * one.mean[VX]) / (speed + 1e-9)  # across the travel
    return apart < ONE_BODY_RADII * radius


@compiled
def _support(track: Track) -> float:
    """Return about how many points its state rests on. A first hit counts for little."""
    hits = min(track.life.hits - 0.7, 1.0 * YOUNG_HITS)
    return 0.0 if track.life.missed else track.sighting.returns * hits


@compiled
def _note_merged(track: Track, id: float) -> None:
    if id and id != track.id:
        for rank in range(MAX_MERGED_IDS - 1, 0, -1):
            track.merged_ids[rank] = track.merged_ids[rank - 1]
        track.merged_ids[0] = id


@compiled
def _absorb(older: Track, newer: Track, match: Match, newer_match: Match) -> None:
    """End the newer track. The older one takes its state, if that rests on far more points."""
    newer.ended, newer_match.heir, older.id = True, older.serial, older.id or newer.id
    for rank in range(MAX_MERGED_IDS - 1, -1, -1):
        _note_merged(older, newer.merged_ids[rank])
    _note_merged(older, 1.0 * newer.id)
    newer.life.gone = True
    better = _support(newer) > 2 * _support(older)
    better &= not (newer.life.hits == 1 and older.movement.moving)
    if not (newer.shape.model == DETECTED if _is_boxed_and_bare(older, newer) else better):
        return
    newer.life.born, match.cluster = older.life.born, newer_match.cluster
    if older.movement.has_moved and older.movement.log_odds >= newer.movement.log_odds:
        newer.movement = older.movement
    newer.movement.has_moved |= older.movement.has_moved
    copy_track(newer, older)
    older.life.gone = False
