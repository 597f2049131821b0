"""Tell which ends of a seen box are the object's own, and how sharply they were seen."""

import numpy as np

from soekf_tracker.filter.compiled import has_kernel
from soekf_tracker.filter.state import Array, rotation
from soekf_tracker.sensing.shadows import BEAM_WIDTH
from soekf_tracker.sensing.view import View

OUTWARD = np.array([-1.0, 1.0])  # the low and the high end of an axis
ROUND_FACE = 0.5  # the most depth, for its breadth, that one face can show
MAX_GRAZING = 8.0  # 1 / sin of the flattest angle at which beams still find the end of a side


def end_blur(view: View, heading: Array, extents: Array, clearance: float, z: Array) -> Array:
    """Return (n, axis, end): the stretch within which each end lies, or infinity if it is hidden.

    An end counts as seen if the sensor sees empty space just past it. That fails behind the
    object itself, behind something in front, and outside the field of view. `extents` are
    relative to the sensor; `z` is the height at which to look.
    """
    blur, probes, beyond = end_probes(heading, extents, view.beam_step, view.width, clearance)
    free = view.sees(probes + view.origin[:2], np.repeat(z, 8), beyond).reshape(-1, 2, 2, 2)
    return np.where(free[..., 0] | free[..., 1], blur, np.inf)


@has_kernel
def end_probes(
    heading: Array, extents: Array, beam_step: float, width: float, clearance: float
) -> tuple[Array, Array, Array]:
    """Return each end's blur if it is in view, two places to look, and how far past them."""
    across = extents[:, ::-1]  # for each axis, the extents along the other
    nearest = np.minimum(np.maximum(across[..., :1], 0), across[..., 1:])
    farthest = np.where(across[..., 1:] > -across[..., :1], across[..., 1:], across[..., :1])
    distance = np.hypot(extents, nearest)
    facing = extents * OUTWARD < 0

    # An end that is turned away shows only as a silhouette, where beams slide along the side.
    grazing = distance / np.maximum(np.abs(nearest), 1e-6)
    blur = np.where(facing, 0.0, beam_step * distance * grazing)
    shadow = (width / 2 + (beam_step / 2 + BEAM_WIDTH) * distance) * grazing
    step = np.where(facing, clearance, np.maximum(shadow, clearance / 2))
    # A rounded face has a little depth, which is not the object's.
    size = extents[..., 1:] - extents[..., :1]
    shallow = size < np.minimum(ROUND_FACE * size[:, ::-1], 3 * clearance)
    resolved = facing | (grazing < MAX_GRAZING) & ~shallow

    # Look past the corner nearest to the sensor, and for a face also past its middle.
    local = np.empty((len(extents), 2, 2, 2, 2))  # (n, axis, end, probe, xy)
    local[..., 0] = (extents + OUTWARD * step)[..., None]
    local[..., 0, 1] = nearest
    local[..., 1, 1] = np.where(facing, (nearest + farthest) / 2, nearest)
    local[:, 1] = local[:, 1, ..., ::-1]
    probes = local.reshape(-1, 8, 2) @ rotation(-heading)
    beyond = np.repeat(np.where(facing, 0.0, clearance).ravel(), 2)
    return np.where(resolved, blur, np.inf), probes.reshape(-1, 2), beyond
