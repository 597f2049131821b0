"""Which columns, and which other tracks, belong to an outline."""

import math
from itertools import chain

import numpy as np

from soekf_tracker.filter.algebra import clamp, norm
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, VX, VY, WIDTH, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry, has_kernel
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.sensing.history import APPEARED
from soekf_tracker.tracking.gates import Gate, Gates
from soekf_tracker.tracking.movement import is_slow
from soekf_tracker.tracking.outline.kinds import VARIETY, usual_size
from soekf_tracker.tracking.tracks import NO_KIND, YOUNG, Track, Tracks, Tuning, middle_of

VEHICLE = 3.5  # gaps; a longer semi-axis is no person's or cyclist's
TWO = 2.0  # s; people who have been followed for so long are two, however close they come
DOUBTFUL = 3.0  # the cost by which a tentative, coasting or resting track loses a column to another


def claim(tracks: Array, frame: Frame, tuning: Tuning) -> tuple[Array, Array]:
    """Return the gates, and for each column the likeliest track that may own it, or -1."""
    gates = table(Gate, len(tracks))
    _open_gates(tracks, gates, tuning, frame.view)
    return gates, nearest_box(gates, frame.columns, tuning.noise)


@entry
def _open_gates(tracks: Tracks, gates: Gates, tuning: Tuning, view: Viewpoint) -> None:
    labelled = view.labelled
    for index in range(len(tracks)):
        track, gate = tracks[index], gates[index]
        mean, cov = track.mean, track.cov
        gate.x, gate.y, gate.length, gate.width = mean[X], mean[Y], mean[LENGTH], mean[WIDTH]
        gate.cos, gate.sin = math.cos(mean[HEADING]), math.sin(mean[HEADING])
        if not track.resting:
            gate.vx, gate.vy = mean[VX], mean[VY]
        gate.ahead, gate.room_length, gate.room_width = _room(track, tuning)
        gate.slack = clamp(math.sqrt(2 * (cov[X, X] + cov[Y, Y])), tuning.gap / 2, tuning.gap)
        gate.loose = tuning.noise
        if track.has_moved and not track.steered:  # Limbs swing out.
            gate.loose = gate.slack = max(gate.slack, min(tuning.gap, gate.room_length))
        if track.hits == 1 or labelled:  # Without a velocity, whole clusters are matched instead.
            gate.slack = -math.inf
        gate.limit_length, gate.limit_width = _limits(track, tuning)
        # Where boxes overlap, a column goes to the smaller and the surer one.
        size = norm(gate.length, gate.width)
        gate.handicap = math.log(size) + DOUBTFUL * (track.id == 0 or track.missed)

        gate.middle_x, gate.middle_y = middle_of(track)
        gate.at_rest = tuning.noise**2 + (norm(track.seen[0], track.seen[1]) / 4) ** 2
        gate.xx = gate.yy = gate.at_rest
        if not track.still or track.hits < YOUNG:  # Else it is looked for only where it stood.
            gate.xx, gate.xy, gate.yy = gate.xx + cov[X, X], cov[X, Y], gate.yy + cov[Y, Y]
        gate.longest = math.inf if labelled else 4 * size + tuning.gap
        gate.returns, gate.height = track.returns, 0.0 if view.planar else track.height
        gate.known = track.id > 0 and not (track.missed and track.moving)
        gate.moving = track.moving
        gate.resting = track.still and (
            is_slow(track, tuning) or track.kind == NO_KIND and track.hits > YOUNG
        )


@has_kernel
def nearest_box(gates: Array, columns: Columns, noise: float) -> Array:
    """Return each column's best gate, or -1.

    A mover gets a column of scenery only if its box covered that place all the while.
    """
    from scipy.spatial import cKDTree  # Only this path needs it, and it is large.

    owner, used = np.full(len(columns.x), -1), np.flatnonzero(gates['slack'] > 0)
    if len(owner) == 0 or len(used) == 0:
        return owner
    reach = np.hypot(gates['room_length'], gates['room_width']) + 1.5 * gates['slack']
    reach += (
        np.abs(gates['ahead']) + np.hypot(gates['vx'], gates['vy']) * np.abs(columns.time).max()
    )
    tree = cKDTree(np.column_stack(columns[:2]), balanced_tree=False, compact_nodes=False)
    centres = np.column_stack([gates['x'], gates['y']])[used]
    found = tree.query_ball_point(centres, reach[used], return_sorted=False)
    column = np.fromiter(chain.from_iterable(found), dtype=np.int64)
    track = np.repeat(used, [len(near) for near in found])

    def of(name: str) -> Array:
        return np.ascontiguousarray(gates[name]).take(track)

    def within(time: Array, slack: Array | float) -> tuple[Array, Array, Array]:
        dx = columns.x[column] - of('x') - of('vx') * time
        dy = columns.y[column] - of('y') - of('vy') * time
        along, across = of('cos') * dx + of('sin') * dy, of('cos') * dy - of('sin') * dx
        inside = np.abs(along - of('ahead')) < of('room_length') + slack
        return inside & (np.abs(across) < of('room_width') + slack), along, across

    inside = within(columns.time[column], of('slack'))[0]
    column, track = column[inside], track[inside]
    time, stood = columns.time[column], columns.settled[column] * of('moving')
    now, along, across = within(time, noise)
    allowed = (stood == 0) | now & within(time - stood, noise)[0]
    column, track, along, across = column[allowed], track[allowed], along[allowed], across[allowed]
    outside = np.maximum(np.abs([along, across]) - [of('length'), of('width')], 0)
    cost = (outside**2).sum(axis=0) / (2 * noise**2) + of('handicap')
    cost += DOUBTFUL * (of('resting') & (columns.appeared[column] == APPEARED))
    order = np.lexsort((cost, column))
    best = order[np.diff(column[order], prepend=-1) > 0]
    owner[column[best]] = track[best]
    return owner


@compiled
def is_vehicle(track: Track, tuning: Tuning) -> bool:
    return track.moving and track.mean[LENGTH] > VEHICLE * tuning.gap


@compiled
def _room(track: Track, tuning: Tuning) -> tuple[float, float, float]:
    """Return the box, as a shift ahead and semi-axes, in which loose pieces are the object's.

    A vehicle's reaches on past its hidden end, where grazing beams leave pieces of its side.
    """
    mean, cov = track.mean, track.cov
    length = max(mean[LENGTH], min((1 + VARIETY) * usual_size(track, 0, tuning), track.most[0]))
    width = max(mean[WIDTH], min((1 + VARIETY) * usual_size(track, 1, tuning), track.most[1]))
    if not is_vehicle(track, tuning):
        return 0.0, length, width
    # The centre and the length err together, towards the hidden end.
    link = math.cos(mean[HEADING]) * cov[X, LENGTH] + math.sin(mean[HEADING]) * cov[Y, LENGTH]
    further = min(2 * math.sqrt(abs(link)), length / 2)
    return math.copysign(further, link), length + further, width


@compiled
def _limits(track: Track, tuning: Tuning) -> tuple[float, float]:
    """A known object may turn out longer, but what lies beside it is something else."""
    if track.hits < YOUNG or not track.moving and track.kind == NO_KIND:
        return math.inf, math.inf
    length, width = track.mean[LENGTH], track.mean[WIDTH]
    least = min(length, width)
    longer, wider = 2 * least + tuning.gap, (least + tuning.gap) / 2
    if is_vehicle(track, tuning):
        return math.inf, width + wider
    return length + (longer if length > width else wider), width + (
        longer if width > length else wider
    )


@compiled
def same_object(large: Track, small: Track, tuning: Tuning) -> bool:
    """Tell whether two tracks near each other are one object, if they move alike."""
    apart = min(large.last_seen - large.born, small.last_seen - small.born)
    if large.has_moved and small.has_moved and apart > TWO and not is_vehicle(large, tuning):
        return False
    cos, sin = math.cos(large.mean[HEADING]), math.sin(large.mean[HEADING])
    x, y = middle_of(small)
    x, y = x - large.mean[X], y - large.mean[Y]
    along, across = cos * x + sin * y, abs(cos * y - sin * x)
    ahead, length, width = _room(large, tuning)
    if abs(along - ahead) < length + tuning.noise and across < width + tuning.noise:
        return True
    if large.cluster != small.cluster or large.cluster < 0:
        return False
    # Vehicles do not drive within touching distance, so a train of pieces is one of them.
    if is_vehicle(large, tuning):
        return across < large.mean[WIDTH] + tuning.gap / 2
    # Nor is there a reason to keep touching scraps of scenery apart.
    if large.has_moved or small.has_moved or not (large.still and small.still):
        return False
    return large.kind == NO_KIND and small.kind == NO_KIND or min(large.hits, small.hits) == 2
