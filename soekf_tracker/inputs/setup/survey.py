"""What a source's frames show of its set-up: its unit, and which way is down."""

import math
from functools import partial
from typing import Protocol

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.poses import ESTIMATED, USUAL_FRAME, Poses
from soekf_tracker.inputs.recheck import Recheck
from soekf_tracker.inputs.returns import Returns
from soekf_tracker.inputs.sampling import sample_of
from soekf_tracker.inputs.setup.floor import OPTICAL, Floor, angle, find_floor
from soekf_tracker.inputs.setup.viewpoint import VEHICLE, WORLD
from soekf_tracker.inputs.transforms import SECOND, Placement, frame_name
from soekf_tracker.settings.schema import Settings

LEVEL_TOLERANCE = 4.0  # degrees; a road's camber and a vehicle's pitch stay within it
HOUSING_SIZE = 0.3  # m; a transform this short is within the sensor, so it is not a mount
# Seconds between searches for the floor. The interval grows from the first to the second while the
# floor is ambiguous, and otherwise to the third.
FIRST_INTERVAL, AMBIGUOUS_INTERVAL, LONGEST_INTERVAL = 0.15, 2.0, 15.0
SURE_CONFIRMATIONS = 2  # clouds in which things stand on the floor
SCALE_INTERVAL = 2.0  # s between checks of the unit
FEWEST_POINTS = 50


class Odometer(Protocol):
    def pose(self, stamp: float, returns: Returns | None) -> Array: ...

    def reset(self) -> None: ...


class Survey:
    """Checks one source's scale and levels it. `odometer`, if set, stands in for missing poses."""

    def __init__(self, name: str, poses: Poses, health: Health) -> None:
        self.odometer: Odometer | None = None
        self._name, self._poses = name, poses
        self._find, self._doubt = partial(health.find_of, name), partial(health.doubt_of, name)
        self._frame, self._scale, self._world = '', 0.0, ''
        self._floor: Floor | None
        self._rival: Array | None  # another way up than the sure floor's, seen once
        self._up = np.array([0.0, 0.0, 1.0])  # the one in use, in the root of the sensor's tree
        self._start()

    def _start(self) -> None:
        self._floor, self._rival, self._confirmations = None, None, 0
        self._scale_check, self._floor_check = Recheck(SCALE_INTERVAL), Recheck(FIRST_INTERVAL)

    def check(self, settings: Settings, frame: str, returns: Returns, stamp: int) -> bool:
        """Take a frame. Return whether the level frame has changed."""
        source, seconds = settings.sources[self._name], stamp / SECOND
        self._frame, changed = frame, False
        if source.scale != self._scale:
            self._scale = source.scale
            self._start()
        if returns.count >= FEWEST_POINTS and self._scale_check.is_due(seconds):
            self._check_scale(returns, source.max_range)
        if source.type == 'detections':
            return self._level_camera(settings)
        if source.model != 'outline' or source.type == 'clusters':
            return False
        if not self.lacks_poses(frame):
            self._doubt('down', None)
            return False
        is_sure = self._confirmations >= SURE_CONFIRMATIONS
        if is_sure and self.odometer:  # It follows the sensor's tilt, and needs the frame to stay.
            return False
        check = self._floor_check
        if source.type == 'cloud' and returns.count >= FEWEST_POINTS and check.is_due(seconds):
            clear = self._floor and self._floor.unambiguous
            longest = LONGEST_INTERVAL if clear else AMBIGUOUS_INTERVAL
            check.seconds = LONGEST_INTERVAL if is_sure else min(1.3 * check.seconds, longest)
            changed = self._look_for_floor(settings, returns)
        return changed

    @property
    def levels_itself(self) -> bool:
        """Tell whether the way down comes from the floor, rather than from tf."""
        return self._floor is not None and self.lacks_poses(self._frame)

    def lacks_poses(self, frame: str) -> bool:
        return all(origin == ESTIMATED for _, _, origin in self._poses.tf.moving_links(frame))

    def is_unlocated(self, settings: Settings, frame: str) -> bool:
        """Tell whether neither tf nor a setting says where the sensor is in the world."""
        root = self._poses.tf.rigid_root(frame)
        return self.lacks_poses(frame) and not (settings.fixed_frame or WORLD.search(root.lower()))

    def estimate(self, frame: str, stamp: int, returns: Returns | None) -> None:
        """Store the odometer's pose at the stamp, if `frame` is fixed to this sensor.

        `returns` are this sensor's. For another sensor's frame they are None, and the pose is
        extrapolated.
        """
        tf = self._poses.tf
        root = tf.rigid_root(self._frame)
        if self.odometer and tf.rigid_root(frame) == root and self.lacks_poses(frame):
            self._world = self._world or 'lidar_' * tf.knows(USUAL_FRAME) + USUAL_FRAME
            start = tf.lookup(self._poses.levels.get(root, root), self._frame, None)
            pose = start @ self.odometer.pose(stamp / SECOND, returns)
            pose = pose @ tf.lookup(self._frame, root, None)
            tf.place(Placement(self._world, root, pose, False), stamp, ESTIMATED)

    def _check_scale(self, returns: Returns, max_range: float) -> None:
        points, doubt = sample_of(returns, 200, math.inf), None
        if len(points) < 10:
            return
        width = np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1))
        if width > max(4 * max_range, 200):
            doubt = (
                f'half its points lie over {width:.0f} m from their middle, so they seem to be in '
                f'millimetres; set sources.{self._name}.scale to 0.001, or 0.01 for centimetres'
            )
        self._doubt('scale', doubt)

    def _level_camera(self, settings: Settings) -> bool:
        """Take a detector's optical frame to be upright, if nothing else says how it is mounted."""
        frame, poses = self._frame, self._poses
        if 'optical' not in frame or poses.tf.root(frame) != frame or frame in poses.levels:
            return False
        if unlocated := self.is_unlocated(settings, frame):
            floor = Floor(None, True, False, OPTICAL, ())
            poses.level(frame, level_pose(floor))
            self._find('down', _describe(floor, True))
        return unlocated

    def _look_for_floor(self, settings: Settings, returns: Returns) -> bool:
        frame, tf, old = self._frame, self._poses.tf, self._floor
        root = tf.rigid_root(frame)
        mount = tf.lookup(root, frame, None)
        on_vehicle = root == frame_name(settings.base_frame) or VEHICLE.search(root.lower())
        given = (on_vehicle and root != frame) or np.linalg.norm(mount[:3, 3]) > HOUSING_SIZE
        if given or not self.is_unlocated(settings, frame):
            self._doubt('down', None)
            return False
        own_axes = root == frame or 'optical' in root
        floor = find_floor(returns, frame, None if own_axes else mount[:3, :3])
        if old and self._confirmations >= SURE_CONFIRMATIONS and not self._overturns(floor, old):
            return False
        if old and not floor.confirmed and (old.plane or not (floor.plane and floor.unambiguous)):
            floor = old._replace(confirmed=False)  # Nothing new was seen.
        self._floor = floor

        up = mount[:3, :3] @ floor.up
        if changed := angle(up, self._up) > LEVEL_TOLERANCE:
            self._up = up
            self._poses.level(root, mount @ level_pose(floor))
        self._confirmations = floor.confirmed + self._confirmations * (not changed)
        was = old and (old.unambiguous, bool(old.plane))
        if changed or was != (floor.unambiguous, bool(floor.plane)):
            self._find('down', _describe(floor, root in self._poses.levels))
        doubt = (
            'floor, ceiling and walls cannot be told apart until someone stands in view. If the '
            f'tracks are wrong, give the mount on tf, or set mounts.{root} to '
            '[x, y, z, roll, pitch, yaw]'
        )
        self._doubt('down', None if floor.unambiguous or not old else doubt)
        return changed

    def _overturns(self, floor: Floor, sure: Floor) -> bool:
        """Tell whether things stand on another floor than the sure one, for the second time."""
        if not floor.confirmed:
            return False
        rival, self._rival = self._rival, floor.up
        if differs := angle(floor.up, sure.up) > LEVEL_TOLERANCE:
            self._floor_check.seconds = FIRST_INTERVAL
        return differs and rival is not None and angle(floor.up, rival) < LEVEL_TOLERANCE


def level_pose(floor: Floor) -> Array:
    """Return the frame on the floor under the sensor, with its heading, in the sensor's frame."""
    (forward, _, top), up = floor.upright, floor.up
    ahead = forward if abs(forward @ up) < 0.98 else top * -np.sign(forward @ up)
    ahead = ahead - (ahead @ up) * up
    ahead /= np.linalg.norm(ahead)
    pose = np.eye(4)
    pose[:3, :3] = np.column_stack([ahead, np.cross(up, ahead), up])
    pose[:3, 3] = -up * (floor.plane.distance if floor.plane else 0)
    return pose


def _describe(floor: Floor, levelled: bool) -> str:
    axes = '' if floor.upright[2, 2] > 0.9 else "it has a camera's axes, z forward and y down; "
    if floor.plane is None:
        return f'{axes}no floor is in view, so it is taken to be upright'
    forward, left, top = floor.upright @ floor.up
    pitch, roll = (
        math.degrees(-math.asin(np.clip(forward, -1, 1))),
        math.degrees(math.atan2(left, top)),
    )
    roll += 360 * (roll < -135)
    if not levelled:
        return f'it is level, {floor.plane.distance:.2f} m above the floor'
    return (
        f'{axes}levelled from the floor {floor.plane.distance:.2f} m below: roll {round(roll)} and '
        f'pitch {round(pitch)} degrees{", upside down" * (roll > 135)}'
    )
