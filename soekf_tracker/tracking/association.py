"""Give columns to tracks. The tracks guide it: they cut clusters apart and join fragments.

1. Each column is claimed by the track to which it costs least; `gates.py` has the cost.
2. A track keeps its claim on its main cluster, and on others that are fragments of it.
3. The rest of a cluster follows the track that has most of it, as far as that one extends.
4. Tracks that are left with nothing bid for untouched clusters; `bids.py` has the cost.
5. What remains starts new tracks.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import norm, principal_variances
from soekf_tracker.filter.manoeuvre import LENGTH, WIDTH
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, on_tables, sequence
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import OUTLINES, SPARSE, Frame
from soekf_tracker.tracking.bids import Share, Tables, hold_auction
from soekf_tracker.tracking.claims import Claim, cheapest_claims
from soekf_tracker.tracking.evidence.visibility import is_watched
from soekf_tracker.tracking.gates import Candidates, Gate, gated, local, open_gates
from soekf_tracker.tracking.groups import Group, Groups, grouped, is_foreground, nearest
from soekf_tracker.tracking.matches import Association, Matches
from soekf_tracker.tracking.models import speeds
from soekf_tracker.tracking.models.kinds import VEHICLE_GAPS, is_person, is_vehicle
from soekf_tracker.tracking.models.machines import (
    LONG_SIDE_LENGTH,
    OVERSIZE_RATIO,
    is_driven,
    straight_length,
)
from soekf_tracker.tracking.movement import MAY_MOVE, is_slow, stillness
from soekf_tracker.tracking.ordering import Sweepline, ascending_order, gathered
from soekf_tracker.tracking.tracks import CORNERS, NO_KIND, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import Tuning

FRAGMENT_GAPS = 1.5  # between two clusters, from which they are no longer one person or group
DOPPLER_RETURNS = 3.0  # A return with a Doppler speed counts as so many towards `min_points`.


@sequence
def associate(
    tracks: Any, matches: Any, frame: Frame, tuning: Tuning
) -> tuple[Association, int, int]:
    """Return the association, and how many clusters are small enough and have enough points."""
    columns, gates, x = frame.columns, table(Gate, len(tracks)), np.empty(frame.clusters)
    clusters = grouped(columns, columns.cluster, frame.clusters)
    tables = Tables(tracks, matches, gates, clusters, table(Share, frame.clusters))
    small, dense = _size_up(tables, x, frame, tuning)
    open_gates(tracks, matches, gates, frame, tuning)

    candidates = gated(gates, columns)
    if frame.mode == SPARSE:
        _add_speed_costs(tables, candidates, frame)
    claims, owner, cost = cheapest_claims(candidates, columns, len(tracks))
    _judge_claims(tables, claims, frame, tuning)
    _hand_out(tables, claims, owner, cost, frame)
    hold_auction(tables, Sweepline(ascending_order(x), x), frame, tuning)

    count = _number_births(tables.shares, len(tracks), frame.source.min_points)
    matches = gathered(matches, np.arange(len(tracks)), count)
    _hand_out_rest(matches, tables.shares, owner, columns.cluster)
    return Association(owner, cost, matches, grouped(columns, owner, count)), small, dense


@on_tables
def _add_speed_costs(tables: Tables, candidates: Candidates, frame: Frame) -> None:
    (tracks, matches, gates, _, _), (column, owner, cost) = tables, candidates
    for k in range(len(cost)):
        track, match, gate = tracks[owner[k]], matches[owner[k]], gates[owner[k]]
        squared = 2 * (cost[k] - gate.log_area - gate.prior_cost)
        cost[k] += speeds.cost(track, match, column[k], squared, frame)


@on_tables
def _size_up(tables: Tables, x: Array, frame: Frame, tuning: Tuning) -> tuple[int, int]:
    """Start the shares, and list the clusters' `x`. Count the small and the dense clusters."""
    small = dense = 0
    for index in range(len(x)):
        share, cluster = tables.shares[index], tables.clusters.rows[index]
        along, across = principal_variances(cluster.xx, cluster.xy, cluster.yy)
        share.length = math.sqrt(12 * along)  # An even spread over L has the variance L^2 / 12.
        too_large = share.length > tuning.max_length or math.sqrt(12 * across) > tuning.max_width
        share.too_large, share.main_track, share.taker = too_large and not frame.labelled, -1, -1
        small, x[index] = small + (not share.too_large), cluster.x
        dense += not share.too_large and cluster.returns >= frame.source.min_points
    return small, dense


@on_tables
def _judge_claims(tables: Tables, claims: Sequence[Claim], frame: Frame, tuning: Tuning) -> None:
    """Find each track's main cluster, and refuse its claims on others that are no fragments."""
    tracks, matches, gates, clusters, shares = tables
    for match in matches:
        match.cluster = -1
    for claim in claims:
        track, match, gate = tracks[claim.track], matches[claim.track], gates[claim.track]
        share = shares[claim.cluster]
        if is_driven(track) and share.length < OVERSIZE_RATIO * tuning.max_length:
            share.too_large = False
        if share.too_large and not _may_cut(track, gate, claim, frame, tuning):
            claim.track = -1
        elif claim.count > match.claimed:
            match.cluster, match.claimed = claim.cluster, claim.count

    for claim in claims:
        if claim.track < 0:
            continue
        match, share = matches[claim.track], shares[claim.cluster]
        cluster = clusters.rows[claim.cluster]
        if claim.cluster == match.cluster:
            share.tracks += 1
            match.on_long_side = straight_length(cluster) > LONG_SIDE_LENGTH
            if share.main_track < 0 or match.claimed > matches[share.main_track].claimed:
                extension = _extension(tracks[claim.track], frame.mode, frame.source.gap, tuning)
                share.main_track, (share.extension[0], share.extension[1]) = claim.track, extension
        elif 2 * claim.count < cluster.count or not _is_fragment(
            gates[claim.track], cluster, clusters.rows[match.cluster], clusters, frame
        ):
            claim.track = -1


@compiled
def _may_cut(track: Track, gate: Gate, claim: Claim, frame: Frame, tuning: Tuning) -> bool:
    """Tell whether a track may cut its columns out of a cluster that is too large for an object."""
    if track.id == 0 or frame.mode != SPARSE and track.life.missed and track.movement.moving:
        return False
    if gate.compact and frame.has_rays and 2 * claim.stood > claim.count:
        # A person takes columns that have long stood there only after stopping.
        return track.life.hits > YOUNG_HITS and is_slow(track, tuning)
    return True


@compiled
def _is_fragment(gate: Gate, cluster: Group, main: Group, clusters: Groups, frame: Frame) -> bool:
    """Tell whether a cluster beside a track's main one is a piece of the same object."""
    foreground = is_foreground(cluster)
    along, across = local(gate, cluster.x, cluster.y, cluster.time)
    # A vehicle that sets off enters free space with its ends, and never with its flank.
    at_flank = gate.resting and abs(along) < gate.core_length - frame.source.gap
    if foreground and gate.avoids_foreground or at_flank and 2 * cluster.appeared > cluster.count:
        return cluster.returns < frame.source.min_points  # Otherwise it is a passer-by.
    if not gate.compact:  # The front of a vehicle that sets off runs ahead of its box.
        setting_off = foreground and gate.partly_background
        within_length = setting_off or abs(along - gate.ahead) < gate.room_length
        return within_length and abs(across) < gate.room_width
    x, y = nearest(clusters.items[cluster.first : cluster.end], main.x, main.y, frame.columns)
    other_x, other_y = nearest(clusters.items[main.first : main.end], x, y, frame.columns)
    return norm(x - other_x, y - other_y) < FRAGMENT_GAPS * frame.source.gap


@compiled
def _extension(track: Track, mode: int, gap: float, tuning: Tuning) -> tuple[float, float]:
    """Return the semi-axes within which a track takes the unclaimed columns of its main cluster.

    An object may turn out longer than it was thought to be, but what is beside it is another thing.
    """
    outline, shape = mode == OUTLINES, track.shape
    parked = shape.detected[0] > VEHICLE_GAPS * gap and not track.movement.has_moved
    if outline and shape.votes and parked:
        return 0.0, 0.0  # A detector has sized it, and it may stand against a hedge.
    shapeless = outline and not track.movement.moving and shape.kind == NO_KIND
    if track.life.hits < YOUNG_HITS or shapeless and shape.model == CORNERS:
        return math.inf, math.inf
    if not outline or is_person(track, tuning):
        return 0.0, 0.0
    length, width = track.mean[LENGTH], track.mean[WIDTH]
    longer, wider = 2 * min(length, width) + gap, (min(length, width) + gap) / 2
    emerging = stillness(track) == MAY_MOVE and shape.limit[0] > tuning.max_length
    if is_vehicle(track, gap) or emerging:  # The rear of a thing that emerges is still hidden.
        return math.inf, width + wider
    return (length + longer, width + wider) if length > width else (length + wider, width + longer)


@on_tables
def _hand_out(
    tables: Tables, claims: Sequence[Claim], owner: Array, cost: Array, frame: Frame
) -> None:
    """Replace each column's claim in `owner` by its track, and sum up what nobody takes."""
    gates, shares, columns = tables.gates, tables.shares, frame.columns
    for column in range(len(owner)):
        owner[column] = track = claims[owner[column]].track if owner[column] >= 0 else -1
        if track >= 0:
            cost[column] -= gates[track].prior_cost
            continue
        share = shares[columns.cluster[column]]
        if share.too_large:
            continue
        if share.main_track >= 0:
            x, y, time = columns.x[column], columns.y[column], columns.time[column]
            along, across = local(gates[share.main_track], x, y, time)
            if abs(along) < share.extension[0] and abs(across) < share.extension[1]:
                owner[column] = share.main_track
                continue
        weight = DOPPLER_RETURNS if columns.moves[column] else 1.0
        if is_watched(columns.x[column], columns.y[column], frame.watched):
            weight = 1.0 * columns.moves[column]  # The detector would have found most real things.
        share.unclaimed += weight * columns.returns[column]


@on_tables
def _number_births(shares: Sequence[Share], count: int, min_points: int) -> int:
    """Give what no track has bid for to new tracks. Return the `count` of tracks with those."""
    for share in shares:
        if share.taker < 0 and share.unclaimed >= min_points:
            share.taker, count = count, count + 1
    return count


@on_tables
def _hand_out_rest(matches: Matches, shares: Sequence[Share], owner: Array, cluster: Array) -> None:
    for index in range(len(shares)):
        share = shares[index]
        if share.taker >= 0:
            matches[share.taker].cluster, matches[share.taker].alone = index, True
        if share.main_track >= 0:
            matches[share.main_track].alone = share.tracks == 1 and not share.too_large
    for column in range(len(owner)):
        if owner[column] < 0:
            owner[column] = shares[cluster[column]].taker
