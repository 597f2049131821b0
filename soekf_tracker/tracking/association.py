"""Give points to tracks. The tracks guide it: they cut clusters apart and join fragments."""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array, mahalanobis_squared, principal_axes
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.assignment import assign
from soekf_tracker.tracking.groups import cheapest, pairs_within, pick, scatter
from soekf_tracker.tracking.model import GATE, Model
from soekf_tracker.tracking.tracks import Tracks


@dataclass(frozen=True)
class Association:
    """Rows from the number of tracks upward are new tracks, which the spare clusters start."""

    owner: Array  # for each point, its track's row or -1
    cluster: Array  # for each row, the cluster with most of its points, or -1
    alone: Array  # for each row: neither another track nor background shares that cluster
    left: dict[str, int]  # the clusters that passed each test


@dataclass(frozen=True)
class Clusters:
    points: Array
    returns: Array
    middles: Array
    lengths: Array
    background: Array  # too large to be an object


def associate(
    tracks: Tracks,
    frame: Frame,
    model: Model,
    max_size: tuple[float, float],
    min_points: int,
    scenery: Array,
) -> Association:
    """Associate a frame's points. Those marked as `scenery` go to no moving track."""
    clusters = _describe(frame, max_size)
    if frame.labelled:
        owner, main = np.full(len(frame.xy), -1), np.full(len(tracks), -1)
    else:
        owner, main = _by_gates(tracks, frame, model, clusters, scenery)

    spare = np.bincount(frame.clusters, frame.returns * (owner < 0))
    fertile = (spare >= min_points) & ~clusters.background
    untouched = np.flatnonzero(fertile & (spare == clusters.returns))
    cluster, track = _by_matching(
        tracks, np.flatnonzero(main < 0), frame, model, clusters, untouched
    )
    main[track], fertile[cluster] = cluster, False

    taker, births = np.full(len(spare), -1), np.flatnonzero(fertile)
    taker[cluster], taker[births] = track, len(tracks) + np.arange(len(births))
    rivals = np.bincount(main + 1, minlength=len(spare) + 1)[1:] + 2 * clusters.background
    objects = ~clusters.background
    owner = np.where(owner < 0, taker[frame.clusters], owner)
    if _release(owner, tracks, scenery):
        main[~np.isin(np.arange(len(main)), owner)] = -1
    return Association(
        owner,
        np.concatenate([main, births]),
        np.concatenate([pick(rivals, main) == 1, np.ones(len(births), dtype=bool)]),
        {
            'small enough': int(objects.sum()),
            'with enough points': int((objects & (clusters.returns >= min_points)).sum()),
        },
    )


def _release(owner: Array, tracks: Tracks, scenery: Array) -> bool:
    """Take the scenery away from moving tracks, in place, and tell whether they had any."""
    if not scenery.any():
        return False
    taken = scenery & np.isin(owner, np.flatnonzero(tracks.moving))
    owner[taken] = -1
    return bool(taken.any())


def _describe(frame: Frame, max_size: tuple[float, float]) -> Clusters:
    points, middles, cov = scatter(frame.xy, frame.clusters)
    sizes = np.sqrt(12 * principal_axes(cov)[1])  # An even spread over L has the variance L^2 / 12.
    too_large = (sizes[:, 0] > max_size[0]) | (sizes[:, 1] > max_size[1])
    returns = np.bincount(frame.clusters, frame.returns)
    return Clusters(points, returns, middles, sizes[:, 0], too_large & (not frame.labelled))


def _by_gates(
    tracks: Tracks, frame: Frame, model: Model, clusters: Clusters, scenery: Array
) -> tuple[Array, Array]:
    """Give each point to the likeliest track whose gate holds it; the rest of a cluster follows.

    Returns each point's track and each track's main cluster.
    """
    owner = model.gate(tracks, frame)
    _release(owner, tracks, scenery)
    cluster, track, points, claim = claims(frame.clusters, owner, len(tracks))

    # A gate that only brushes a neighbouring cluster takes nothing from it.
    largest = cheapest(track, -1.0 * points, len(tracks))
    is_main = largest[track] == np.arange(len(track))
    fragment = model.holds(tracks, track, clusters.middles.take(cluster, axis=0))
    valid = is_main | fragment & (2 * points >= clusters.points[cluster])
    # Only a known object can be told from the background that it touches.
    known = (tracks.id > 0) & ~(tracks.missed & tracks.moving)
    valid &= ~clusters.background[cluster] | known[track]
    owner = pick(np.where(valid, track, -1), claim)

    cluster, track, points = (column[is_main & valid] for column in (cluster, track, points))
    main = np.full(len(tracks), -1)
    main[track] = cluster
    chief = pick(track, cheapest(cluster, -1.0 * points, len(clusters.points)))
    heir = np.where(clusters.background, -1, chief)[frame.clusters]
    rest = np.flatnonzero((owner < 0) & (heir >= 0))
    rest = rest[model.extends(tracks, heir[rest], frame.xy.take(rest, axis=0))]
    owner[rest] = heir[rest]
    return owner, main


@has_kernel
def claims(clusters: Array, owner: Array, tracks: int) -> tuple[Array, Array, Array, Array]:
    """Return the cluster, track and point count of each such pair, and each point's pair or -1."""
    owned, claim = np.flatnonzero(owner >= 0), np.full(len(owner), -1)
    keys = clusters[owned] * tracks + owner[owned]
    _, firsts, points = np.unique(keys, return_index=True, return_counts=True)
    order = np.argsort(firsts)  # as they first occur
    claim[owned] = np.argsort(order)[np.searchsorted(keys[firsts], keys)]
    return clusters[owned[firsts[order]]], owner[owned[firsts[order]]], points[order], claim


def _by_matching(
    tracks: Tracks, rows: Array, frame: Frame, model: Model, clusters: Clusters, free: Array
) -> tuple[Array, Array]:
    """Pair the tracks in `rows` with the `free` clusters, by place and number of returns."""
    if len(rows) == 0 or len(free) == 0:
        return free[:0], rows[:0]
    expected, (cov, longest) = tracks.centre + tracks.seen_offset, model.search_area(tracks, frame)
    radii = GATE * np.sqrt(cov[rows, 0, 0] + cov[rows, 1, 1])
    cluster, track = pairs_within(clusters.middles[free], expected[rows], radii)
    cluster, track = free[cluster], rows[track]

    cov, before = cov[track], tracks.points[track]
    distance = mahalanobis_squared(clusters.middles[cluster] - expected[track], cov)
    unlike = np.log(clusters.returns[cluster] / before) ** 2 / (0.2 + 2 / before)
    fits = (distance < GATE**2) & (clusters.lengths[cluster] <= longest[track])
    # What comes back from behind something may look quite different.
    fits &= (unlike < GATE**2) | (tracks.missed & tracks.moving)[track] | frame.labelled
    cost = distance + unlike + 2 * np.log(cov[:, 0, 0] + cov[:, 1, 1])
    return assign(cluster[fits], track[fits], cost[fits])
