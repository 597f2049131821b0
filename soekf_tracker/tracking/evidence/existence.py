"""Does a track exist? One function says what a frame's hit or miss is worth."""

import math

from soekf_tracker.filter.algebra import clamp, norm
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import BOXES, SPARSE, Detection, Frame
from soekf_tracker.sensing.source import clutter_spatial_density
from soekf_tracker.tracking.evidence.visibility import is_watched
from soekf_tracker.tracking.matches import Pairing
from soekf_tracker.tracking.tracks import Track

RECOVERY_PROBABILITY = 0.6  # the most with which a source finds what it has just missed
MIN_HIT_RATIO = 4.0  # the least likelihood ratio of a hit, however seldom the sensor detects
MAX_CLUTTER_RATIO = 30.0  # the most by which one radar frame favours an object over clutter
MAX_BOX_LOG_ODDS = 3.0  # from one box's score, either way
REPEATED_BOX_LOG_ODDS = 0.7  # added for a box that is where an earlier one was


@compiled
def log_ratio(pairing: Pairing, cost: Array, frame: Frame) -> float:
    """Return log(p(frame | the object exists) / p(frame | it does not)).

    a miss          log(1 - visibility * detection_probability)
    a box           the log-odds of its score, and a term for its place
    moving points   log(`ratio_to_clutter`)
    any other hit   log(detection_probability / false_alarm_probability)
    """
    (track, match, group, members), source = pairing, frame.source
    if group.count == 0:
        again = frame.mode == BOXES and track.life.missed
        probability = recovery_probability(frame) if again else source.detection_probability
        return math.log(1 - match.visibility * probability)
    if frame.mode == BOXES:
        return _by_score(track, frame.detections[members[0]])
    if track.shape.votes == 0 and is_watched(group.x, group.y, frame.watched):
        # Where a detector finds nothing, a few returns are a mirror image or clutter.
        return math.log(max(group.moves / source.min_points, 1.0))
    if frame.mode == SPARSE and match.measured:
        ratio = ratio_to_clutter(members, cost, frame)
        if ratio > 1:
            return math.log(ratio)
    if track.life.hits == 0:  # The existence at birth already allows for the first hit.
        return 0.0
    ratio = max(source.detection_probability / source.false_alarm_probability, MIN_HIT_RATIO)
    # A few stray returns are found in any gate, so they count less.
    enough = min(group.returns / source.min_points, 1.0) if frame.has_rays else 1.0
    return math.log(ratio) * enough**2


@compiled
def recovery_probability(frame: Frame) -> float:
    """Return the detection probability after a miss. It is lower, since a miss's cause lasts."""
    return min(RECOVERY_PROBABILITY, frame.source.detection_probability)


@compiled
def _by_score(track: Track, detection: Detection) -> float:
    log_odds = clamp(detection.log_odds, -MAX_BOX_LOG_ODDS, MAX_BOX_LOG_ODDS)
    if track.life.hits:  # However weak, a box keeps a confirmed track alive.
        return max(log_odds + REPEATED_BOX_LOG_ODDS, 0.0 if track.id else -MAX_BOX_LOG_ODDS)
    return -math.inf if detection.weak else log_odds


@compiled
def ratio_to_clutter(members: Array, cost: Array, frame: Frame) -> float:
    """Return 1 + sum(exp(-cost) / clutter_spatial_density) over a track's moving points."""
    total, columns, sensor, source = 0.0, frame.columns, frame.sensor, frame.source
    for column in members:
        if columns.moves[column]:
            distance = norm(columns.x[column] - sensor.x, columns.y[column] - sensor.y)
            total += math.exp(-cost[column]) / clutter_spatial_density(source, distance)
    return min(1 + total, MAX_CLUTTER_RATIO)
