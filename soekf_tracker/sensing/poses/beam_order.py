"""The order in which a scanner takes its beams, which some drivers do not list them in.

De-skewing by a wrong order doubles the skew. So while the sensor turns, the scans are de-skewed in
each order, and that wins under which the scenery keeps its shape best.
"""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.transforms import Twist
from soekf_tracker.sensing.points.placing import place
from soekf_tracker.sensing.poses.ego import NO_MOTION, origin_of
from soekf_tracker.sensing.poses.landmark_map import LandmarkMap

ORDERS = 'listed', 'reversed', 'reversed_from_middle'
ALL_ROUND = 0.9 * np.pi  # rad, half the view; only so wide a scan can start in its middle
MIN_SWEEP_TURN = 0.015  # rad; with less, the orders cannot be told apart
PATIENCE_SECONDS = 0.5  # for which the trial goes on after a turn
# A lead is a share of the landmarks times seconds.
USABLE_LEAD = 0.05
SURE_LEAD = 0.3  # It ends the trial.
MAX_TRIAL_SECONDS = 20.0  # If no order has won by then, it does not matter.
RETRIAL_SECONDS = 60.0
DEVIATIONS = 0.1, 0.1, 0.1  # m and rad; wide, so that the poses do not sway the trial


class BeamOrder:
    def __init__(self) -> None:
        self.order, self.is_sure = ORDERS[0], False
        self._maps = [LandmarkMap() for _ in ORDERS]
        self._scores, self._tried = np.zeros(len(ORDERS)), 0.0
        self._stamp = self._turned = -np.inf
        self._retrial = Recheck(RETRIAL_SECONDS)

    def revise(self, posed: PosedFrame, times: Array, twist: Twist, limits: Any) -> bool:
        """Try a scan with the arguments of `place`, and return whether the order has changed."""
        if abs(twist[5] * (times[-1] - times[0])) > MIN_SWEEP_TURN:
            self._turned = posed.stamp
        is_turning = posed.stamp - self._turned <= PATIENCE_SECONDS
        if not (is_turning and self._retrial.is_due(posed.stamp, self.is_sure)):
            return False
        if self.is_sure:  # The winner starts the new trial just short of winning again.
            self._scores, self._tried = np.zeros(len(ORDERS)), 0.0
            self._scores[ORDERS.index(self.order)] = SURE_LEAD - USABLE_LEAD
        is_all_round = posed.returns.sector and posed.returns.sector[1] > ALL_ROUND
        seconds, origin, before = posed.stamp - self._stamp, origin_of(posed), self.order
        self._stamp = posed.stamp
        for index, landmarks in enumerate(self._maps if is_all_round else self._maps[:2]):
            cloud = place(posed, reordered(times, ORDERS[index]), twist, limits)
            places = cloud.points[:2].compress(cloud.kept, axis=1) + posed.pose[:2, 3:]
            if seconds > PATIENCE_SECONDS:
                landmarks.forget()
            else:
                fit = landmarks.fit(places, origin, [NO_MOTION], DEVIATIONS)
                landmarks.accept(fit, origin, seconds)
                self._scores[index] += seconds * fit.found.sum() / max(len(fit.found), 1)
            landmarks.renew(places, np.zeros(places.shape[1], bool), origin)
        self._tried += min(seconds, PATIENCE_SECONDS)
        *_, second, best = self._scores.argsort()
        if self._scores[best] > self._scores[ORDERS.index(self.order)] + USABLE_LEAD:
            self.order = ORDERS[best]
        has_won = self._scores[best] > self._scores[second] + SURE_LEAD
        self.is_sure = has_won or self._tried > MAX_TRIAL_SECONDS
        return self.order != before


def reordered(times: Array, order: str) -> Array:
    """Return the beams' true times, from those that hold if they are taken as listed."""
    if order == 'reversed_from_middle':
        return np.roll(times[::-1], len(times) // 2)
    return times[::-1] if order == 'reversed' else times
