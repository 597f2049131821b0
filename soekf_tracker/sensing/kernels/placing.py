"""The twin of `placing`."""

from typing import Any

import numpy as np
from numba import types

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, kernel
from soekf_tracker.sensing.kernels.common import CHUNK, FLOATS, TABLE, u8
from soekf_tracker.sensing.placing import FARTHEST, FASTEST, LONGEST_SWEEP, deskewed, dot

STRIDED = [types.Array(dtype, 1, 'A', readonly=True) for dtype in (types.f4, types.f8)]


@kernel(*[(c, c, c, STRIDED[0], TABLE, FLOATS, FLOATS) for c in STRIDED])
def place_columns(
    x: Array, y: Array, z: Array, times: Array, frames: Array, twist: Array, limits: Array
) -> tuple[Array, Array, Array, Array]:
    points, kept = np.empty((3, len(x)), x.dtype), np.empty(len(x), np.bool_)
    counts, real, taken = np.zeros(3, np.int64), x.dtype.type, np.empty(len(times), np.float32)
    twist = np.minimum(np.maximum(twist, -FASTEST), FASTEST)
    for start in range(0, len(x), CHUNK):
        part = slice(start, min(start + CHUNK, len(x)))
        xs, ys, zs = points[0, part], points[1, part], points[2, part]
        for k in range(len(xs)):
            at = u8(start + k)
            xs[k], ys[k], zs[k] = x[at], y[at], z[at]
        _crop_and_turn(xs, ys, zs, kept[part], frames, limits, counts, real)
        if len(times):
            _copy_sane(times[part], taken[part])
            if len(twist):
                _deskew(xs, ys, zs, taken[part], twist, real)
    return points, taken, kept, counts


@compiled
def _copy_sane(times: Array, taken: Array) -> None:
    for k in range(len(times)):
        taken[k] = times[k]
    for k in range(len(times)):
        taken[k] = taken[k] if abs(taken[k]) < np.float32(LONGEST_SWEEP) else np.float32(0)


@compiled
def _triple(values: Array, first: int, real: Any) -> tuple[Any, Any, Any]:
    return real(values[first]), real(values[first + 1]), real(values[first + 2])


@compiled
def _crop_and_turn(
    x: Array,
    y: Array,
    z: Array,
    kept: Array,
    frames: Array,
    limits: Array,
    counts: Array,
    real: Any,
) -> None:
    nearest, farthest, back = _triple(limits, 0, real)
    front, right, left = _triple(limits, 3, real)
    to_x, to_y = _triple(frames[0], 0, real), _triple(frames[1], 0, real)
    to_z = _triple(frames[2], 0, real)
    forward, leftward = _triple(frames[3], 0, real), _triple(frames[4], 0, real)
    mount_x, mount_y, zero = real(frames[3, 3]), real(frames[4, 3]), real(0)
    valid = in_range = off_body = np.int32(0)
    for k in range(len(x)):
        point = x[k], y[k], z[k]
        squared = dot(point, point)
        hit = (squared > zero) & (squared < real(FARTHEST))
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
    velocity, spin, zero = _triple(twist, 0, real), _triple(twist, 3, real), real(0)
    for k in range(len(x)):
        time = times[k] * ((x[k] != zero) | (y[k] != zero) | (z[k] != zero))
        x[k], y[k], z[k] = deskewed((x[k], y[k], z[k]), time, velocity, spin)
