"""The measurements of all tracks, gathered for one run of the sequential update."""

from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.soekf import update_many
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import entry, has_kernel
from soekf_tracker.jit.records import record, rows_of, shaped
from soekf_tracker.tracking.tracks import Tracks


@record
class Measurement:
    """One point for the filter. A track's measurements follow each other."""

    track: int
    x: float
    y: float
    xx: float  # the covariance of its noise
    xy: float
    yy: float
    anchor: Array = shaped(2)  # where on the object it lies, in semi-axes
    spread: Array = shaped(2)  # the variance of its source about that, in semi-axes squared


Batch = Sequence[Measurement]


@entry
@has_kernel
def apply(batch: Batch, tracks: Tracks) -> None:
    """Update each track with its measurements, which all have one spread."""
    rows, states = np.asarray(batch), np.asarray(tracks)
    for spread in set(map(tuple, rows['spread'].tolist())):
        some = rows_of(rows, (rows['spread'] == spread).all(axis=1))
        bounds = np.searchsorted(some['track'], np.arange(len(tracks) + 1))
        points = np.column_stack([some['x'], some['y']])
        noises = np.array([[some['xx'], some['xy']], [some['xy'], some['yy']]]).T.copy()
        each = points, noises, some['anchor']
        update_many(states['mean'], states['cov'], bounds, each, np.array(spread))
