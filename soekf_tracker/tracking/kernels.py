"""Compiled twins of the tracker's inner loops. The NumPy forms define them."""

import math

import numpy as np

from soekf_tracker.filter.compiled import kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.tracking.kinds import (
    BROADSIDE,
    HIDDEN_BREADTH,
    MOST_FOR_SMALL,
    NO_KIND,
    SLIVER,
    SLIVER_COST,
    TOO_LARGE,
    TOO_LOW,
    TOO_SMALL,
    TOO_TALL,
)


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


@kernel('(f8[:, ::1], i8[::1], f8[::1], f8[::1], f8)')
def face_distances(
    points: Array, bounds: Array, angles: Array, steps: Array, scale: float
) -> Array:
    sums = np.zeros((len(angles), len(steps)))
    cos, sin, limits = np.cos(steps), np.sin(steps), np.empty((4, len(steps)))
    for group in range(len(angles)):
        c, s = math.cos(angles[group]), math.sin(angles[group])
        limits[:2], limits[2:] = np.inf, -np.inf
        for k in range(bounds[group], bounds[group + 1]):
            x, y = c * points[k, 0] + s * points[k, 1], c * points[k, 1] - s * points[k, 0]
            for j in range(len(steps)):
                u, v = cos[j] * x + sin[j] * y, cos[j] * y - sin[j] * x
                limits[0, j], limits[1, j] = min(limits[0, j], u), min(limits[1, j], v)
                limits[2, j], limits[3, j] = max(limits[2, j], u), max(limits[3, j], v)
        for axis in range(2):
            for j in range(len(steps)):
                if limits[axis, j] <= 0:
                    limits[axis, j] = limits[2 + axis, j] if limits[2 + axis, j] < 0 else np.inf
        for k in range(bounds[group], bounds[group + 1]):
            x, y = c * points[k, 0] + s * points[k, 1], c * points[k, 1] - s * points[k, 0]
            for j in range(len(steps)):
                u, v = cos[j] * x + sin[j] * y, cos[j] * y - sin[j] * x
                nearest = min(abs(u - limits[0, j]), abs(v - limits[1, j]), 1e9)
                sums[group, j] += 2 * nearest / (nearest + scale)
    return sums


@kernel('(f8[:, :], f8[:, :], f8[:, :], f8[:], f8[:, :])')
def misfits(kinds: Array, seen: Array, measured: Array, height: Array, across: Array) -> Array:
    result, logs = np.empty((len(seen), len(kinds), 2)), np.log(kinds)
    for n in range(len(seen)):
        log_seen = math.log(seen[n, 0]), math.log(seen[n, 1])
        log_height = math.log(max(height[n], 0.01))
        a, b = across[n, 0], across[n, 1]
        seen_breadth = math.log(a * seen[n, 0] + b * seen[n, 1])
        for kind in range(len(kinds)):
            tall, long, wide = log_height - logs[kind, 2], kinds[kind, 0], kinds[kind, 1]
            by_height = (height[n] > 0) * (tall / (TOO_TALL if tall > 0 else TOO_LOW)) ** 2 / 2
            breadth = math.log(a * long + b * wide), math.log(a * wide + b * long)
            for way in range(2):
                hidden = max(breadth[way] - seen_breadth, 0.0)
                total = (
                    by_height + HIDDEN_BREADTH * hidden + SLIVER_COST * max(hidden - SLIVER, 0.0)
                )
                total += BROADSIDE * max(breadth[way] - breadth[1 - way], 0.0)
                for axis in range(2):
                    ratio = log_seen[axis] - logs[kind, axis ^ way]
                    small = measured[n, axis] * min((ratio / TOO_SMALL) ** 2 / 2, MOST_FOR_SMALL)
                    total += (ratio / TOO_LARGE) ** 2 / 2 if ratio > 0 else small
                result[n, kind, way] = min(total, 3 * NO_KIND)
    return result


@kernel('(f8[:, ::1], f8[:, :, ::1], f8[:, :], f8[:, :], f8[:, :])')
def resize(means: Array, covs: Array, sizes: Array, variances: Array, held: Array) -> None:
    for n in range(len(means)):
        cos, sin = math.cos(means[n, 2]), math.sin(means[n, 2])
        for axis in range(2):
            x, y = (-sin, cos) if axis else (cos, sin)
            entries, lever = (0, 1, 3 + axis), (-held[n, axis] * x, -held[n, axis] * y, 1.0)
            growth = sizes[n, axis] - means[n, 3 + axis]
            added = max(variances[n, axis] - covs[n, 3 + axis, 3 + axis], 0.0)
            for i in range(3):
                means[n, entries[i]] += growth * lever[i]
                for j in range(3):
                    covs[n, entries[i], entries[j]] += added * lever[i] * lever[j]


@kernel('(f8[:, :], i8[:], i8[:], f8[:, :], f8[:, :], f8[:, :], f8[:], f8)')
def nearest_box(
    places: Array,
    point: Array,
    track: Array,
    means: Array,
    shift: Array,
    reach: Array,
    handicap: Array,
    noise: float,
) -> Array:
    owner, least = np.full(len(places), -1, dtype=np.int64), np.full(len(places), np.inf)
    cos, sin = np.cos(means[:, 2]), np.sin(means[:, 2])
    for pair in range(len(point)):
        p, t = point[pair], track[pair]
        x, y = places[p, 0] - means[t, 0], places[p, 1] - means[t, 1]
        u, v = cos[t] * x + sin[t] * y, cos[t] * y - sin[t] * x
        if abs(u - shift[t, 0]) < reach[t, 0] and abs(v - shift[t, 1]) < reach[t, 1]:
            outside = max(abs(u) - means[t, 3], 0.0) ** 2 + max(abs(v) - means[t, 4], 0.0) ** 2
            cost = outside / noise**2 / 2 + handicap[t]
            if cost < least[p]:
                owner[p], least[p] = t, cost
    return owner
