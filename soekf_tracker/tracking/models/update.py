"""Update each track with its columns, by the model that suits it."""

import math
from typing import Any

from soekf_tracker.filter.algebra import gain_over, norm, turned_covariance
from soekf_tracker.filter.manoeuvre import HEADING, VX, VY
from soekf_tracker.jit.compiled import compiled, on_tables, sequence
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import BOXES, OUTLINES, Frame
from soekf_tracker.tracking import standing
from soekf_tracker.tracking.groups import Group, is_foreground
from soekf_tracker.tracking.matches import Association, Match
from soekf_tracker.tracking.models import (
    batch,
    corners,
    detector,
    fusion,
    lasting,
    outline,
    points,
    sizes,
    speeds,
)
from soekf_tracker.tracking.models.batch import Batch, Measurement
from soekf_tracker.tracking.models.box_fit import Box, Boxes, fit_boxes
from soekf_tracker.tracking.movement import RESTING, SCENERY, carried_velocity, stillness
from soekf_tracker.tracking.prediction import note_innovation, predict_one
from soekf_tracker.tracking.state import middle_of, velocity_variance
from soekf_tracker.tracking.tracks import CORNERS, DETECTED, NO_KIND, ROUND, SURFACE, Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

REST_SECONDS = 0.28  # between the measurements of a resting track whose points stay put
BOTTOM_LAG_SECONDS = 0.15  # over which the bottom is averaged; roads rise and fall
HEIGHT_LAG_SECONDS = 0.3
ROOF_SHARE = 0.8  # of an object's height, above which returns lie on its roof
SLIDING_SHARE = 0.3  # of the sensor's speed, at which scenery seems to move as the view changes


@sequence
def update(tracks: Any, found: Association, frame: Frame, tuning: Tuning) -> Any:
    """Update the tracks, and start the new ones. Return each one's `Box`, if it is outlined."""
    boxes = table(Box, len(tracks))
    _prepare(tracks, found, boxes, frame, tuning)
    fit_boxes(boxes, found.groups, frame.columns, frame.source.noise)
    size = points.MAX_ROUND_POINTS * len(tracks) if frame.mode == OUTLINES else 0
    rows = table(Measurement, size or len(found.groups.items))
    batch.apply(rows[: _measure(tracks, found, boxes, rows, frame, tuning)], tracks)
    _finish(tracks, found, boxes, frame, tuning)
    return boxes


@on_tables
def _prepare(
    tracks: Tracks, found: Association, boxes: Boxes, frame: Frame, tuning: Tuning
) -> None:
    """Choose the tracks to measure, and note what was predicted of them."""
    for index in range(len(tracks)):
        track, match, group = tracks[index], found.matches[index], found.groups.rows[index]
        if frame.mode == BOXES:
            match.known_range = fusion.known_range(track, frame)
        if group.count == 0 or match.secondary:
            continue
        if not match.split and _may_skip(track, group, frame):
            continue
        shape = track.shape
        to_boxes = frame.mode == BOXES and shape.model != DETECTED and track.life.hits > 0
        if to_boxes or frame.mode == OUTLINES and shape.model == DETECTED:
            standing.end(track)
            fusion.hand_over(track, frame.sensor)
        if frame.mode != OUTLINES:
            shape.model = DETECTED if frame.mode == BOXES else SURFACE
        if track.predicted < frame.stamp:
            predict_one(track, frame.stamp, tuning)
        if frame.has_rays or frame.doppler.measured:
            standing.end(track)
        if match.split:
            points.restart_half(track, group, tuning.person_radius)
        match.measured, match.seconds = True, frame.stamp - track.updated
        match.prior_velocity[0], match.prior_velocity[1] = track.mean[VX], track.mean[VY]
        match.prior_variance = velocity_variance(track)
        match.residual[0], match.residual[1] = _residual(track, group)
        if track.life.hits == 0:
            _note_sighting(track, group, frame)
        _follow_height(track, group, match.seconds, frame.planar)
        if frame.mode == OUTLINES:
            outline.guess_box(track, group, boxes[index], frame.sensor)


@compiled
def _may_skip(track: Track, group: Group, frame: Frame) -> bool:
    """Tell whether a resting track can do without this measurement, which saves time."""
    if stillness(track) < RESTING or 4 * group.appeared >= group.count and frame.has_rays:
        return False
    only_roof = group.bottom > group.floor + ROOF_SHARE * track.shape.height
    if only_roof and frame.mode == OUTLINES and track.shape.kind != NO_KIND:
        return True  # Rings on a roof, seen over something in front, are no outline.
    if frame.stamp - track.predicted > REST_SECONDS:
        return False
    if not frame.has_rays:  # Scattered points jump about, so their place says nothing here.
        return group.moves == 0 and frame.mode != BOXES
    slack = frame.source.margin / (2 if track.shape.model == ROUND else 4)  # It may be setting off.
    if track.shape.model == CORNERS and stillness(track) == SCENERY:
        slack = frame.source.gap / 2 + track.shape.seen[0] / 8
    x, y = middle_of(track)
    return bool(norm(group.x - x, group.y - y) < slack)


@compiled
def _follow_height(track: Track, group: Group, seconds: float, planar: bool) -> None:
    """The filter is planar, so the bottom and the height are running means."""
    shape, least_gain = track.shape, 1 / (track.life.hits + 1)
    if planar and shape.height:  # A 2D scan keeps the height that another sensor found.
        return
    gain = max(gain_over(seconds, BOTTOM_LAG_SECONDS), least_gain)
    shape.bottom += gain * (group.floor - shape.bottom)
    if not planar:
        gain = max(gain_over(seconds, HEIGHT_LAG_SECONDS), least_gain)
        shape.height += gain * (group.top - group.floor - shape.height)


@on_tables
def _measure(
    tracks: Tracks, found: Association, boxes: Boxes, rows: Batch, frame: Frame, tuning: Tuning
) -> int:
    """Start the new tracks, and list the measurements of the others. Return their number."""
    listed = 0
    for index in range(len(tracks)):
        track, match, group = tracks[index], found.matches[index], found.groups.rows[index]
        pairing = track, match, group, found.groups.items[group.first : group.end]
        box, free, count = boxes[index], rows[listed : listed + points.MAX_POINTS], 0
        if box.fitted:
            outline.classify(pairing, box, frame, tuning)
        if frame.mode == BOXES:
            count = detector.measure(pairing, free, frame, tuning)
        elif match.measured and track.shape.model == CORNERS:
            count = corners.measure(track, box, free, frame, tuning)
        elif match.measured:
            count = points.measure(pairing, box, free, frame, tuning)
            if not (frame.has_rays or frame.doppler.measured or tuning.static):
                match.movement_log_ratio = _weigh_centre(track, match, frame)
        for measurement in free[:count]:
            measurement.track = index
        listed += count
    return listed


@compiled
def _weigh_centre(track: Track, match: Match, frame: Frame) -> float:
    """Return the log-odds for movement that the middle of a track's points gives."""
    cos, sin, variance = (
        math.cos(track.mean[HEADING]),
        math.sin(track.mean[HEADING]),
        match.centre_variance,
    )
    xx, xy, yy = turned_covariance(cos, sin, variance[0], variance[1])
    slide = 0.0 if frame.labelled else (SLIDING_SHARE * frame.sensor.speed) ** 2 * match.seconds
    return standing.weigh(
        track, (match.centre[0], match.centre[1], xx, xy, yy), match.seconds, slide, 0.0
    )


@on_tables
def _finish(tracks: Tracks, found: Association, boxes: Boxes, frame: Frame, tuning: Tuning) -> None:
    """Take the Doppler speeds and the constraints, and note what this frame showed."""
    min_size = min(frame.source.gap / 16, frame.source.margin)
    for index in range(len(tracks)):
        track, match, group = tracks[index], found.matches[index], found.groups.rows[index]
        if group.count == 0:
            continue
        if boxes[index].fitted and track.shape.model == CORNERS:
            corners.finish(track, boxes[index], tuning)
        if frame.doppler.measured:
            members = found.groups.items[group.first : group.end]
            speeds.update((track, match, group, members), frame, tuning)
        if match.measured:
            note_innovation(track, match)
            for axis in range(2):  # At zero the filter has no slope left to grow a size again.
                sizes.bound_size(track, axis, min_size, math.inf, 0.0)
            lasting.note(track, match, frame, tuning)
            x, y = _residual(track, group)
            track.sighting.offset[0] += x
            track.sighting.offset[1] += y
            track.updated = frame.stamp
        if not match.secondary:
            _note_sighting(track, group, frame)


@compiled
def _residual(track: Track, group: Group) -> tuple[float, float]:
    (x, y), (vx, vy) = middle_of(track), carried_velocity(track)
    return group.x - x - vx * group.time, group.y - y - vy * group.time


@compiled
def _note_sighting(track: Track, group: Group, frame: Frame) -> None:
    sighting = track.sighting
    sighting.returns, sighting.foreground = group.returns, is_foreground(group)
    sighting.partly_background = 4 * group.settled > group.count
    without_speed = frame.doppler.measured and 2 * group.moves <= group.count
    sighting.source, sighting.looks_still = frame.source.number, frame.has_rays or without_speed
