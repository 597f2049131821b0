"""Compiled twins of the tracker's inner loops. The NumPy forms define them."""

import math

import numpy as np

from soekf_tracker.filter.compiled import kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.tracking.movement import CHANGED, LEFT


@kernel('(f8[:, :], f8[:, :], f8[:])')
def pairs_within(places: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    found = np.empty((2, 1024 + 2 * len(places)), dtype=np.int64)
    if len(places) == 0:
        return found[0, :0], found[1, :0]

    # Sort the places into a grid of about as many squares.
    side = int(math.sqrt(len(places))) + 1
    x0, y0 = places[:, 0].min(), places[:, 1].min()
    scale = side / (max(places[:, 0].max() - x0, places[:, 1].max() - y0) * 1.001 + 1e-3)
    squares, ends = np.empty(len(places), np.int64), np.zeros(side * side + 2, np.int64)
    for k in range(len(places)):
        squares[k] = int((places[k, 0] - x0) * scale) * side + int((places[k, 1] - y0) * scale)
        ends[squares[k] + 2] += 1
    for square in range(1, len(ends)):
        ends[square] += ends[square - 1]
    order = np.empty(len(places), np.int64)
    for k in range(len(places)):
        order[ends[squares[k] + 1]] = k
        ends[squares[k] + 1] += 1

    count, last = 0, side - 1.0
    for centre in range(len(centres)):
        if count + len(places) > found.shape[1]:
            found = np.concatenate((found, found), axis=1)
        x, y, radius = centres[centre, 0], centres[centre, 1], radii[centre]
        left = int(min(max((y - radius - y0) * scale, 0.0), last))
        right = int(min(max((y + radius - y0) * scale, 0.0), last))
        top = int(min(max((x - radius - x0) * scale, 0.0), last))
        bottom = int(min(max((x + radius - x0) * scale, 0.0), last))
        for row in range(top, bottom + 1):
            for at in range(ends[row * side + left], ends[row * side + right + 1]):
                k = order[at]
                if (places[k, 0] - x) ** 2 + (places[k, 1] - y) ** 2 <= radius * radius:
                    found[0, count], found[1, count] = k, centre
                    count += 1
    return found[0, :count], found[1, :count]


@kernel('(i8[:], f8[:], i8)')
def cheapest(keys: Array, costs: Array, count: int) -> Array:
    best = np.full(count, -1, dtype=np.int64)
    for k in range(len(keys)):
        if best[keys[k]] < 0 or costs[k] < costs[best[keys[k]]]:
            best[keys[k]] = k
    return best


@kernel('(i8[:],)')
def sort_into_groups(labels: Array) -> tuple[Array, Array, Array, Array]:
    counts = np.bincount(labels + 1)[1:]
    present, starts = np.flatnonzero(counts), np.cumsum(counts) - counts
    bounds = np.append(starts[present], counts.sum())
    items, index = np.empty(bounds[-1], dtype=np.int64), np.empty(bounds[-1], dtype=np.int64)
    for item, label in enumerate(labels):
        if label >= 0:
            items[starts[label]] = item
            starts[label] += 1
    for group in range(len(present)):
        index[bounds[group] : bounds[group + 1]] = group
    return items, present, bounds, index


@kernel('(i8[:], i8)')
def even_sample(bounds: Array, most: int) -> Array:
    kept, count = np.empty(bounds[-1], dtype=np.int64), 0
    for group in range(len(bounds) - 1):
        size = bounds[group + 1] - bounds[group]
        for rank in range(min(size, most)):
            kept[count] = bounds[group] + rank * (size - 1) // max(min(size, most) - 1, 1)
            count += 1
    return kept[:count]


@kernel('(f8[:, :], i8[:])')
def scatter(places: Array, labels: Array) -> tuple[Array, Array, Array]:
    counts = np.bincount(labels)
    means, covs = np.zeros((len(counts), 2)), np.zeros((len(counts), 2, 2))
    for k, label in enumerate(labels):
        means[label, 0] += places[k, 0]
        means[label, 1] += places[k, 1]
    for label, count in enumerate(counts):
        means[label, 0], means[label, 1] = means[label, 0] / count, means[label, 1] / count
    for k, label in enumerate(labels):
        x, y = places[k, 0] - means[label, 0], places[k, 1] - means[label, 1]
        share = 1 / counts[label]
        covs[label, 0, 0] += x * x * share
        covs[label, 1, 1] += y * y * share
        covs[label, 0, 1] = covs[label, 1, 0] = covs[label, 0, 1] + x * y * share
    return counts, means, covs


@kernel('(i8[:], i8[:], i8)')
def claims(clusters: Array, owner: Array, tracks: int) -> tuple[Array, Array, Array, Array]:
    cluster, track, points = np.empty_like(owner), np.empty_like(owner), np.zeros_like(owner)
    # Each track's claims form a chain, from its latest back to its first.
    latest, earlier = np.full(tracks, -1), np.empty_like(owner)
    claim, count = np.full(len(owner), -1), 0
    for point, row in enumerate(owner):
        if row < 0:
            continue
        at = latest[row]
        while at >= 0 and cluster[at] != clusters[point]:
            at = earlier[at]
        if at < 0:
            at, count = count, count + 1
            cluster[at], track[at], earlier[at], latest[row] = clusters[point], row, latest[row], at
        claim[point] = at
        points[at] += 1
    return cluster[:count], track[:count], points[:count], claim


@kernel('(i8[:], i8[:], b1[:])')
def points_of(owners: Array, serials: Array, wanted: Array) -> tuple[Array, Array]:
    points, rows, row, count = np.empty_like(owners), np.empty_like(owners), 0, 0
    for point, owner in enumerate(owners):
        while row < len(serials) - 1 and serials[row] < owner:
            row += 1
        if serials[row] == owner and wanted[row]:
            points[count], rows[count] = point, row
            count += 1
    return points[:count], rows[:count]


@kernel('(i8[:], b1[:], b1[:], b1[:], f8[:])')
def tally(rows: Array, empty: Array, surely: Array, taken: Array, expected: Array) -> Array:
    counts, found = np.zeros((len(expected), 4)), np.empty((4, len(expected)), dtype=np.bool_)
    for k, row in enumerate(rows):
        for column, vote in enumerate((True, empty[k], surely[k], taken[k])):
            counts[row, column] += vote
    for row, share in enumerate(expected):
        enough = max(2, CHANGED * share * counts[row, 0])
        found[0, row], found[1, row] = counts[row, 1] >= enough, counts[row, 2] >= enough
        found[2, row] = counts[row, 3] > (1 - LEFT * share) * counts[row, 0]
        found[3, row] = counts[row, 0] == 0
    return found
