"""Size beyond what is in view: from what was seen before, and from the usual size of its kind."""

from dataclasses import dataclass

import numpy as np

from soekf_tracker.filter.state import CENTRE, SEMI_AXES, Array, rotation, transposed
from soekf_tracker.tracking.boxes import Boxes
from soekf_tracker.tracking.tracks import Tracks

VARIETY = 0.12  # Sizes within a kind differ by about this share.
MEMORY = 0.8  # the weight of earlier frames in a kind's misfit
NO_KIND = 4.0  # the misfit from which an object is taken as it is seen
LOYALTY = 0.3  # what another kind must gain to replace the present one
# How fast, a frame, the remembered size follows a larger view, a smaller whole one, and a part.
GROW, SHRINK, FORGET = 0.5, 0.1, 0.002


@dataclass(frozen=True)
class SizePriors:
    kinds: Array  # rows of [length, width, height]
    ceiling: float | None  # where heights are cut off; None if the sensor cannot tell them

    def adapt(self, tracks: Tracks, boxes: Boxes, alone: Array) -> None:
        """Resize each track to agree with its box, its past and its kind.

        The end seen best stays in place, so that a change of size is not taken for motion. A
        track that is not `alone` in its cluster cannot grow into its neighbour.
        """
        sizes, whole = tracks.semi_axes, boxes.whole
        seen = np.where(alone[:, None], boxes.half_size, np.minimum(boxes.half_size, sizes))
        rate = np.where(seen > tracks.seen_size, GROW, np.where(whole, SHRINK, FORGET))
        rate[tracks.hits == 0] = 1
        tracks.seen_size += rate * (seen - tracks.seen_size)

        tracks.measured += np.where(whole, 0.3, 0.02) * (whole - tracks.measured)
        usual, doubt = self._usual_size(tracks)
        new_kind = (usual != tracks.usual_size) | (tracks.hits == 0)[:, None]
        tracks.usual_size[:] = usual
        least = np.maximum(tracks.seen_size, np.minimum((1 - VARIETY) * usual, np.where(tracks.measured > 0.5, tracks.seen_size + 0.4 * usual.min(axis=1, keepdims=True), np.inf)))
        most = np.maximum((1 + VARIETY) * tracks.seen_size, usual)
        wanted = np.where(new_kind, np.maximum(usual, tracks.seen_size), np.clip(sizes, least, most))
        doubt = np.maximum(np.maximum(new_kind * (VARIETY * wanted) ** 2, doubt * ~whole * (1 - tracks.measured) ** 2) - tracks.cov[:, [3, 4], [3, 4]], 0)

        # One row for each axis: how the state moves when that semi-axis grows by one.
        lever = np.zeros((len(tracks), 2, 7))
        lever[..., CENTRE] = -boxes.surer_end[..., None] * transposed(rotation(tracks.orientation))
        lever[..., SEMI_AXES] = np.eye(2)
        tracks.mean += ((wanted - sizes)[:, None] @ lever)[:, 0]
        tracks.cov += transposed(lever) * doubt[:, None] @ lever

    def _usual_size(self, tracks: Tracks) -> tuple[Array, Array]:
        """Update `tracks.misfit`, and return the semi-axes (n, 2) of the best kind, or zeros."""
        if len(self.kinds) == 0:
            return np.zeros((len(tracks), 2)), np.maximum(tracks.seen_size, tracks.seen_size[:, ::-1]) ** 2 / 4
        sizes = np.stack([self.kinds[:, :2], self.kinds[:, 1::-1]], axis=1) / 2  # kind, way, axis
        ratio = np.log(tracks.seen_size)[:, None, None] - np.log(sizes)
        # Too large rules a kind out. Too small counts less: dark paint and glass give no returns.
        longer = tracks.seen_size >= tracks.seen_size[:, ::-1]
        too_small = tracks.measured[:, None, None] * np.minimum((ratio / 0.4) ** 2 / 2, 2.0) - 0.6 * ratio * longer[:, None, None]
        by_axis = np.where(ratio > 0, (ratio / 0.15) ** 2 / 2, too_small)
        misfit = by_axis[..., 0] + by_axis[..., 1] + self._height_misfit(tracks)[..., None]
        memory = np.minimum(tracks.hits / (tracks.hits + 1), MEMORY)[:, None, None]
        tracks.misfit[:] = memory * tracks.misfit + (1 - memory) * np.minimum(misfit, 3 * NO_KIND)

        same = tracks.usual_size[:, None, None] == sizes
        total = tracks.misfit - LOYALTY * (same[..., 0] & same[..., 1])
        total[tracks.moving, :, 1] += NO_KIND  # What moves, moves lengthwise.
        if self.ceiling is not None:  # What is that tall and has never moved is likelier a wall.
            walls = (tracks.evidence == 0)[:, None] & (self.kinds[:, 2] > self.ceiling)
            total += NO_KIND * (walls[..., None] & ~(same[..., 0] & same[..., 1]))
        total = total.reshape(len(tracks), -1)
        sizes = sizes.reshape(-1, 2)
        usual = sizes[total.argmin(axis=1)] * (total.min(axis=1) < NO_KIND)[:, None]
        weights = np.exp(-total)
        weights /= weights.sum(axis=1, keepdims=True) + np.exp(-NO_KIND)
        best = np.maximum(usual, tracks.seen_size)
        doubt = weights @ sizes**2 * (1 + VARIETY**2) - 2 * best * (weights @ sizes) + best**2 * weights.sum(axis=1, keepdims=True)
        return usual, doubt

    def _height_misfit(self, tracks: Tracks) -> Array:
        if self.ceiling is None:
            return np.zeros((len(tracks), len(self.kinds)))
        heights = np.minimum(self.kinds[:, 2], self.ceiling)
        ratio = np.log(np.maximum(tracks.height, 0.01))[:, None] - np.log(heights)
        # Beams pass over the top, so an object more often seems too low than too tall.
        return (ratio / np.where(ratio > 0, 0.2, 0.4)) ** 2 / 2
