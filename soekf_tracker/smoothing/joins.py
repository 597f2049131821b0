"""Join the tracks that followed one object in turn, judged by their smoothed states."""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.records import rows_of
from soekf_tracker.smoothing.shapes import is_rigid
from soekf_tracker.smoothing.sightings import as_pairs
from soekf_tracker.tracking.tuning import Tuning

LONGEST_GAP, LONGEST_HANDOVER = 5.0, 3.0  # s between two tracks of one object; and of their overlap
OVERLAP = 1.0  # s for which a track may stay on a part of an object that another has taken over
AGREE = 13.3  # the squared Mahalanobis distance that holds 99% in four dimensions
HIDDEN_CHANGE = 0.25  # the share by which a hidden thing's velocity may change in one second
MOST_CHANGE = 0.6  # the most in all; one who leaves and one who comes back that way are two
MOST_ERROR = 0.1  # the share of the hidden way within which its end must be known
SIZE_RATIO = 1.6  # the most between two estimates of one size, beyond their errors


def join(states: Array, count: int, tuning: Tuning) -> Array:
    """Return for each of `count` objects the earliest one that it goes on from."""
    change = np.diff(states['object'], prepend=-1, append=-1) != 0
    firsts, lasts = rows_of(states, change[:-1]), rows_of(states, change[1:])
    pairs = _handovers(states, firsts, lasts, tuning) + _occlusions(firsts, lasts, tuning)
    earlier: dict[int, int] = {}
    continued = set()
    for before, after in pairs:
        if before not in continued and after not in earlier:
            earlier[after] = before
            continued.add(before)
    roots = np.arange(count)
    for after in sorted(earlier, key=lambda index: firsts['time'][index]):
        roots[firsts['object'][after]] = roots[firsts['object'][earlier[after]]]
    return roots


def _handovers(states: Array, firsts: Array, lasts: Array, tuning: Tuning) -> list[list[int]]:
    """Two solid things are not in one place: a track born inside another soon took over from it."""
    if not is_rigid(tuning):
        return []
    before, after = _successors(firsts, lasts, -LONGEST_HANDOVER, 0.0)
    counts = lasts['frame'] - firsts['frame'] + 1
    then = (counts.cumsum() - counts - firsts['frame'])[before] + firsts['frame'][after]
    old, new = rows_of(states, then), rows_of(firsts, after)
    apart = np.abs(as_pairs((new['place'] - old['place']) / np.sqrt(old['axis'])))
    same = (apart < old['size'] / 2).all(axis=1) & _sizes_agree(old, new)
    return list(np.column_stack([before, after])[same].tolist())


def _occlusions(firsts: Array, lasts: Array, tuning: Tuning) -> list[list[int]]:
    """Return the pairs of which one starts as the other's end leads to, the likeliest first."""
    before, after = _successors(firsts, lasts, -OVERLAP, LONGEST_GAP)
    # Most pairs are plainly too far apart, and copying their states would take much memory.
    pace = np.abs(lasts['velocity'])[before] + np.abs(firsts['velocity'])[after]
    room = lasts['size'].max(axis=1) + lasts['gap']
    reach = pace * LONGEST_GAP + math.sqrt(AGREE) * room[before]
    near = np.abs(firsts['place'][after] - lasts['place'][before]) < reach
    before, after = before[near], after[near]
    old, new = rows_of(lasts, before), rows_of(firsts, after)
    gap, seen = new['time'] - old['time'], old['age'] + lasts['age'][after]
    seconds, speed = np.abs(gap), (np.abs(old['velocity']) + np.abs(new['velocity'])) / 2
    turn = np.exp(0.5j * (old['manoeuvre'] + new['manoeuvre'])[:, 0] * gap)
    change = np.abs(new['velocity'] - turn * old['velocity'])
    miss = np.abs(new['place'] - old['place'] - gap * (old['velocity'] + new['velocity']) / 2)

    density = np.minimum(HIDDEN_CHANGE * speed, tuning.dynamics.velocity_noise) ** 2
    unsure = sum(
        np.where(end['velocity'] == 0, 0, _variance(end, 2) + end['lasting']['speed'])
        for end in (old, new)
    )
    of_change = unsure + density * seconds + (tuning.moving_speed / 4) ** 2
    # A centre is off by what its size is, and by a part of the object's breadth.
    sizes = np.sort(old['size']), np.sort(new['size'])
    of_miss = ((sizes[0] - sizes[1]) ** 2).mean(axis=1) + ((sizes[0] + sizes[1])[:, 0] / 4) ** 2
    for end in (old, new):
        of_miss += _variance(end, 0) + end['lasting']['centre'].mean(axis=1) + end['noise'] ** 2 / 2
    of_miss += unsure * gap**2 / 4 + density * seconds**3 / 12

    misfit = miss**2 / of_miss + change**2 / of_change
    fits = (misfit < AGREE) & (gap < seen) & (old['moving'] | new['moving'] | (gap > 0))
    fits &= change < MOST_CHANGE * speed + tuning.moving_speed
    fits &= np.sqrt(of_miss) < sizes[0][:, 1] + old['gap'] + MOST_ERROR * speed * seconds
    fits &= _sizes_agree(old, new) | (not is_rigid(tuning))
    order = np.argsort((misfit + 2 * np.log(of_miss * of_change))[fits])
    return list(np.column_stack([before, after])[fits][order].tolist())


def _successors(firsts: Array, lasts: Array, least: float, most: float) -> tuple[Array, Array]:
    """Pair each object with the younger ones that begin so long after its end, and outlive it."""
    order = np.argsort(firsts['time'])
    low, high = (np.searchsorted(firsts['time'][order], lasts['time'] + s) for s in (least, most))
    counts = high - low
    before = np.repeat(np.arange(len(lasts)), counts)
    after = order[np.arange(counts.sum()) + np.repeat(high - counts.cumsum(), counts)]
    later = firsts['time'][after] > firsts['time'][before]
    later &= lasts['time'][after] > lasts['time'][before]
    return before[later], after[later]


def _sizes_agree(old: Array, new: Array) -> Array:
    sizes = np.sort(old['size']), np.sort(new['size'])
    deviation = np.sqrt(old['variances'][:, 1:].max(axis=1) + new['variances'][:, 1:].max(axis=1))
    most = SIZE_RATIO * np.minimum(*sizes) + 2 * deviation[:, None]
    return np.asarray((np.maximum(*sizes) < most).all(axis=1))


def _variance(states: Array, index: int) -> Array:
    return np.asarray(states['cov'][:, index, index] + states['cov'][:, index + 1, index + 1]) / 2
