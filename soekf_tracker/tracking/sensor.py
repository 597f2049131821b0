"""One source's way from returns to a frame, and its measurement model, as its settings say."""

import math

import numpy as np
from scipy.spatial import cKDTree

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import Returns
from soekf_tracker.sensing.clustering import cluster, count_clusters
from soekf_tracker.sensing.crop import Points, crop
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.ground import above_ground
from soekf_tracker.sensing.thinning import thin
from soekf_tracker.sensing.view import View, swept_sector
from soekf_tracker.settings.schema import Settings, Source
from soekf_tracker.tracking.model import Model
from soekf_tracker.tracking.outline.model import Outline
from soekf_tracker.tracking.outline.sizes import SizePriors
from soekf_tracker.tracking.surface import Surface

LEAST_NOISE = 1e-3  # m; gates and box fits need a scale, though the filter itself does not


def measurement_model(settings: Settings, source: Source) -> Model:
    noise, spread = max(source.noise, LEAST_NOISE), np.array(source.spread)
    if source.model == 'surface':
        return Surface(noise, math.radians(source.bearing_noise), spread, source.gap)
    kinds = np.reshape(list(settings.sizes.values()), (-1, 3))
    ceiling = source.max_height if source.remove_ground else None
    return Outline(noise, spread, source.gap, SizePriors(kinds, ceiling))


def sense(
    returns: Returns, stamp: float, pose: Array, to_base: Array, settings: Settings, source: Source
) -> tuple[Frame, dict[str, int]]:
    """Return the frame, and how much was left after each stage."""
    origin, ranges = pose[:3, 3], (source.min_range, source.max_range)
    points, kept, (valid, in_range) = crop(returns, pose[:3, :3], ranges, to_base, settings.body)
    left = {'received': returns.count, 'valid': valid, 'in range': in_range}
    left['off the body'] = len(kept)

    if source.remove_ground:
        band = source.min_height, source.max_height
        chosen, ground = above_ground(points, source.max_range, source.ground_slope, *band)
        left['above the ground'] = len(chosen)
    else:
        chosen = np.arange(len(kept), dtype=np.int64)

    if returns.labels is None:
        x, y, bottom, top, counts = thin(points, chosen, source.resolution)
        offsets = np.column_stack([x, y])
        clusters = cluster(offsets, source.gap, source.gap_growth)
    else:
        chosen = chosen[returns.labels[kept[chosen]] >= 0]
        left['labelled'] = len(chosen)
        x, y, bottom, top, counts = thin(points, chosen, 0)
        offsets = np.column_stack([x, y])
        clusters = np.unique(returns.labels[kept[chosen]], return_inverse=True)[1]
    left['clusters'] = count_clusters(clusters)

    planar = returns.sector is not None or len(top) == 0 or top.max() - bottom.min() < 1e-3
    sector = _sector(returns, points, pose, source)
    view = View(
        origin,
        math.atan2(pose[1, 0], pose[0, 0]),
        np.array([*sector, source.min_range, min(source.max_range, returns.max_range)]),
        returns.beam_step,
        offsets,
        top,
        planar,
        source.resolution,
    )
    floor = ground.under(x, y) if source.remove_ground else bottom
    placed = offsets + origin[:2], floor + origin[2], bottom + origin[2], top + origin[2]

    def members() -> tuple[Array, Array, Array]:
        xyz, column = np.column_stack(points), np.full(len(kept), -1)
        column[chosen] = cKDTree(offsets).query(xyz[chosen, :2])[1]
        return kept, xyz + origin, column

    frame = Frame(stamp, *placed, counts, clusters, returns.labels is not None, view, members)
    return frame, {stage: int(count) for stage, count in left.items()}


def _sector(returns: Returns, points: Points, pose: Array, source: Source) -> tuple[float, float]:
    """Return the field of view in the fixed frame: its middle bearing and half-width."""
    if source.remove_ground and source.field_of_view == 360:
        return swept_sector(points)
    middle, half_width = 0.0, math.radians(source.field_of_view) / 2
    if returns.sector is not None and returns.sector[1] < half_width:
        middle, half_width = returns.sector
    x, y = pose[:2, :2] @ [math.cos(middle), math.sin(middle)]
    return math.atan2(y, x), half_width
