"""Size beyond what is in view: from what was seen before, and from the usual size of its kind."""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import (
    CENTRE,
    ORIENTATION,
    SEMI_AXES,
    Array,
    along_axes,
    rotation,
    transposed,
)
from soekf_tracker.tracking.outline.boxes import Boxes
from soekf_tracker.tracking.outline.kinds import NO_KIND, VARIETY, best_kind, both_ways, misfits
from soekf_tracker.tracking.tracks import Tracks

MEMORY = 0.8  # the weight of earlier frames in a kind's misfit
LOYALTY = 0.3  # what another kind must gain to replace the present one
# How fast, a frame, the remembered size follows a larger view, a smaller whole one, and a part.
GROW, SHRINK, FORGET = 0.5, 0.1, 0.002
MEASURE, UNMEASURE = 0.3, 0.02  # the same, for having seen both ends
ROUNDING = 0.5  # the share of its radius of curvature that a rounded end can hide


@dataclass(frozen=True)
class SizePriors:
    kinds: Array  # rows of [length, width, height]
    ceiling: float | None  # where heights are cut off; None if the sensor cannot tell them

    def adapt(self, tracks: Tracks, boxes: Boxes, alone: Array) -> None:
        """Resize each track to agree with its box, its past and its kind."""
        whole, new = boxes.whole, (tracks.hits == 0)[:, None]
        self._remember(tracks, boxes.half_size, whole, new, alone)
        usual, doubt = self._usual_size(tracks, boxes)
        new_kind = new | (usual != tracks.usual_size)
        tracks.usual_size[:] = usual

        seen = tracks.seen_size
        rounded = seen + ROUNDING * np.minimum(usual, usual[:, ::-1]) ** 2 / np.maximum(usual, 1e-9)
        least = np.minimum((1 - VARIETY) * usual, np.where(tracks.measured > 0.5, rounded, np.inf))
        kept = np.minimum(
            np.maximum(tracks.semi_axes, least), np.maximum((1 + VARIETY) * seen, usual)
        )
        sizes = np.maximum(np.where(new_kind, usual, kept), seen)
        hidden_doubt = doubt * ~whole * (1 - tracks.measured) ** 2
        variances = np.maximum(new_kind * (VARIETY * sizes) ** 2, hidden_doubt)
        resize(tracks.mean, tracks.cov, sizes, variances, boxes.surer_end)

    @staticmethod
    def _remember(tracks: Tracks, seen: Array, whole: Array, new: Array, alone: Array) -> None:
        """Update the size seen. A track that shares its cluster cannot grow into its neighbour."""
        seen = np.where(alone[:, None], seen, np.minimum(seen, tracks.semi_axes))
        grow = GROW * (1 - 0.7 * tracks.measured * ~tracks.moving[:, None])
        rate = np.where(seen > tracks.seen_size, grow, np.where(whole, SHRINK, FORGET))
        tracks.seen_size += np.maximum(rate, new) * (seen - tracks.seen_size)
        tracks.measured += np.where(whole, MEASURE, UNMEASURE) * (whole - tracks.measured)

    def _usual_size(self, tracks: Tracks, boxes: Boxes) -> tuple[Array, Array]:
        """Update `tracks.misfit`; return the best kind's semi-axes (n, 2) and their variance."""
        seen = tracks.seen_size
        if len(self.kinds) == 0:
            return np.zeros_like(seen), np.maximum(seen, seen[:, ::-1]) ** 2 / 4
        ceiling = self.ceiling or np.inf
        kinds = np.minimum(self.kinds * [0.5, 0.5, 1], [np.inf, np.inf, ceiling])
        heights, across = tracks.height * (ceiling < np.inf), np.abs(boxes.middle[:, ::-1]) + 1e-9
        latest = misfits(kinds, seen, tracks.measured, heights, across)
        gain = np.maximum(1 / (tracks.hits + 1), 1 - MEMORY)[:, None, None]
        tracks.misfit += gain * (latest - tracks.misfit)

        sizes, usual = both_ways(kinds), tracks.usual_size[:, None, None]
        same = (usual[..., 0] == sizes[..., 0]) & (usual[..., 1] == sizes[..., 1])
        # What is too tall to see whole and has not moved is likelier a wall than a lorry.
        wall = (tracks.evidence == 0)[:, None, None] & (self.kinds[:, 2:] > ceiling)
        misfit = tracks.misfit + np.where(same, -LOYALTY, NO_KIND * wall)
        misfit[..., 1] += NO_KIND * tracks.moving[:, None]  # What moves, moves lengthwise.
        return best_kind(kinds, misfit, seen)


def lengthen(tracks: Tracks, boxes: Boxes, origin: Array, slack: float) -> None:
    """Let vehicles that are adrift grow at the back: a tram passing a gap has not stopped."""
    ahead = np.sign(along_axes(tracks.velocity, boxes.heading))
    centre = along_axes(tracks.centre - origin, boxes.heading)
    trailing = boxes.half_size - ahead * (boxes.middle - centre) - tracks.semi_axes
    growth = np.maximum(trailing + slack, 0) / 2 * tracks.adrift[:, None] * [1, 0]
    sizes = tracks.semi_axes + growth
    tracks.seen_size[:] = np.where(growth > 0, sizes, tracks.seen_size)
    resize(tracks.mean, tracks.cov, sizes, np.zeros_like(sizes), ahead)


@has_kernel
def resize(means: Array, covs: Array, sizes: Array, variances: Array, held: Array) -> None:
    """Set the semi-axes to `sizes` and raise their variances to at least `variances`, in place.

    The end `held` (-1, 1, or 0 for neither) stays where it is and as certain as it is, so that
    a change of size is not taken for motion.
    """
    lever = np.zeros((len(means), 2, 7))  # how the state moves as each semi-axis grows
    lever[..., CENTRE] = -held[..., None] * transposed(rotation(means[:, ORIENTATION]))
    lever[..., SEMI_AXES] = np.eye(2)
    means += ((sizes - means[:, SEMI_AXES])[:, None] @ lever)[:, 0]
    added = np.maximum(variances - covs[:, [3, 4], [3, 4]], 0)
    covs += transposed(lever) * added[:, None] @ lever
