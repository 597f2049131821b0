"""Could this source have seen this track? That is decided here, once a track and frame."""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.manoeuvre import X, Y
from soekf_tracker.jit.compiled import compiled, on_tables
from soekf_tracker.sensing.frame import BOXES, OUTLINES, Frame, Viewpoint
from soekf_tracker.sensing.rays.image import Rays
from soekf_tracker.sensing.rays.looking import BLIND, SILENT, TAKEN, is_in_view, look
from soekf_tracker.tracking.matches import Matches
from soekf_tracker.tracking.state import is_outlined, middle_of, radius_of
from soekf_tracker.tracking.tracks import Track, Tracks

ECHO_PROBABILITY = 0.5  # that a thing would have echoed, where no ray came back at all


@on_tables
def assess(tracks: Tracks, matches: Matches, frame: Frame) -> None:
    """Fill in what `Match` has from visibility, for the predicted tracks."""
    for index in range(len(tracks)):
        track, match = tracks[index], matches[index]
        match.left_to_lidar = frame.mode != OUTLINES and is_outlined(track, frame.stamp)
        if frame.has_rays:
            match.visibility = _by_rays(track, frame.rays)
            lost_mover = track.movement.moving and track.life.missed
            match.departed = lost_mover and not _is_in_image(track, frame.rays)
        elif frame.mode != BOXES or track.shape.votes:  # A detector may not know other kinds.
            match.visibility = 1.0 * _is_in_sector(track, frame.sensor)


@compiled
def _by_rays(track: Track, rays: Rays) -> float:
    (x, y), shape = middle_of(track), track.shape
    low, high = shape.bottom + 0.4 * shape.height, shape.bottom + 0.8 * shape.height
    found = look(rays, rays.order[0], x, y, low, high, radius_of(track), True)
    if found == TAKEN and shape.votes:  # A detector still sees what gives too few returns to track.
        return 0.0
    return 0.0 if found == BLIND else ECHO_PROBABILITY if found == SILENT else 1.0


@compiled
def _is_in_image(track: Track, rays: Rays) -> bool:
    (x, y), shape = middle_of(track), track.shape
    return is_in_view(rays, x, y, shape.bottom, shape.bottom + shape.height)


@compiled
def _is_in_sector(track: Track, sensor: Viewpoint) -> bool:
    x, y = track.mean[X] - sensor.x, track.mean[Y] - sensor.y
    distance, ahead = norm(x, y), x * math.cos(sensor.bearing) + y * math.sin(sensor.bearing)
    within = sensor.half_width >= math.pi or ahead >= distance * math.cos(sensor.half_width)
    return within and sensor.nearest <= distance <= sensor.farthest
