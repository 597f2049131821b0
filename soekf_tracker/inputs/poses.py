"""The sensors' poses, from tf, odometry or the package's own estimates, and the fixed frame."""

import math
import os
from collections import deque
from typing import Any

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.columns import LONGEST_SWEEP
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.sampling import spread
from soekf_tracker.inputs.setup.topics import absolute
from soekf_tracker.inputs.transforms import (
    JUMP_DISTANCE,
    SECOND,
    Origin,
    Placement,
    TransformBuffer,
    TransformError,
    frame_name,
    nanoseconds,
    step_between,
)
from soekf_tracker.settings.schema import Settings

USUAL_FRAME = 'odom'
ESTIMATED = Origin(False, -1, 0, 'KISS-ICP')  # Any tf or odometry overrides this.
SHORTEST_SPAN = SECOND // 20  # Over a shorter time, pose noise would dominate the velocity.
# Between frames that are so far apart, the poses themselves are searched for a jump.
SHORTEST_PATH, LONGEST_PATH = SECOND // 3, 5 * SECOND
PATH_STEP = SECOND // 10
COURSE_STEPS = 9  # whose median is the vehicle's own step


class Poses:
    def __init__(self, settings: Settings, health: Health) -> None:
        self.tf = TransformBuffer(settings.base_frame, settings.mounts)
        self.fixed_frame = frame_name(settings.fixed_frame)  # empty until it is chosen
        self.levels: dict[str, str] = {}  # the level frame under a tilted one
        self._base, self._health = frame_name(settings.base_frame), health
        self._sensors = [absolute(source.topic) for source in settings.sources.values()]
        self._origins: dict[str, Origin] = {}  # by topic
        self._new_static: list[Placement] = []
        self._sent: deque[tuple[str, int]] = deque(maxlen=50)  # to ignore them when tf returns them
        self._reported: tuple[str, int] | None = None

    def add_transforms(self, message: Any, static: bool, topic: str) -> None:
        origin = self._origin(topic.removesuffix('_static'), True)
        for transform in message.transforms:
            if (
                self._sent
                and (transform.child_frame_id, nanoseconds(transform.header.stamp)) in self._sent
                or self.levels
                and transform.child_frame_id in self.levels.values()
            ):
                continue
            try:
                self.tf.add(transform, static, origin)
            except TransformError as error:
                self._health.warn_once(f'Ignored a transform: {error}')

    def add_odometry(self, message: Any, topic: str) -> None:
        try:
            self.tf.add_odometry(message, self._origin(topic, False))
        except TransformError as error:
            self._health.warn_once(f'Ignored odometry on {topic}: {error}')

    def level(self, frame: str, pose: Array) -> None:
        """Add a level frame as a child of this one, so that it cannot contradict the robot's tf."""
        self.levels[frame] = f'{frame}_level'
        self._new_static.append(Placement(frame, self.levels[frame], pose, True))
        self.tf.place(self._new_static[-1], 0, ESTIMATED)

    def best_frame(self, frame: str) -> str:
        root = self.tf.root(frame)
        return USUAL_FRAME if root == self.tf.root(USUAL_FRAME) else self.levels.get(root, root)

    def to_base(self, frame: str) -> Array:
        """Return a sensor's pose in the frame of the setting `body`."""
        base = self._base
        if not self.tf.connects(frame, base):
            base = self.levels.get(self.tf.rigid_root(frame), frame) if self.levels else frame
        try:
            return self.tf.lookup(base, frame, None)
        except TransformError:
            return np.eye(4)

    def twist(self, frame: str, stamp: int, pose: Array, times: Array | None) -> Array | None:
        """Return the sensor's motion over a sweep, as far as the poses at hand cover it."""
        if (known := self.tf.span(frame, self.fixed_frame)) is None:
            return np.zeros(6)
        sample = [0.0]
        if times is not None:
            sample += float(times[0]), *spread(times, 16).tolist(), float(times[-1])
        plausible = [time for time in sample if -LONGEST_SWEEP < time < LONGEST_SWEEP]
        first, last = round(min(plausible) * SECOND), round(max(plausible) * SECOND)
        margin = max(SHORTEST_SPAN - (last - first), 0) // 2
        end = min(stamp + last + margin, known[1])
        start = max(min(stamp + first - margin, end - SHORTEST_SPAN), known[0])
        if end - start < SHORTEST_SPAN // 2:
            return None
        try:
            before = pose if start == stamp else self.tf.lookup(self.fixed_frame, frame, start)
            after = pose if end == stamp else self.tf.lookup(self.fixed_frame, frame, end)
        except TransformError:  # The sweep reaches into a gap.
            return None
        return np.array(step_between(before, after)) * (SECOND / (end - start))

    def travel(self, frame: str, start: int, end: int) -> Array | None:
        """Return a sensor's way between two stamps without the poses' jumps; None if it has none.

        A slow sensor's own frames lie too far apart to tell a jump from a change of speed.
        """
        if not SHORTEST_PATH < end - start < LONGEST_PATH:
            return None
        if (known := self.tf.span(frame, self.fixed_frame)) is None:
            return None
        count = math.ceil((end - start) / PATH_STEP)
        earlier = min((start - known[0]) // PATH_STEP, COURSE_STEPS // 2)  # They show the course.
        try:
            stamps = (start + (end - start) * k // count for k in range(-earlier, count + 1))
            path = np.array([self.tf.lookup(self.fixed_frame, frame, each) for each in stamps])
        except TransformError:
            return None
        if earlier < 0 or np.abs(np.diff(path[:, :3, 3], 2, axis=0)).max() < JUMP_DISTANCE / 2:
            return None
        steps, way, has_jumped = np.linalg.inv(path[:-1]) @ path[1:], np.eye(4), False
        for k in range(earlier, len(steps)):
            first = max(min(k - COURSE_STEPS // 2, len(steps) - COURSE_STEPS), 0)
            usual = np.median(steps[first : first + COURSE_STEPS], axis=0)
            is_jump = math.dist(steps[k, :3, 3], usual[:3, 3]) > JUMP_DISTANCE / 2
            way, has_jumped = way @ (usual if is_jump else steps[k]), has_jumped or is_jump
        return way if has_jumped else None

    def missing_transforms(self, frame: str, stamp: int) -> tuple[Placement, ...]:
        """Return the transforms that RViz needs, besides tf, to show this frame's points."""
        missing, self._new_static = self._new_static, []
        for child, parent, origin in self.tf.moving_links(frame):
            if not origin.is_tf:
                try:
                    missing.append(
                        Placement(parent, child, self.tf.lookup(parent, child, stamp), False)
                    )
                except TransformError:  # It is above the fixed frame, so nothing waited for it.
                    continue
                self._sent.append((child, stamp))
        return tuple(missing)

    def report(self, frame: str) -> None:
        if self._reported == (self.fixed_frame, self.tf.version):
            return
        self._reported = self.fixed_frame, self.tf.version
        above = self.tf.moving_links(self.fixed_frame)
        links = [link for link in self.tf.moving_links(frame) if link not in above]
        topics = ' and '.join(sorted({origin.topic for _, _, origin in links}))
        how = f'with poses from {topics}' if links else 'with no poses from tf or odometry'
        self._health.find('poses', f"Tracking in the frame '{self.fixed_frame}', {how}")

    def _origin(self, topic: str, is_tf: bool) -> Origin:
        if topic not in self._origins:
            shared = max(
                os.path.commonprefix([topic, sensor]).count('/') for sensor in self._sensors
            )
            preference = 0 if is_tf else 2 * ('filtered' in topic) + topic.endswith('/odom')
            nearness = topic.count('/') if is_tf else shared
            self._origins[topic] = Origin(is_tf, nearness, preference, topic)
        return self._origins[topic]
