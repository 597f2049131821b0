"""Check a sensor's frame against tf and against its own points. Gazebo often gets it wrong."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.poses import ESTIMATED
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.returns import Returns
from soekf_tracker.inputs.sampling import sample_of
from soekf_tracker.inputs.setup.floor import angle, find_floor, shows_open_ground
from soekf_tracker.inputs.setup.viewpoint import WORLD
from soekf_tracker.inputs.transforms import Origin, Placement, TransformBuffer

GUESSED = Origin(True, -2, 0, 'its name')  # Any tf or mount overrides this.
CHASSIS = re.compile(r'(^|/)(base|base_link|base_footprint|chassis|chassis_link)$')
PATIENCE_SECONDS = 1.0  # for which a static transform may still be on its way
AXES_SECONDS = 2.0  # between checks of a camera's axes
AXES_SAMPLE = 200
BEHIND_SHARE = 0.05  # of the points; with so many behind an axis, the camera does not look along it
WRONG_TILT = 15.0  # degrees between the floor and what tf calls level; few roads are steeper
# The seconds between searches for the floor double from the first to the second, until one agrees.
FIRST_FLOOR_SECONDS, LONGEST_FLOOR_SECONDS = 0.25, 60.0


class MountCheck:
    def __init__(self, name: str, tf: TransformBuffer, health: Health) -> None:
        self._tf = tf
        self._find, self._doubt = partial(health.find_of, name), partial(health.doubt_of, name)
        self._axes_check, self._floor_check = Recheck(AXES_SECONDS), Recheck(FIRST_FLOOR_SECONDS)
        self._looks_along_x: bool | None = None
        self._up: Array | None = None  # by the last floor, if that disagreed with tf
        self._linked_at = math.inf  # the last stamp at which nothing was amiss, or else the first
        self._guess = ''

    def link(self, frame: str, own_frames: Iterable[str]) -> None:
        """Fix a frame that tf lacks to the one that its name plainly means, if there is one.

        `own_frames` are those that this package has made up, which do not count as tf.
        """
        is_loose = self._tf.root(frame) == frame and set(self._tf.below(frame)) <= set(own_frames)
        if is_loose and (meant := meant_frame(self._tf, frame)):
            self._tf.place(Placement(meant, frame, np.eye(4), True), 0, GUESSED)
            self._guess = meant
            self._find(
                'frame',
                f"tf lacks the frame '{frame}', so it is taken to be '{meant}'; "
                f'mounts.{frame} places it elsewhere',
            )

    def check_link(self, frame: str, is_unlocated: bool, base: str, stamp: float) -> None:
        """Warn if there is odometry which does not lead to the sensor."""
        vehicle = _stray_vehicle(self._tf, frame) if is_unlocated else ''
        self._linked_at = min(self._linked_at, stamp) if vehicle else stamp
        if stamp - self._linked_at < PATIENCE_SECONDS:
            self._doubt('frame', None)
            return
        other_base = '' if self._tf.connects(base, vehicle) else f', and base_frame: {vehicle}'
        self._doubt(
            'frame',
            f"tf does not lead from '{vehicle}' to '{frame}', so the odometry is not used. Publish "
            f'that transform, or set mounts.{frame}: [x, y, z, roll, pitch, yaw]{other_base}. '
            f'For a sensor that stands apart, set fixed_frame: {frame}',
        )

    def in_frame_axes(self, frame: str, returns: Returns, stamp: float) -> Returns:
        """Turn a cloud that has x forward and z up into the optical frame whose name it bears."""
        if 'optical' not in frame + self._guess or 'optical' in self._tf.root(frame):
            return returns
        if self._axes_check.is_due(stamp, self._looks_along_x is not None):
            points = sample_of(returns, AXES_SAMPLE, math.inf)
            behind_x, _, behind_z = (points < 0).sum(axis=0) > BEHIND_SHARE * len(points)
            if behind_x or behind_z:
                self._looks_along_x = bool(behind_z and not behind_x)
        if not self._looks_along_x:
            return returns
        self._find(
            'axes',
            f"the cloud has x forward and z up, as Gazebo's does, though '{frame}' is an optical "
            'frame; it is turned into that',
        )
        return replace(returns, x=-returns.y, y=-returns.z, z=returns.x)

    def check_floor(
        self, frames: tuple[str, str], returns: Returns, pose: Array, stamp: float
    ) -> None:
        """Warn if two searches in a row find the floor where the sensor's pose says it is not.

        `frames` are the sensor's and the fixed one.
        """
        if not (check := self._floor_check).is_due(stamp):
            return
        frame, fixed_frame = frames
        check.seconds = min(2 * check.seconds, LONGEST_FLOOR_SECONDS)
        up = pose[2, :3]
        if not shows_open_ground(returns, up):  # The search takes as long as several frames.
            floor = find_floor(returns, frame, pose[:3, :3])
            if floor.plane is None or not floor.unambiguous:
                return
            up = floor.up
        if (tilt := angle(up, pose[2, :3])) < WRONG_TILT:
            self._up, check.seconds = None, LONGEST_FLOOR_SECONDS
            self._doubt('floor', None)
            return
        before, self._up = self._up, up
        if before is None:
            check.seconds = FIRST_FLOOR_SECONDS
        elif angle(before, up) < WRONG_TILT:
            self._doubt(
                'floor',
                f"the floor is tilted by {tilt:.0f} degrees in '{fixed_frame}', so tracks may be "
                f"wrong; check the transform to '{frame}', and that the cloud has its axes",
            )


def meant_frame(tf: TransformBuffer, frame: str) -> str:
    """Return the frame of tf that a name such as Gazebo's model/link/sensor stands for, or ''.

    Gazebo lumps fixed links into the chassis, whose name then says nothing of the sensor's place.
    """
    model, *parts = frame.split('/')
    for part in parts[:-3:-1]:
        for name in (f'{model}/{part}', part, f'{model}/{part}_link', f'{part}_link'):
            if tf.rigid_root(name) != name and not CHASSIS.search(name):
                return name
    return ''


def _stray_vehicle(tf: TransformBuffer, frame: str) -> str:
    """Return a frame that odometry moves in another tree than the sensor's."""
    for child, parent, origin in tf.all_moving_links():
        driven = WORLD.search(parent.lower()) and not WORLD.search(child.lower())
        if driven and origin != ESTIMATED and not tf.connects(frame, child):
            return child
    return ''
