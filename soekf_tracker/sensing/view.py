"""What a sensor could see in one frame, and where it saw empty space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.crop import Points
from soekf_tracker.sensing.shadows import Shadows, cast_shadows, in_field, polar, trace

BLIND_SECTOR = np.radians(30)  # A wider gap in a cloud that shows the ground is out of view.
SECTOR_SAMPLE = 1000


@dataclass
class View:
    """A sensor's place and field of view, and the obstacles that cast shadows in it."""

    origin: Array  # (3,), in the fixed frame
    yaw: float
    field: Array  # middle bearing, half-width, least and greatest range
    beam_step: float
    obstacles: Array  # (n, 2), relative to the origin
    tops: Array  # their highest z above the origin
    planar: bool  # It cannot look over anything.
    width: float  # of one obstacle

    def covers(self, places: Array) -> Array:
        """Tell which places (n, 2) lie in the field of view."""
        return in_field(self.field, *polar(places - self.origin[:2]))

    def sees(self, places: Array, z: Array, beyond: Array) -> Array:
        """Tell which places (n, 2) at height `z` are in plain view, until `beyond` past them."""
        return self._trace(places, z, beyond, 0.0)[0]

    def inspect(self, places: Array, z: Array, margin: Array) -> tuple[Array, Array, Array]:
        """Tell which places seem empty all round, which surely are, and which have an obstacle.

        A planar sensor is sure only if a return came from behind: dark surfaces give none.
        """
        clear, taken, backed = self._trace(places, z, margin, 0.5)
        empty = clear & ~taken
        return empty, empty & backed if self.planar else empty, taken

    def _trace(self, places: Array, z: Array, beyond: Array, aside: float) -> Array:
        z = np.zeros(len(z)) if self.planar else z - self.origin[2]
        return trace(*self._shadows, self.field, *polar(places - self.origin[:2]), z, beyond, aside)

    @cached_property
    def _shadows(self) -> Shadows:
        return cast_shadows(
            self.obstacles, self.tops * (not self.planar), self.width, self.beam_step
        )


def swept_sector(points: Points) -> tuple[float, float]:
    """Return the middle and half-width of the bearings that points cover."""
    stride = len(points[0]) // SECTOR_SAMPLE + 1
    bearings = np.sort(np.arctan2(points[1][::stride], points[0][::stride]))
    gaps = np.concatenate([bearings[1:], bearings[:1] + 2 * np.pi]) - bearings
    if gaps.max(initial=0) < BLIND_SECTOR:
        return 0.0, np.pi
    widest = gaps.argmax()
    return bearings[widest] + gaps[widest] / 2 + np.pi, np.pi - gaps[widest] / 2
