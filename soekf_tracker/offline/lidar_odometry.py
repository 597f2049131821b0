"""Poses from the clouds themselves, by KISS-ICP, for a sensor that moves without any."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.decoding import decode
from soekf_tracker.inputs.feed import Feed
from soekf_tracker.inputs.returns import FrameError, PosedFrame, Returns
from soekf_tracker.inputs.sampling import sample_of
from soekf_tracker.inputs.setup.floor import Floor, Plane, find_floor
from soekf_tracker.inputs.setup.survey import level_pose
from soekf_tracker.inputs.transforms import SECOND, from_angles, nanoseconds, scaled
from soekf_tracker.offline.bags.reader import Message
from soekf_tracker.sensing.sensor import Sensor

LOOK_AHEAD, MOST_HELD = 3 * SECOND, 40  # how far to look ahead, in time and in clouds
MOVING_FRAMES = 3  # frames in a row in which the scene must show the sensor to move
FROM_THE_START = SECOND  # Motion that is detected this soon was under way at the recording's start.
SAMPLE, REACH, FEWEST_POINTS = 20_000, 80.0, 30
MIN_SPEED = 0.1  # m/s; below this, unchanged ranges are expected and are kept
CELL_ANGLE = math.radians(2.3)  # a little more than the gap between the beams of a sparse lidar
NEAR, TOLERANCE = 3.0, 0.012  # Ranges agree within TOLERANCE times (NEAR metres plus the range).
CELL_STRIDE = 100.0  # between the keys of two cells; more than the logarithm of any range
NO_TIMES = np.empty(0)


def with_estimated_poses(
    messages: Iterator[Message], sources: Mapping[str, list[str]], feed: Feed
) -> Iterator[Message]:
    """Pass messages on, and give a lidar without poses an odometer from before it starts to move.

    While it lacks poses, messages are delayed by a few seconds, to detect the motion in advance.
    """
    lidars = [
        (topic, name)
        for topic, names in sources.items()
        for name in names
        if (source := feed.settings.sources[name]).type == 'cloud' and source.model == 'outline'
    ]
    held: deque[Message] = deque()
    if lidars:
        detector = _MotionDetector(feed, *lidars[0])
        for message in messages:
            held.append(message)
            if detector.decides(message):
                break
            while held and not detector.keeps(held[0], message.time):
                yield held.popleft()
        detector.clouds.clear()
    while held:
        yield held.popleft()
    yield from messages


class _MotionDetector:
    """Checks one source's clouds for motion of the sensor, before the feed gets them."""

    def __init__(self, feed: Feed, topic: str, name: str) -> None:
        self.clouds: deque[Message] = deque()  # that are held back
        self._feed, self._topic, self._name = feed, topic, name
        self._sensor, self._moving = Sensor(lambda *_: None, {}), 0
        self._floor: Floor | None = None
        self._floor_sought, self._level = -math.inf, np.eye(4)

    def decides(self, message: Message) -> bool:
        """Take a message. Return whether there is no more need to look ahead."""
        feed, survey = self._feed, self._feed.surveys[self._name]
        if message.topic != self._topic or isinstance(message.content, FrameError):
            return False
        frame = feed.frames_of(self._name, message.content)[1]
        if not survey.is_unlocated(feed.settings, frame):
            self.clouds.clear()
            return False
        try:
            returns = decode(message.content, feed.settings.sources[self._name])
        except FrameError:  # The feed reports it.
            return False
        self.clouds.append(message)
        if (
            not (self._floor and self._floor.plane)
            and message.time - self._floor_sought > LOOK_AHEAD
        ):
            self._floor, self._floor_sought = find_floor(returns, frame), message.time
            self._level[:3, :3] = level_pose(self._floor)[:3, :3].T
            self._sensor = Sensor(lambda *_: None, {})
        posed = PosedFrame(self._name, _seconds(message), returns, self._level.copy())
        self._sensor.sense(posed, replace(feed.settings, correct_poses=True))
        self._moving = (self._moving + 1) * self._sensor.poses.is_shown_wrong
        if self._moving < MOVING_FRAMES:
            return False
        try:
            level_planes = self._floor.level_planes if self._floor else ()
            survey.odometer = LidarOdometry(returns, level_planes, self._first_step())
        except ImportError:
            feed.health.warn_once('KISS-ICP would estimate the poses; pip install kiss-icp')
        return True

    def _first_step(self) -> Array:
        """Return the sensor's motion (4, 4) between the first two clouds that are held back."""
        ego, level = self._sensor.poses.ego, self._level
        x, y, _, _, _, turn = scaled(ego.twist, ego.interval)
        step = from_angles(0, 0, turn)
        step[:2, 3] = x, y
        under_way = self.clouds[-1].time - self.clouds[0].time < FROM_THE_START
        return level.T @ step @ level if under_way else np.eye(4)

    def keeps(self, oldest: Message, now: int) -> bool:
        """Tell whether the oldest message is still held back, and forget it if not."""
        if self.clouds and self.clouds[0] is oldest:
            if now - oldest.time <= LOOK_AHEAD and len(self.clouds) <= MOST_HELD:
                return True
            self.clouds.popleft()
        return False


def _seconds(message: Message) -> float:
    return (nanoseconds(message.content.header.stamp) or message.time) / SECOND


class LidarOdometry:
    """Gives the sensor's pose in its own frame at the first cloud.

    The rings that a sparse lidar draws on the floor and along walls move with the sensor, and bias
    ICP towards no motion. So the floor is left out and, while the sensor moves, so are most of the
    points whose range has not changed.

    Args:
        example: a cloud that gives the scene's scale.
        level_planes: the floor and the ceiling.
        first_step: the initial guess of a step, (4, 4), since a recording may begin at full speed.

    Raises:
        ImportError: KISS-ICP is not installed.
    """

    def __init__(
        self, example: Returns, level_planes: tuple[Plane, ...], first_step: Array
    ) -> None:
        self._level_planes, self._first_step = level_planes, first_step
        ranges = np.linalg.norm(_points(example, level_planes), axis=1)
        self._voxel = float(np.clip(np.median(ranges) / 30, 0.1, 1.0))
        self.reset()

    def reset(self) -> None:
        self._icp = _icp(self._voxel)
        self._earlier: deque[Array] = deque(maxlen=4)  # the sorted keys of the latest clouds
        self._stamp, self._period = -np.inf, 0.0

    def pose(self, stamp: float, returns: Returns | None) -> Array:
        """Take the next cloud. Without one, extrapolate the latest motion to the stamp."""
        icp, elapsed = self._icp, stamp - self._stamp
        step = _scaled(icp.last_delta, min(elapsed / self._period, 10) if self._period else 1)
        points = np.empty((0, 3)) if returns is None else _points(returns, self._level_planes)
        if len(points) < FEWEST_POINTS:
            return np.array(icp.last_pose @ step if self._earlier else np.eye(4))
        keys = _keys(points)
        if self._earlier and np.linalg.norm(step[:3, 3]) > MIN_SPEED * elapsed:
            changed = _have_changed(keys, self._earlier[0])
            points = np.vstack([points[changed], points[~changed][::16]])
        icp.last_delta = step
        icp.register_frame(points, NO_TIMES)
        if self._earlier:
            self._period = elapsed
        else:
            icp.last_delta = self._first_step
        self._earlier.append(np.concatenate([[-np.inf], np.sort(keys), [np.inf]]))
        self._stamp = stamp
        return np.array(icp.last_pose)


def _points(returns: Returns, level_planes: tuple[Plane, ...]) -> Array:
    points = sample_of(returns, SAMPLE, REACH)
    for plane in level_planes:
        points = points[plane.heights(points) > 0.3]
    return np.ascontiguousarray(points)


def _keys(points: Array) -> Array:
    """Return numbers that sort the rays by the cell of their direction, and then by range."""
    x, y, z = points.T
    level = np.sqrt(x * x + y * y)
    row, column = np.rint(np.arctan2(z, level) / CELL_ANGLE), np.rint(np.arctan2(y, x) / CELL_ANGLE)
    return np.asarray((200 * row + column) * CELL_STRIDE + np.log(NEAR + np.hypot(level, z)))


def _have_changed(keys: Array, earlier: Array) -> Array:
    """Tell which rays end elsewhere than the `earlier` ones of their direction did."""
    at = np.searchsorted(earlier, keys)
    over, under = keys - earlier[at - 1], earlier[at] - keys
    miss, on_one_slope = np.minimum(over, under), over + under < 8 * TOLERANCE
    return np.asarray((miss > TOLERANCE) & (miss < CELL_STRIDE / 2) & ~on_one_slope)


def _icp(voxel: float) -> Any:
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.deskew = False  # The tracker does that, and a cloud may be corrected already.
    config.mapping.voxel_size, config.adaptive_threshold.initial_threshold = voxel, voxel
    config.registration.max_num_threads = 1  # More would make each run's poses a little different.
    return KissICP(config)


def _scaled(step: Array, share: float) -> Array:
    """Return a small motion that goes on for `share` times as long."""
    left, _, right = np.linalg.svd(np.eye(3) + share * (step[:3, :3] - np.eye(3)))
    scaled = np.eye(4)
    scaled[:3, :3], scaled[:3, 3] = left @ right, share * step[:3, 3]
    return scaled
