"""Where each track looks for its columns, and what each would cost it.

A cost is a negative log-likelihood. A gate is four boxes along the track's axes:

core     where columns cost least: its box if that is measured by corners, else its centre
room     where the object may be, with the parts that were not seen
reach    the room and a margin for the prediction's error; it claims the columns in here
extend   how far it also takes the unclaimed columns of its main cluster
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import clamp, least, most, variance_of
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry, has_kernel
from soekf_tracker.jit.records import Floats, Ints, record, table
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.sensing.looking import BEYOND, MIDDLE, standpoint, window
from soekf_tracker.sensing.rays import Rays
from soekf_tracker.tracking.models import detections, points, sizes, traffic
from soekf_tracker.tracking.models.kinds import is_person, is_vehicle
from soekf_tracker.tracking.movement import MAY_MOVE, RESTING, STILL, is_slow, stillness
from soekf_tracker.tracking.tracks import (
    CORNERS,
    DETECTED,
    GATE,
    NO_KIND,
    ROUND,
    YOUNG,
    Track,
    Tracks,
    is_outlined,
    middle_of,
    radius_of,
    speed_of,
)
from soekf_tracker.tracking.tuning import Tuning

REACH = 2.5  # standard deviations beyond its size, within which a track looks for a radar's points
PENALTY = 4.0  # the added cost for a track that is tentative, unseen, or scenery taking foreground
STALE = 1.0  # s unseen, after which a track pays all of that penalty


@record
class Gate:
    """Lengths and widths are semi-axes, along and across the track's heading."""

    x: float
    y: float
    cos: float
    sin: float
    vx: float
    vy: float
    in_field: bool  # It lies in the sensor's field of view.
    # The columns that it claims, and their cost.
    claims: bool
    ahead: float  # how far its reach and its room are shifted along its heading
    reach_length: float
    reach_width: float
    core_length: float
    core_width: float
    variance_along: float
    variance_across: float
    log_area: float  # over which its points are spread
    prior_cost: float
    # What it may keep of those, and take besides.
    room_length: float
    room_width: float
    compact: bool  # A person or a group: its fragments lie near its main cluster, not in its room.
    extend_length: float
    extend_width: float
    cuts: bool  # It may cut its columns out of a cluster that is too large for an object.
    cuts_standing: bool  # It may do so even if most of them have stood for a while.
    avoids_background: bool  # It takes such a column only if its room has held it all the while.
    partly_background: bool  # As in `Sighting`. Then it is enough that its room holds it now.
    avoids_foreground: bool  # It is scenery, and pays PENALTY for a foreground column.
    # If it claims nothing, it may bid for a whole cluster, by a Gaussian about its middle.
    bids: bool
    middle_x: float
    middle_y: float
    xx: float
    xy: float
    yy: float
    variance_at_rest: float  # of its middle, if it has not moved


Gates = Sequence[Gate]


class Candidates(NamedTuple):
    """The pairs of a column and a track whose gate holds it."""

    column: Ints
    track: Ints
    cost: Floats


def open_gates(tracks: Array, frame: Frame, tuning: Tuning) -> Array:
    gates, sparse = table(Gate, len(tracks)), bool(frame.doppler) and not frame.view.has_rays
    _open(tracks, gates, frame.rays, frame.view, sparse, tuning)
    return gates


@entry
def _open(
    tracks: Tracks, gates: Gates, rays: Rays, view: Viewpoint, sparse: bool, tuning: Tuning
) -> None:
    """`sparse` points, a radar's, are told apart by their speeds rather than by their clusters."""
    for index in range(len(tracks)):
        track, gate = tracks[index], gates[index]
        mean, cov, life, moving = track.mean, track.cov, track.life, track.movement.moving
        gate.x, gate.y = mean[X], mean[Y]
        gate.cos, gate.sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
        if stillness(track) < RESTING:
            gate.vx, gate.vy = mean[VX], mean[VY]
        # A mover that has left the view would only take a wall or a newcomer.
        gate.in_field = not (moving or not view.has_rays) or _is_in_field(track, rays, view)
        present = gate.in_field or not (life.missed and view.has_rays)
        gate.claims, gate.bids = present and not view.labelled, present and not sparse
        # Two sightings that were not followed by a third may be two scraps, far apart.
        gate.bids &= not (view.has_rays and life.missed and life.hits > 1 and track.id == 0)
        if tuning.outline and track.shape.model in (CORNERS, DETECTED):
            _about_box(track, gate, view, tuning)
        else:
            _about_centre(track, gate, view, sparse, tuning)
        gate.prior_cost += PENALTY * (track.id == 0)
        if tuning.outline:  # A track whose place is a guess yields to one that was just seen.
            unseen = life.missed * min((view.stamp - life.last_seen) / STALE, 1.0)
            gate.prior_cost += PENALTY * (1.0 if life.hits == 1 else unseen)
        gate.extend_length, gate.extend_width = _extension(track, tuning)

        still = stillness(track) >= STILL
        gate.cuts = track.id > 0 and (sparse or not (life.missed and moving))
        has_stopped = life.hits > YOUNG and is_slow(track, tuning)
        gate.cuts_standing = has_stopped or not (gate.compact and view.has_rays)
        # In a scan, a patch of wall looks too much like a walker.
        walking = track.shape.model == ROUND and stillness(track) == MAY_MOVE and not view.planar
        gate.avoids_background = moving or walking or track.sighting.foreground
        gate.partly_background = track.sighting.partly_background
        fixed = track.shape.kind == NO_KIND and (life.hits > YOUNG or is_slow(track, tuning))
        gate.avoids_foreground = view.has_rays and still and fixed and not gate.avoids_background
        gate.middle_x, gate.middle_y = middle_of(track) if tuning.outline else (mean[X], mean[Y])
        gate.xx = gate.yy = gate.variance_at_rest
        if not still or life.hits < YOUNG:  # A still one is looked for only where it stood.
            gate.xx, gate.xy, gate.yy = gate.xx + cov[X, X], cov[X, Y], gate.yy + cov[Y, Y]


@compiled
def _about_box(track: Track, gate: Gate, view: Viewpoint, tuning: Tuning) -> None:
    slack = math.sqrt(2 * (track.cov[X, X] + track.cov[Y, Y]))
    slack = clamp(slack, tuning.gap / 2, tuning.gap)
    if track.shape.model == DETECTED:
        slack += 2 * detections.stamp_error(track, view)
    gate.ahead, length, width = sizes.room(track, tuning)
    gate.reach_length, gate.reach_width = length + slack, width + slack
    gate.room_length, gate.room_width = length + tuning.noise, width + tuning.noise
    if track.movement.has_moved and not track.shape.steered:  # Its box turns with a lag.
        gate.room_length, gate.room_width = gate.reach_length, gate.reach_width
    if track.shape.kind != NO_KIND and not track.movement.moving:  # It may be setting off.
        gate.reach_length = length + max(slack, tuning.gap)
    gate.core_length, gate.core_width = track.mean[LENGTH], track.mean[WIDTH]
    gate.variance_along = gate.variance_across = tuning.noise**2
    gate.log_area = math.log(radius_of(track))  # Where boxes overlap, the smaller one wins.
    seen = track.shape.seen
    gate.variance_at_rest = tuning.noise**2 + (seen[0] ** 2 + seen[1] ** 2) / 16
    # After one sighting it has no velocity, and a fast car has left its box. So it only bids.
    gate.claims &= track.life.hits > 1 or track.shape.model == DETECTED


@compiled
def _about_centre(track: Track, gate: Gate, view: Viewpoint, sparse: bool, tuning: Tuning) -> None:
    mean, cov, cos, sin = track.mean, track.cov, gate.cos, gate.sin
    length, width = mean[LENGTH], mean[WIDTH]
    along, across = points.noise_along_axes(mean[X], mean[Y], cos, sin, view, tuning)
    spread_along, spread_across = points.spread_of(tuning)
    scatter_along, scatter_across = spread_along * length**2, spread_across * width**2
    gate.variance_at_rest = (along + across + scatter_along + scatter_across) / 2
    along += variance_of(cov, ((X, cos), (Y, sin)))
    across += variance_of(cov, ((X, -sin), (Y, cos)))
    gate.variance_along, gate.variance_across = along + scatter_along, across + scatter_across
    gate.log_area = math.log(gate.variance_along * gate.variance_across) / 2
    if not (tuning.outline or is_outlined(track, view.stamp)):
        # A track that gives many points is the likelier source of each.
        gate.prior_cost = -math.log(max(track.sighting.returns, 1.0))

    if sparse:
        gate.room_length = length + traffic.HEADWAY / 2 * speed_of(track) * (track.id > 0)
        gate.reach_length = gate.room_length + REACH * math.sqrt(along)
        gate.room_width, gate.reach_width = width, width + REACH * math.sqrt(across)
    else:  # A lost track bids for a cluster, rather than reach farther than a gap.
        farthest = max(length, width) + tuning.gap
        gate.reach_length = min(GATE * math.sqrt(gate.variance_along), farthest)
        gate.reach_width = min(GATE * math.sqrt(gate.variance_across), farthest)
        gate.room_length, gate.room_width = length + tuning.noise, width + tuning.noise
        gate.compact = True


@compiled
def _extension(track: Track, tuning: Tuning) -> tuple[float, float]:
    """Return how far it extends. It may turn out longer, but what is beside it is another thing."""
    if tuning.outline and track.shape.votes:  # A detector has said how large it is.
        return 0.0, 0.0
    shapeless = tuning.outline and not track.movement.moving and track.shape.kind == NO_KIND
    if track.life.hits < YOUNG or shapeless and track.shape.model == CORNERS:
        return math.inf, math.inf
    if not tuning.outline or is_person(track, tuning):
        return 0.0, 0.0
    length, width = track.mean[LENGTH], track.mean[WIDTH]
    longer, wider = 2 * min(length, width) + tuning.gap, (min(length, width) + tuning.gap) / 2
    emerging = stillness(track) == MAY_MOVE and track.shape.limit[0] > tuning.max_length
    if is_vehicle(track, tuning) or emerging:  # The rear of one that emerges is still hidden.
        return math.inf, width + wider
    return (length + longer, width + wider) if length > width else (length + wider, width + longer)


@compiled
def _is_in_field(track: Track, rays: Rays, view: Viewpoint) -> bool:
    x, y = middle_of(track) if view.has_rays else (track.mean[X], track.mean[Y])
    if view.has_rays:
        bottom, (_, rows, beams) = track.shape.bottom, rays.images.shape
        place = x, y, bottom, bottom + track.shape.height
        stand = standpoint(rays.views[rays.order[0]])
        numbers = window(stand, rows, beams, place, 0.0, least, most, int)
        return bool(numbers[MIDDLE] >= 0 and not numbers[BEYOND])
    x, y = x - view.x, y - view.y
    distance, ahead = math.hypot(x, y), x * math.cos(view.bearing) + y * math.sin(view.bearing)
    within = view.half_width >= math.pi or ahead >= distance * math.cos(view.half_width)
    return within and view.nearest <= distance <= view.farthest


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
def gated(gates: Array, columns: Columns) -> tuple[Array, Array, Array]:
    """Return the fields of `Candidates`, track after track."""
    from scipy.spatial import cKDTree  # Only this path needs it, and it is large.

    used = np.flatnonzero(gates['claims'])
    if len(columns.x) == 0 or len(used) == 0:
        return used[:0], used[:0], np.empty(0)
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
    allowed &= ~of('compact') | (squared < GATE**2)
    cost = squared / 2 + of('log_area') + of('prior_cost')
    cost += PENALTY * (of('avoids_foreground') & columns.foreground[column])
    return column[allowed], track[allowed], cost[allowed]
