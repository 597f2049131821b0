"""Keep one sensor's recent range images, and ask them what has changed."""

import math

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import has_kernel
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.sensing.looking import EMPTY, SILENT, TAKEN, look_many
from soekf_tracker.sensing.rays import NO_RAY, ROWS, Rays, View, bearing_share, cast

LAGS = 0.28, 0.65, 1.4  # s; the short one sees into a queue's gaps, the long one slow things
SLOTS = 9
# The error between two poses. It grows with the way between them, up to an angle, which is a
# share of the range. A planar sensor also rocks, and cuts things at other heights.
DRIFT, ANGLE_PER_METRE, MOST_ANGLE, MOST_DRIFT = 0.02, 0.02, 0.007, 0.3
MOST_PLANAR_ANGLE = 0.025
MOST_BEAMS, FEWEST_BEAMS, USUAL_BEAMS = 1000, 90, 720
TELLING = 200  # returns, from which a cloud shows how dense its rays are
BLIND_SECTOR = 1 / 12  # of a turn; a wider gap in a cloud that shows the ground is out of view
APPEARED, MAYBE_APPEARED = 1.0, 0.5  # A place was empty, or gave no return.


class History:
    """The images, as `rays`. Their size suits the sensor."""

    def __init__(self) -> None:
        self.rays: Rays
        self._fitted, self._rings = False, 1.0
        self._resize(1, USUAL_BEAMS)

    def add(self, points: Array, planar: bool, beam_step: float | None) -> Array:
        """Start the present image, which `locate` finishes. Return the points' cells."""
        rows, beams = 1 if planar else ROWS, self.rays.images.shape[2]
        if beam_step is not None:  # A little wider than the step, so that each beam has a ray.
            beams = int(min(max(5.8 / max(beam_step, 1e-6), FEWEST_BEAMS), MOST_BEAMS))
        elif not self._fitted and np.count_nonzero(points[0]) >= TELLING:
            (beams, self._rings), self._fitted = _density(points, rows), True
        if self.rays.images.shape[1:] != (rows, beams):
            self._resize(rows, beams)
        order = self.rays.order.tolist()
        slot = len(order) if len(order) < SLOTS else order.pop(self._most_dispensable())
        self._stamps.insert(0, math.nan)
        self.rays = Rays(*self.rays[:3], np.array([slot, *order]))
        image, (lowest, highest) = self.rays.images[slot], self._rows[slot]
        image[lowest : highest + 1] = NO_RAY
        cells, first, last = cast(points, image)
        self._rows[slot] = min(first, last) // beams, last // beams
        return cells

    def locate(
        self, view: Viewpoint, shows_field: bool, way: float, smear: float, unseen: float = 0.0
    ) -> None:
        """Say where the image was taken.

        Args:
            shows_field: its returns show the field of view, rather than `view`.
            way: metres and radians that the sensor has moved since the image before.
            smear: the angle by which it turned during a sweep that is not de-skewed.
            unseen: metres by which that way may be wrong, where the scene could not tell.
        """
        slot, (_, rows, beams) = self.rays.order[0], self.rays.images.shape
        image, lowest, highest = self.present
        if shows_field:
            field = _swept_beams(image[lowest : highest + 1].min(axis=0) < NO_RAY)
        else:
            start = view.bearing - view.half_width
            first = int(bearing_share(math.cos(start), math.sin(start), float) * beams) % beams
            field = first, round(view.half_width / math.pi * beams)
        self._stamps[0], self._smears[slot], self._ways[slot] = view.stamp, smear, -way
        self._ways += way
        self._unseen += unseen
        self._unseen[slot] = 0.0
        place = view.stamp, view.x, view.y, view.z, 1.0, 0.0, view.nearest, view.farthest
        self._views[slot] = *place, *field, lowest, highest, self._rings, 0.0, 0.0
        angles = np.minimum(
            ANGLE_PER_METRE * self._ways, MOST_ANGLE if rows > 1 else MOST_PLANAR_ANGLE
        )
        self._views['angle'] = angles + np.maximum(self._smears, smear) / 2 * (self._ways > 0)
        self._views['slack'] = np.minimum(DRIFT * self._ways, MOST_DRIFT) + self._unseen

    def changes(self, columns: Array, margin: float) -> tuple[Array, Array]:
        """Return how surely each column (x, y, bottom, top) is new, or how long it has stood."""
        ages = [self._stamps[0] - stamp for stamp in self._stamps]
        usable = [(age, k) for k, age in enumerate(ages) if 0 < age < 2 * LAGS[-1]]
        chosen = {min([(abs(age - lag), k) for age, k in usable])[1] for lag in LAGS if usable}
        return look_back(self.rays, self.rays.order[sorted(chosen)], columns, margin)

    @property
    def present(self) -> tuple[Array, int, int]:
        """Return the present image, and its lowest and highest row with returns."""
        slot = self.rays.order[0]
        return self.rays.images[slot], *self._rows[slot]

    @property
    def field_of_view(self) -> float:
        """Return the angle that the present image covers."""
        return (
            math.tau
            * int(self._views['beam_count'][self.rays.order[0]])
            / self.rays.images.shape[2]
        )

    @property
    def long_ago(self) -> float:
        """Return the seconds for which a thing must have stood to be scenery.

        A walker stays in its place for half a second, but a young history can ask no more.
        """
        return 0.7 * min(max(self._stamps[0] - self._stamps[-1], LAGS[0]), LAGS[-1])

    def shift(self, jump: Array, first: int = 0) -> None:
        """Let the images follow a jump (4, 4) of the fixed frame, from the `first` newest on."""
        views = self._views[self.rays.order[first:]]
        places = jump[:3, :3] @ [views['x'], views['y'], views['z']] + jump[:3, 3:]
        views['x'], views['y'], views['z'] = places
        views['cos'], views['sin'] = jump[:2, :2] @ [views['cos'], views['sin']]
        self._views[self.rays.order[first:]] = views

    def _resize(self, rows: int, beams: int) -> None:
        self._views, self._stamps = table(View, SLOTS), list[float]()
        self._rows = [(0, rows - 1)] * SLOTS  # the lowest and the highest that are not blank
        self._ways, self._smears, self._unseen = np.zeros((3, SLOTS))
        images = np.empty((SLOTS, rows, beams), dtype=np.int32)
        self.rays = Rays(images, images.ravel(), self._views, np.empty(0, dtype=np.int64))  # type: ignore[arg-type]

    def _most_dispensable(self) -> int:
        """Drop the image that leaves the least gap for its age, so that older ones are sparser."""
        ages = [self._stamps[0] - stamp for stamp in self._stamps]
        gaps = {k: (ages[k + 1] - ages[k - 1]) / (ages[k] + LAGS[0]) for k in range(1, SLOTS - 1)}
        index = SLOTS - 1 if ages[-2] >= 0.8 * LAGS[-1] else min(gaps, key=gaps.__getitem__)
        del self._stamps[index]
        return index


@has_kernel
def look_back(rays: Rays, slots: Array, columns: Array, margin: float) -> tuple[Array, Array]:
    """Look at the columns in the images in `slots`, newest first.

    A column has appeared if any shows its place empty. Else it has stood since the oldest one that
    shows it taken, with no silent one in between. Most are taken in the newest and the oldest,
    and the images in between are then not asked.
    """
    views, count = np.asarray(rays.views), columns.shape[1]
    appeared, stood, found = np.zeros(count), np.zeros(count), np.full((len(slots), count), TAKEN)
    at = np.arange(count)
    for turn in sorted(range(len(slots)), key=lambda turn: 0 < turn < len(slots) - 1):
        if 0 < turn < len(slots) - 1:
            at = at[(found[0, at] != TAKEN) | (found[-1, at] != TAKEN)]
        found[turn, at] = look_many(rays, slots[turn], columns.take(at, axis=1), margin)
        at = at[found[turn, at] != EMPTY]
    for slot, said in zip(slots, found, strict=True):
        stood[(said == TAKEN) & (appeared == 0)] = (
            views[rays.order[0]]['stamp'] - views[slot]['stamp']
        )
        appeared[(said == SILENT) & (appeared == 0)] = MAYBE_APPEARED
        appeared[said == EMPTY] = APPEARED
    return appeared, stood * (appeared < APPEARED)


def _density(points: Array, rows: int) -> tuple[int, float]:
    """Return the most beams at which a ray still has a neighbour, and the share of rows in use."""

    def filled(beams: int) -> Array:
        cast(points, image := np.full((rows, beams), NO_RAY, dtype=np.int32))
        return image < NO_RAY

    def joined(cells: Array) -> float:
        near = cells | np.roll(cells, 1, axis=0) | np.roll(cells, -1, axis=0)
        return float(np.roll(near, 1, axis=1)[cells].mean()) if cells.any() else 0.0

    choices = np.geomspace(MOST_BEAMS, FEWEST_BEAMS, 24).astype(int).tolist()
    coarse = filled(choices[-6])
    least, used = 0.98 * joined(coarse), np.flatnonzero(coarse.any(axis=1))
    beams = next(beams for beams in choices if joined(filled(beams)) >= least)
    return int(beams), len(used) / (np.ptp(used) + 1) if len(used) else 1.0


def _swept_beams(filled: Array) -> tuple[int, int]:
    """Return the first of the beams that a sweep covers, and their number."""
    used, beams = np.flatnonzero(filled), len(filled)
    if len(used) == 0 or len(used) > (1 - BLIND_SECTOR) * beams:
        return 0, beams
    gaps = np.concatenate([used[1:], used[:1] + beams]) - used
    widest = int(gaps.argmax())
    if gaps[widest] < BLIND_SECTOR * beams:
        return 0, beams
    return int(used[(widest + 1) % len(used)]), beams + 1 - int(gaps[widest])
