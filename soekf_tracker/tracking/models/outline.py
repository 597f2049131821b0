"""What a lidar's outline of an object shows: its box, its kind, and so the model that suits it."""

import math

from soekf_tracker.filter.manoeuvre import HEADING, VX, VY
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Frame, Viewpoint
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.models import kinds, machines, sizes
from soekf_tracker.tracking.models.box_fit import Box
from soekf_tracker.tracking.models.ends import half_size, inspect_end
from soekf_tracker.tracking.models.kinds import SIZE_VARIETY, is_person, usual_size
from soekf_tracker.tracking.movement import RESTING, SCENERY, STILL, stillness
from soekf_tracker.tracking.state import slip_of, speed_of, velocity_variance
from soekf_tracker.tracking.tracks import CORNERS, NO_KIND, ROUND, Track
from soekf_tracker.tracking.tuning import Tuning

SLIP_ANGLE = 0.15  # rad; the usual deviation between a vehicle's heading and its travel
SMALL_RADII = 1.6  # of a person, up to which a thing of no kind counts as round


@compiled
def guess_box(track: Track, group: Group, box: Box, sensor: Viewpoint) -> None:
    """Ask for a box, and say which heading to expect. A mover's first axis turns to its travel."""
    mean, cov, box.fitted, box.x, box.y = track.mean, track.cov, True, sensor.x, sensor.y
    if stillness(track) < RESTING:
        box.time, box.vx, box.vy = group.time, mean[VX], mean[VY]
    if track.life.hits == 0:
        box.heading, box.heading_variance = 0.0, math.inf
    elif stillness(track) >= STILL:  # A parked vehicle does not turn, but scenery may seem to.
        box.heading = mean[HEADING]
        box.heading_variance = cov[HEADING, HEADING] + SLIP_ANGLE**2 * (track.shape.kind == NO_KIND)
    else:
        squared = speed_of(track) ** 2
        if abs(slip_of(track)) > math.pi / 4:
            sizes.swap(track)
            track.shape.kind = track.shape.kind if track.shape.votes else NO_KIND
        travel_weight = squared / (velocity_variance(track) / 2 + SLIP_ANGLE**2 * squared)
        weight = 1 / (cov[HEADING, HEADING] + SLIP_ANGLE**2) + travel_weight
        turn = slip_of(track) * travel_weight / weight
        box.heading, box.heading_variance = mean[HEADING] + turn, 1 / weight


@compiled
def classify(pairing: Pairing, box: Box, frame: Frame, tuning: Tuning) -> None:
    """Set the kind and the model of a track from the box that was fitted to it."""
    track, match, group, _ = pairing
    shape, source, scenery = track.shape, frame.source, stillness(track) == SCENERY
    if not scenery:  # The ends of scenery count as seen, which spares asking the rays.
        _inspect_ends(track, box, group, frame, tuning)
        if tuning.person_radius:
            machines.inspect(pairing, box, frame, tuning)
    sizes.remember(track, match, box, source.margin)

    old_kind, old_model = shape.kind, shape.model
    crosswise = kinds.choose_kind(track, box, match.alone, source, tuning)
    if crosswise:
        sizes.swap(track)
        _swap_box(box)
    # People and other small or round things are measured by their points, the rest by corners.
    small = max(shape.seen[0], shape.seen[1]) < SMALL_RADII * tuning.person_radius
    small &= not machines.has_flat_side(shape)
    shape.model = ROUND if small and shape.kind == NO_KIND or is_person(track, tuning) else CORNERS
    shape.human = tuning.people_only and not frame.planar and kinds.may_be_person(shape, source)
    shape.steered &= shape.model == CORNERS
    box.revised = crosswise or shape.kind != old_kind or shape.model != old_model

    if scenery and shape.kind != NO_KIND:  # It keeps that kind only if the rays show its ends.
        _inspect_ends(track, box, group, frame, tuning)
        if kinds.may_be_part_of_wall(shape, NO_KIND, box, match.alone, source):
            shape.kind, shape.kind_probability = NO_KIND, 0.0


@compiled
def _inspect_ends(track: Track, box: Box, group: Group, frame: Frame, tuning: Tuning) -> None:
    for axis in range(2):
        usual = (1 + SIZE_VARIETY) * max(usual_size(track, axis, tuning), track.shape.seen[axis])
        wanted = 2 * (usual - half_size(box, axis, frame.source.margin))
        for end in range(2):
            inspect_end(box, axis, end, wanted, group, frame.rays, frame.source.gap)


@compiled
def _swap_box(box: Box) -> None:
    box.heading, box.cos, box.sin = box.heading + math.pi / 2, -box.sin, box.cos
    box.size_variance[0], box.size_variance[1] = box.size_variance[1], box.size_variance[0]
    for values, sign in ((box.extents, -1.0), (box.blur, 1.0), (box.clear, 1.0)):
        low, high = values[0, 0], values[0, 1]
        values[0, 0], values[0, 1] = values[1, 0], values[1, 1]
        values[1, 0], values[1, 1] = sign * high, sign * low
