"""The landmarks of one sensor's last second or so, and what they say of a new frame."""

import math
from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.algebra import gain_over, major_axis
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.poses import landmarks
from soekf_tracker.sensing.poses.ego import Motion
from soekf_tracker.sensing.poses.landmarks import TRUST, WEIGHT, Fit, Place, Triple, align, found_at

RENEWAL_SECONDS = 0.45  # between batches of landmarks
BATCHES = 3  # that are kept, so that the landmarks are as old as the rays
TRUST_SECONDS = 0.3  # over which a landmark's trust is averaged
FIRM_TRUST = 0.7  # of a landmark that has kept its place
MIN_LANDMARKS = 5  # that say anything
MAJORITY_RATIO = 2.0  # of the landmarks that gain by a motion, to those that lose by it
NET_GAIN_SHARE = 0.15  # of all change, from which another start of the fit is taken
MIN_GAIN = 0.3  # by which a landmark must be found better, to speak for a motion
CHANCE_SHARE = 0.4  # of the landmarks, which a wrong motion may fit
SECTOR_ANGLE = math.radians(10)
WIDE_ANGLE = math.radians(85)  # A few vehicles fill less of the view.
SEARCH_TURNS = 0.04, -0.04, 0.1, -0.1, 0.2, -0.2  # rad between two frames, for a search to start at
SEARCH_DEVIATIONS = 1.0, 1.0, 1.0  # m and rad
PAUSE_SECONDS = 0.1  # that each search in vain adds to the pause before the next
MAX_PAUSE_SECONDS = 3.0
FLEETING_SHARE = 0.25  # of the new landmarks; if more are gone at once, nothing keeps its place
FLEETING_SECONDS = 2.0  # over which that is averaged


class LandmarkMap:
    def __init__(self) -> None:
        self.is_fleeting = False  # Nothing keeps its place, as when the motion is not found.
        self.field_of_view = math.tau
        self._reach = 1.0  # m to the farthest landmark
        self._pause = self._until_search = 0.0
        self._counts = np.zeros(3)  # of late: new landmarks, those gone at once, and firm ones
        self.forget()

    def forget(self) -> None:
        self._landmarks, self._batches = np.empty((TRUST + 1, 0)), [0]
        self._age = math.inf  # s of the newest batch

    def renew(self, places: Array, appeared: Array, origin: Place) -> None:
        """Now and then, take landmarks from those columns (2, n) that have not `appeared`."""
        if self._age >= RENEWAL_SECONDS:
            kept = self._batches[1 - BATCHES :]
            batch = landmarks.choose(places, np.flatnonzero(~appeared), origin)
            old = self._landmarks[:, self._landmarks.shape[1] - sum(kept) :]
            self._landmarks, self._batches = np.hstack([old, batch]), [*kept, batch.shape[1]]
            self._age = 0.0
            if batch.shape[1]:
                self._reach = float(np.hypot(batch[0] - origin[0], batch[1] - origin[1]).max())

    def size(self, motion: Motion) -> float:
        """Return how far a motion's shift, or its turn, moves a landmark at most."""
        return max(math.hypot(motion.x, motion.y), abs(motion.turn) * self._reach)

    def move(self, origin: Place, motion: Motion) -> None:
        landmarks.follow(self._landmarks, origin, motion[:], self._landmarks[TRUST], 0.0)

    def fit(
        self, places: Array, origin: Place, guesses: Sequence[Motion], deviations: Triple
    ) -> Fit:
        """Return the fit from the first guess, unless another does clearly better."""
        motion, blindness, found = align(self._landmarks, places, origin, guesses[0][:], deviations)
        fit = Fit(Motion(*motion), blindness, found)
        for guess in guesses[1:]:
            if self.size(guess.minus(fit.motion)) > landmarks.PATCH_RADIUS / 2:
                fit = self._better(fit, self.fit(places, origin, [guess], deviations), slice(None))
        return fit

    def searched(self, fit: Fit, places: Array, origin: Place, deviations: Triple) -> Fit:
        """Search far and wide for a better fit, if this one is poor and there was a pause."""
        count = self._batches[-1]
        if self._until_search > 0 or count < MIN_LANDMARKS:
            return fit
        newest = self._landmarks[:, -count:]
        if _least_support(newest, fit.found[-count:]) > 0.5:
            self._pause = 0.0
            return fit
        if self._age:  # Only new landmarks show a single step.
            self._age = math.inf
            return fit
        self._until_search = self._pause = min(self._pause + PAUSE_SECONDS, MAX_PAUSE_SECONDS)
        weights = newest[WEIGHT] * (1 - 0.8 * fit.found[-count:])  # Lost landmarks weigh most.
        turned = [fit.motion.plus(Motion(0.0, 0.0, turn)) for turn in SEARCH_TURNS]
        for guess in (*landmarks.search(newest, weights, places, origin, fit.motion), *turned):
            nearer = self.fit(places, origin, [guess], SEARCH_DEVIATIONS).motion
            other = self.fit(places, origin, [nearer], deviations)
            fit = self._better(fit, other, slice(-count, None))
        return fit

    def held(self, places: Array, origin: Place, motion: Motion) -> Fit:
        """Return the fit of a motion that is given."""
        return Fit(motion, (1.0, 1.0, 1.0), found_at(self._landmarks, places, origin, motion))

    def has_moved(
        self, fit: Fit, places: Array, origin: Place, other: Motion, largest: tuple[float, float]
    ) -> bool:
        """Tell whether the scenery has made the fitted motion rather than the `other`.

        The fit must hold over much of the view. The landmarks that prefer it must be the great
        majority, and spread wider than the `largest` object's length or width.
        """
        newest = fit.found[len(fit.found) - self._batches[-1] :]
        share = newest.sum() / max(len(newest), 1)
        if share < (FIRM_TRUST if self.is_fleeting else CHANCE_SHARE):
            return False
        x, y = self._landmarks[:2, fit.found > MIN_GAIN] - np.array(origin)[:, None]
        filled = len(np.unique(np.arctan2(y, x) // SECTOR_ANGLE)) * SECTOR_ANGLE
        if filled < min(WIDE_ANGLE, self.field_of_view / 2):
            return False
        gains = fit.found - found_at(self._landmarks, places, origin, other)
        gainers, losers = (self._landmarks[:, sign * gains > MIN_GAIN] for sign in (1, -1))
        surplus = gainers[WEIGHT].sum() - MAJORITY_RATIO * losers[WEIGHT].sum()
        # Part of a crowd always walks one way, so unless nearly all fit, walls must prove it.
        needed = 0 if share > FIRM_TRUST else MIN_LANDMARKS
        if gainers.shape[1] < MIN_LANDMARKS or surplus < needed:
            return False
        (xx, xy), (_, yy) = np.cov(gainers[:2]).tolist()
        length, width = (math.sqrt(12 * variance) for variance in major_axis(xx, xy, yy)[1:])
        return length > largest[0] or width > largest[1]

    def accept(self, fit: Fit, origin: Place, seconds: float) -> float:
        """Move the landmarks as fitted, and trust those that were found. Return how many were."""
        if self._age == 0:
            trust = self._landmarks[TRUST]
            newest = fit.found[len(trust) - self._batches[-1] :]
            counts = np.array([len(newest), (newest == 0).sum(), (trust > FIRM_TRUST).sum()])
            self._counts += gain_over(RENEWAL_SECONDS, FLEETING_SECONDS) * (counts - self._counts)
            new, gone, firm = self._counts.tolist()
            is_mostly_gone = gone > max(FLEETING_SHARE * new, MIN_LANDMARKS, 2 * firm)
            goes_on = self.is_fleeting and firm < 2 * new
            # One batch that keeps its place ends it, since one wrong pose may have begun it.
            is_losing = counts[1] > FLEETING_SHARE / 2 * counts[0]
            self.is_fleeting = bool(is_losing and (is_mostly_gone or goes_on))
        self._age, self._until_search = self._age + seconds, self._until_search - seconds
        gain = gain_over(seconds, TRUST_SECONDS)
        return landmarks.follow(self._landmarks, origin, fit.motion[:], fit.found, gain)

    def _better(self, fit: Fit, other: Fit, judges: slice) -> Fit:
        """Return the `other` fit if these of the landmarks clearly prefer it."""
        gains = ((other.found - fit.found) * self._landmarks[WEIGHT])[judges]
        return other if gains.sum() > NET_GAIN_SHARE * np.abs(gains).sum() + 1 else fit


def _least_support(batch: Array, found: Array) -> float:
    """Return the share that was found of the landmarks that face the least supported way."""
    normals = batch[landmarks.NORMAL_X : landmarks.NORMAL_Y + 1]
    (xx, xy), (_, yy) = ((normals * found) @ normals.T).tolist()
    angle, _, least = major_axis(xx, xy, yy)
    facing = float(np.square(math.cos(angle) * normals[1] - math.sin(angle) * normals[0]).sum())
    return (least + 1) / (facing + 1)
