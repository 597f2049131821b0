"""Give columns to tracks. The tracks guide it: they cut clusters apart and join fragments."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import distance_squared, major_axis
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry, has_kernel
from soekf_tracker.jit.records import Ints, record, table
from soekf_tracker.sensing.frame import Columns, Frame
from soekf_tracker.sensing.history import APPEARED
from soekf_tracker.tracking.gates import Gate, Gates, in_room, local
from soekf_tracker.tracking.groups import Group, Sweepline, grouped, strip, sweepline
from soekf_tracker.tracking.tracks import GATE, Tuning

HEIGHT_DOUBT = 0.3  # m
DOPPLER_WORTH = 3.0  # towards `min_points`, of a return whose speed shows that it moves


@record
class Claim:
    """The columns of one cluster that lie in one track's gate."""

    cluster: int
    track: int  # -1 once it is refused
    count: int


@record
class Lot:
    """What becomes of one cluster."""

    length: float
    background: bool  # It is too large to be an object.
    chief: int  # the track that has it as its main cluster, and most of it; or -1
    rivals: int
    spare: float  # returns that no track has
    taker: int  # the track that gets those, or -1
    cost: float  # of that match


class Association(NamedTuple):
    owner: Array  # for each column, its track or -1; new tracks follow the present ones
    births: Array  # the clusters that start those
    left: dict[str, int]  # the clusters that passed each test


def associate(gates: Array, owner: Array, frame: Frame, tuning: Tuning) -> Association:
    """Settle the claims in `owner`, note the outcome in the gates, and find new tracks."""
    columns, labelled = frame.columns, frame.view.labelled
    clusters: Array = grouped(columns, columns.cluster, frame.clusters).rows  # type: ignore[assignment]
    lots, (claims, claim_of) = table(Lot, frame.clusters), tally(columns.cluster, owner, len(gates))
    objects, dense = _judge_claims(gates, clusters, lots, claims, tuning, labelled)
    owner = np.concatenate([claims['track'], [-1]])[claim_of]
    rest = (owner < 0).nonzero()[0]
    _share_out(gates, clusters, lots, sweepline(clusters['x']), columns, rest, owner, tuning)
    births = (lots['taker'] >= len(gates)).nonzero()[0]
    return Association(owner, births, {'small enough': objects, 'with enough points': dense})


@has_kernel
def tally(clusters: Array, owner: Array, tracks: int) -> tuple[Array, Array]:
    """Return the claims as they first occur, and each column's claim or -1."""
    owned, claim_of = np.flatnonzero(owner >= 0), np.full(len(owner), -1)
    keys = clusters[owned] * tracks + owner[owned]
    _, firsts, claim, counts = np.unique(keys, True, True, True)
    order, claims = np.argsort(firsts), table(Claim, len(firsts))
    claim_of[owned] = np.argsort(order)[claim]
    column = owned[firsts[order]]
    claims['cluster'], claims['track'] = clusters[column], owner[column]
    claims['count'] = counts[order]
    return claims, claim_of


@entry
def _judge_claims(
    gates: Gates,
    clusters: Sequence[Group],
    lots: Sequence[Lot],
    claims: Sequence[Claim],
    tuning: Tuning,
    labelled: bool,
) -> tuple[int, int]:
    """Find each track's main cluster and its fragments. Return how many clusters may be objects."""
    objects = dense = 0
    for index in range(len(lots)):
        lot, cluster = lots[index], clusters[index]
        _, along, across = major_axis(cluster.xx, cluster.xy, cluster.yy)
        lot.length = math.sqrt(12 * along)  # An even spread over L has the variance L^2 / 12.
        too_large = lot.length > tuning.max_length or math.sqrt(12 * across) > tuning.max_width
        lot.background, lot.chief, lot.taker = too_large and not labelled, -1, -1
        objects += not lot.background
        dense += not lot.background and cluster.returns >= tuning.min_points

    for gate in gates:
        gate.cluster = -1
    for claim in claims:
        gate = gates[claim.track]
        if lots[claim.cluster].background and not gate.known:
            claim.track = -1
        elif claim.count > gate.claimed:
            gate.cluster, gate.claimed = claim.cluster, claim.count

    for claim in claims:
        if claim.track < 0:
            continue
        gate, lot = gates[claim.track], lots[claim.cluster]
        if claim.cluster == gate.cluster:
            lot.rivals += 1
            if lot.chief < 0 or gate.claimed > gates[lot.chief].claimed:
                lot.chief = claim.track
        elif not _is_fragment(gate, clusters[claim.cluster], claim.count, tuning):
            claim.track = -1
    return objects, dense


@compiled
def _is_fragment(gate: Gate, cluster: Group, claimed: int, tuning: Tuning) -> bool:
    """A gate that only brushes a neighbour takes nothing, and scenery swallows no passer-by."""
    if 2 * claimed < cluster.count:
        return False
    if gate.resting and 2 * cluster.appeared > cluster.count:
        return cluster.returns < tuning.min_points
    along, across = local(gate, cluster.x, cluster.y, cluster.time)
    return in_room(gate, along, across, gate.loose)


@entry
def _share_out(
    gates: Gates,
    clusters: Sequence[Group],
    lots: Sequence[Lot],
    line: Sweepline,
    columns: Columns,
    rest: Ints,
    owner: Ints,
    tuning: Tuning,
) -> None:
    """Give the `rest` of the columns to their cluster's chief, to a lost track, or to a new one."""
    for column in rest:
        lot = lots[columns.cluster[column]]
        if lot.background:
            continue
        if lot.chief >= 0 and _extends(gates[lot.chief], columns, column):
            owner[column] = lot.chief
        else:
            moves = columns.appeared[column] == APPEARED and not math.isnan(columns.speed[column])
            lot.spare += columns.returns[column] * (DOPPLER_WORTH if moves else 1.0)

    for index in range(len(gates)):
        suitor = index if gates[index].cluster < 0 else -1
        while suitor >= 0:
            suitor = _propose(suitor, gates[suitor], clusters, lots, line, tuning)

    count = len(gates)
    for index in range(len(lots)):
        lot = lots[index]
        if lot.taker >= 0:
            gates[lot.taker].cluster, lot.rivals = index, 1
        elif lot.spare >= tuning.min_points:
            lot.taker, count = count, count + 1
    for gate in gates:
        if gate.cluster >= 0:
            gate.alone = lots[gate.cluster].rivals == 1 and not lots[gate.cluster].background
    for column in rest:
        if owner[column] < 0:
            owner[column] = lots[columns.cluster[column]].taker


@compiled
def _extends(gate: Gate, columns: Columns, column: int) -> bool:
    if gate.moving and columns.settled[column] > 0:
        reach = 2 * gate.room_length + gate.slack
        if columns.settled[column] ** 2 * (gate.vx**2 + gate.vy**2) > reach**2:
            return False
    along, across = local(gate, columns.x[column], columns.y[column], columns.time[column])
    return abs(along) < gate.limit_length and abs(across) < gate.limit_width


@compiled
def _propose(
    track: int,
    gate: Gate,
    clusters: Sequence[Group],
    lots: Sequence[Lot],
    line: Sweepline,
    tuning: Tuning,
) -> int:
    """Take the best untouched cluster that has no better offer. Return the track that lost it."""
    best, least = -1, math.inf
    first, last = strip(line, gate.middle_x, GATE * math.sqrt(gate.xx))
    for index in line.order[first:last]:
        lot, cluster = lots[index], clusters[index]
        if 2 * lot.spare < tuning.min_points or lot.spare < cluster.returns:
            continue
        cost = _match_cost(gate, cluster) if lot.length <= gate.longest else math.inf
        if cost < least and (lot.taker < 0 or cost < lot.cost):
            best, least = index, cost
    if best < 0:
        return -1
    loser, lots[best].taker, lots[best].cost = lots[best].taker, track, least
    return loser


@compiled
def _match_cost(gate: Gate, cluster: Group) -> float:
    """Compare by place, number of returns and height."""
    x = cluster.x - gate.middle_x - gate.vx * cluster.time
    y = cluster.y - gate.middle_y - gate.vy * cluster.time
    distance = distance_squared(x, y, gate.xx, gate.xy, gate.yy)
    if 2 * cluster.stood > cluster.count and x * x + y * y > GATE**2 * gate.at_rest:
        return math.inf  # Nothing has travelled to where this has stood all along.
    unlike = 0.0
    if gate.returns:
        unlike = math.log(cluster.returns / gate.returns) ** 2 / (0.2 + 2 / gate.returns)
    if distance > GATE**2 or unlike > GATE**2 and not gate.moving and gate.longest < math.inf:
        return math.inf
    if gate.height:
        unlike += min((cluster.top - cluster.floor - gate.height) ** 2 / HEIGHT_DOUBT**2, GATE)
    return distance + unlike + 2 * math.log(gate.xx + gate.yy)
