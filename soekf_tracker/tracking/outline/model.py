"""The outline model: points lie on the faces that are turned to the sensor."""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import (
    CENTRE,
    ORIENTATION,
    SEMI_AXES,
    Array,
    along_axes,
    length,
    wrap,
)
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.groups import Groups, cheapest, pairs_within, pick
from soekf_tracker.tracking.outline.boxes import Boxes, fit_boxes
from soekf_tracker.tracking.outline.corners import update_with_corners
from soekf_tracker.tracking.outline.kinds import VARIETY
from soekf_tracker.tracking.outline.sizes import SizePriors, lengthen
from soekf_tracker.tracking.tracks import YOUNG, Tracks

SLIP = 0.1  # rad, between a vehicle's heading and its travel
VEHICLE = 3.5  # gaps; a longer semi-axis is no person's or cyclist's
DOUBTFUL = 3.0  # the cost by which a tentative or coasting track loses a point to another


@dataclass(frozen=True)
class Outline:
    noise: float
    spread: Array
    gap: float
    sizes: SizePriors

    def gate(self, tracks: Tracks, frame: Frame) -> Array:
        shift, reach = self._room(tracks)
        doubt = np.sqrt(2 * (tracks.cov[:, 0, 0] + tracks.cov[:, 1, 1]))
        reach += np.minimum(np.maximum(doubt, self.gap / 2), self.gap)[:, None]
        reach[tracks.hits == 1] = 0  # Without a velocity, whole clusters are matched instead.
        pairs = pairs_within(frame.xy, tracks.centre, length(reach) + np.abs(shift[:, 0]))
        # Where boxes overlap, a point goes to the smaller and the surer one.
        handicap = np.log(length(tracks.semi_axes)) + DOUBTFUL * ((tracks.id == 0) | tracks.missed)
        return nearest_box(frame.xy, *pairs, tracks.mean, shift, reach, handicap, self.noise)

    def holds(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        return self._in_room(tracks, rows, tracks.local(places, rows))

    def extends(self, tracks: Tracks, rows: Array, places: Array) -> Array:
        """A known object may turn out longer, but what lies beside it is something else."""
        sizes = tracks.semi_axes
        width = np.minimum(sizes[:, :1], sizes[:, 1:])
        reach = sizes + np.where(sizes > width, 2 * width + self.gap, (width + self.gap) / 2)
        reach[self._is_vehicle(tracks), 0] = np.inf
        reach[(tracks.hits < YOUNG) | ~tracks.moving & (tracks.usual_size[:, 0] == 0)] = np.inf
        inside = np.abs(tracks.local(places, rows)) < reach.take(rows, axis=0)
        return inside[:, 0] & inside[:, 1]

    def search_area(self, tracks: Tracks, frame: Frame) -> tuple[Array, Array]:
        """What is known to stand still is looked for only where it stood."""
        free = (tracks.evidence > 0) | (tracks.hits < YOUNG)
        slack = self.noise**2 + (length(tracks.seen_size) / 4) ** 2
        cov = tracks.cov[:, CENTRE, CENTRE] * free[:, None, None] + np.eye(2) * slack[:, None, None]
        return cov, 4 * length(tracks.semi_axes) + self.gap

    def same_object(self, tracks: Tracks, large: Array, small: Array, touching: Array) -> Array:
        local = tracks.local((tracks.centre + tracks.seen_offset).take(small, axis=0), large)
        # Vehicles do not drive within touching distance, so a train of pieces is one of them.
        in_line = np.abs(local[:, 1]) < tracks.semi_axes[large, 1] + self.gap / 2
        in_line &= self._is_vehicle(tracks)[large]
        older, newer = np.minimum(large, small), np.maximum(large, small)
        unproven = (tracks.hits[newer] == 2) & (tracks.evidence[older] == 0)
        # So are two still scraps, as long as one has never been seen whole.
        scraps = (
            tracks.still[large] & tracks.still[small] & (tracks.measured.min(axis=1)[small] < 0.5)
        )
        unproven |= scraps & (length(tracks.semi_axes)[large] < self._largest_scrap)
        return self._in_room(tracks, large, local) | touching & (in_line | unproven)

    def in_view(self, tracks: Tracks, frame: Frame) -> Array:
        z = tracks.bottom + tracks.height / 2
        return frame.view.sees(tracks.centre, z, -length(tracks.semi_axes))

    def update(self, tracks: Tracks, frame: Frame, groups: Groups, alone: Array) -> None:
        boxes = fit_boxes(frame, groups, *self._expected_heading(tracks), self.noise, self.gap)
        self._start(tracks, np.flatnonzero(tracks.hits == 0), boxes, frame.view.origin[:2])
        tracks.cov[:, ORIENTATION, ORIENTATION] += (boxes.heading - tracks.orientation) ** 2 / 4
        tracks.adrift[:] = boxes.adrift[:, 0] & self._is_vehicle(tracks)
        if tracks.adrift.any():
            lengthen(tracks, boxes, frame.view.origin[:2], self.noise)
        self.sizes.adapt(tracks, boxes, alone)
        update_with_corners(tracks, boxes, frame.view.origin[:2], self.noise, self.spread)
        tracks.seen_offset[:] = groups.mean(frame.xy) - tracks.centre

    def _start(self, tracks: Tracks, new: Array, boxes: Boxes, origin: Array) -> None:
        heading, sizes = boxes.heading[new], boxes.half_size[new]
        tracks.centre[new] = origin + along_axes(boxes.middle[new], -heading)
        tracks.orientation[new], tracks.semi_axes[new] = heading, sizes
        tracks.cov[new, :5, :5] = self.noise**2 * np.eye(5)
        turn = np.minimum(2 * self.noise / length(sizes), 0.7)
        tracks.cov[new, ORIENTATION, ORIENTATION] = turn**2

    @property
    def _largest_scrap(self) -> float:
        return min(VEHICLE * self.gap, self.sizes.kinds[:, 0].max(initial=0) / 3)

    def _is_vehicle(self, tracks: Tracks) -> Array:
        return tracks.moving & (tracks.semi_axes[:, 0] > VEHICLE * self.gap)

    def _room(self, tracks: Tracks) -> tuple[Array, Array]:
        return room(tracks.mean, tracks.cov, tracks.usual_size, self._is_vehicle(tracks))

    def _in_room(self, tracks: Tracks, rows: Array, local: Array) -> Array:
        shift, reach = self._room(tracks)
        inside = np.abs(local - shift.take(rows, axis=0)) < reach.take(rows, axis=0) + self.noise
        return inside[:, 0] & inside[:, 1]

    def _expected_heading(self, tracks: Tracks) -> tuple[Array, Array]:
        """Return a heading and its variance. A mover's first axis is turned to its travel."""
        travel, speed = tracks.travel, tracks.speed
        crosswise = np.abs(wrap(travel - tracks.orientation, np.pi)) > np.pi / 4
        tracks.swap_axes(np.flatnonzero(tracks.moving & crosswise))
        travel_weight = tracks.moving * speed**2 / (tracks.speed_variance + (SLIP * speed) ** 2)
        weight = 1 / (tracks.cov[:, ORIENTATION, ORIENTATION] + SLIP**2) + travel_weight
        turn = wrap(travel - tracks.orientation, np.pi) * travel_weight / weight
        return tracks.orientation + turn, np.where(tracks.hits > 0, 1 / weight, np.inf)


@has_kernel
def room(means: Array, covs: Array, usual_size: Array, vehicle: Array) -> tuple[Array, Array]:
    """Return the box, as a local shift and semi-axes, in which loose pieces are each object's.

    A vehicle's reaches on past its hidden end, where grazing beams leave pieces of its side.
    """
    reach = np.maximum(means[:, SEMI_AXES], (1 + VARIETY) * usual_size)
    # The centre and the length err together, towards the hidden end.
    link = along_axes(covs[:, CENTRE, 3], means[:, ORIENTATION])
    further = vehicle * np.minimum(2 * np.sqrt(np.abs(link[:, 0])), reach[:, 0] / 2)
    reach[:, 0] += further
    return np.sign(link) * further[:, None] * [1, 0], reach


@has_kernel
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
    """Return each place's best track among the pairs (point, track) within reach, or -1."""
    offsets = places.take(point, axis=0) - means[:, CENTRE].take(track, axis=0)
    local = along_axes(offsets, means[:, ORIENTATION], track)
    inside = np.abs(local - shift.take(track, axis=0)) < reach.take(track, axis=0)
    kept = np.flatnonzero(inside[:, 0] & inside[:, 1])
    point, track, local = point[kept], track[kept], local.take(kept, axis=0)
    outside = np.maximum(np.abs(local) - means[:, SEMI_AXES].take(track, axis=0), 0)
    cost = (length(outside) / noise) ** 2 / 2 + handicap[track]
    return pick(track, cheapest(point, cost, len(places)))
