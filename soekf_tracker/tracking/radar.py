"""The surface model with Doppler: a point belongs to a track if its place and its speed fit."""

import math

import numpy as np

from soekf_tracker.filter.algebra import norm, variance_of
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats, Ints, table
from soekf_tracker.sensing.doppler import Doppler
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.sensing.history import APPEARED
from soekf_tracker.tracking import surface, traffic
from soekf_tracker.tracking.doppler import (
    SURGE,
    check_wrap,
    expect,
    is_limb,
    is_wrapped,
    reopen,
    take_speeds,
)
from soekf_tracker.tracking.gates import Gate, Gates, local
from soekf_tracker.tracking.groups import Group, Groups, Sweepline, strip, sweepline
from soekf_tracker.tracking.lifecycle import note_height, note_hit, note_miss
from soekf_tracker.tracking.mirrors import is_image
from soekf_tracker.tracking.movement import AGAINST, FOR, PRIOR, SLOW, settle, speed_of, weigh
from soekf_tracker.tracking.prediction import bring_up, note_surprise
from soekf_tracker.tracking.tracks import GATE, YOUNG, Track, Tracks, Tuning, is_outlined

REACH = 2.5  # standard deviations beyond its box, within which a track looks for points
CORE = 3.0  # those from its centre, within which it takes points whose speed does not single it out
# Costs are negative log-likelihoods: of a speed that does not fit, and of being unconfirmed.
WRAPPED_COST, LIMB_COST, STRAY_COST, TENTATIVE_COST = 3.0, 6.0, 9.0, 4.0
CLUTTER, NEAR = 130.0, 10.0  # Moving clutter has the density CLUTTER / (range + NEAR)^2 in those.
BEST_FIT = 30.0  # the most by which one frame favours an object over clutter
REAL = 0.85  # the existence probability from which a mover is confirmed
SIGHTING = 0.07  # s; however long a sparse object was silent, one sighting counts for no more
IMAGE_LASTS = 1.0  # s, since a wall gives points only now and then
BODY_SPEED = 0.12  # m/s; a body's velocity is no better defined by its parts


def claim(tracks: Array, frame: Frame, tuning: Tuning) -> tuple[Array, Array]:
    """Return the gates, and for each column the likeliest track that may own it, or -1."""
    columns, count = frame.columns, len(frame.columns.x)
    gates, owner, costs = table(Gate, len(tracks)), np.full(count, -1), np.full(count, np.inf)
    line = sweepline(columns.x)
    _claim(tracks, gates, columns, line, frame.view, frame.doppler, tuning, owner, costs)
    return gates, owner


def update(tracks: Array, frame: Frame, groups: Groups, seconds: float, tuning: Tuning) -> None:
    """Update each track with its columns, or start it from them. `seconds` is the frame's."""
    surface.fit(tracks, frame, groups, tuning)
    take_doppler(tracks, frame, groups, seconds, tuning, True)


def take_doppler(
    tracks: Array, frame: Frame, groups: Groups, seconds: float, tuning: Tuning, scattered: bool
) -> None:
    """Take the speeds. Unless `scattered`, they are an FMCW lidar's, whose outlines are done."""
    columns, view, doppler = frame.columns, frame.view, frame.doppler
    _conclude(tracks, groups, columns, view, doppler, seconds, tuning, scattered)


@entry
def _claim(
    tracks: Tracks,
    gates: Gates,
    columns: Columns,
    line: Sweepline,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
    owner: Ints,
    costs: Floats,
) -> None:
    for index in range(len(tracks)):
        track, gate = tracks[index], gates[index]
        reopen(track, view, doppler)
        along_doubt, across_doubt = _open_gate(track, gate, view, tuning)
        length = gate.room_length + REACH * math.sqrt(along_doubt)
        width = gate.room_width + REACH * math.sqrt(across_doubt)
        along_doubt += tuning.spread_along * gate.length**2
        across_doubt += tuning.spread_across * gate.width**2
        bulk = math.log(along_doubt * across_doubt) / 2
        first, last = strip(line, gate.x, abs(gate.cos) * length + abs(gate.sin) * width)
        for column in line.order[first:last]:
            along, across = local(gate, columns.x[column], columns.y[column], 0.0)
            if abs(along) > length or abs(across) > width:
                continue
            squared = along**2 / along_doubt + across**2 / across_doubt
            cost = gate.handicap + bulk + squared / 2
            cost += _speed_cost(track, columns, column, squared < CORE**2, view, doppler, tuning)
            if cost < costs[column]:
                owner[column], costs[column] = index, cost

    for column in range(len(owner)):
        if owner[column] >= 0 and columns.appeared[column] == APPEARED:
            distance = norm(columns.x[column] - view.x, columns.y[column] - view.y)
            density = math.exp(gates[owner[column]].handicap - costs[column])
            tracks[owner[column]].fit += density * (distance + NEAR) ** 2 / CLUTTER


@compiled
def _open_gate(track: Track, gate: Gate, view: Viewpoint, tuning: Tuning) -> tuple[float, float]:
    """Set the gate, and return the variances of a point along and across it."""
    mean, cov = track.mean, track.cov
    cos, sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
    gate.x, gate.y, gate.cos, gate.sin = mean[X], mean[Y], cos, sin
    gate.length, gate.width, gate.room_width = mean[LENGTH], mean[WIDTH], mean[WIDTH]
    gate.room_length = mean[LENGTH] + (traffic.HEADWAY / 2 * speed_of(track) if track.id else 0.0)
    gate.longest = -1.0  # No cluster is matched by its place alone.
    gate.limit_length = gate.limit_width = math.inf if track.hits < YOUNG else 0.0
    gate.known = track.id > 0
    # A track that gives many points is the likelier source of each.
    points = 1.0 if is_outlined(track, view.stamp) else max(track.returns, 1.0)
    gate.handicap = TENTATIVE_COST * (track.id == 0) - math.log(points)
    xx, xy, yy = surface.noise_at(mean[X], mean[Y], view, tuning)
    xx, xy, yy = xx + cov[X, X], xy + cov[X, Y], yy + cov[Y, Y]
    along = cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy
    return along, xx + yy - along


@compiled
def _speed_cost(
    track: Track,
    columns: Columns,
    column: int,
    in_core: bool,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
) -> float:
    """Return how unlikely the column's speed is for this track."""
    speed, moves = columns.speed[column], columns.appeared[column] == APPEARED
    if track.still and not moves:
        return 0.0
    established = track.has_moved and track.hits >= 2 * YOUNG and track.existence > REAL
    if not (moves or in_core and (established or is_outlined(track, view.stamp))):
        return math.inf  # Clutter does not live on by the scenery.
    if math.isnan(speed):
        return 0.0
    x, y = columns.x[column], columns.y[column]
    expected, noise, terms = expect(track, x, y, view, doppler, tuning)
    if doppler.signed or track.still:
        doubt = variance_of(track.cov, terms) + noise + SURGE**2
    elif track.heard:
        speed, expected, doubt = abs(speed), track.heard, noise + 2 * SURGE**2
    else:
        return WRAPPED_COST
    if is_wrapped(track, speed - expected):
        return WRAPPED_COST if moves else math.inf
    misfit = (speed - expected) ** 2 / doubt
    if misfit < GATE**2:
        return (misfit + math.log(doubt / SURGE**2)) / 2
    if not (moves and established and in_core):
        return math.inf
    return LIMB_COST if is_limb(speed, expected) else STRAY_COST


@entry
def _conclude(
    tracks: Tracks,
    groups: Groups,
    columns: Columns,
    view: Viewpoint,
    doppler: Doppler,
    seconds: float,
    tuning: Tuning,
    scattered: bool,
) -> float:
    """Return the log-odds that the speeds' sign is right."""
    votes = 0.0
    for index in range(len(tracks)):
        track, group = tracks[index], groups.rows[index]
        ours = scattered and not is_outlined(track, view.stamp)
        if group.count == 0:
            if ours:  # Clutter comes and goes, so silence speaks against a mover.
                in_view = surface.in_field(track, view)
                note_miss(track, in_view, seconds, tuning)
                weigh(track, SLOW, doppler.interval if in_view else seconds, tuning)
            continue
        if track.resting and group.appeared == 0:
            if ours:
                note_hit(track, group, view.stamp, tuning)
            continue

        if track.predicted < view.stamp:
            bring_up(track, view.stamp, tuning)
        if ours and track.hits == 0:
            traffic.expect_motion(track, group, doppler, tuning)
        elif ours and doppler.signed and not track.still:
            check_wrap(track, group, view, doppler, tuning)
        reopen(track, view, doppler)
        rate, vote = take_speeds(track, group, groups, columns, view, doppler, tuning)
        if ours:
            if group.appeared and is_image(track, tracks, columns, view, doppler, tuning):
                track.mirrored = view.stamp - track.born + IMAGE_LASTS
            _take_sighting(track, group, rate, view, tuning)
        elif rate in (FOR, AGAINST):
            weigh(track, rate, doppler.interval, tuning)
            settle(track, track.still, track.resting)
        track.fit, votes = 0.0, votes + vote * track.existence**2
    return votes


@compiled
def _take_sighting(
    track: Track, group: Group, rate: float, view: Viewpoint, tuning: Tuning
) -> None:
    """Weigh the evidence at `rate`, as far as the points are neither clutter nor an image."""
    elapsed = view.stamp - track.last_seen
    note_surprise(track, elapsed)
    if track.fit:
        track.fit = min(1 + track.fit, BEST_FIT)
        if not track.moving:  # What only sways has Doppler speeds too, but gets nowhere.
            progress = max(speed_of(track) / tuning.gap, 1.0)
            rate = min(rate, FOR / 2 * min(math.log(track.fit), progress))
    if view.stamp - track.born < track.mirrored:
        rate = AGAINST
    weigh(track, rate, min(elapsed, SIGHTING), tuning)
    settle(track, 2 * group.appeared <= group.count, True)
    traffic.shape(track, tuning)

    # The points lie on some part of the body, and a doubtful mover's speeds may be no body's.
    track.blur[0] = (traffic.least_size(track, tuning) / 2) ** 2 + (track.mean[LENGTH] / 7) ** 2
    track.blur[1] = BODY_SPEED**2 + (tuning.max_speed / 5) ** 2 * math.exp(PRIOR - track.odds)
    if track.still:
        track.blur[1] = tuning.moving_speed**2
    track.middle[0], track.middle[1] = group.x, group.y
    note_height(track, group, view)
    note_hit(track, group, view.stamp, tuning)
    track.suspect = not track.still and track.existence < REAL
