"""Simulated sensors. Each returns points (n, 3) in its own frame, and the id each came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.state import Array, length, rotation
from soekf_tracker.simulation.world import Body, Road

Random = np.random.Generator
GROUND = CLUTTER = 0


@dataclass(frozen=True)
class Lidar:
    """Casts rays, so that near things hide far ones. With one beam it is a 2D laser."""

    height: float = 1.8
    beams: int = 32
    elevations: tuple[float, float] = (-18.0, 3.0)  # degrees
    columns: int = 1200
    max_range: float = 80.0
    noise: float = 0.02
    dropout: float = 0.03

    def observe(
        self, place: Array, yaw: float, bodies: Sequence[Body], road: Road, random: Random
    ) -> tuple[Array, Array]:
        bearings = np.linspace(-np.pi, np.pi, self.columns, endpoint=False)
        rays = np.column_stack([np.cos(bearings + yaw), np.sin(bearings + yaw)])
        slopes = np.tan(np.radians(np.linspace(*self.elevations, self.beams)))[:, None]
        z = road.height(place) + self.height

        with np.errstate(divide='ignore', invalid='ignore'):
            reach = self._to_ground(place, rays, slopes, road)
            ids = np.full(reach.shape, GROUND)
            for body in (part for whole in bodies for part in whole.parts()):
                enters, leaves = _crossings(body, place, rays)
                hit = np.flatnonzero(
                    (enters < leaves) & ((leaves if body.clearance else enters) > 0)
                )
                floor = road.height(body.centre) - z
                levels = np.sort(
                    [(floor + h) / slopes for h in (body.clearance, body.height)], axis=0
                )
                first = np.maximum(enters[hit], levels[0])
                nearer = (
                    (first > 0)
                    & (first < np.minimum(leaves[hit], levels[1]))
                    & (first < reach[:, hit])
                )
                reach[:, hit] = np.where(nearer, first, reach[:, hit])
                ids[:, hit] = np.where(nearer, body.id, ids[:, hit])

        reach += random.normal(0, self.noise, reach.shape)
        returned = (reach < self.max_range) & (random.random(reach.shape) > self.dropout)
        beam, column = np.nonzero(returned)
        directions = [np.cos(bearings[column]), np.sin(bearings[column]), slopes[beam, 0]]
        return (reach[returned] * directions).T, ids[returned]

    def _to_ground(self, place: Array, rays: Array, slopes: Array, road: Road) -> Array:
        descent = np.maximum(road.grade * rays[:, 0] - slopes, 1e-12)
        to_kerb = (np.copysign(road.half_width, rays[:, 1]) - place[1]) / rays[:, 1]
        return np.clip(to_kerb, (self.height - road.kerb) / descent, self.height / descent)


@dataclass(frozen=True)
class Scatter:
    """The paper's sensor: noisy points from all over each object, among clutter."""

    points: float = 8.0  # the mean number an object; 0 gives one, at its centre
    noise: float = 0.25
    bearing_noise: float = 0.5  # degrees
    clutter: float = 30.0  # the mean number a frame
    max_range: float = 60.0
    height: float = 0.5

    def observe(
        self, place: Array, yaw: float, bodies: Sequence[Body], road: Road, random: Random
    ) -> tuple[Array, Array]:
        count = random.poisson(self.clutter)
        sources, ids = [random.uniform(-1, 1, (count, 2)) * self.max_range], [CLUTTER] * count
        for body in bodies:
            count = random.poisson(self.points) if self.points else 1
            local = random.uniform(-1, 1, (count, 2)) * body.semi_axes * bool(self.points)
            sources.append(body.centre - place + local @ rotation(-body.heading))
            ids += [body.id] * count
        xy = np.concatenate(sources) @ rotation(yaw)
        skew = random.normal(0, np.radians(self.bearing_noise), (len(xy), 1))
        xy += skew * xy[:, ::-1] * [-1, 1] + random.normal(0, self.noise, xy.shape)
        near = length(xy) < self.max_range
        return np.column_stack([xy, np.zeros(len(xy))])[near], np.array(ids, dtype=int)[near]


def _crossings(body: Body, origin: Array, rays: Array) -> tuple[Array, Array]:
    """Return the distances at which level rays enter and leave a body; NaN or swapped if not."""
    to_unit = rotation(body.heading) / body.semi_axes
    start, rays = (origin - body.centre) @ to_unit, rays @ to_unit
    if body.round:
        a, b = (rays**2).sum(axis=1), rays @ start
        root = np.sqrt(b**2 - a * (start @ start - 1))
        return (-b - root) / a, (-b + root) / a
    one, other = (-1 - start) / rays, (1 - start) / rays
    return np.minimum(one, other).max(axis=1), np.maximum(one, other).min(axis=1)
