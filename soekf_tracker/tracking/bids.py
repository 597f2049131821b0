"""Tracks that have claimed nothing bid for whole clusters. The lowest bid takes a cluster.

A bid is about twice a negative log-likelihood. If a cluster's middle lies d from the track's, whose
covariance is C, and it has n returns and the height h where the track last had m and g, then

    bid = d' C^-1 d + 2 log(trace C) + log(n / m)^2 / (0.2 + 2 / m) + ((h - g) / HEIGHT_NOISE)^2

The bids for a detector's boxes are in box_bids.py.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from soekf_tracker.filter.algebra import distance_squared
from soekf_tracker.filter.manoeuvre import X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, on_tables
from soekf_tracker.jit.records import record, shaped
from soekf_tracker.sensing.frame import BOXES, OUTLINES, SPARSE, Frame
from soekf_tracker.sensing.source import SourceModel
from soekf_tracker.tracking import box_bids
from soekf_tracker.tracking.gates import REACH_SIGMAS, Gate, Gates, has_box_gate
from soekf_tracker.tracking.groups import Group, Groups
from soekf_tracker.tracking.matches import Matches
from soekf_tracker.tracking.models import points
from soekf_tracker.tracking.movement import STILL, stillness
from soekf_tracker.tracking.ordering import Sweepline, strip
from soekf_tracker.tracking.state import middle_of, radius_of
from soekf_tracker.tracking.tracks import YOUNG_HITS, Track, Tracks
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning

HEIGHT_NOISE = 0.3  # m; the deviation of a cluster's height from its track's
BOX_REACH_SIGMAS = 6.0  # within which a track looks for a box, whose errors have long tails
Middle = tuple[float, ...]  # x, y, xx, xy, yy of a track's middle, and its variance if it stands


@record
class Share:
    """What becomes of one cluster."""

    length: float
    too_large: bool  # for an object
    main_track: int  # of the tracks whose main cluster it is, the one with most of it; or -1
    extension: Array = shaped(2)  # the semi-axes within which that track takes unclaimed columns
    tracks: int  # how many tracks have it as their main cluster
    unclaimed: float  # returns
    taker: int  # the track that gets those, or -1
    bid: float  # what the cluster costs the taker


class Tables(NamedTuple):
    """The tables of the tracks and of the clusters, on which association works."""

    tracks: Tracks
    matches: Matches
    gates: Gates
    clusters: Groups
    shares: Sequence[Share]


@on_tables
def hold_auction(tables: Tables, line: Sweepline, frame: Frame, tuning: Tuning) -> None:
    """Set the `taker` of each cluster that is bid for. A track that is outbid bids again."""
    tracks, matches, gates, clusters, shares = tables
    box_variance = 0.0
    for box in frame.detections:
        box_variance = max(box_variance, box.covariance[0], box.covariance[2])
    for first in range(len(tracks)):
        life, match = tracks[first].life, matches[first]
        # A tentative track that was missed may be clutter, so it does not bid.
        doubtful = frame.has_rays and life.missed and life.hits > 1 and tracks[first].id == 0
        bids = match.cluster < 0 and not (match.departed or doubtful or frame.mode == SPARSE)
        bidder = first if bids else -1
        while bidder >= 0:
            track, gate, best, lowest = tracks[bidder], gates[bidder], -1, math.inf
            middle = _expected_middle(track, gate, frame)
            reach, sideways = GATE_SIGMAS * math.sqrt(middle[2]), math.inf
            if frame.mode == BOXES:
                spread = max(track.cov[X, X], track.cov[Y, Y]) + box_variance
                size = tuning.max_length / 2 if matches[bidder].secondary else radius_of(track)
                reach = sideways = BOX_REACH_SIGMAS * math.sqrt(spread) + size
            start, end = strip(line, middle[0], reach)
            for index in line.order[start:end]:
                share, cluster = shares[index], clusters.rows[index]
                if abs(cluster.y - middle[1]) > sideways:
                    continue
                if not _is_on_offer(share, cluster, track, frame.labelled, frame.source):
                    continue
                if frame.mode != BOXES:
                    bid = _bid(track, gate, middle, cluster, frame)
                elif matches[bidder].secondary:
                    bid = box_bids.outline_bid(track, cluster, frame, tuning)
                else:
                    bid = box_bids.bid(track, cluster, frame, tuning)
                if bid < lowest and (share.taker < 0 or bid < share.bid):
                    best, lowest = index, bid
            if best < 0:
                break
            bidder, shares[best].taker, shares[best].bid = shares[best].taker, bidder, lowest


@compiled
def _is_on_offer(
    share: Share, cluster: Group, track: Track, labelled: bool, source: SourceModel
) -> bool:
    """Tell whether a cluster is untouched, and neither too sparse nor too long for the track."""
    untouched = 2 * share.unclaimed >= source.min_points and share.unclaimed >= cluster.returns
    return untouched and (labelled or share.length <= 4 * radius_of(track) + source.gap)


@compiled
def _expected_middle(track: Track, gate: Gate, frame: Frame) -> Middle:
    mean, cov, seen = track.mean, track.cov, track.shape.seen
    x, y = middle_of(track) if frame.mode == OUTLINES else (mean[X], mean[Y])
    if has_box_gate(track, frame.mode):
        at_rest = frame.source.noise**2 + (seen[0] ** 2 + seen[1] ** 2) / 16
    else:
        along, across = points.point_variances(track, mean[X], mean[Y], frame)
        at_rest = (along + across) / 2
    if stillness(track) >= STILL and track.life.hits >= YOUNG_HITS:
        return x, y, at_rest, 0.0, at_rest, at_rest  # It is looked for only where it stood.
    return x, y, at_rest + cov[X, X], cov[X, Y], at_rest + cov[Y, Y], at_rest


@compiled
def _bid(track: Track, gate: Gate, middle: Middle, cluster: Group, frame: Frame) -> float:
    x, y, xx, xy, yy, at_rest = middle
    x, y = cluster.x - x - gate.vx * cluster.time, cluster.y - y - gate.vy * cluster.time
    distance = distance_squared(x, y, xx, xy, yy)
    if distance > (REACH_SIGMAS if track.life.missed and gate.compact else GATE_SIGMAS) ** 2:
        return math.inf
    if 2 * cluster.stood > cluster.count and x * x + y * y > GATE_SIGMAS**2 * at_rest:
        return math.inf  # The cluster has stood there all along, so the track has not gone there.
    returns, height = track.sighting.returns, track.shape.height
    misfit = math.log(cluster.returns / returns) ** 2 / (0.2 + 2 / returns)
    if height and not frame.planar and frame.has_rays:
        misfit += min((cluster.top - cluster.floor - height) ** 2 / HEIGHT_NOISE**2, GATE_SIGMAS)
    return distance + misfit + 2 * math.log(xx + yy)
