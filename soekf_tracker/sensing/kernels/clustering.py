"""The twin of `clustering.cluster`."""

from typing import Any

import numpy as np
from numba import types

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, formula, kernel
from soekf_tracker.sensing.clustering import (
    DEPTH_BITS,
    PLANE_BITS,
    SCENERY,
    SITES_PER_GAP,
    gaps_per_metre,
)
from soekf_tracker.sensing.kernels.common import FLOATS, MASK, ranks, u8

X, Y, DEPTH, POINTS, SETTLED, SUMS = range(6)  # what is summed for a site
LAYER_BITS = DEPTH_BITS + 1  # of a key; the last one says whether the site is foreground


@kernel((FLOATS, FLOATS, FLOATS, MASK, FLOATS, types.f8, types.f8))
def cluster(
    x: Array, y: Array, depth: Array, foreground: Array, settled: Array, gap: float, growth: float
) -> Array:
    scales, keys = np.empty(len(x)), np.empty(len(x), np.int64)
    for k in range(len(x)):
        scale = scales[k] = gaps_per_metre(x[k], y[k], gap, growth)
        cell = _index(x[k] * scale, PLANE_BITS) << PLANE_BITS | _index(y[k] * scale, PLANE_BITS)
        keys[k] = (cell << DEPTH_BITS | _index(depth[k], DEPTH_BITS)) << 1 | foreground[k]
    site, count = ranks(keys - (1 << PLANE_BITS + LAYER_BITS - 1), PLANE_BITS + LAYER_BITS)
    sites, site_keys = np.zeros((count, SUMS)), np.empty(count, np.int64)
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
    room = count
    while True:  # Linking again changes nothing.
        touching = np.empty((room, 2), np.uint32)
        needed = _link(sites, site_keys, parent, cursors.copy(), touching)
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
    return keys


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
def _link(sites: Array, keys: Array, parent: Array, cursors: Array, touching: Array) -> int:
    """Join like neighbours in the sorted keys, with a cursor for each row. List the unlike ones."""
    listed, one = 0, u8(1)
    for index in range(len(keys)):
        this, key = u8(index), keys[index]
        root, x, y, depth = _root(parent, this), sites[this, X], sites[this, Y], sites[this, DEPTH]
        for row in range(SITES_PER_GAP + 1):
            first = (key >> LAYER_BITS) - (row << PLANE_BITS) - SITES_PER_GAP << LAYER_BITS
            end, other = first + (2 * SITES_PER_GAP + 1 << LAYER_BITS), cursors[row]
            other += u8(keys[other] < first)
            other += u8(keys[other] < first)
            while keys[other] < first:
                other += one
            cursors[row], end = other, min(end, key)
            while keys[other] < end:
                if parent[other] != root:
                    dx, dy, dz = (
                        x - sites[other, X],
                        y - sites[other, Y],
                        depth - sites[other, DEPTH],
                    )
                    near = dx * dx + dy * dy + dz * dz <= 1
                    if near and (key ^ keys[other]) & 1:
                        at = min(listed, len(touching) - 1)
                        touching[at, 0], touching[at, 1], listed = this, other, listed + 1
                    elif near:
                        root = _unite(parent, root, other)
                other += one
    return listed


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
    return bool(sums[SETTLED] < SCENERY * sums[POINTS])
