"""How many beams suit a sensor's range images. A change wipes them, so it must be worth that."""

import math

import numpy as np

from soekf_tracker.filter.algebra import clamp
from soekf_tracker.filter.state import Array
from soekf_tracker.sensing.rays.image import NO_RAY, cast

MIN_BEAMS = 90
USUAL_BEAMS = 720
MAX_BEAMS = 1000
BEAMS_PER_STEP = 5.8  # rad; under a turn, so that each of a scan's beams gets a ray
MIN_DENSITY_RETURNS = 200  # from which a cloud shows how dense its rays are
# The beams are chosen anew once the rays' density has been out of these limits for a while.
DENSER_RATIO = 1.15
THINNER_SCAN_RATIO = BEAMS_PER_STEP / math.tau
THINNER_CLOUD_RATIO = 0.5  # A cloud also loses returns to the sky.
PATIENCE_SECONDS = 0.25
SAME_BEAMS_RATIO = 1.3  # within which a cloud's beams differ by chance


class Resolution:
    def __init__(self) -> None:
        self.beams, self.rings = USUAL_BEAMS, 1.0
        self._density, self._suited = 0.0, math.inf  # what they are for; when a frame last had it

    def revise(
        self, stamp: float, points: Array, count: int, rows: int, beam_step: float | None
    ) -> None:
        """Take a frame's points, of which `count` are returns. Only a scan has a `beam_step`."""
        if beam_step is None and count < MIN_DENSITY_RETURNS:
            return
        density = count if beam_step is None else 1 / max(beam_step, 1e-6)
        least = THINNER_CLOUD_RATIO if beam_step is None else THINNER_SCAN_RATIO
        if least * self._density < density < DENSER_RATIO * self._density:
            self._suited = stamp
        elif not 0 <= stamp - self._suited < PATIENCE_SECONDS:
            if beam_step is None:
                beams, self.rings = _of_cloud(points, rows)
                is_same = 1 / SAME_BEAMS_RATIO < beams / self.beams < SAME_BEAMS_RATIO
                self.beams = self.beams if self._density and is_same else beams
            else:
                self.beams = int(clamp(BEAMS_PER_STEP * density, MIN_BEAMS, MAX_BEAMS))
            self._density, self._suited = density, stamp


def _of_cloud(points: Array, rows: int) -> tuple[int, float]:
    """Return the most beams at which a ray still has a neighbour, and the share of rows in use."""

    def filled(beams: int) -> Array:
        cast(points, image := np.full((rows, beams), NO_RAY, dtype=np.int32))
        return image < NO_RAY

    def joined(cells: Array) -> float:
        near = cells | np.roll(cells, 1, axis=0) | np.roll(cells, -1, axis=0)
        return float(np.roll(near, 1, axis=1)[cells].mean()) if cells.any() else 0.0

    choices = np.geomspace(MAX_BEAMS, MIN_BEAMS, 24).astype(int).tolist()
    coarse = filled(choices[-6])
    least, used = 0.98 * joined(coarse), np.flatnonzero(coarse.any(axis=1))
    beams = next(beams for beams in choices if joined(filled(beams)) >= least)
    return int(beams), float(len(used) / (np.ptp(used) + 1)) if len(used) else 1.0
