"""The shadows that obstacles cast, beam by beam.

Beam, distance and slope are packed into one integer, most significant first. One sort then
orders the obstacles along each beam, and one running maximum gives the horizon behind each.
"""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array, length, wrap

BEAMS = 1024
BEAM_WIDTH = 2 * np.pi / BEAMS
WIDEST = 0.5  # rad, the shadow of an obstacle right at the sensor
FARTHEST = 2**24 - 1  # mm
STEEPEST, SLOPE_LEVELS = 3.0, 10_000  # slopes in 16 bits

# Sorted entries (beam << 40 | distance << 16 | horizon) between two sentinels, and where each
# beam's entries start, which shortens the kernel's search.
Shadows = tuple[Array, Array]


@has_kernel
def cast_shadows(obstacles: Array, tops: Array, width: float, beam_step: float) -> Shadows:
    """Return the shadows of `obstacles` (n, 2), which like their `tops` are sensor-relative."""
    distance, bearing = polar(obstacles)
    half_width = np.minimum(width / distance + beam_step, WIDEST) / 2
    first = _beam(bearing - half_width)
    counts = _beam(bearing + half_width) - first + 1
    beams = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    shadow = _millimetres(distance) << 16 | _slope(tops, distance)
    entries = np.sort(beams % BEAMS << 40 | np.repeat(shadow, counts))
    horizon = np.maximum.accumulate(entries >> 40 << 16 | entries & 0xFFFF) & 0xFFFF
    entries = np.concatenate([[-1], entries & ~0xFFFF | horizon, [BEAMS << 40]])
    return entries, np.searchsorted(entries, np.arange(BEAMS + 1) << 40)


@has_kernel
def trace(
    shadows: Array,
    starts: Array,
    field: Array,
    distance: Array,
    bearing: Array,
    z: Array,
    beyond: Array,
    aside: float,
) -> Array:
    """Return (3, n) for places seen from the sensor: clear, taken and backed.

    Clear: in the `field` of view, and above the horizon until `beyond` past the place. Taken: an
    obstacle lies within `beyond` of it. Both look `aside` times `beyond` to the left and right
    as well. Backed: a return came from farther along the beam.
    """
    beams = _beam(bearing + aside * beyond / distance * ([[0], [-1], [1]] if aside else [[0]]))
    beams = beams % BEAMS << 24
    farther = np.searchsorted(shadows, (beams | _millimetres(distance + beyond)) << 16)
    last = shadows[farther - 1]
    along = (last >> 16) - beams  # negative if nothing is nearer on this beam
    clear = ((along < 0) | (last & 0xFFFF < _slope(z, distance))).all(axis=0)
    taken = (along > _millimetres(distance - beyond)).any(axis=0)
    backed = shadows[farther[0]] >> 40 == beams[0] >> 24
    return np.array([clear & in_field(field, distance, bearing), taken, backed])


def in_field(field: Array, distance: Array, bearing: Array) -> Array:
    middle, half_width, nearest, farthest = field
    within = (distance >= nearest) & (distance <= farthest)
    return within & (np.abs(wrap(bearing - middle)) <= half_width)


def polar(offsets: Array) -> tuple[Array, Array]:
    return np.maximum(length(offsets), 1e-6), np.arctan2(offsets[:, 1], offsets[:, 0])


def _beam(bearing: Array) -> Array:
    return np.floor(bearing / BEAM_WIDTH).astype(np.int64)


def _millimetres(distance: Array) -> Array:
    return np.minimum(np.maximum(distance * 1000, 0), FARTHEST).astype(np.int64)


def _slope(z: Array, distance: Array) -> Array:
    slope = np.minimum(np.maximum(z / distance, -STEEPEST), STEEPEST)
    return ((slope + STEEPEST) * SLOPE_LEVELS).astype(np.int64)
