"""Make whole turns of a lidar whose messages each hold a part of one, as a simulator's may.

Each message is completed by the latest ones that cover the other bearings. Their points keep their
own times, so the result is a raw sweep like any other.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame, Returns
from soekf_tracker.inputs.sampling import sample_of

SECTORS, SAMPLE = 72, 400
OVERLAP = 0.3  # the share of a part's sectors that newer parts may cover too
WHOLE = 0.9  # the share of the sectors that a whole turn covers
LONGEST_TURN = 0.25  # s
PATIENCE = 10  # messages in a row that complete nothing, after which no more are looked at


class Part(NamedTuple):
    stamp: float
    sectors: Array  # which have returns
    returns: Returns


class WholeTurns:
    def __init__(self) -> None:
        self._parts: list[Part] = []  # the newest first
        self._whole, self._mount = 0, np.eye(4)

    def completed(self, posed: PosedFrame) -> PosedFrame:
        """Return the frame, with the points of earlier parts after its own."""
        returns = posed.returns
        if self._whole >= PATIENCE or returns.count < SAMPLE:
            return posed
        x, y, _ = sample_of(returns, SAMPLE, math.inf).T
        sectors = np.zeros(SECTORS, bool)
        sectors[np.floor(np.arctan2(y, x) * (SECTORS / math.tau)).astype(int)] = True
        if sectors.mean() > WHOLE:  # A lidar that gives whole turns gives no parts.
            self._whole, self._parts = PATIENCE, []
            return posed
        earlier = self._parts if np.allclose(posed.to_base, self._mount, atol=0.01) else []
        self._parts, self._mount = [Part(posed.stamp, sectors, _copied(returns))], posed.to_base
        for part in earlier:
            repeated = (part.sectors & sectors).sum() >= OVERLAP * part.sectors.sum()
            if repeated or posed.stamp - part.stamp > LONGEST_TURN:
                break
            self._parts.append(part)
            sectors = sectors | part.sectors
        self._whole = self._whole + 1 if len(self._parts) == 1 else 0
        return posed if self._whole else replace(posed, returns=self._joined())

    def _joined(self) -> Returns:
        (stamp, _, newest), parts = self._parts[0], [part.returns for part in self._parts]
        x, y, z = (np.concatenate([getattr(part, axis) for part in parts]) for axis in 'xyz')
        times = [
            (np.zeros(len(each.x)) if each.times is None else each.times) + (then - stamp)
            for then, _, each in self._parts
        ]
        speeds = [part.speeds for part in parts if part.speeds is not None]
        return replace(
            newest,
            x=x,
            y=y,
            z=z,
            times=np.concatenate(times),
            speeds=np.concatenate(speeds) if len(speeds) == len(parts) else None,
        )


def _copied(returns: Returns) -> Returns:
    """The caller may fill its arrays anew for the next frame."""
    return replace(returns, x=returns.x.copy(), y=returns.y.copy(), z=returns.z.copy())
