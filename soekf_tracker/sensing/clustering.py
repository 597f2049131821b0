"""Single-linkage clustering with a gap that grows with range."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array, length
from soekf_tracker.inputs.returns import FrameError
from soekf_tracker.sensing.thinning import KEY_BASE, cell_order

MAX_CLUSTERS = 20_000
SITES_PER_GAP = 3  # Points in one such small square share a site, which bounds the neighbours.


def cluster(offsets: Array, gap: float, growth: float) -> Array:
    """Number the clusters of points (n, 2), given relative to the sensor.

    Points join when they are within gap + growth * range of each other along the beam. Across
    the beam, where returns are denser, the gap grows about half as fast.
    """
    if len(offsets) == 0:
        return np.empty(0, dtype=np.int64)
    in_gaps, keys = warp(offsets, gap, growth)
    sites, site_keys, site = pool_sites(in_gaps, keys, cell_order(keys))
    return link_sites(sites, site_keys)[site]


@has_kernel
def warp(offsets: Array, gap: float, growth: float) -> tuple[Array, Array]:
    """Return the points in a plane where the gap is 1 everywhere, and their sites' keys."""
    stretch = np.maximum(length(offsets) * (growth / gap), 1e-12)
    in_gaps = offsets * (np.log1p(stretch) / stretch / gap)[:, None]
    row, column = np.floor(in_gaps * SITES_PER_GAP).astype(np.int64).T
    return in_gaps, row * KEY_BASE + column


@has_kernel
def pool_sites(points: Array, keys: Array, order: Array) -> tuple[Array, Array, Array]:
    """Return each site's mean and key, and each point's site. `order` sorts the keys."""
    starts = np.diff(keys[order], prepend=keys[order[0]] - 1) > 0
    site = np.empty_like(keys)
    site[order] = starts.cumsum() - 1
    sums = np.column_stack([np.bincount(site, values) for values in points.T])
    return sums / np.bincount(site)[:, None], keys[order[starts]], site


@has_kernel
def link_sites(sites: Array, keys: Array) -> Array:
    """Number the chains of sites at most 1 apart. The kernel finds neighbours by sorted `keys`."""
    first, second = (
        cKDTree(sites, balanced_tree=False, compact_nodes=False)
        .query_pairs(1.0, output_type='ndarray')
        .T
    )
    return components(len(sites), first, second)


def components(count: int, first: Array, second: Array) -> Array:
    """Number the connected parts of a graph with the edges first[k] - second[k]."""
    graph = coo_matrix((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def count_clusters(clusters: Array) -> int:
    count = int(clusters.max(initial=-1)) + 1
    if count > MAX_CLUSTERS:
        raise FrameError(
            f'the frame has {count:,} clusters, over the limit of {MAX_CLUSTERS:,}; '
            "raise the source's gap or lower its max_range, or check its label_field"
        )
    return count
