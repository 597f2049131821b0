"""How good a source is: all that the tracker assumes of its measurements, in one place."""

import math
from typing import NamedTuple

from soekf_tracker.jit.compiled import compiled
from soekf_tracker.settings.schema import Source

MIN_NOISE = 1e-3  # m; gates and box fits need a scale, though the filter itself does not
FALSE_ALARM_PROBABILITY = 0.1
CLUTTER_SCALE = 130.0  # a radar's moving clutter, as in `clutter_spatial_density`
CLUTTER_RANGE_OFFSET = 10.0  # m


class SourceModel(NamedTuple):
    """The source of one frame. settings/schema.py describes the fields that are settings."""

    number: int  # its place among the sources in the settings
    noise: float  # m
    bearing_noise: float  # rad
    spread: tuple[float, float]
    detection_probability: float
    false_alarm_probability: float  # that clutter falls in the gate of a track with no object
    clutter_scale: float
    margin: float  # m; the tolerance in comparing places and sizes, and the least size
    gap: float  # m between clusters, and the unit of most lengths, so that they suit any scale
    min_points: int
    ceiling: float  # m above the ground at which points are cut off; infinite if none is found


def model_of(source: Source, number: int, detection_probability: float) -> SourceModel:
    noise = max(source.noise, MIN_NOISE)
    return SourceModel(
        number,
        noise,
        math.radians(source.bearing_noise),
        source.spread,
        detection_probability,
        FALSE_ALARM_PROBABILITY,
        CLUTTER_SCALE,
        noise,
        source.gap,
        source.min_points,
        source.max_height if source.remove_ground else math.inf,
    )


@compiled
def clutter_spatial_density(source: SourceModel, distance: float) -> float:
    """Return the density of false points with a Doppler speed, at this range."""
    return source.clutter_scale / (distance + CLUTTER_RANGE_OFFSET) ** 2
