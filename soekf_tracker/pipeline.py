"""The whole algorithm, from one frame's points to estimates. It knows nothing of ROS."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from soekf_tracker.filter.checks import checked_array
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.decoding import decode_boxes
from soekf_tracker.inputs.detectors import box_table
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.returns import FrameError, PosedFrame, Returns, returns_from_arrays
from soekf_tracker.inputs.timeline import MAX_LATENESS
from soekf_tracker.inputs.transforms import TransformBuffer
from soekf_tracker.inputs.zones import Zones, in_zones, placed_zones
from soekf_tracker.jit.compiled import load_kernels
from soekf_tracker.jit.records import table
from soekf_tracker.sensing.frame import BOXES
from soekf_tracker.sensing.rig import Rig, Say
from soekf_tracker.sensing.sensor import Sensed
from soekf_tracker.settings.files import Config, as_settings, log
from soekf_tracker.settings.schema import Settings
from soekf_tracker.tracking.absence import Absent
from soekf_tracker.tracking.estimate import Estimate, Estimates
from soekf_tracker.tracking.lifecycle import MAX_TRACKS
from soekf_tracker.tracking.outcome import Outcome
from soekf_tracker.tracking.step import step
from soekf_tracker.tracking.tracks import Track
from soekf_tracker.tracking.tuning import tuning_for

DENSE_FRAME = 16 << 20  # bytes that a lidar's first frames take
NO_JUMP = np.empty((0, 0))


class Tracker:
    """The tracks, and the step that takes them from one frame to the next.

    Args:
        warn, inform: take a line on what a source's data showed; each line comes once.
    """

    def __init__(self, settings: Settings, warn: Say, inform: Say) -> None:
        load_kernels()
        self.configure(settings)
        self.health = Health(warn, inform)
        self._rig = Rig(self.health)
        self._last_serial = self.last_id = 0
        self.reset()
        self._warm_up()

    def configure(self, settings: Settings) -> None:
        self.settings, self._tuning = settings, tuning_for(settings)

    def reset(self) -> None:
        """Forget all tracks. Their ids are not used again."""
        self.stamp = -math.inf
        self._tracks, self._absent = table(Track, 0), table(Absent, 0)
        self._rig.reset()

    def step(self, posed: PosedFrame) -> Outcome:
        for sensed in self._rig.sense(posed, self.settings):
            outcome = self._track(sensed, posed.zones)
        return outcome

    def study(self, posed: PosedFrame) -> None:
        """Do only as much of a step as it takes to fill in `health`. Detectors need tracks."""
        if any(source.type == 'detections' for source in self.settings.sources.values()):
            self.step(posed)
        else:
            list(self._rig.sense(posed, self.settings))

    def _track(self, sensed: Sensed, zones: Zones) -> Outcome:
        """Run the step in tracking/step.py, and keep what it leaves for the next frame."""
        frame, left, jump = sensed[:3]
        jump = NO_JUMP if jump is None else jump
        if frame.stamp < self.stamp:
            frame = frame._replace(stamp=self.stamp, lag=self.stamp - frame.stamp)
        memory, last = (self._tracks, self._absent), (self._last_serial, self.last_id)
        tables, absent, (rows, covs), last, counts = step(*memory, frame, jump, last, self._tuning)
        self.stamp, (self._last_serial, self.last_id) = frame.stamp, last
        self._tracks, self._absent = tables[0], absent
        if frame.mode == BOXES:
            _, owner, matches = tables[:3]
            serials, ranges = self._tracks['serial'][owner], matches['known_range'][owner]
            self._rig.learn(frame, serials, ranges, self.settings)
        if zones:  # A track may coast into one.
            self._tracks['ended'] |= in_zones(zones, *self._tracks['mean'][:, :2].T)
        kinds = [*self.settings.sizes, *self._rig.classes]
        estimates = Estimates(rows, covs, self._tuning.dynamics, kinds).outside(zones)
        left['small enough'], left['with enough points'], alive, left['confirmed'] = counts
        left['tracks'], left['published'] = min(alive, MAX_TRACKS), len(estimates)
        if alive > MAX_TRACKS:
            left['refused'] = alive - MAX_TRACKS
        return Outcome(estimates, frame, *sensed[1:], *tables)

    def _warm_up(self) -> None:
        """Take a made-up frame of each source, since imports, first calls and new pages lag."""
        returns = returns_from_arrays(np.eye(3, dtype=np.float32), None)
        for name in self.settings.sources:
            self.step(PosedFrame(name, 0.0, returns, np.eye(4)))
        self._last_serial = self.last_id = 0
        self.reset()
        if any(source.remove_ground for source in self.settings.sources.values()):
            np.ones(DENSE_FRAME, np.uint8)


class Pipeline:
    """Tracks objects in frames of points, as the node does, without ROS.

    Args:
        settings: from `load_settings`, or presets' names or a file.
    """

    def __init__(self, settings: Config) -> None:
        settings = as_settings(settings)
        self._tracker = Tracker(settings, log.warning, log.info)
        self._stamps: dict[str, float] = {}  # each source's latest
        no_tf, health = TransformBuffer(), self._tracker.health  # It knows only the fixed frame.
        self._zones = placed_zones(settings, no_tf, settings.fixed_frame, None, health)

    def process(
        self,
        points: ArrayLike,
        stamp: float,
        *,
        pose: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        source: str | None = None,
        times: ArrayLike | None = None,
        speeds: ArrayLike | None = None,
        boxes: ArrayLike | None = None,
        scores: ArrayLike | None = None,
        kinds: Sequence[str | int] | None = None,
    ) -> list[Estimate]:
        """Take one frame and return the confirmed objects.

        Args:
            points: (n, 2) or (n, 3), in the sensor's frame. NaN and infinity are dropped.
            stamp: seconds, not before this source's last frame, nor over a second before another's.
            pose: the sensor in the fixed frame, (4, 4). Without it, the two are the same.
            labels: (n,), which object each point belongs to; negative for noise.
            source: the name of the sensor in the settings, if there are several.
            times: (n,), when each point was taken, in seconds after the stamp.
            speeds: (n,), each point's Doppler speed, as the sensor gives it.
            boxes: (n, 4), the length, width, height and yaw of a box around each point, for a
                source of the type `detections`.
            scores: (n,), the detector's confidence in each box, from 0 to 1.
            kinds: each box's class, as a name or as an id in the source's `class_names`.

        Raises:
            ValueError: the frame cannot be used. The tracks stay as they were.
        """
        tracker, names = self._tracker, list(self._tracker.settings.sources)
        name = names[0] if source is None and len(names) == 1 else source
        if name is None or name not in names:
            raise ValueError(f'source is {source!r}, but must be one of {names}')
        earliest = max(self._stamps.get(name, -math.inf), tracker.stamp - MAX_LATENESS)
        if not (math.isfinite(stamp) and stamp >= earliest):
            raise ValueError(
                f'stamp is {stamp}, after a frame at {tracker.stamp}; pass frames in time order, '
                'or call reset() first'
            )
        pose = np.eye(4) if pose is None else checked_array('pose', pose, (4, 4))
        if not np.allclose(pose[:3, :3] @ pose[:3, :3].T, np.eye(3), atol=1e-3):
            raise ValueError('pose must be a rigid transform: a rotation and a translation')
        returns = returns_from_arrays(points, labels)
        returns = replace(
            returns,
            times=_per_point('times', times, returns.count),
            speeds=_per_point('speeds', speeds, returns.count),
        )
        if boxes is not None:
            returns = self._with_boxes(name, returns, boxes, scores, kinds)
        elif scores is not None or kinds is not None:
            raise FrameError('scores and kinds describe boxes; pass boxes too')
        outcome = self._step(PosedFrame(name, float(stamp), returns, pose, zones=self._zones))
        self._stamps[name] = stamp
        return list(outcome.estimates)

    def reset(self) -> None:
        """Forget all tracks. Their ids are not used again."""
        self._tracker.reset()
        self._stamps.clear()

    def _step(self, posed: PosedFrame) -> Outcome:
        return self._tracker.step(posed)

    def _with_boxes(
        self,
        name: str,
        centres: Returns,
        boxes: ArrayLike,
        scores: ArrayLike | None,
        kinds: Sequence[str | int] | None,
    ) -> Returns:
        source, count = self._tracker.settings.sources[name], centres.count
        if source.type != 'detections':
            raise FrameError(
                "boxes need a source of the type detections, as in the preset 'detections'"
            )
        rows = np.asarray(boxes) if np.size(boxes) else np.empty((0, 4))
        if rows.shape != (count, 4) or rows.dtype.kind not in 'iuf':
            raise FrameError(
                f'boxes must be {count} rows of length, width, height and yaw, one for each point'
            )
        if kinds is not None and np.shape(kinds) != (count,):
            raise FrameError(f'kinds must be {count} names or class ids, one for each point')
        table = box_table(
            np.c_[centres.x, centres.y, centres.z], rows, _per_point('scores', scores, count)
        )
        class_ids = [''] * count if kinds is None else list(map(str, kinds))
        # Like points, boxes are passed in metres, whatever the scale of the source's messages.
        return decode_boxes(
            table, class_ids, replace(source, scale=1.0), self._tracker.health.warn_once
        )


def _per_point(name: str, values: ArrayLike | None, count: int) -> Array | None:
    if values is None:
        return None
    numbers = np.asarray(values)
    if numbers.shape != (count,) or count and numbers.dtype.kind not in 'iuf':
        raise FrameError(f'{name} must be {count} numbers, one for each point')
    return numbers.astype(float)
