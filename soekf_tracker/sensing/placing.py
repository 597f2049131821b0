"""De-skew the returns, turn them upright, and mark those within range and off the vehicle."""

from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame, native
from soekf_tracker.jit.compiled import formula, has_kernel

NOTHING, NO_TIMES = np.empty(0), np.empty(0, np.float32)
LONGEST_SWEEP = 1.0  # s; a point with a wilder time counts as taken at the stamp
FASTEST = 1e4  # m/s and rad/s; wild poses must not carry a point to infinity
FARTHEST = 1e18  # m^2; beyond it a coordinate is no measurement


def place(
    posed: PosedFrame, times: Array, twist: Array, limits: Array
) -> tuple[Array, Array, Array, Array]:
    """Return all points (3, n), their times, which are kept, and how many passed each test.

    The points are relative to the sensor's place at the stamp, along the fixed frame's axes, and as
    precise as the returns. A ray with no return is at zero. `times` say when each was taken while
    the sensor moved by `twist`; either may be empty. `limits` holds the least and greatest range,
    then the `body` setting. The tests are: valid, in range, and off the body.
    """
    columns = posed.returns.x, posed.returns.y, posed.returns.z
    kind = np.float32 if all(column.dtype == np.float32 for column in columns) else np.float64
    x, y, z = (native(column, kind) for column in columns)
    frames = np.concatenate([posed.pose[:3], posed.to_base[:2]])
    return place_columns(x, y, z, native(times, np.float32), frames, twist, limits)


@has_kernel
def place_columns(
    x: Array, y: Array, z: Array, times: Array, frames: Array, twist: Array, limits: Array
) -> tuple[Array, Array, Array, Array]:
    twist = np.clip(twist, -FASTEST, FASTEST)
    frames, twist, limits = (values.astype(x.dtype) for values in (frames, twist, limits))
    nearest, farthest, back, front, right, left = limits
    points = np.array([x, y, z])
    with np.errstate(invalid='ignore', over='ignore'):
        squared = dot(points, points)
        valid = (squared > 0) & (squared < FARTHEST)
        kept = valid & (squared >= nearest * nearest) & (squared <= farthest * farthest)
        times = np.where(np.abs(times) < LONGEST_SWEEP, times, np.float32(0))
    if not valid.all():
        points[:, ~valid] = 0
    in_range, ahead = np.count_nonzero(kept), dot(frames[3], points) + frames[3, 3]
    abreast = np.flatnonzero((ahead > back) & (ahead < front))
    aside = dot(frames[4], points.take(abreast, axis=1)) + frames[4, 3]
    kept[abreast[(aside > right) & (aside < left)]] = False

    turned: Any = [dot(row, points) for row in frames[:3]]
    if len(times) and len(twist):
        turned = deskewed(turned, times * valid, twist[:3], twist[3:])
    counts = np.count_nonzero(valid), in_range, np.count_nonzero(kept)
    return np.array(turned), times, kept, np.array(counts)


@formula
def dot(one: Any, other: Any) -> Any:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@formula
def deskewed(point: Any, time: Any, velocity: Any, spin: Any) -> tuple[Any, Any, Any]:
    """Return a point as seen from where the sensor was earlier. Its turn counts to second order."""
    (x, y, z), (vx, vy, vz), (wx, wy, wz), half = point, velocity, spin, time * np.float32(0.5)
    p, q, r = (
        x + half * (wy * z - wz * y),
        y + half * (wz * x - wx * z),
        z + half * (wx * y - wy * x),
    )
    x, y = x + time * (vx + wy * r - wz * q), y + time * (vy + wz * p - wx * r)
    return x, y, z + time * (vz + wx * q - wy * p)
