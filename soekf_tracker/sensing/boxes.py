"""A detector's boxes in the fixed frame, each with its covariance and the odds that it is real."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import norm, turned_covariance
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.detections import Boxes
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.jit.compiled import compiled, entry, on_tables
from soekf_tracker.jit.records import Floats2, Ints, rows_of, table
from soekf_tracker.sensing.frame import Detection
from soekf_tracker.sensing.learning import Learner, Noise
from soekf_tracker.sensing.points.columns import BOTTOM, FLOOR, Pooled
from soekf_tracker.settings.schema import Source

MAX_CLASSES = 1000
NO_DETECTIONS = table(Detection, 0)
HEIGHT_SHARES = np.array([[-0.5], [0.5], [-0.5]])  # from the centre to the bottom, top and floor
PLANAR_ENTRIES = np.array([0, 1, 4])  # xx, xy and yy in a flattened 3 x 3 covariance
SAME_OBJECT_OVERLAP = 0.25  # of two boxes' union, which solid things cannot have in common
MIN_SEMI_AXIS = 0.05  # m; in judging overlap, a smaller box counts as this large
CELL_SIZE = 8.0  # m, of the grid in which boxes find their neighbours
CELLS = 32  # along each side, after which it wraps round
MAX_REACH = 50.0  # m between two boxes that are compared
Grid = tuple[Array, Array]  # the last box kept in each cell, and for each box the one before
Sizes = Mapping[str, Sequence[float]]  # the setting
Rectangle = tuple[float, float, float, float, float]  # x, y, heading and semi-axes


class BoxReader:
    """Args: classes: the names that detectors have given, with their indices; it is added to."""

    def __init__(self, classes: dict[str, int]) -> None:
        self._classes, self.learner = classes, Learner()

    def read(self, posed: PosedFrame, pooled: Pooled, source: Source, sizes: Sizes) -> Any:
        """Return a `Detection` for each column. Of boxes that overlap, only the best stays."""
        if posed.returns.boxes is None:
            return NO_DETECTIONS
        boxes, classes = _upright(posed.returns.boxes.turned(posed.pose[:3, :3])), self._classes
        if boxes.kinds and not boxes.size[0, 0]:
            boxes = _with_guessed_sizes(boxes, sizes, source.gap)
        pooled.rows[BOTTOM : FLOOR + 1] += HEIGHT_SHARES * boxes.size[2].take(pooled.keys)
        for name in boxes.kinds:
            if name and len(classes) < MAX_CLASSES:
                classes.setdefault(name, len(classes))
        rows: Array = table(Detection, len(boxes.score))
        rows['heading'], rows['size'] = np.arctan2(*boxes.ahead[1::-1]), boxes.size[:2].T / 2
        rows['covariance'] = boxes.covariance.reshape(-1, 9).take(PLANAR_ENTRIES, axis=1)
        rows['velocity'], rows['velocity_variance'] = boxes.velocity[:2].T, boxes.velocity_variance
        rows['label'] = [classes.get(name, -1) for name in boxes.kinds]
        rows['score'], rows['weak'] = boxes.score, boxes.score < source.min_score
        rows['log_odds'] = self.learner.log_odds(boxes.score, source)
        if len(pooled.keys) < len(rows):
            rows = rows_of(rows, pooled.keys)
        ranks = (-rows['score']).argsort(kind='stable')

        if (scale := self.learner.range_scale(source)) != 1:
            pooled.places[:] += (1 / scale - 1) * pooled.offsets
        kept = _best_boxes(rows, pooled.offsets, ranks, self.learner.noise(source))
        if len(kept) < len(rows):
            pooled.keep(kept)
            return rows_of(rows, kept)
        return rows


def _upright(boxes: Boxes) -> Boxes:
    """Take a box's height along its most upright axis, and then its length along the longer one."""
    if np.abs(boxes.up[2]).min(initial=1) > math.sqrt(0.5):
        return boxes
    axes = np.array([boxes.ahead, np.cross(boxes.up, boxes.ahead, axis=0), boxes.up])
    vertical, each = np.abs(axes[:, 2]).argmax(axis=0), np.arange(len(boxes.kinds))
    order = np.where(np.arange(3)[:, None] == vertical, np.inf, -boxes.size).argsort(axis=0)
    order[:, (vertical == 2) | (boxes.size[2] == 0)] = [[0], [1], [2]]  # A flat box is a footprint.
    return boxes._replace(ahead=axes[order[0], :, each].T, size=boxes.size[order, each])


def _with_guessed_sizes(boxes: Boxes, sizes: Sizes, gap: float) -> Boxes:
    """Give each box its kind's height and area, or else a side of `gap`. It has no heading."""
    length, width, height = np.array([sizes.get(kind, (gap, gap, 0)) for kind in boxes.kinds]).T
    return boxes._replace(size=np.array([*[np.sqrt(length * width)] * 2, height]))


@entry
def _best_boxes(boxes: Sequence[Detection], offsets: Floats2, ranks: Ints, noise: Noise) -> Array:
    """Return the boxes that no better one overlaps, and complete their covariances."""
    kept, newest = np.zeros(len(ranks), np.bool_), np.full((CELLS, CELLS), -1)
    _suppress(boxes, offsets, ranks, kept, (newest, np.empty(len(ranks), np.int64)), noise)
    return np.flatnonzero(kept)


@on_tables
def _suppress(
    boxes: Sequence[Detection], offsets: Array, ranks: Array, kept: Array, grid: Grid, noise: Noise
) -> None:
    newest, before = grid
    for index in ranks:
        box, x, y = boxes[index], offsets[0, index], offsets[1, index]
        if not _is_overlapped(boxes, offsets, index, grid):
            cell = math.floor(x / CELL_SIZE) % CELLS, math.floor(y / CELL_SIZE) % CELLS
            kept[index], before[index], newest[cell] = True, newest[cell], index
            if not (box.covariance[0] > 0 and box.covariance[2] > 0):
                _take_noise(box, x, y, noise)


@compiled
def _is_overlapped(boxes: Sequence[Detection], offsets: Array, index: int, grid: Grid) -> bool:
    own, (newest, before) = _rectangle(boxes, offsets, index), grid
    x, y, reach = own[0], own[1], min(2 * norm(own[3], own[4]) + MIN_SEMI_AXIS, MAX_REACH)
    for i in range(math.floor((x - reach) / CELL_SIZE), math.floor((x + reach) / CELL_SIZE) + 1):
        for j in range(
            math.floor((y - reach) / CELL_SIZE), math.floor((y + reach) / CELL_SIZE) + 1
        ):
            other = newest[i % CELLS, j % CELLS]
            while other >= 0:
                near = abs(offsets[0, other] - x) < reach and abs(offsets[1, other] - y) < reach
                if near and are_one_object(_rectangle(boxes, offsets, other), own):
                    return True
                other = before[other]
    return False


@compiled
def _rectangle(boxes: Sequence[Detection], offsets: Array, index: int) -> Rectangle:
    box = boxes[index]
    return offsets[0, index], offsets[1, index], box.heading, box.size[0], box.size[1]


@compiled
def _take_noise(box: Detection, x: float, y: float, noise: Noise) -> None:
    """Give the covariance of its source to a box that lies at (x, y) from the sensor."""
    distance, bearing = norm(x, y), math.atan2(y, x)
    along = noise.along**2 + (noise.along_growth * distance) ** 2
    across = noise.across**2 + (noise.across_growth * distance) ** 2
    covariance = turned_covariance(math.cos(bearing), math.sin(bearing), along, across)
    box.covariance[0], box.covariance[1], box.covariance[2] = covariance


@compiled
def are_one_object(one: Rectangle, other: Rectangle) -> bool:
    """Tell whether two boxes overlap too much. The second is first turned to the first's axes."""
    cos, sin, x, y = math.cos(one[2]), math.sin(one[2]), other[0] - one[0], other[1] - one[1]
    apart = cos * x + sin * y, cos * y - sin * x
    cos, sin = math.cos(other[2] - one[2]), math.sin(other[2] - one[2])
    turned = norm(cos * other[3], sin * other[4]), norm(sin * other[3], cos * other[4])
    common = first = second = 1.0
    for axis, size in enumerate((one[3], one[4])):
        a, b = max(size, MIN_SEMI_AXIS), max(turned[axis], MIN_SEMI_AXIS)
        common *= max(min(a + b - abs(apart[axis]), 2 * min(a, b)), 0.0)
        first, second = first * 2 * a, second * 2 * b
    return common > SAME_OBJECT_OVERLAP * (first + second - common)
