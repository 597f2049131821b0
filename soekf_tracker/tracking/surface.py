"""The surface model, which is the paper's: points lie all over the object."""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.soekf import interleaved_order, update_many
from soekf_tracker.filter.state import (
    CENTRE,
    ORIENTATION,
    Array,
    length,
    mahalanobis_squared,
    principal_axes,
    rotation,
    transposed,
)
from soekf_tracker.sensing.clustering import cluster
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.groups import Groups, cheapest, pairs_within, pick, scatter
from soekf_tracker.tracking.model import GATE
from soekf_tracker.tracking.tracks import YOUNG, Tracks

MAX_POINTS = 64  # of one object in one frame; an even sample stands for more
PARTING = 1.5  # An object's points are two objects from this many gaps apart.


@dataclass(frozen=True)
class Surface:
    noise: float
    bearing_noise: float  # radians
    spread: Array
    gap: float

    def gate(self, tracks: Tracks, frame: Frame) -> Array:
        cov = self.search_area(tracks, frame)[0]
        radii = np.minimum(
            GATE * np.sqrt(principal_axes(cov)[1][:, 0]), tracks.semi_axes.max(axis=1) + self.gap
        )
        point, track = pairs_within(frame.xy, tracks.centre, radii)
        distance = mahalanobis_squared(frame.xy[point] - tracks.centre[track], cov[track])
        # A track that gives many points is the likelier source of each.
        bulk = np.log(np.linalg.det(cov)) / 2 - np.log(np.maximum(tracks.points, 1))
        inside = distance < GATE**2
        best = cheapest(point[inside], (distance / 2 + bulk[track])[inside], len(frame.xy))
        return self._without_strays(tracks, frame, pick(track[inside], best))

    def holds(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        return np.ones(len(rows), dtype=bool)

    def search_area(self, tracks: Tracks, frame: Frame) -> tuple[Array, Array]:
        cov = tracks.cov[:, CENTRE, CENTRE] + self._scatter(tracks, frame)
        return cov, np.full(len(tracks), np.inf)

    def in_view(self, tracks: Tracks, frame: Frame) -> Array:
        return frame.view.covers(tracks.centre)

    def _scatter(self, tracks: Tracks, frame: Frame) -> Array:
        turn = rotation(tracks.orientation)
        extent = turn * (self.spread * tracks.semi_axes**2)[:, None] @ transposed(turn)
        return extent + self._noises(tracks.centre, frame)

    def extends(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        return tracks.hits[rows] < YOUNG

    def _without_strays(self, tracks: Tracks, frame: Frame, owner: Array) -> Array:
        """Release the points that have parted from the main body of their track."""
        owned = np.flatnonzero(owner >= 0)
        part = cluster(frame.xy[owned] - frame.view.origin[:2], PARTING * self.gap, 0.0)
        distance = length(frame.xy[owned] - tracks.centre[owner[owned]])
        _, piece, counts = np.unique(
            part * len(tracks) + owner[owned], return_inverse=True, return_counts=True
        )
        cost = distance / (distance + 1) - counts[piece]
        main = pick(part, cheapest(owner[owned], cost, len(tracks)))
        kept = owner.copy()
        kept[owned[part != main[owner[owned]]]] = -1
        return kept

    def same_object(self, tracks: Tracks, large: Array, small: Array, touching: Array) -> Array:
        local = tracks.local(tracks.centre[small], large)
        return touching | (length(local / tracks.semi_axes[large]) < 1)

    def update(self, tracks: Tracks, frame: Frame, groups: Groups, alone: Array) -> None:
        points, new = frame.xy[groups.items], tracks.hits == 0
        if new.any():
            rows = np.flatnonzero(new)
            tracks[rows] = self._started(
                tracks[rows], frame, *(s[rows] for s in scatter(points, groups.index))
            )
        points = points[interleaved_order(points, groups.index)]
        rank = np.arange(len(points)) - groups.bounds[groups.index]
        taken = np.flatnonzero((rank < MAX_POINTS) & ~new[groups.index])
        points, bounds = points[taken], np.searchsorted(taken, groups.bounds)
        noises = self._noises(points, frame)
        update_many(
            tracks.mean, tracks.cov, bounds, points, noises, self.spread, np.zeros_like(points)
        )
        # At a semi-axis of zero the filter has no slope left to grow it again.
        np.maximum(tracks.semi_axes, self.gap / 16, out=tracks.semi_axes)

    def _started(
        self, new: Tracks, frame: Frame, counts: Array, middles: Array, cov: Array
    ) -> Tracks:
        """Give new tracks the moments of their first points."""
        new.centre[:] = middles
        new.orientation[:], variances = principal_axes(cov)
        floor = max(self.noise, self.gap / 8)
        new.semi_axes[:] = np.maximum(np.sqrt(variances / self.spread), floor)
        new.cov[:, CENTRE, CENTRE] = self._scatter(new, frame) / counts[:, None, None]
        new.cov[:, ORIENTATION, ORIENTATION] = 1 / (1 + counts)
        new.cov[:, [3, 4], [3, 4]] = (new.semi_axes**2 + floor**2) / (2 * counts[:, None] + 2)
        return new

    def _noises(self, places: Array, frame: Frame) -> Array:
        across = (places - frame.view.origin[:2])[:, ::-1] * [-1, 1] * self.bearing_noise
        return np.ascontiguousarray(
            self.noise**2 * np.eye(2) + across[:, :, None] * across[:, None]
        )
