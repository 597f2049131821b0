"""The compiled twin of `clustering.cluster`."""

from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula
from soekf_tracker.jit.lanes import LANES, within
from soekf_tracker.jit.loops import uint
from soekf_tracker.sensing.points import clustering
from soekf_tracker.sensing.points.clustering import DEPTH_BITS, PLANE_BITS, SITES_PER_GAP
from soekf_tracker.sensing.points.ranking import ones, ranks

X, Y, DEPTH, POINTS, SETTLED, SUMS = range(6)  # what is summed for a site
LAYER_BITS = DEPTH_BITS + 1  # of a key; the last one says whether the site is foreground


def cluster(
    offsets: Array, depth: Array, foreground: Array, settled: Array, gap: float, growth: float
) -> tuple[Array, int]:
    x, y = offsets[0], offsets[1]
    depth = depth if len(depth) else np.zeros(len(x))
    scales, keys = np.empty(len(x)), np.empty(len(x), np.int64)
    for k in range(len(x)):
        scale = scales[k] = clustering.gaps_per_metre(x[k], y[k], gap, growth)
        cell = _index(x[k] * scale, PLANE_BITS) << PLANE_BITS | _index(y[k] * scale, PLANE_BITS)
        keys[k] = (cell << DEPTH_BITS | _index(depth[k], DEPTH_BITS)) << 1 | foreground[k]
    site, count = ranks(keys - (1 << PLANE_BITS + LAYER_BITS - 1), PLANE_BITS + LAYER_BITS)
    sites, site_keys = np.zeros((count, SUMS)), np.empty(count + LANES, np.int64)
    site_keys[count:] = np.iinfo(np.int64).max
    for k in range(len(x)):
        at = site[k]
        site_keys[at] = keys[k]
        sites[at, X] += x[k] * scales[k]
        sites[at, Y] += y[k] * scales[k]
        sites[at, DEPTH] += depth[k]
        sites[at, POINTS] += 1
        sites[at, SETTLED] += settled[k] > 0
    for this in range(count):
        share = 1 / sites[this, POINTS]
        for axis in (X, Y, DEPTH):
            sites[this, axis] *= share

    parent, cursors = np.arange(count).astype(np.uint32), np.zeros(SITES_PER_GAP + 1, np.uint64)
    room, nearby = count, np.empty(count + LANES, np.uint32)
    while True:  # Linking again changes nothing.
        touching = np.empty((room, 2), np.uint32)
        needed = _link(sites, site_keys, parent, cursors.copy(), nearby, touching)
        if needed <= room:
            break
        room = needed
    _join_loose(sites, parent, touching[:needed])
    clusters = 0
    for this in range(count):  # The parents come first, and have been replaced by their numbers.
        is_root = parent[this] == this
        parent[this], clusters = clusters if is_root else parent[parent[this]], clusters + is_root
    for k in range(len(x)):
        keys[k] = parent[site[k]]
    return keys, clusters


@compiled
def _index(gaps: float, bits: int) -> int:
    return int(clamp(gaps * SITES_PER_GAP + (1 << bits - 1), 0.0, (1 << bits) - 1.0))


@formula
def _root(parent: Array, site: Any) -> Any:
    top = np.uint32(site)
    while parent[top] != top:
        parent[top] = parent[parent[top]]
        top = parent[top]
    return top


@formula
def _unite(parent: Array, root: Any, site: Any) -> Any:
    top = _root(parent, site)
    parent[max(root, top)] = min(root, top)
    return min(root, top)


@compiled
def _link(
    sites: Array, keys: Array, parent: Array, cursors: Array, nearby: Array, touching: Array
) -> int:
    """Join like neighbours in the sorted keys, with a cursor for each row. List the unlike ones."""
    listed = 0
    for index in range(len(parent)):
        this, key, count = uint(index), keys[index], uint(0)
        for row in range(SITES_PER_GAP + 1):
            first = (key >> LAYER_BITS) - (row << PLANE_BITS) - SITES_PER_GAP << LAYER_BITS
            start = cursors[row] = _advanced(keys, cursors[row], first)
            past = first + (2 * SITES_PER_GAP + 1 << LAYER_BITS)
            end = this if row == 0 else _advanced(keys, start, past)
            for k in range(LANES):
                nearby[count + uint(k)] = start + uint(k)
            for k in range(LANES, np.int64(end - start)):
                nearby[count + uint(k)] = start + uint(k)
            count += end - start
        root, x, y, depth = _root(parent, this), sites[this, X], sites[this, Y], sites[this, DEPTH]
        for n in range(count):
            other = nearby[n]
            dx, dy, dz = x - sites[other, X], y - sites[other, Y], depth - sites[other, DEPTH]
            if (dx * dx + dy * dy + dz * dz <= 1) & (parent[other] != root):
                if (key ^ keys[other]) & 1:
                    at = min(listed, len(touching) - 1)
                    touching[at, 0], touching[at, 1], listed = this, other, listed + 1
                else:
                    root = _unite(parent, root, other)
    return listed


@formula
def _advanced(keys: Array, at: Any, key: int) -> Any:
    """Return the first place from `at` on whose key is at least this one."""
    while True:
        passed = uint(ones(uint(within(keys, at, -1, 0, key))))
        at += passed
        if passed < uint(LANES):
            return at


@compiled
def _join_loose(sites: Array, parent: Array, touching: Array) -> None:
    for this in range(len(parent) if len(touching) else 0):
        root = parent[this] = parent[parent[this]]
        if root != this:
            sites[root, POINTS] += sites[this, POINTS]
            sites[root, SETTLED] += sites[this, SETTLED]
    for k in range(len(touching)):
        touching[k, 0], touching[k, 1] = parent[touching[k, 0]], parent[touching[k, 1]]
    for k in range(len(touching)):
        one, other = touching[k, 0], touching[k, 1]
        if _is_loose(sites[one]) and _is_loose(sites[other]):
            _unite(parent, _root(parent, one), other)


@compiled
def _is_loose(sums: Array) -> bool:
    return bool(sums[SETTLED] < clustering.SETTLED_SHARE * sums[POINTS])
