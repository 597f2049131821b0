"""Put a spinning lidar's sweeps together, and tell whether they are still skewed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.returns import PosedFrame, Returns
from soekf_tracker.inputs.sampling import sample_of
from soekf_tracker.inputs.transforms import Twist
from soekf_tracker.sensing.points.placing import MAX_POINT_SECONDS
from soekf_tracker.settings.schema import Source

SECTORS = 72
MAX_SECTOR_POINTS = 400  # from which a message's sectors are found
MAX_OVERLAP_SHARE = 0.3  # of a part's sectors, which newer parts may cover too
WHOLE_SHARE = 0.9  # of the sectors, which a whole turn covers
MAX_TURN_SECONDS = 0.25
PATIENCE_MESSAGES = 10  # in a row that complete nothing, after which few are looked at
RECHECK_SECONDS = 1.0

MAX_RING_POINTS = 4000  # from which the sharpness of the rings is found
RING_WIDTH = np.radians(0.05)
MIN_SWEEP_TRAVEL = 0.1  # m; with less, the correction blurs nothing
SHARPER_RATIO = 1.1
SURE_VOTES = 5


class Part(NamedTuple):
    stamp: float
    sectors: Array  # which have returns
    returns: Returns


class WholeTurns:
    """Makes whole turns of a lidar whose messages each hold a part of one, as a simulator's may.

    Each message is completed by the latest ones that cover the other bearings. Their points keep
    their own times, so the result is a raw sweep like any other.
    """

    def __init__(self) -> None:
        self._parts: list[Part] = []  # the newest first
        self._whole, self._mount = 0, np.eye(4)
        self._recheck = Recheck(RECHECK_SECONDS)

    def completed(self, posed: PosedFrame, source: Source) -> PosedFrame:
        """Return the frame, with the points of earlier parts after its own."""
        returns = posed.returns
        may_be_raw = source.skew in ('auto', 'raw') and not returns.deskewed
        if not (source.type == 'cloud' and source.has_rays and may_be_raw):
            return posed
        # A new look needs two messages in a row.
        settled = self._whole >= PATIENCE_MESSAGES and not self._parts
        if returns.count < MAX_SECTOR_POINTS or not self._recheck.is_due(posed.stamp, settled):
            return posed
        x, y, _ = sample_of(returns, MAX_SECTOR_POINTS, math.inf).T
        sectors = np.zeros(SECTORS, bool)
        sectors[np.floor(np.arctan2(y, x) * (SECTORS / math.tau)).astype(int)] = True
        if sectors.mean() > WHOLE_SHARE:  # A lidar that gives whole turns gives no parts.
            self._whole, self._parts = PATIENCE_MESSAGES, []
            return posed
        earlier = self._parts if np.allclose(posed.to_base, self._mount, atol=0.01) else []
        self._parts, self._mount = [Part(posed.stamp, sectors, _copied(returns))], posed.to_base
        for part in earlier:
            repeated = (part.sectors & sectors).sum() >= MAX_OVERLAP_SHARE * part.sectors.sum()
            if repeated or posed.stamp - part.stamp > MAX_TURN_SECONDS:
                break
            self._parts.append(part)
            sectors = sectors | part.sectors
        self._whole = self._whole + 1 if len(self._parts) == 1 else 0
        if self._whole >= PATIENCE_MESSAGES and not settled:
            self._parts = []
        return posed if self._whole else replace(posed, returns=self._joined())

    def _joined(self) -> Returns:
        (stamp, _, newest), parts = self._parts[0], [part.returns for part in self._parts]
        x, y, z = (np.concatenate([getattr(part, axis) for part in parts]) for axis in 'xyz')
        times = [
            (np.zeros(len(each.x)) if each.times is None else each.times) + (then - stamp)
            for then, _, each in self._parts
        ]
        speeds = [part.speeds for part in parts if part.speeds is not None]
        all_speeds = np.concatenate(speeds) if len(speeds) == len(parts) else None
        return replace(newest, x=x, y=y, z=z, times=np.concatenate(times), speeds=all_speeds)


def _copied(returns: Returns) -> Returns:
    """The caller may fill its arrays anew for the next frame."""
    return replace(returns, x=returns.x.copy(), y=returns.y.copy(), z=returns.z.copy())


class SkewCheck:
    """Tells a raw sweep from one that is already corrected for the sensor's motion.

    A raw sweep's points lie on rings of one elevation each, and the correction blurs those. So a
    sweep is a corrected one if undoing the correction sharpens them. Until then it counts as raw.
    """

    def __init__(self) -> None:
        self._votes, self._recheck = 0.0, Recheck(RECHECK_SECONDS)

    def is_corrected(self, posed: PosedFrame, times: Array, twist: Twist) -> bool:
        returns, settled = posed.returns, abs(self._votes) == SURE_VOTES
        if returns.sector is None and self._recheck.is_due(posed.stamp, settled):
            chosen = np.linspace(0, len(times) - 1, min(MAX_RING_POINTS, len(times))).astype(int)
            points = np.column_stack([v[chosen] for v in (returns.x, returns.y, returns.z)])
            with np.errstate(invalid='ignore'):
                real = np.isfinite(points).all(axis=1) & points.any(axis=1)
                real &= np.abs(times[chosen]) < MAX_POINT_SECONDS
            points, taken = points[real].astype(float), times[chosen[real], None].astype(float)
            velocity, spin = np.reshape(twist, (2, 3)) @ posed.pose[:3, :3]
            if len(points) and np.ptp(taken) * np.linalg.norm(velocity) > MIN_SWEEP_TRAVEL:
                undone = points - taken * (velocity + np.cross(spin, points))
                ratio = _sharpness(undone) / _sharpness(points)
                vote = 1 if ratio > SHARPER_RATIO else -1
                self._votes = clamp(self._votes + vote, -SURE_VOTES, SURE_VOTES)
        return self._votes > 0


def _sharpness(points: Array) -> float:
    elevation = np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))
    return float(np.square(np.bincount(((elevation + 2) / RING_WIDTH).astype(int))).sum())
