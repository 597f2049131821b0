"""Objects that follow paths over a road."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from soekf_tracker.filter.state import Array, rotation

Path = Callable[[float], Array]  # seconds to (x, y)
LEG_RADIUS, HIP_HEIGHT = 0.065, 0.85  # m
STANCE = 0.1  # m from a person's centre to either leg


class Body(NamedTuple):
    """An object at one moment."""

    id: int
    centre: Array
    heading: float
    semi_axes: Array
    height: float
    velocity: Array
    round: bool
    turn_rate: float = 0.0
    clearance: float = 0.0  # under it
    stride: float | None = None  # m by which its left leg is ahead of its centre, if it has legs

    def parts(self) -> list['Body']:
        """Return the solids that rays meet: the body itself, or a trunk on two legs."""
        if self.stride is None:
            return [self]
        left = rotation(self.heading) @ [self.stride, STANCE]
        leg = self._replace(semi_axes=np.full(2, LEG_RADIUS), height=HIP_HEIGHT)
        legs = [leg._replace(centre=self.centre + side * left) for side in (1, -1)]
        return [self._replace(clearance=HIP_HEIGHT), *legs]


@dataclass(frozen=True)
class Actor:
    size: tuple[float, float, float]  # length, width, height
    path: Path
    resting_heading: float = 0.0
    round: bool = False
    clearance: float = 0.0  # under it, as of a rail or a ceiling
    cadence: float = 0.0  # strides a second, of two steps each; 0 if it has no legs

    def at(self, time: float, id: int = 0) -> Body:
        ahead, behind = self.path(time + 1e-3), self.path(time - 1e-3)
        velocity = (ahead - behind) / 2e-3
        moving = np.hypot(*velocity) > 1e-3
        heading = float(np.arctan2(velocity[1], velocity[0])) if moving else self.resting_heading
        semi_axes = np.array(self.size[:2]) / 2
        centre, height = self.path(time), self.size[2]
        (vx, vy), (ax, ay) = velocity, (ahead + behind - 2 * centre) / 1e-6
        turn_rate = float((vx * ay - vy * ax) / (vx * vx + vy * vy)) if moving else 0.0
        motion = velocity, self.round, turn_rate, self.clearance, self._stride(time + id, velocity)
        return Body(id, centre, heading, semi_axes, height, *motion)

    def _stride(self, time: float, velocity: Array) -> float | None:
        """Swing the legs so far that each comes to rest once in a stride."""
        rate = 2 * np.pi * self.cadence
        return float(np.hypot(*velocity) / rate * np.sin(rate * time)) if rate else None


@dataclass(frozen=True)
class Road:
    """Ground that climbs along x, with raised pavements on both sides."""

    grade: float = 0.0
    half_width: float = np.inf
    kerb: float = 0.15

    def height(self, place: Array) -> float:
        return float(self.grade * place[0] + self.kerb * (abs(place[1]) > self.half_width))


def straight(x: float, y: float, vx: float = 0.0, vy: float = 0.0) -> Path:
    return lambda time: np.array([x + vx * time, y + vy * time])


def circle(x: float, y: float, radius: float, speed: float, phase: float = 0.0) -> Path:
    def path(time: float) -> Array:
        angle = phase + speed / radius * time
        return np.array([x + radius * np.cos(angle), y + radius * np.sin(angle)])

    return path


def through(*waypoints: Sequence[float]) -> Path:
    """Return a smooth path through (time, x, y), which rests between two equal places."""
    table = np.array(waypoints, dtype=float)
    curve = PchipInterpolator(table[:, 0], table[:, 1:])
    return lambda time: np.asarray(curve(time))
