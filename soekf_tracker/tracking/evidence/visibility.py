"""Could this source have seen this track? That is decided here, once a track and frame."""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.manoeuvre import X, Y
from soekf_tracker.jit.compiled import compiled, on_tables
from soekf_tracker.jit.records import Floats2
from soekf_tracker.sensing.frame import BOXES, OUTLINES, Frame, Viewpoint
from soekf_tracker.sensing.rays.image import Rays
from soekf_tracker.sensing.rays.looking import BLIND, SILENT, TAKEN, is_in_view, look
from soekf_tracker.tracking.matches import Matches
from soekf_tracker.tracking.state import is_outlined, middle_of, radius_of
from soekf_tracker.tracking.tracks import DETECTED, SURFACE, Track, Tracks

ECHO_PROBABILITY = 0.5  # that a thing would have echoed, where no ray came back at all
BOX_SECONDS = 0.7  # after a mover's last box, for which a radar leaves its place alone


@on_tables
def assess(tracks: Tracks, matches: Matches, frame: Frame) -> None:
    """Fill in what `Match` has from visibility, for the predicted tracks.

    Rays show whether a place is empty. Any other source may be blind to the kind of thing, so its
    silence tells only of the tracks that it was the last to measure.
    """
    for index in range(len(tracks)):
        track, match = tracks[index], matches[index]
        match.secondary = _has_sharper_source(track, frame.mode, frame.stamp)
        match.expected = track.sighting.source == frame.source.number
        if frame.has_rays:
            match.visibility = _by_rays(track, frame.rays)
            match.in_view = match.visibility > 0 or _is_in_image(track, frame.rays)
            match.departed = track.movement.moving and track.life.missed and not match.in_view
            # A detector still sees what gives too few returns to track.
            match.expected |= match.visibility > 0 and track.shape.model != DETECTED
        else:
            match.in_view = is_in_sector(track.mean[X], track.mean[Y], frame.sensor)
            match.visibility = 1.0 * match.in_view
            match.expected |= match.in_view and track.shape.model == SURFACE


@compiled
def _has_sharper_source(track: Track, mode: int, stamp: float) -> bool:
    """An outline is sharper than a box, and a box than points. Those follow a mover it has lost."""
    if mode == OUTLINES:
        return False
    if mode == BOXES or track.shape.model != DETECTED:
        return is_outlined(track, stamp)
    return not (track.movement.moving and stamp - track.updated > BOX_SECONDS)


@compiled
def _by_rays(track: Track, rays: Rays) -> float:
    (x, y), shape = middle_of(track), track.shape
    low, high = shape.bottom + 0.4 * shape.height, shape.bottom + 0.8 * shape.height
    found = look(rays, rays.order[0], x, y, low, high, radius_of(track), True)
    if found == TAKEN and shape.votes:  # A detector has found it, and it is still there.
        return 0.0
    return 0.0 if found == BLIND else ECHO_PROBABILITY if found == SILENT else 1.0


@compiled
def _is_in_image(track: Track, rays: Rays) -> bool:
    (x, y), shape = middle_of(track), track.shape
    return is_in_view(rays, x, y, shape.bottom, shape.bottom + shape.height)


@compiled
def is_in_sector(x: float, y: float, sensor: Viewpoint) -> bool:
    x, y = x - sensor.x, y - sensor.y
    distance, ahead = norm(x, y), x * math.cos(sensor.bearing) + y * math.sin(sensor.bearing)
    within = sensor.half_width >= math.pi or ahead >= distance * math.cos(sensor.half_width)
    return within and sensor.nearest <= distance <= sensor.farthest


@compiled
def is_watched(x: float, y: float, views: Floats2) -> bool:
    """Tell whether a place lies in one of `Frame.watched`."""
    for k in range(len(views)):
        sector = views[k, 3], views[k, 4], views[k, 5], views[k, 6]
        if is_in_sector(x, y, Viewpoint(views[k, 0], views[k, 1], 0.0, *sector, 0.0, 0.0)):
            return True
    return False
