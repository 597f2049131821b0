"""Join the tracks that follow one object."""

import numpy as np

from soekf_tracker.filter.state import VELOCITY, Array, length, mahalanobis_squared
from soekf_tracker.tracking.groups import pairs_within
from soekf_tracker.tracking.model import Model
from soekf_tracker.tracking.tracks import YOUNG, Tracks

ALIKE = 2.0  # standard deviations between two velocities


def absorb_duplicates(tracks: Tracks, model: Model, gap: float) -> Array:
    """Return the mask of the tracks that stay: of each object, the oldest.

    It takes over the state of a duplicate that rests on far more points.
    """
    rows = np.arange(len(tracks))
    heir = rows.copy()
    for older, newer in sorted(zip(*_duplicates(tracks, model, gap), strict=True)):
        heir[newer] = min(heir[newer], heir[older])

    support = tracks.points * ~tracks.missed * np.minimum(tracks.hits - 0.7, YOUNG)
    for gone in np.flatnonzero(heir != rows).tolist():
        stays = heir[gone]
        identity = tracks.serial[stays], tracks.id[stays] or tracks.id[gone], tracks.born[stays]
        loses_velocity = tracks.hits[gone] == 1 and tracks.moving[stays]
        if support[gone] > 2 * support[stays] and not loses_velocity:
            tracks.copy_row(gone, stays)
            support[stays] = support[gone]
        tracks.serial[stays], tracks.id[stays], tracks.born[stays] = identity
    return heir == rows


def _duplicates(tracks: Tracks, model: Model, gap: float) -> tuple[Array, Array]:
    reach = length(tracks.semi_axes)
    small, large = pairs_within(tracks.centre, tracks.centre, 2 * reach + gap)
    once = (reach[large] > reach[small]) | (reach[large] == reach[small]) & (large < small)
    small, large = small[once], large[once]
    touching = (tracks.cluster[large] == tracks.cluster[small]) & ~tracks.missed[large]
    same = model.same_object(tracks, large, small, touching)
    older, newer = np.minimum(small, large)[same], np.maximum(small, large)[same]
    if len(older) == 0:
        return older, newer

    unsure = tracks.cov[older, VELOCITY, VELOCITY] + tracks.cov[newer, VELOCITY, VELOCITY]
    alike = mahalanobis_squared(tracks.velocity[older] - tracks.velocity[newer], unsure) < ALIKE**2
    alike |= tracks.still[older] & tracks.still[newer] | (tracks.hits[newer] == 1)
    # A post that a mover brushes stays a post. A piece of its side has no such firm velocity.
    settled, doubt = tracks.settled, tracks.speed_variance
    for post, mover in ((older, newer), (newer, older)):
        alike &= ~(settled[post] & tracks.moving[mover] & (doubt[post] < 2 * doubt[mover]))
    return older[alike], newer[alike]
