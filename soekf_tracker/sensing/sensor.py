"""One source's way from returns to a frame."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing import thinning
from soekf_tracker.sensing.body import OwnBody
from soekf_tracker.sensing.clustering import cluster, cluster_by_change, count_clusters
from soekf_tracker.sensing.coverage import Coverage
from soekf_tracker.sensing.doppler import FASTEST, Doppler, SpeedReader, speed_depth
from soekf_tracker.sensing.ego import STALE, Ego
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.sensing.ground import Ground, find_ground
from soekf_tracker.sensing.history import APPEARED, History, look_back
from soekf_tracker.sensing.placing import NOTHING, place
from soekf_tracker.sensing.skew import SkewCheck
from soekf_tracker.sensing.thinning import BOTTOM, FLOOR, SPEED
from soekf_tracker.settings.schema import Settings, Source

USUAL_SWEEP, LONGEST_SWEEP = 0.1, 1.0  # s
NO_GROUND = Ground(np.zeros((2, 2)), 1.0)
SOLE, TALLEST = 0.08, 4.5  # m above the ground, between which returns are an object's
BETTER_FIT = 0.1  # the share of columns by which a jump must fit the last image better
SURE_JUMP = 0.5  # m, for a sensor with no rays to check it by


class Sensor:
    """What is remembered of one source. `report` takes a line on what its data showed."""

    def __init__(self, report: Callable[..., object]) -> None:
        self._report = report
        self._ego, self._history, self._skew = Ego(), History(), SkewCheck()
        self._body = OwnBody((0.0,) * 4, 1.0)
        self._speeds, self._coverage = SpeedReader(report), Coverage()

    def sense(self, posed: PosedFrame, settings: Settings) -> Frame:
        source, returns = settings.sources[posed.source], posed.returns
        origin, margin = posed.pose[:3, 3], source.gap / 2
        has_rays = source.model == 'outline'
        jump = self._ego.suspect_jump(posed.stamp, posed.pose)
        if jump is None:
            self._ego.follow(posed.stamp, posed.pose)
        twist = self._ego.twist if posed.twist is None or jump is not None else posed.twist

        times = _times(posed, source)
        raw = len(times) > 0 and self._is_raw(posed, source, times, twist)
        limits = np.array([source.min_range, source.max_range, *settings.body])
        points, kept, counts = place(posed, times if raw else NOTHING, twist, limits)
        left = dict(zip(('valid', 'in range', 'off the body'), counts.tolist(), strict=True))
        left['received'] = returns.count
        view = _viewpoint(posed, source, points, math.hypot(*twist[:2].tolist()))
        if not has_rays and source.field_of_view == 360 and len(settings.sources) > 1:
            view = self._learned(view, posed, kept)

        ground = None
        if source.remove_ground:
            ground = find_ground(points, kept, source.max_range, source.ground_slope)
            chosen = thinning.standing(points, kept, ground, source.min_height, source.max_height)
            left['above the ground'] = len(chosen)
        else:
            chosen = np.flatnonzero(kept)
        if has_rays:
            chosen = self._cast(posed, source, view, points, chosen)
        if returns.labels is not None:
            chosen = chosen[returns.labels[chosen] >= 0]
            left['labelled'] = len(chosen)
        speeds = _speeds(posed, source)
        pooled, keys = _columns(points, chosen, ground, times, speeds, source, view.labelled)
        offsets = pooled[:3].copy()
        pooled[:2] += origin[:2, None]
        pooled[BOTTOM : FLOOR + 1] += origin[2]

        if jump is not None:
            jump = self._confirmed(jump, posed, pooled[:4], margin if has_rays else None)
        appeared = stood = np.zeros(len(keys))
        if has_rays:
            appeared, stood = self._history.changes(pooled[:4], margin)
        if has_rays and not view.labelled:
            own = self._own_body(settings.body, source.gap).covers(
                offsets, stood, posed.pose, posed.to_base, self._ego
            )
            if len(own):
                self._report("parts of the vehicle lie outside 'body'; they are left out")
                others = np.delete(np.arange(len(keys)), own)
                pooled, offsets, keys, appeared, stood = (
                    values.take(others, axis=-1)
                    for values in (pooled, offsets, keys, appeared, stood)
                )

        doppler, depth = None, np.zeros(len(keys))
        if found := len(speeds) and self._read(posed, source, pooled[SPEED], offsets, twist):
            pooled[SPEED], moving, doppler = found
            appeared, stood = np.where(moving, APPEARED, appeared), np.where(moving, 0.0, stood)
            depth = speed_depth(pooled[SPEED], moving, has_rays)
        else:
            pooled[SPEED] = np.nan

        settled = stood * (stood > self._history.long_ago) if has_rays else stood
        (x, y, _), gap = offsets, (source.gap, source.gap_growth)
        if returns.labels is None and has_rays:
            clusters = cluster_by_change(x, y, appeared, settled, depth, *gap)
        elif returns.labels is None:
            clusters = cluster(x, y, depth, *gap)
        else:
            clusters = np.unique(returns.labels[chosen], return_inverse=True)[1].astype(np.int64)
        left['clusters'] = count_clusters(clusters)
        columns = Columns._make([*pooled, appeared, stood, settled, clusters])
        resolution = 0.0 if view.labelled else source.resolution
        members = partial(_members, points, kept, chosen, keys, columns, resolution, origin)
        rays, skewed = self._history.rays, len(times) > 0
        count, vote = left['clusters'], self._speeds.vote
        return Frame(view, columns, count, rays, skewed, jump, left, members, doppler, vote)

    def shift(self, jump: Array) -> None:
        """Follow a jump (4, 4) of the fixed frame."""
        self._ego.shift(jump)
        self._history.shift(jump)

    def _read(
        self, posed: PosedFrame, source: Source, speeds: Array, offsets: Array, twist: Array
    ) -> tuple[Array, Array, Doppler] | None:
        if posed.twist is None and self._ego.interval >= STALE:
            # The sensor's own motion is not known yet, and most things stand still.
            still = (
                np.zeros(len(speeds)),
                np.zeros(len(speeds), bool),
                Doppler(0.0, 0.0, False, 0.0),
            )
            return still if np.any(np.abs(speeds) > 0) else None
        seconds = min(self._ego.interval, STALE)
        return self._speeds.read(speeds, offsets, twist[:3], seconds, source)

    def _learned(self, view: Viewpoint, posed: PosedFrame, kept: Array) -> Viewpoint:
        """Narrow the view to where points have been, so that it ends no other sensor's tracks."""
        coverage = self._coverage
        coverage.add(posed.returns.x[kept], posed.returns.y[kept])
        bearing = _bearing(posed, coverage.sector[0])
        return view._replace(
            bearing=bearing, half_width=coverage.sector[1], farthest=coverage.reach
        )

    def _is_raw(self, posed: PosedFrame, source: Source, times: Array, twist: Array) -> bool:
        if source.skew != 'auto' or posed.returns.deskewed:
            return source.skew == 'raw'
        if self._skew.is_corrected(posed.returns, times, posed.pose[:3, :3], twist):
            self._report("its sweeps are already corrected for the sensor's motion")
            return False
        return True

    def _cast(
        self, posed: PosedFrame, source: Source, view: Viewpoint, points: Array, chosen: Array
    ) -> Array:
        """Draw the frame's rays, and return the `chosen` points that are no rain."""
        history, is_scan = self._history, posed.returns.sector is not None
        cells, values = history.add(
            points, view.planar, posed.returns.beam_step if is_scan else None
        )
        shows_field = source.remove_ground and source.field_of_view == 360
        ego, timed = self._ego, posed.returns.times is not None or posed.returns.deskewed
        smear = 0.0 if timed else abs(ego.twist[5]) * min(ego.interval, USUAL_SWEEP)
        history.locate(view, shows_field, ego.travel, smear)
        if view.planar or view.labelled or not source.remove_ground:
            return chosen
        return thinning.without_rain(
            chosen, cells, values, history.rays.images[history.rays.order[0]]
        )

    def _own_body(self, outline: tuple[float, ...], gap: float) -> OwnBody:
        if (self._body.outline, self._body.gap) != (outline, gap):
            self._body = OwnBody(outline, gap)
        return self._body

    def _confirmed(
        self, jump: Array, posed: PosedFrame, columns: Array, margin: float | None
    ) -> Array | None:
        """Return the jump, and follow it, if the scene has moved with the pose."""
        origin, rays = posed.pose[:3, 3], self._history.rays
        if margin is None or len(rays.order) < 2:
            real = np.linalg.norm(jump[:3, :3] @ origin + jump[:3, 3] - origin) > SURE_JUMP
            real &= self._ego.interval < 0.2
        else:
            undone = columns - jump[[0, 1, 2, 2], 3:]
            undone[:2] = jump[:2, :2].T @ undone[:2]
            fits = [look_back(rays, rays.order[1:2], c, margin / 2)[1] for c in (columns, undone)]
            real = np.count_nonzero(fits[1]) - np.count_nonzero(fits[0]) > BETTER_FIT * len(fits[0])
        if real:
            self._report('the fixed frame has jumped; the tracks have jumped with it')
            self._ego.shift(jump)
            self._history.shift(jump, first=1)
        self._ego.follow(posed.stamp, posed.pose)
        return jump if real else None


def _times(posed: PosedFrame, source: Source) -> Array:
    times = posed.returns.times
    if times is None or source.skew == 'ignore' or not len(times):
        return NOTHING
    times = np.array(times, dtype=float)
    if not (times.min() > -LONGEST_SWEEP and times.max() < LONGEST_SWEEP):
        times[~(np.abs(times) < LONGEST_SWEEP)] = 0
    return times


def _speeds(posed: PosedFrame, source: Source) -> Array:
    returns = posed.returns
    if returns.speeds is None or returns.labels is not None or source.doppler_field == 'none':
        return NOTHING
    with np.errstate(invalid='ignore'):
        speeds = np.array(returns.speeds, dtype=float)
    speeds[~(np.abs(speeds) < FASTEST)] = np.nan
    return speeds


def _viewpoint(posed: PosedFrame, source: Source, points: Array, pace: float) -> Viewpoint:
    returns, middle, half_width = posed.returns, 0.0, math.radians(source.field_of_view) / 2
    if returns.sector is not None and returns.sector[1] < half_width:
        middle, half_width = returns.sector
    planar = returns.sector is not None or not source.remove_ground and _is_flat(returns.z)
    return Viewpoint._make(
        [
            float(posed.stamp),
            *posed.pose[:3, 3].tolist(),
            _bearing(posed, middle),
            float(half_width),
        ]
        + [source.min_range, min(source.max_range, returns.max_range)]
        + [bool(planar), returns.labels is not None, pace]
    )


def _bearing(posed: PosedFrame, angle: float) -> float:
    """Return, in the fixed frame, the direction at this angle from the sensor's x axis."""
    (xx, xy), (yx, yy) = posed.pose[:2, :2].tolist()
    cos, sin = math.cos(angle), math.sin(angle)
    return math.atan2(yx * cos + yy * sin, xx * cos + xy * sin)


def _is_flat(z: Array) -> bool:
    if not np.count_nonzero(z):
        return True
    real = z[np.isfinite(z) & (z != 0)]
    return len(real) == 0 or float(real.max()) - float(real.min()) < 1e-3


def _columns(
    points: Array,
    chosen: Array,
    ground: Ground | None,
    times: Array,
    speeds: Array,
    source: Source,
    single: bool,
) -> tuple[Array, Array]:
    """Return the columns, relative to the sensor, and the keys by which points find them."""
    if single or not source.resolution:
        columns, keys = thinning.unpooled(points, chosen, ground, times, speeds), chosen
    else:
        headroom = source.min_height + thinning.HEADROOM - 0.25 if ground else math.inf
        columns, keys = thinning.pool(
            points, chosen, ground or NO_GROUND, times, speeds, source.resolution, headroom
        )
        if ground is None:
            columns[FLOOR] = columns[BOTTOM]
    return columns, keys


def _members(
    points: Array,
    kept: Array,
    chosen: Array,
    keys: Array,
    columns: Columns,
    resolution: float,
    origin: Array,
) -> tuple[Array, Array, Array]:
    """Return the kept returns' indices, places and columns. Those take in feet and roofs too."""
    indices, is_chosen = np.flatnonzero(kept), np.zeros_like(kept)
    is_chosen[chosen] = True
    x, y, z = points[:, indices]
    wanted, column = (
        thinning.column_keys(x, y, resolution) if resolution else indices,
        indices * 0 - 1,
    )
    if len(keys):
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        floor, top = columns.floor[found] - origin[2], columns.top[found] - origin[2]
        reach = np.where(top - floor > thinning.HEADROOM, TALLEST - (top - floor), SOLE)
        belongs = (z > floor + SOLE) & (z < top + reach) | is_chosen[indices]
        column = np.where((keys[found] == wanted) & belongs, found, -1)
    return indices, np.column_stack([x, y, z]) + origin, column
