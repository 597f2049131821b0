"""Fit boxes to the faces that a sensor sees."""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array, along_axes
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.groups import Groups, even_sample
from soekf_tracker.tracking.outline.ends import end_blur

SEARCH = np.radians(np.arange(-42, 48, 6)), np.radians([-4.0, -2.5, -1.2, 0.0, 1.2, 2.5, 4.0])
TIE = 1e-9  # Of headings whose costs differ by rounding only, the first wins.
FIT_POINTS = 40  # a group; more add time but no accuracy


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
    heading, extents = fit_extents(points, groups.bounds, guess, variance, noise)
    blur = end_blur(frame.view, heading, extents, gap, groups.midway(frame.bottom, frame.top))
    return Boxes(heading, extents, blur, np.maximum(extents[..., 1] - extents[..., 0], noise) / 2)


@has_kernel
def fit_extents(
    points: Array, bounds: Array, guess: Array, variance: Array, noise: float
) -> tuple[Array, Array]:
    kept = even_sample(bounds, FIT_POINTS)
    sample, sample_bounds = points.take(kept, axis=0), np.searchsorted(kept, bounds)
    turn = np.zeros(len(guess))
    for steps in SEARCH:
        cost = _face_distances(sample, sample_bounds, guess + turn, steps, noise)
        cost += (turn[:, None] + steps) ** 2 / variance[:, None] / 2
        turn += steps[np.argmax(cost <= cost.min(axis=1, keepdims=True) + TIE, axis=1)]
    local = along_axes(points, np.repeat(guess + turn, np.diff(bounds)))
    low, high = np.minimum.reduceat(local, bounds[:-1]), np.maximum.reduceat(local, bounds[:-1])
    return guess + turn, np.stack([low, high], axis=-1)


def _face_distances(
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
