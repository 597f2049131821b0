"""What RViz shows of the estimates."""

import colorsys
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.soekf import GOLDEN_RATIO
from soekf_tracker.filter.state import CHI2_95, Array, principal_axes
from soekf_tracker.outputs.wire import Marker
from soekf_tracker.tracking.estimate import Estimate

VIEW_FRAME = 'soekf_view'  # the fixed frame of the RViz configurations
ARROW, CUBE, CYLINDER, LINE_STRIP, LINE_LIST, TEXT = 0, 1, 3, 4, 5, 9  # Marker's types
REGION_95 = math.sqrt(CHI2_95)  # standard deviations, in the plane
WHITE, GREEN, SLATE = (1.0, 1.0, 1.0), (0.1, 0.9, 0.2), (0.45, 0.6, 0.8)
LEAST_LIGHT = 0.5  # of a mover's colour, from black at 0 to white at 1
ANGLES = np.linspace(0, 2 * np.pi, 33)
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])
TRAIL, TRAIL_STEP = 3.0, 0.09  # s
AHEAD, STEPS = 2.0, 5  # s, and the dashes that show them
LETTERS_IN_REACH = 30  # A letter is this much smaller than the distance to the farther objects.
LETTER_LIMITS = 0.12, 2.0  # m
SETTLING = 3.0  # s in which the letters follow a change of scene


def colour(id: int, moving: bool) -> tuple[float, float, float]:
    """Return the hue that stays with an id: vivid while the object moves, else greyed."""
    return colorsys.hsv_to_rgb(id * GOLDEN_RATIO % 1, *((0.9, 0.95) if moving else (0.25, 0.6)))


class Painter:
    """Draws movers boldly and the rest faintly.

    People zoom to see the whole scene, so letters and lines scale with that, not with an object.
    """

    def __init__(self) -> None:
        self._trails: dict[int, deque[tuple[float, Array]]] = {}
        self._stamp, self._letter = -math.inf, 0.0

    def paint(self, stamp: float, sensor: Array, estimates: Sequence[Estimate]) -> list[Marker]:
        if not estimates:
            return []
        letter = self._letter_height(stamp, sensor, estimates)
        movers = [e for e in estimates if e.moving]
        self._trails = {e.id: self._trail(stamp, e) for e in movers}
        markers = [_still(e, letter) for e in estimates if not e.moving]
        covariances = np.reshape([e.covariance[:2, :2] for e in movers], (-1, 2, 2))
        for mover, angle, variances in zip(movers, *principal_axes(covariances), strict=True):
            trail = np.array([*(place for _, place in self._trails[mover.id]), mover.centre])
            markers += _mover(mover, trail, letter)
            markers.append(_doubt(mover, angle, variances, letter))
        return markers

    def _letter_height(self, stamp: float, sensor: Array, estimates: Sequence[Estimate]) -> float:
        ranges = sorted(math.dist(e.centre[:2].tolist(), sensor[:2]) for e in estimates)
        reach = ranges[len(ranges) * 3 // 4]
        wanted = min(max(reach / LETTERS_IN_REACH, LETTER_LIMITS[0]), LETTER_LIMITS[1])
        self._letter += min(abs(stamp - self._stamp) / SETTLING, 1) * (wanted - self._letter)
        self._stamp = stamp
        return self._letter

    def _trail(self, stamp: float, estimate: Estimate) -> deque[tuple[float, Array]]:
        trail = self._trails.get(estimate.id, deque())
        while trail and not 0 <= stamp - trail[0][0] <= TRAIL:
            trail.popleft()
        if not trail or stamp - trail[-1][0] > TRAIL_STEP:
            trail.append((stamp, estimate.centre.copy()))
        return trail


def truth_markers(truth: Sequence[Estimate]) -> list[Marker]:
    """Return flat boxes, one under each true object."""
    markers = []
    for body in truth:
        place, size = body.centre - [0, 0, body.height / 2], (*2 * body.semi_axes, 0.05)
        markers.append(
            Marker('truth', body.id, CUBE, place.tolist(), body.orientation, size, (*GREEN, 0.6))
        )
    return markers


def _still(e: Estimate, letter: float) -> Marker:
    ring, width = RING[::2] * [*e.semi_axes, 0], (letter / 25,) * 3
    foot = (e.centre - [0, 0, e.height / 2]).tolist()
    return Marker('still', e.id, LINE_STRIP, foot, e.orientation, width, (*SLATE, 0.4), '', ring)


def _mover(e: Estimate, trail: Array, letter: float) -> list[Marker]:
    tint, (x, y, z), (vx, vy) = _bright(e.id), e.centre.tolist(), e.velocity.tolist()
    height, speed = max(e.height, letter / 10), math.hypot(vx, vy)
    top, size = (x, y, z + height / 2), (*(2 * e.semi_axes).tolist(), height)
    above = x, y, z + height / 2 + 2 * letter
    name = str(e.id) if e.kind == 'unknown' else f'{e.kind}#{e.id}'  # RViz draws spaces very wide.
    dashes = _dashes(e)
    thick, thin = (letter / 7,) * 3, (letter / 10,) * 3
    arrow = max(speed, 1e-3), letter / 4, letter / 4  # It ends where the centre is in one second.
    ring, id = RING * [*e.semi_axes, 0], e.id
    return [
        Marker('ellipse', id, CYLINDER, (x, y, z), e.orientation, size, (*tint, 0.35)),
        Marker('outline', id, LINE_STRIP, top, e.orientation, thick, (*tint, 1), '', ring),
        Marker('velocity', id, ARROW, top, math.atan2(vy, vx), arrow, (*tint, 1)),
        Marker('trail', id, LINE_STRIP, (x, y, z), 0, thin, (*tint, 0.7), '', trail - e.centre),
        Marker(
            'prediction',
            id,
            LINE_LIST,
            top,
            0,
            thin,
            (*tint, 0.9),
            '',
            dashes,
        ),
        Marker('label', id, TEXT, above, 0, (letter,) * 3, (*WHITE, 1), f'{name}\n{speed:.1f}m/s'),
    ]


def _bright(id: int) -> tuple[float, ...]:
    """Return an id's colour, paler where it would be too dark for RViz's background."""
    tint = colour(id, True)
    light = sum(share * part for share, part in zip((0.3, 0.6, 0.1), tint, strict=True))
    paling = max(LEAST_LIGHT - light, 0) / (1 - light)
    return tuple(part + paling * (1 - part) for part in tint)


def _dashes(e: Estimate) -> Array:
    """Return the ends of the dashes along the predicted path, from the centre."""
    path = [e]
    for _ in range(STEPS):
        path.append(path[-1].predict(AHEAD / STEPS))
    places = np.array([step.centre for step in path]) - e.centre
    return np.stack([places[1:] - 0.6 * np.diff(places, axis=0), places[1:]], 1).reshape(-1, 3)


def _doubt(e: Estimate, angle: float, variances: Array, letter: float) -> Marker:
    ring = RING * [*(REGION_95 * np.sqrt(np.maximum(variances, 0))), 0]
    top, width = (e.centre + [0, 0, e.height / 2]).tolist(), (letter / 25,) * 3
    return Marker('uncertainty', e.id, LINE_STRIP, top, angle, width, (*WHITE, 0.8), '', ring)
