"""The surface model, which is the paper's: points lie all over the object."""

import math

import numpy as np

from soekf_tracker.filter.algebra import distance_squared, major_axis, norm, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.soekf import interleaved_order, update_many
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats, Floats2, Floats3, Ints, table
from soekf_tracker.sensing.clustering import cluster
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.tracking.gates import Gate, Gates
from soekf_tracker.tracking.groups import Group, Groups, Sweepline, strip, sweepline
from soekf_tracker.tracking.lifecycle import note_height, note_hit, note_miss
from soekf_tracker.tracking.movement import by_velocity, weigh
from soekf_tracker.tracking.prediction import bring_up, note_surprise
from soekf_tracker.tracking.tracks import GATE, YOUNG, Track, Tracks, Tuning, is_outlined

MAX_POINTS = 64  # of one object in one frame; an even sample stands for more
REST_PERIOD = 0.5  # s between the measurements of a resting track
PARTING = 1.5  # An object's points are two objects from this many gaps apart.


def claim(tracks: Array, frame: Frame, tuning: Tuning) -> tuple[Array, Array]:
    """Return the gates, and for each column the likeliest track that may own it, or -1."""
    columns, view = frame.columns, frame.view
    gates, owner = table(Gate, len(tracks)), np.full(len(columns.x), -1)
    _open_gates(tracks, gates, view, tuning)
    if not view.labelled:
        x, y = columns.x - view.x, columns.y - view.y
        zeros = np.zeros(len(x))
        parts = cluster(x, y, zeros, zeros > 0, zeros, PARTING * tuning.gap, 0.0)
        costs, votes = np.full(len(x), np.inf), np.zeros(len(x), dtype=np.int64)
        _claim(gates, columns, sweepline(columns.x), parts, owner, costs, votes)
    return gates, owner


def update(tracks: Array, frame: Frame, groups: Groups, seconds: float, tuning: Tuning) -> None:
    """Update each track with its columns, or start it from them. `seconds` is the frame's."""
    fit(tracks, frame, groups, tuning)
    _conclude(tracks, groups, frame.view, seconds, tuning)


def fit(tracks: Array, frame: Frame, groups: Groups, tuning: Tuning) -> None:
    """Apply the paper's update of place and shape."""
    counts: Array = groups.rows['count']  # type: ignore[call-overload]
    items, count = groups.items, len(groups.items)
    order = interleaved_order(frame.xy[items], np.arange(len(tracks)).repeat(counts))
    points, noises = np.empty((count, 2)), np.empty((count, 2, 2))
    bounds, spread = (
        np.zeros(len(tracks) + 1, dtype=np.int64),
        [tuning.spread_along, tuning.spread_across],
    )
    mixed = Groups(groups.rows, items[order])
    _measure(tracks, mixed, frame.columns, frame.view, tuning, bounds, points, noises)
    anchors = np.zeros((count, 2))
    update_many(tracks['mean'], tracks['cov'], bounds, points, noises, np.array(spread), anchors)


@compiled
def same_object(large: Track, small: Track, stamp: float, gap: float) -> bool:
    """Tell whether two tracks near each other are one object, if they move alike."""
    if is_outlined(large, stamp) and is_outlined(small, stamp):
        return False
    x, y = small.mean[X] - large.mean[X], small.mean[Y] - large.mean[Y]
    if large.cluster == small.cluster and large.cluster >= 0:
        return norm(x, y) < 2 * norm(large.mean[LENGTH], large.mean[WIDTH]) + gap
    cos, sin = math.cos(large.mean[HEADING]), math.sin(large.mean[HEADING])
    along, across = cos * x + sin * y, cos * y - sin * x
    return norm(along / large.mean[LENGTH], across / large.mean[WIDTH]) < 1


@compiled
def noise_at(x: float, y: float, view: Viewpoint, tuning: Tuning) -> tuple[float, float, float]:
    """Return the covariance (xx, xy, yy) of a point that is measured at this place."""
    aside_x, aside_y = (view.y - y) * tuning.bearing_noise, (x - view.x) * tuning.bearing_noise
    return tuning.noise**2 + aside_x**2, aside_x * aside_y, tuning.noise**2 + aside_y**2


@compiled
def _scatter(track: Track, view: Viewpoint, tuning: Tuning) -> tuple[float, float, float]:
    """Return the covariance of the track's points about its centre."""
    mean = track.mean
    cos, sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
    along, across = tuning.spread_along * mean[LENGTH] ** 2, tuning.spread_across * mean[WIDTH] ** 2
    xx, xy, yy = noise_at(mean[X], mean[Y], view, tuning)
    excess = along - across
    return xx + across + excess * cos * cos, xy + excess * cos * sin, yy + across + excess * sin**2


@entry
def _open_gates(tracks: Tracks, gates: Gates, view: Viewpoint, tuning: Tuning) -> None:
    for index in range(len(tracks)):
        track, gate = tracks[index], gates[index]
        mean, cov, (xx, xy, yy) = track.mean, track.cov, _scatter(track, view, tuning)
        gate.x = gate.middle_x = mean[X]
        gate.y = gate.middle_y = mean[Y]
        gate.cos, gate.sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
        gate.xx, gate.xy, gate.yy = xx + cov[X, X], xy + cov[X, Y], yy + cov[Y, Y]
        widest = GATE * math.sqrt(major_axis(gate.xx, gate.xy, gate.yy)[1])
        gate.slack = min(widest, max(mean[LENGTH], mean[WIDTH]) + tuning.gap)
        gate.room_length = gate.room_width = gate.longest = gate.at_rest = math.inf
        gate.limit_length = gate.limit_width = math.inf if track.hits < YOUNG else 0.0
        # A track that gives many points is the likelier source of each.
        bulk = math.log(gate.xx * gate.yy - gate.xy**2) / 2
        gate.handicap, gate.returns = bulk - math.log(max(track.returns, 1.0)), track.returns
        gate.known = track.id > 0 and not (track.missed and track.moving)


@entry
def _claim(
    gates: Gates,
    columns: Columns,
    line: Sweepline,
    parts: Ints,
    owner: Ints,
    costs: Floats,
    votes: Ints,
) -> None:
    for index in range(len(gates)):
        gate = gates[index]
        first, last = strip(line, gate.x, gate.slack)
        for column in line.order[first:last]:
            x, y = columns.x[column] - gate.x, columns.y[column] - gate.y
            if x * x + y * y < gate.slack**2:
                distance = distance_squared(x, y, gate.xx, gate.xy, gate.yy)
                if distance < GATE**2 and distance / 2 + gate.handicap < costs[column]:
                    owner[column], costs[column] = index, distance / 2 + gate.handicap

    # Each track lets go of the columns that have parted from its main body.
    for index in range(len(gates)):
        first, last = strip(line, gates[index].x, gates[index].slack)
        near, main, best = line.order[first:last], -1, math.inf
        for column in near:
            votes[parts[column]] += owner[column] == index
        for column in near:
            if owner[column] == index:
                distance = norm(
                    columns.x[column] - gates[index].x, columns.y[column] - gates[index].y
                )
                cost = distance / (distance + 1) - votes[parts[column]]
                if cost < best:
                    main, best = parts[column], cost
        for column in near:
            votes[parts[column]] = 0
            if owner[column] == index and parts[column] != main:
                owner[column] = -1


@entry
def _measure(
    tracks: Tracks,
    groups: Groups,
    columns: Columns,
    view: Viewpoint,
    tuning: Tuning,
    bounds: Ints,
    points: Floats2,
    noises: Floats3,
) -> None:
    """List the points for the update, moved to where they would have been at the stamp."""
    count = 0
    for index in range(len(tracks)):
        track, group = tracks[index], groups.rows[index]
        if track.hits == 0:
            _start(track, group, view, tuning)
        elif group.count and not (is_outlined(track, view.stamp) or stays_put(track, group, view)):
            if track.resting:
                bring_up(track, view.stamp, tuning)
            for column in groups.items[group.first : group.first + min(group.count, MAX_POINTS)]:
                x = points[count, 0] = columns.x[column] - track.mean[VX] * columns.time[column]
                y = points[count, 1] = columns.y[column] - track.mean[VY] * columns.time[column]
                xx, xy, yy = noise_at(x, y, view, tuning)
                noises[count, 0, 0], noises[count, 1, 1] = xx, yy
                noises[count, 0, 1] = noises[count, 1, 0] = xy
                count += 1
        bounds[index + 1] = count


@compiled
def stays_put(track: Track, group: Group, view: Viewpoint) -> bool:
    """Tell whether it can take the cheap path of still scenery, and skip this measurement."""
    return track.resting and group.appeared == 0 and view.stamp - track.predicted < REST_PERIOD


@compiled
def _start(track: Track, group: Group, view: Viewpoint, tuning: Tuning) -> None:
    """Give a new track the moments of its first points."""
    mean, cov, floor = track.mean, track.cov, max(tuning.noise, tuning.gap / 8)
    mean[X], mean[Y] = group.x, group.y
    mean[HEADING], along, across = major_axis(group.xx, group.xy, group.yy)
    mean[LENGTH] = max(math.sqrt(along / tuning.spread_along), floor)
    mean[WIDTH] = max(math.sqrt(across / tuning.spread_across), floor)
    xx, xy, yy = _scatter(track, view, tuning)
    cov[X, X], cov[Y, Y] = xx / group.count, yy / group.count
    cov[X, Y] = cov[Y, X] = xy / group.count
    cov[HEADING, HEADING] = 1 / (1 + group.count)
    for axis in (LENGTH, WIDTH):
        cov[axis, axis] = (mean[axis] ** 2 + floor**2) / (2 * group.count + 2)


@entry
def _conclude(
    tracks: Tracks, groups: Groups, view: Viewpoint, seconds: float, tuning: Tuning
) -> None:
    for index in range(len(tracks)):
        track, group = tracks[index], groups.rows[index]
        if is_outlined(track, view.stamp):
            continue
        if group.count == 0:
            note_miss(track, in_field(track, view), seconds, tuning)
            continue
        for axis in (LENGTH, WIDTH):  # At zero the filter has no slope left to grow it again.
            track.mean[axis] = max(track.mean[axis], tuning.gap / 16)
        note_surprise(track, view.stamp - track.last_seen)
        weigh(
            track,
            by_velocity(track, 0.0 if view.labelled else view.speed),
            view.stamp - track.last_seen,
            tuning,
        )
        track.still = track.resting = False
        note_height(track, group, view)
        note_hit(track, group, view.stamp, tuning)


@compiled
def in_field(track: Track, view: Viewpoint) -> bool:
    x, y = track.mean[X] - view.x, track.mean[Y] - view.y
    off_middle = abs(wrapped(math.atan2(y, x) - view.bearing, 2 * math.pi))
    return view.nearest <= norm(x, y) <= view.farthest and off_middle <= view.half_width
