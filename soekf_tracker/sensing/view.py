"""What a sensor could see in one frame, and where it saw empty space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soekf_tracker.filter.state import Array, length, wrap

BEARINGS = 1440
BEARING_STEP = 2 * np.pi / BEARINGS
BLIND_SECTOR = np.radians(30)  # A wider gap in a cloud that shows the ground is out of view.


@dataclass
class View:
    """A sensor's place and field of view, and the obstacles that cast shadows in it."""

    origin: Array  # (3,), in the fixed frame
    sector: tuple[float, float]  # middle bearing and half-width
    ranges: tuple[float, float]
    beam_step: float
    obstacles: Array  # (n, 2), relative to the origin
    tops: Array | None  # their highest z above the origin; None for a planar sensor
    width: float  # of one obstacle

    def covers(self, places: Array) -> Array:
        """Tell which places (n, 2) lie in the field of view."""
        return self._covers(*_polar(places - self.origin[:2]))

    def sees(self, places: Array, z: Array, beyond: Array | float) -> Array:
        """Tell which places (n, 2) at height `z` are in plain view, until `beyond` past them."""
        distance, bearing = _polar(places - self.origin[:2])
        return self._covers(distance, bearing) & self._trace(distance, bearing, z, beyond)[0]

    def inspect(self, places: Array, z: Array, margin: Array) -> tuple[Array, Array, Array]:
        """Tell which places seem empty all round, which surely are, and which have an obstacle.

        A planar sensor is sure only if a return came from behind: dark surfaces give none.
        """
        distance, bearing = _polar(places - self.origin[:2])
        aside = margin / distance / 2 * [[-1], [0], [1]]
        clear, last, backed = self._trace(distance, bearing + aside, z, margin)
        taken = (last > self._distance_level(distance - margin)).any(axis=0)
        empty = self._covers(distance, bearing) & clear.all(axis=0) & ~taken
        return empty, empty & (backed[1] | (self.tops is not None)), taken

    def _trace(
        self, distance: Array, bearing: Array, z: Array, beyond: Array | float
    ) -> tuple[Array, Array, Array]:
        """Return whether each beam is clear, and the distance level of the last obstacle on it."""
        keys, horizon = self._shadows
        beam = _beam(bearing) % BEARINGS
        nearer = np.searchsorted(keys, beam << 40 | self._distance_level(distance + beyond) << 16) - 1
        clear = horizon[nearer] < (beam << 16 | self._slope(z - self.origin[2], distance))
        return clear, (keys[nearer] >> 16) - (beam << 24), keys[nearer + 1] >> 40 == beam

    @cached_property
    def _shadows(self) -> tuple[Array, Array]:
        """Return the obstacles sorted by beam and distance, and the horizon up to each.

        Beam, distance and slope are packed into one integer, most significant first. One sort
        orders them, and one running maximum over beam and slope gives every beam's horizon.
        """
        distance, bearing = _polar(self.obstacles)
        half_width = np.minimum(self.width / distance + self.beam_step, 0.5) / 2
        first = _beam(bearing - half_width)
        counts = _beam(bearing + half_width) - first + 1
        beams = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        tops = np.zeros(len(distance)) if self.tops is None else self.tops
        shadow = self._distance_level(distance) << 16 | self._slope(tops, distance)
        keys = np.sort(np.append(beams % BEARINGS << 40 | np.repeat(shadow, counts), [-1, BEARINGS << 40]))
        return keys, np.maximum.accumulate(keys >> 40 << 16 | keys & 0xFFFF)

    def _covers(self, distance: Array, bearing: Array) -> Array:
        middle, half_width = self.sector
        within = (distance >= self.ranges[0]) & (distance <= self.ranges[1])
        return within & (np.abs(wrap(bearing - middle)) <= half_width)

    def _slope(self, z: Array, distance: Array) -> Array:
        if self.tops is None:
            return np.zeros(len(distance), dtype=np.int64)
        return ((np.clip(z / distance, -3, 3) + 3) * 10_000).astype(np.int64)

    @staticmethod
    def _distance_level(distance: Array) -> Array:
        return np.clip(distance * 1000, 0, 2**24 - 1).astype(np.int64)


def swept_sector(points: Array) -> tuple[float, float]:
    """Return the middle and half-width of the bearings that points (3, n) cover."""
    sample = points[:, :: points.shape[1] // 4000 + 1]
    bearings = np.sort(np.arctan2(sample[1], sample[0]))
    gaps = np.diff(bearings, append=bearings[:1] + 2 * np.pi)
    if gaps.max(initial=0) < BLIND_SECTOR:
        return 0.0, np.pi
    widest = gaps.argmax()
    return bearings[widest] + gaps[widest] / 2 + np.pi, np.pi - gaps[widest] / 2


def _polar(offsets: Array) -> tuple[Array, Array]:
    return np.maximum(length(offsets), 1e-6), np.arctan2(offsets[:, 1], offsets[:, 0])


def _beam(bearing: Array) -> Array:
    return np.floor(bearing * (1 / BEARING_STEP)).astype(np.int64)
