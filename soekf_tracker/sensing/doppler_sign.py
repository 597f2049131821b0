"""Tell which way Doppler speeds are positive, by where moving points were a moment ago."""

from collections import deque

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.sampling import spread

SURE, MOST_SURE = 6.0, 40.0  # log-odds: that settle the sign, and at which the check ends
LAG = 0.4  # s, in which a walker gets clear of where they were
SAMPLE = 64  # moving points that stand for a frame
INDEPENDENT = 3  # More points than this share their errors, and tell no more.
SAME_SPEED = 1.0  # m/s, within which two points may be of one object
UNMATCHED = 0.1  # the likelihood of a point that no earlier one explains


class SignCheck:
    def __init__(self) -> None:
        self.log_odds = 0.0  # that the driver's positive speeds are away from the sensor
        self._earlier: deque[tuple[float, Array, Array]] = deque()  # stamps, places and speeds

    def add(self, stamp: float, sensor: Array, offsets: Array, speeds: Array, gap: float) -> None:
        """Take a frame's moving points, at `offsets` (3, n) from the sensor's place.

        Their `speeds` are over the ground, with the driver's sign.
        """
        if abs(self.log_odds) >= MOST_SURE or len(speeds) == 0:
            return
        beams, speeds = spread(offsets[0] + 1j * offsets[1], SAMPLE), spread(speeds, SAMPLE)
        places = beams + complex(*sensor[:2])
        while self._earlier and stamp - self._earlier[0][0] > LAG and len(self._earlier) > 1:
            self._earlier.popleft()
        if self._earlier:
            then, old_places, old_speeds = self._earlier[0]
            # Each step from an old point to a new one: real along the beam, imaginary across it.
            steps = (places[:, None] - old_places) * np.exp(-1j * np.angle(beams))[:, None]
            alike = (np.abs(speeds[:, None] - old_speeds) < SAME_SPEED) & (abs(steps.imag) < gap)
            # Scenery with a small false speed slides with the view, which would pass for a sign.
            alike &= np.abs(speeds[:, None]) * LAG > gap / 2
            travel = speeds[:, None] * (stamp - then)
            away, toward = (
                (alike * np.exp(-2 * ((steps.real - way) / gap) ** 2)).sum(axis=1) + UNMATCHED
                for way in (travel, -travel)
            )
            matched = np.count_nonzero(away + toward > 3 * UNMATCHED)
            vote = np.log(away / toward).sum() * INDEPENDENT / max(matched, INDEPENDENT)
            self.log_odds = clamp(self.log_odds + float(vote), -MOST_SURE, MOST_SURE)
        self._earlier.append((stamp, places, speeds))
