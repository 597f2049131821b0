"""Sightings in the order of their objects and frames, and sums over each object's."""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.records import rows_of


class Lives:
    """Some objects, each with at most one sighting a frame."""

    def __init__(self, rows: Array, frames: Array) -> None:
        self.rows, self.frames = rows, rows_of(frames, rows['frame'])
        starts = np.diff(rows['object'], prepend=-1) != 0
        self.first, self.of = np.flatnonzero(starts), starts.cumsum() - 1
        self.last = np.append(self.first[1:], len(rows)) - 1
        self.time = self.frames['time']
        self._seconds, self._starts = np.diff(self.time), starts[1:]

    def steps(self, density: Array | float) -> Array:
        """Return the variance that a random walk gains from each sighting to the next."""
        densities = np.broadcast_to(density, len(self.rows))[1:]
        return np.where(self._starts, np.inf, densities * self._seconds)

    def total(self, values: Array) -> Array:
        """Return, for each sighting, the sum over its object's."""
        return np.add.reduceat(values, self.first, dtype=np.result_type(values, float))[self.of]

    def largest(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.first)[self.of]

    def mean(self, values: Array, weights: Array) -> Array:
        return np.asarray(self.total(values * weights) / self.total(weights))

    def quantile(self, values: Array, weights: Array, share: float = 0.5) -> Array:
        order = np.lexsort((values, self.of))
        reached = (weights / self.total(weights))[order].cumsum()  # Each object adds 1.
        return values[order[np.searchsorted(reached, np.arange(len(self.first)) + share)]][self.of]
