"""The compiled twin of `placing.place_points`."""

from typing import Any

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.loops import CHUNK, uint
from soekf_tracker.sensing.points import placing
from soekf_tracker.sensing.points.placing import MAX_POINT_SECONDS, MAX_TWIST, Limits, deskewed, dot


def place_points(returns: Any, pose: Array, to_base: Array, twist: Array, limits: Limits) -> Any:
    x, y, z, times = returns
    points, kept = np.empty((3, len(x)), x.dtype), np.empty(len(x), np.bool_)
    counts, real, taken = np.zeros(3, np.int64), x.dtype.type, np.empty(len(times), np.float32)
    twist = twist.copy()
    for k in range(len(twist)):
        twist[k] = clamp(twist[k], -MAX_TWIST, MAX_TWIST)
    for start in range(0, len(x), CHUNK):
        part = slice(start, min(start + CHUNK, len(x)))
        xs, ys, zs = points[0, part], points[1, part], points[2, part]
        for k in range(len(xs)):
            xs[k], ys[k], zs[k] = x[uint(start + k)], y[uint(start + k)], z[uint(start + k)]
        _crop_and_turn((xs, ys, zs, kept[part]), (pose, to_base), limits, counts, real)
        when = taken[part]
        for k in range(len(when)):
            when[k] = times[uint(start + k)]
        for k in range(len(when)):
            when[k] = when[k] if abs(when[k]) < np.float32(MAX_POINT_SECONDS) else np.float32(0)
        if len(times) and len(twist):
            _deskew(xs, ys, zs, when, twist, real)
    return points, taken, kept, (counts[0], counts[1], counts[2])


@compiled
def _triple(values: Any, real: Any) -> tuple[Any, Any, Any]:
    return real(values[0]), real(values[1]), real(values[2])


@compiled
def _crop_and_turn(chunk: Any, poses: Any, limits: Limits, counts: Array, real: Any) -> None:
    (x, y, z, kept), (pose, to_base) = chunk, poses
    nearest, farthest, back = _triple(limits[:3], real)
    front, right, left = _triple(limits[3:], real)
    to_x, to_y = _triple(pose[0], real), _triple(pose[1], real)
    to_z = _triple(pose[2], real)
    forward, leftward = _triple(to_base[0], real), _triple(to_base[1], real)
    mount_x, mount_y, zero = real(to_base[0, 3]), real(to_base[1, 3]), real(0)
    valid = in_range = off_body = np.int32(0)
    for k in range(len(x)):
        point = x[k], y[k], z[k]
        squared = dot(point, point)
        hit = (squared > zero) & (squared < real(placing.MAX_SQUARED_RANGE))
        point = point[0] if hit else zero, point[1] if hit else zero, point[2] if hit else zero
        near = hit & (squared >= nearest * nearest) & (squared <= farthest * farthest)
        ahead, aside = dot(forward, point) + mount_x, dot(leftward, point) + mount_y
        on_body = (ahead > back) & (ahead < front) & (aside > right) & (aside < left)
        kept[k] = keep = near & ~on_body
        x[k], y[k], z[k] = dot(to_x, point), dot(to_y, point), dot(to_z, point)
        valid, in_range = np.int32(valid + hit), np.int32(in_range + near)
        off_body = np.int32(off_body + keep)
    counts[0], counts[1], counts[2] = counts[0] + valid, counts[1] + in_range, counts[2] + off_body


@compiled
def _deskew(x: Array, y: Array, z: Array, times: Array, twist: Array, real: Any) -> None:
    velocity, spin, zero = _triple(twist[:3], real), _triple(twist[3:], real), real(0)
    for k in range(len(x)):
        time = times[k] * ((x[k] != zero) | (y[k] != zero) | (z[k] != zero))
        x[k], y[k], z[k] = deskewed((x[k], y[k], z[k]), time, velocity, spin)
