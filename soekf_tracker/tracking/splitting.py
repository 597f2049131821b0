"""Split a track whose points are too broad for one person."""

import math
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import major_axis
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, on_tables, sequence
from soekf_tracker.sensing.frame import OUTLINES, Frame
from soekf_tracker.tracking.groups import Group, grouped, is_foreground
from soekf_tracker.tracking.matches import Association
from soekf_tracker.tracking.models.kinds import is_person
from soekf_tracker.tracking.models.machines import is_machine, straight_length
from soekf_tracker.tracking.ordering import gathered
from soekf_tracker.tracking.state import middle_of, speed_of
from soekf_tracker.tracking.tracks import Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

# The largest standard deviations of points, in a person's radii.
ABREAST_RADII = 0.85  # one person, across their travel
BODY_RADII = 1.05  # one person's body, in any direction
STRIDE_RADII = 1.6  # one person's legs in a 2D scan, in any direction
PAIR_RADII = 1.5  # two people side by side, who are narrower than a car
SEVERAL_RADII = 3.0  # a few people
MIN_PAIR_SPAN_RADII = 2.6  # from edge to edge of two people; a wheelchair is narrower
BREAK_SPACINGS = 2.5  # of the columns along a line; one missing return is no break


@sequence
def split(tracks: Any, found: Association, frame: Frame, tuning: Tuning) -> Association:
    """Give one half of each pair of people to a new track."""
    if frame.mode != OUTLINES or frame.labelled or not tuning.person_radius:
        return found
    rows = np.arange(len(found.matches) + len(tracks))
    count = _cut(tracks, found, rows, frame, tuning)
    if count == len(found.matches):
        return found
    matches = gathered(found.matches, rows[:count], count)
    return Association(found.owner, found.cost, matches, grouped(frame.columns, found.owner, count))


@on_tables
def _cut(tracks: Tracks, found: Association, rows: Array, frame: Frame, tuning: Tuning) -> int:
    """Give each half a new owner, and list its parent in `rows`. Return the number of tracks."""
    count, columns = len(found.matches), frame.columns
    for index in range(len(tracks)):
        track, match, group = tracks[index], found.matches[index], found.groups.rows[index]
        if not _may_be_people(track, group, tuning):
            continue
        cos, sin = _line_of_two(track, group, frame.planar, tuning)
        if not (cos or sin):
            continue
        x, y = middle_of(track)
        if cos * (x - group.x) + sin * (y - group.y) > 0:
            cos, sin = -cos, -sin  # The track keeps the half that it is nearer to.
        members = found.groups.items[group.first : group.end]
        middle, low, high, returns = cos * group.x + sin * group.y, 0.0, 0.0, 0.0
        before, after = -math.inf, math.inf  # the ways of the two columns about the cut
        for column in members:
            way = cos * columns.x[column] + sin * columns.y[column] - middle
            low, high = min(low, way), max(high, way)
            before, after = (before, min(after, way)) if way > 0 else (max(before, way), after)
            returns += (way > 0) * columns.returns[column]
        fewer = min(returns, group.returns - returns)
        enough = fewer >= frame.source.min_points and fewer >= group.returns / 5
        if not enough or high - low < MIN_PAIR_SPAN_RADII * tuning.person_radius:
            continue
        if after - before < BREAK_SPACINGS * straight_length(group) / group.count:
            continue  # A straight and unbroken line is a machine's side.
        for column in members:
            if cos * columns.x[column] + sin * columns.y[column] > middle:
                found.owner[column] = count
        match.split, match.alone, match.parent = True, False, index
        rows[count], count = index, count + 1
    return count


@compiled
def _may_be_people(track: Track, group: Group, tuning: Tuning) -> bool:
    """Among vehicles the moving flag is not enough, since fog can set it for a parked car."""
    if track.shape.votes and not is_person(track, tuning):  # A detector says that it is one thing.
        return False
    if is_machine(track.shape):
        return False
    walks = track.movement.moving and (tuning.people_only or group.foreground > 0)
    return group.count > 1 and (walks or is_foreground(group))


@compiled
def _line_of_two(track: Track, group: Group, planar: bool, tuning: Tuning) -> tuple[float, float]:
    """Return the direction from one person to the other, or zeros if there is only one thing."""
    radius, speed, seen = tuning.person_radius, speed_of(track), track.shape.seen
    angle, variance, _ = major_axis(group.xx, group.xy, group.yy)
    longest = (STRIDE_RADII if planar else BODY_RADII) * radius
    if tuning.people_only and longest**2 < variance < (SEVERAL_RADII * radius) ** 2:
        return math.cos(angle), math.sin(angle)
    if not track.movement.moving or speed == 0 or max(seen[0], seen[1]) > SEVERAL_RADII * radius:
        return 0.0, 0.0
    cos, sin = -track.mean[VY] / speed, track.mean[VX] / speed
    abreast = group.xx * cos**2 + 2 * group.xy * cos * sin + group.yy * sin**2
    broadest = SEVERAL_RADII if tuning.people_only else PAIR_RADII
    two = (ABREAST_RADII * radius) ** 2 < abreast < (broadest * radius) ** 2
    return (cos, sin) if two and group.xx + group.yy - abreast < longest**2 else (0.0, 0.0)
