"""What a source of boxes learns of itself from its recent tracks. Its settings are the prior.

Noise. Of three boxes of one track, the middle one lies off the line through the others by

    e = (z1 - w z0 - (1 - w) z2) / sqrt(1 + w^2 + (1 - w)^2),   w = (t2 - t1) / (t2 - t0)

whose 68th percentile is the deviation. The filter's innovations would take turns for noise.

Scores. A box is credited if its track lasts, or has another box among the best quarter of all
scores. A score is worth the credited share of the boxes of its rank, over that of the best quarter.

Ranges. Their scale is the median of a box's range over that at which other sensors put its track.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.source import MIN_NOISE
from soekf_tracker.settings.schema import Source, rule_for

MEMORY_SECONDS = 30.0  # after which a box is forgotten
MAX_BOXES = 4000  # that are remembered
FRESH_SHARE = 0.15  # of the remembered boxes, which must be new before all is worked out again
SETTLING_SECONDS = 3.0  # of boxes, before which little more than the prior is known
PRIOR_SAMPLES = 4.0  # that a setting is worth
TRIPLE_SECONDS = 0.5  # between a triple's boxes, if they come faster; close ones err alike
LASTING_ERROR_RATIO = 1.8  # of the whole noise to what triples show, since part of it lasts
MIN_BOX_NOISE = 0.05  # m; a box's centre is defined no better
BEST_SHARE = 0.25  # of the scores, which count as the best
MIN_BEST_SCORE = 0.3  # The best of scores that are all lower may be mere clutter.
RANKS = 10  # into which the scores are sorted, each with as many boxes
LASTING_SECONDS = 3.5  # False boxes seldom stay on one track for longer.
PRIOR_BOXES = 10.0  # in each rank, that the score's face value is worth
MIN_WORTH, MAX_WORTH = 0.1, 0.95
SCORE_MARGIN = 1e-6  # which keeps the log-odds of a score of 0 or 1 finite
UNSCORED_LOG_ODDS = 1.0  # of a box that has no score
MIN_RANGE_ERROR = 0.02  # as a share of the range; a smaller one may be the other sensor's
MAX_RANGE_ERROR = 0.2  # A larger one is a wrong match.
# The rows of what is remembered. X and Y are in the fixed frame, DX and DY from the sensor.
STAMP, FRAME, SERIAL, SCORE, X, Y, DX, DY, RANGE_RATIO = range(9)


class Noise(NamedTuple):
    """Deviations along the line of sight and across it: hypot(m, growth * range)."""

    along: float
    along_growth: float
    across: float
    across_growth: float


class Learner:
    def __init__(self) -> None:
        self._frames: deque[Array] = deque()
        self._frame = self._count = self._fresh = 0
        self._since = math.inf  # the stamp of the first box
        self._noise: Noise | None = None
        self._worth: tuple[Array, Array] | None = None  # each rank's `_logit` and its log-odds
        self._best_score, self._detected = 0.0, 1.0
        self._range_scale: float | None = None

    def noise(self, source: Source) -> Noise:
        return source.learn and self._noise or _prior_noise(source)

    def range_scale(self, source: Source) -> float:
        """Return the ratio of the source's ranges to the true ones."""
        return source.learn and self._range_scale or source.range_scale

    def detection_probability(self, source: Source) -> float:
        return min(self._detected if source.learn else 1.0, source.detection_probability)

    def log_odds(self, scores: Array, source: Source) -> Array:
        """Return the log-odds that boxes with these scores are real."""
        if source.learn and self._worth:
            found = np.interp(_logit(scores), *self._worth)
        else:
            self._best_score = np.fmax.reduce(scores, initial=self._best_score)
            found = self._face_value(scores, source)
        return np.where(np.isnan(scores), UNSCORED_LOG_ODDS, found)

    def as_settings(self, source: Source) -> dict[str, float | list[float]]:
        """Return the source's settings that come nearest to what it has learned."""
        noise = self.noise(source)
        along = math.sqrt(max(noise.along**2 - noise.across**2, 0.0))
        values = {
            'noise': noise.across,
            'bearing_noise': math.degrees(noise.across_growth),
            'detection_probability': self.detection_probability(source),
            'range_scale': self.range_scale(source),
        }
        if self._worth:
            scores, log_odds = self._worth
            even = np.interp(0.0, np.maximum.accumulate(log_odds), scores)
            values['even_score'] = 1 / (1 + math.exp(max(log_odds[0], 0.0) - even))
        rounded = {key: round(_within_limits(key, value), 3) for key, value in values.items()}
        return {**rounded, 'range_noise': [round(along, 3), round(noise.along_growth, 3)]}

    def add(self, stamp: float, boxes: tuple[Array, ...], source: Source) -> bool:
        """Take a frame's boxes, as the rows from SERIAL on. Tell whether there is news."""
        self._frame += 1
        if not (count := len(boxes[0])) or not source.learn:
            return False
        rows = np.empty((RANGE_RATIO + 1, count))
        rows[STAMP], rows[FRAME], rows[SERIAL:] = stamp, self._frame, boxes
        self._frames.append(rows)
        self._since = min(self._since, stamp)
        self._count, self._fresh = self._count + count, self._fresh + count
        while (oldest := self._frames[0]) is not rows and (
            self._count > MAX_BOXES or stamp - oldest[STAMP, 0] > MEMORY_SECONDS
        ):
            self._count -= self._frames.popleft().shape[1]
        if self._fresh <= FRESH_SHARE * self._count:
            return False
        self._fit(np.concatenate(self._frames, axis=1), source)
        self._fresh = 0
        return bool(stamp - self._since > SETTLING_SECONDS)

    def _fit(self, rows: Array, source: Source) -> None:
        rows = rows.take(rows[SERIAL].argsort(kind='stable'), axis=1)
        track = np.cumsum(np.diff(rows[SERIAL], prepend=rows[SERIAL, 0]) > 0)
        again = np.flatnonzero(track[1:] == track[:-1])  # the boxes that have a next one
        if len(again) == 0:
            return
        seconds, frames = rows[:SERIAL, again + 1] - rows[:SERIAL, again]
        stride = round(TRIPLE_SECONDS / max(seconds.sum() / frames.sum(), 1e-3))
        self._noise = _fitted_noise(rows, max(stride, 1), _prior_noise(source))
        # A miss counts only once the object is seen again.
        prior = PRIOR_BOXES * source.detection_probability
        self._detected = (len(frames) + prior) / (frames.sum() + PRIOR_BOXES)
        if (scored := ~np.isnan(rows[SCORE])).any():
            self._fit_worth(rows[SCORE, scored], track[scored], rows[STAMP, scored], source)
        errors = rows[RANGE_RATIO, np.abs(rows[RANGE_RATIO] - 1) < MAX_RANGE_ERROR] - 1
        if count := len(errors):
            weight = count / (count + PRIOR_SAMPLES)
            error = weight * _quantile(errors, 0.5) + (1 - weight) * (source.range_scale - 1)
            self._range_scale = 1 + error * (abs(error) > MIN_RANGE_ERROR)

    def _fit_worth(self, scores: Array, track: Array, stamps: Array, source: Source) -> None:
        ordered = np.sort(scores)
        self._best_score = ordered[int((1 - BEST_SHARE) * len(scores))]
        best = scores >= self._best_score
        credited = np.bincount(track, best)[track] > best
        ends = np.searchsorted(track, (track, track + 1))
        credited |= stamps[ends[1] - 1] - stamps[ends[0]] > LASTING_SECONDS
        rank = np.searchsorted(ordered[np.arange(1, RANKS) * len(scores) // RANKS], scores, 'right')
        count, credits, total = (np.bincount(rank, each) for each in (None, credited, scores))
        count, credits, total = count[count > 0], credits[count > 0], total[count > 0]
        usual = 1 / (1 + np.exp(-self._face_value(total / count, source)))
        top = (credited[best].sum() + PRIOR_BOXES) / (best.sum() + PRIOR_BOXES)
        worth = (credits / top + PRIOR_BOXES * usual) / (count + PRIOR_BOXES)
        self._worth = _logit(total / count), _logit(worth.clip(MIN_WORTH, MAX_WORTH))

    def _face_value(self, scores: Array, source: Source) -> Array:
        """Return the log-odds that scores have before anything is learned."""
        even = source.even_score or source.min_score or max(self._best_score, MIN_BEST_SCORE) / 2
        return _logit(scores) - _logit(np.array(even))


def _within_limits(key: str, value: float) -> float:
    return float(np.clip(value, *rule_for(f'sources.NAME.{key}').limits or ()))


def _prior_noise(source: Source) -> Noise:
    noise, (along, growth) = max(source.noise, MIN_NOISE), source.range_noise
    return Noise(math.hypot(noise, along), growth, noise, math.radians(source.bearing_noise))


def _fitted_noise(rows: Array, stride: int, prior: Noise) -> Noise:
    """Fit the noise to the triples of boxes, which are in the order of their tracks and times."""
    first = np.flatnonzero(rows[SERIAL, : -2 * stride] == rows[SERIAL, 2 * stride :])
    if len(first) < 2:
        return prior
    before, middle, after = (rows.take(first + k * stride, axis=1) for k in range(3))
    w = (after[STAMP] - middle[STAMP]) / np.maximum(after[STAMP] - before[STAMP], 1e-9)
    x, y = middle[X:DX] - w * before[X:DX] - (1 - w) * after[X:DX]
    dx, dy = middle[DX:RANGE_RATIO]
    distance = np.hypot(dx, dy) + 1e-9
    unit = LASTING_ERROR_RATIO / distance / np.sqrt(1 + w**2 + (1 - w) ** 2)
    halves = np.array_split(distance.argsort(), 2)
    along = _line(np.abs(x * dx + y * dy) * unit, distance, halves, *prior[:2])
    across = _line(np.abs(y * dx - x * dy) * unit, distance, halves, *prior[2:])
    return Noise(*along, *across)


def _line(
    errors: Array, distance: Array, halves: list[Array], least: float, growth: float
) -> tuple[float, float]:
    """Return the deviation at no range and its growth, from the near and far halves of errors."""
    variances, squares = [], []
    for half in halves:
        middle = float(distance[half[len(half) // 2]])
        weight = len(half) / (len(half) + PRIOR_SAMPLES)
        found = max(_quantile(errors[half], 0.68), MIN_BOX_NOISE)
        variances.append((found**weight * math.hypot(least, growth * middle) ** (1 - weight)) ** 2)
        squares.append(middle**2)
    # Halves at nearly one range say little of the growth.
    slope = max(variances[1] - variances[0], 0) / max(squares[1] - squares[0], squares[1] / 2)
    slope = min(slope, variances[1] / squares[1])
    rest = (sum(variances) - slope * sum(squares)) / 2
    return math.sqrt(max(rest, MIN_BOX_NOISE**2)), math.sqrt(slope)


def _quantile(values: Array, share: float) -> float:
    """As np.quantile without interpolation, which takes ten times as long."""
    place = int(share * len(values))
    return float(np.partition(values, place)[place])


def _logit(shares: Array) -> Array:
    return np.asarray(np.log((shares + SCORE_MARGIN) / (1 + SCORE_MARGIN - shares)))
