"""How a detector's boxes relate to the tracks that another sensor measures."""

import math

from soekf_tracker.filter.algebra import (
    Covariance,
    norm,
)
from soekf_tracker.filter.manoeuvre import TINY, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Detection, Frame, Viewpoint
from soekf_tracker.sensing.learning import MIN_RANGE_ERROR
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.state import (
    radius_of,
    speed_of,
)
from soekf_tracker.tracking.tracks import SURFACE, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning

RANGE_SCALE_NOISE = 0.04  # of the range; the deviation between two sources' ranges
MAX_RANGE_NOISE = 1.5  # m that this amounts to, since a map's origin may stand in for the sensor
POINTS_OFFSET = 1.0  # m by which the centre may lie beyond the points' own extent
LOG_SIZE_NOISE = 0.25  # the deviation of the log ratio of two boxes' sizes
STAMP_NOISE = 0.05  # s; the deviation of a box's stamp from the time of the data behind it


@compiled
def excess(track: Track, size: Array, margin: float) -> float:
    """Return by how many deviations a lidar has seen it to be longer than a box."""
    ratio = max(track.shape.seen[0], track.shape.seen[1]) / (max(size[0], size[1]) + margin)
    return math.log(max(ratio, 1.0)) / (LOG_SIZE_NOISE / 2)


@compiled
def is_one_piece(track: Track, tuning: Tuning) -> bool:
    """Tell whether a lidar knows it to be one object, so that a smaller box holds only a part."""
    young = track.life.hits <= YOUNG_HITS and track.shape.votes == 0
    return young or track.movement.has_moved or 0 <= track.shape.kind < len(tuning.kinds)


@compiled
def stands_out(part: Track, whole: Track, margin: float) -> bool:
    """Tell whether a detector has found an object in something larger, as a car is in a hedge."""
    if part.shape.votes == 0 or whole.movement.moving:
        return False
    return excess(whole, part.shape.detected, margin) > GATE_SIGMAS


@compiled
def stamp_error(track: Track, sensor: Viewpoint) -> float:
    """Return the deviation of a box's place that comes of its stamp."""
    return STAMP_NOISE * (speed_of(track) + sensor.speed)


@compiled
def known_range(track: Track, frame: Frame) -> float:
    """Return the range at which another source has boxed or outlined a track, or else NaN.

    Where the range changes fast, a wrong stamp would pass for a wrong scale.
    """
    other = track.sighting.source != frame.source.number and track.shape.model != SURFACE
    distance = norm(track.mean[X] - frame.sensor.x, track.mean[Y] - frame.sensor.y)
    steady = stamp_error(track, frame.sensor) < MIN_RANGE_ERROR * distance
    known = other and steady and track.life.hits > YOUNG_HITS and not track.life.missed
    return distance if known else math.nan


@compiled
def hand_over(track: Track, sensor: Viewpoint) -> None:
    """Widen the place, so that a change of sensor is not motion.

    Boxes err in time, and a radar's points may have lain anywhere on the object.
    """
    anywhere = radius_of(track) + POINTS_OFFSET if track.shape.model == SURFACE else 0.0
    for axis in (X, Y):
        track.cov[axis, axis] += stamp_error(track, sensor) ** 2 + anywhere**2


@compiled
def between_sources(track: Track, box: Detection, centre: Group, sensor: Viewpoint) -> Covariance:
    """Return a box's covariance about another source's track. Their stamps and ranges differ."""
    x, y, late = centre.x - sensor.x, centre.y - sensor.y, stamp_error(track, sensor) ** 2
    share = min(RANGE_SCALE_NOISE, MAX_RANGE_NOISE / (norm(x, y) + TINY))
    x, y, own = share * x, share * y, box.covariance
    return own[0] + x * x + late, own[1] + x * y, own[2] + y * y + late
