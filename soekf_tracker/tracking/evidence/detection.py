"""What it says of a track that it has points, or has none."""

import math

from soekf_tracker.jit.compiled import compiled, entry
from soekf_tracker.jit.records import Floats
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.sensing.looking import BLIND, SILENT, TAKEN, look
from soekf_tracker.sensing.rays import Rays
from soekf_tracker.tracking.evidence.rates import LONGEST_LOOK, SLOW, UNSEEN
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.tracks import (
    Matches,
    Track,
    Tracks,
    is_left_to_lidar,
    middle_of,
    radius_of,
)
from soekf_tracker.tracking.tuning import Tuning

FALSE_ALARM = 0.1  # the chance that clutter falls in the gate of a track with no object
ECHO = 0.5  # the chance that a thing would have echoed, where no ray came back at all
LEAST_RATIO = 4.0  # the least likelihood ratio of a sighting, however seldom the sensor detects


@entry
def add(
    tracks: Tracks,
    matches: Matches,
    groups: Groups,
    rays: Rays,
    view: Viewpoint,
    seconds: float,
    tuning: Tuning,
    existence: Floats,
    movement: Floats,
) -> None:
    hit = math.log(max(tuning.detection_probability / FALSE_ALARM, LEAST_RATIO))
    for index in range(len(tracks)):
        track, match, group = tracks[index], matches[index], groups.rows[index]
        if is_left_to_lidar(track, view.stamp, tuning):
            continue
        if group.count == 0:
            visible = _visibility(track, rays) if view.has_rays else 1.0 * match.in_field
            if view.has_boxes and track.shape.votes == 0:  # The detector may not know its kind.
                visible = 0.0
            movement[index] += (UNSEEN + visible * SLOW) * min(seconds, LONGEST_LOOK)
            existence[index] += math.log(1 - visible * tuning.detection_probability)
        elif track.life.hits:
            # A few stray returns are found in any gate.
            enough = min(group.returns / tuning.min_points, 1.0) if view.has_rays else 1.0
            existence[index] += hit * enough**2


@compiled
def _visibility(track: Track, rays: Rays) -> float:
    """Return the chance that the sensor could have seen it."""
    (x, y), shape = middle_of(track), track.shape
    low, high = shape.bottom + 0.4 * shape.height, shape.bottom + 0.8 * shape.height
    found = look(rays, rays.order[0], x, y, low, high, radius_of(track), True)
    if found == TAKEN and shape.votes:  # A detector reaches on where returns are too few or far.
        return 0.0
    return 0.0 if found == BLIND else ECHO if found == SILENT else 1.0
