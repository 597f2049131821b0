"""The order in which a scanner takes its beams, which some drivers do not list them in.

De-skewing by a wrong order doubles the skew. So while the sensor turns, the scans are de-skewed in
each order, and that wins under which the scenery keeps its shape best.
"""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing.placing import place
from soekf_tracker.sensing.scenery import Scenery

ORDERS = 'listed', 'reversed', 'reversed_from_middle'
TELLING = 0.015  # rad of turn in a sweep
PATIENCE = 0.5  # s for which the trial goes on after a turn
# Leads, as the share of the landmarks times seconds: to be used, and to end the trial.
LIKELY, SURE = 0.05, 0.3
LONGEST_TRIAL = 20.0  # s; if no order has won by then, it does not matter
DEVIATIONS = np.array([0.1, 0.1, 0.1])  # m and rad; the poses shall not sway the trial


class BeamOrder:
    def __init__(self) -> None:
        self.order, self.is_sure = ORDERS[0], False
        self._sceneries = [Scenery() for _ in ORDERS]
        self._scores, self._tried = np.zeros(len(ORDERS)), 0.0
        self._stamp = self._turned = -np.inf

    def look(self, posed: PosedFrame, times: Array, twist: Array, limits: Array) -> None:
        """Take a scan with its `times` as listed. The other arguments are those of `place`."""
        if abs(twist[5] * (times[-1] - times[0])) > TELLING:
            self._turned = posed.stamp
        if self.is_sure or posed.stamp - self._turned > PATIENCE:
            return
        seconds, self._stamp, origin = (
            posed.stamp - self._stamp,
            posed.stamp,
            posed.pose[:2, 3].copy(),
        )
        for index, scenery in enumerate(self._sceneries):
            points, _, kept, _ = place(posed, reordered(times, ORDERS[index]), twist, limits)
            places = points[:2].compress(kept, axis=1) + origin[:, None]
            if seconds > PATIENCE:
                scenery.forget()
            else:
                fit = scenery.fit(places, origin, [np.zeros(3)], DEVIATIONS)
                scenery.accept(fit, origin, seconds)
                self._scores[index] += seconds * fit.found.sum() / max(len(fit.found), 1)
            scenery.renew(places, np.zeros(places.shape[1], bool), origin)
        self._tried += min(seconds, PATIENCE)
        *_, second, best = self._scores.argsort()
        if self._scores[best] > self._scores[ORDERS.index(self.order)] + LIKELY:
            self.order = ORDERS[best]
        self.is_sure = (
            self._scores[best] > self._scores[second] + SURE or self._tried > LONGEST_TRIAL
        )


def reordered(times: Array, order: str) -> Array:
    """Return the beams' true times, from those that hold if they are taken as listed."""
    if order == 'reversed_from_middle':
        return np.roll(times[::-1], len(times) // 2)
    return times[::-1] if order == 'reversed' else times
