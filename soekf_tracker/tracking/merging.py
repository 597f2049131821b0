"""Join the tracks that follow one object, under the older one's id."""

import math

from soekf_tracker.filter.algebra import distance_squared, norm
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.tracking.groups import Sweepline, strip, sweepline
from soekf_tracker.tracking.models import detections, sizes, traffic
from soekf_tracker.tracking.models.kinds import is_person
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, STILL, stillness
from soekf_tracker.tracking.tracks import (
    NO_KIND,
    ROUND,
    YOUNG,
    Match,
    Matches,
    Track,
    Tracks,
    copy_track,
    is_outlined,
    middle_of,
    radius_of,
    speed_of,
)
from soekf_tracker.tracking.tuning import Tuning

ALIKE = 2.0  # standard deviations within which two tracks' velocities agree
ONE_BODY = 1.1  # a person's radii, within which two tracks are on one body
ONE_STRIDE = 2.5  # the same along the travel, for the two legs in a 2D scan


def merge(tracks: Array, matches: Array, view: Viewpoint, tuning: Tuning) -> None:
    if not view.labelled:
        _merge(tracks, matches, sweepline(tracks['mean'][:, X]), view, tuning)


@entry
def _merge(
    tracks: Tracks, matches: Matches, line: Sweepline, view: Viewpoint, tuning: Tuning
) -> None:
    for index in range(len(tracks)):
        large, match = tracks[index], matches[index]
        x, y, radius = large.mean[X], large.mean[Y], radius_of(large)
        near = 2 * radius + tuning.gap + traffic.headway(large, tuning)
        first, last = strip(line, x, near)
        for other in line.order[first:last]:
            small = tracks[other]
            if abs(small.mean[Y] - y) > near or other == index or large.ended or small.ended:
                continue
            touching = match.cluster == matches[other].cluster >= 0
            if (
                radius_of(small) <= radius
                and _move_alike(large, small)
                and _is_part(large, small, touching, view, tuning)
            ):
                older, newer = min(index, other), max(index, other)
                _absorb(tracks[older], tracks[newer], matches[older], matches[newer])


@compiled
def _move_alike(one: Track, other: Track) -> bool:
    if one.sighting.foreground != other.sighting.foreground:
        front, behind = (one, other) if one.sighting.foreground else (other, one)
        passes_by = front.shape.model == ROUND and behind.shape.kind == NO_KIND
        if stillness(behind) >= RESTING or stillness(behind) >= STILL and passes_by:
            return False  # A desk stays a desk while someone stands at it.
    if (stillness(one) >= RESTING) != (stillness(other) >= RESTING) and (
        one.movement.moving or other.movement.moving
    ):
        return False  # A post that a mover brushes stays a post.
    if (
        stillness(one) >= STILL
        and stillness(other) >= STILL
        or min(one.life.hits, other.life.hits) == 1
    ):
        return True
    a, b = one.cov, other.cov
    x, y = one.mean[VX] - other.mean[VX], one.mean[VY] - other.mean[VY]
    cov = a[VX, VX] + b[VX, VX], a[VX, VY] + b[VX, VY], a[VY, VY] + b[VY, VY]
    return distance_squared(x, y, *cov) < ALIKE**2


@compiled
def _is_part(large: Track, small: Track, touching: bool, view: Viewpoint, tuning: Tuning) -> bool:
    """Tell whether two tracks that move alike are one object. `touching` ones share a cluster."""
    if detections.stands_out(small, large, tuning):
        return False
    mean = large.mean
    x, y = middle_of(small) if tuning.outline else (small.mean[X], small.mean[Y])
    x, y, cos, sin = x - mean[X], y - mean[Y], math.cos(mean[HEADING]), math.sin(mean[HEADING])
    along, across = cos * x + sin * y, cos * y - sin * x
    if not tuning.outline:
        if is_outlined(large, view.stamp) and is_outlined(small, view.stamp):
            return False
        if touching:  # Groups that pass each other touch too.
            passing = norm(small.mean[VX] - mean[VX], small.mean[VY] - mean[VY])
            young = min(large.life.hits, small.life.hits) < YOUNG
            together = young or passing < tuning.moving_speed / 2
            return together and norm(x, y) < radius_of(large) + tuning.gap
        inside = norm(along / mean[LENGTH], across / mean[WIDTH]) < 1
        return inside or traffic.join_ends(large, small, tuning)
    if is_person(large, tuning):
        return _is_one_person(large, small, view, tuning)
    if is_person(small, tuning) and small.movement.has_moved and not large.movement.has_moved:
        return False  # Scenery has no solid box, and people walk in it.
    ahead, length, width = sizes.room(large, tuning)
    if abs(along - ahead) < length + tuning.noise and abs(across) < width + tuning.noise:
        return True
    # There is no reason to keep touching pieces of scenery apart.
    for track in (large, small):
        if not touching or track.movement.has_moved or stillness(track) == MAY_MOVE:
            return False
    nameless = large.shape.kind == NO_KIND and small.shape.kind == NO_KIND
    return nameless or min(large.life.hits, small.life.hits) == 2


@compiled
def _is_one_person(one: Track, other: Track, view: Viewpoint, tuning: Tuning) -> bool:
    x, y, speed = other.mean[X] - one.mean[X], other.mean[Y] - one.mean[Y], speed_of(one)
    apart, radius = norm(x, y), tuning.person_radius
    if view.planar and one.movement.moving and apart < ONE_STRIDE * radius:
        apart = abs(x * one.mean[VY] - y * one.mean[VX]) / (speed + 1e-9)  # across the travel
    return apart < ONE_BODY * radius


@compiled
def _support(track: Track) -> float:
    """Return about how many points its state rests on. A first sighting counts for little."""
    return 0.0 if track.life.missed else track.sighting.returns * min(track.life.hits - 0.7, YOUNG)


@compiled
def _absorb(older: Track, newer: Track, match: Match, newer_match: Match) -> None:
    """End the newer track. The older one takes its state, if that rests on far more points."""
    newer.ended, newer_match.heir, older.id = True, older.serial, older.id or newer.id
    if _support(newer) <= 2 * _support(older) or newer.life.hits == 1 and older.movement.moving:
        return
    newer.life.born, match.cluster = older.life.born, newer_match.cluster
    if older.movement.has_moved and older.movement.log_odds >= newer.movement.log_odds:
        newer.movement = older.movement
    newer.movement.has_moved |= older.movement.has_moved
    copy_track(newer, older)
