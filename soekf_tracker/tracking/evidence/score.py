"""What a detector's score says of a track's existence."""

import math

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.jit.compiled import entry
from soekf_tracker.jit.records import Floats
from soekf_tracker.sensing.detections import Detections
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.tracks import Tracks

MOST = 3.0  # log-odds from one box
AGAIN = 0.7  # log-odds besides, for a box that is where an earlier one was
FIRST, LEAST_FIRST = -1.0, -0.5  # likewise for a track's first box, and the least that it counts


@entry
def add(tracks: Tracks, groups: Groups, detections: Detections, existence: Floats) -> None:
    for index in range(len(tracks)):
        track, group = tracks[index], groups.rows[index]
        if group.count == 0:
            continue
        detection = detections[groups.items[group.first]]
        log_ratio = clamp(detection.log_odds, -MOST, MOST)
        if track.life.hits == 0:
            existence[index] = -math.inf if detection.weak else max(log_ratio + FIRST, LEAST_FIRST)
        else:  # However weak, it keeps a confirmed track alive.
            existence[index] = max(log_ratio + AGAIN, 0.0 if track.id else -MOST)
