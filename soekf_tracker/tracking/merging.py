"""Join the tracks that follow one object."""

import numpy as np

from soekf_tracker.filter.state import VELOCITY, Array, length, mahalanobis_squared
from soekf_tracker.tracking.groups import pairs_within
from soekf_tracker.tracking.model import Model
from soekf_tracker.tracking.tracks import Tracks

ALIKE = 2.0  # standard deviations between two velocities


def merged(tracks: Tracks, model: Model, gap: float) -> Tracks:
    """Return one track of each object: the older id, with the state that rests on more points."""
    older, newer = _duplicates(tracks, model, gap)
    if len(older) == 0:
        return tracks
    rows = np.arange(len(tracks))
    heir = rows.copy()
    np.minimum.at(heir, newer, older)
    while (heir[heir] != heir).any():
        heir = heir[heir]

    support = tracks.points * ~tracks.missed * np.minimum(tracks.hits - 0.7, 3)
    states = rows.copy()
    for gone in np.flatnonzero(heir != rows):
        stays = heir[gone]
        tracks.id[stays] = tracks.id[stays] or tracks.id[gone]
        if support[gone] > 2 * support[states[stays]] and (tracks.hits[gone] > 1 or not tracks.moving[stays]):
            states[stays] = gone

    kept = np.flatnonzero(heir == rows)
    result = tracks[states[kept]]
    result.serial, result.id, result.born = tracks.serial[kept], tracks.id[kept], tracks.born[kept]
    return result


def _duplicates(tracks: Tracks, model: Model, gap: float) -> tuple[Array, Array]:
    reach = length(tracks.semi_axes)
    small, large = pairs_within(tracks.centre, tracks.centre, 2 * reach + gap)
    once = (reach[large] > reach[small]) | (reach[large] == reach[small]) & (large < small)
    older, newer = np.minimum(small, large)[once], np.maximum(small, large)[once]

    unsure = tracks.cov[older, VELOCITY, VELOCITY] + tracks.cov[newer, VELOCITY, VELOCITY]
    difference = tracks.velocity[older] - tracks.velocity[newer]
    alike = mahalanobis_squared(difference, unsure) < ALIKE**2
    alike |= tracks.still[older] & tracks.still[newer] | (tracks.hits[newer] == 1)
    # A post that a mover brushes stays a post. A piece of its side has no such firm velocity.
    doubt = tracks.cov[:, 5, 5] + tracks.cov[:, 6, 6]
    for one, other in ((older, newer), (newer, older)):
        firm = tracks.still[one] & (tracks.hits[one] > 3) & (doubt[one] < 2 * doubt[other])
        alike &= ~(firm & tracks.moving[other])
    touching = (tracks.cluster[older] == tracks.cluster[newer]) & (tracks.cluster[older] >= 0)
    same = alike & model.same_object(tracks, older, newer, touching)
    return older[same], newer[same]
