"""De-skew the returns, turn them upright, and mark those within range and off the vehicle."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame, native
from soekf_tracker.inputs.transforms import Twist
from soekf_tracker.jit.compiled import entry, formula, has_kernel
from soekf_tracker.jit.records import Floats, Floats2
from soekf_tracker.sensing.points.ground import NO_GROUND, Ground

NO_TIMES = np.empty(0, np.float32)
MAX_POINT_SECONDS = 1.0  # A point with a wilder time counts as taken at the stamp.
MAX_TWIST = 1e4  # m/s and rad/s; wild poses must not carry a point to infinity
MAX_SQUARED_RANGE = 1e18  # m^2; beyond it a coordinate is no measurement
Coordinates = Annotated[Array, 'f4 f8', 1, 'strided']
Given = tuple[Coordinates, Coordinates, Coordinates, Coordinates]  # x, y, z and times
Limits = tuple[float, float, float, float, float, float]  # least and greatest range, and `body`


@dataclass(slots=True)
class Cloud:
    """A frame's points, from the sensor's place at the stamp along the fixed frame's axes."""

    points: Array  # (3, n), as precise as the returns; a ray with no return is at zero
    rough: Array  # the same in single precision, which is plenty for finding cells, and faster
    times: Array  # s after the stamp; may be empty
    kept: Array  # It is valid, in range and off the vehicle.
    planar: bool  # The points cannot tell heights.
    left: dict[str, int]  # how many points, and later clusters, remain after each stage
    # Later stages fill these in.
    chosen: Array = field(init=False)  # the indices of the points that may be an object's
    cells: Array = field(init=False)  # each point's in the range image
    ground: Ground = NO_GROUND


def place(
    posed: PosedFrame, times: Array, twist: Twist | None, limits: Any, shows_ground: bool = False
) -> Cloud:
    """The points were taken at `times` while the sensor moved by `twist`, if it is given."""
    returns = posed.returns
    x, y, z = returns.x, returns.y, returns.z
    kind = np.float32 if x.dtype == y.dtype == z.dtype == np.float32 else np.float64
    given = native(x, kind), native(y, kind), native(z, kind), native(times, kind)
    motion = np.array(twist or ())
    points, times, kept, counts = place_points(given, posed.pose, posed.to_base, motion, limits)
    left = {'received': returns.count}
    left['valid'], left['in range'], left['off the body'] = counts
    may_be_flat = returns.boxes is None and not shows_ground
    planar = returns.sector is not None or may_be_flat and _is_flat(given[2])
    return Cloud(points, points.astype(np.float32, copy=False), times, kept, planar, left)


def _is_flat(z: Array) -> bool:
    if not np.count_nonzero(z):
        return True
    real = z[np.isfinite(z) & (z != 0)]
    return len(real) == 0 or float(real.max()) - float(real.min()) < 1e-3


@entry
@has_kernel
def place_points(
    returns: Given, pose: Floats2, to_base: Floats2, twist: Floats, limits: Limits
) -> tuple[Array, Array, Array, tuple[int, int, int]]:
    """Return a `Cloud`'s points, times and kept, and how many are valid, in range and kept."""
    (x, y, z, times), twist = returns, np.clip(twist, -MAX_TWIST, MAX_TWIST)
    pose, to_base, twist = (values.astype(x.dtype) for values in (pose, to_base, twist))
    nearest, farthest, back, front, right, left = np.array(limits, x.dtype)
    points = np.array([x, y, z])
    with np.errstate(invalid='ignore', over='ignore'):
        squared = dot(points, points)
        valid = (squared > 0) & (squared < MAX_SQUARED_RANGE)
        kept = valid & (squared >= nearest * nearest) & (squared <= farthest * farthest)
        times = times.astype(np.float32)
        times = np.where(np.abs(times) < MAX_POINT_SECONDS, times, np.float32(0))
    if not valid.all():
        points[:, ~valid] = 0
    in_range, ahead = np.count_nonzero(kept), dot(to_base[0], points) + to_base[0, 3]
    abreast = np.flatnonzero((ahead > back) & (ahead < front))
    aside = dot(to_base[1], points.take(abreast, axis=1)) + to_base[1, 3]
    kept[abreast[(aside > right) & (aside < left)]] = False

    turned: Any = [dot(row, points) for row in pose[:3]]
    if len(times) and len(twist):
        turned = deskewed(turned, times * valid, twist[:3], twist[3:])
    counts = int(np.count_nonzero(valid)), int(in_range), int(np.count_nonzero(kept))
    return np.array(turned), times, kept, counts


@formula
def dot(one: Any, other: Any) -> Any:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@formula
def deskewed(point: Any, time: Any, velocity: Any, spin: Any) -> tuple[Any, Any, Any]:
    """Return a point as seen from where the sensor was earlier. Its turn counts to second order."""
    (x, y, z), (vx, vy, vz), (wx, wy, wz), half = point, velocity, spin, time * np.float32(0.5)
    p, q = x + half * (wy * z - wz * y), y + half * (wz * x - wx * z)
    r = z + half * (wx * y - wy * x)
    x, y = x + time * (vx + wy * r - wz * q), y + time * (vy + wz * p - wx * r)
    return x, y, z + time * (vz + wx * q - wy * p)
