"""Tell a machine from people, whose size it may have: it has a flat side, or it is too low."""

import math

from soekf_tracker.filter.algebra import gain_over, norm, principal_variances
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Columns, Frame
from soekf_tracker.sensing.rays.looking import BLIND, is_in_view, look
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.models.box_fit import Box, direction_of
from soekf_tracker.tracking.tracks import Shape, Track
from soekf_tracker.tracking.tuning import Tuning

MIN_SIDE_COLUMNS = 6
MIN_SIDE_LENGTH = 0.4  # m; two legs side by side are narrower
MIN_SIDE_RADII = 2.2  # of a person; the same in 3D, where a smaller machine shows by its height
MAX_ROUGHNESS = 0.03  # m; the deviation of a flat side's columns from their line
MAX_ROUGHNESS_SHARE = 0.04  # the same as a share of its length; a person's back is more curved
MAX_SPREAD_RATIO = 1.5  # of their variance along it to an even spread's; two legs lie at its ends
LONG_SIDE_LENGTH = 1.3  # m; the legs of one stride seem shorter
FLAT_LAG_SECONDS = 0.4  # with which `flat_share` rises
ROUGH_LAG_SECONDS = 1.0  # and with which it falls, since a load or a wheel may hide the side
OVERSIZE_RATIO = 2.0  # of `max_length` and `max_width`, up to which a driven thing is an object
HEIGHT_SHARE = 0.5  # of a person's, under which a thing is too low for one
CLEAR_HEIGHT = 0.3  # m above its top that must be in view, for the top to be the thing's own
USUAL_UPWARD_SLOPE = 0.15  # A sensor that looks above the horizon sees at least so far up.


@compiled
def inspect(pairing: Pairing, box: Box, frame: Frame, tuning: Tuning) -> None:
    """Let the track's `flat_share` and `low` follow this view."""
    track, match, group, members = pairing
    shape = track.shape
    if not frame.planar:
        shape.low = shape.height < HEIGHT_SHARE * tuning.person_height and _shows_top(group, frame)
    if tuning.people_only and (group.count >= MIN_SIDE_COLUMNS or match.on_long_side):
        least = MIN_SIDE_LENGTH if frame.planar else MIN_SIDE_RADII * tuning.person_radius
        sides = (
            _flat_length(box, 0, members, frame.columns),
            _flat_length(box, 1, members, frame.columns),
        )
        flat = max(sides) > least
        flat |= match.on_long_side
        lag = FLAT_LAG_SECONDS if flat else ROUGH_LAG_SECONDS
        gain = max(gain_over(match.seconds, lag), 1 / (track.life.hits + 1))
        shape.flat_share += gain * (flat - shape.flat_share)


@compiled
def straight_length(group: Group) -> float:
    """Return the length of an even line with the columns' moments, or 0 if they are on none."""
    along, across = principal_variances(group.xx, group.xy, group.yy)
    return math.sqrt(12 * along) * (group.count >= MIN_SIDE_COLUMNS and across < MAX_ROUGHNESS**2)


@compiled
def has_flat_side(shape: Shape) -> bool:
    return shape.flat_share > 0.5


@compiled
def is_machine(shape: Shape) -> bool:
    return shape.low or has_flat_side(shape)


@compiled
def is_driven(track: Track) -> bool:
    """Tell whether it has a flat side and has moved."""
    return has_flat_side(track.shape) and track.movement.has_moved


@compiled
def _shows_top(group: Group, frame: Frame) -> bool:
    """Tell whether the sensor would have seen more of a thing, if that went on above its top."""
    rays, sensor, x, y = frame.rays, frame.sensor, group.x, group.y
    low, high = group.top + CLEAR_HEIGHT, group.top + 2 * CLEAR_HEIGHT
    if is_in_view(rays, x, y, low, high):
        return look(rays, rays.order[0], x, y, low, high, frame.source.gap, False) != BLIND
    # The image ends with its highest return, though the rays may go on into the sky.
    return 0 < group.top - sensor.z < USUAL_UPWARD_SLOPE * norm(x - sensor.x, y - sensor.y)


@compiled
def _flat_length(box: Box, axis: int, members: Array, columns: Columns) -> float:
    """Return the length of the box's face across this axis, or 0 if it is rough or has a gap."""
    (cos, sin), face, other_face = direction_of(box, axis), _face(box, axis), _face(box, 1 - axis)
    count = d = s = dd = ds = ss = 0.0  # sums of the depth d behind it, and the way s along it
    first, last, turn = math.inf, -math.inf, 1 - 2 * axis
    for column in members:
        x, y = columns.x[column] - box.x, columns.y[column] - box.y
        depth, way = cos * x + sin * y - face, turn * (cos * y - sin * x)
        if abs(depth) < abs(way - other_face):
            count, first, last = count + 1, min(first, way), max(last, way)
            d, s = d + depth, s + way
            dd, ds, ss = dd + depth**2, ds + depth * way, ss + way**2
    if count < MIN_SIDE_COLUMNS or last - first < MIN_SIDE_LENGTH:
        return 0.0
    dd, ds, ss = dd - d * d / count, ds - d * s / count, ss - s * s / count
    roughness = min(MAX_ROUGHNESS, MAX_ROUGHNESS_SHARE * (last - first))
    even = ss / count < MAX_SPREAD_RATIO * (last - first) ** 2 / 12
    return (last - first) * (even and (dd - ds * ds / ss) / (count - 2) < roughness**2)


@compiled
def _face(box: Box, axis: int) -> float:
    """Return where the face lies that is turned to the sensor, or infinity if neither is."""
    low, high = box.extents[axis, 0], box.extents[axis, 1]
    return low if low > 0 else high if high < 0 else math.inf
