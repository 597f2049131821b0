"""The settings, in the form that compiled code takes."""

import math
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.manoeuvre import Dynamics
from soekf_tracker.jit.records import Floats2
from soekf_tracker.settings.schema import Settings, Source

LEAST_NOISE = 1e-3  # m; gates and box fits need a scale, though the filter itself does not
CRAWL = 4.0  # in moving speeds; slower things turn no more sharply than at this speed
ELONGATED = 1.5  # length for width, from which a thing is a vehicle rather than round


class Tuning(NamedTuple):
    """The settings that apply to one source's frames. settings/schema.py describes them."""

    outline: bool  # Its points lie on the faces that are turned to it, not all over an object.
    noise: float
    bearing_noise: float  # rad
    spread_along: float
    spread_across: float
    gap: float  # m between clusters, and the unit of most lengths, so that they suit any scale
    min_points: int
    detection_probability: float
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
    person_radius: float  # half the length of the largest round kind, or 0
    people_only: bool  # All kinds are round.


def tuning_for(settings: Settings, source: Source) -> Tuning:
    motion, limits, static = settings.motion, settings.tracks, settings.motion.model == 'static'
    kinds = np.reshape(list(settings.sizes.values()), (-1, 3)) * [0.5, 0.5, 1]
    is_round = kinds[:, 0] < ELONGATED * kinds[:, 1]
    return Tuning(
        outline=source.model == 'outline' and source.has_rays,
        noise=max(source.noise, LEAST_NOISE),
        bearing_noise=math.radians(source.bearing_noise),
        spread_along=source.spread[0],
        spread_across=source.spread[1],
        gap=source.gap,
        min_points=source.min_points,
        detection_probability=source.detection_probability,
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
        person_radius=float(kinds[is_round, 0].max(initial=0)),
        people_only=bool(is_round.all()),
    )
