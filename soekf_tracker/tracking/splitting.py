"""Split a track whose points are too broad for one person."""

import math

import numpy as np

from soekf_tracker.filter.algebra import major_axis
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Ints, extended
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.tracking.association import Association
from soekf_tracker.tracking.groups import Group, Groups, grouped, is_foreground
from soekf_tracker.tracking.models.kinds import is_person
from soekf_tracker.tracking.tracks import Track, Tracks, middle_of, speed_of
from soekf_tracker.tracking.tuning import Tuning

# The most that points scatter, as standard deviations in a person's radii.
ABREAST = 0.85  # one person, across their travel
BODY, STRIDE = 1.05, 1.6  # one person in any direction: the whole body, and the legs in a 2D scan
PAIR, SEVERAL = 1.5, 3.0  # two side by side, who are narrower than a car; and a few people
NARROWEST = 2.6  # radii that two people span at the least; a wheelchair is narrower


def split(tracks: Array, found: Association, frame: Frame, tuning: Tuning) -> Association:
    """Give one half of each pair of people to a new track."""
    if not (tuning.outline and tuning.person_radius) or frame.view.labelled:
        return found
    parents, matches = np.empty(len(tracks), np.int64), found.matches
    count = _cut(tracks, found.groups, frame.columns, found.owner, parents, frame.view, tuning)
    if count == 0:
        return found
    parents, matches = parents[:count], extended(matches, count)
    matches['split'][parents], matches['alone'][parents] = True, False
    matches['parent'][parents] = parents
    matches[-count:] = matches[parents]
    return found._replace(matches=matches, groups=grouped(frame.columns, found.owner, len(matches)))


@entry
def _cut(
    tracks: Tracks,
    groups: Groups,
    columns: Columns,
    owner: Ints,
    parents: Ints,
    view: Viewpoint,
    tuning: Tuning,
) -> int:
    """Change the `owner` of each half. List the `parents`, and return their number."""
    count = 0
    for index in range(len(tracks)):
        track, group = tracks[index], groups.rows[index]
        if not _may_be_people(track, group, tuning):
            continue
        cos, sin = _line_of_two(track, group, view, tuning)
        if not (cos or sin):
            continue
        x, y = middle_of(track)
        if cos * (x - group.x) + sin * (y - group.y) > 0:
            cos, sin = -cos, -sin  # The track keeps the half that it is nearer to.
        items = groups.items[group.first : group.first + group.count]
        middle, low, high, returns = cos * group.x + sin * group.y, 0.0, 0.0, 0.0
        for column in items:
            way = cos * columns.x[column] + sin * columns.y[column] - middle
            low, high = min(low, way), max(high, way)
            returns += (way > 0) * columns.returns[column]
        enough = min(returns, group.returns - returns) >= max(tuning.min_points, group.returns / 5)
        if not enough or high - low < NARROWEST * tuning.person_radius:
            continue
        for column in items:
            if cos * columns.x[column] + sin * columns.y[column] > middle:
                owner[column] = len(groups.rows) + count
        parents[count], count = index, count + 1
    return count


@compiled
def _may_be_people(track: Track, group: Group, tuning: Tuning) -> bool:
    """Among vehicles the moving flag is not enough, since fog can set it for a parked car."""
    if track.shape.votes and not is_person(track, tuning):  # A detector says that it is one thing.
        return False
    walks = track.movement.moving and (tuning.people_only or group.foreground > 0)
    return group.count > 1 and (walks or is_foreground(group))


@compiled
def _line_of_two(
    track: Track, group: Group, view: Viewpoint, tuning: Tuning
) -> tuple[float, float]:
    """Return the direction from one person to the other, or zeros if there is only one thing."""
    radius, speed, seen = tuning.person_radius, speed_of(track), track.shape.seen
    angle, variance, _ = major_axis(group.xx, group.xy, group.yy)
    longest = (STRIDE if view.planar else BODY) * radius
    if tuning.people_only and longest**2 < variance < (SEVERAL * radius) ** 2:
        return math.cos(angle), math.sin(angle)
    if not track.movement.moving or speed == 0 or max(seen[0], seen[1]) > SEVERAL * radius:
        return 0.0, 0.0
    cos, sin = -track.mean[VY] / speed, track.mean[VX] / speed
    abreast = group.xx * cos**2 + 2 * group.xy * cos * sin + group.yy * sin**2
    broadest = SEVERAL if tuning.people_only else PAIR
    two = (ABREAST * radius) ** 2 < abreast < (broadest * radius) ** 2
    return (cos, sin) if two and group.xx + group.yy - abreast < longest**2 else (0.0, 0.0)
