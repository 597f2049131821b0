"""Fit boxes to the faces that a sensor sees."""

from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, has_kernel
from soekf_tracker.jit.records import record, rows_of, shaped
from soekf_tracker.sensing.frame import Columns
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.ordering import TIE

# The turns from the guessed heading that are tried: coarse ones, and then fine ones.
SEARCH_ANGLES = (
    np.radians(np.arange(-42, 48, 6)),
    np.radians([-4.0, -2.5, -1.2, 0.0, 1.2, 2.5, 4.0]),
)
MAX_FIT_POINTS = 32  # for each box; more add time but no accuracy


@record
class Box:
    """The box round one track's columns, in its own axes, with the sensor at the origin."""

    fitted: bool  # Otherwise the track has no box in this frame.
    x: float  # the sensor's place
    y: float
    time: float  # at which it holds, after the stamp
    vx: float  # by which each column is moved to that time
    vy: float
    heading: float  # before the fit, a guess
    heading_variance: float  # of that guess
    cos: float  # of the fitted heading
    sin: float
    extents: Array = shaped(2, 2)  # by axis, and low or high end
    blur: Array = shaped(2, 2)  # the stretch within which the object ends; infinite if hidden
    clear: Array = shaped(2, 2)  # how far past the end rays have crossed; infinite if nowhere
    revised: bool  # The track's kind or model has changed with this box.
    size_variance: Array = shaped(2)  # of its semi-axes, over all the kinds that it may be


Boxes = Sequence[Box]


@compiled
def direction_of(box: Box, axis: int) -> tuple[float, float]:
    return (-box.sin, box.cos) if axis else (box.cos, box.sin)


@compiled
def place_in(box: Box, u: float, v: float) -> tuple[float, float]:
    """Return a place, given along the box's axes from the sensor, in the fixed frame."""
    return box.x + box.cos * u - box.sin * v, box.y + box.sin * u + box.cos * v


@has_kernel
def fit_boxes(all_boxes: Array, groups: Groups, columns: Columns, noise: float) -> None:
    """Find the heading and the extents of each box that is to be `fitted` to its group.

    The heading puts the points closest to the faces that are turned to the sensor, and stays
    near the guess as far as that one's variance demands.
    """
    used = np.flatnonzero(all_boxes['fitted'])
    if len(used) == 0:
        return
    boxes, rows = rows_of(all_boxes, used), rows_of(np.asarray(groups.rows), used)
    origins = boxes['x'] + 1j * boxes['y']

    def sample(counts: Array) -> tuple[Array, Array]:
        """Return evenly spaced points of each box as complex numbers, and where each box starts."""
        starts, box = counts.cumsum() - counts, np.repeat(np.arange(len(boxes)), counts)
        rank = np.arange(len(box)) - starts[box]
        at = rank * (rows['count'] - 1)[box] // np.maximum(counts - 1, 1)[box]
        chosen = groups.items[rows['first'][box] + at]
        travel = (boxes['vx'] + 1j * boxes['vy'])[box] * (columns.time[chosen] - boxes['time'][box])
        return columns.x[chosen] + 1j * columns.y[chosen] - origins[box] - travel, starts

    counts, turn = np.minimum(rows['count'], MAX_FIT_POINTS), np.zeros(len(boxes))
    points, starts = sample(counts)
    for steps in SEARCH_ANGLES:
        turned = points * np.repeat(np.exp(-1j * (boxes['heading'] + turn)), counts)
        cost = _face_distances(turned[:, None] * np.exp(-1j * steps), starts, counts, noise)
        cost += (turn[:, None] + steps) ** 2 / boxes['heading_variance'][:, None] / 2
        turn += steps[np.argmax(cost <= cost.min(axis=1, keepdims=True) + TIE, axis=1)]
    boxes['heading'] += turn
    boxes['cos'], boxes['sin'] = np.cos(boxes['heading']), np.sin(boxes['heading'])
    points, starts = sample(rows['count'])
    points *= np.repeat(np.exp(-1j * boxes['heading']), rows['count'])
    for axis, along in enumerate((points.real, points.imag)):
        boxes['extents'][:, axis, 0] = np.minimum.reduceat(along, starts)
        boxes['extents'][:, axis, 1] = np.maximum.reduceat(along, starts)
    all_boxes[used] = boxes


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
