"""Compiled twins of the outline model's inner loops. The NumPy forms define them."""

import cmath
import math

import numpy as np

from soekf_tracker.filter.compiled import helper, kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.shadows import BEAM_WIDTH
from soekf_tracker.tracking.outline.boxes import FIT_POINTS, SEARCH, TIE
from soekf_tracker.tracking.outline.corners import CORNERS, UNSEEN
from soekf_tracker.tracking.outline.ends import MAX_GRAZING, ROUND_FACE
from soekf_tracker.tracking.outline.kinds import (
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
    VARIETY,
)


@helper
def _face_distance(x: Array, y: Array, cos: float, sin: float, scale: float) -> float:
    low_u = low_v = np.inf
    high_u = high_v = -np.inf
    for k in range(len(x)):
        u, v = cos * x[k] + sin * y[k], cos * y[k] - sin * x[k]
        low_u, high_u, low_v, high_v = min(low_u, u), max(high_u, u), min(low_v, v), max(high_v, v)
    face_u = low_u if low_u > 0 else high_u if high_u < 0 else np.inf
    face_v = low_v if low_v > 0 else high_v if high_v < 0 else np.inf
    total = 0.0
    for k in range(len(x)):
        u, v = cos * x[k] + sin * y[k], cos * y[k] - sin * x[k]
        nearest = min(abs(u - face_u), abs(v - face_v), 1e9)
        total += 2 * nearest / (nearest + scale)
    return total


@kernel('(f8[:, ::1], i8[::1], f8[:], f8[:], f8)')
def fit_extents(
    points: Array, bounds: Array, guess: Array, variance: Array, noise: float
) -> tuple[Array, Array]:
    heading, extents = np.empty(len(guess)), np.empty((len(guess), 2, 2))
    x, y = np.empty(FIT_POINTS), np.empty(FIT_POINTS)
    search = [(steps.copy(), np.exp(1j * steps)) for steps in SEARCH]
    for n in range(len(guess)):
        size = bounds[n + 1] - bounds[n]
        count, turn = min(size, FIT_POINTS), 0.0
        for rank in range(count):
            k = bounds[n] + rank * (size - 1) // max(count - 1, 1)
            x[rank], y[rank] = points[k, 0], points[k, 1]
        for steps, turnings in search:
            least, start, axis = np.inf, turn, cmath.rect(1.0, guess[n] + turn)
            for step, turning in zip(steps, turnings):  # noqa: B905, for Numba
                cost, turned = (start + step) ** 2 / variance[n] / 2, axis * turning
                if cost < least:  # Else the prior alone rules this heading out.
                    cost += _face_distance(x[:count], y[:count], turned.real, turned.imag, noise)
                if cost < least - TIE:
                    least, turn = cost, start + step
        heading[n] = guess[n] + turn
        cos, sin = math.cos(heading[n]), math.sin(heading[n])
        extents[n, :, 0], extents[n, :, 1] = np.inf, -np.inf
        for k in range(bounds[n], bounds[n + 1]):
            u, v = cos * points[k, 0] + sin * points[k, 1], cos * points[k, 1] - sin * points[k, 0]
            extents[n, 0, 0], extents[n, 0, 1] = min(extents[n, 0, 0], u), max(extents[n, 0, 1], u)
            extents[n, 1, 0], extents[n, 1, 1] = min(extents[n, 1, 0], v), max(extents[n, 1, 1], v)
    return heading, extents


@kernel('(f8[:], f8[:, :, :], f8, f8, f8)')
def end_probes(
    heading: Array, extents: Array, beam_step: float, width: float, clearance: float
) -> tuple[Array, Array, Array]:
    blur = np.zeros(extents.shape)
    probes, beyond = np.empty((8 * len(heading), 2)), np.empty(8 * len(heading))
    for n, axis, end in np.ndindex(extents.shape):
        cos, sin, outward = math.cos(heading[n]), math.sin(heading[n]), 2 * end - 1
        at, low, high = extents[n, axis, end], extents[n, 1 - axis, 0], extents[n, 1 - axis, 1]
        nearest, facing, step = min(max(low, 0.0), high), at * outward < 0, clearance
        if not facing:
            distance = math.sqrt(at * at + nearest * nearest)
            grazing = distance / max(abs(nearest), 1e-6)
            step = max(
                (width / 2 + (beam_step / 2 + BEAM_WIDTH) * distance) * grazing, clearance / 2
            )
            depth = extents[n, axis, 1] - extents[n, axis, 0]
            resolved = grazing < MAX_GRAZING and depth >= min(
                ROUND_FACE * (high - low), 3 * clearance
            )
            blur[n, axis, end] = beam_step * distance * grazing if resolved else np.inf
        middle = (nearest + (high if high > -low else low)) / 2 if facing else nearest
        for probe, across in enumerate((nearest, middle)):
            u, v = (across, at + outward * step) if axis else (at + outward * step, across)
            k = 8 * n + 4 * axis + 2 * end + probe
            probes[k, 0], probes[k, 1] = cos * u - sin * v, sin * u + cos * v
            beyond[k] = 0.0 if facing else clearance
    return blur, probes, beyond


@kernel('(f8[:, :], f8[:], f8[:, :, :], f8[:, :, :], b1[:], f8)')
def measure_corners(
    means: Array, heading: Array, extents: Array, blur: Array, wanted: Array, noise: float
) -> tuple[Array, Array, Array]:
    count, k, ends = 4 * wanted.sum(), 0, np.empty((4, 3))  # place, anchor, variance
    corners, noises, anchors = np.empty((count, 2)), np.empty((count, 2, 2)), np.empty((count, 2))
    for n in np.flatnonzero(wanted):
        cos, sin = math.cos(heading[n]), math.sin(heading[n])
        centre = cos * means[n, 0] + sin * means[n, 1], cos * means[n, 1] - sin * means[n, 0]
        for axis, end in np.ndindex(2, 2):
            at, size, outward = extents[n, axis, end], means[n, 3 + axis], 2.0 * end - 1
            misfit = 2 * size - max(extents[n, axis, 1] - extents[n, axis, 0], noise)
            variance = noise**2 + (blur[n, axis, end] / 2) ** 2 + (at * outward >= 0) * misfit**2
            seen_at = (at - centre[axis]) / size
            if min(blur[n, axis, 0], blur[n, axis, 1]) == np.inf and seen_at * outward > 1:
                variance = (2 * noise + (seen_at * outward - 1) * size) ** 2
            row = ends[2 * axis + end]
            row[0], row[1] = at, outward if variance < np.inf else seen_at
            row[2] = 2 * min(variance, (UNSEEN * noise) ** 2)
        for corner in range(4):
            u, v = ends[CORNERS[corner, 0]], ends[CORNERS[corner, 1]]
            corners[k, 0], corners[k, 1] = cos * u[0] - sin * v[0], sin * u[0] + cos * v[0]
            anchors[k, 0], anchors[k, 1] = u[1], v[1]
            noises[k, 0, 0] = cos * cos * u[2] + sin * sin * v[2]
            noises[k, 1, 1] = sin * sin * u[2] + cos * cos * v[2]
            noises[k, 0, 1] = noises[k, 1, 0] = cos * sin * (u[2] - v[2])
            k += 1
    return corners, noises, anchors


@kernel('(f8[:, ::1], f8[:, :, ::1], f8[:, :], b1[:])')
def room(means: Array, covs: Array, usual_size: Array, vehicle: Array) -> tuple[Array, Array]:
    shift, reach = np.zeros((len(means), 2)), np.empty((len(means), 2))
    for n in range(len(means)):
        for axis in range(2):
            reach[n, axis] = max(means[n, 3 + axis], (1 + VARIETY) * usual_size[n, axis])
        if vehicle[n]:
            link = math.cos(means[n, 2]) * covs[n, 0, 3] + math.sin(means[n, 2]) * covs[n, 1, 3]
            further = min(2 * math.sqrt(abs(link)), reach[n, 0] / 2)
            shift[n, 0], reach[n, 0] = math.copysign(further, link), reach[n, 0] + further
    return shift, reach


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
