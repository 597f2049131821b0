"""Single-linkage clustering with a gap that grows with range."""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import entry, formula, has_kernel
from soekf_tracker.jit.records import Bools, Floats, Floats2

MAX_CLUSTERS = 20_000
SITES_PER_GAP = 3  # Points in one such small cube share a site, which bounds the neighbours.
PLANE_BITS, DEPTH_BITS = 27, 7  # of a site's key: row, column, depth
SETTLED_SHARE = 0.2  # of a cluster, which must have settled to keep newcomers out of it
NO_DEPTH = np.empty(0)


@entry
@has_kernel
def cluster(
    offsets: Floats2, depth: Floats, foreground: Bools, settled: Floats, gap: float, growth: float
) -> tuple[Array, int]:
    """Number the clusters of points at `offsets` (2, n) from the sensor, and count them.

    Points join when they are within gap + growth * range of each other along the beam. Across
    the beam, where returns are denser, the gap grows about half as fast. `depth` is a third
    coordinate, in gaps, or empty. The `foreground` joins no cluster that has `settled`.
    """
    from scipy.spatial import cKDTree  # Only this path needs it, and it is large.

    x, y = offsets
    if len(x) == 0:
        return np.empty(0, dtype=np.int64), 0
    depth = depth if len(depth) else np.zeros(len(x))
    scale = gaps_per_metre(x, y, gap, growth)
    in_gaps, keys = (x * scale, y * scale, depth), np.zeros(len(x), dtype=np.int64)
    for values, bits in zip(in_gaps, (PLANE_BITS, PLANE_BITS, DEPTH_BITS), strict=True):
        index = np.clip(values * SITES_PER_GAP + (1 << bits - 1), 0, (1 << bits) - 1)
        keys = keys << bits | index.astype(np.int64)
    keys, site = np.unique(keys << 1 | foreground, return_inverse=True)
    sites = np.column_stack([np.bincount(site, v) for v in in_gaps]) / np.bincount(site)[:, None]
    tree = cKDTree(sites, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(1.0, output_type='ndarray').T
    alike = (keys[pairs[0]] ^ keys[pairs[1]]) & 1 == 0
    parts = components(len(sites), *pairs.compress(alike, axis=1))
    labels, touching = parts[site], parts[pairs.compress(~alike, axis=1)]
    if touching.size:
        loose = np.bincount(labels, settled > 0) < SETTLED_SHARE * np.bincount(labels)
        labels = components(len(loose), *touching[:, loose[touching].all(axis=0)])[labels]
    return labels, int(labels.max()) + 1


@formula
def gaps_per_metre(x: Any, y: Any, gap: float, growth: float) -> Any:
    """Return the scale that makes the gap one unit along the beam at every range.

    It is log(1 + s) / s / gap, where the gap has grown by the share s, as a Pade approximant.
    """
    root = np.sqrt(1 + np.sqrt(x * x + y * y) * (growth / gap))
    return 12 / gap / ((root + 1) * (root + 4 * np.sqrt(root) + 1))


def components(count: int, first: Array, second: Array) -> Array:
    """Number the connected parts of a graph with the edges first[k] - second[k]."""
    from scipy.sparse import coo_matrix, csgraph

    graph = coo_matrix((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], dtype=np.int64)
