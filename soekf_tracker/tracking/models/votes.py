"""A track's class and size, as the votes of a detector's recent boxes."""

import math

from soekf_tracker.filter.algebra import (
    clamp,
)
from soekf_tracker.filter.manoeuvre import HEADING, LENGTH, X, Y
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.sensing.frame import Detection
from soekf_tracker.tracking.groups import Group
from soekf_tracker.tracking.models import sizes
from soekf_tracker.tracking.tracks import NO_KIND, YOUNG_HITS, Track
from soekf_tracker.tracking.tuning import Tuning

MAX_VOTES = 20  # boxes over which the class and the size are averaged


@compiled
def quarter_turns(track: Track, detection: Detection) -> int:
    """Return the quarter turns from the box's axes to the track's.

    A track that knows no better takes the box's length for its first axis.
    """
    turns = round((track.mean[HEADING] - detection.heading) / (math.pi / 2))
    if turns % 2 and track.shape.votes < YOUNG_HITS:
        sizes.swap(track)
        return turns + 1
    return turns


@compiled
def vote(
    track: Track, detection: Detection, centre: Group, turns: int, noise: float, tuning: Tuning
) -> None:
    shape = track.shape
    if shape.votes == 0:  # What an outline suggested counts for nothing beside a detector.
        shape.kind, shape.kind_probability = NO_KIND, 0.0
        for axis in range(2 if track.life.hits else 0):
            size = detection.size[(axis + turns) % 2]
            held = _held_end(track, axis, size, centre)
            sizes.restart_size(track, axis, size, noise**2, held)
    shape.votes = min(shape.votes + 1, MAX_VOTES)
    for axis in range(2):
        size = detection.size[(axis + turns) % 2]
        shape.detected[axis] += (size - shape.detected[axis]) / shape.votes
    if detection.label >= 0:
        kind = len(tuning.kinds) + detection.label
        shape.kind_probability += ((kind == shape.kind) - shape.kind_probability) / shape.votes
        if kind != shape.kind and shape.kind_probability < 0.5:
            shape.kind, shape.kind_probability = kind, 1 - shape.kind_probability


@compiled
def _held_end(track: Track, axis: int, size: float, centre: Group) -> float:
    """Return the end that stays as it takes a box's size. A mere piece grows towards the box."""
    mean, angle = track.mean, track.mean[HEADING] + axis * math.pi / 2
    if size < 2 * mean[LENGTH + axis]:
        return sizes.known_end(track, axis)
    way = (centre.x - mean[X]) * math.cos(angle) + (centre.y - mean[Y]) * math.sin(angle)
    return clamp(way / (mean[LENGTH + axis] - size), -1.0, 1.0)


@compiled
def doubt_name(track: Track) -> None:
    """One or two boxes may be false, so their name fades in each frame that has none."""
    shape = track.shape
    shape.kind_probability *= 1 - 1 / (YOUNG_HITS + 1)
    if shape.kind_probability < 0.5:
        shape.votes, shape.kind, shape.kind_probability = 0, NO_KIND, 0.0
