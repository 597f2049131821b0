"""A transform buffer that follows tf2's rules, and also survives a bag that loops."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array

SECOND = 10**9
HISTORY = 2000  # transforms kept for each frame, at the least
MAX_FRAMES = 10_000
REWIND = SECOND // 2  # A transform this much older than the newest is late, or starts a new run.
# Nothing is interpolated across a gap that is longer than this, and than so many usual intervals.
MAX_GAP = SECOND // 2
MAX_GAP_INTERVALS = 5
JUMP_DISTANCE = 0.5  # m; no vehicle departs so far from its course between two close poses
MAX_TRANSLATION = 1e9  # m
IDENTITY = np.eye(4)

Twist = tuple[float, ...]  # a velocity and a turn rate along the fixed frame's axes, or their step
NO_STEP: Twist = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


class TransformError(LookupError):
    """No transform can be given. The text names the cause and the remedy."""


class NotYet(TransformError):
    """The frames are connected, but tf has not reached the stamp, or has a gap there."""


class TooOld(TransformError):
    """The stamp is before the oldest transform, so waiting cannot help."""


def nanoseconds(stamp: Any) -> int:
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


def frame_name(frame_id: str) -> str:
    return frame_id.strip().lstrip('/')


class Placement(NamedTuple):
    """A transform that this package computed, because tf lacks it."""

    parent: str
    child: str
    pose: Array  # (4, 4)
    static: bool

    @property
    def quaternion(self) -> Array:
        """Return x, y, z and w: the largest row of their outer product, scaled to unit length."""
        turn = self.pose[:3, :3]
        products, trace = np.empty((4, 4)), np.trace(turn)
        products[:3, :3] = turn + turn.T + (1 - trace) * np.eye(3)
        products[3] = products[:, 3] = *(turn - turn.T)[[2, 0, 1], [1, 2, 0]], 1 + trace
        row = products[np.argmax(products.diagonal())]
        return row / np.linalg.norm(row)


@dataclass
class _Link:
    parent: str
    static: bool
    origin: 'Origin'
    via: str  # For odometry: its child frame, which is the link's child or is fixed to it.
    matrix: Array | None = None  # if it is static
    stamps: list[int] = field(default_factory=list)
    poses: list[Sequence[float]] = field(default_factory=list)  # x, y, z and a quaternion
    behind: list[tuple[int, Sequence[float]]] = field(default_factory=list)  # see `store`

    def store(self, stamp: int, pose: Sequence[float]) -> None:
        """Insert a pose. One far in the past also goes into `behind`, which `rewind` keeps.

        Only the sensor's stamps can show whether such a pose was late, or time has jumped back.
        """
        stamps, poses = self.stamps, self.poses
        at = bisect.bisect_left(stamps, stamp)
        if at == len(stamps):
            self.behind.clear()
        elif stamp < stamps[-1] - REWIND:
            if at == len(stamps) - 1 and self.behind and self.behind[-1][0] < stamp:
                del stamps[-1], poses[-1]  # Two have come before it, so its stamp was an outlier.
            self.behind.append((stamp, pose))
            del self.behind[:-HISTORY]
        if stamps[at : at + 1] != [stamp]:
            stamps.insert(at, stamp)
            poses.insert(at, pose)
        if len(stamps) > 2 * HISTORY:
            del stamps[:HISTORY], poses[:HISTORY]

    def rewind(self) -> None:
        run = dict(sorted(dict(self.behind).items()))
        self.stamps, self.poses, self.behind = list(run), list(run.values()), []

    def has_gap_before(self, at: int) -> bool:
        """Tell whether its publisher paused before this pose, so that the way there is unknown."""
        gap = self.stamps[at] - self.stamps[at - 1]
        if gap <= MAX_GAP or self.poses[at] == self.poses[at - 1]:
            return False
        around = self.stamps[max(at - 10, 0) : at + 10]
        return gap * (len(around) - 2) > MAX_GAP_INTERVALS * (around[-1] - around[0] - gap)


class Origin(NamedTuple):
    """Where a transform comes from. Of two for one frame, the greater wins."""

    is_tf: bool = True
    nearness: int = 0  # to the sensor's namespace
    preference: int = 0
    topic: str = '/tf'


TF, MOUNTS = Origin(), Origin(True, -1, 0, 'mounts')


class TransformBuffer:
    """A tree of transforms. `mounts` are [x, y, z, roll, pitch, yaw] in `base`, until tf says."""

    def __init__(self, base: str = '', mounts: Mapping[str, Sequence[float]] | None = None) -> None:
        self._base = frame_name(base)
        self._links: dict[str, _Link] = {}
        self._chains: dict[str, list[str]] = {}  # each frame's ancestors, in this version
        self._routes: dict[tuple[str, str], tuple[list[str], list[str]]] = {}  # likewise
        self.version = 0  # It counts the changes to the tree's shape.
        for child, mount in (mounts or {}).items():
            pose = from_angles(*mount[3:])
            pose[:3, 3] = mount[:3]
            if self._base and frame_name(child) not in ('', self._base):
                self.place(Placement(self._base, frame_name(child), pose, True), 0, MOUNTS)

    def add(self, transform: Any, static: bool, origin: Origin = TF) -> None:
        """Store a TransformStamped."""
        header, motion = transform.header, transform.transform
        frames = frame_name(header.frame_id), frame_name(transform.child_frame_id)
        pose = _numbers(motion.translation, motion.rotation)
        self._add(*frames, nanoseconds(header.stamp), pose, static, origin)

    def add_odometry(self, odometry: Any, origin: Origin) -> None:
        """Attach the tree of an Odometry's child frame to its frame, unless tf moves that tree."""
        parent, pose = frame_name(odometry.header.frame_id), odometry.pose.pose
        top = via = frame_name(odometry.child_frame_id) or self._base
        while (link := self._links.get(top)) and link.origin.is_tf:
            if not link.static or link.parent == parent:
                return
            top = link.parent
        stamp = nanoseconds(odometry.header.stamp)
        self._add(parent, top, stamp, _numbers(pose.position, pose.orientation), False, origin, via)

    def place(self, placement: Placement, stamp: int, origin: Origin) -> None:
        pose = (*placement.pose[:3, 3].tolist(), *placement.quaternion.tolist())
        self._add(placement.parent, placement.child, stamp, pose, placement.static, origin)

    def _add(
        self,
        parent: str,
        child: str,
        stamp: int,
        pose: Sequence[float],
        static: bool,
        origin: Origin,
        via: str = '',
    ) -> None:
        link = self._links.get(child)
        if link is not None and origin < link.origin:
            return
        if not (math.hypot(*pose[:3]) < MAX_TRANSLATION and abs(math.hypot(*pose[3:]) - 1) < 0.1):
            raise TransformError(
                f"the transform from '{parent}' to '{child}' is not finite, or its quaternion is "
                'not of unit length; fix the node that publishes it'
            )
        shape = parent, static, origin, via
        if link is None or (link.parent, link.static, link.origin, link.via) != shape:
            if not parent or not child or child in self._ancestors(parent):
                raise TransformError(
                    f"a transform from '{parent}' to '{child}' does not fit a tree; "
                    'give each frame a name and one parent'
                )
            if link is None and len(self._links) >= MAX_FRAMES:
                raise TransformError(f'tf has over {MAX_FRAMES:,} frames; publish fewer')
            link = self._links[child] = _Link(*shape)
            self.version, self._chains, self._routes = self.version + 1, {}, {}
        if static:
            link.matrix = _matrix(pose)
        else:
            link.store(stamp, pose)

    def rewind(self) -> None:
        """Forget the run before a jump back. Static frames stay, and so does the new run."""
        for link in self._links.values():
            if not link.static:
                link.rewind()

    def ahead_of(self, one: str, other: str, stamp: int) -> tuple[str, int] | None:
        """Return the name and newest stamp of a transform between two frames that moves later.

        One whose publisher has since come back from that future forgets it.
        """
        up, down = self._route(one, other)
        for child in up + down:
            if (link := self._links.get(child)) and link.stamps and link.stamps[-1] > stamp:
                if len(link.behind) > 1 and link.behind[-1][0] <= stamp:
                    link.rewind()
                elif link.poses[-1] != link.poses[max(bisect.bisect(link.stamps, stamp) - 1, 0)]:
                    return _edge(link, child), link.stamps[-1]
        return None

    def moving_links(self, frame: str) -> list[tuple[str, str, Origin]]:
        """Return the child, parent and origin of each moving transform above a frame."""
        found = []
        while link := self._links.get(frame):
            if not link.static:
                found.append((frame, link.parent, link.origin))
            frame = link.parent
        return found

    def all_moving_links(self) -> list[tuple[str, str, Origin]]:
        links = self._links.items()
        return [(child, link.parent, link.origin) for child, link in links if not link.static]

    def span(self, one: str, other: str) -> tuple[int, int] | None:
        """Return the first and last stamp at which two frames' motion is known, if they move."""
        (up, down), known = self._route(one, other), None
        for child in up + down:
            if not (link := self._links.get(child)) or link.static:
                continue
            if not link.stamps:
                return None
            first, last = link.stamps[0], link.stamps[-1]
            known = (max(first, known[0]), min(last, known[1])) if known else (first, last)
        return known

    def rigid_root(self, frame: str) -> str:
        while (link := self._links.get(frame)) and link.static:
            frame = link.parent
        return frame

    def parent(self, frame: str) -> str:
        return self._links[frame].parent

    def below(self, frame: str) -> list[str]:
        """Return the frames below this one in the tree, the nearest first."""
        chains = {child: self._ancestors(child) for child in self._links}
        found = (child for child, chain in chains.items() if frame in chain[1:])
        return sorted(found, key=lambda child: (len(chains[child]), child))

    def knows(self, frame: str) -> bool:
        return frame in self._links or any(link.parent == frame for link in self._links.values())

    def root(self, frame: str) -> str:
        return self._ancestors(frame)[-1]

    def connects(self, one: str, other: str) -> bool:
        return self.root(one) == self.root(other)

    def describe(self) -> str:
        frames = sorted({*self._links, *(link.parent for link in self._links.values())})
        listed = ', '.join(frames[:30]) + ', ...' * (len(frames) > 30)
        return f'tf has the frames {listed}' if frames else 'no tf has arrived'

    def lookup(self, target: str, source: str, stamp: int | None) -> Array:
        """Return the pose (4, 4) of `source` in `target` at the stamp, or the latest for None."""
        up, down = self._route(source, target)
        if up and up[-1] not in self._links:  # The route ends at a root that the other lacks.
            loose = down[-1] if up[-1] == self._base else up[-1]
            raise TransformError(
                f"no transform leads from '{source}' to '{target}'; {self.describe()}. "
                f'Publish it, give it as mounts.{loose}, or change fixed_frame'
            )
        pose = self._chain(up, stamp)
        return _inverse(self._chain(down, stamp)) @ pose if down else pose

    def _route(self, one: str, other: str) -> tuple[list[str], list[str]]:
        """Return the frames from each of the two up to the first that they share, or to a root."""
        if route := self._routes.get((one, other)):
            return route
        up, down = self._ancestors(one), self._ancestors(other)
        route = [frame for frame in up if frame not in down], [f for f in down if f not in up]
        if len(self._routes) < MAX_FRAMES:
            self._routes[one, other] = route
        return route

    def _ancestors(self, frame: str) -> list[str]:
        if chain := self._chains.get(frame):
            return chain
        chain = [frame]
        while link := self._links.get(chain[-1]):
            chain.append(link.parent)
        if len(self._chains) < MAX_FRAMES:
            self._chains[frame] = chain
        return chain

    def _chain(self, frames: list[str], stamp: int | None) -> Array:
        pose = IDENTITY
        for frame in frames:
            link = self._links[frame]
            step = _matrix(self._at(frame, stamp)) if link.matrix is None else link.matrix
            if link.via not in ('', frame):
                step = step @ self.lookup(link.via, frame, None)
            pose = step if pose is IDENTITY else step.dot(pose)
        return pose if len(frames) > 1 else pose.copy()

    def _at(self, frame: str, stamp: int | None) -> Sequence[float]:
        link = self._links[frame]
        if link.stamps and stamp is None:
            return link.poses[-1]
        at = bisect.bisect_left(link.stamps, stamp or 0)
        if stamp is not None and at < len(link.stamps):
            if link.stamps[at] == stamp:
                return link.poses[at]
            if at and not link.has_gap_before(at):
                share = (stamp - link.stamps[at - 1]) / (link.stamps[at] - link.stamps[at - 1])
                return _between(link.poses[at - 1], link.poses[at], share)
        edge = _edge(link, frame)
        if stamp is None or not link.stamps:
            raise NotYet(f'{edge} has not come since time jumped back; check its publisher')
        if stamp > link.stamps[-1]:
            raise NotYet(
                f'{edge} ends {(stamp - link.stamps[-1]) / SECOND:.3f} s before the frame; '
                'raise max_wait, or put the sensor and tf on one clock'
            )
        if at:
            raise NotYet(
                f'{edge} skips {(link.stamps[at] - link.stamps[at - 1]) / SECOND:.3f} s around the '
                'frame; check whether its publisher paused, or its clock stepped'
            )
        raise TooOld(
            f'{edge} starts {(link.stamps[0] - stamp) / SECOND:.3f} s after the frame; '
            'if this lasts, put the sensor and tf on one clock'
        )


def _edge(link: _Link, child: str) -> str:
    return f"tf from '{link.parent}' to '{child}'"


def _between(before: Sequence[float], after: Sequence[float], share: float) -> Sequence[float]:
    """Interpolate the position along a line, and the rotation along the shorter arc."""
    (x0, y0, z0, i0, j0, k0, w0), (x1, y1, z1, i1, j1, k1, w1) = before, after
    start, end = math.hypot(i0, j0, k0, w0), math.hypot(i1, j1, k1, w1)
    cosine = (i0 * i1 + j0 * j1 + k0 * k1 + w0 * w1) / (start * end)
    angle = max(math.acos(min(abs(cosine), 1.0)), 1e-9)
    old = math.sin((1 - share) * angle) / start
    new = math.copysign(math.sin(share * angle), cosine) / end
    place = x0 + share * (x1 - x0), y0 + share * (y1 - y0), z0 + share * (z1 - z0)
    turn = old * i0 + new * i1, old * j0 + new * j1, old * k0 + new * k1, old * w0 + new * w1
    return place + turn  # `_matrix` scales the quaternion.


def _numbers(shift: Any, turn: Any) -> Sequence[float]:
    return shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w


def _matrix(pose: Sequence[float]) -> Array:
    """Return a pose as a matrix. SciPy's Rotation would add about 5% to a frame's time."""
    scale = math.sqrt(2) / math.hypot(*pose[3:])
    x, y, z, w = pose[3] * scale, pose[4] * scale, pose[5] * scale, pose[6] * scale
    first = 1 - y * y - z * z, x * y - z * w, x * z + y * w, pose[0]
    second = x * y + z * w, 1 - x * x - z * z, y * z - x * w, pose[1]
    third = x * z - y * w, y * z + x * w, 1 - x * x - y * y, pose[2]
    return np.array(first + second + third + (0.0, 0.0, 0.0, 1.0)).reshape(4, 4)


def _inverse(pose: Array) -> Array:
    inverse = IDENTITY.copy()
    inverse[:3, :3], inverse[:3, 3] = pose[:3, :3].T, -pose[:3, 3] @ pose[:3, :3]
    return inverse


def step_between(before: Array, after: Array) -> Twist:
    """Return the translation and the rotation vector that lead from one pose to another."""
    x = y = z = trace = 0.0  # The columns' cross products sum to an axis 2 sin(angle) long.
    old, new = before.T.tolist(), after.T.tolist()
    for (a, b, c, _), (d, e, f, _) in zip(old[:3], new, strict=False):
        x, y, z = x + (b * f - c * e), y + (c * d - a * f), z + (a * e - b * d)
        trace += a * d + b * e + c * f
    sine, (a, b, c, _), (d, e, f, _) = math.hypot(x, y, z), old[3], new[3]
    scale = math.atan2(sine, trace - 1) / sine if sine else 0.0
    return d - a, e - b, f - c, scale * x, scale * y, scale * z


def scaled(twist: Twist, factor: float) -> Twist:
    x, y, z, roll, pitch, turn = twist
    return x * factor, y * factor, z * factor, roll * factor, pitch * factor, turn * factor


def from_angles(roll: float, pitch: float, yaw: float) -> Array:
    """Return the pose (4, 4) that turns about the fixed x, y and z axes, in that order."""
    pose = np.eye(4)
    for axis, angle in zip(np.eye(3), (roll, pitch, yaw), strict=True):
        pose = _matrix([0, 0, 0, *axis * math.sin(angle / 2), math.cos(angle / 2)]) @ pose
    return pose
