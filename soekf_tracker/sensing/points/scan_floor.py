"""Where a 2D scan meets the ground, because it is mounted at a tilt or its vehicle rocks.

A scan cannot show the ground's plane. That is taken to pass through the vehicle's origin, and to
slope as the vehicle has on average of late.
"""

import math

import numpy as np

from soekf_tracker.filter.algebra import gain_over
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame

SETTLING_SECONDS = 3.0  # A vehicle rocks faster than this, and the slope changes more slowly.
MIN_MOUNT_HEIGHT = 0.1  # m; over an origin that is nearer, the height of the scanner is not known
BUMP_HEIGHT = 0.03  # m by which the ground may depart from that plane
SLOPE_ERROR = 0.008  # m/m; the same for its slope
LOW_SHARE = 0.5  # of the scanner's height; only a lower return may be the ground's


class ScanFloor:
    def __init__(self) -> None:
        self._up, self._stamp = np.array([0.0, 0.0, 1.0]), math.inf

    def without_hits(self, points: Array, chosen: Array, posed: PosedFrame) -> Array:
        """Return those of the `chosen` points (3, n), as `place` gives them, that are off it."""
        height = float(posed.to_base[2, 3])
        if height < MIN_MOUNT_HEIGHT:
            return chosen
        gain = gain_over(max(posed.stamp - self._stamp, 0.0), SETTLING_SECONDS)
        self._up += gain * (posed.pose[:3, :3] @ posed.to_base[2, :3] - self._up)
        self._stamp, above = posed.stamp, self._up @ points + height
        if above.min(initial=height) > LOW_SHARE * height:
            return chosen
        bumps = BUMP_HEIGHT + SLOPE_ERROR * np.hypot(*points[:2])
        tolerance = np.minimum(bumps, LOW_SHARE * height)
        return np.asarray(chosen[(np.abs(above) > tolerance)[chosen]])
