"""Update each track with its columns, by the model that suits it."""

import math

from soekf_tracker.filter.algebra import gain_over, norm
from soekf_tracker.filter.manoeuvre import VX, VY
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import Frame, Viewpoint
from soekf_tracker.tracking.groups import Group, Groups, is_foreground
from soekf_tracker.tracking.models import corners, detections, outline, points, sizes, speeds
from soekf_tracker.tracking.models.boxes import Box
from soekf_tracker.tracking.movement import RESTING, SCENERY, stillness
from soekf_tracker.tracking.prediction import note_innovation, predict_one
from soekf_tracker.tracking.tracks import (
    CORNERS,
    DETECTED,
    NO_KIND,
    ROUND,
    SURFACE,
    Matches,
    Track,
    Tracks,
    is_left_to_lidar,
    middle_of,
    velocity_variance,
)
from soekf_tracker.tracking.tuning import Tuning

REST_PERIOD = 0.28  # s between the measurements of a resting track whose points stay put
BOTTOM_LAG, HEIGHT_LAG = 0.15, 0.3  # s over which they are averaged; roads rise and fall
ROOF = 0.8  # the share of its height above which returns lie on a roof
NO_BOXES = table(Box, 0)


def update(tracks: Array, matches: Array, groups: Groups, frame: Frame, tuning: Tuning) -> Array:
    """Update the tracks, or start the new ones. Return the boxes that were fitted to outlines."""
    view, boxes = frame.view, NO_BOXES
    tells_stillness = view.has_rays or frame.doppler is not None
    _prepare(tracks, matches, groups, view, tells_stillness, tuning)
    if tuning.outline:
        boxes = outline.classify(tracks, matches, groups, frame, tuning)
        corners.update(tracks, boxes, view, tuning)
    if view.has_boxes:
        detections.update(tracks, matches, groups, frame, tuning)
    else:
        points.update(tracks, matches, groups, boxes, frame, tuning)
    if frame.doppler:
        speeds.update(tracks, matches, groups, frame.columns, view, frame.doppler, tuning)
    _finish(tracks, matches, groups, view, tells_stillness, tuning)
    return boxes


@entry
def _prepare(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    view: Viewpoint,
    tells_stillness: bool,
    tuning: Tuning,
) -> None:
    """Choose the tracks to measure, and note what was predicted of them."""
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        if group.count == 0 or not match.split and _may_skip(track, group, view, tuning):
            continue
        if is_left_to_lidar(track, view.stamp, tuning):
            continue
        if not tuning.outline:
            if view.has_boxes and track.shape.model in (ROUND, CORNERS):
                detections.hand_over(track, view)
            track.shape.model = DETECTED if view.has_boxes else SURFACE
            track.shape.model_error[0] = track.shape.model_error[1] = 0.0
        elif track.shape.model == DETECTED:
            detections.hand_over(track, view)
        if track.predicted < view.stamp:
            predict_one(track, view.stamp, tuning)
        if match.split:
            points.restart_half(track, group, tuning)
        match.measured, match.seconds = True, view.stamp - track.updated
        match.prior_velocity[0], match.prior_velocity[1] = track.mean[VX], track.mean[VY]
        match.prior_variance = velocity_variance(track)
        match.residual[0], match.residual[1] = _residual(track, group)
        if track.life.hits == 0:
            _note_sighting(track, group, view, tells_stillness)
        _follow_height(track, group, match.seconds, view)


@compiled
def _follow_height(track: Track, group: Group, seconds: float, view: Viewpoint) -> None:
    """The filter is planar, so the bottom and the height are running means."""
    shape, least_gain = track.shape, 1 / (track.life.hits + 1)
    if view.planar and shape.height:  # A 2D scan keeps the height that another sensor found.
        return
    shape.bottom += max(gain_over(seconds, BOTTOM_LAG), least_gain) * (group.floor - shape.bottom)
    if not view.planar:
        height = group.top - group.floor
        shape.height += max(gain_over(seconds, HEIGHT_LAG), least_gain) * (height - shape.height)


@compiled
def _may_skip(track: Track, group: Group, view: Viewpoint, tuning: Tuning) -> bool:
    """Tell whether it can take the cheap path of still things, and skip this measurement."""
    if stillness(track) < RESTING or 4 * group.appeared >= group.count and view.has_rays:
        return False
    only_roof = group.bottom > group.floor + ROOF * track.shape.height
    if only_roof and tuning.outline and track.shape.kind != NO_KIND:
        return True  # Rings on a roof, seen over something in front, are no outline.
    if view.stamp - track.predicted > REST_PERIOD:
        return False
    if not view.has_rays:  # Scattered points are never twice in one place.
        return group.moves == 0 and not view.has_boxes
    slack = tuning.noise / (2 if track.shape.model == ROUND else 4)  # It may be setting off.
    if track.shape.model == CORNERS and stillness(track) == SCENERY:
        slack = tuning.gap / 2 + track.shape.seen[0] / 8
    x, y = middle_of(track)
    return bool(norm(group.x - x, group.y - y) < slack)


@compiled
def _residual(track: Track, group: Group) -> tuple[float, float]:
    x, y = middle_of(track)
    time = 0.0 if stillness(track) >= RESTING else group.time
    return group.x - x - track.mean[VX] * time, group.y - y - track.mean[VY] * time


@entry
def _finish(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    view: Viewpoint,
    tells_stillness: bool,
    tuning: Tuning,
) -> None:
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        if match.measured:
            note_innovation(track, match)
            for axis in range(2):  # At zero the filter has no slope left to grow a size again.
                sizes.bound_size(track, axis, min(tuning.gap / 16, tuning.noise), math.inf, 0.0)
            x, y = _residual(track, group)
            track.sighting.offset[0] += x
            track.sighting.offset[1] += y
            track.updated = view.stamp
        if group.count and not is_left_to_lidar(track, view.stamp, tuning):
            _note_sighting(track, group, view, tells_stillness)


@compiled
def _note_sighting(track: Track, group: Group, view: Viewpoint, tells_stillness: bool) -> None:
    sighting = track.sighting
    sighting.returns, sighting.foreground = group.returns, is_foreground(group)
    sighting.partly_background = 4 * group.settled > group.count
    sighting.looks_still = tells_stillness and (view.has_rays or 2 * group.moves <= group.count)
