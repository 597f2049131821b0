"""An object's place and velocity at any time, from all its sightings and its final size."""

from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.manoeuvre import JERK, STEADY
from soekf_tracker.filter.smoothing import coasting, drifting, smooth
from soekf_tracker.filter.state import Array, rotation, transposed
from soekf_tracker.smoothing.lives import Lives
from soekf_tracker.smoothing.shapes import Shapes
from soekf_tracker.smoothing.sightings import as_pairs, is_crosswise, unit
from soekf_tracker.tracking.tuning import Tuning

LEAST_NOISE = 0.02  # m/s in one second; it keeps the equations well conditioned
CREEP = 0.25  # s; in one second a still thing may wander as far as `moving_speed` goes in this
OUTLIER = 2.0  # standard deviations, at which a measurement counts half
REPEATS = 6.0  # A radar track's estimates share their errors with about so many neighbours.


class Path(NamedTuple):
    """States at knots, as x, y, vx, vy, ax, ay, or the first two or four of those."""

    time: Array
    means: Array  # (n, d, 1)
    covs: Array

    def at(self, knot: Array, time: Array) -> tuple[Array, Array]:
        """Return the means (n, 6) and covariances (n, 6, 6) at times that are near these knots."""
        ahead = _planar(coasting(time - self.time[knot], 3))[:, :, : self.covs.shape[1]]
        return (ahead @ self.means[knot])[:, :, 0], ahead @ self.covs[knot] @ transposed(ahead)


class Knots(NamedTuple):
    time: Array
    starts: Array  # It is an object's first.
    of: Array  # each sighting's


def path(
    lives: Lives, shapes: Shapes, knots: Knots, moves: bool, passes: int, tuning: Tuning
) -> Path:
    """Fit a path. In each further pass, measurements that lie far from it count less."""
    rows, count = lives.rows, len(knots.time)
    transitions, stiffness, prior = _motion(knots, moves, tuning)
    order, origin = len(prior) // 2, as_pairs(rows['place'][lives.first])
    forms, values, variances = _measurements(lives, shapes, knots, order)
    values -= (forms[:, :, :2] @ origin[lives.of, :, None])[:, :, 0]  # for precision
    used = np.flatnonzero(np.diff(knots.of, prepend=-1))
    if not moves:  # Its best views can stand in for all others.
        variances *= (lives.largest(rows['returns']) / rows['returns'])[:, None]
    weights = 1 / variances
    for _ in range(passes):
        weighted = transposed(forms * weights[:, :, None])
        information = np.zeros((count, 2 * order, 2 * order))
        evidence = np.zeros((count, 2 * order, 1))
        information[knots.starts] = prior
        information[knots.of[used]] += np.add.reduceat(weighted @ forms, used)
        evidence[knots.of[used]] = np.add.reduceat(weighted @ values[:, :, None], used)
        means, covs = smooth(transitions, stiffness, information, evidence)
        misses = values - (forms @ means[knots.of])[:, :, 0]
        weights = 1 / (variances + (misses / OUTLIER) ** 2)
    means[:, :2, 0] += origin[knots.starts.cumsum() - 1]
    return Path(knots.time, means, covs)


def _motion(knots: Knots, moves: bool, tuning: Tuning) -> tuple[Array, Array, Array]:
    """Return the transitions, their inverse noises, and the information on a first state."""
    seconds = np.where(knots.starts[1:], 1.0, np.diff(knots.time))
    density = max(tuning.dynamics.velocity_noise, LEAST_NOISE) ** 2
    order = 1 if not moves else 3 if tuning.dynamics.adaptive else 2
    transitions = coasting(seconds, order)
    if order == 1:
        creep = 0.0 if tuning.static else CREEP * tuning.moving_speed
        noises = max(creep, LEAST_NOISE / 20) ** 2 * drifting(seconds, 1, 0)
    elif order == 2:
        noises = density * drifting(seconds, 2, 1)
    else:
        noises = density * STEADY**2 * drifting(seconds, 3, 1)
        noises += density * (JERK * STEADY) ** 2 * drifting(seconds, 3, 2)
    stiffness = np.linalg.inv(noises) * ~knots.starts[1:, None, None]
    prior = np.diag(np.repeat([1e-6, tuning.max_speed**-2, 1 / (JERK**2 * density)][:order], 2))
    return _planar(transitions), _planar(stiffness), prior


def _planar(matrices: Array) -> Array:
    """Apply matrices for one axis to both."""
    both = np.zeros((len(matrices), *(2 * np.array(matrices.shape[1:]))))
    both[:, ::2, ::2] = both[:, 1::2, 1::2] = matrices
    return both


def _measurements(
    lives: Lives, shapes: Shapes, knots: Knots, order: int
) -> tuple[Array, Array, Array]:
    """Return three linear forms of each sighting's knot, their values and their variances.

    They are the centre along both axes of the measurement, and the speed along the beam.
    """
    rows, frames = lives.rows, lives.frames
    axes = transposed(rotation(rows['angle'].astype(float)))
    beam = rows['place'] - (frames['sensor'] - frames['shift']) * frames['turn'].conj()
    offsets, variances = _centres(lives, shapes, (axes @ as_pairs(beam)[:, :, None]))
    ahead = _planar(coasting(lives.time + rows['delay'] - knots.time[knots.of], 3)[:, :2, :order])
    along = as_pairs(unit(beam))[:, None]
    forms = np.concatenate([axes @ ahead[:, :2], along @ ahead[:, 2:]], axis=1)
    centres = (axes @ as_pairs(rows['place'])[:, :, None])[:, :, 0] + offsets
    radial = (rows['velocity'] * unit(beam).conj()).real
    variances = np.column_stack([variances, REPEATS * rows['radial']])
    return forms, np.column_stack([centres, radial]), variances


def _centres(lives: Lives, shapes: Shapes, beam: Array) -> tuple[Array, Array]:
    """Return where each sighting puts the centre, from the filter's, and the variances.

    An end of a box that was seen is half a size from it. Between hidden ends it may be anywhere.
    """
    rows, noise = lives.rows, lives.frames['noise'][:, None, None]
    ends, blur, outward = rows['ends'].astype(float), rows['blur'], np.array([-1.0, 1.0])
    crosswise = is_crosswise(rows['angle'], shapes.axis)
    size = np.where(crosswise, shapes.size[:, ::-1], shapes.size)[:, :, None]
    shortfall, seen = 2 * size - np.diff(ends), np.isfinite(blur)
    blur = np.where(seen, blur, 0.0)
    # A silhouette of the wrong length more often means missing returns than another size.
    silhouette = (ends + beam) * outward >= 0
    variances = noise**2 + blur**2 / 4 + (silhouette | ~seen) * shortfall**2
    weights = np.where(seen, 1.0, 0.1) / variances
    centres = ends + outward * (blur / 2 - size)
    boxed, total = rows['boxed'][:, None], weights.sum(axis=2)
    # Points that showed only a part of the object do not show its centre.
    scatter = rows['scatter'] + (size[:, :, 0] - rows['size']) ** 2
    # A radar's points lie on some part of the body, so the filter's place is the better guess.
    radar = np.isfinite(rows['radial'])[:, None]
    middle, scatter = np.where(radar, 0, ends[:, :, 0]), np.where(radar, REPEATS, 1) * scatter
    offsets = np.where(boxed, (weights * centres).sum(axis=2) / total, middle)
    return offsets, np.where(boxed, 1 / total, scatter)
