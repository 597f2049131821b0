"""Objects' states in every frame from their first sighting to their last."""

import numpy as np

from soekf_tracker.filter.manoeuvre import TINY
from soekf_tracker.filter.smoothing import wander
from soekf_tracker.filter.state import Array
from soekf_tracker.smoothing.lives import Lives
from soekf_tracker.smoothing.paths import Knots, path
from soekf_tracker.smoothing.shapes import Shapes, is_rigid, shapes
from soekf_tracker.smoothing.sightings import (
    ANGLE,
    LASTING,
    PLACE,
    SPEED,
    as_pairs,
    is_crosswise,
    is_ending,
    unit,
)
from soekf_tracker.tracking.movement import KEEP_SPEED_SHARE
from soekf_tracker.tracking.staying import SLACK_GAPS
from soekf_tracker.tracking.tracks import NO_KIND
from soekf_tracker.tracking.tuning import Tuning

SCENERY, STANDS, MOVES = range(3)  # the sorts of object: unnamed and still, named and still, movers
LAG, UNNOTICED = 0.5, 2.0  # s, and then gaps, that a thing can move before the tracker is sure
SLIDE = 3.0  # gaps; the most that a still thing's centre seems to travel
KNOT = 0.04  # s; frames that follow more closely share one state of the path
RISE = 2.0  # variances of one sighting's bottom, by which the true one changes in a second

STATE = np.dtype(
    [
        ('time', 'f8'),
        ('place', 'c16'),
        ('velocity', 'c8'),
        ('axis', 'c8'),
        ('size', 'f4', 2),
        ('cov', 'f4', (4, 4)),  # of the place and the velocity
        ('variances', 'f4', 3),
        ('manoeuvre', 'f4', 2),  # the turn rate and the acceleration
        ('manoeuvre_variances', 'f4', 2),
        ('lasting', LASTING),
        *((name, 'f4') for name in ('age', 'stood', 'noise_scale', 'existence', 'returns')),
        *((name, 'f8') for name in ('noise', 'gap')),  # of the source that saw it
        *((name, 'f4') for name in ('bottom', 'height', 'kind_probability')),
        *((name, 'i4') for name in ('frame', 'object', 'kind')),
        *((name, '?') for name in ('moving', 'steered', 'mobile')),
        ('model', 'i1'),
    ]
)


class Grid:
    """Every frame of each life, and the sightings on either side of it."""

    def __init__(self, lives: Lives, times: Array) -> None:
        frame = lives.rows['frame']
        start = (frame - lives.rows['late'])[lives.first]
        counts = frame[lives.last] - start + 1
        self.first, self.of = counts.cumsum() - counts, np.repeat(np.arange(len(counts)), counts)
        self.frame = np.arange(counts.sum()) + (start - self.first)[self.of]
        self.time, self.seen = times[self.frame], frame + (self.first - start)[lives.of]
        self.ending = is_ending(times, self.frame)
        self.after = np.searchsorted(self.seen, np.arange(len(self.frame)))
        hidden = frame[self.after] != self.frame
        self.before = np.maximum(self.after - hidden, lives.first[self.of])
        since, until = lives.time[self.before], lives.time[self.after]
        self._share = np.clip((self.time - since) / np.maximum(until - since, 1e-9), 0, 1)

    def filled(self, values: Array) -> Array:
        """Interpolate values at the sightings."""
        share = self._share.reshape(-1, *[1] * (values.ndim - 1))
        return np.asarray(values[self.before] + share * (values[self.after] - values[self.before]))

    def knots(self) -> tuple[Knots, Array]:
        """Return the knots, and the one of each frame."""
        age = self.time - self.time[self.first][self.of]
        tick = np.rint(age / KNOT)
        new = (np.diff(tick, prepend=-1) != 0) | (np.diff(self.of, prepend=-1) != 0)
        knot, starts = new.cumsum() - 1, np.diff(self.of[new], prepend=-1) != 0
        return Knots((self.time - age + KNOT * tick)[new], starts, knot[self.seen]), knot


class Spells:
    """The runs of frames in each life for which a flag stays the same."""

    def __init__(self, flags: Array, grid: Grid) -> None:
        starts = np.diff(flags, prepend=~flags[0]) | (np.diff(grid.of, prepend=-1) != 0)
        self._of, self._firsts = starts.cumsum() - 1, np.flatnonzero(starts)
        self.first = self._firsts[self._of]

    def reduced(self, reduce: np.ufunc, values: Array) -> Array:
        """Return, for each frame, the values of its spell reduced to one."""
        return np.asarray(reduce.reduceat(values, self._firsts)[self._of])


def states(lives: Lives, times: Array, sort: int, passes: int, tuning: Tuning) -> Array:
    """Return the states of objects that are all of one sort."""
    grid, rows = Grid(lives, times), lives.rows
    found = np.zeros(len(grid.frame), STATE)
    found['frame'], found['time'] = grid.frame, grid.time
    for name in ('object', 'model', 'stood', 'noise_scale'):
        found[name] = rows[name][grid.after]
    found['mobile'] = lives.largest(rows['mobile'])[grid.after]
    found['age'] = grid.time - grid.time[grid.first][grid.of]
    found['returns'][grid.seen] = rows['returns']
    found['existence'] = np.maximum.reduceat(rows['existence'], lives.first)[grid.of]
    found['bottom'], found['height'] = grid.filled(_bottom(lives)), grid.filled(rows['height'])
    found['noise'], found['gap'] = (lives.frames[name][grid.after] for name in ('noise', 'gap'))
    found['kind'] = NO_KIND

    if sort == SCENERY:
        place, velocity, shape = _scenery(lives)
        found['place'], found['velocity'] = grid.filled(place), grid.filled(velocity)
        for k, column in enumerate((PLACE, PLACE, SPEED, SPEED)):
            found['cov'][:, k, k] = grid.filled(rows['variances'][:, column])
    else:
        shape, (knots, knot) = shapes(lives, sort == MOVES, tuning), grid.knots()
        means, covs = path(lives, shape, knots, sort == MOVES, passes, tuning).at(knot, grid.time)
        found['place'], found['cov'] = means[:, 0] + 1j * means[:, 1], covs[:, :4, :4]
        _name(found, lives, grid, tuning)
    found['axis'], found['size'] = unit(grid.filled(shape.axis)), grid.filled(shape.size)
    found['variances'] = grid.filled(shape.variances)
    found['lasting'] = _lasting(lives, shape)[grid.after]
    if sort == MOVES:
        _move(found, lives, grid, means, covs, tuning)
    return found


def _bottom(lives: Lives) -> Array:
    """Smooth the bottoms that were seen, as a random walk."""
    seen = lives.rows['floor'].astype(float)[:, None]
    return wander(seen, np.ones(len(seen)), lives.steps(RISE))[0][:, 0]


def _scenery(lives: Lives) -> tuple[Array, Array, Shapes]:
    """Give a thing whose views agree one place and shape. Return places, velocities and shapes.

    A long wall is seen piece by piece, and keeps the velocity at which that piece slid along.
    """
    rows, weights = lives.rows, lives.rows['returns'].astype(float)
    place, size = rows['place'], rows['size'].astype(float)
    crosswise = size[:, 1] > size[:, 0]
    axis = np.exp(2j * rows['heading']) * np.where(crosswise, -1, 1)
    size[crosswise] = size[crosswise, ::-1]
    middle = lives.mean(place, weights)
    stretch = lives.mean(axis * (size[:, 0] - size[:, 1]), weights)
    usual = np.column_stack([lives.mean(size[:, k], weights) for k in range(2)])
    off = np.abs(place - middle) + np.abs(size - usual).max(axis=1)
    agree = lives.total(off > lives.frames['gap']) == 0
    axis, size = np.where(agree, unit(stretch), axis), np.where(agree[:, None], usual, size)
    variances = rows['variances'][:, ANGLE:].copy()
    variances[crosswise, 1:] = variances[crosswise, :0:-1]
    velocity = np.where(agree | rows['still'], 0, rows['velocity'])
    return np.where(agree, middle, place), velocity, Shapes(axis, size, variances)


def _lasting(lives: Lives, shape: Shapes) -> Array:
    """Return the lasting errors along the smoothed axes. No smoothing takes them away."""
    rows, lasting = lives.rows, lives.rows['lasting'].copy()
    crosswise = is_crosswise(rows['heading'], shape.axis)
    for name in ('centre', 'size'):
        lasting[name] = np.where(crosswise, lasting[name][:, ::-1], lasting[name])
    for errors in (lasting['heading'], lasting['speed'], *lasting['size'].T):
        errors[:] = lives.quantile(errors, rows['returns'])  # These rest on all views.
    return lasting


def _name(found: Array, lives: Lives, grid: Grid, tuning: Tuning) -> None:
    """Give each object the kind that most of its points spoke for, and a rigid one one height."""
    rows, kinds = lives.rows, max(int(lives.rows['kind'].max()) + 1, 0)
    if is_rigid(tuning):
        found['height'] = lives.quantile(rows['height'], rows['returns'])[grid.after]
    votes = np.zeros((len(lives.first), kinds + 1))  # The last column is NO_KIND's.
    np.add.at(votes, (lives.of, rows['kind']), rows['returns'] * rows['kind_probability'])
    best, known = votes.argmax(axis=1), votes.any(axis=1)
    named = np.add.reduceat(rows['returns'] * (rows['kind'] != NO_KIND), lives.first)
    found['kind'] = np.where(known, best, NO_KIND)[grid.of]
    found['kind_probability'] = (votes.max(axis=1) / np.maximum(named, 1))[grid.of]


def _move(
    found: Array, lives: Lives, grid: Grid, means: Array, covs: Array, tuning: Tuning
) -> None:
    _, velocity, acceleration = np.ascontiguousarray(means).view(complex).T
    rows, speed = lives.rows, np.abs(velocity)
    found['moving'] = moving = _is_moving(found, speed, lives, grid, tuning)
    still = ~moving & rows['still'][grid.after]
    spells = Spells(still, grid)  # A velocity is withheld only while the place agrees with that.
    way = np.abs(found['place'] - found['place'][spells.first])
    still &= spells.reduced(
        np.logical_and, way <= SLACK_GAPS * found['gap'] + found['size'].max(axis=1)
    )
    found['velocity'] = np.where(still, 0, velocity)
    withheld = np.column_stack([velocity.real, velocity.imag]) * still[:, None]
    found['cov'][:, 2:, 2:] += withheld[:, :, None] * withheld[:, None]
    along, across = as_pairs(acceleration * unit(velocity).conj() * moving).T
    per_speed = 1 / np.maximum(speed, KEEP_SPEED_SHARE * tuning.moving_speed + TINY)
    found['manoeuvre'] = np.column_stack([across * per_speed, along])
    variance = (covs[:, 4, 4] + covs[:, 5, 5]) / 2 * moving
    found['manoeuvre_variances'] = np.column_stack([variance * per_speed**2, variance])
    mostly_steered = 2 * lives.total(rows['steered']) > lives.total(rows['moving'])
    found['steered'] = moving & mostly_steered[grid.after]


def _is_moving(found: Array, speed: Array, lives: Lives, grid: Grid, tuning: Tuning) -> Array:
    """Judge each spell of motion as a whole, and date its start back to when it began.

    The speed alone proves nothing, since the seen part of a thing slides along it as the view
    changes. A spell is real if the tracker, once it had found the thing moving, mostly stayed
    with that, and if it leads further than such a slide.
    """
    fast, index = speed > KEEP_SPEED_SHARE * tuning.moving_speed, np.arange(len(speed))
    over_spell = Spells(fast, grid).reduced
    votes, gap, time = np.zeros(len(speed)), found['gap'], grid.time
    votes[grid.seen] = np.where(lives.rows['moving'], 1, -1)
    clear = speed > tuning.moving_speed
    noticed = over_spell(np.minimum, np.where(clear & (votes > 0), time, np.inf))
    latest = over_spell(np.maximum, np.where(votes > 0, time, -np.inf))
    sure = (latest > noticed + LAG) | over_spell(np.logical_or, grid.ending)
    patience = sure * (LAG + UNNOTICED * gap / (speed + TINY))
    may_begin = clear & (time >= noticed - patience)
    begun = over_spell(np.minimum, np.where(may_begin, index, len(speed)))
    moving = fast & (index >= begun)
    moving &= (time <= latest) | (over_spell(np.maximum, time) < latest + LAG)
    moving &= sure | np.isinf(lives.rows['radial'])[grid.after]  # A radar's clutter moves briefly.

    way = np.abs(found['place'] - found['place'].take(begun, mode='clip'))
    slide = np.minimum(2 * found['size'].max(axis=1), SLIDE * gap)
    slide *= lives.frames['outline'][grid.after]
    far = over_spell(np.logical_or, moving & (way >= slide))
    return np.asarray(moving & far & (over_spell(np.add, votes * (time >= noticed)) > 0))
