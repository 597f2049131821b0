"""An object's heading and size at each sighting, from all of them."""

from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.smoothing import revise, wander
from soekf_tracker.filter.state import Array
from soekf_tracker.smoothing.lives import Lives
from soekf_tracker.smoothing.sightings import ANGLE, SIZES, as_pairs, is_crosswise
from soekf_tracker.tracking.tracks import NO_KIND
from soekf_tracker.tracking.tuning import Tuning

RIGID = 0.1  # A `size_noise` of this or more says that objects change their size, as groups do.
ROUGH = 0.3  # rad; the error of a heading that only has to tell the two axes apart
BOX_ERROR = 0.03  # rad; no box's heading is surer
FIRM = 1e-4  # the share of the turn noise that is left for what stands
BEFORE_MOVING = 0.05  # the weight of a mover's views while it counted as still


class Shapes(NamedTuple):
    axis: Array  # exp(2i heading), which is the same for both ends
    size: Array  # (n, 2)
    variances: Array  # (n, 3), the variances of the heading and the size


def is_rigid(tuning: Tuning) -> bool:
    return tuning.dynamics.size_noise < RIGID


def shapes(lives: Lives, moves: bool, tuning: Tuning) -> Shapes:
    rows, noise = lives.rows, lives.frames['noise']
    variances = rows['variances'].astype(float) + (noise[:, None] / 10) ** 2
    outlined = lives.total(rows['boxed']) > 0
    turning = tuning.dynamics.turn_noise**2 * (1.0 if moves else FIRM)
    found = _changing(lives, variances, turning, tuning)
    if not is_rigid(tuning):
        return found
    axis = found.axis
    if outlined.any():
        axis = np.where(outlined, _outline_axis(lives, moves, turning), axis)
    crosswise = is_crosswise(rows['heading'], axis)
    size = np.where(crosswise, rows['size'][:, ::-1], rows['size']).astype(float)
    variance = np.where(crosswise, variances[:, SIZES][:, ::-1], variances[:, SIZES])
    trust = np.where(rows['moving'] | (not moves), 1.0, BEFORE_MOVING)
    trust *= np.where(rows['kind'] == NO_KIND, BEFORE_MOVING, 1.0) * rows['returns']
    for k in range(2):
        weights = trust / (variance[:, k] + noise**2)
        size[:, k] = lives.quantile(size[:, k], weights)
        found.variances[:, 1 + k] = lives.quantile(variance[:, k], weights)
    return Shapes(axis, size, found.variances)


def _changing(lives: Lives, variances: Array, turning: float, tuning: Tuning) -> Shapes:
    """Run the backward pass on a radius and a stretch, which no swap of the axes changes."""
    rows = lives.rows
    one, other = rows['size'].astype(float).T
    radius, stretch = (one + other) / 2, (one - other) / 2 * np.exp(2j * rows['heading'])
    values = np.column_stack([radius, as_pairs(stretch)])
    growing = tuning.dynamics.size_noise**2 + turning * np.abs(stretch) ** 2
    values, variance = revise(values, variances[:, SIZES].mean(axis=1), lives.steps(growing))
    stretch = values[:, 1] + 1j * values[:, 2]
    size = values[:, :1] + np.abs(stretch)[:, None] * [1, -1]
    axis = np.exp(1j * np.angle(stretch))
    return Shapes(axis, size, np.column_stack([variances[:, ANGLE], variance, variance]))


def _outline_axis(lives: Lives, moves: bool, turning: float) -> Array:
    """Smooth the boxes' headings, each taken along the axis that the filter mostly had first."""
    rows, steps = lives.rows, lives.steps(4 * turning)
    known = rows['moving'] | (rows['kind'] != NO_KIND)  # Then the first axis is the length.
    sign = np.where(known | (rows['size'][:, 0] > rows['size'][:, 1]), 1, -1)
    trust = np.where(rows['moving'], 1.0, np.where(known, 0.1, 0.001))
    view = 1.0 if moves else rows['returns'] / lives.largest(rows['returns'])
    rough = _walk(sign * np.exp(2j * rows['heading']), view * trust / (2 * ROUGH) ** 2, steps)

    seen = np.exp(2j * rows['angle'].astype(float))
    seen *= np.where((seen * rough.conj()).real < 0, -1, 1)
    extent = np.diff(rows['ends']).max(axis=(1, 2)) + lives.frames['noise']
    variance = BOX_ERROR**2 + (lives.frames['noise'] / extent) ** 2
    variance += np.angle(seen * rough.conj()) ** 2 / 16
    return _walk(seen, view * np.where(rows['boxed'], 1, 1e-3) / (4 * variance), steps)


def _walk(directions: Array, weights: Array, steps: Array) -> Array:
    x, y = wander(as_pairs(directions), weights, steps)[0].T
    return np.asarray(np.exp(1j * np.arctan2(y, x)))
