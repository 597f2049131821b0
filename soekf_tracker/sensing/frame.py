"""What was observed: one frame as the tracker sees it, in the fixed frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.jit.records import Bools, Floats, Floats2, Ints, record, shaped
from soekf_tracker.sensing.rays.image import Rays
from soekf_tracker.sensing.source import SourceModel
from soekf_tracker.settings.schema import Source

# The modes of a frame, which say what its columns are.
OUTLINES = 0  # returns from the faces that are turned to the sensor
POINTS = 1  # points from all over each object
SPARSE = 2  # a radar's few points, which their Doppler speeds tell apart
BOXES = 3  # the centres of a detector's boxes

# How surely a column has appeared.
APPEARED = 1.0  # It moves, or its place was empty just now.
MAYBE_APPEARED = 0.5  # Its place gave no return just now.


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
    appeared: Floats  # APPEARED, MAYBE_APPEARED, or 0
    stood: Floats  # s for which earlier frames show something in its place
    settled: Floats  # s for which it is known as background, or 0
    moves: Bools  # Its Doppler speed is clearly not zero.
    foreground: Bools  # It has appeared, or stands in what is known as free space.
    cluster: Ints  # numbered from 0


class Viewpoint(NamedTuple):
    """The sensor's place, field of view and motion at a frame's stamp."""

    x: float
    y: float
    z: float
    bearing: float  # rad; the middle of the field of view
    half_width: float  # rad
    nearest: float  # m
    farthest: float  # m
    speed: float = 0.0  # m/s; how fast it travels
    tilt_rate: float = 0.0  # rad/s; how fast it rolls and pitches

    @property
    def origin(self) -> Array:
        return np.array(self[:3])


class Doppler(NamedTuple):
    """What a frame's Doppler speeds are to be read with."""

    measured: bool = False  # Otherwise the frame has none.
    signed: bool = False  # Otherwise all of them may have the wrong sign.
    vx: float = 0.0  # m/s; the sensor's velocity
    vy: float = 0.0


@record
class Detection:
    """What a detector's box adds to its column, which is its centre."""

    heading: float
    size: Array = shaped(2)  # semi-axes
    covariance: Array = shaped(3)  # xx, xy and yy of the centre
    velocity: Array = shaped(2)  # NaN if not given
    velocity_variance: float  # 0 if not given
    label: int  # its class, as an index into the rig's `classes`; -1 if it has none
    score: float  # NaN if not given
    log_odds: float  # that it is real, by its score
    weak: bool  # Its score is below `min_score`.


class Frame(NamedTuple):
    stamp: float  # the newest of all sources' frames so far
    lag: float  # s by which this one was taken before that
    interval: float  # s since the sensor's previous frame
    mode: int
    has_rays: bool  # It shows free space, as a lidar does and a radar does not.
    planar: bool  # It cannot tell heights.
    labelled: bool  # The sender made the clusters, so each is one object.
    fleeting: bool  # Nothing in view keeps its place, so the rays cannot tell what moves.
    source: SourceModel
    sensor: Viewpoint
    doppler: Doppler
    columns: Columns
    clusters: int
    detections: Sequence[Detection]  # one for each column in the mode BOXES
    watched: Floats2  # for a radar, rows of the `Viewpoint` of each detector that is at work
    rays: Rays  # valid until the sensor's next frame

    @property
    def xy(self) -> Array:
        return np.array(self.columns[:2]).T


def mode_of(posed: PosedFrame, source: Source, doppler: Doppler) -> int:
    if posed.returns.boxes is not None:
        return BOXES
    if source.has_rays:
        return OUTLINES if source.model == 'outline' else POINTS
    return SPARSE if doppler.measured else POINTS
