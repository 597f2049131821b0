"""Keep one sensor's recent range images, and ask them what has changed."""

import math

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import entry, has_kernel, inner_entry, on_tables, sequence
from soekf_tracker.jit.records import Floats2, table
from soekf_tracker.sensing.frame import APPEARED, MAYBE_APPEARED, Viewpoint
from soekf_tracker.sensing.points.columns import APPEARANCE, SETTLED, STOOD
from soekf_tracker.sensing.rays.field import beams_of, swept_beams
from soekf_tracker.sensing.rays.image import NO_RAY, Image, Rays, cast, present_cells
from soekf_tracker.sensing.rays.looking import BLIND, EMPTY, SILENT, TAKEN, look_many

LAG_SECONDS = 0.28, 0.65, 1.4  # The short one sees into a queue's gaps, the long one slow things.
SLOTS = 9
# The error between two poses grows with the way between them: a length, and a share of the range.
DRIFT_SHARE = 0.02  # of the way
MAX_DRIFT = 0.3  # m
ANGLE_PER_METRE = 0.02  # rad/m
MAX_ANGLE = 0.007  # rad
MAX_PLANAR_ANGLE = 0.025  # rad; a planar sensor also rocks, and then cuts things at other heights
NO_ROWS = np.empty((SETTLED + 1, 0))
Step = tuple[float, float, float, float]  # the stamp; `way`, `smear`, `unseen` since the last image


class History:
    """The images, as `rays`."""

    def __init__(self) -> None:
        self.rays = _blank(1, 1)

    def make_room(self, rows: int, beams: int, rings: float) -> None:
        """Give the images this size, and put one more slot to use if there is one."""
        if (self.rays.rows, self.rays.beams) != (rows, beams):
            self.rays = _blank(rows, beams)
        if self.rays.rings != rings:
            self.rays = self.rays._replace(rings=rings)
        if (used := len(self.rays.order)) < SLOTS:
            self.rays = self.rays._replace(order=np.array([*self.rays.order.tolist(), used]))


def _blank(rows: int, beams: int) -> Rays:
    cells, order = np.full(SLOTS * rows * beams, NO_RAY, np.int32), np.empty(0, np.int64)
    return Rays(cells, rows, beams, 1.0, table(Image, SLOTS), order)


@sequence
def draw(points: Array, rays: Rays) -> tuple[Array, int, int]:
    """Draw over the least needed image. Return the points' cells, and their first and last row."""
    lowest, highest = _recycle(rays)
    present = present_cells(rays)
    present[lowest : highest + 1] = NO_RAY
    cells, first, last = cast(points, present)
    lowest, highest = min(first, last) // rays.beams, last // rays.beams
    _note_rows(rays, lowest, highest)
    return cells, lowest, highest


@on_tables
def _recycle(rays: Rays) -> tuple[int, int]:
    """Bring a slot to the front of the order, and return the rows that it has in use.

    The image goes that leaves the least gap for its age, so that older ones are sparser.
    """
    images, order = rays.images, rays.order
    now, index, lowest = images[order[0]].stamp, len(order) - 1, math.inf
    if images[order[index]].used and now - images[order[index - 1]].stamp < 0.8 * LAG_SECONDS[-1]:
        for k in range(1, len(order) - 1):
            gap = (now - images[order[k + 1]].stamp) - (now - images[order[k - 1]].stamp)
            gap /= now - images[order[k]].stamp + LAG_SECONDS[0]
            if gap < lowest:
                index, lowest = k, gap
    for k in range(index, 0, -1):
        order[k], order[k - 1] = order[k - 1], order[k]
    return images[order[0]].lowest, images[order[0]].highest


@on_tables
def _note_rows(rays: Rays, lowest: int, highest: int) -> None:
    image = rays.images[rays.order[0]]
    image.used, image.lowest, image.highest, image.rings = True, lowest, highest, rays.rings


@inner_entry
def compare(
    rays: Rays, sensor: Viewpoint, shows_field: bool, step: Step, rows: Floats2, margin: float
) -> float:
    """Say where the present image was taken, and look up the columns' `rows` in earlier ones.

    Return the angle of view, which is the `sensor`'s unless the image itself `shows_field`.
    """
    first, count = swept_beams(present_cells(rays)) if shows_field else beams_of(sensor, rays.beams)
    _locate(rays, sensor, first, count, step)
    slots = np.empty(len(LAG_SECONDS), np.int64)
    used, long_ago = _choose_slots(rays, slots)
    look_back(rays, slots[:used], rows, margin, long_ago)
    return math.tau * count / rays.beams


@on_tables
def _locate(rays: Rays, sensor: Viewpoint, first: int, count: int, step: Step) -> None:
    (stamp, way, smear, unseen), now = step, rays.images[rays.order[0]]
    now.stamp, now.x, now.y, now.z, now.cos, now.sin = stamp, sensor.x, sensor.y, sensor.z, 1.0, 0.0
    now.nearest, now.farthest = sensor.nearest, sensor.farthest
    now.first_beam, now.beam_count = first, count
    now.way, now.smear, now.unseen = -way, smear, -unseen
    for slot in rays.order:
        image = rays.images[slot]
        image.way, image.unseen = image.way + way, image.unseen + unseen
        angle = min(ANGLE_PER_METRE * image.way, MAX_ANGLE if rays.rows > 1 else MAX_PLANAR_ANGLE)
        image.angle = angle + max(image.smear, smear) / 2 * (image.way > 0)
        image.slack = min(DRIFT_SHARE * image.way, MAX_DRIFT) + image.unseen


@on_tables
def _choose_slots(rays: Rays, slots: Array) -> tuple[int, float]:
    """List the image nearest to each lag. Return their number, and `look_back`'s `long_ago`."""
    count, now, age = 0, rays.images[rays.order[0]].stamp, 0.0
    for lag in LAG_SECONDS:
        best, lowest = -1, math.inf
        for slot in rays.order:
            age = now - rays.images[slot].stamp
            if 0 < age < 2 * LAG_SECONDS[-1] and abs(age - lag) < lowest:
                best, lowest = slot, abs(age - lag)
        if best >= 0 and (count == 0 or best != slots[count - 1]):
            slots[count], count = best, count + 1
    # A walker stays in one place for half a second, but a young history can ask for no more.
    return count, 0.7 * clamp(age, LAG_SECONDS[0], LAG_SECONDS[-1])


@has_kernel
def look_back(rays: Rays, slots: Array, rows: Array, margin: float, long_ago: float) -> None:
    """Fill in the columns' APPEARANCE, STOOD and SETTLED from the images in `slots`, newest first.

    A column has appeared if any shows its place empty. Else it has stood since the oldest one that
    shows it taken, with no silent one in between, and has settled if that is `long_ago`. Most are
    taken, or blind, in both the newest and the oldest. The images between are then not asked.
    """
    stamps, count = np.asarray(rays.images)['stamp'], rows.shape[1]
    appeared, stood, found = rows[APPEARANCE], rows[STOOD], np.full((len(slots), count), BLIND)
    at = np.arange(count)
    for turn in sorted(range(len(slots)), key=lambda turn: 0 < turn < len(slots) - 1):
        if 0 < turn < len(slots) - 1:
            at = at[(found[0, at] != found[-1, at]) | (found[0, at] == SILENT)]
        found[turn, at] = look_many(rays, slots[turn], rows[:4].take(at, axis=1), margin)
        at = at[found[turn, at] != EMPTY]
    for slot, said in zip(slots, found, strict=True):
        stood[(said == TAKEN) & (appeared == 0)] = stamps[rays.order[0]] - stamps[slot]
        appeared[(said == SILENT) & (appeared == 0)] = MAYBE_APPEARED
        appeared[said == EMPTY] = APPEARED
    stood *= appeared < APPEARED
    rows[SETTLED] = stood * (stood > long_ago)


@entry
@on_tables
def shift_images(rays: Rays, jump: Floats2, first: int) -> None:
    """Let the images follow a planar jump (4, 4) of the fixed frame, from the `first` newest on."""
    cos, sin = jump[0, 0], jump[1, 0]
    for slot in rays.order[first:]:
        image = rays.images[slot]
        x, y, ahead, aside = image.x, image.y, image.cos, image.sin
        image.x, image.y = cos * x - sin * y + jump[0, 3], sin * x + cos * y + jump[1, 3]
        image.z += jump[2, 3]
        image.cos, image.sin = cos * ahead - sin * aside, sin * ahead + cos * aside
