"""One source's way from returns to a frame."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import FrameError, PosedFrame
from soekf_tracker.inputs.transforms import Twist
from soekf_tracker.inputs.zones import in_zones
from soekf_tracker.sensing.boxes import BoxReader
from soekf_tracker.sensing.doppler import SpeedReader, speed_depth
from soekf_tracker.sensing.frame import Columns, Doppler, Frame, Viewpoint, mode_of
from soekf_tracker.sensing.points.clustering import MAX_CLUSTERS, NO_DEPTH, cluster
from soekf_tracker.sensing.points.columns import DX, SETTLED, SPEED, Pooled, pool_returns
from soekf_tracker.sensing.points.edges import on_surfaces
from soekf_tracker.sensing.points.ground import Ground, above_ground
from soekf_tracker.sensing.points.placing import NO_TIMES, Cloud, place
from soekf_tracker.sensing.points.scan_floor import ScanFloor
from soekf_tracker.sensing.points.sweeps import SkewCheck, WholeTurns
from soekf_tracker.sensing.poses.beam_order import BeamOrder, reordered
from soekf_tracker.sensing.poses.calibration import Calibration
from soekf_tracker.sensing.poses.check import PoseCheck
from soekf_tracker.sensing.poses.ego import STALE_SECONDS
from soekf_tracker.sensing.rays.background import Background
from soekf_tracker.sensing.rays.body import OwnBody
from soekf_tracker.sensing.rays.field import Field
from soekf_tracker.sensing.rays.history import NO_ROWS, History, compare, shift_images
from soekf_tracker.sensing.rays.image import ROWS, present_cells
from soekf_tracker.sensing.rays.mirrors import Mirrors, porous
from soekf_tracker.sensing.rays.resolution import Resolution
from soekf_tracker.sensing.source import model_of
from soekf_tracker.settings.schema import Settings

NO_VIEWS = np.empty((0, len(Viewpoint._fields)))
Members = Callable[[], tuple[Array, Array, Array]]  # gives each return's index, place and column


class Sensed(NamedTuple):
    frame: Frame
    left: dict[str, int]  # how much remained after each stage
    jump: Array | None  # (4, 4), if the fixed frame has jumped since the frame before
    members: Members


class Sensor:
    """What is remembered of one source. `report` takes a line, and whether it is a warning."""

    def __init__(self, report: Callable[..., object], classes: dict[str, int]) -> None:
        self._report = report
        self.poses, self.beams = PoseCheck(), BeamOrder()
        self._turns, self._skew, self._floor = WholeTurns(), SkewCheck(), ScanFloor()
        self._history, self._background, self._field = History(), Background(), Field()
        self._resolution, self._mirrors, self._body = Resolution(), Mirrors(), OwnBody()
        self.speeds, self._detector = SpeedReader(report), BoxReader(classes)
        self.learner = self._detector.learner

    def sense(self, posed: PosedFrame, settings: Settings, blank: bool = False) -> Sensed:
        """Return the frame. A `blank` one has its points, but no columns to track."""
        self._source = source = settings.sources[posed.source]
        has_rays, labelled = source.has_rays, posed.returns.labels is not None
        posed = self._turns.completed(posed, source)
        twist = self.poses.expect(posed, settings)
        if self.poses.is_adrift:
            self._history = History()
        cloud = self._place(posed, twist, settings.body)
        sensor = self._field.viewpoint(posed, settings, cloud.kept, twist)

        self._drop_ground(posed, cloud)
        if has_rays:
            self._draw_rays(posed, cloud)
        _drop_noise(posed, cloud, blank)
        pooled = pool_returns(posed, cloud, source)
        if has_rays and not labelled and self._mirrors.is_due(posed.stamp):
            self._drop_mirror_images(cloud, pooled)

        jump = self.poses.correct(posed, pooled.places if has_rays else None, settings)
        if self.poses.has_jumped:
            self._report('the fixed frame has jumped; the tracks have jumped with it')
        if has_rays:
            self._look_back(posed, pooled, sensor, jump)
            if not labelled:
                self._drop_own_body(posed, pooled, settings.body)
            self.poses.remember(posed, pooled.places, pooled.appeared, jump)
        if posed.zones:
            pooled.keep(np.flatnonzero(~in_zones(posed.zones, *pooled.places)))
            cloud.left['outside the zones'] = len(pooled.keys)
        boxes = self._detector.read(posed, pooled, source, settings.sizes)
        doppler, moves = self.speeds.read(posed, pooled, twist, self.poses.ego, source)
        columns, clusters = self._cluster(posed, pooled, doppler, moves)
        cloud.left['clusters'] = clusters

        stamp, interval = float(posed.stamp), min(self.poses.ego.interval, STALE_SECONDS)
        mode, number = mode_of(posed, source, doppler), list(settings.sources).index(posed.source)
        facts = mode, has_rays, cloud.planar, labelled, self.poses.is_fleeting
        model = model_of(source, number, self.learner.detection_probability(source))
        seen = columns, clusters, boxes, NO_VIEWS, self._history.rays
        frame = Frame._make((stamp, 0.0, interval, *facts, model, sensor, doppler, *seen))
        return Sensed(frame, cloud.left, jump, partial(pooled.members, cloud, sensor))

    def shift(self, jump: Array) -> None:
        """Follow a jump (4, 4) of the fixed frame that another sensor has found."""
        self.poses.shift(jump)
        shift_images(self._history.rays, jump, 0)
        self._background.forget()

    def _place(self, posed: PosedFrame, twist: Twist, body: tuple[float, ...]) -> Cloud:
        """Place the points, and de-skew them if their sweep is raw."""
        returns, source = posed.returns, self._source
        limits = source.min_range, source.max_range, *body
        times = NO_TIMES if returns.times is None or source.skew == 'ignore' else returns.times
        raw = len(times) > 0 and source.skew == 'raw'
        if len(times) and source.skew == 'auto' and not returns.deskewed:
            raw = not self._skew.is_corrected(posed, times, twist)
            if not raw:
                self._report("its sweeps are already corrected for the sensor's motion")
        if raw and returns.sector:
            order = source.beam_order
            if order == 'auto':
                has_scenery = not self.poses.is_fleeting
                if has_scenery and self.beams.revise(posed, times, twist, limits):
                    # What was seen so far is bent.
                    self._history, self.poses.calibration = History(), Calibration()
                    self.poses.landmarks.forget()
                order = self.beams.order
            times = reordered(times, order)
        return place(posed, times, twist if raw else None, limits, source.remove_ground)

    def _drop_ground(self, posed: PosedFrame, cloud: Cloud) -> None:
        if (source := self._source).remove_ground:
            limits = source.max_range, source.ground_slope, source.min_height, source.max_height
            cloud.chosen, heights, cell = above_ground(cloud.rough, cloud.kept, *limits)
            cloud.ground, cloud.left['above the ground'] = Ground(heights, cell), len(cloud.chosen)
        else:
            cloud.chosen = cloud.kept.nonzero()[0]
            if posed.returns.sector:
                cloud.chosen = self._floor.without_hits(cloud.points, cloud.chosen, posed)

    def _draw_rays(self, posed: PosedFrame, cloud: Cloud) -> None:
        """Draw the range image, and drop the points that it shows to lie on no surface."""
        returns, history, points = posed.returns, self._history, cloud.rough
        size, rows = self._resolution, 1 if cloud.planar else ROWS
        beam_step = returns.sector and returns.beam_step
        size.revise(posed.stamp, points, cloud.left['off the body'], rows, beam_step)
        history.make_room(rows, size.beams, size.rings)
        edges = returns.labels is None
        rain = edges and self._source.remove_ground and not cloud.planar
        cloud.chosen, cloud.cells = on_surfaces(points, cloud.chosen, history.rays, edges, rain)

    def _drop_mirror_images(self, cloud: Cloud, pooled: Pooled) -> None:
        glass = porous(cloud.rough, cloud.cells, present_cells(self._history.rays))
        if (images := self._mirrors.images(glass, pooled.offsets, self._source)).any():
            self._report('a surface in view acts as a mirror; its images are left out')
            pooled.keep(np.flatnonzero(~images))

    def _look_back(self, posed: PosedFrame, pooled: Pooled, sensor: Viewpoint, jump: Any) -> None:
        """Mark the columns that have appeared, and say for how long the others have stood."""
        poses, rays, source = self.poses, self._history.rays, self._source
        if jump is not None:
            shift_images(rays, jump, 1)
        if jump is not None or poses.unseen_error:
            self._background.forget()
        shows_field = source.remove_ground and source.field_of_view == 360
        step = posed.stamp, poses.ego.travel, poses.smear(posed), poses.unseen_error
        asked, margin = NO_ROWS if poses.is_fleeting else pooled.rows, source.gap / 2
        poses.landmarks.field_of_view = compare(rays, sensor, shows_field, step, asked, margin)

    def _drop_own_body(self, posed: PosedFrame, pooled: Pooled, body: tuple[float, ...]) -> None:
        others = self._body.others(pooled.rows, posed, self.poses.ego, body, self._source.gap)
        if others is not None:
            self._report("parts of the vehicle lie outside 'body'; they are left out")
            pooled.keep(others)

    def _cluster(
        self, posed: PosedFrame, pooled: Pooled, doppler: Doppler, moves: Array
    ) -> tuple[Columns, int]:
        """Tell foreground from background, and number the clusters. Return their count too."""
        rows, foreground, source = pooled.rows, pooled.appeared, self._source
        has_rays, gap = source.has_rays, (source.gap, source.gap_growth)
        if has_rays:
            seconds = min(self.poses.ego.interval, STALE_SECONDS)
            self._background.classify(rows, foreground, posed.pose, seconds, gap)
        if posed.returns.boxes is not None:  # Each is an object of its own.
            labels, count = np.arange(len(moves)), len(moves)
        elif posed.returns.labels is not None:
            names, labels = np.unique(posed.returns.labels[pooled.keys], return_inverse=True)
            labels, count = labels.astype(np.int64), len(names)
        else:
            depth = speed_depth(rows[SPEED], moves, has_rays) if doppler.measured else NO_DEPTH
            parted = foreground if has_rays or not doppler.measured else np.zeros_like(foreground)
            labels, count = cluster(pooled.offsets, depth, parted, rows[SETTLED], *gap)
        if count > MAX_CLUSTERS:
            raise FrameError(
                f'the frame has {count:,} clusters, over the limit of {MAX_CLUSTERS:,}; '
                "raise the source's gap or lower its max_range, or check its label_field"
            )
        return Columns._make([*rows[:DX], moves, foreground, labels]), count


def _drop_noise(posed: PosedFrame, cloud: Cloud, all_points: bool) -> None:
    """Leave out the points that the sender has labelled as noise, or all."""
    if all_points:
        cloud.chosen = cloud.chosen[:0]
    if (labels := posed.returns.labels) is not None:
        cloud.chosen = cloud.chosen[labels[cloud.chosen] >= 0]
        cloud.left['labelled'] = len(cloud.chosen)
