"""A frame as the tracker sees it: clustered columns of points in the fixed frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.jit.records import Bools, Floats, Ints
from soekf_tracker.sensing.doppler import Doppler
from soekf_tracker.sensing.rays import Rays


class Columns(NamedTuple):
    """Each stands for the returns in one small upright column, or for a single return."""

    x: Floats
    y: Floats
    bottom: Floats
    top: Floats
    floor: Floats  # the ground under it, or else its bottom
    returns: Floats
    time: Floats  # s after the stamp
    speed: Floats  # m/s over the ground, away from the sensor; NaN if not measured
    moves: Bools  # That speed is clearly not zero.
    appeared: Floats  # APPEARED if it moves or its place was empty just now, MAYBE_APPEARED, or 0
    stood: Floats  # s for which earlier frames show something in its place
    foreground: Bools  # It has appeared, or stands in what is known as free space.
    settled: Floats  # s for which it is known as background, or 0
    cluster: Ints  # numbered from 0


class Viewpoint(NamedTuple):
    """The sensor at a frame's stamp."""

    stamp: float
    x: float
    y: float
    z: float
    bearing: float  # the middle of the field of view
    half_width: float
    nearest: float
    farthest: float
    planar: bool  # It cannot tell heights.
    labelled: bool  # The sender made the clusters, so each is one object.
    speed: float = 0.0  # m/s; how fast it travels
    tilt_rate: float = 0.0  # rad/s; how fast it rolls and pitches
    has_rays: bool = True  # It shows free space, as a lidar does and a radar does not.
    has_boxes: bool = False  # Each column is the centre of a detector's box.

    @property
    def origin(self) -> Array:
        return np.array([self.x, self.y, self.z])


@dataclass(frozen=True)
class Frame:
    source: str
    view: Viewpoint
    columns: Columns
    clusters: int
    rays: Rays  # valid until the sensor's next frame
    jump: Array | None  # (4, 4), if the fixed frame has jumped since the frame before
    left: dict[str, int]  # what remained after each stage
    members: Callable[[], tuple[Array, Array, Array]]  # the returns' index, place, column or -1
    doppler: Doppler | None  # if the columns have speeds
    detections: Array  # of `Detection`, one for each column if the view has boxes
    fleeting: bool  # Nothing in view keeps its place, so the rays cannot tell what moves.

    @property
    def stamp(self) -> float:
        return self.view.stamp

    @property
    def xy(self) -> Array:
        return np.array(self.columns[:2]).T
