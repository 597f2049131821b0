"""The compiled twin of `batch.apply`."""

import numpy as np

from soekf_tracker.filter.manoeuvre import STATES
from soekf_tracker.filter.soekf_kernel import correct, fill_moments, reflect_negative_axes
from soekf_tracker.tracking.models.batch import Batch
from soekf_tracker.tracking.tracks import Tracks


def apply(batch: Batch, tracks: Tracks) -> None:
    work = np.empty((5, 5)), np.empty((5, STATES + 1))
    for index in range(len(batch)):
        point, track = batch[index], tracks[batch[index].track]
        spread, anchor = (point.spread[0], point.spread[1]), (point.anchor[0], point.anchor[1])
        # As slices they have the types of `update_one`, so the filter is compiled only once.
        mean, cov, noise = track.mean[:], track.cov[:], (point.xx, point.yy, point.xy)
        fill_moments(mean, cov, (point.x, point.y), noise, spread, anchor, work)
        correct(mean, cov, *work)
        if index + 1 == len(batch) or batch[index + 1].track != point.track:
            reflect_negative_axes(mean, cov)
