"""Fit boxes to the faces that a sensor sees."""

from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import has_kernel
from soekf_tracker.jit.records import record, shaped
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.tracking.groups import TIE

# The turns from the guessed heading that are tried: coarse ones, and then fine ones.
SEARCH = np.radians(np.arange(-42, 48, 6)), np.radians([-4.0, -2.5, -1.2, 0.0, 1.2, 2.5, 4.0])
FIT_POINTS = 32  # for each box; more add time but no accuracy


@record
class Box:
    """The box round one track's columns, in its own axes, with the sensor at the origin."""

    track: int
    first: int  # with the count, its columns in `Groups.items`
    count: int
    time: float  # at which it holds, after the stamp
    vx: float  # by which each column is moved to that time
    vy: float
    heading: float  # before the fit, a guess
    heading_variance: float  # of that guess
    extents: Array = shaped(2, 2)  # by axis, and low or high end
    blur: Array = shaped(2, 2)  # the stretch within which the object ends; infinite if hidden
    clear: Array = shaped(2, 2)  # how far past the end rays have crossed; infinite if nowhere
    revised: bool  # The track's kind or model has changed with this box.
    size_variance: Array = shaped(2)  # of its semi-axes, over all the kinds that it may be


Boxes = Sequence[Box]


@has_kernel
def fit_boxes(
    boxes: Array, columns: Columns, items: Array, x: float, y: float, noise: float
) -> None:
    """Find each box's heading and extents, as seen from (x, y).

    The heading puts the points closest to the faces that are turned to the sensor, and stays
    near the guess as far as that one's variance demands.
    """
    if len(boxes) == 0:
        return

    def sample(counts: Array) -> tuple[Array, Array]:
        """Return evenly spaced points of each box as complex numbers, and where each box starts."""
        starts, box = counts.cumsum() - counts, np.repeat(np.arange(len(boxes)), counts)
        rank = np.arange(len(box)) - starts[box]
        at = rank * (boxes['count'] - 1)[box] // np.maximum(counts - 1, 1)[box]
        chosen = items[boxes['first'][box] + at]
        travel = (boxes['vx'] + 1j * boxes['vy'])[box] * (columns.time[chosen] - boxes['time'][box])
        return columns.x[chosen] - x + 1j * (columns.y[chosen] - y) - travel, starts

    counts, turn = np.minimum(boxes['count'], FIT_POINTS), np.zeros(len(boxes))
    points, starts = sample(counts)
    for steps in SEARCH:
        turned = points * np.repeat(np.exp(-1j * (boxes['heading'] + turn)), counts)
        cost = _face_distances(turned[:, None] * np.exp(-1j * steps), starts, counts, noise)
        cost += (turn[:, None] + steps) ** 2 / boxes['heading_variance'][:, None] / 2
        turn += steps[np.argmax(cost <= cost.min(axis=1, keepdims=True) + TIE, axis=1)]
    boxes['heading'] += turn
    points, starts = sample(boxes['count'])
    points *= np.repeat(np.exp(-1j * boxes['heading']), boxes['count'])
    for axis, along in enumerate((points.real, points.imag)):
        boxes['extents'][:, axis, 0] = np.minimum.reduceat(along, starts)
        boxes['extents'][:, axis, 1] = np.maximum.reduceat(along, starts)


def _face_distances(points: Array, starts: Array, counts: Array, scale: float) -> Array:
    """Return (boxes, steps): the summed distances to the nearer visible face, each levelling off.

    Roofs and mirrors lie far from any face, and must not outweigh the points on it.
    """
    nearest = np.full(points.shape, 1e9)
    for along in (points.real, points.imag):
        low, high = np.minimum.reduceat(along, starts), np.maximum.reduceat(along, starts)
        face = np.where(low > 0, low, np.where(high < 0, high, np.inf))
        np.minimum(nearest, np.abs(along - np.repeat(face, counts, axis=0)), out=nearest)
    return np.asarray(np.add.reduceat(2 * nearest / (nearest + scale), starts))
