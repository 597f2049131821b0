"""Where each track looks for its columns, and what each would cost it.

A gate is three boxes along the track's axes:

core     where columns cost least: its box if that is measured by corners, else its centre
room     where the object may be, with the parts that were not seen
reach    the room and a margin for the prediction's error; it claims the columns in here

A column that lies u beyond the core along the track, and v across, has the negative log-likelihood

    cost = (u^2 / variance_along + v^2 / variance_across) / 2 + log_area + prior_cost
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import clamp, variance_of
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, has_kernel, on_tables
from soekf_tracker.jit.records import record
from soekf_tracker.sensing.frame import OUTLINES, SPARSE, Columns, Frame, Viewpoint
from soekf_tracker.sensing.source import SourceModel
from soekf_tracker.tracking.matches import Matches
from soekf_tracker.tracking.models import fusion, kinds, points, sizes, traffic
from soekf_tracker.tracking.movement import RESTING, STILL, carried_velocity, is_slow, stillness
from soekf_tracker.tracking.state import radius_of, speed_of
from soekf_tracker.tracking.tracks import CORNERS, DETECTED, NO_KIND, ROUND, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning

REACH_SIGMAS = 2.5  # beyond its size, within which a track looks for a radar's points
PENALTY_COST = 4.0  # for a track that is tentative or unseen, and for scenery that takes foreground
STALE_SECONDS = 1.0  # unseen, after which a track pays all of that penalty
STRIDE_ROOM = 0.3  # m more for a walker in a 2D scan, whose rear leg may stand until it settles


@record
class Gate:
    """Lengths and widths are semi-axes, along and across the track's heading."""

    x: float
    y: float
    cos: float
    sin: float
    vx: float
    vy: float
    ahead: float  # how far its reach and its room are shifted along its heading
    reach_length: float
    reach_width: float
    room_length: float
    room_width: float
    core_length: float
    core_width: float
    variance_along: float
    variance_across: float
    log_area: float  # over which its points are spread
    prior_cost: float
    claims: bool  # Otherwise it is shut.
    compact: bool  # It is a person's or a group's, and ends at an ellipse within its reach.
    resting: bool
    avoids_background: bool  # It takes such a column only if its room has held it all the while.
    partly_background: bool  # As in `Sighting`. Then it is enough that its room holds it now.
    avoids_foreground: bool  # It pays PENALTY_COST for a foreground column.


Gates = Sequence[Gate]


class Candidates(NamedTuple):
    """The pairs of a column and a track whose gate holds it."""

    column: Array
    track: Array
    cost: Array


@on_tables
def open_gates(
    tracks: Sequence[Track], matches: Matches, gates: Gates, frame: Frame, tuning: Tuning
) -> None:
    for index in range(len(tracks)):
        track, gate = tracks[index], gates[index]
        mean, life, still = track.mean, track.life, stillness(track) >= STILL
        gate.x, gate.y = mean[X], mean[Y]
        gate.cos, gate.sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
        gate.vx, gate.vy = carried_velocity(track)
        gate.resting = stillness(track) >= RESTING
        gate.claims = not (matches[index].departed or frame.labelled)
        if has_box_gate(track, frame.mode):
            _about_box(track, gate, frame.source, frame.sensor, tuning)
        else:
            _about_centre(track, gate, frame, matches[index].secondary)
        gate.prior_cost += PENALTY_COST * (track.id == 0)
        if frame.mode == OUTLINES:  # A track whose place is a guess yields to one just seen.
            unseen = life.missed * min((frame.stamp - life.last_seen) / STALE_SECONDS, 1.0)
            gate.prior_cost += PENALTY_COST * (1.0 if life.hits == 1 else unseen)

        # In a 2D scan, a patch of wall looks too much like a walker to count as one unflagged.
        walking = track.shape.model == ROUND and not still and not frame.planar
        gate.avoids_background = track.movement.moving or walking or track.sighting.foreground
        gate.partly_background = track.sighting.partly_background
        fixed = track.shape.kind == NO_KIND and (life.hits > YOUNG_HITS or is_slow(track, tuning))
        fixed &= not kinds.may_be_person(track.shape, frame.source)  # They may set off.
        gate.avoids_foreground = frame.has_rays and still and fixed and not gate.avoids_background


@compiled
def has_box_gate(track: Track, mode: int) -> bool:
    return mode == OUTLINES and (track.shape.model == CORNERS or track.shape.model == DETECTED)


@compiled
def _about_box(
    track: Track, gate: Gate, source: SourceModel, sensor: Viewpoint, tuning: Tuning
) -> None:
    slack = clamp(math.sqrt(2 * (track.cov[X, X] + track.cov[Y, Y])), source.gap / 2, source.gap)
    if track.shape.model == DETECTED:
        slack += 2 * fusion.stamp_error(track, sensor)
    gate.ahead, length, width = sizes.room(track, source.gap, tuning)
    gate.reach_length, gate.reach_width = length + slack, width + slack
    gate.room_length, gate.room_width = length + source.margin, width + source.margin
    if track.movement.has_moved and not track.shape.steered:  # Its box turns with a lag.
        gate.room_length, gate.room_width = gate.reach_length, gate.reach_width
    if track.shape.kind != NO_KIND and not track.movement.moving:  # It may be setting off.
        gate.reach_length = length + max(slack, source.gap)
    gate.core_length, gate.core_width = track.mean[LENGTH], track.mean[WIDTH]
    gate.variance_along = gate.variance_across = source.noise**2
    gate.log_area = math.log(radius_of(track))  # Where boxes overlap, the smaller one wins.
    # After one hit a track has no velocity, and a fast car has left its box. So it only bids.
    gate.claims &= track.life.hits > 1 or track.shape.model == DETECTED


@compiled
def _about_centre(track: Track, gate: Gate, frame: Frame, secondary: bool) -> None:
    mean, cov, cos, sin, source = track.mean, track.cov, gate.cos, gate.sin, frame.source
    length, width, spread = mean[LENGTH], mean[WIDTH], points.spread_of(frame.mode, source)
    along, across = points.noise_along_axes(mean[X], mean[Y], cos, sin, frame.sensor, source)
    along += variance_of(cov, ((X, cos), (Y, sin)))
    across += variance_of(cov, ((X, -sin), (Y, cos)))
    gate.variance_along = along + spread[0] * length**2
    gate.variance_across = across + spread[1] * width**2
    gate.log_area = math.log(gate.variance_along * gate.variance_across) / 2
    if not (frame.mode == OUTLINES or secondary):
        # A track that gives many points is the likelier source of each.
        gate.prior_cost = -math.log(max(track.sighting.returns, 1.0))

    if frame.mode == SPARSE:
        gate.room_length = length + traffic.HEADWAY_SECONDS / 2 * speed_of(track) * (track.id > 0)
        gate.reach_length = gate.room_length + REACH_SIGMAS * math.sqrt(along)
        gate.room_width, gate.reach_width = width, width + REACH_SIGMAS * math.sqrt(across)
    else:  # A lost track bids for a cluster, rather than reach farther than a gap.
        farthest = max(length, width) + source.gap
        gate.reach_length = min(GATE_SIGMAS * math.sqrt(gate.variance_along), farthest)
        gate.reach_width = min(GATE_SIGMAS * math.sqrt(gate.variance_across), farthest)
        gate.room_length, gate.room_width = length + source.margin, width + source.margin
        gate.room_length += STRIDE_ROOM * (frame.planar and track.movement.moving)
        gate.compact = True


@compiled
def local(gate: Gate, x: float, y: float, time: float) -> tuple[float, float]:
    """Return a place in the track's axes, as those lie at `time` after the stamp."""
    dx, dy = x - gate.x - gate.vx * time, y - gate.y - gate.vy * time
    return gate.cos * dx + gate.sin * dy, gate.cos * dy - gate.sin * dx


@compiled
def in_room(gate: Gate, x: float, y: float, time: float) -> bool:
    along, across = local(gate, x, y, time)
    return abs(along - gate.ahead) < gate.room_length and abs(across) < gate.room_width


@has_kernel
def gated(gates: Array, columns: Columns) -> Candidates:
    """Return the candidates, track after track."""
    from scipy.spatial import cKDTree  # Only this path needs it, and it is large.

    used = np.flatnonzero(gates['claims'])
    if len(columns.x) == 0 or len(used) == 0:
        return Candidates(used[:0], used[:0], np.empty(0))
    speeds = np.hypot(gates['vx'], gates['vy'])
    reach = np.hypot(gates['reach_length'] + np.abs(gates['ahead']), gates['reach_width'])
    reach += speeds * np.abs(columns.time).max()
    tree = cKDTree(np.column_stack(columns[:2]), balanced_tree=False, compact_nodes=False)
    found = tree.query_ball_point(np.column_stack([gates['x'], gates['y']])[used], reach[used])
    column = np.fromiter(chain.from_iterable(found), dtype=np.int64)
    track = np.repeat(used, [len(near) for near in found])

    def of(name: str) -> Array:
        return np.ascontiguousarray(gates[name]).take(track)

    def within(box: str, time: Array) -> tuple[Array, Array, Array]:
        dx = columns.x[column] - of('x') - of('vx') * time
        dy = columns.y[column] - of('y') - of('vy') * time
        along, across = of('cos') * dx + of('sin') * dy, of('cos') * dy - of('sin') * dx
        inside = np.abs(along - of('ahead')) < of(f'{box}_length')
        return inside & (np.abs(across) < of(f'{box}_width')), along, across

    inside = within('reach', columns.time[column])[0]
    column, track = column[inside], track[inside]
    time, settled = columns.time[column], columns.settled[column] * of('avoids_background')
    now, along, across = within('room', time)
    allowed = (settled == 0) | now & within('room', time - settled * ~of('partly_background'))[0]
    squared = np.maximum(np.abs(along) - of('core_length'), 0) ** 2 / of('variance_along')
    squared += np.maximum(np.abs(across) - of('core_width'), 0) ** 2 / of('variance_across')
    allowed &= ~of('compact') | (squared < GATE_SIGMAS**2)
    cost = squared / 2 + of('log_area') + of('prior_cost')
    cost += PENALTY_COST * (of('avoids_foreground') & columns.foreground[column])
    return Candidates(column[allowed], track[allowed], cost[allowed])
