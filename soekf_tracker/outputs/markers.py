"""What RViz shows of the estimates."""

import colorsys
import functools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.soekf import GOLDEN_RATIO
from soekf_tracker.filter.state import CHI2_95, Array, principal_axes
from soekf_tracker.inputs.zones import Zones
from soekf_tracker.outputs.wire import Markers
from soekf_tracker.tracking.estimate import Estimate, columns_of, predicted

VIEW_FRAME = 'soekf_view'  # the fixed frame of the RViz configurations
ARROW, CUBE, CYLINDER, LINE_STRIP, LINE_LIST, TEXT = 0, 1, 3, 4, 5, 9  # Marker's types
REGION_95 = math.sqrt(CHI2_95)  # standard deviations, in the plane
WHITE, GREEN, SLATE = (1.0, 1.0, 1.0), (0.1, 0.9, 0.2), (0.45, 0.6, 0.8)
ORANGE = 1.0, 0.55, 0.1
MIN_LUMINANCE = 0.5  # of a mover's colour, from black at 0 to white at 1
ANGLES = np.linspace(0, 2 * np.pi, 33)
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
UP = np.array([0.0, 0.0, 1.0])
TRAIL_TIME, TRAIL_STEP = 3.0, 0.09  # s
PREDICTION_TIME = 2.0  # s of prediction
DASH_ENDS = (np.arange(5)[:, None] + [0.4, 1]).reshape(-1, 1) / 5  # as shares of that time
LETTERS_IN_REACH = 30  # the distance to the farther objects, in letter heights
LETTER_LIMITS = 0.12, 2.0  # m
LETTER_TIME = 3.0  # s; the time constant with which the letter height adapts

Columns = dict[str, Array]  # the fields of some estimates


def colour(id: int, moving: bool) -> tuple[float, float, float]:
    """Return the hue that stays with an id: vivid while the object moves, else greyed."""
    return colorsys.hsv_to_rgb(id * GOLDEN_RATIO % 1, *((0.9, 0.95) if moving else (0.25, 0.6)))


class Painter:
    """Draws movers boldly, standing objects in muted colours, and scenery faintly.

    Users zoom to fit the scene, so letters and lines scale with its size, not with an object's.
    """

    def __init__(self) -> None:
        self._trails: dict[int, deque[tuple[float, list[float]]]] = {}
        self._have_moved: set[int] = set()
        self._stamp, self._letter = -math.inf, 0.0

    def paint(self, stamp: float, sensor: Array, estimates: Sequence[Estimate]) -> list[Markers]:
        if not estimates:
            return []
        tracks = columns_of(estimates)
        ids, moving = tracks['id'].tolist(), tracks['moving']
        letter = self._letter_height(stamp, tracks['centre'] - sensor)
        self._have_moved = self._have_moved.intersection(ids).union(tracks['id'][moving].tolist())
        has_moved = np.array([id in self._have_moved for id in ids])
        is_object = has_moved | (tracks['kind'] != 'unknown')
        markers = [_scenery(_chosen(tracks, ~is_object), letter)]
        if is_object.any():
            markers += _bodies(_chosen(tracks, is_object), letter)
        movers = [estimates[index] for index in np.flatnonzero(moving).tolist()]
        self._trails = {e.id: self._trail(stamp, e) for e in movers}
        if not has_moved.any():
            return markers
        # A track that never moved has no label and no future: its kind is a guess from size.
        later = columns_of(predicted(estimates, PREDICTION_TIME))
        futures = _chosen(later, has_moved)
        markers.append(_labels(_chosen(tracks, has_moved), letter))
        markers.append(_region('future', futures, letter, _tints(futures)))
        if movers:
            trails = [np.array([p for _, p in self._trails[e.id]] + [e.centre]) for e in movers]
            markers += _motion(_chosen(tracks, moving), _chosen(later, moving), trails, letter)
        return markers

    def _letter_height(self, stamp: float, offsets: Array) -> float:
        reach = np.sort(np.hypot(offsets[:, 0], offsets[:, 1]))[len(offsets) * 3 // 4]
        wanted = min(max(reach / LETTERS_IN_REACH, LETTER_LIMITS[0]), LETTER_LIMITS[1])
        self._letter += min(abs(stamp - self._stamp) / LETTER_TIME, 1) * (wanted - self._letter)
        self._stamp = stamp
        return self._letter

    def _trail(self, stamp: float, estimate: Estimate) -> deque[tuple[float, list[float]]]:
        trail = self._trails.get(estimate.id, deque())
        while trail and not 0 <= stamp - trail[0][0] <= TRAIL_TIME:
            trail.popleft()
        if not trail or stamp - trail[-1][0] > TRAIL_STEP:
            trail.append((stamp, estimate.centre.tolist()))
        return trail


def truth_markers(truth: Sequence[Estimate]) -> list[Markers]:
    """Return flat boxes, one under each true object."""
    if not truth:
        return []
    bodies = columns_of(truth)
    pose, sizes = (_raised(bodies, -0.5), bodies['orientation']), _sizes(bodies, 0.05)
    return [Markers('truth', CUBE, bodies['id'], *pose, sizes, GREEN, 0.6)]


def zone_markers(zones: Zones) -> list[Markers]:
    """Return each zone's rim and name, in proportion to its size."""
    if not zones:
        return []
    ids, middles = np.arange(len(zones)), np.array([each.mean(axis=0) for each in zones.values()])
    rims = [np.vstack([each, each[0]]) - each.mean(axis=0) for each in zones.values()]
    letters = np.clip([[np.abs(rim).max() / 5] for rim in rims], *LETTER_LIMITS)
    return [
        Markers('zone', LINE_STRIP, ids, middles, 0, letters / 10, ORANGE, 0.9, rims),
        Markers('zone_name', TEXT, ids, middles, 0, letters, ORANGE, 0.9, texts=list(zones)),
    ]


def _scenery(tracks: Columns, letter: float) -> Markers:
    pose, rings = (_raised(tracks, -0.5), tracks['orientation']), _rings(tracks['semi_axes'], 2)
    return Markers('still', LINE_STRIP, tracks['id'], *pose, letter / 25, SLATE, 0.4, rings)


def _bodies(tracks: Columns, letter: float) -> list[Markers]:
    ids, yaws, moving = tracks['id'], tracks['orientation'], tracks['moving']
    tints, top, rings = _tints(tracks), _raised(tracks, 0.5), _rings(tracks['semi_axes'])
    sizes = _sizes(tracks, np.maximum(tracks['height'], letter / 10))
    widths = np.where(moving, letter / 7, letter / 10)[:, None]
    return [
        Markers('ellipse', CYLINDER, ids, tracks['centre'], yaws, sizes, tints, 0.35),
        Markers('outline', LINE_STRIP, ids, top, yaws, widths, tints, 1, rings),
    ]


def _labels(tracks: Columns, letter: float) -> Markers:
    speeds = np.hypot(*tracks['velocity'].T)
    rows = (column.tolist() for column in (tracks['id'], tracks['kind'], tracks['moving'], speeds))
    above, texts = _raised(tracks, 0.5) + 2 * letter * UP, list(map(_label, *rows))
    return Markers('label', TEXT, tracks['id'], above, 0, letter, WHITE, 1, texts=texts)


def _label(id: int, kind: str, moving: bool, speed: float) -> str:
    name = str(id) if kind == 'unknown' else f'{kind}#{id}'  # RViz draws spaces very wide.
    return f'{name}\n{speed:.1f}m/s' if moving else name


def _motion(movers: Columns, later: Columns, trails: list[Array], letter: float) -> list[Markers]:
    ids, centres, (vx, vy) = movers['id'], movers['centre'], movers['velocity'].T
    tints, top = _tints(movers), _raised(movers, 0.5)
    arrows = np.full((len(ids), 3), letter / 4)
    arrows[:, 0] = np.maximum(np.hypot(vx, vy), 1e-3)  # It ends where the centre is in one second.
    trails = [trail - centre for trail, centre in zip(trails, centres, strict=True)]
    dashes = _dashes(movers, later)
    return [
        Markers('velocity', ARROW, ids, top, np.arctan2(vy, vx), arrows, tints, 1),
        Markers('trail', LINE_STRIP, ids, centres, 0, letter / 10, tints, 0.7, trails),
        Markers('prediction', LINE_LIST, ids, top, 0, letter / 10, tints, 0.9, dashes),
        _region('uncertainty', movers, letter, WHITE),
    ]


def _region(
    namespace: str, tracks: Columns, letter: float, tints: Array | tuple[float, ...]
) -> Markers:
    """Return the rings that hold each centre with a probability of 95%."""
    angles, variances = principal_axes(tracks['covariance'][:, :2, :2])
    pose, rings = (_raised(tracks, 0.5), angles), _rings(REGION_95 * np.sqrt(variances))
    return Markers(namespace, LINE_STRIP, tracks['id'], *pose, letter / 25, tints, 0.8, rings)


def _dashes(now: Columns, later: Columns) -> Array:
    """Return the ends of the dashes along each predicted path, from the centre.

    One prediction is made. A cubic Hermite curve leads to it, with the velocity at both ends.
    """
    knots, way = np.zeros((len(now['id']), 3, 3)), (later['centre'] - now['centre'])[:, :2]
    knots[:, :, :2] = np.stack([now['velocity'], way, later['velocity']], axis=1)
    t = DASH_ENDS
    start, end = PREDICTION_TIME * t * (1 - t) ** 2, PREDICTION_TIME * t**2 * (t - 1)
    return np.hstack([start, t**2 * (3 - 2 * t), end]) @ knots


def _chosen(tracks: Columns, mask: Array) -> Columns:
    rows = np.flatnonzero(mask)
    return {name: values.take(rows, axis=0) for name, values in tracks.items()}


def _raised(tracks: Columns, share: float) -> Array:
    """Return the places that are this share of the height above the centres."""
    return tracks['centre'] + share * tracks['height'][:, None] * UP


def _sizes(tracks: Columns, heights: Array | float) -> Array:
    sizes = np.empty((len(tracks['id']), 3))
    sizes[:, :2], sizes[:, 2] = 2 * tracks['semi_axes'], heights
    return sizes


def _rings(semi_axes: Array, stride: int = 1) -> Array:
    rings = np.zeros((len(semi_axes), len(RING[::stride]), 3))
    for axis in range(2):
        rings[:, :, axis] = semi_axes[:, axis, None] * RING[::stride, axis]
    return rings


def _tints(tracks: Columns) -> Array:
    return np.array(list(map(_bright, tracks['id'].tolist(), tracks['moving'].tolist())))


@functools.lru_cache(maxsize=1024)
def _bright(id: int, moving: bool) -> tuple[float, ...]:
    """Return an id's colour, paler where it would be too dark for RViz's background."""
    tint = colour(id, moving)
    luminance = sum(share * part for share, part in zip((0.3, 0.6, 0.1), tint, strict=True))
    paling = max(MIN_LUMINANCE - luminance, 0) / (1 - luminance)
    return tuple(part + paling * (1 - part) for part in tint)
