"""Stay with one person among the tracks. It reads the fields of `Track.msg`, and needs no ROS."""

import math
from collections.abc import Sequence
from typing import Any

WAITING, FOLLOWING, UNSURE, LOST = 'waiting', 'following', 'unsure', 'lost'
PEOPLE = 'person', 'pedestrian'
AHEAD_ANGLE = math.radians(45)  # to either side of the robot's heading
CLICK_RADIUS = 1.0  # m
MAX_DEVIATION = 0.5  # m; a track whose place is less certain has not been seen for too long
MAX_LOST_SECONDS = 3.0  # for which a new track may be taken for the person
OVERLAP_SECONDS = 0.5  # by which that track may have begun before the person was last seen
SETTLING_SECONDS = 0.3  # until a new track's velocity shows
ROUNDING_SECONDS = 0.001
SEARCH_RADIUS = 0.6  # m about the way that they were going
SEARCH_GROWTH = 0.25  # m/s
APART = 0.9  # m; two tracks farther apart than this are not on the same person


class Follower:
    """`state` is one of the four above, and `reason` says why, and what the user can do."""

    def __init__(self, max_distance: float) -> None:
        self._max_distance = max_distance
        self._tracks: Sequence[Any] = ()
        self.stamp = -math.inf
        self.reset()

    def reset(self) -> None:
        """Let go of the person, and take the nearest one ahead."""
        self._id, self._strangers, self._shared_since = 0, set[int](), math.inf
        self._say(WAITING, 'for a person to walk ahead of the robot, or for a click on one')

    def give_up(self, cause: str) -> None:
        """Let go of the person, and take nobody else unasked."""
        if self.state != WAITING:
            self._id = 0
            self._say(LOST, f'{cause}; click on the person, or call reset')

    def click(self, place: complex) -> bool:
        """Take the track at this place, and a person rather than a thing. Tell if there is one."""
        near = [track for track in self._tracks if abs(_place(track) - place) < CLICK_RADIUS]
        if near:
            self.reset()
            self._take(min(near, key=lambda t: abs(_place(t) - place) / (1 + _is_person(t))))
        return bool(near)

    def update(
        self, stamp: float, tracks: Sequence[Any], robot: tuple[complex, float] | None
    ) -> Any:
        """Return the person's track, or None. `robot` is its place and heading, if known."""
        self.stamp, self._tracks = stamp, tracks
        if self.state == WAITING and robot:
            return self._take_nearest_ahead(*robot)
        if not self._id:
            return None
        own = [track for track in tracks if self._has_id(track)]
        if own and self._has_parted(own[0]):
            self.give_up('two people who were one track have parted, and either may be the one')
            return None
        heir = self._heir(own[0].estimate.id if own else 0)
        if own and _deviation(own[0]) < MAX_DEVIATION and (own[0].estimate.point_count or not heir):
            return self._take(own[0])
        if heir:
            return self._take(heir)
        if stamp - self._seen < MAX_LOST_SECONDS:
            self._say(UNSURE, f'track {self._id} is out of sight')
        else:
            self._say(LOST, f'track {self._id} has gone; click on the person, or call reset')
        return None

    def _has_id(self, track: Any) -> bool:
        """A tracker that has been started again gives the id to someone who is seen only later."""
        named = self._id == track.estimate.id or self._id in track.merged_ids
        return named and self.stamp - _age(track) <= self._seen + ROUNDING_SECONDS

    def _take_nearest_ahead(self, place: complex, heading: float) -> Any:
        turn = complex(math.cos(heading), -math.sin(heading))
        ahead = [
            track
            for track in filter(_is_person, self._tracks)
            if abs(way := (_place(track) - place) * turn) < self._max_distance
            and way.real > abs(way) * math.cos(AHEAD_ANGLE)
        ]
        return self._take(min(ahead, key=lambda t: abs(_place(t) - place))) if ahead else None

    def _take(self, track: Any) -> Any:
        estimate, place = track.estimate, _place(track)
        if joined := self._strangers & {estimate.id, *track.merged_ids}:
            self._strangers, self._shared_since = self._strangers - joined, self.stamp
        if estimate.point_count or estimate.id != self._id:
            self._seen, self._last = self.stamp, (place, _velocity(track))
            # Whoever is seen elsewhere at the same time is someone else.
            self._strangers = {
                other.estimate.id
                for other in filter(_is_person, self._tracks)
                if other.estimate.id in self._strangers or abs(_place(other) - place) > APART
            }
        self._id = estimate.id
        self._say(FOLLOWING, f'track {self._id}')
        return track

    def _has_parted(self, own: Any) -> bool:
        """Tell whether a new track has come out of one that holds a stranger too."""
        return any(
            self.stamp - _age(track) > self._shared_since
            and track.estimate.id not in self._strangers
            and abs(_place(track) - _place(own)) > APART
            and abs(_place(track) - _place(own) - _age(track) * _parting(track, own)) < APART
            for track in self._tracks
        )

    def _heir(self, own_id: int) -> Any:
        """Return the one new track that goes on where the person was lost, if there is just one."""
        seconds, (place, velocity) = self.stamp - self._seen, self._last
        fitting = []
        for track in filter(_is_person, self._tracks):
            known = track.estimate.id == own_id or track.estimate.id in self._strangers
            if known or _age(track) > seconds + OVERLAP_SECONDS:
                continue
            way = _place(track) - place
            gone = (way * velocity.conjugate()).real / (abs(velocity) ** 2 + 1e-9)
            off_course = abs(way - min(max(gone, 0), seconds) * velocity)
            oncoming = (_velocity(track) * velocity.conjugate()).real < 0
            if off_course < SEARCH_RADIUS + SEARCH_GROWTH * seconds and not oncoming:
                fitting.append(track)
        sure = seconds < MAX_LOST_SECONDS and len(fitting) == 1
        return fitting[0] if sure and _age(fitting[0]) > SETTLING_SECONDS else None

    def _say(self, state: str, reason: str) -> None:
        self.state, self.reason = state, reason


def _is_person(track: Any) -> bool:
    return track.kind.lower() in PEOPLE


def _place(track: Any) -> complex:
    return complex(track.estimate.centre.x, track.estimate.centre.y)


def _velocity(track: Any) -> complex:
    return complex(track.estimate.velocity.x, track.estimate.velocity.y)


def _parting(track: Any, other: Any) -> complex:
    return _velocity(track) - _velocity(other)


def _age(track: Any) -> float:
    return float(track.estimate.age.sec + track.estimate.age.nanosec / 1e9)


def _deviation(track: Any) -> float:
    """Return that of its place. The covariance's rows have seven numbers."""
    return math.sqrt(track.estimate.covariance[0] + track.estimate.covariance[7 + 1])
