"""A radar's mirror images of movers, and of its own vehicle, in guard rails and walls."""

import math

from soekf_tracker.filter.algebra import norm
from soekf_tracker.filter.manoeuvre import LENGTH, VX, VY, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.state import speed_of
from soekf_tracker.tracking.tracks import Track, Tracks
from soekf_tracker.tracking.tuning import Tuning

SPEED_SHARE = 0.25  # by which an image's speed may differ from its original's
MIN_WALL_POINTS = 4  # still points in line that make a mirror


@compiled
def is_mirror_image(track: Track, tracks: Tracks, frame: Frame, tuning: Tuning) -> bool:
    """Tell whether it keeps abreast of another mover, with a wall halfway between the two."""
    sensor, doppler = frame.sensor, frame.doppler
    own = sensor.x, sensor.y, doppler.vx, doppler.vy, frame.source.gap
    if _is_image_of(track, own, frame, tuning.moving_speed):
        return True
    for other in tracks:
        stronger = other.sighting.returns >= 2 * track.sighting.returns
        if other.movement.moving and other.life.hits > track.life.hits and stronger:
            mean = other.mean
            original = mean[X], mean[Y], mean[VX], mean[VY], mean[LENGTH]
            if _is_image_of(track, original, frame, tuning.moving_speed):
                return True
    return False


@compiled
def _is_image_of(
    track: Track, original: tuple[float, ...], frame: Frame, moving_speed: float
) -> bool:
    """Try one original, and a mirror that runs the way it travels."""
    x, y, vx, vy, length = original
    mean, speed, columns, sensor = track.mean, norm(vx, vy), frame.columns, frame.sensor
    if speed < moving_speed or abs(speed_of(track) - speed) > SPEED_SHARE * speed:
        return False
    if vx * mean[VX] + vy * mean[VY] < speed**2 / 2:
        return False
    # The mirror runs midway between the two directions of travel.
    travel = math.atan2(vy + mean[VY], vx + mean[VX])
    cos, sin, dx, dy = math.cos(travel), math.sin(travel), mean[X] - x, mean[Y] - y
    apart, gap = cos * dy - sin * dx, frame.source.gap
    slack = max(gap / 3, abs(apart) / 12)
    if abs(apart) < gap or abs(cos * dx + sin * dy) > length + mean[LENGTH] + 3 * slack:
        return False
    # From here on, places are along and across the travel, from the sensor.
    dx, dy = mean[X] - sensor.x, mean[Y] - sensor.y
    ahead, wall = cos * dx + sin * dy, cos * dy - sin * dx - apart / 2
    if wall * apart < 0:
        return False
    count = 0
    for column in range(len(columns.x)):
        dx, dy = columns.x[column] - sensor.x, columns.y[column] - sensor.y
        if abs(cos * dy - sin * dx - wall) < slack and not columns.moves[column]:
            count += abs(cos * dx + sin * dy - ahead / 2) < abs(ahead) / 2 + abs(apart)
    return count >= MIN_WALL_POINTS
