"""The scenes of the demo, of the tests and of the simulated figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array, rotation
from soekf_tracker.simulation.doppler import Speedometer
from soekf_tracker.simulation.sensors import Lidar, Scatter
from soekf_tracker.simulation.world import Actor, Body, Path, Road, circle, straight, through

CAR, VAN, LORRY = (4.4, 1.8, 1.5), (5.2, 2.0, 2.2), (18.0, 2.5, 3.6)
CYCLIST, POLE = (1.8, 0.6, 1.7), (0.25, 0.25, 4.0)
SCENERY = -1
FIXED_FRAME, BASE_FRAME, SENSOR_FRAME = 'odom', 'base_link', 'sensor'


class Sweep(NamedTuple):
    """One frame of a scene."""

    time: float
    position: Array  # (3,), of the vehicle on the ground
    yaw: float
    pose: Array  # (4, 4), of the sensor
    points: Array  # (n, 3), in the sensor's frame
    truth: list[Body]
    counts: list[int]  # the points on each true object
    speeds: Array | None = None  # (n,), away from the sensor and relative to it


@dataclass(frozen=True)
class Scene:
    summary: str
    preset: str
    sensor: Lidar | Scatter
    actors: Sequence[Actor]  # They are in the truth; the scenery is not.
    scenery: Sequence[Actor] = ()
    vehicle: Actor = Actor(CAR, straight(0, 0))
    road: Road = Road()
    duration: float = 12.0
    rate: float = 10.0
    doppler: Speedometer | None = None

    @property
    def is_scan(self) -> bool:
        return isinstance(self.sensor, Lidar) and self.sensor.beams == 1

    def sweeps(self, seed: int = 0) -> Iterator[Sweep]:
        """Yield the scene's frames. The same seed gives the same points."""
        random, jitter = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        for time in np.arange(round(self.duration * self.rate)) / self.rate:
            vehicle = self.vehicle.at(time)
            truth = [actor.at(time, id) for actor, id in zip(self.actors, count(1))]
            bodies = truth + [thing.at(time, SCENERY) for thing in self.scenery]
            place, yaw = vehicle.centre, vehicle.heading
            points, ids = self.sensor.observe(place, yaw, bodies, self.road, random)
            position, pose = np.append(place, self.road.height(place)), np.eye(4)
            pose[:2, :2], pose[:3, 3] = rotation(yaw), position + [0, 0, self.sensor.height]
            counts = [int(np.count_nonzero(ids == body.id)) for body in truth]
            speeds = None
            if self.doppler:
                speeds = self.doppler.measure(points, ids, vehicle, truth, jitter)
            yield Sweep(float(time), position, yaw, pose, points, truth, counts, speeds)


def person(path: Path) -> Actor:
    return Actor((0.45, 0.55, 1.75), path, round=True, cadence=0.8)


def wall(x: float, y: float, length: float, height: float = 4.0, heading: float = 0.0) -> Actor:
    return Actor((length, 0.3, height), straight(x, y), heading)


def rack(x: float, y: float) -> list[Actor]:
    """Return six posts, three shelves and a crate on the floor."""
    posts = [straight(x + dx, y + dy) for dx in (-1.8, 0, 1.8) for dy in (-0.4, 0.4)]
    return [
        *(Actor((0.08, 0.08, 2.4), post) for post in posts),
        *(Actor((3.7, 0.9, z + 0.05), straight(x, y), clearance=z) for z in (0.55, 1.2, 1.85)),
        Actor((0.6, 0.5, 0.4), straight(x + 0.8, y)),
    ]


LASER = Lidar(height=0.9, beams=1, elevations=(0, 0), columns=720, max_range=12.0, noise=0.01)
SHIN_LASER = replace(LASER, height=0.19, columns=360)  # as on a TurtleBot

SCENES = {
    'street': Scene(
        'A drive uphill between kerbs, parked cars and walls, with traffic and people.',
        'lidar',
        Lidar(),
        [
            Actor(VAN, straight(14, 0, 5.5)),
            Actor(CAR, straight(55, 3.5, -7)),
            Actor(CAR, straight(115, 3.5, -8)),
            Actor(CYCLIST, straight(12, -2.4, 4.2)),
            person(straight(24, 9.5, 1.3)),
            person(straight(55, -8.5, -1.4)),
            *(Actor(CAR, straight(x, -5.0)) for x in (8, 20, 26, 47, 64)),
            *(Actor(CAR, straight(x, 6.8)) for x in (5, 41, 58)),
        ],
        [
            wall(35, 12, 130),
            wall(10, -11, 50),
            wall(60, -11, 30, height=1.2),
            *(Actor(POLE, straight(x, -7.4), round=True) for x in range(0, 90, 15)),
        ],
        Actor(CAR, straight(0, 0, 5)),
        Road(grade=0.06, half_width=8.0),
    ),
    'crossing': Scene(
        'People whose paths cross in a room, seen by a 2D laser; one walks along the wall.',
        'laser',
        LASER,
        [
            person(straight(2.5, -3.6, 0, 0.9)),
            person(straight(3.15, 3.6, 0, -0.9)),
            person(straight(-3.5, -3.0, 0.2, 0.8)),
            person(through((0, -4, 3.6), (2, -2.2, 4.4), (4, 0, 4.45), (6, 2.2, 4.4), (8, 4, 3.8))),
        ],
        [wall(0, y, 12) for y in (-5, 5)] + [wall(x, 0, 10, heading=np.pi / 2) for x in (-6, 6)],
        duration=8.0,
    ),
    'warehouse': Scene(
        'A robot with a laser at shin height follows one person down an aisle, and meets others.',
        'laser',
        SHIN_LASER,
        [
            person(through((0, 1.5, 0), (1.5, 1.5, 0), (3, 2.2, 0), (9, 6.4, 0), (16, 11.3, 0))),
            person(straight(12, -0.7, -1.0)),
            person(straight(6.4, -8.5, 0, 1.2)),
            person(through((0, 4, 1.1), (5, 4, 1.1), (6.5, 3.2, 1.1), (16, -3.5, 1.1))),
        ],
        [
            *(part for x in (3, 9.5) for y in (-2.2, 2.2) for part in rack(x, y)),
            *(wall(4.5, y, 19) for y in (-9, 11)),
            *(wall(x, 1, 20, heading=np.pi / 2) for x in (-5, 14)),
        ],
        Actor((0.35, 0.35, 0.35), through((0, 0, 0), (2.5, 0, 0), (4, 0.7, 0), (16, 9.1, 0))),
        duration=16.0,
    ),
    'overtaking': Scene(
        'An 18 m lorry overtakes on a fast road with a barrier.',
        'lidar',
        Lidar(),
        [Actor(LORRY, straight(-35, 3.6, 25)), Actor(CAR, straight(30, 0, 20))],
        [wall(120, -3.5, 500, height=0.8)],
        Actor(CAR, straight(0, 0, 20)),
    ),
    'occlusion': Scene(
        'A car is wholly hidden behind a wall for one second.',
        'lidar',
        Lidar(),
        [Actor(CAR, straight(20, -24, 0, 8))],
        [wall(10, 0, 6.6, heading=np.pi / 2)],
        duration=6.0,
    ),
    'stop_and_go': Scene(
        'A car brakes, stands for four seconds and drives on.',
        'lidar',
        Lidar(),
        [
            Actor(
                CAR,
                through((0, -20, 5), (1, -14, 5), (4, -4, 5), (8, -4, 5), (11, 6, 5), (12, 12, 5)),
            )
        ],
    ),
    'roundabout': Scene(
        'Two cars and a cyclist circle a roundabout, seen from an approach.',
        'lidar',
        Lidar(),
        [
            Actor(CAR, circle(20, 0, 13, 6)),
            Actor(VAN, circle(20, 0, 13, 6, phase=2.5)),
            Actor(CYCLIST, circle(20, 0, 16, 4, phase=4.0)),
        ],
        [Actor((3, 3, 1.0), straight(20, 0), round=True)],
        duration=14.0,
    ),
    'group': Scene(
        'Four people walk together, part into two pairs, and meet again. One detection each.',
        'groups',
        Scatter(points=0, noise=0.05, bearing_noise=0, clutter=0),
        [
            person(
                through(
                    *(
                        (t, 1.2 * t + ahead, side * (0.4 + apart))
                        for t, apart in ((0, 0), (4, 0), (9, 2.5), (11, 2.5), (16, 0), (22, 0))
                    )
                )
            )
            for side in (-1, 1)
            for ahead in (0, 0.8)
        ],
        duration=22.0,
        rate=5.0,
    ),
    'radar': Scene(
        "The paper's scattered points from four vehicles, with Doppler speeds, among clutter.",
        'radar',
        Scatter(),
        [
            Actor(CAR, straight(-40, 10, 7)),
            Actor(VAN, straight(40, -12, -6)),
            Actor(CAR, circle(0, 35, 16, 5)),
            Actor(CAR, straight(-15, -28), resting_heading=0.6),
        ],
        doppler=Speedometer(),
    ),
}
