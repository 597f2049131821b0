"""Mirror images of movers, and of the sensor's own vehicle, in guard rails and walls."""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.manoeuvre import LENGTH, VX, VY, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.doppler import Doppler
from soekf_tracker.sensing.frame import Columns, Viewpoint
from soekf_tracker.tracking.tracks import Track, Tracks, speed_of
from soekf_tracker.tracking.tuning import Tuning

SPEED_SHARE = 0.25  # the share by which an image's speed may differ from its original's
WALL_POINTS = 4  # still points in line that make a mirror


@compiled
def is_mirror_image(
    track: Track,
    tracks: Tracks,
    columns: Columns,
    view: Viewpoint,
    doppler: Doppler,
    tuning: Tuning,
) -> bool:
    """Tell whether it keeps abreast of another mover, with a wall halfway between the two."""
    if _mirrors(track, view.x, view.y, doppler.vx, doppler.vy, tuning.gap, columns, view, tuning):
        return True
    for other in tracks:
        stronger = other.sighting.returns >= 2 * track.sighting.returns
        if other.movement.moving and other.life.hits > track.life.hits and stronger:
            mean = other.mean
            x, y, vx, vy = mean[X], mean[Y], mean[VX], mean[VY]
            if _mirrors(track, x, y, vx, vy, mean[LENGTH], columns, view, tuning):
                return True
    return False


@compiled
def _mirrors(
    track: Track,
    x: float,
    y: float,
    vx: float,
    vy: float,
    length: float,
    columns: Columns,
    view: Viewpoint,
    tuning: Tuning,
) -> bool:
    """Try one original, and a mirror that runs the way it travels."""
    mean, speed = track.mean, norm(vx, vy)
    if speed < tuning.moving_speed or abs(speed_of(track) - speed) > SPEED_SHARE * speed:
        return False
    if vx * mean[VX] + vy * mean[VY] < speed**2 / 2:
        return False
    # The mirror runs midway between the two directions of travel.
    travel = math.atan2(vy + mean[VY], vx + mean[VX])
    cos, sin, dx, dy = math.cos(travel), math.sin(travel), mean[X] - x, mean[Y] - y
    apart = cos * dy - sin * dx
    slack = max(tuning.gap / 3, abs(apart) / 12)
    if abs(apart) < tuning.gap or abs(cos * dx + sin * dy) > length + mean[LENGTH] + 3 * slack:
        return False
    # From here on, places are along and across the travel, from the sensor.
    dx, dy = mean[X] - view.x, mean[Y] - view.y
    ahead, wall = cos * dx + sin * dy, cos * dy - sin * dx - apart / 2
    if wall * apart < 0:
        return False
    count = 0
    for column in range(len(columns.x)):
        dx, dy = columns.x[column] - view.x, columns.y[column] - view.y
        if abs(cos * dy - sin * dx - wall) < slack and not columns.moves[column]:
            count += abs(cos * dx + sin * dy - ahead / 2) < abs(ahead) / 2 + abs(apart)
    return count >= WALL_POINTS
