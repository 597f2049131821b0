"""Ask the rays which ends of a seen box are the object's own, and how far it can reach."""

import math

from soekf_tracker.filter.algebra import clamp, norm
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.rays.image import Rays
from soekf_tracker.sensing.rays.looking import BLIND, EMPTY, SILENT, look
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.models.box_fit import Box, place_in

ROUND_FACE_RATIO = 0.5  # the most depth, for its breadth, that one face can show
MAX_GRAZING = 8.0  # 1 / sin of the flattest angle at which beams still find the end of a side
CLEAR_BEAMS = 1.2  # past an end, from where its own returns are out of the way
WAIST_SHARES = 0.3, 0.6  # of the height: above the wheels and below the windows
DARK_SHARE = 0.15  # of a side, which may lie past its last return for want of an echo
PROBES = 2  # places that are tried past a hidden end, to find how far the object can reach


@compiled
def inspect_end(
    box: Box, axis: int, end: int, wanted: float, group: Group, rays: Rays, gap: float
) -> None:
    """Set an end's blur, and its clearance as far as `wanted` past it.

    An end counts as seen if nothing hides the place just past it. That fails behind the object
    itself, behind something in front, and outside the field of view.
    """
    outward, extent = 2.0 * end - 1, box.extents[axis, end]
    low, high = box.extents[1 - axis, 0], box.extents[1 - axis, 1]
    nearest = clamp(0.0, low, high)
    box.blur[axis, end] = box.clear[axis, end] = math.inf

    if extent * outward < 0:  # It faces the sensor.
        for across in (nearest, (low + high) / 2):
            found = _probe(box, axis, extent + outward * gap, across, gap / 2, group, rays)
            if found in (EMPTY, SILENT):
                box.blur[axis, end] = box.clear[axis, end] = 0.0
                return
        return

    # An end that is turned away shows only as a silhouette, where beams slide along the side.
    distance, depth = norm(extent, nearest), box.extents[axis, 1] - box.extents[axis, 0]
    grazing = distance / max(abs(nearest), 1e-6)
    spacing = 2 * math.pi / rays.beams * distance * min(grazing, MAX_GRAZING)
    # A rounded face has a little depth, which is not the object's.
    if grazing < MAX_GRAZING and depth >= min(ROUND_FACE_RATIO * (high - low), 3 * gap):
        step = max(CLEAR_BEAMS * spacing, gap / 2)
        place = extent + outward * step
        found = _probe(box, axis, place, nearest, max(gap, step), group, rays)
        if found in (EMPTY, SILENT):
            box.blur[axis, end] = spacing
            box.clear[axis, end] = step + (found == SILENT) * DARK_SHARE * depth
            return
    inside = nearest + ((low + high) / 2 - nearest) / 2
    for count in range(1, PROBES + 1):
        step = wanted * count / PROBES
        if step > max(CLEAR_BEAMS * spacing, gap):
            place = extent + outward * step
            if _probe(box, axis, place, inside, max(gap, spacing), group, rays) == EMPTY:
                box.clear[axis, end] = step * (1 - 0.5 / count)
                return


@compiled
def _probe(
    box: Box, axis: int, along: float, across: float, margin: float, group: Group, rays: Rays
) -> int:
    """Look at a place given along and across one of the box's axes, at the height of its waist."""
    u, v = (across, along) if axis else (along, across)
    (x, y), height = place_in(box, u, v), group.top - group.floor
    low = max(group.floor + WAIST_SHARES[0] * height, group.bottom)
    high = min(low + (WAIST_SHARES[1] - WAIST_SHARES[0]) * height, group.top)
    found = look(rays, rays.order[0], x, y, low, high, margin, False)
    if found == BLIND and high < group.top:  # Over a barrier, only its upper part would show.
        found = look(rays, rays.order[0], x, y, high, group.top, margin, False)
        return SILENT if found == EMPTY else found
    return found


@compiled
def half_size(box: Box, axis: int, minimum: float) -> float:
    return max(box.extents[axis, 1] - box.extents[axis, 0], minimum) / 2


@compiled
def surer_end(box: Box, axis: int) -> float:
    """Return -1 or 1 for the end that was seen much better, else 0."""
    low, high = box.blur[axis, 0], box.blur[axis, 1]
    if low == high == math.inf:
        low, high = box.clear[axis, 0], box.clear[axis, 1]
    return 1.0 if high < low / 2 else -1.0 if low < high / 2 else 0.0
