"""Put labels beside shapes, so that none overlaps another or leaves the axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patheffects import withStroke

from soekf_tracker.filter.state import Array

MARGIN = 2.0  # pixels around a label
GAPS = range(0, 150, 17)  # pixels from the shape, in the order in which they are tried
SIDES = np.array([[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]])


class Label(NamedTuple):
    text: str
    colour: str
    shape: Array  # the outline that it names, (n, 2)


def draw_labels(axes: Any, labels: Sequence[Label]) -> None:
    """Give each label in turn the nearest free place. One that finds none is left out."""
    halo = [withStroke(linewidth=2.5, foreground='white')]
    style = {'ha': 'center', 'va': 'center', 'fontsize': 9, 'path_effects': halo, 'zorder': 5}
    low, high = axes.bbox.get_points()
    to_data = axes.transData.inverted().transform
    shapes = [axes.transData.transform(label.shape) for label in labels]
    # Boxes that no label may touch, each as its middle and its half size.
    taken = np.reshape([(shape.mean(axis=0), (MARGIN, MARGIN)) for shape in shapes], (-1, 2, 2))
    for label, pixels in zip(labels, shapes, strict=True):
        text = axes.text(0, 0, label.text, color=label.colour, **style)
        half = text.get_window_extent().size / 2 + MARGIN
        middle, reach = (pixels.min(axis=0) + pixels.max(axis=0)) / 2, np.ptp(pixels, axis=0) / 2
        places = np.concatenate([middle + SIDES * (reach + half + gap) for gap in GAPS])
        places = np.clip(places, low + half, high - half)
        apart = np.abs(places[:, None] - taken[:, 0]) >= half + taken[:, 1]
        free = np.flatnonzero(apart.any(axis=2).all(axis=1))
        if len(free) == 0:
            text.remove()
            continue
        place = places[free[0]]
        text.set_position(to_data(place))
        taken = np.append(taken, [[place, half]], axis=0)
        if free[0] > 0:  # Away from its usual place, a line says whose it is.
            edge = np.clip(middle, place - half, place + half)
            axes.plot(*to_data([middle, edge]).T, color='0.4', linewidth=0.6, zorder=4)
