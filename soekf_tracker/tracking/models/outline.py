"""What a lidar's outline of an object shows: its box, its kind, and so the model that suits it."""

import math

from soekf_tracker.filter.algebra import wrapped
from soekf_tracker.filter.manoeuvre import HEADING, VX, VY
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import Frame, Viewpoint
from soekf_tracker.sensing.rays import Rays
from soekf_tracker.tracking.groups import Group, Groups
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.models.boxes import Box, Boxes, fit_boxes
from soekf_tracker.tracking.models.ends import half_size, inspect_end, take_as_seen
from soekf_tracker.tracking.models.kinds import (
    VARIETY,
    choose_kind,
    is_person,
    may_go_on,
    usual_size,
)
from soekf_tracker.tracking.movement import RESTING, SCENERY, STILL, stillness
from soekf_tracker.tracking.tracks import (
    CORNERS,
    NO_KIND,
    ROUND,
    Match,
    Matches,
    Track,
    Tracks,
    speed_of,
    velocity_variance,
)
from soekf_tracker.tracking.tuning import Tuning

SLIP = 0.15  # rad, usually, between a vehicle's heading and its travel
SMALL = 1.6  # a person's radii, up to which a thing of no kind counts as round


def classify(tracks: Array, matches: Array, groups: Groups, frame: Frame, tuning: Tuning) -> Array:
    """Fit a box to each track that is measured, and set its kind and model. Return the boxes."""
    view, boxes = frame.view, table(Box, len(tracks))
    boxes = boxes[: _guess_boxes(tracks, matches, groups, boxes, tuning)]
    fit_boxes(boxes, frame.columns, groups.items, view.x, view.y, tuning.noise)
    _classify(tracks, matches, groups, boxes, frame.rays, view, tuning)
    return boxes


@entry
def _guess_boxes(
    tracks: Tracks, matches: Matches, groups: Groups, boxes: Boxes, tuning: Tuning
) -> int:
    count = 0
    for index in range(len(tracks)):
        if matches[index].measured:
            track, group, box, count = tracks[index], groups.rows[index], boxes[count], count + 1
            box.track, box.first, box.count = index, group.first, group.count
            if stillness(track) < RESTING:
                box.time, box.vx, box.vy = group.time, track.mean[VX], track.mean[VY]
            box.heading, box.heading_variance = _expected_heading(track, tuning)
    return count


@compiled
def _expected_heading(track: Track, tuning: Tuning) -> tuple[float, float]:
    """Return a heading and its variance. A mover's first axis is turned to its travel."""
    mean, cov = track.mean, track.cov
    if track.life.hits == 0:
        return 0.0, math.inf
    if stillness(track) >= STILL:  # A parked vehicle does not turn; scenery may seem to.
        return mean[HEADING], cov[HEADING, HEADING] + SLIP**2 * (track.shape.kind == NO_KIND)
    travel, squared = math.atan2(mean[VY], mean[VX]), speed_of(track) ** 2
    if abs(wrapped(travel - mean[HEADING], math.pi)) > math.pi / 4:
        sizes.swap(track)
        track.shape.kind = track.shape.kind if track.shape.votes else NO_KIND
    travel_weight = squared / (velocity_variance(track) / 2 + SLIP**2 * squared)
    weight = 1 / (cov[HEADING, HEADING] + SLIP**2) + travel_weight
    turn = wrapped(travel - mean[HEADING], math.pi) * travel_weight / weight
    return mean[HEADING] + turn, 1 / weight


@entry
def _classify(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    boxes: Boxes,
    rays: Rays,
    view: Viewpoint,
    tuning: Tuning,
) -> None:
    for box in boxes:
        track, match, group = tracks[box.track], matches[box.track], groups.rows[box.track]
        scenery = stillness(track) == SCENERY
        if scenery:
            take_as_seen(box)
        else:
            _inspect_ends(track, box, group, rays, view, tuning)
        sizes.remember(track, match, box, tuning)
        _choose_model(track, match, box, tuning)
        if scenery and track.shape.kind != NO_KIND:  # Only the rays can confirm that it ends.
            _inspect_ends(track, box, group, rays, view, tuning)
            if may_go_on(track.shape, NO_KIND, box, match.alone, tuning):
                track.shape.kind, track.shape.kind_probability = NO_KIND, 0.0


@compiled
def _inspect_ends(
    track: Track, box: Box, group: Group, rays: Rays, view: Viewpoint, tuning: Tuning
) -> None:
    for axis in range(2):
        usual = (1 + VARIETY) * max(usual_size(track, axis, tuning), track.shape.seen[axis])
        wanted = 2 * (usual - half_size(box, axis, tuning.noise))
        for end in range(2):
            inspect_end(box, axis, end, wanted, group, rays, view, tuning.gap)


@compiled
def _choose_model(track: Track, match: Match, box: Box, tuning: Tuning) -> None:
    """People and other small or round things are measured by their points, the rest by corners."""
    shape = track.shape
    old_kind, old_model = shape.kind, shape.model
    crosswise = choose_kind(track, box, match.alone, tuning)
    if crosswise:
        sizes.swap(track)
        _swap_box(box)
    small = max(shape.seen[0], shape.seen[1]) < SMALL * tuning.person_radius
    shape.model = ROUND if small and shape.kind == NO_KIND or is_person(track, tuning) else CORNERS
    box.revised = crosswise or shape.kind != old_kind or shape.model != old_model


@compiled
def _swap_box(box: Box) -> None:
    box.heading += math.pi / 2
    box.size_variance[0], box.size_variance[1] = box.size_variance[1], box.size_variance[0]
    for values, sign in ((box.extents, -1.0), (box.blur, 1.0), (box.clear, 1.0)):
        low, high = values[0, 0], values[0, 1]
        values[0, 0], values[0, 1] = values[1, 0], values[1, 1]
        values[1, 0], values[1, 1] = sign * high, sign * low
