"""Which way is down, from one cloud: the floor is the plane that things stand on."""

import math
import re
from itertools import compress
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import Returns
from soekf_tracker.inputs.sampling import sample_of, spread

SAMPLE, PLANES, TRIALS = 6000, 9, 150
REACH = 40.0  # m; farther on, a road is no longer one plane
CAMERA_REACH = 20.0  # m; depth cameras see no farther
LEAST_SHARE = 0.03  # of the points, on a plane
LEAST_DISTANCE = 0.05  # m; a plane through the sensor is a fan of its rays, not a surface
GROUND_SHARE = 0.1  # of the points; more than one level ring of a lidar has
FOOT, SHORTEST, TALLEST = 0.5, 0.8, 2.1  # m; where a standing thing starts, and where it ends
COLUMN = 0.4  # m; the radius of a person
# The worth of a plane as the floor, like log-odds, by the degrees that the sensor would be turned
# from upright. Upside down is commoner than on its side, and looking down than looking up.
TURNS, WORTH, LOOKING_UP = (0, 35, 60, 90, 140, 180), (0.8, 0.7, 0.3, -0.4, -0.2, 0.0), -0.4
UNSEEN = 0.3  # the worth of an upright sensor that sees no floor
PERSON = 1.5  # what each slender thing that stands on the plane adds
OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # its axes as forward, left and up


class Plane(NamedTuple):
    normal: Array  # toward the sensor
    distance: float
    share: float

    def heights(self, points: Array) -> Array:
        return points @ self.normal + self.distance


class Floor(NamedTuple):
    """What one cloud shows. Without `plane`, the sensor is taken to be upright."""

    plane: Plane | None
    sure: bool  # No other large plane could as well be the floor.
    proven: bool  # Things stand on it, more than on any other plane.
    upright: Array  # (3, 3); its rows are the sensor's own forward, left and up
    flats: tuple[Plane, ...]  # the floor and the ceiling, which look alike wherever the sensor is

    @property
    def up(self) -> Array:
        return self.upright[2] if self.plane is None else self.plane.normal


def find_floor(returns: Returns, frame: str = '', upright: Array | None = None) -> Floor:
    """`upright` is as in `Floor`, if tf gives it; else the frame's name and the view tell."""
    points = sample_of(returns, SAMPLE, REACH)
    ranges = np.linalg.norm(points, axis=1)
    if upright is None:
        upright = OPTICAL if is_camera(points, frame) else np.eye(3)
    planes, rest = _planes(points, ranges)
    # A cloud in a frame such as base_footprint has its floor through the origin.
    if (share := np.sum(np.abs(points @ upright[2]) < 0.1 + 0.01 * ranges)) > GROUND_SHARE * len(
        points
    ):
        planes.append(Plane(upright[2], 0.0, share / len(points)))
    # Nothing shows behind a floor, but for reflections and ground that falls away.
    bounds = [p for p in planes if np.mean(p.heights(points) < -0.2 - 0.05 * ranges) < 0.1]
    turns = np.array([angle(plane.normal, upright[2]) for plane in bounds])
    votes = np.array([_standing(*pair, rest, points) for pair in zip(bounds, turns, strict=True)])
    rises = np.array([max(plane.normal @ upright[0], 0) for plane in bounds])
    worth = np.interp(turns, TURNS, WORTH) + LOOKING_UP * rises
    if not bounds or (worth + votes).max() < UNSEEN:
        # Walls suit an upright sensor, unless one fills the view as a floor seen from above does.
        walls = all(abs(t - 90) < 10 and p.share < 0.6 for p, t in zip(bounds, turns, strict=True))
        ceilings = tuple(plane for plane in bounds if plane.normal @ upright[2] < -0.9)
        return Floor(None, walls, False, upright, ceilings)
    best = int(np.argmax(worth + votes))
    apart = np.array([angle(plane.normal, bounds[best].normal) for plane in bounds])
    rivals, outvoted = apart > 20, votes < votes[best] - 0.5
    unlikely = (apart < 160) & (worth < worth[best] - 0.5)
    # Of a road and its pavements, the widest counts.
    floor = max(compress(bounds, ~rivals), key=lambda plane: plane.share)
    return Floor(
        floor,
        sure=bool((outvoted | unlikely)[rivals].all()),
        proven=bool(votes[best] > 0.5 and outvoted[rivals].all()),
        upright=upright,
        flats=(floor, *compress(bounds, apart > 160)),
    )


def is_camera(points: Array, frame: str) -> bool:
    """A camera sees a cone about its z axis. So do some lidars, so there must be a second sign."""
    ranges = np.linalg.norm(points, axis=1)
    least_cosine = 0 if 'optical' in frame else 0.3
    if not len(points) or np.percentile(points[:, 2] / ranges, 1) <= least_cosine:
        return False
    ahead = points[points[:, 2] > 0]
    picture = ahead[:, :2] / ahead[:, 2:]
    width, height = picture.std(axis=0)
    return bool(
        re.search('optical|cam|depth', frame.lower())
        or len(np.unique(picture[:, 1].round(5))) < len(picture) / 3  # rows of pixels
        or (width > 1.2 * height and np.percentile(ranges, 90) < CAMERA_REACH)
    )


def angle(one: Array, other: Array) -> float:
    """Return the degrees between two unit vectors."""
    return math.degrees(math.acos(min(max(float(one @ other), -1), 1)))


def _planes(points: Array, ranges: Array) -> tuple[list[Plane], Array]:
    """Return the large planes, by RANSAC, and the points on none."""
    random, planes = np.random.default_rng(0), []
    slacks = 0.04 + 0.005 * ranges
    untried, loose = np.ones((2, len(points)), dtype=bool)
    for _ in range(PLANES):
        rest, slack = points[untried], slacks[untried]
        if len(rest) < max(30, LEAST_SHARE * len(points)):
            break
        some = random.permutation(len(rest))[:800]
        # Near points are likelier to share a surface.
        drawn = rest[random.integers(len(rest), size=(TRIALS, 16))]
        spans = drawn[:, 1:] - drawn[:, :1]
        nearest = np.argsort(np.linalg.norm(spans, axis=2), axis=1)[:, :2, None]
        normals = np.cross(*np.take_along_axis(spans, nearest, axis=1).swapaxes(0, 1))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
        offsets = np.einsum('ni,ni->n', normals, drawn[:, 0])
        misses = np.abs(rest[some] @ normals.T - offsets) / slack[some, None]
        # A surface has few points just beside it, unlike a slice through a crowd of things.
        score = 2 * (misses < 1).sum(axis=0) - (misses < 2).sum(axis=0)
        best = np.argmax(score * (np.abs(offsets) > LEAST_DISTANCE))
        normal, middle = normals[best], drawn[best, 0]
        for _ in range(3):
            on = rest[np.abs((rest - middle) @ normal) < slack]
            on = on if len(on) else drawn[best]
            middle = on.mean(axis=0)
            variances, axes = np.linalg.eigh((on - middle).T @ (on - middle) / len(on))
            normal = axes[:, 0] * -np.sign(axes[:, 0] @ middle)
        plane = Plane(normal, -float(normal @ middle), len(on) / len(points))
        beside = untried & (np.abs(plane.heights(points)) < 2 * slacks)
        untried &= ~beside
        thin, wide = beside.sum() < 1.5 * len(on), variances[1] > 0.25**2  # wider than a person
        if thin and wide and plane.share > LEAST_SHARE and plane.distance > LEAST_DISTANCE:
            planes.append(plane)
            loose &= np.abs(plane.heights(points)) > 2 * slacks
    return planes, points[loose]


def _standing(plane: Plane, turn: float, things: Array, points: Array) -> float:
    """Return the worth of the things that rise from a plane and end in the open.

    Those that are not slender may be a lintel under a ceiling or a shelf on a wall, so they count
    for little, and for nothing if the sensor would lie on its side.
    """
    things = spread(things, 3000)
    heights, ranges = plane.heights(things), np.linalg.norm(things, axis=1)
    feet = things - np.outer(heights, plane.normal)
    untried, worth = (heights > 0.3) & (heights < SHORTEST), 0.0
    for _ in range(40):
        if not untried.any():
            break
        apart = np.linalg.norm(feet - feet[np.argmin(np.where(untried, ranges, np.inf))], axis=1)
        untried &= apart > 2 * COLUMN
        inside = (apart < 1.5 * COLUMN) & (heights < TALLEST + FOOT)
        levels = np.sort(heights[inside])
        if len(levels) < 6 or levels[0] > FOOT or not SHORTEST < levels[-1] < TALLEST:
            continue
        top = things[inside][np.argmax(heights[inside])]
        # A lone ring of a lidar is a line, which proves no surface.
        across = np.cross(plane.normal, top / np.linalg.norm(top))
        broad = np.linalg.eigvalsh(np.cov(things[inside] @ across, heights[inside]))[0] > 0.04**2
        whole = np.diff(levels).max() < FOOT
        if broad and whole and _is_open_above(top, plane.normal, points, sky=turn < 60):
            beside = ~inside & (apart < 3 * COLUMN) & (heights > 0.3) & (heights < levels[-1])
            worth += PERSON if beside.sum() < 0.2 * len(levels) else 0.2 * (abs(turn - 90) > 40)
    return worth


def _is_open_above(top: Array, up: Array, points: Array, sky: bool) -> bool:
    """Tell whether the rays just over a point go farther. No ray there gives the answer `sky`."""
    reach, ranges = np.linalg.norm(top), np.linalg.norm(points, axis=1)
    over = top + up * max(0.3, 0.04 * reach)
    over /= np.linalg.norm(over)
    near = points @ over > ranges * math.cos(math.radians(3))
    near &= points @ up > ranges * ((0.6 * top / reach + 0.4 * over) @ up)
    return bool(ranges[near].min() > reach + 0.3) if near.any() else sky
