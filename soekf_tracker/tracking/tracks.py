"""A track, and the settings as the logic on objects takes them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.manoeuvre import STATES, Dynamics, X, Y
from soekf_tracker.filter.state import Array
from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.records import Floats2, record, shaped
from soekf_tracker.settings.schema import Settings, Source

YOUNG = 3  # sightings, in which a track's size and velocity are still open
GATE = 3.5  # standard deviations
LEAST_NOISE = 1e-3  # m; gates and box fits need a scale, though the filter itself does not
CRAWL = 4.0  # moving speeds
OUTLINE_LASTS = 0.5  # s
NO_KIND = -1
UNBOUNDED = 1e6  # m


@record
class Track:
    """Tracks are kept oldest first."""

    mean: Array = shaped(STATES)
    cov: Array = shaped(STATES, STATES)
    work: Array = shaped(STATES)  # scratch space
    serial: int  # counts all tracks
    heir: int  # the serial of the track that absorbed it, or 0
    id: int  # counts the confirmed ones; 0 while tentative
    born: float
    predicted: float  # the time at which the state holds
    last_seen: float
    measured: float  # when an outline was last fitted to it
    hits: int
    existence: float
    missed: bool  # It had no points in the latest frame that could have shown it.
    ended: bool
    # Its latest points.
    returns: float
    offset: Array = shaped(2)  # from the centre to their middle
    cluster: int  # the one that holds most of them, or -1
    alone: bool  # Neither another track nor background shares that cluster.
    fresh: bool  # Most lie where there was nothing before.
    bottom: float
    height: float
    # Moving or still.
    odds: float  # log-odds that it moves
    moving: bool
    has_moved: bool
    still: bool  # Nothing speaks for motion, so its velocity is put down to the view.
    resting: bool  # It has been still for a while; it stays in place, and is seldom measured.
    # How it moves.
    expected: Array = shaped(3)  # the predicted velocity and its variance
    surprise: Array = shaped(2)  # the velocity's recent corrections, in standard deviations
    steered: bool  # It points the way it travels.
    # What Doppler speeds say of it.
    flutter: float  # the variance of its parts' Doppler speeds about the body's
    heard: float  # the mean size of its latest Doppler speeds
    guessed: bool  # It was born before their sign was known, and its velocity rests on places.
    mirrored: float  # the age up to which it counts as another's mirror image
    alias: float  # m/s by which its Doppler speeds are wrapped round
    lead: float  # m by which its points have lately run ahead of their speeds, along the beam
    steps: float  # the sum of the squared steps of that
    middle: Array = shaped(2)  # of its latest points
    fit: float  # how much likelier its latest points are from it than from clutter
    suspect: bool  # It may well be clutter, so it is not confirmed yet.
    blur: Array = shaped(2)  # variances of place and velocity that the filter cannot know of
    # Its size, as semi-axes.
    seen: Array = shaped(2)  # the largest seen lately
    most: Array = shaped(2)  # beyond these, rays have crossed
    box_error: float  # the variance of the centre that comes of its being no box
    kind: int  # a row of the kinds, or NO_KIND
    kind_probability: float


Tracks = Sequence[Track]


@compiled
def middle_of(track: Track) -> tuple[float, float]:
    """Return where the middle of an outline's points should be."""
    return track.mean[X] + track.offset[0], track.mean[Y] + track.offset[1]


@compiled
def is_outlined(track: Track, stamp: float) -> bool:
    """Tell whether a lidar has its place and shape in hand, which scattered points would blur."""
    return bool(track.seen[0] > 0 and stamp - track.measured < OUTLINE_LASTS)


class Tuning(NamedTuple):
    """The settings that apply to one source's frames."""

    noise: float
    bearing_noise: float  # rad
    spread_along: float
    spread_across: float
    gap: float
    min_points: int
    detection: float
    ceiling: float  # where heights are cut off; infinite if the sensor cannot tell them
    max_length: float
    max_width: float
    max_coast: float
    confirm_frames: int
    max_speed: float
    moving_speed: float
    static: bool
    dynamics: Dynamics
    kinds: Floats2  # rows of half the length, half the width, and the height


def tuning_for(settings: Settings, source: Source) -> Tuning:
    motion, limits, static = settings.motion, settings.tracks, settings.motion.model == 'static'
    kinds = np.reshape(list(settings.sizes.values()), (-1, 3)) * [0.5, 0.5, 1]
    return Tuning(
        noise=max(source.noise, LEAST_NOISE),
        bearing_noise=math.radians(source.bearing_noise),
        spread_along=source.spread[0],
        spread_across=source.spread[1],
        gap=source.gap,
        min_points=source.min_points,
        detection=source.detection_probability,
        ceiling=source.max_height if source.remove_ground else math.inf,
        max_length=limits.max_length,
        max_width=limits.max_width,
        max_coast=limits.max_coast,
        confirm_frames=limits.confirm_frames,
        max_speed=motion.max_speed,
        moving_speed=motion.moving_speed,
        static=static,
        dynamics=Dynamics(
            0.0 if static else motion.acceleration_noise,
            motion.turn_noise,
            motion.size_noise,
            CRAWL * motion.moving_speed + LEAST_NOISE,
            motion.model == 'adaptive',
        ),
        kinds=kinds,
    )
