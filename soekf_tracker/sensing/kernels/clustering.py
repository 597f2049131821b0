"""The twin of `clustering.cluster`."""

import numpy as np
from numba import types

from soekf_tracker.filter.compiled import compiled, kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.clustering import DEPTH_BITS, PLANE_BITS, SITES_PER_GAP, gaps_per_metre
from soekf_tracker.sensing.kernels.common import FLOATS, ranks, u8


@kernel((FLOATS, FLOATS, FLOATS, types.f8, types.f8))
def cluster(x: Array, y: Array, depth: Array, gap: float, growth: float) -> Array:
    scales, keys = np.empty(len(x)), np.empty(len(x), np.int64)
    for k in range(len(x)):
        scale = scales[k] = gaps_per_metre(x[k], y[k], gap, growth)
        cell = _index(x[k] * scale, PLANE_BITS) << PLANE_BITS | _index(y[k] * scale, PLANE_BITS)
        keys[k] = cell << DEPTH_BITS | _index(depth[k], DEPTH_BITS)
    site, count = ranks(keys - (1 << PLANE_BITS + DEPTH_BITS - 1), PLANE_BITS + DEPTH_BITS)
    sites, cells = np.zeros((count, 4)), np.empty(count, np.int64)
    for k in range(len(x)):
        sums, cells[site[k]] = sites[site[k]], keys[k] >> DEPTH_BITS
        sums[0], sums[1] = sums[0] + x[k] * scales[k], sums[1] + y[k] * scales[k]
        sums[2], sums[3] = sums[2] + depth[k], sums[3] + 1
    for this in range(count):
        for axis in range(3):
            sites[this, axis] /= sites[this, 3]
    parent, clusters = np.arange(count), 0
    _link(sites, cells, parent, np.zeros(SITES_PER_GAP + 1, np.int64))
    for this in range(count):  # The parents come first, and have been replaced by their numbers.
        is_root = parent[this] == this
        parent[this], clusters = clusters if is_root else parent[parent[this]], clusters + is_root
    for k in range(len(x)):
        keys[k] = parent[site[k]]
    return keys


@compiled
def _index(gaps: float, bits: int) -> int:
    return int(min(max(gaps * SITES_PER_GAP + (1 << bits - 1), 0.0), (1 << bits) - 1.0))


@compiled
def _link(sites: Array, cells: Array, parent: Array, cursors: Array) -> None:
    """Join the sites by their neighbours in the sorted cells, with a cursor for each row."""
    for this in range(len(cells)):
        root, x, y, depth = this, sites[this, 0], sites[this, 1], sites[this, 2]
        for row in range(SITES_PER_GAP + 1):
            beside = cells[this] - (row << PLANE_BITS)
            while cells[cursors[row]] < beside - SITES_PER_GAP:
                cursors[row] += 1
            for index in range(cursors[row], this):
                other = u8(index)
                if cells[other] > beside + SITES_PER_GAP:
                    break
                if parent[other] == root:
                    continue
                dx, dy, dz = x - sites[other, 0], y - sites[other, 1], depth - sites[other, 2]
                if dx * dx + dy * dy + dz * dz <= 1:
                    top = index
                    while parent[top] != top:
                        parent[top] = parent[parent[top]]
                        top = parent[top]
                    parent[max(root, top)] = min(root, top)
                    root = min(root, top)
