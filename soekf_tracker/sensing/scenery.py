"""The landmarks of one sensor's last second or so, and what they say of a new frame."""

import math
from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.algebra import gain_over, major_axis
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.landmarks import (
    NORMAL_X,
    NORMAL_Y,
    RADIUS,
    TRUST,
    WEIGHT,
    Fit,
    align,
    choose,
    found_at,
    moved,
    search,
)

RENEWAL, BATCHES = 0.45, 3  # s between batches of landmarks, so that they are as old as the rays
TRUST_MEMORY, FIRM = 0.3, 0.7  # s; and the trust of a landmark that has kept its place
FEWEST = 5  # landmarks that say anything
MAJORITY = 2.0  # times as many landmarks must gain by a motion as lose by it
CLEARLY = 0.15  # the share of all change that must be net gain, for another start to be taken
TELLING = 0.3  # by how much better a landmark must be found, to speak for a motion
BY_CHANCE = 0.4  # the share of the landmarks that a wrong motion may fit
SECTOR, WIDE_VIEW = math.radians(10), math.radians(85)  # A few vehicles fill less of the view.
TURNS = 0.04, 0.1, 0.2  # rad between two frames, from which a search starts
ANYWHERE = np.ones(3)
SEARCH_PAUSE, LONGEST_PAUSE = 0.1, 3.0  # s; each search in vain adds to the pause before the next
FLEETING, FLEETING_MEMORY = 0.25, 2.0  # the share of new landmarks that is gone at once, over s


class Scenery:
    def __init__(self) -> None:
        self.is_fleeting = False  # Nothing keeps its place, as when a scan skims over grass.
        self.field_of_view = math.tau
        self._reach = 1.0  # m to the farthest landmark
        self._pause = self._until_search = 0.0
        self._counts = np.zeros(3)  # of late: new landmarks, those gone at once, and firm ones
        self.forget()

    def forget(self) -> None:
        self._landmarks, self._batches = np.empty((TRUST + 1, 0)), [0]
        self._age = math.inf  # s of the newest batch

    def renew(self, places: Array, moving: Array, origin: Array) -> None:
        """Now and then, take landmarks from those columns (2, n) that are not `moving`."""
        if self._age >= RENEWAL:
            batch, kept = (
                choose(places, np.flatnonzero(~moving), origin),
                self._batches[1 - BATCHES :],
            )
            old = self._landmarks[:, self._landmarks.shape[1] - sum(kept) :]
            self._landmarks, self._batches = np.hstack([old, batch]), [*kept, batch.shape[1]]
            self._age = 0.0
            if batch.shape[1]:
                self._reach = float(np.hypot(*(batch[:2] - origin[:, None])).max())

    def size(self, motion: Array) -> float:
        """Return how far a motion's shift, or its turn, moves a landmark at most."""
        x, y, turn = motion.tolist()
        return max(math.hypot(x, y), abs(turn) * self._reach)

    def move(self, origin: Array, motion: Array) -> None:
        self._landmarks[: NORMAL_Y + 1] = moved(self._landmarks, origin, motion)

    def fit(self, places: Array, origin: Array, guesses: Sequence[Array], deviations: Array) -> Fit:
        """Return the fit from the first guess, unless another does clearly better."""
        fit = Fit(*align(self._landmarks, places, origin, guesses[0], deviations))
        for guess in guesses[1:]:
            if self.size(guess - fit.motion) > RADIUS / 2:
                fit = self._better(fit, self.fit(places, origin, [guess], deviations), slice(None))
        return fit

    def searched(self, fit: Fit, places: Array, origin: Array, deviations: Array) -> Fit:
        """Search far and wide for a better fit, if this one is poor and there was a pause."""
        count = self._batches[-1]
        if self._until_search > 0 or count < FEWEST:
            return fit
        newest = self._landmarks[:, -count:]
        if _least_support(newest, fit.found[-count:]) > 0.5:
            self._pause = 0.0
            return fit
        if self._age:  # Only new landmarks show a single step.
            self._age = math.inf
            return fit
        self._until_search = self._pause = min(self._pause + SEARCH_PAUSE, LONGEST_PAUSE)
        weights = newest[WEIGHT] * (1 - 0.8 * fit.found[-count:])  # The lost ones need a reason.
        turned = [fit.motion + [0, 0, sign * turn] for turn in TURNS for sign in (1, -1)]
        for guess in (*search(newest, weights, places, origin, fit.motion), *turned):
            nearer = align(self._landmarks, places, origin, guess, ANYWHERE)[0]
            other = self.fit(places, origin, [nearer], deviations)
            fit = self._better(fit, other, slice(-count, None))
        return fit

    def held(self, places: Array, origin: Array, motion: Array) -> Fit:
        """Return the fit of a motion that is given."""
        return Fit(motion, np.ones(3), found_at(self._landmarks, places, origin, motion))

    def has_moved(
        self, fit: Fit, places: Array, origin: Array, other: Array, largest: tuple[float, float]
    ) -> bool:
        """Tell whether the scenery has made the fitted motion rather than the `other`.

        The fit must hold over much of the view. The landmarks that prefer it must be the great
        majority, and spread wider than the `largest` object's length or width.
        """
        newest = fit.found[len(fit.found) - self._batches[-1] :]
        share = newest.sum() / max(len(newest), 1)
        if share < (FIRM if self.is_fleeting else BY_CHANCE):
            return False
        x, y = self._landmarks[:2, fit.found > TELLING] - origin[:, None]
        filled = len(np.unique(np.arctan2(y, x) // SECTOR)) * SECTOR
        if filled < min(WIDE_VIEW, self.field_of_view / 2):
            return False
        gains = fit.found - found_at(self._landmarks, places, origin, other)
        gainers, losers = self._landmarks[:, gains > TELLING], self._landmarks[:, gains < -TELLING]
        surplus = gainers[WEIGHT].sum() - MAJORITY * losers[WEIGHT].sum()
        # Some of a crowd always go one way. So if not nearly all fit, faces must prove it.
        if gainers.shape[1] < FEWEST or surplus < (0 if share > FIRM else FEWEST):
            return False
        (xx, xy), (_, yy) = np.cov(gainers[:2]).tolist()
        length, width = (math.sqrt(12 * variance) for variance in major_axis(xx, xy, yy)[1:])
        return length > largest[0] or width > largest[1]

    def accept(self, fit: Fit, origin: Array, seconds: float) -> None:
        """Move the landmarks as fitted, and trust those that were found."""
        trust = self._landmarks[TRUST]
        if self._age == 0:
            newest = fit.found[len(trust) - self._batches[-1] :]
            counts = len(newest), np.count_nonzero(newest == 0), np.count_nonzero(trust > FIRM)
            self._counts += gain_over(RENEWAL, FLEETING_MEMORY) * (np.array(counts) - self._counts)
            new, gone, firm = self._counts.tolist()
            if self.is_fleeting:
                self.is_fleeting = gone > FLEETING / 2 * new and firm < 2 * new
            else:
                self.is_fleeting = gone > max(FLEETING * new, FEWEST, 2 * firm)
        self.move(origin, fit.motion)
        trust += gain_over(seconds, TRUST_MEMORY) * (fit.found - trust)
        self._age, self._until_search = self._age + seconds, self._until_search - seconds

    def _better(self, fit: Fit, other: Fit, judges: slice) -> Fit:
        """Return the `other` fit if these of the landmarks clearly prefer it."""
        gains = ((other.found - fit.found) * self._landmarks[WEIGHT])[judges]
        return other if gains.sum() > CLEARLY * np.abs(gains).sum() + 1 else fit


def _least_support(landmarks: Array, found: Array) -> float:
    """Return the share that was found of the landmarks that face the least supported way."""
    normals = landmarks[NORMAL_X : NORMAL_Y + 1]
    (xx, xy), (_, yy) = ((normals * found) @ normals.T).tolist()
    angle, _, least = major_axis(xx, xy, yy)
    facing = float(np.square(math.cos(angle) * normals[1] - math.sin(angle) * normals[0]).sum())
    return (least + 1) / (facing + 1)
