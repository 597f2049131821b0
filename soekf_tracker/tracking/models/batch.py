"""Measurements of many tracks, gathered for one run of the sequential update."""

from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.soekf import update_many
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.records import Floats2, Floats3, Ints


class Batch(NamedTuple):
    counts: Ints  # for each track, from the second entry on
    points: Floats2
    noises: Floats3
    anchors: Floats2  # where on the object each lies, in semi-axes


def empty_batch(tracks: int, size: int) -> Batch:
    counts = np.zeros(tracks + 1, np.int64)
    return Batch(counts, np.empty((size, 2)), np.empty((size, 2, 2)), np.zeros((size, 2)))


@compiled
def put(
    batch: Batch, row: int, x: float, y: float, cos: float, sin: float, along: float, across: float
) -> None:
    """Write a point, with the variances of its noise along a direction and across that."""
    batch.points[row, 0], batch.points[row, 1] = x, y
    batch.noises[row, 0, 0] = along * cos * cos + across * sin * sin
    batch.noises[row, 1, 1] = along * sin * sin + across * cos * cos
    batch.noises[row, 0, 1] = batch.noises[row, 1, 0] = (along - across) * cos * sin


def apply(batch: Batch, tracks: Array, spread: tuple[float, float]) -> None:
    bounds, (_, points, noises, anchors) = batch.counts.cumsum(), batch
    update_many(tracks['mean'], tracks['cov'], bounds, points, noises, np.array(spread), anchors)
