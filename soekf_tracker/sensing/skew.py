"""Tell a raw sweep from one that is already corrected for the sensor's motion.

A raw sweep's points lie on rings of one elevation each, and the correction blurs those. So a
sweep is a corrected one if undoing the correction sharpens them.
"""

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import Returns
from soekf_tracker.sensing.placing import LONGEST_SWEEP

SAMPLE = 4000
RING = np.radians(0.05)
TELLING = 0.1  # m of travel in a sweep
CLEARLY, VOTES = 1.1, 5


class SkewCheck:
    """It takes sweeps as raw until they show otherwise, and stops looking once it is sure."""

    def __init__(self) -> None:
        self._votes = 0

    def is_corrected(self, returns: Returns, times: Array, turn: Array, twist: Array) -> bool:
        """`turn` (3, 3) leads from the sensor's axes to those of `twist`."""
        if abs(self._votes) < VOTES and returns.sector is None:
            chosen = np.linspace(0, len(times) - 1, min(SAMPLE, len(times))).astype(int)
            points = np.column_stack([v[chosen] for v in (returns.x, returns.y, returns.z)])
            with np.errstate(invalid='ignore'):
                real = np.isfinite(points).all(axis=1) & points.any(axis=1)
                real &= np.abs(times[chosen]) < LONGEST_SWEEP
            points, taken = points[real].astype(float), times[chosen[real], None].astype(float)
            velocity, spin = twist.reshape(2, 3) @ turn
            if len(points) and np.ptp(taken) * np.linalg.norm(velocity) > TELLING:
                undone = points - taken * (velocity + np.cross(spin, points))
                ratio = _sharpness(undone) / _sharpness(points)
                self._votes += int(ratio > CLEARLY) - int(ratio < CLEARLY)
        return self._votes > 0


def _sharpness(points: Array) -> float:
    elevation = np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))
    return float(np.square(np.bincount(((elevation + 2) / RING).astype(int))).sum())
