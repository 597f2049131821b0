"""Fit boxes to the faces that a sensor sees, and tell which of their ends are real."""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array, along_axes, rotation
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.shadows import BEAM_WIDTH
from soekf_tracker.sensing.view import View
from soekf_tracker.tracking.groups import Groups

OUTWARD = np.array([-1.0, 1.0])  # the low and the high end of an axis
SEARCH = np.radians(np.arange(-42, 48, 6)), np.radians([-4.0, -2.5, -1.2, 0.0, 1.2, 2.5, 4.0])
FIT_POINTS = 40  # a group; more add time but no accuracy
ROUND_FACE = 0.5  # the most depth, for its breadth, that one face can show
MAX_GRAZING = 8.0  # 1 / sin of the flattest angle at which beams still find the end of a side


@dataclass(frozen=True)
class Boxes:
    """The box round each group of points, in its own axes, with the sensor at the origin."""

    heading: Array
    extents: Array  # (n, axis, end)
    blur: Array  # (n, axis, end): the stretch within which the object ends; infinite if hidden
    half_size: Array  # (n, axis)

    @property
    def middle(self) -> Array:
        return (self.extents[..., 0] + self.extents[..., 1]) / 2

    @property
    def facing(self) -> Array:
        """Tell which ends are turned to the sensor."""
        return self.extents * OUTWARD < 0

    @property
    def whole(self) -> Array:
        """Tell which axes have both ends in view."""
        return np.isfinite(self.blur[..., 0] + self.blur[..., 1])

    @property
    def adrift(self) -> Array:
        """Tell which axes have neither end in view."""
        return np.minimum(self.blur[..., 0], self.blur[..., 1]) == np.inf

    @property
    def surer_end(self) -> Array:
        """Return -1 or 1 for the end of each axis that was seen much better, else 0."""
        low, high = self.blur[..., 0], self.blur[..., 1]
        return (high < low / 2) * 1.0 - (low < high / 2)


def fit_boxes(
    frame: Frame, groups: Groups, guess: Array, variance: Array, noise: float, gap: float
) -> Boxes:
    """Fit a box to each group of points.

    Its heading puts the points closest to the faces that are turned to the sensor, and stays
    near `guess` as far as that one's `variance` demands.
    """
    points = frame.view.obstacles.take(groups.items, axis=0)
    kept = groups.sample(FIT_POINTS)
    sample, bounds = points.take(kept, axis=0), np.searchsorted(kept, groups.bounds)
    turn = np.zeros(len(groups))
    for steps in SEARCH:
        cost = face_distances(sample, bounds, guess + turn, steps, noise)
        cost += (turn[:, None] + steps) ** 2 / variance[:, None] / 2
        turn += steps[cost.argmin(axis=1)]
    heading = guess + turn

    local, starts = along_axes(points, heading, groups.index), groups.bounds[:-1]
    low, high = np.minimum.reduceat(local, starts), np.maximum.reduceat(local, starts)
    extents = np.array([low.T, high.T]).T
    z = groups.midway(frame.bottom, frame.top)
    blur = _end_blur(frame.view, heading, extents, z, gap)
    return Boxes(heading, extents, blur, np.maximum(high - low, noise) / 2)


@has_kernel
def face_distances(
    points: Array, bounds: Array, angles: Array, steps: Array, scale: float
) -> Array:
    """Return (groups, steps): the summed distances to the nearer visible face, each levelling off.

    Roofs and mirrors lie far from any face, and must not outweigh the points on it.
    """
    starts, counts = bounds[:-1], np.diff(bounds)
    turned = along_axes(points, np.repeat(angles, counts))
    cos, sin = np.cos(steps), np.sin(steps)
    nearest = np.full((len(points), len(steps)), 1e9)
    for along in (turned @ np.array([cos, sin]), turned @ np.array([-sin, cos])):
        low, high = np.minimum.reduceat(along, starts), np.maximum.reduceat(along, starts)
        face = np.where(low > 0, low, np.where(high < 0, high, np.inf))
        np.minimum(nearest, np.abs(along - np.repeat(face, counts, axis=0)), out=nearest)
    return np.asarray(np.add.reduceat(2 * nearest / (nearest + scale), starts))


def _end_blur(view: View, heading: Array, extents: Array, z: Array, clearance: float) -> Array:
    """Return (n, axis, end): the stretch within which each end lies, or infinity if it is hidden.

    An end counts as seen if the sensor sees empty space just past it. That fails behind the
    object itself, behind something in front, and outside the field of view. `extents` are
    relative to the sensor; `z` is the height at which to look.
    """
    across = extents[:, ::-1]  # for each axis, the extents along the other
    nearest = np.minimum(np.maximum(across[..., :1], 0), across[..., 1:])
    farthest = np.where(across[..., 1:] > -across[..., :1], across[..., 1:], across[..., :1])
    distance = np.hypot(extents, nearest)
    facing = extents * OUTWARD < 0

    # An end that is turned away shows only as a silhouette, where beams slide along the side.
    grazing = distance / np.maximum(np.abs(nearest), 1e-6)
    blur = np.where(facing, 0.0, view.beam_step * distance * grazing)
    shadow = (view.width / 2 + (view.beam_step / 2 + BEAM_WIDTH) * distance) * grazing
    step = np.where(facing, clearance, np.maximum(shadow, clearance / 2))
    # A rounded face has a little depth, which is not the object's.
    size = extents[..., 1:] - extents[..., :1]
    shallow = size < np.minimum(ROUND_FACE * size[:, ::-1], 3 * clearance)
    resolved = facing | (grazing < MAX_GRAZING) & ~shallow

    # Look past the corner nearest to the sensor, and for a face also past its middle.
    local = np.empty((len(extents), 2, 2, 2, 2))  # (n, axis, end, probe, xy)
    local[..., 0] = (extents + OUTWARD * step)[..., None]
    local[..., 0, 1] = nearest
    local[..., 1, 1] = np.where(facing, (nearest + farthest) / 2, nearest)
    local[:, 1] = local[:, 1, ..., ::-1]
    probes = local.reshape(-1, 8, 2) @ rotation(-heading) + view.origin[:2]
    beyond = np.repeat(np.where(facing, 0.0, clearance).ravel(), 2)
    free = view.sees(probes.reshape(-1, 2), np.repeat(z, 8), beyond).reshape(-1, 2, 2, 2)
    return np.where(resolved & (free[..., 0] | free[..., 1]), blur, np.inf)
