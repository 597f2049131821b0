"""The outline model: points lie on the faces that are turned to the sensor."""

import math
from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.algebra import norm, observe, restart, wrapped
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, TURN, VX, VY, WIDTH, X, Y, coast
from soekf_tracker.filter.soekf import update_many
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.sensing.looking import BLIND, look
from soekf_tracker.sensing.rays import Rays
from soekf_tracker.tracking.groups import Group, Groups
from soekf_tracker.tracking.lifecycle import note_height, note_hit, note_miss
from soekf_tracker.tracking.movement import FOR, LONGEST_LOOK, PRIOR, settle, speed_of, weigh
from soekf_tracker.tracking.outline.boxes import Box, fit_boxes
from soekf_tracker.tracking.outline.corners import Corners, centre_along, list_corners
from soekf_tracker.tracking.outline.ends import half_size, inspect_end, take_as_seen
from soekf_tracker.tracking.outline.evidence import by_rays
from soekf_tracker.tracking.outline.gating import claim, is_vehicle
from soekf_tracker.tracking.outline.kinds import ELONGATED, VARIETY, box_error, usual_size
from soekf_tracker.tracking.outline.sizes import complete, lengthen, turn_round
from soekf_tracker.tracking.prediction import bring_up, is_scenery, note_surprise
from soekf_tracker.tracking.tracks import NO_KIND, YOUNG, Track, Tracks, Tuning, middle_of

__all__ = ['claim', 'update']

SLIP, DRIFTING = 0.15, 0.35  # rad between heading and travel: a vehicle's usual, and too much
TIE = 0.25  # rad; wider than the slip, which lasts from frame to frame
REST_PERIOD = 0.28  # s between the measurements of a resting track whose points stay put

Boxes = Sequence[Box]


def update(tracks: Array, frame: Frame, groups: Groups, seconds: float, tuning: Tuning) -> Array:
    """Update or start each track, `seconds` after the last frame. Return the boxes measured."""
    view, rays, boxes = frame.view, frame.rays, table(Box, len(tracks))
    boxes = boxes[: _prepare(tracks, groups, boxes, rays, view, seconds, tuning)]
    fit_boxes(boxes, frame.columns, groups.items, view.x, view.y, tuning.noise)
    most, counts = 4 * len(boxes), np.zeros(len(tracks) + 1, dtype=np.int64)
    corners = Corners(counts, np.empty((most, 2)), np.empty((most, 2, 2)), np.empty((most, 2)))
    _measure(tracks, groups, boxes, rays, view, tuning, corners)
    spread = np.array([tuning.spread_along, tuning.spread_across])
    update_many(
        tracks['mean'], tracks['cov'], counts.cumsum(), *corners[1:3], spread, corners.anchors
    )
    _conclude(tracks, groups, boxes, frame.columns, rays, view, tuning)
    return boxes


@entry
def _prepare(
    tracks: Tracks,
    groups: Groups,
    boxes: Boxes,
    rays: Rays,
    view: Viewpoint,
    seconds: float,
    tuning: Tuning,
) -> int:
    """Set up a box for each track that is to be measured, and return their number."""
    count = 0
    for index in range(len(tracks)):
        track, group = tracks[index], groups.rows[index]
        if group.count == 0:
            note_miss(track, _in_view(track, rays), seconds, tuning)
            track.resting |= track.still and track.hits > YOUNG
        elif _stays_put(track, group, view.stamp, tuning):
            note_hit(track, group, view.stamp, tuning)
        else:
            if track.resting:
                bring_up(track, view.stamp, tuning)
            box, count = boxes[count], count + 1
            box.track, box.first, box.count, box.time = index, group.first, group.count, group.time
            if not track.resting:
                box.vx, box.vy = track.mean[VX], track.mean[VY]
            box.step = _step(track, group, box, view.stamp)
            box.heading, box.doubt = _expected_heading(track, tuning)
    return count


@compiled
def _step(track: Track, group: Group, box: Box, stamp: float) -> float:
    """Return how far the middle of its points has gone since it was last measured."""
    seconds = stamp - track.measured
    x, y = middle_of(track)
    return norm(group.x - x + box.vx * seconds, group.y - y + box.vy * seconds)


@compiled
def _in_view(track: Track, rays: Rays) -> bool:
    x, y = middle_of(track)
    low, high = track.bottom + 0.4 * track.height, track.bottom + 0.8 * track.height
    reach = norm(track.mean[LENGTH], track.mean[WIDTH])
    return look(rays, rays.order[0], x, y, low, high, reach, True) != BLIND


@compiled
def _stays_put(track: Track, group: Group, stamp: float, tuning: Tuning) -> bool:
    """Tell whether it can take the cheap path of still scenery, and skip this measurement."""
    if not track.resting or stamp - track.predicted > REST_PERIOD:
        return False
    x, y = middle_of(track)
    slack = tuning.gap / 2 + track.seen[0] / 8 if is_scenery(track) else tuning.noise / 4
    return 4 * group.appeared < group.count and bool(norm(group.x - x, group.y - y) < slack)


@compiled
def _expected_heading(track: Track, tuning: Tuning) -> tuple[float, float]:
    """Return a heading and its variance. A mover's first axis is turned to its travel."""
    mean, cov = track.mean, track.cov
    if track.hits == 0:
        return 0.0, math.inf
    if not track.moving:
        return mean[HEADING], cov[HEADING, HEADING] + SLIP**2
    travel, squared = math.atan2(mean[VY], mean[VX]), speed_of(track) ** 2
    if abs(wrapped(travel - mean[HEADING], math.pi)) > math.pi / 4:
        turn_round(track)
        track.kind = NO_KIND
    travel_weight = squared / ((cov[VX, VX] + cov[VY, VY]) / 2 + SLIP**2 * squared)
    weight = 1 / (cov[HEADING, HEADING] + SLIP**2) + travel_weight
    turn = wrapped(travel - mean[HEADING], math.pi) * travel_weight / weight
    return mean[HEADING] + turn, 1 / weight


@entry
def _measure(
    tracks: Tracks,
    groups: Groups,
    boxes: Boxes,
    rays: Rays,
    view: Viewpoint,
    tuning: Tuning,
    corners: Corners,
) -> None:
    """Complete each box, and list its corners. The tracks are left at their boxes' times."""
    listed = 0
    for box in boxes:
        track, group = tracks[box.track], groups.rows[box.track]
        if track.hits == 0:
            _start(track, box, view, tuning)
        elif box.time and not track.resting:
            coast(track.mean, track.cov, box.time)
        else:
            box.time = 0.0
        note_height(track, group, view)
        if is_scenery(track):
            take_as_seen(box)
        else:
            for axis in range(2):
                usual = (1 + VARIETY) * max(usual_size(track, axis, tuning), track.seen[axis])
                wanted = 2 * (usual - half_size(box, axis, tuning.noise))
                for end in range(2):
                    inspect_end(box, axis, end, wanted, group, rays, view, tuning.gap)
        if is_vehicle(track, tuning) and min(box.blur[0, 0], box.blur[0, 1]) == math.inf:
            lengthen(track, box, centre_along(track, box, 0, view), tuning.noise)
        track.cov[HEADING, HEADING] += (box.heading - track.mean[HEADING]) ** 2 / 4
        complete(track, box, view.stamp - track.measured, view.planar, tuning)
        if track.hits:  # A new track was made from its box.
            list_corners(track, box, view, tuning.noise, corners, listed)
            listed += 4


@compiled
def _start(track: Track, box: Box, view: Viewpoint, tuning: Tuning) -> None:
    mean, cov, noise = track.mean, track.cov, tuning.noise
    cos, sin = math.cos(box.heading), math.sin(box.heading)
    u, v = (box.extents[0, 0] + box.extents[0, 1]) / 2, (box.extents[1, 0] + box.extents[1, 1]) / 2
    length, width = half_size(box, 0, noise), half_size(box, 1, noise)
    track.still = True
    restart(mean, cov, X, view.x + cos * u - sin * v, noise**2)
    restart(mean, cov, Y, view.y + sin * u + cos * v, noise**2)
    restart(mean, cov, HEADING, box.heading, min(2 * noise / norm(length, width), 0.7) ** 2)
    restart(mean, cov, LENGTH, length, noise**2)
    restart(mean, cov, WIDTH, width, noise**2)


@entry
def _conclude(
    tracks: Tracks,
    groups: Groups,
    boxes: Boxes,
    columns: Columns,
    rays: Rays,
    view: Viewpoint,
    tuning: Tuning,
) -> None:
    for box in boxes:
        track, group = tracks[box.track], groups.rows[box.track]
        mean, seconds = track.mean, view.stamp - track.measured
        mean[LENGTH] = max(mean[LENGTH], tuning.noise / 2)
        mean[WIDTH] = max(mean[WIDTH], tuning.noise / 2)
        track.offset[0], track.offset[1] = group.x - mean[X], group.y - mean[Y]
        track.box_error = box_error(track, tuning)
        if box.time:
            coast(mean, track.cov, -box.time)
        if track.hits:
            note_surprise(track, seconds)
            rate = by_rays(track, group, groups, columns, rays, view, tuning)
            if not (track.moving or _keeps_pace(track, box, seconds, tuning)):
                rate = min(rate, 0.0)
            # Parked vehicles do drive off, and the first sign of that sums up several frames.
            starting = (
                rate > FOR / 4 and track.still and track.kind != NO_KIND and track.hits > YOUNG
            )
            weigh(track, rate, LONGEST_LOOK if starting else seconds, tuning)
            settle(track, True, True)
            _steer(track, tuning)
        # Any two scraps make a leap. It takes a third to show that they are one thing.
        leapt = track.measured == track.born and speed_of(track) * seconds > _stride(track, tuning)
        track.measured = view.stamp
        note_hit(track, group, view.stamp, tuning)
        if leapt and track.hits == 2 and not view.labelled:
            track.hits, track.odds = 1, min(track.odds, PRIOR / 2)


@compiled
def _keeps_pace(track: Track, box: Box, seconds: float, tuning: Tuning) -> bool:
    """Tell whether its points went along. A box can slide over a scrap, or leap to another."""
    travel = speed_of(track) * seconds
    return bool((travel - tuning.gap / 2) / 3 < box.step < 2 * travel + _stride(track, tuning))


@compiled
def _stride(track: Track, tuning: Tuning) -> float:
    return 2 * (norm(track.seen[0], track.seen[1]) + tuning.gap)


@compiled
def _steer(track: Track, tuning: Tuning) -> None:
    """Tie a vehicle's heading to its travel; not a person's, and not that of a boat adrift."""
    mean = track.mean
    slip = wrapped(math.atan2(mean[VY], mean[VX]) - mean[HEADING], math.pi)
    track.steered = tuning.dynamics.adaptive and track.moving and abs(slip) < DRIFTING
    track.steered &= mean[LENGTH] > ELONGATED * mean[WIDTH]
    if track.steered:
        squared = speed_of(track) ** 2
        terms = (HEADING, 1.0), (VX, mean[VY] / squared), (VY, -mean[VX] / squared)
        # In a bend the centre swings wide of the heading, by as much as it is ahead of the axle.
        swing = (mean[LENGTH] * mean[TURN]) ** 2 / squared
        observe(mean, track.cov, terms, slip, TIE**2 + swing, track.work)
