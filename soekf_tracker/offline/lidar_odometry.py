"""Poses from the clouds themselves, by KISS-ICP, for a sensor that moves without any."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.decoding import decode
from soekf_tracker.inputs.feed import Feed
from soekf_tracker.inputs.returns import FrameError, Returns
from soekf_tracker.inputs.sampling import sample_of, spread
from soekf_tracker.inputs.setup.floor import Plane, find_floor
from soekf_tracker.inputs.setup.stillness import (
    PROBES,
    REACH,
    TOLERANCE,
    Look,
    Stillness,
    off_the_flats,
)
from soekf_tracker.inputs.transforms import SECOND, nanoseconds
from soekf_tracker.offline.bags.reader import Message

AHEAD, MOST_HELD = 3 * SECOND, 40  # how far to look ahead, in time and in clouds
LEAST_SHIFT, LEAST_TURN = 0.1, 0.02  # m and rad in that time; ICP on a fixed sensor wanders less
SAMPLE = 20_000
CRAWL = 0.1  # m/s; a slower sensor's rays may all end where they did
LONGEST_STEP = 4.0  # m between the first two clouds
NO_TIMES = np.empty(0)


def with_estimated_poses(
    messages: Iterator[Message], sources: Mapping[str, list[str]], feed: Feed
) -> Iterator[Message]:
    """Pass messages on, and give a lidar without poses an odometer from before it starts to move.

    While it lacks poses, the messages are held back, so as to see that coming.
    """
    lidars = [
        (topic, name)
        for topic, names in sources.items()
        for name in names
        if (source := feed.settings.sources[name]).type == 'cloud' and source.model == 'outline'
    ]
    held: deque[Message] = deque()
    if lidars:
        scout = _Scout(feed, *lidars[0])
        for message in messages:
            held.append(message)
            if scout.has_settled_on(message):
                break
            while held and not scout.keeps(held[0], message.time):
                yield held.popleft()
        scout.clouds.clear()
    while held:
        yield held.popleft()
    yield from messages


class _Scout:
    """Looks at one source's clouds before the feed gets them."""

    def __init__(self, feed: Feed, topic: str, name: str) -> None:
        self.clouds: deque[tuple[Message, Returns]] = deque()  # that are held back
        self._feed, self._topic, self._name = feed, topic, name
        self._stillness, self._floor_sought = Stillness(), -math.inf

    def has_settled_on(self, message: Message) -> bool:
        """Take a message. Return whether there is no more need to look ahead."""
        feed, survey, stillness = self._feed, self._feed.surveys[self._name], self._stillness
        if message.topic != self._topic or isinstance(message.content, FrameError):
            return False
        if not survey.is_adrift(feed.settings, feed.frames_of(self._name, message.content)[1]):
            self.clouds.clear()
            return False
        try:
            returns = decode(message.content, feed.settings.sources[self._name])
        except FrameError:  # The feed reports it.
            return False
        self.clouds.append((message, returns))
        if not stillness.flats and message.time - self._floor_sought > AHEAD:
            stillness.flats, self._floor_sought = find_floor(returns).flats, message.time
        stillness.look(returns, _seconds(message))
        if stillness.moving_looks < 2:
            return False
        try:
            survey.odometer = _odometer_if_moving(self.clouds, stillness.flats)
        except ImportError:
            feed.health.warn_once('KISS-ICP would estimate the poses; pip install kiss-icp')
            return True
        stillness.moving_looks = -4  # If it was a passing lorry, the next trial can wait.
        return survey.odometer is not None

    def keeps(self, oldest: Message, now: int) -> bool:
        """Tell whether the oldest message is still held back, and forget it if not."""
        if self.clouds and self.clouds[0][0] is oldest:
            if now - oldest.time <= AHEAD and len(self.clouds) <= MOST_HELD:
                return True
            self.clouds.popleft()
        return False


def _seconds(message: Message) -> float:
    return (nanoseconds(message.content.header.stamp) or message.time) / SECOND


def _odometer_if_moving(
    clouds: Sequence[tuple[Message, Returns]], flats: tuple[Plane, ...]
) -> 'LidarOdometry | None':
    full = [(_seconds(m), returns) for m, returns in clouds if len(_points(returns, flats)) > 30]
    if len(full) < 2:
        return None
    odometer = LidarOdometry([returns for _, returns in full], flats)
    poses = np.array([odometer.pose(*cloud) for cloud in full])
    odometer.reset()
    shift, turn = np.abs(poses[:, :3, 3]).max(), np.abs(poses[:, :3, :3] - np.eye(3)).max()
    # Among a crowd ICP may wander off, but then the scene fits worse than if nothing had moved.
    first, last = Look(_points(full[0][1], flats)), _points(full[-1][1], flats)
    fits = first.agreement(_placed(last, poses[-1])) > first.agreement(last)
    return odometer if fits and (shift > LEAST_SHIFT or turn > LEAST_TURN) else None


class LidarOdometry:
    """Gives the sensor's pose in its own frame at the first cloud.

    The rings that a sparse lidar draws on the floor and along walls travel with it, and would hold
    ICP in place. So the floor is left out and, while the sensor moves, most of whatever else has
    not changed.

    Args:
        first: some clouds from the start, which give the scene's scale and the first step.
        flats: the floor and the ceiling.

    Raises:
        ImportError: KISS-ICP is not installed.
    """

    def __init__(self, first: Sequence[Returns], flats: tuple[Plane, ...]) -> None:
        self._flats = flats
        clouds = [_points(returns, flats) for returns in first[:4]]
        ranges = np.linalg.norm(np.vstack(clouds), axis=1)
        self._voxel = float(np.clip(np.median(ranges) / 30, 0.1, 1.0))
        self._first_step = _first_step(clouds, self._voxel)
        self.reset()

    def reset(self) -> None:
        self._icp = _icp(self._voxel, self._voxel)
        self._looks: deque[Look] = deque(maxlen=4)
        self._stamp, self._period = -np.inf, 0.0

    def pose(self, stamp: float, returns: Returns | None) -> Array:
        """Take the next cloud. Without one, carry the latest motion on to the stamp."""
        icp, elapsed = self._icp, stamp - self._stamp
        step = _scaled(icp.last_delta, min(elapsed / self._period, 10) if self._period else 1)
        points = np.empty((0, 3)) if returns is None else _points(returns, self._flats)
        if len(points) < 30:
            return np.array(icp.last_pose @ step if self._looks else np.eye(4))
        look = Look(points)
        if self._looks and np.linalg.norm(step[:3, 3]) > CRAWL * elapsed:
            changed = np.abs(self._looks[0].misses(points)) > TOLERANCE
            points = np.vstack([points[changed], points[~changed][::16]])
        icp.last_delta = step
        icp.register_frame(points, NO_TIMES)
        if self._looks:
            self._period = elapsed
        else:
            icp.last_delta = self._first_step
        self._looks.append(look)
        self._stamp = stamp
        return np.array(icp.last_pose)


def _points(returns: Returns, flats: tuple[Plane, ...]) -> Array:
    return np.ascontiguousarray(off_the_flats(sample_of(returns, SAMPLE, REACH), flats))


def _placed(points: Array, pose: Array) -> Array:
    return points @ pose[:3, :3].T + pose[:3, 3]


def _first_step(clouds: list[Array], voxel: float) -> Array:
    """Return the motion between the first two clouds; a recording may begin at full speed."""
    look, probes = Look(clouds[0]), spread(clouds[1], 3 * PROBES)
    lengths = np.arange(-LONGEST_STEP, LONGEST_STEP, 0.1)
    shifts = np.vstack([np.outer(lengths, axis) for axis in np.eye(3)])
    changed = probes[np.abs(look.misses(probes)) > TOLERANCE]
    guesses = np.array([np.eye(4), np.eye(4)])
    guesses[1, :3, 3] = shifts[np.argmax(look.agreement(changed + shifts[:, None]))]
    best, most = guesses[0], -1.0
    for guess, threshold in zip(guesses, (2.0, voxel), strict=True):
        icp = _icp(2.5 * voxel, threshold)
        icp.register_frame(clouds[0], NO_TIMES)
        icp.last_delta = guess
        for points in clouds[1:]:
            icp.register_frame(points, NO_TIMES)
        if (agreement := float(look.agreement(_placed(clouds[-1], icp.last_pose)))) > most:
            best, most = icp.last_delta, agreement
    return best


def _icp(voxel: float, threshold: float) -> Any:
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.deskew = False  # The tracker does that, and a cloud may be corrected already.
    config.mapping.voxel_size, config.adaptive_threshold.initial_threshold = voxel, threshold
    config.registration.max_num_threads = 1  # More would make each run's poses a little different.
    return KissICP(config)


def _scaled(step: Array, share: float) -> Array:
    """Return a small motion that goes on for `share` times as long."""
    left, _, right = np.linalg.svd(np.eye(3) + share * (step[:3, :3] - np.eye(3)))
    scaled = np.eye(4)
    scaled[:3, :3], scaled[:3, 3] = left @ right, share * step[:3, 3]
    return scaled
