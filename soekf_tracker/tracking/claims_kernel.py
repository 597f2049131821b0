"""The compiled twin of `claims.cheapest_claims`."""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.tracking.claims import Claim
from soekf_tracker.tracking.gates import Candidates


def cheapest_claims(candidates: Candidates, columns: Columns, tracks: int) -> tuple[Array, ...]:
    clusters = columns.cluster
    claim_of, costs = np.full(len(clusters), -1), np.full(len(clusters), np.inf)
    for at, k in enumerate(candidates.column):  # Until it is replaced, a claim is its track.
        if candidates.cost[at] < costs[k]:
            claim_of[k], costs[k] = candidates.track[at], candidates.cost[at]
    claims, count = np.empty(len(clusters), Claim), 0
    latest, before = np.full(tracks, -1), np.empty(len(clusters), dtype=np.int64)  # a list a track
    for k, track in enumerate(claim_of):
        if track < 0:
            continue
        at = latest[track]
        while at >= 0 and claims[at].cluster != clusters[k]:
            at = before[at]
        if at < 0:
            at, count = count, count + 1
            before[at], latest[track] = latest[track], at
            claims[at].cluster, claims[at].track = clusters[k], track
            claims[at].count = claims[at].stood = 0
        claims[at].count += 1
        claims[at].stood += columns.stood[k] > 0
        claim_of[k] = at
    return claims[:count], claim_of, costs
