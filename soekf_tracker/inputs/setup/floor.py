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
QUICK_SAMPLE = 600
OPEN_GROUND_SHARE = 0.25  # of the points; more lie on open ground, and fewer above the sensor
REACH = 40.0  # m; farther on, a road is no longer one plane
CAMERA_REACH = 20.0  # m; depth cameras see no farther
LEAST_SHARE = 0.03  # of the points, on a plane
LEAST_DISTANCE = 0.05  # m; a plane through the sensor is a fan of its rays, not a surface
GROUND_SHARE = 0.1  # of the points; a lidar's one horizontal ring has fewer
FOOT, SHORTEST, TALLEST = 0.5, 0.8, 2.1  # m; a standing object's highest foot; its height
PERSON_RADIUS = 0.4  # m; the radius of a person
# Each plane is scored as the floor, roughly in log-odds. The prior depends on the sensor's tilt in
# degrees. Upside down is commoner than on its side, and looking down is commoner than looking up.
TILTS, TILT_PRIOR = (0, 35, 60, 90, 140, 180), (0.8, 0.7, 0.3, -0.4, -0.2, 0.0)
LOOKING_UP_PRIOR = -0.4
NO_FLOOR_SCORE = 0.3  # of an upright sensor that sees no floor
PERSON_SCORE = 1.5  # for each slender object that stands on the plane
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
    unambiguous: bool  # No other large plane could as well be the floor.
    confirmed: bool  # Things stand on it, more than on any other plane.
    upright: Array  # (3, 3); its rows are the sensor's own forward, left and up
    level_planes: tuple[Plane, ...]  # the floor and the ceiling

    @property
    def up(self) -> Array:
        return self.upright[2] if self.plane is None else self.plane.normal


def find_floor(returns: Returns, frame: str = '', upright: Array | None = None) -> Floor:
    """Find the floor. Without `upright` from tf, it is guessed from the frame and the view."""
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
    # Few points lie behind a floor: only reflections, and ground that slopes away.
    options = [p for p in planes if np.mean(p.heights(points) < -0.2 - 0.05 * ranges) < 0.1]
    tilts = np.array([angle(plane.normal, upright[2]) for plane in options])
    votes = np.array(
        [_standing_score(*pair, rest, points) for pair in zip(options, tilts, strict=True)]
    )
    rises = np.array([max(plane.normal @ upright[0], 0) for plane in options])
    priors = np.interp(tilts, TILTS, TILT_PRIOR) + LOOKING_UP_PRIOR * rises
    if not options or (priors + votes).max() < NO_FLOOR_SCORE:
        # Vertical planes confirm an upright sensor. One that fills the view could be the floor.
        walls = all(abs(t - 90) < 10 and p.share < 0.6 for p, t in zip(options, tilts, strict=True))
        ceilings = tuple(plane for plane in options if plane.normal @ upright[2] < -0.9)
        return Floor(None, walls, False, upright, ceilings)
    best = int(np.argmax(priors + votes))
    apart = np.array([angle(plane.normal, options[best].normal) for plane in options])
    rivals, outvoted = apart > 20, votes < votes[best] - 0.5
    unlikely = (apart < 160) & (priors < priors[best] - 0.5)
    # Of a road and its pavements, the widest counts.
    floor = max(compress(options, ~rivals), key=lambda plane: plane.share)
    return Floor(
        floor,
        unambiguous=bool((outvoted | unlikely)[rivals].all()),
        confirmed=bool(votes[best] > 0.5 and outvoted[rivals].all()),
        upright=upright,
        level_planes=(floor, *compress(options, apart > 160)),
    )


def shows_open_ground(returns: Returns, up: Array) -> bool:
    """Tell quickly whether much is level ground, and too little is overhead to be another floor."""
    points = sample_of(returns, QUICK_SAMPLE, CAMERA_REACH)
    if len(points) < QUICK_SAMPLE / 10:
        return False
    heights, tolerances = points @ up, 0.1 + 0.02 * np.linalg.norm(points, axis=1)
    level = np.sort(heights)[int(OPEN_GROUND_SHARE / 2 * len(heights))]
    return bool(
        (np.abs(heights - level) < tolerances).mean() > OPEN_GROUND_SHARE > (heights > 0).mean()
    )


def is_camera(points: Array, frame: str) -> bool:
    """Tell a depth camera by a cone about z and, as some lidars see that too, a second sign."""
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
    tolerances = 0.04 + 0.005 * ranges
    untried, off_planes = np.ones((2, len(points)), dtype=bool)
    for _ in range(PLANES):
        rest, tolerance = points[untried], tolerances[untried]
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
        residuals = np.abs(rest[some] @ normals.T - offsets) / tolerance[some, None]
        # A real surface has few points just off it, unlike a slice through clutter.
        score = 2 * (residuals < 1).sum(axis=0) - (residuals < 2).sum(axis=0)
        best = np.argmax(score * (np.abs(offsets) > LEAST_DISTANCE))
        normal, middle = normals[best], drawn[best, 0]
        for _ in range(3):
            on = rest[np.abs((rest - middle) @ normal) < tolerance]
            on = on if len(on) else drawn[best]
            middle = on.mean(axis=0)
            variances, axes = np.linalg.eigh((on - middle).T @ (on - middle) / len(on))
            normal = axes[:, 0] * -np.sign(axes[:, 0] @ middle)
        plane = Plane(normal, -float(normal @ middle), len(on) / len(points))
        beside = untried & (np.abs(plane.heights(points)) < 2 * tolerances)
        untried &= ~beside
        thin, wide = beside.sum() < 1.5 * len(on), variances[1] > 0.25**2  # wider than a person
        if thin and wide and plane.share > LEAST_SHARE and plane.distance > LEAST_DISTANCE:
            planes.append(plane)
            off_planes &= np.abs(plane.heights(points)) > 2 * tolerances
    return planes, points[off_planes]


def _standing_score(plane: Plane, tilt: float, objects: Array, points: Array) -> float:
    """Score a plane by the objects that stand on it and have free space above them.

    An object that is not slender may be a lintel under a ceiling or a shelf on a wall. So it scores
    little, and nothing if the sensor would have to lie on its side.
    """
    objects = spread(objects, 3000)
    heights, ranges = plane.heights(objects), np.linalg.norm(objects, axis=1)
    feet = objects - np.outer(heights, plane.normal)
    untried, score = (heights > 0.3) & (heights < SHORTEST), 0.0
    for _ in range(40):
        if not untried.any():
            break
        apart = np.linalg.norm(feet - feet[np.argmin(np.where(untried, ranges, np.inf))], axis=1)
        untried &= apart > 2 * PERSON_RADIUS
        inside = (apart < 1.5 * PERSON_RADIUS) & (heights < TALLEST + FOOT)
        levels = np.sort(heights[inside])
        if len(levels) < 6 or levels[0] > FOOT or not SHORTEST < levels[-1] < TALLEST:
            continue
        top = objects[inside][np.argmax(heights[inside])]
        # One ring of a lidar is only a line, so the points must spread in two directions.
        across = np.cross(plane.normal, top / np.linalg.norm(top))
        broad = np.linalg.eigvalsh(np.cov(objects[inside] @ across, heights[inside]))[0] > 0.04**2
        whole = np.diff(levels).max() < FOOT
        if broad and whole and _is_open_above(top, plane.normal, points, sky=tilt < 60):
            beside = ~inside & (apart < 3 * PERSON_RADIUS) & (heights > 0.3)
            slender = (beside & (heights < levels[-1])).sum() < 0.2 * len(levels)
            score += PERSON_SCORE if slender else 0.2 * (abs(tilt - 90) > 40)
    return score


def _is_open_above(top: Array, up: Array, points: Array, sky: bool) -> bool:
    """Tell whether the rays just above a point reach farther; `sky` if there are none."""
    reach, ranges = np.linalg.norm(top), np.linalg.norm(points, axis=1)
    over = top + up * max(0.3, 0.04 * reach)
    over /= np.linalg.norm(over)
    near = points @ over > ranges * math.cos(math.radians(3))
    near &= points @ up > ranges * ((0.6 * top / reach + 0.4 * over) @ up)
    return bool(ranges[near].min() > reach + 0.3) if near.any() else sky
