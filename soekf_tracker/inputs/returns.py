"""What the inputs hand to the tracker."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.detections import Boxes

MAX_POINTS = 4_000_000
USUAL_BEAM_STEP = math.radians(0.4)  # A spinning lidar at 20 Hz; clouds do not state theirs.


class FrameError(ValueError):
    """A frame that cannot be used. The text names the cause and the remedy."""


@dataclass(slots=True)
class Returns:
    """One message's points, in its order, in the sensor's frame. NaN or zero is no return."""

    x: Array
    y: Array
    z: Array
    count: int  # points or beams in the message
    labels: Array | None = None
    sector: tuple[float, float] | None = None  # A scan's middle bearing and half-width.
    beam_step: float = USUAL_BEAM_STEP
    max_range: float = math.inf
    times: Array | None = None  # s after the stamp
    speeds: Array | None = None  # m/s along each ray, as the driver gives them
    velocities: Array | None = None  # (3, n), if the speeds were worked out from these
    deskewed: bool = False  # The points are known to be corrected for the sensor's motion.
    boxes: Boxes | None = None  # a detector's; the points are then their centres, with labels


@dataclass(slots=True)
class PosedFrame:
    """One source's returns, and where the sensor was at their stamp."""

    source: str
    stamp: float
    returns: Returns
    pose: Array  # (4, 4), of the sensor in the fixed frame
    to_base: Array = field(default_factory=lambda: np.eye(4))  # the same in the frame of `body`
    # The sensor's velocity and turn rate (6,) along the fixed frame's axes, during the sweep.
    # Without it the tracker takes the motion since the frame before.
    twist: Array | None = None
    estimated: bool = False  # The pose was worked out from the clouds, by KISS-ICP.
    # If the poses have jumped since the source's last frame: the sensor's true way since then, as
    # a pose (4, 4) in its own frame.
    travel: Array | None = None
    zones: Mapping[str, Array] = field(default_factory=dict)  # as zones.py has them


def returns_from_arrays(points: ArrayLike, labels: ArrayLike | None) -> Returns:
    array = np.asarray(points) if np.size(points) else np.empty((0, 3))
    if array.ndim != 2 or array.shape[1] not in (2, 3) or array.dtype.kind not in 'iuf':
        raise FrameError(f'points must be numbers of the shape (n, 2) or (n, 3), not {array.shape}')
    check_point_count(len(array))
    numbers = None if labels is None else np.asarray(labels)
    if numbers is not None and (numbers.shape != (len(array),) or numbers.dtype.kind not in 'iuf'):
        raise FrameError(f'labels must be {len(array)} numbers, one for each point')
    z = array[:, 2] if array.shape[1] == 3 else np.zeros(len(array), dtype=array.dtype)
    return Returns(array[:, 0], array[:, 1], z, len(array), numbers)


def along_rays(velocities: Array, x: Array, y: Array, z: Array) -> Array:
    """Return the parts of the velocities (3, n) that lead away from the origin."""
    with np.errstate(all='ignore'):
        points = np.array([x, y, z], float)
        return np.asarray((velocities * points).sum(axis=0) / np.linalg.norm(points, axis=0))


def native(values: Array, kind: type) -> Array:
    """Return the values as an aligned array of this type, copying only if needed."""
    if values.dtype == kind and values.flags.aligned:
        return values
    if len(values) == 0:
        return np.empty(0, kind)
    with np.errstate(invalid='ignore', over='ignore'):
        return values.astype(kind)


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise FrameError(
            f'the frame has {count:,} points, over the limit of {MAX_POINTS:,}; '
            'downsample it, or send single sweeps rather than a map'
        )
