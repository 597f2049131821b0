"""Sum the evidence of every sort that this frame's sensor can give."""

from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.tracking.association import Association
from soekf_tracker.tracking.evidence import detection, doppler, rays, score, velocity
from soekf_tracker.tracking.tuning import Tuning


class Evidence(NamedTuple):
    """For each track, the log-likelihood ratios that one frame gives."""

    existence: Array
    movement: Array


def gather(
    tracks: Array, found: Association, frame: Frame, seconds: float, tuning: Tuning
) -> Evidence:
    """`seconds` have passed since the last frame of any sensor."""
    view, columns, matches, groups = frame.view, frame.columns, found.matches, found.groups
    existence, movement = np.zeros(len(tracks)), np.zeros(len(tracks))
    detection.add(tracks, matches, groups, frame.rays, view, seconds, tuning, existence, movement)
    if view.has_boxes:
        score.add(tracks, groups, frame.detections, existence)
    if view.has_rays and not frame.fleeting:
        rays.add(tracks, matches, groups, columns, frame.rays, view, tuning, movement)
    if frame.doppler:
        given = tracks, matches, groups, columns, found.cost, view, frame.doppler, seconds, tuning
        doppler.add(*given, existence, movement)
    elif not view.has_rays:
        velocity.add(tracks, matches, view, movement)
    return Evidence(existence, movement)
