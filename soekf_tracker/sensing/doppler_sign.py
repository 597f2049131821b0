"""Tell which way Doppler speeds are positive, by where moving points were a moment ago."""

from collections import deque

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.sampling import spread

SURE_LOG_ODDS = 6.0  # that settle the sign
MAX_LOG_ODDS = 40.0  # at which the check pauses
RECHECK_SECONDS = 2.0
COMPARED_SECONDS = 0.4  # in which a walker gets clear of where they were
MAX_MOVING_POINTS = 64  # that stand for a frame
INDEPENDENT_POINTS = 3  # More points than this share their errors, and tell no more.
SAME_SPEED = 1.0  # m/s, within which two points may be of one object
MIN_LIKELIHOOD = 0.1  # of a point that no earlier one explains


class SignCheck:
    def __init__(self) -> None:
        self.log_odds = 0.0  # that the driver's positive speeds are away from the sensor
        self._earlier: deque[tuple[float, Array, Array]] = deque()  # stamps, places and speeds
        self._recheck = Recheck(RECHECK_SECONDS)

    def add(self, posed: PosedFrame, offsets: Array, speeds: Array, gap: float) -> None:
        """Take moving points: offsets from the sensor, and ground speeds with the driver's sign."""
        settled = abs(self.log_odds) == MAX_LOG_ODDS and not self._earlier
        if len(speeds) == 0 or not self._recheck.is_due(posed.stamp, settled):
            return
        beams = spread(offsets[0] + 1j * offsets[1], MAX_MOVING_POINTS)
        speeds = spread(speeds, MAX_MOVING_POINTS)
        stamp, places, earlier = posed.stamp, beams + complex(*posed.pose[:2, 3]), self._earlier
        while len(earlier) > 1 and stamp - earlier[0][0] > COMPARED_SECONDS:
            earlier.popleft()
        if earlier:
            then, old_places, old_speeds = earlier[0]
            # Each step from an old point to a new one: real along the beam, imaginary across it.
            steps = (places[:, None] - old_places) * np.exp(-1j * np.angle(beams))[:, None]
            alike = (np.abs(speeds[:, None] - old_speeds) < SAME_SPEED) & (abs(steps.imag) < gap)
            # Scenery with a small false speed slides with the view, which would pass for a sign.
            alike &= np.abs(speeds[:, None]) * COMPARED_SECONDS > gap / 2
            travel = speeds[:, None] * (stamp - then)
            away, toward = (
                (alike * np.exp(-2 * ((steps.real - way) / gap) ** 2)).sum(axis=1) + MIN_LIKELIHOOD
                for way in (travel, -travel)
            )
            matched = int(np.count_nonzero(away + toward > 3 * MIN_LIKELIHOOD))
            weight = INDEPENDENT_POINTS / max(matched, INDEPENDENT_POINTS)
            vote = np.log(away / toward).sum() * weight
            self.log_odds = clamp(self.log_odds + float(vote), -MAX_LOG_ODDS, MAX_LOG_ODDS)
            if abs(self.log_odds) == MAX_LOG_ODDS and stamp - then > COMPARED_SECONDS / 2:
                earlier.clear()
                return
        earlier.append((stamp, places, speeds))
