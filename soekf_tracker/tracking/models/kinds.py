"""Choose the kind of object whose usual size fits what was seen."""

import math

from soekf_tracker.filter.manoeuvre import LENGTH
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.source import SourceModel
from soekf_tracker.tracking.models.box_fit import Box
from soekf_tracker.tracking.models.machines import is_machine
from soekf_tracker.tracking.movement import MAY_MOVE, stillness
from soekf_tracker.tracking.ordering import TIE
from soekf_tracker.tracking.tracks import NO_KIND, ROUND, Shape, Track
from soekf_tracker.tracking.tuning import ELONGATED_RATIO, Tuning

SIZE_VARIETY = 0.12  # Sizes within a kind differ by about this share.
# Standard deviations of the log ratio of a thing's size to a kind's.
LARGER_DEVIATION = 0.15
SMALLER_DEVIATION = 0.3
TALLER_DEVIATION = 0.2
LOWER_DEVIATION = 0.4  # Things look too low where beams pass over the top.
# Costs, which are negative log-likelihoods.
MAX_SMALLER_COST = 2.5
MAX_LONGER_COST = 1.0  # for being longer than the longest kind, as trailers and trams are
HIDDEN_COST = 0.4  # for each unit of the log ratio of a kind's breadth to the one that was seen
SLIVER_LOG_RATIO = 1.5  # Past this, each unit costs SLIVER_COST more, so that a pole is no van.
SLIVER_COST = 2.5
BROADSIDE_COST = 0.8  # the same for the ratio of its breadth as it lies to that if it lay crosswise
SIDEWAYS_COST = 3.0  # for a mover that does not travel lengthwise
UNNAMED_MOBILE_COST = 4.0  # of no kind, for a thing that may have moved
UNNAMED_STILL_COST = 1.6
HYSTERESIS_COST = 0.4  # what another kind must gain to replace the present one

CEILING_MARGIN = 0.1  # m; a thing that comes this close to `max_height` may go on above it
VEHICLE_GAPS = 3.5  # A longer semi-axis is no person's or cyclist's.


@compiled
def usual_size(track: Track, axis: int, tuning: Tuning) -> float:
    """Return a semi-axis of a detector's boxes, else of the track's kind, else zero."""
    if track.shape.votes:
        return float(track.shape.detected[axis])
    return 0.0 if track.shape.kind == NO_KIND else tuning.kinds[track.shape.kind, axis]


@compiled
def is_person(track: Track, tuning: Tuning) -> bool:
    """Tell whether its kind is a round one."""
    one, other = usual_size(track, 0, tuning), usual_size(track, 1, tuning)
    return max(one, other) < ELONGATED_RATIO * min(one, other)


@compiled
def is_vehicle(track: Track, gap: float) -> bool:
    return track.movement.moving and track.mean[LENGTH] > VEHICLE_GAPS * gap


@compiled
def reaches_ceiling(shape: Shape, source: SourceModel) -> bool:
    return shape.height > source.ceiling - CEILING_MARGIN


@compiled
def may_be_person(shape: Shape, source: SourceModel) -> bool:
    """Tell whether it has a person's size and shape. It gets that kind only once it moves."""
    return shape.model == ROUND and not (is_machine(shape) or reaches_ceiling(shape, source))


@compiled
def choose_kind(track: Track, box: Box, alone: bool, source: SourceModel, tuning: Tuning) -> bool:
    """Set the track's kind and the box's `size_variance`. Return whether it lies crosswise."""
    shape, kinds, present = track.shape, tuning.kinds, track.shape.kind
    if shape.votes:  # A detector has named and sized it.
        return False
    mobile = track.movement.has_moved or stillness(track) == MAY_MOVE
    shape.kind, shape.kind_probability = NO_KIND, 0.0
    if not mobile and may_be_part_of_wall(shape, present, box, alone, source):
        return False
    # How much of each axis lies across the line of sight.
    across = abs(box.extents[1, 0] + box.extents[1, 1]), abs(box.extents[0, 0] + box.extents[0, 1])
    lowest, crosswise = UNNAMED_MOBILE_COST if mobile else UNNAMED_STILL_COST, False
    nameless = math.exp(-lowest)
    longest = named = sum_0 = sum_1 = squares_0 = squares_1 = 0.0
    for kind in range(len(kinds)):
        longest = max(longest, kinds[kind, 0])
    for kind in range(len(kinds)):
        length, width, height = kinds[kind, 0], kinds[kind, 1], kinds[kind, 2]
        # Unless it has moved, a small thing is a post or a bush, and a tall one a wall.
        small = length < max(ELONGATED_RATIO * width, longest / 4)
        if not mobile and (small or height > source.ceiling):
            continue
        if length < ELONGATED_RATIO * width and is_machine(shape):
            continue
        both_ways = 0.0
        for turned in range(2):
            one, other = (width, length) if turned else (length, width)
            cap = MAX_LONGER_COST if mobile and length == longest else math.inf
            cost = min(_size_cost(shape, turned, length), cap)
            cost += _size_cost(shape, 1 - turned, width)
            if cost > 2 * UNNAMED_MOBILE_COST:
                continue
            hidden = _view_cost(shape, one, other, across)
            cost += _height_cost(shape, height, source.ceiling) + hidden
            cost += SIDEWAYS_COST * (turned and stillness(track) == MAY_MOVE)
            likelihood = math.exp(-cost)
            both_ways += likelihood
            sum_0, squares_0 = sum_0 + likelihood * one, squares_0 + likelihood * one**2
            sum_1, squares_1 = sum_1 + likelihood * other, squares_1 + likelihood * other**2
            if kind == present:
                cost -= HYSTERESIS_COST * (2 - turned)
            if cost < lowest - TIE:
                shape.kind, crosswise, lowest = kind, bool(turned), cost
        named += both_ways
        if shape.kind == kind:
            shape.kind_probability = both_ways
    shape.kind_probability /= named + nameless
    if shape.kind == NO_KIND:
        variance = (max(shape.seen[0], shape.seen[1]) / 2) ** 2 if mobile else 0.0
        box.size_variance[0] = min(variance, tuning.max_length)
        box.size_variance[1] = min(variance, tuning.max_width / 4)
        return False
    for axis, total, squares in ((0, sum_0, squares_0), (1, sum_1, squares_1)):
        size = kinds[shape.kind, axis ^ int(crosswise)]
        scatter = squares * (1 + SIZE_VARIETY**2) - size * (2 * total - size * named)
        box.size_variance[axis] = scatter / (named + nameless)
    return crosswise


@compiled
def may_be_part_of_wall(
    shape: Shape, kind: int, box: Box, alone: bool, source: SourceModel
) -> bool:
    """Tell whether a still thing may be a piece of a wall or a tree, which goes on past its box."""
    if reaches_ceiling(shape, source):
        return True
    has_depth = min(shape.seen[0], shape.seen[1]) > source.gap / 2  # A wall shows none.
    if kind != NO_KIND and has_depth:
        return False
    along = int(shape.seen[1] > shape.seen[0])
    ends = _ends_seen(box, along)
    if has_depth or kind != NO_KIND:
        ends += _ends_seen(box, 1 - along)
    return not alone or ends < 2


@compiled
def _ends_seen(box: Box, axis: int) -> int:
    return int(box.blur[axis, 0] < math.inf) + int(box.blur[axis, 1] < math.inf)


@compiled
def _size_cost(shape: Shape, axis: int, size: float) -> float:
    if shape.seen[axis] > size:
        return (math.log(shape.seen[axis] / size) / LARGER_DEVIATION) ** 2 / 2
    if shape.limit[axis] < size:
        deviations = math.log(shape.limit[axis] / size) / SMALLER_DEVIATION
        return min(deviations**2 / 2, MAX_SMALLER_COST)
    return 0.0


@compiled
def _height_cost(shape: Shape, height: float, ceiling: float) -> float:
    if shape.height <= 0 or ceiling == math.inf:
        return 0.0
    tall = math.log(shape.height / min(height, ceiling))
    return (tall / (TALLER_DEVIATION if tall > 0 else LOWER_DEVIATION)) ** 2 / 2


@compiled
def _view_cost(shape: Shape, one: float, other: float, across: tuple[float, float]) -> float:
    """Of two kinds that fit, the one that needs less of its breadth to be hidden is likelier."""
    across = across[0] + 1e-9, across[1] + 1e-9
    breadth = across[0] * one + across[1] * other
    hidden = max(math.log(breadth / (across[0] * shape.seen[0] + across[1] * shape.seen[1])), 0.0)
    broadside = max(math.log(breadth / (across[0] * other + across[1] * one)), 0.0)
    sliver = max(hidden - SLIVER_LOG_RATIO, 0.0)
    return HIDDEN_COST * hidden + BROADSIDE_COST * broadside + SLIVER_COST * sliver
