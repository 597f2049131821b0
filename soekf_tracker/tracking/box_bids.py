"""What a track bids for a detector's box: about twice a negative log-likelihood ratio.

A track bids only for a box whose centre is likelier under its prediction than as a stray one.
Where a lidar outlines the object, and sees maybe only one face, the box must hold its points.
"""

import math

from soekf_tracker.filter.algebra import distance_squared, norm
from soekf_tracker.filter.manoeuvre import TINY
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Detection, Frame
from soekf_tracker.tracking import standing
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.models import detector, fusion
from soekf_tracker.tracking.state import middle_of, radius_of
from soekf_tracker.tracking.tracks import Track
from soekf_tracker.tracking.tuning import GATE_SIGMAS, Tuning

OTHER_CLASS_COST = 6.0  # of a box whose class is not the track's
OTHER_SIZE_COST = 6.0  # the most that a size costs, since a box may be cropped
MAX_SIZE_RATIO = 3.0  # A box that is so much larger than a track's is another thing.


@compiled
def bid(track: Track, centre: Group, frame: Frame, tuning: Tuning) -> float:
    box = frame.detections[centre.label]
    x, y, xx, xy, yy = detector.whole_centre(track, box, centre)
    if track.sighting.source != frame.source.number:
        xx, xy, yy = fusion.between_sources(track, box, centre, frame.sensor)
    place = x, y, xx, xy, yy
    density = standing.density(track, place) + detector.misled_density(track, place, tuning)
    if density < detector.stray_density(track, box):
        return math.inf
    unreal = 2 * math.log1p(math.exp(-box.log_odds))
    return unreal + _unlikeness(track, box, tuning) - 2 * math.log(density * track.life.existence)


@compiled
def outline_bid(track: Track, centre: Group, frame: Frame, tuning: Tuning) -> float:
    box, sensor, (x, y) = frame.detections[centre.label], frame.sensor, middle_of(track)
    x, y, cos, sin = x - centre.x, y - centre.y, math.cos(box.heading), math.sin(box.heading)
    along, across = cos * x + sin * y, cos * y - sin * x
    along = math.copysign(max(abs(along) - box.size[0], 0.0), along)
    across = math.copysign(max(abs(across) - box.size[1], 0.0), across)
    outside_x, outside_y = cos * along - sin * across, sin * along + cos * across
    # The lidar cannot see what lies behind the box's centre.
    ray_x, ray_y = centre.x - sensor.x, centre.y - sensor.y
    behind = (x * ray_x + y * ray_y) / (ray_x**2 + ray_y**2 + TINY)
    if behind * norm(ray_x, ray_y) > norm(along, across):
        outside_x, outside_y = behind * ray_x, behind * ray_y
    xx, xy, yy = fusion.between_sources(track, box, centre, sensor)
    misfit = distance_squared(outside_x, outside_y, xx, xy, yy)
    if not fusion.is_one_piece(track, tuning):
        misfit += fusion.excess(track, box.size, frame.source.margin) ** 2
    if misfit > GATE_SIGMAS**2 or box.log_odds < 0 and track.shape.votes == 0:
        return math.inf
    # Of the tracks that it holds, a box goes to the one that fills it, or that it has named.
    radius = norm(box.size[0], box.size[1])
    unlike = _unlikeness(track, box, tuning) if track.shape.votes else OTHER_CLASS_COST
    spread = math.log(box.covariance[0] * box.covariance[2])
    return misfit + unlike + math.log(radius / radius_of(track)) ** 2 + spread


@compiled
def _unlikeness(track: Track, box: Detection, tuning: Tuning) -> float:
    """Return what a box adds to a bid, if its size or class differs from a track's boxes."""
    shape = track.shape
    if shape.votes == 0:
        return 0.0
    ratio = (box.size[0] + box.size[1]) / (shape.detected[0] + shape.detected[1])
    if ratio > MAX_SIZE_RATIO:
        return math.inf
    other = box.label >= 0 and shape.kind != len(tuning.kinds) + box.label
    size_cost = min((math.log(ratio) / fusion.LOG_SIZE_NOISE) ** 2, OTHER_SIZE_COST)
    return size_cost + OTHER_CLASS_COST * other
