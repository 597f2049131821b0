"""One source's way from returns to a frame."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing import thinning
from soekf_tracker.sensing.background import Background
from soekf_tracker.sensing.beam_order import BeamOrder, reordered
from soekf_tracker.sensing.body import OwnBody
from soekf_tracker.sensing.calibration import Calibration
from soekf_tracker.sensing.clustering import cluster, count_clusters
from soekf_tracker.sensing.coverage import Coverage
from soekf_tracker.sensing.detections import NO_DETECTIONS, Detector
from soekf_tracker.sensing.doppler import FASTEST, Doppler, SpeedReader, speed_depth
from soekf_tracker.sensing.edges import without_edges
from soekf_tracker.sensing.ego import STALE
from soekf_tracker.sensing.frame import Columns, Frame, Viewpoint
from soekf_tracker.sensing.ground import find_ground
from soekf_tracker.sensing.history import APPEARED, History
from soekf_tracker.sensing.mirrors import Mirrors
from soekf_tracker.sensing.placing import NO_TIMES, NOTHING, place
from soekf_tracker.sensing.pooled import Pooled, pooled
from soekf_tracker.sensing.pose_check import PoseCheck
from soekf_tracker.sensing.scan_floor import ScanFloor
from soekf_tracker.sensing.skew import SkewCheck
from soekf_tracker.sensing.whole_turns import WholeTurns
from soekf_tracker.settings.schema import Settings, Source

USUAL_SWEEP = 0.1  # s


class Sensor:
    """What is remembered of one source. `report` takes a line on what its data showed."""

    def __init__(
        self, report: Callable[..., object], classes: dict[str, int] | None = None
    ) -> None:
        self._detector = Detector({} if classes is None else classes)
        self._report = report
        self.poses, self._history, self._skew = PoseCheck(), History(), SkewCheck()
        self._ego, self.beams = self.poses.ego, BeamOrder()
        self._body = OwnBody((0.0,) * 4, 1.0)
        self._background, self._floor = Background(), ScanFloor()
        self._turns, self._mirrors = WholeTurns(), Mirrors()
        self._speeds, self._coverage = SpeedReader(report), Coverage()

    def sense(self, posed: PosedFrame, settings: Settings, blank: bool = False) -> Frame:
        """Return the frame. A `blank` one has its points, but no columns to track."""
        source, labels = settings.sources[posed.source], posed.returns.labels
        if source.type == 'cloud' and source.has_rays and source.skew in ('auto', 'raw'):
            posed = posed if posed.returns.deskewed else self._turns.completed(posed)
        origin, has_rays = posed.pose[:3, 3], source.has_rays
        twist = self.poses.expect(posed, settings)

        times, speeds = _times(posed, source), _speeds(posed, source)
        raw = len(times) > 0 and self._is_raw(posed, source, times, twist)
        limits = np.array([source.min_range, source.max_range, *settings.body])
        if raw and posed.returns.sector:
            times = self._in_order(posed, source, times, twist, limits)
        points, times, kept, counts = place(posed, times, twist if raw else NOTHING, limits)
        left = dict(zip(('valid', 'in range', 'off the body'), counts.tolist(), strict=True))
        left['received'] = posed.returns.count
        view = self._viewpoint(posed, settings, kept, twist)

        rough = points.astype(np.float32, copy=False)  # That is plenty for cells, and faster.
        if source.remove_ground:
            ground = find_ground(rough, kept, source.max_range, source.ground_slope)
            chosen = thinning.standing(rough, kept, ground, source.min_height, source.max_height)
            left['above the ground'] = len(chosen)
        else:
            ground, chosen = None, kept.nonzero()[0]
            if posed.returns.sector:
                chosen = self._floor.without_hits(points, chosen, posed)
        if has_rays:
            chosen, cells = self._cast(posed, source, view, rough, chosen)
        if labels is not None:
            chosen = chosen[labels[chosen] >= 0]
            left['labelled'] = len(chosen)
        if blank:
            chosen = chosen[:0]
        made = pooled(points, chosen, ground, (times, speeds), origin, source, view.labelled)
        if has_rays and labels is None:
            image, gap = self._history.present[0], (source.gap, source.gap_growth)
            images = self._mirrors.images(posed.stamp, rough, cells, image, made.offsets[:2], gap)
            if images is not None:
                self._report('a surface in view acts as a mirror; its images are left out')
                made = made.only(np.flatnonzero(~images))

        jump = self.poses.correct(posed, made.rows[:2] if has_rays else None, settings)
        if self.poses.has_jumped:
            self._report('the fixed frame has jumped; the tracks have jumped with it')
        appeared = stood = np.zeros(len(made.keys))
        if has_rays:
            self._locate(posed, source, view, jump)
            made, appeared, stood = self._by_rays(posed, settings, made)
            self.poses.scenery.renew(made.rows[:2], appeared == APPEARED, origin[:2])
        doppler, moving = self._by_doppler(posed, source, made, twist, len(speeds) > 0)
        depth = np.zeros(len(made.keys))
        if doppler:
            appeared, stood = np.where(moving, APPEARED, appeared), np.where(moving, 0.0, stood)
            depth = speed_depth(made.rows[thinning.SPEED], moving, has_rays)
        foreground, settled = appeared == APPEARED, np.zeros(len(made.keys))
        (x, y, _), gap = made.offsets, (source.gap, source.gap_growth)
        if has_rays:
            settled, seconds = (
                stood * (stood > self._history.long_ago),
                min(self._ego.interval, STALE),
            )
            foreground, settled = self._background.classify(
                made.offsets, foreground, settled, posed.pose, seconds, gap
            )

        if labels is not None:
            clusters = np.unique(labels[chosen], return_inverse=True)[1].astype(np.int64)
        else:  # Without rays nothing has settled, and `depth` alone parts the movers.
            clusters = cluster(x, y, depth, foreground & has_rays, settled, *gap)
        count = left['clusters'] = count_clusters(clusters)
        detections, boxes = NO_DETECTIONS, posed.returns.boxes
        if boxes is not None:
            detections = self._detector.place(boxes, chosen, posed.pose[:3, :3], source.min_score)
            made.rows[thinning.BOTTOM : thinning.FLOOR + 1] += np.outer(
                [-0.5, 0.5, -0.5], boxes.size[2, chosen]
            )
        columns = Columns._make(
            [*made.rows, moving, appeared, stood, foreground, settled, clusters]
        )
        return Frame(
            posed.source,
            view,
            columns,
            count,
            self._history.rays,
            jump,
            left,
            partial(made.members, points, kept, chosen, origin, posed.returns.count),
            doppler,
            detections,
            self.poses.scenery.is_fleeting,
        )

    def shift(self, jump: Array) -> None:
        """Follow a jump (4, 4) of the fixed frame."""
        self.poses.shift(jump)
        self._history.shift(jump)
        self._background = Background()

    def _is_raw(self, posed: PosedFrame, source: Source, times: Array, twist: Array) -> bool:
        if source.skew != 'auto' or posed.returns.deskewed:
            return source.skew == 'raw'
        if self._skew.is_corrected(posed.returns, times, posed.pose[:3, :3], twist):
            self._report("its sweeps are already corrected for the sensor's motion")
            return False
        return True

    def _in_order(
        self, posed: PosedFrame, source: Source, times: Array, twist: Array, limits: Array
    ) -> Array:
        """Return the times at which a scan's beams were truly taken."""
        if source.beam_order != 'auto':
            return reordered(times, source.beam_order)
        before = self.beams.order
        self.beams.look(posed, times, twist, limits)
        if self.beams.order != before:  # What was seen so far is bent.
            self._history, self.poses.calibration = History(), Calibration()
            self.poses.scenery.forget()
        return reordered(times, self.beams.order)

    def _viewpoint(
        self, posed: PosedFrame, settings: Settings, kept: Array, twist: Array
    ) -> Viewpoint:
        returns, source = posed.returns, settings.sources[posed.source]
        middle, half_width = 0.0, math.radians(source.field_of_view) / 2
        farthest = min(source.max_range, returns.max_range)
        if not source.has_rays and source.field_of_view == 360 and len(settings.sources) > 1:
            # Its view is where points have been, so that it ends no other sensor's tracks.
            self._coverage.add(returns.x[kept], returns.y[kept])
            (middle, half_width), farthest = self._coverage.sector, self._coverage.reach
        elif returns.sector is not None and returns.sector[1] < half_width:
            middle, half_width = returns.sector
        (xx, xy, _, x), (yx, yy, _, y), (*_, z) = posed.pose[:3].tolist()
        cos, sin = math.cos(middle), math.sin(middle)
        return Viewpoint(
            float(posed.stamp),
            x,
            y,
            z,
            bearing=math.atan2(yx * cos + yy * sin, xx * cos + xy * sin),
            half_width=float(half_width),
            nearest=source.min_range,
            farthest=float(farthest),
            planar=returns.boxes is None
            and (returns.sector is not None or not source.remove_ground and _is_flat(returns.z)),
            labelled=returns.labels is not None,
            speed=math.hypot(*twist[:2].tolist()),
            tilt_rate=math.hypot(*twist[3:5].tolist()),
            has_rays=source.has_rays,
            has_boxes=returns.boxes is not None,
        )

    def _cast(
        self, posed: PosedFrame, source: Source, view: Viewpoint, points: Array, chosen: Array
    ) -> tuple[Array, Array]:
        """Draw the frame's rays. Return the `chosen` points on surfaces, and all points' cells."""
        history, returns = self._history, posed.returns
        cells = history.add(points, view.planar, returns.sector and returns.beam_step)
        if not view.labelled:
            chosen = without_edges(points, chosen, cells, *history.present)
        if view.planar or view.labelled or not source.remove_ground:
            return chosen, cells
        return thinning.without_rain(points, chosen, cells, *history.present), cells

    def _locate(
        self, posed: PosedFrame, source: Source, view: Viewpoint, jump: Array | None
    ) -> None:
        """Say where the frame's rays start, and carry the earlier ones along with a jump."""
        ego, returns, unseen = self._ego, posed.returns, self.poses.unseen_error
        if jump is not None:
            self._history.shift(jump, first=1)
        if jump is not None or unseen:
            self._background = Background()
        timed = returns.times is not None or returns.deskewed
        smear = 0.0 if timed else abs(ego.twist[5]) * min(ego.interval, USUAL_SWEEP)
        smear += 2 * self.poses.jitter  # It bends the sweep either way, and the tilt is no better.
        shows_field = source.remove_ground and source.field_of_view == 360
        self._history.locate(view, shows_field, ego.travel, smear, unseen)
        self.poses.scenery.field_of_view = self._history.field_of_view

    def _by_rays(
        self, posed: PosedFrame, settings: Settings, made: Pooled
    ) -> tuple[Pooled, Array, Array]:
        """Return the columns that are not the vehicle's, and `History.changes` for them."""
        gap = settings.sources[posed.source].gap
        appeared, stood = self._history.changes(made.rows[:4], gap / 2)
        if self.poses.scenery.is_fleeting:  # Then the rays cannot tell what has changed.
            appeared, stood = 0 * appeared, 0 * stood
        if posed.returns.labels is not None:
            return made, appeared, stood
        if (self._body.outline, self._body.gap) != (settings.body, gap):
            self._body = OwnBody(settings.body, gap)
        own = self._body.covers(made.offsets, stood, posed.pose, posed.to_base, self._ego)
        if len(own) == 0:
            return made, appeared, stood
        self._report("parts of the vehicle lie outside 'body'; they are left out")
        others = np.ones(len(stood), dtype=bool)
        others[own] = False
        return made.only(others.nonzero()[0]), appeared[others], stood[others]

    def _by_doppler(
        self, posed: PosedFrame, source: Source, made: Pooled, twist: Array, measured: bool
    ) -> tuple[Doppler | None, Array]:
        """Turn the columns' speeds into those over the ground, or NaN, and tell which move."""
        speeds, found = made.rows[thinning.SPEED], None
        if measured and (posed.twist is not None or self._ego.interval < STALE):
            seconds = min(self._ego.interval, STALE)
            found = self._speeds.read(speeds, made.offsets, posed, twist[:3], seconds, source)
        elif measured and np.any(np.abs(speeds) > 0):
            # The sensor's own motion is not known yet, and most things stand still.
            found = (
                np.zeros(len(speeds)),
                np.zeros(len(speeds), bool),
                Doppler(0.0, 0.0, False, 0.0),
            )
        speeds[:], moving, doppler = found or (np.nan, np.zeros(len(speeds), bool), None)
        return doppler, moving


def _times(posed: PosedFrame, source: Source) -> Array:
    times = posed.returns.times
    return NO_TIMES if times is None or source.skew == 'ignore' else times


def _speeds(posed: PosedFrame, source: Source) -> Array:
    returns = posed.returns
    if returns.speeds is None or returns.labels is not None or source.doppler_field == 'none':
        return NOTHING
    with np.errstate(invalid='ignore'):
        speeds = np.array(returns.speeds, dtype=float)
    speeds[~(np.abs(speeds) < FASTEST)] = np.nan
    return speeds


def _is_flat(z: Array) -> bool:
    if not np.count_nonzero(z):
        return True
    real = z[np.isfinite(z) & (z != 0)]
    return len(real) == 0 or float(real.max()) - float(real.min()) < 1e-3
