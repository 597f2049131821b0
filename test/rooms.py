"""Rooms of boxes, seen by a sensor at any angle."""

import numpy as np

from soekf_tracker.inputs.transforms import from_angles

OPTICAL = from_angles(-np.pi / 2, 0, -np.pi / 2)


def lidar(beams=16, low=-15, high=15, columns=450):
    up, around = np.meshgrid(
        np.radians(np.linspace(low, high, beams)),
        np.linspace(-np.pi, np.pi, columns, endpoint=False),
    )
    rays = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
    return np.column_stack([part.ravel() for part in rays])


def camera(columns=96, rows=60):
    """Return rays with z forward and y down."""
    x, y = np.meshgrid(np.linspace(-0.95, 0.95, columns), np.linspace(-0.55, 0.55, rows))
    rays = np.column_stack([x.ravel(), y.ravel(), np.ones(x.size)])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def mount(height, roll=0, pitch=0, yaw=0, x=0, y=0):
    """Return a pose; the angles are in degrees, and a positive pitch looks down."""
    pose = from_angles(*np.radians([roll, pitch, yaw]))
    pose[:3, 3] = x, y, height
    return pose


def box(x, y, length, width, top, bottom=0.0):
    return np.array([[x - length / 2, y - width / 2, bottom], [x + length / 2, y + width / 2, top]])


def person(x, y):
    return box(x, y, 0.4, 0.45, 1.75)


def room(ceiling=None, back=-5, front=11, side=5.5):
    middle, length, top = (back + front) / 2, front - back, ceiling or 4
    walls = [box(x, 0, 0.2, 2 * side, top) for x in (back, front)]
    walls += [box(middle, y, length, 0.2, top) for y in (-side, side)]
    return walls + ([box(middle, 0, length, 2 * side, top + 1, top)] if ceiling else [])


def see(rays, pose, boxes, floor=True, seed=0, noise=0.01):
    """Return the points in the sensor's frame."""
    turned, origin = rays @ pose[:3, :3].T + 1e-12, pose[:3, 3]
    reach = np.where(turned[:, 2] < 0, -origin[2] / turned[:, 2], np.inf)
    for corners in boxes:
        near, far = np.sort((corners - origin)[:, None] / turned, axis=0)
        near, far = near.max(axis=1), far.min(axis=1)
        reach = np.where((near > 0) & (near < far) & (near < reach), near, reach)
    reach += np.random.default_rng(seed).normal(0, noise, len(reach))
    kept = (reach < 60) & (floor | (origin[2] + reach * turned[:, 2] > 0.15))
    return rays[kept] * reach[kept, None]
