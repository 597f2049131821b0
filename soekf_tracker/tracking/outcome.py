"""All that one step of the tracker gives."""

from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.sensor import Members
from soekf_tracker.tracking.estimate import Estimates


class TrackedPoints(NamedTuple):
    """A frame's returns that are in range and off the vehicle."""

    indices: Array  # into the message's points or beams
    xyz: Array  # (n, 3), in the fixed frame
    id: Array  # of the confirmed track that has it, or 0
    moving: Array


class Outcome(NamedTuple):
    estimates: Estimates
    frame: Frame
    left: dict[str, int]  # what remained after each stage
    jump: Array | None  # as in `Sensed`
    members: Members
    tracks: Array  # of `Track`, those that have just ended included
    owner: Array  # for each of the frame's columns, its row in `tracks`, or -1
    matches: Array  # each track's `Match`
    groups: Array  # each track's `Group`
    boxes: Array  # each track's `Box`

    def points(self) -> TrackedPoints:
        """Work out each return's track. Ask before the next step, which may reuse the memory."""
        index, xyz, column = self.members()
        row, ids = np.append(self.owner, -1)[column], np.append(self.tracks['id'], 0)
        moving = np.append(self.tracks['movement']['moving'], False) & (ids > 0)
        return TrackedPoints(index, xyz, ids[row], moving[row])
