"""Give points to tracks. The tracks guide it: they cut clusters apart and join fragments."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from soekf_tracker.filter.state import Array, mahalanobis_squared, principal_axes
from soekf_tracker.sensing.clustering import components
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.groups import Groups, cheapest, pairs_within, pick
from soekf_tracker.tracking.model import Model
from soekf_tracker.tracking.tracks import Tracks

GATE = 3.5  # standard deviations
NO_MATCH = 1e6


@dataclass(frozen=True)
class Association:
    owner: Array  # for each point, its track's row or -1
    unclaimed: Array  # for each point that may start a track, its cluster, or -1
    alone: Array  # for each track: no other thing shares its clusters
    main_cluster: Array  # for each track, or -1
    left: dict[str, int]  # the clusters that passed each test


def associate(
    tracks: Tracks, frame: Frame, model: Model, max_size: tuple[float, float], min_points: int
) -> Association:
    clusters = Groups(frame.clusters)
    middles = clusters.mean(frame.xy)
    # Points spread evenly over a length L have the variance L^2 / 12.
    sizes = np.sqrt(12 * principal_axes(clusters.scatter(frame.xy, middles))[1])
    background = (sizes[:, 0] > max_size[0]) | (sizes[:, 1] > max_size[1])
    background &= not frame.labelled

    owner = np.full(len(frame.xy), -1)
    if not frame.labelled:
        owner = _by_gates(tracks, frame, model, clusters.counts, middles, background)
    returns = clusters.reduce(np.add, frame.returns)
    free = ~background & (returns >= min_points)
    left = {'small enough': int((~background).sum()), 'with enough points': int(free.sum())}
    free[frame.clusters[owner >= 0]] = False
    matched = _by_matching(tracks, frame, model, owner, middles, sizes[:, 0], returns, free)
    owner = np.maximum(owner, matched[frame.clusters])

    cluster, track, counts, _ = _claims(frame.clusters, owner, len(tracks))
    alone = np.ones(len(tracks), dtype=bool)
    shared = background | (np.bincount(cluster, minlength=len(clusters)) > 1)
    alone[track[shared[cluster]]] = False
    spare = np.bincount(frame.clusters, frame.returns * (owner < 0))
    fertile = (spare >= min_points) & ~background
    unclaimed = np.where((owner < 0) & fertile[frame.clusters], frame.clusters, -1)
    main_cluster = pick(cluster, cheapest(track, -1.0 * counts, len(tracks)))
    return Association(owner, unclaimed, alone, main_cluster, left)


def _by_gates(tracks: Tracks, frame: Frame, model: Model, sizes: Array, middles: Array, background: Array) -> Array:
    """Give each point to the likeliest track whose gate holds it; the rest of a cluster follows."""
    owner = model.gate(tracks, frame)

    # A gate that only brushes a neighbouring cluster takes nothing from it.
    cluster, track, counts, claim = _claims(frame.clusters, owner, len(tracks))
    valid = (2 * counts >= sizes[cluster]) & model.holds(tracks, track, middles[cluster])
    main = cheapest(track, -1.0 * counts, len(tracks))
    valid[main[main >= 0]] = True
    valid &= ~background[cluster] | (tracks.id[track] > 0)
    owner = np.where(np.append(valid, False)[claim], owner, -1)

    main = main[main >= 0]
    main = main[valid[main]]
    chief = pick(track[main], cheapest(cluster[main], -1.0 * counts[main], len(sizes)))
    heir = np.where(background, -1, chief)[frame.clusters]
    rest = np.flatnonzero((owner < 0) & (heir >= 0))
    rest = rest[model.extends(tracks, heir[rest], frame.xy[rest])]
    owner[rest] = heir[rest]
    return owner


def _claims(clusters: Array, owner: Array, tracks: int) -> tuple[Array, Array, Array, Array]:
    """Return (cluster, track, points) of each claim, and each point's claim or -1."""
    owned = np.flatnonzero(owner >= 0)
    keys = clusters[owned] * tracks + owner[owned]
    distinct, counts = np.unique(keys, return_counts=True)
    claim = np.full(len(owner), -1)
    claim[owned] = np.searchsorted(distinct, keys)
    return distinct // max(tracks, 1), distinct % max(tracks, 1), counts, claim


def _by_matching(
    tracks: Tracks, frame: Frame, model: Model, owner: Array, middles: Array, lengths: Array, returns: Array, free: Array
) -> Array:
    """Pair the tracks that have no points with free clusters; return each cluster's track."""
    matched = np.full(len(middles), -1)
    rows = np.flatnonzero(np.bincount(owner + 1, minlength=len(tracks) + 1)[1:] == 0)
    candidates = np.flatnonzero(free)
    if len(rows) == 0 or len(candidates) == 0:
        return matched
    lost = tracks[rows]
    expected = lost.centre + lost.seen_offset
    cov, longest = model.search_area(lost, frame)
    radii = GATE * np.sqrt(principal_axes(cov)[1][:, 0])
    cluster, track = pairs_within(middles[candidates], expected, radii)
    distance = mahalanobis_squared(middles[candidates[cluster]] - expected[track], cov[track])
    inside = (distance < GATE**2) & (lengths[candidates[cluster]] <= longest[track])
    unlike = np.log(returns[candidates[cluster]] / lost.points[track]) ** 2 / (0.2 + 2 / lost.points[track])
    inside &= frame.labelled | (unlike < GATE**2)
    cost = distance + unlike + np.log(np.linalg.det(cov))[track]
    cluster, track = assign(cluster[inside], track[inside], cost[inside])
    matched[candidates[cluster]] = rows[track]
    return matched


def assign(left: Array, right: Array, cost: Array) -> tuple[Array, Array]:
    """Choose the most pairs, at the least cost, that use each left and each right once."""
    contested = (np.bincount(left)[left] > 1) | (np.bincount(right)[right] > 1)
    chosen = [np.flatnonzero(~contested)]
    pairs = np.flatnonzero(contested)
    if len(pairs):
        # Rivals form small separate knots, so no matrix of all against all is needed.
        offset = left.max() + 1
        knots = np.zeros(len(pairs), dtype=np.int64)
        if len(pairs) > 200:
            knots = components(offset + right.max() + 1, left[pairs], right[pairs] + offset)
            knots = knots[left[pairs]] // 32
        for knot in np.unique(knots):
            members = pairs[knots == knot]
            rows, columns = (np.unique(s[members], return_inverse=True)[1] for s in (left, right))
            table = np.full((rows.max() + 1, columns.max() + 1), -1)
            table[rows, columns] = members
            best = table[linear_sum_assignment(np.where(table < 0, NO_MATCH, cost[table]))]
            chosen.append(best[best >= 0])
    taken = np.concatenate(chosen)
    return left[taken], right[taken]
