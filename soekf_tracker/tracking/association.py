"""Give columns to tracks. The tracks guide it: they cut clusters apart and join fragments.

1. Each column is claimed by the track to which it costs least.
2. A track keeps its claim on its main cluster, and on others that are fragments of it.
3. The rest of a cluster follows the track that has most of it, as far as that one's gate extends.
4. Tracks that are left with nothing bid for untouched clusters.
5. What remains starts new tracks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import distance_squared, major_axis, norm
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry, has_kernel
from soekf_tracker.jit.records import Ints, record, table
from soekf_tracker.sensing.detections import Detections
from soekf_tracker.sensing.doppler import Doppler
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.tracking.gates import REACH, Candidates, Gate, Gates, gated, local
from soekf_tracker.tracking.groups import (
    Group,
    Groups,
    Sweepline,
    grouped,
    is_foreground,
    nearest,
    strip,
    sweepline,
)
from soekf_tracker.tracking.models import detections, speeds
from soekf_tracker.tracking.tracks import (
    GATE,
    Match,
    Matches,
    Track,
    Tracks,
    is_outlined,
    radius_of,
)
from soekf_tracker.tracking.tuning import Tuning

FRAGMENT_GAP = 1.5  # gaps between two clusters, from which they are no longer one person or group
HEIGHT_NOISE = 0.3  # m; the deviation of a cluster's height from its track's
DOPPLER_WORTH = 3.0  # A return with a Doppler speed counts as so many towards `min_points`.


@record
class Claim:
    """The columns of one cluster that one track claims."""

    cluster: int
    track: int  # -1 once it is refused
    count: int
    stood: int  # how many of them were there in earlier frames too


@record
class Share:
    """What becomes of one cluster."""

    length: float
    too_large: bool  # for an object
    main_track: int  # of the tracks whose main cluster it is, the one with most of it; or -1
    tracks: int  # how many tracks have it as their main cluster
    unclaimed: float  # returns
    taker: int  # the track that gets those, or -1
    bid: float  # what the cluster costs the taker


class Association(NamedTuple):
    owner: Array  # for each column, its track or -1; new tracks follow the present ones
    cost: Array  # each column's negative log-likelihood, for the track that claimed it
    matches: Array  # of `Match`, for the present tracks and the new ones
    groups: Groups  # likewise
    left: dict[str, int]  # the clusters that passed each test


def associate(tracks: Array, gates: Array, frame: Frame, tuning: Tuning) -> Association:
    columns, view = frame.columns, frame.view
    candidates = Candidates(*gated(gates, columns))
    if frame.doppler and not view.has_rays:
        _add_speeds(tracks, gates, candidates, columns, view, frame.doppler, tuning)
    claims, claim_of, cost = cheapest_claims(candidates, columns, len(tracks))

    clusters = grouped(columns, columns.cluster, frame.clusters)
    shares, matches = table(Share, frame.clusters), table(Match, len(tracks) + frame.clusters)
    small, dense = _judge_claims(gates, matches, clusters, columns, shares, claims, view, tuning)
    owner = np.concatenate([claims['track'], [-1]])[claim_of]
    if frame.doppler:  # The evidence of existence needs the bare likelihood.
        cost -= np.append(gates['prior_cost'], 0)[owner]
    rest, line = (owner < 0).nonzero()[0], sweepline(np.asarray(clusters.rows)['x'])
    given = tracks, gates, matches, clusters.rows, shares, line, columns, frame.detections
    count = _share_out(*given, rest, owner, view, tuning)
    left = {'small enough': small, 'with enough points': dense}
    return Association(owner, cost, matches[:count], grouped(columns, owner, count), left)


@entry
def _add_speeds(
    tracks: Tracks,
    gates: Gates,
    candidates: Candidates,
    columns: Columns,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
) -> None:
    column, owner, cost = candidates
    for k in range(len(cost)):
        track, gate = tracks[owner[k]], gates[owner[k]]
        squared = 2 * (cost[k] - gate.log_area - gate.prior_cost)
        cost[k] += speeds.cost(track, columns, column[k], squared, view, doppler, tuning)


@has_kernel
def cheapest_claims(
    candidates: Candidates, columns: Columns, tracks: int
) -> tuple[Array, Array, Array]:
    """Return the claims as they first occur, and each column's claim or -1, and its cost."""
    (column, track, cost), clusters = candidates, columns.cluster
    order = np.lexsort((cost, column))
    best = order[(np.diff(column[order], prepend=-1) > 0) & (cost[order] < np.inf)]
    column, track = column[best], track[best]
    _, firsts, claim, counts = np.unique(clusters[column] * tracks + track, True, True, True)
    order, claims = np.argsort(firsts), table(Claim, len(firsts))
    claims['cluster'], claims['track'] = clusters[column[firsts[order]]], track[firsts[order]]
    claims['count'] = counts[order]
    claims['stood'] = np.bincount(claim, columns.stood[column] > 0)[order]
    claim_of, costs = np.full(len(clusters), -1), np.full(len(clusters), np.inf)
    claim_of[column], costs[column] = np.argsort(order)[claim], cost[best]
    return claims, claim_of, costs


@entry
def _judge_claims(
    gates: Gates,
    matches: Matches,
    clusters: Groups,
    columns: Columns,
    shares: Sequence[Share],
    claims: Sequence[Claim],
    view: Viewpoint,
    tuning: Tuning,
) -> tuple[int, int]:
    """Find each track's main cluster and its fragments. Count the small and the dense clusters."""
    small = dense = 0
    for index in range(len(shares)):
        share, cluster = shares[index], clusters.rows[index]
        _, along, across = major_axis(cluster.xx, cluster.xy, cluster.yy)
        share.length = math.sqrt(12 * along)  # An even spread over L has the variance L^2 / 12.
        too_large = share.length > tuning.max_length or math.sqrt(12 * across) > tuning.max_width
        share.too_large, share.main_track, share.taker = too_large and not view.labelled, -1, -1
        small += not share.too_large
        dense += not share.too_large and cluster.returns >= tuning.min_points

    for index in range(len(gates)):
        matches[index].cluster, matches[index].in_field = -1, gates[index].in_field
    for claim in claims:
        gate, match, stood = gates[claim.track], matches[claim.track], 2 * claim.stood > claim.count
        if shares[claim.cluster].too_large and (not gate.cuts or stood and not gate.cuts_standing):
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
            if share.main_track < 0 or match.claimed > matches[share.main_track].claimed:
                share.main_track = claim.track
        elif 2 * claim.count < cluster.count or not _is_fragment(
            gates[claim.track], cluster, clusters.rows[match.cluster], clusters, columns, tuning
        ):
            claim.track = -1
    return small, dense


@compiled
def _is_fragment(
    gate: Gate, cluster: Group, main: Group, clusters: Groups, columns: Columns, tuning: Tuning
) -> bool:
    """Tell whether a cluster beside a track's main one is a piece of the same object."""
    foreground = is_foreground(cluster)
    if foreground and gate.avoids_foreground:  # It is a passer-by.
        return cluster.returns < tuning.min_points
    if not gate.compact:  # The front of a vehicle that sets off runs ahead of its box.
        along, across = local(gate, cluster.x, cluster.y, cluster.time)
        setting_off = foreground and gate.partly_background
        within_length = setting_off or abs(along - gate.ahead) < gate.room_length
        return within_length and abs(across) < gate.room_width
    one = clusters.items[nearest(cluster, main.x, main.y, clusters, columns)]
    other = clusters.items[nearest(main, columns.x[one], columns.y[one], clusters, columns)]
    apart = norm(columns.x[one] - columns.x[other], columns.y[one] - columns.y[other])
    return apart < FRAGMENT_GAP * tuning.gap


@entry
def _share_out(
    tracks: Tracks,
    gates: Gates,
    matches: Matches,
    clusters: Sequence[Group],
    shares: Sequence[Share],
    line: Sweepline,
    columns: Columns,
    detected: Detections,
    rest: Ints,
    owner: Ints,
    view: Viewpoint,
    tuning: Tuning,
) -> int:
    """Find owners for the `rest` of the columns. Return the number of tracks, with the new ones."""
    for column in rest:
        share = shares[columns.cluster[column]]
        if share.too_large:
            continue
        if share.main_track >= 0 and _extends(gates[share.main_track], columns, column):
            owner[column] = share.main_track
        else:
            worth = DOPPLER_WORTH if columns.moves[column] else 1.0
            share.unclaimed += worth * columns.returns[column]

    for index in range(len(gates)):
        bidder = index if matches[index].cluster < 0 and gates[index].bids else -1
        while bidder >= 0:  # A track that is outbid bids again.
            track, gate = tracks[bidder], gates[bidder]
            bidder = _bid(bidder, track, gate, clusters, shares, line, detected, view, tuning)

    count = len(gates)
    for index in range(len(shares)):
        share = shares[index]
        if share.taker < 0 and share.unclaimed >= tuning.min_points:
            share.taker, count = count, count + 1
        if share.taker >= 0:
            matches[share.taker].cluster, matches[share.taker].alone = index, True
        if share.main_track >= 0:
            matches[share.main_track].alone = share.tracks == 1 and not share.too_large
    for column in rest:
        if owner[column] < 0:
            owner[column] = shares[columns.cluster[column]].taker
    return count


@compiled
def _extends(gate: Gate, columns: Columns, column: int) -> bool:
    """Tell whether an unclaimed column of a track's main cluster goes to that track."""
    along, across = local(gate, columns.x[column], columns.y[column], columns.time[column])
    return abs(along) < gate.extend_length and abs(across) < gate.extend_width


@compiled
def _bid(
    bidder: int,
    track: Track,
    gate: Gate,
    clusters: Sequence[Group],
    shares: Sequence[Share],
    line: Sweepline,
    detected: Detections,
    view: Viewpoint,
    tuning: Tuning,
) -> int:
    """Take the best untouched cluster that has no better bid. Return the track that lost it."""
    best, lowest = -1, math.inf
    outlined = view.has_boxes and is_outlined(track, view.stamp)
    reach = tuning.max_length / 2 if outlined else GATE * math.sqrt(gate.xx)
    first, last = strip(line, gate.middle_x, reach)
    for index in line.order[first:last]:
        share, cluster = shares[index], clusters[index]
        if 2 * share.unclaimed < tuning.min_points or share.unclaimed < cluster.returns:
            continue
        if view.labelled or share.length <= 4 * radius_of(track) + tuning.gap:
            if outlined:
                cost = detections.cost_to_outline(track, detected[index], cluster, view, tuning)
            else:
                cost = _cost_of_cluster(track, gate, cluster, view)
                if view.has_boxes:
                    cost += detections.cost(track, detected[index], tuning)
            if cost < lowest and (share.taker < 0 or cost < share.bid):
                best, lowest = index, cost
    if best < 0:
        return -1
    loser, shares[best].taker, shares[best].bid = shares[best].taker, bidder, lowest
    return loser


@compiled
def _cost_of_cluster(track: Track, gate: Gate, cluster: Group, view: Viewpoint) -> float:
    """Compare by place, number of returns and height."""
    x = cluster.x - gate.middle_x - gate.vx * cluster.time
    y = cluster.y - gate.middle_y - gate.vy * cluster.time
    distance = distance_squared(x, y, gate.xx, gate.xy, gate.yy)
    if distance > (REACH if track.life.missed and gate.compact else GATE) ** 2:
        return math.inf
    if 2 * cluster.stood > cluster.count and x * x + y * y > GATE**2 * gate.variance_at_rest:
        return math.inf  # The cluster has stood there all along, so the track has not gone there.
    if view.has_boxes:
        return distance + 2 * math.log(gate.xx + gate.yy)
    returns, height = track.sighting.returns, track.shape.height
    misfit = math.log(cluster.returns / returns) ** 2 / (0.2 + 2 / returns)
    if height and not view.planar and view.has_rays:
        misfit += min((cluster.top - cluster.floor - height) ** 2 / HEIGHT_NOISE**2, GATE)
    return distance + misfit + 2 * math.log(gate.xx + gate.yy)
