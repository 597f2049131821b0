"""De-skew the returns, turn them upright, and mark those within range and off the vehicle."""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame

NOTHING = np.empty(0)
FARTHEST = 1e18  # m^2; beyond it a coordinate is no measurement


def place(
    posed: PosedFrame, times: Array, twist: Array, limits: Array
) -> tuple[Array, Array, Array]:
    """Return all points (3, n), which of them are kept, and the numbers valid, in range and kept.

    The points are relative to the sensor's place at the stamp, along the fixed frame's axes. A ray
    with no return is at zero. `times` is empty, or says when each was taken while the sensor moved
    by `twist`. `limits` holds the least and greatest range, then the `body` setting.
    """
    columns = posed.returns.x, posed.returns.y, posed.returns.z
    single = all(column.dtype == np.float32 for column in columns)
    with np.errstate(invalid='ignore'):
        x, y, z = (np.require(column, 'f4' if single else 'f8', 'A') for column in columns)
    frames = np.concatenate([posed.pose[:3], posed.to_base[:2]])
    return place_columns(x, y, z, times, frames, twist, limits)


@has_kernel
def place_columns(
    x: Array, y: Array, z: Array, times: Array, frames: Array, twist: Array, limits: Array
) -> tuple[Array, Array, Array]:
    nearest, farthest, back, front, right, left = limits
    with np.errstate(invalid='ignore', over='ignore'):
        points = np.array([x, y, z], dtype=float)
        squared = np.einsum('in,in->n', points, points)
    valid = (squared > 0) & (squared < FARTHEST)
    if not valid.all():
        points[:, ~valid] = 0
    kept = valid & (squared >= nearest**2) & (squared <= farthest**2)
    in_range = np.count_nonzero(kept)
    ahead = frames[3, :3] @ points
    abreast = np.flatnonzero((ahead > back - frames[3, 3]) & (ahead < front - frames[3, 3]))
    aside = frames[4, :3] @ points.take(abreast, axis=1) + frames[4, 3]
    kept[abreast[(aside > right) & (aside < left)]] = False

    points = frames[:3, :3] @ points
    if len(times):  # The sensor's turn counts to second order.
        spin, taken = np.cross(np.eye(3), twist[3:]), times * valid
        points += taken * (twist[:3, None] + spin @ (points + taken / 2 * (spin @ points)))
    return points, kept, np.array([np.count_nonzero(valid), in_range, np.count_nonzero(kept)])
