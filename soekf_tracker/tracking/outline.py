"""The outline model: points lie on the faces that are turned to the sensor.

A box is fitted to an object's points, and its four corners go through the sequential update,
anchored at the object's corners. A corner says nothing along an axis whose end was hidden.
"""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.soekf import update_many
from soekf_tracker.filter.state import (
    CENTRE,
    ORIENTATION,
    VELOCITY,
    Array,
    along_axes,
    length,
    rotation,
    transposed,
    wrap,
)
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.boxes import OUTWARD, Boxes, fit_boxes
from soekf_tracker.tracking.groups import Groups, cheapest, pairs_within, pick
from soekf_tracker.tracking.sizes import VARIETY, SizePriors
from soekf_tracker.tracking.tracks import Tracks

AXES = np.arange(2)
CORNERS = np.array([[0, 0], [1, 1], [0, 1], [1, 0]])  # the end on each axis, diagonals first
UNSEEN = 100.0  # the noise of a hidden end, as a multiple of a seen one's
YOUNG = 3  # frames, in which a track's size and velocity are still open
SLIP = 0.1  # rad, between a vehicle's heading and its travel


@dataclass(frozen=True)
class Outline:
    noise: float
    spread: Array
    gap: float
    sizes: SizePriors

    def gate(self, tracks: Tracks, frame: Frame) -> Array:
        doubt = np.sqrt((tracks.cov[:, 0, 0] + tracks.cov[:, 1, 1]) / 2)
        shift, reach = self._room(tracks)
        reach += np.clip(2 * doubt, self.gap / 2, self.gap)[:, None]
        reach[tracks.hits == 1] = 0
        point, track = pairs_within(frame.xy, tracks.centre, length(reach) + np.abs(shift[:, 0]))
        local = tracks.local(frame.xy.take(point, axis=0), track)
        spare = reach.take(track, axis=0) - np.abs(local - shift.take(track, axis=0))
        local = np.abs(local)
        inside = np.flatnonzero((spare[:, 0] > 0) & (spare[:, 1] > 0))
        point, track = point[inside], track[inside]

        # Where boxes overlap, a point goes to the smaller and the surer one.
        outside = np.maximum(local.take(inside, axis=0) - tracks.semi_axes.take(track, axis=0), 0)
        handicap = np.log(length(tracks.semi_axes)) + 3.0 * (tracks.id == 0) + 3.0 * tracks.missed
        cost = (length(outside) / self.noise) ** 2 / 2 + handicap[track]
        return pick(track, cheapest(point, cost, len(frame.xy)))

    def holds(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        shift, reach = self._room(tracks)
        spare = reach[rows] + self.noise - np.abs(tracks.local(places, rows) - shift[rows])
        return spare.min(axis=1) > 0

    def extends(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        """A known object may turn out longer, but what lies beside it is something else."""
        sizes = tracks.semi_axes.take(rows, axis=0)
        beyond = np.abs(tracks.local(places, rows)) - sizes
        width = np.minimum(sizes[:, :1], sizes[:, 1:])
        allowed = np.where(sizes > width, 2 * width + self.gap, (width + self.gap) / 2)
        allowed[self._is_vehicle(tracks)[rows], 0] = np.inf
        fits = (beyond[:, 0] < allowed[:, 0]) & (beyond[:, 1] < allowed[:, 1])
        return fits | (tracks.hits[rows] < YOUNG) | ~tracks.moving[rows] & (tracks.usual_size[rows, 0] == 0)

    def search_area(self, tracks: Tracks, frame: Frame) -> tuple[Array, Array]:
        """What is known to stand still is looked for only where it stood."""
        free = (tracks.evidence > 0) | (tracks.hits < YOUNG)
        slack = self.noise**2 + (tracks.seen_size.max(axis=1) / 4) ** 2
        cov = tracks.cov[:, CENTRE, CENTRE] * free[:, None, None] + np.eye(2) * slack[:, None, None]
        return cov, 4 * tracks.semi_axes.max(axis=1) + self.gap

    def same_object(self, tracks: Tracks, older: Array, newer: Array, touching: Array) -> Array:
        sizes = tracks.semi_axes
        larger = np.where(length(sizes[older]) >= length(sizes[newer]), older, newer)
        smaller = older + newer - larger
        seen = tracks.centre[smaller] + tracks.seen_offset[smaller]
        # Vehicles do not drive within touching distance, so a train of pieces is one of them.
        in_line = np.abs(tracks.local(seen, larger)[:, 1]) < sizes[larger, 1] + self.gap / 2
        in_line &= self._is_vehicle(tracks)[larger]
        unproven = (tracks.hits[newer] == 2) & (tracks.evidence[older] == 0)
        return self.holds(tracks, larger, seen) | touching & (in_line | unproven)

    def in_view(self, tracks: Tracks, frame: Frame) -> Array:
        z = tracks.bottom + tracks.height / 2
        return frame.view.sees(tracks.centre, z, -length(tracks.semi_axes))

    def start(self, tracks: Tracks, frame: Frame, groups: Groups) -> None:
        count = len(tracks)
        boxes = fit_boxes(frame, groups, np.zeros(count), np.full(count, 1e3), self.noise, self.gap)
        tracks.centre[:] = frame.view.origin[:2] + along_axes(boxes.middle, -boxes.heading)
        tracks.orientation[:] = boxes.heading
        tracks.semi_axes[:] = boxes.half_size
        tracks.cov[:, range(5), range(5)] = self.noise**2
        turn_deviation = np.minimum(2 * self.noise / length(boxes.half_size), 0.7)
        tracks.cov[:, ORIENTATION, ORIENTATION] = turn_deviation**2
        self.sizes.adapt(tracks, boxes, np.ones(count, dtype=bool))
        tracks.seen_offset[:] = groups.mean(frame.xy) - tracks.centre

    def update(self, tracks: Tracks, frame: Frame, groups: Groups, alone: Array) -> None:
        boxes = fit_boxes(frame, groups, *self._expected_heading(tracks), self.noise, self.gap)
        tracks.cov[:, ORIENTATION, ORIENTATION] += (boxes.heading - tracks.orientation) ** 2 / 4
        self.sizes.adapt(tracks, boxes, alone)

        origin, turn = frame.view.origin[:2], rotation(boxes.heading)
        centre = along_axes(tracks.centre - origin, boxes.heading)
        seen_at = (boxes.extents - centre[..., None]) / tracks.semi_axes[..., None]
        deviation = self._deviation(tracks, boxes, seen_at)
        anchors = np.where(np.isfinite(deviation), OUTWARD, seen_at)
        # Two corners share each end, so each has twice its variance.
        variance = 2 * np.minimum(deviation, UNSEEN * self.noise) ** 2

        corners = boxes.extents[:, AXES, CORNERS] @ transposed(turn) + origin
        noises = turn[:, None] * variance[:, AXES, CORNERS][:, :, None] @ transposed(turn)[:, None]
        update_many(
            tracks.mean,
            tracks.cov,
            4 * np.arange(len(tracks) + 1, dtype=np.int64),
            np.ascontiguousarray(corners.reshape(-1, 2)),
            np.ascontiguousarray(noises.reshape(-1, 2, 2)),
            self.spread,
            np.ascontiguousarray(anchors[:, AXES, CORNERS].reshape(-1, 2)),
        )
        np.maximum(tracks.semi_axes, self.noise / 2, out=tracks.semi_axes)
        tracks.seen_offset[:] = groups.mean(frame.xy) - tracks.centre

    def _is_vehicle(self, tracks: Tracks) -> Array:
        return tracks.moving & (tracks.semi_axes[:, 0] > 4 * self.gap)

    def _room(self, tracks: Tracks) -> Array:
        """Return the semi-axes (n, 2) within which loose pieces count as part of each object."""
        reach = np.maximum(tracks.semi_axes, (1 + VARIETY) * tracks.usual_size)
        link = along_axes(tracks.cov[:, CENTRE, 3], tracks.orientation)[:, 0]
        further = np.minimum(4 * np.sqrt(np.abs(link)), reach[:, 0]) / 2 * self._is_vehicle(tracks)
        shift = np.zeros_like(reach)
        shift[:, 0] = np.copysign(further, link)
        reach[:, 0] += further
        return shift, reach

    def _expected_heading(self, tracks: Tracks) -> tuple[Array, Array]:
        """Return a heading and its variance. A mover's first axis is turned to its travel."""
        travel = np.arctan2(tracks.velocity[:, 1], tracks.velocity[:, 0])
        crosswise = np.abs(wrap(travel - tracks.orientation, np.pi)) > np.pi / 4
        tracks.swap_axes(np.flatnonzero(tracks.moving & crosswise))
        unsure = np.trace(tracks.cov[:, VELOCITY, VELOCITY], axis1=1, axis2=2) / 2
        travel_weight = tracks.moving * tracks.speed**2 / (unsure + (SLIP * tracks.speed) ** 2)
        weight = 1 / (tracks.cov[:, ORIENTATION, ORIENTATION] + SLIP**2) + travel_weight
        turn = wrap(travel - tracks.orientation, np.pi) * travel_weight / weight
        return tracks.orientation + turn, 1 / weight

    def _deviation(self, tracks: Tracks, boxes: Boxes, seen_at: Array) -> Array:
        """Return the standard deviation of each end (n, axis, end); infinity if it says nothing."""
        # Too short an outline more often means missing returns than a smaller object.
        misfit = 2 * np.abs(tracks.semi_axes - boxes.half_size)[..., None]
        deviation = np.sqrt(self.noise**2 + (boxes.blur / 2) ** 2 + (~boxes.facing * misfit) ** 2)
        # With both ends hidden, points that stick out still show where the object must be.
        excess = (seen_at * OUTWARD - 1) * tracks.semi_axes[..., None]
        adrift = np.isinf(boxes.blur[..., :1]) & np.isinf(boxes.blur[..., 1:]) & (excess > 0)
        return np.where(adrift, 2 * self.noise + excess, deviation)
