"""Draw points, ellipses, ids and trails from above."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from soekf_tracker.filter.state import Array, rotation
from soekf_tracker.offline.labels import Label, draw_labels
from soekf_tracker.outputs.markers import colour
from soekf_tracker.tracking.estimate import Estimate

TRAIL = 4.0  # s
MOST_LABELS = 12  # Still objects are labelled only where there are no more than this.
TITLE_LETTERS = 40  # of the name; a longer one would run into the legend
SIZE, DPI = (9.6, 6.4), 100  # inches
CIRCLE = np.column_stack([f(np.linspace(0, 2 * np.pi, 33)) for f in (np.cos, np.sin)])
RECTANGLE = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]])


@dataclass(frozen=True)
class Snapshot:
    time: float
    points: Array
    sensor: Array
    estimates: Sequence[Estimate]
    trails: dict[int, Array]
    bounds: Array  # low and high corner

    @property
    def interest(self) -> tuple[int, int]:
        """Rank frames for a still picture: by how much movement they show."""
        moving = [len(self.trails[e.id]) for e in self.estimates if e.moving and e.point_count]
        return sum(moving), sum(e.point_count > 0 for e in self.estimates)


class Camera:
    """Keeps the trails, and a view that follows the sensor and zooms to fit its points."""

    def __init__(self) -> None:
        self._trails: dict[int, deque[Array]] = {}
        self._window: Array | None = None  # relative to the sensor
        self._start: float | None = None

    def capture(
        self, time: float, points: Array, sensor: Array, estimates: Sequence[Estimate]
    ) -> Snapshot:
        self._start = time if self._start is None else self._start
        self._trails = {e.id: self._trails.get(e.id, deque(maxlen=200)) for e in estimates}
        for estimate in estimates:
            trail = self._trails[estimate.id]
            if estimate.moving:
                trail.append(np.append(estimate.centre[:2], time))
            while trail and trail[0][2] < time - TRAIL:
                trail.popleft()
        if len(points):
            shown = [
                *np.percentile(points, [3, 97], axis=0),
                *(e.centre[:2] for e in estimates if e.moving),
            ]
            wanted = np.array([np.min(shown, axis=0), np.max(shown, axis=0)]) - sensor
            if self._window is None:
                self._window = wanted
            widens = (wanted - self._window) * [[-1], [1]] > 0
            self._window += np.where(widens, 0.15, 0.005) * (wanted - self._window)
        window = np.zeros((2, 2)) if self._window is None else self._window
        trails = {id: np.reshape(trail, (-1, 3))[:, :2] for id, trail in self._trails.items()}
        return Snapshot(time - self._start, points, sensor, estimates, trails, window + sensor)


def outline(centre: Array, orientation: float, semi_axes: Array, unit: Array = CIRCLE) -> Array:
    return centre[:2] + unit * semi_axes @ rotation(-orientation)


def draw(snapshot: Snapshot, title: str) -> Array:
    """Return the picture as RGB pixels."""
    figure = Figure(figsize=SIZE, dpi=DPI)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.06, 0.05, 0.93, 0.9))
    shape = np.array([0.93, 0.9]) * SIZE
    half = max(((snapshot.bounds[1] - snapshot.bounds[0]) / shape).max() * 0.56, 0.3) * shape
    low, high = snapshot.bounds.mean(axis=0) - half, snapshot.bounds.mean(axis=0) + half
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.tick_params(labelsize=8, colors='0.4')
    dots = 2 if len(snapshot.points) > 200 else 5
    axes.plot(*snapshot.points.T, '.', color='0.15', markersize=dots, markeredgewidth=0, zorder=3)
    axes.plot(*snapshot.sensor, 'P', color='crimson', markersize=8)

    shown = [e for e in snapshot.estimates if ((e.centre[:2] > low) & (e.centre[:2] < high)).all()]
    moving, still = [e for e in shown if e.moving], [e for e in shown if not e.moving]
    _draw_ellipses(axes, still, opacity=0.12, line_width=0.7)
    _draw_ellipses(axes, moving, opacity=0.45, line_width=1.6)
    _draw_motion(axes, moving, snapshot.trails, half[0])
    labelled = moving + still * (len(shown) <= MOST_LABELS)
    _draw_labels(axes, labelled, with_speed=len(moving) <= 2 * MOST_LABELS)
    title = title if len(title) <= TITLE_LETTERS else title[: TITLE_LETTERS - 3] + '...'
    title += f'   {snapshot.time:.1f} s   {len(moving)} moving, {len(still)} still'
    axes.set_title(title, fontsize=10, loc='left', parse_math=False)
    axes.set_title('metres; red cross: sensor; faint: still', fontsize=8, loc='right', color='0.4')

    canvas.draw()
    pixels = np.array(canvas.buffer_rgba())[..., :3]
    figure.clear()  # Its parts refer to each other, and would wait for the collector.
    return pixels


def _draw_ellipses(axes: Any, group: list[Estimate], opacity: float, line_width: float) -> None:
    tints = [colour(e.id, e.moving) for e in group]
    shapes = [outline(e.centre, e.orientation, e.semi_axes) for e in group]
    faces = [(*tint, opacity) for tint in tints]
    axes.add_collection(
        PolyCollection(shapes, facecolors=faces, edgecolors=tints, linewidths=line_width)
    )


def _draw_motion(axes: Any, moving: list[Estimate], trails: dict[int, Array], scale: float) -> None:
    tints = [colour(e.id, True) for e in moving]
    lines = [trails[e.id] for e in moving]
    axes.add_collection(LineCollection(lines, colors=tints, linewidths=1.2))
    style = {'width': scale / 400, 'head_width': scale / 70, 'length_includes_head': True}
    for estimate, tint in zip(moving, tints, strict=True):
        axes.arrow(*estimate.centre[:2], *estimate.velocity, color=tint, zorder=4, **style)


def _draw_labels(axes: Any, labelled: list[Estimate], with_speed: bool) -> None:
    labels = []
    for e in labelled:
        speed = f' \N{MIDDLE DOT} {np.hypot(*e.velocity):.1f} m/s' * (e.moving and with_speed)
        shape = outline(e.centre, e.orientation, e.semi_axes)
        labels.append(Label(f'{e.id}{speed}', 'black' if e.moving else '0.45', shape))
    draw_labels(axes, labels)
