"""Each column is claimed by the track to which it costs least."""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import has_kernel
from soekf_tracker.jit.records import record, table
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.tracking.gates import Candidates


@record
class Claim:
    """The columns of one cluster that one track claims."""

    cluster: int
    track: int  # -1 once it is refused
    count: int
    stood: int  # how many of them were there in earlier frames too


@has_kernel
def cheapest_claims(candidates: Candidates, columns: Columns, tracks: int) -> tuple[Array, ...]:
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
