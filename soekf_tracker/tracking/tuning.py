"""The settings that all sources share, in the form that compiled code takes."""

from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.manoeuvre import Dynamics
from soekf_tracker.jit.records import Floats2
from soekf_tracker.settings.schema import Settings

GATE_SIGMAS = 3.5  # beyond which a measurement is not a track's
CRAWL_RATIO = 4.0  # times `moving_speed`; slower things turn no more sharply than at that speed
MIN_CRAWL_SPEED = 1e-3  # m/s
FULL_SPEED_SIZE = 2.0  # m of semi-axis; a smaller box is slower than `max_speed`, in proportion
ELONGATED_RATIO = 1.5  # of length to width, from which a thing is a vehicle rather than round


class Tuning(NamedTuple):
    """settings/schema.py describes the fields that are settings."""

    max_length: float
    max_width: float
    max_coast: float
    max_hidden: float
    confirm_frames: int
    max_speed: float
    moving_speed: float
    moving_only: bool
    static: bool
    dynamics: Dynamics
    kinds: Floats2  # rows of half the length, half the width, and the height
    person_radius: float  # half the length of the largest round kind, or 0
    person_height: float  # that of the lowest round kind
    people_only: bool  # All kinds are round.


def tuning_for(settings: Settings) -> Tuning:
    motion, limits, static = settings.motion, settings.tracks, settings.motion.model == 'static'
    kinds = np.reshape(list(settings.sizes.values()), (-1, 3)) * [0.5, 0.5, 1]
    is_round = kinds[:, 0] < ELONGATED_RATIO * kinds[:, 1]
    return Tuning(
        max_length=limits.max_length,
        max_width=limits.max_width,
        max_coast=limits.max_coast,
        max_hidden=limits.max_hidden,
        confirm_frames=limits.confirm_frames,
        max_speed=motion.max_speed,
        moving_speed=motion.moving_speed,
        moving_only=settings.moving_only,
        static=static,
        dynamics=Dynamics(
            0.0 if static else motion.acceleration_noise,
            motion.turn_noise,
            motion.size_noise,
            CRAWL_RATIO * motion.moving_speed + MIN_CRAWL_SPEED,
            motion.model == 'adaptive',
        ),
        kinds=kinds,
        person_radius=float(kinds[is_round, 0].max(initial=0)),
        person_height=float(kinds[is_round, 2].min(initial=np.inf)),
        people_only=bool(is_round.all()),
    )
