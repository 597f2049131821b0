"""The whole algorithm, from one frame's points to estimates. It knows nothing of ROS."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from soekf_tracker.filter.checks import checked_array
from soekf_tracker.filter.compiled import load_kernels
from soekf_tracker.filter.motion import constant_velocity_model, predict_many
from soekf_tracker.inputs.returns import PosedFrame, returns_from_arrays
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.settings.files import log
from soekf_tracker.settings.schema import Settings
from soekf_tracker.tracking import lifecycle, movement
from soekf_tracker.tracking.association import Association, associate
from soekf_tracker.tracking.estimate import Estimate, estimates
from soekf_tracker.tracking.groups import Groups
from soekf_tracker.tracking.merging import absorb_duplicates
from soekf_tracker.tracking.model import GATE, Model
from soekf_tracker.tracking.outcome import Outcome
from soekf_tracker.tracking.scenery import Scenery
from soekf_tracker.tracking.sensor import measurement_model, sense
from soekf_tracker.tracking.tracks import Tracks

STILL = 1e-6  # m/s; the static model's velocity deviation, which keeps covariances invertible


class Tracker:
    """The tracks, and the step that takes them from one frame to the next."""

    def __init__(
        self, settings: Settings, warn: Callable[[str], object], inform: Callable[[str], object]
    ) -> None:
        load_kernels()
        self.settings = settings
        self.left: dict[str, int] = {}  # what remained after each stage of the latest frame
        self._last_serial = self._last_id = 0
        self.reset()

    def reset(self) -> None:
        """Forget all tracks. Their ids are not used again."""
        self.stamp = -math.inf
        self._tracks = Tracks.blank(0, len(self.settings.sizes))
        self._free_space: dict[str, movement.FreeSpace] = defaultdict(movement.FreeSpace)
        self._scenery: dict[str, Scenery] = defaultdict(Scenery)

    def step(self, posed: PosedFrame) -> Outcome:
        name, stamp, returns, pose, to_base = (
            posed.source,
            posed.stamp,
            posed.returns,
            posed.pose,
            posed.to_base,
        )
        source, limits = self.settings.sources[name], self.settings.tracks
        model = measurement_model(self.settings, source)
        frame, self.left = sense(returns, stamp, pose, to_base, self.settings, source)
        dt = self._predict(stamp)
        scenery = self._scenery[name].holds(self._tracks, frame, source.gap / 2)
        found = associate(self._tracks, frame, model, limits.max_size, source.min_points, scenery)
        self._start(found)
        self._update(frame, found, model, name, dt)
        ids, moving = np.append(self._tracks.id, 0), np.append(self._tracks.moving, False)
        self._prune(frame, model, source.gap)
        return Outcome(self._confirmed(), frame, self.left, ids[found.owner], moving[found.owner])

    def _predict(self, stamp: float) -> float:
        motion = self.settings.motion
        alive = lifecycle.may_coast(self._tracks, stamp, self.settings.tracks.max_coast)
        tracks = self._tracks = self._tracks.where(alive)
        dt, self.stamp = stamp - self.stamp if len(tracks) else 0.0, stamp
        acceleration = 0.0 if motion.model == 'static' else motion.acceleration_noise
        model = constant_velocity_model(dt, acceleration, motion.turn_noise, motion.size_noise)
        tracks.mean, tracks.cov = predict_many(tracks.mean, tracks.cov, *model)
        return dt

    def _start(self, found: Association) -> None:
        motion, count = self.settings.motion, len(found.cluster) - len(self._tracks)
        self.left |= found.left
        if count:
            serials = self._last_serial + 1 + np.arange(count)
            self._last_serial += count
            deviation = STILL if motion.model == 'static' else motion.max_speed / GATE
            self._tracks += lifecycle.newborn(
                serials, self.stamp, len(self.settings.sizes), deviation
            )

    def _update(self, frame: Frame, found: Association, model: Model, name: str, dt: float) -> None:
        source, tracks = self.settings.sources[name], self._tracks
        groups, outline = Groups(found.owner), source.model == 'outline'
        tracks.cluster[:], tracks.missed[:] = found.cluster, found.cluster < 0
        seen, alone = tracks[groups.labels], found.alone[groups.labels]
        if len(seen):
            lifecycle.note_points(seen, frame, groups)
            model.update(seen, frame, groups, alone)
            tracks[groups.labels] = seen

        if outline:
            verdict = self._free_space[name].judge(seen, frame, groups, source.gap / 2)
            verdict = np.where(alone, verdict, np.minimum(verdict, movement.MAY_HAVE_MOVED))
        else:
            verdict = movement.judge_velocity(seen)
        seconds = np.full(len(tracks), movement.UNSEEN * dt)
        seconds[groups.labels] = verdict * (frame.stamp - seen.last_seen)
        movement.weigh(tracks, seconds, self.settings.motion.moving_speed, outline)
        if outline and frame.view.planar and not frame.labelled:
            self._scenery[name].remember(tracks, frame, found.owner)
        in_view = model.in_view(tracks, frame)
        lifecycle.update_existence(tracks, frame.stamp, in_view, source.detection_probability)

    def _prune(self, frame: Frame, model: Model, gap: float) -> None:
        max_size = None if frame.labelled else self.settings.tracks.max_size
        tracks = self._tracks.where(lifecycle.credible(self._tracks, max_size))
        if not frame.labelled:
            tracks = tracks.where(absorb_duplicates(tracks, model, gap))
        if len(tracks) > lifecycle.MAX_TRACKS:
            self.left['refused'] = len(tracks) - lifecycle.MAX_TRACKS
            tracks = tracks[np.arange(lifecycle.MAX_TRACKS)]
        self._tracks = tracks

    def _confirmed(self) -> list[Estimate]:
        tracks = self._tracks
        ready = (tracks.id == 0) & (tracks.hits >= self.settings.tracks.confirm_frames)
        tracks.id[ready] = self._last_id + 1 + np.arange(ready.sum())
        self._last_id += int(ready.sum())
        shown = (tracks.id > 0) & (tracks.moving | (not self.settings.moving_only))
        self.left['tracks'] = len(tracks)
        self.left['confirmed'] = int(np.count_nonzero(tracks.id))
        self.left['published'] = int(np.count_nonzero(shown))
        return estimates(tracks, shown, self.stamp)


class Pipeline:
    """Tracks objects in frames of points, as the node does, without ROS.

    Args:
        settings: from `load_settings`.
    """

    def __init__(self, settings: Settings) -> None:
        self._tracker = Tracker(settings, log.warning, log.info)

    def process(
        self,
        points: ArrayLike,
        stamp: float,
        *,
        pose: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        source: str | None = None,
    ) -> list[Estimate]:
        """Take one frame and return the confirmed objects.

        Args:
            points: (n, 2) or (n, 3), in the sensor's frame. NaN and infinity are dropped.
            stamp: seconds, not before the previous frame's.
            pose: the sensor in the fixed frame, (4, 4). Without it, the two are the same.
            labels: (n,), which object each point belongs to; negative for noise.
            source: the name of the sensor in the settings, if there are several.

        Raises:
            ValueError: the frame cannot be used. The tracks stay as they were.
        """
        tracker, names = self._tracker, list(self._tracker.settings.sources)
        name = names[0] if source is None and len(names) == 1 else source
        if name is None or name not in names:
            raise ValueError(f'source is {source!r}, but must be one of {names}')
        if not (math.isfinite(stamp) and stamp >= tracker.stamp):
            raise ValueError(
                f'stamp is {stamp}, after a frame at {tracker.stamp}; pass frames in time order, '
                'or call reset() first'
            )
        pose = np.eye(4) if pose is None else checked_array('pose', pose, (4, 4))
        if not np.allclose(pose[:3, :3] @ pose[:3, :3].T, np.eye(3), atol=1e-3):
            raise ValueError('pose must be a rigid transform: a rotation and a translation')
        return tracker.step(
            PosedFrame(name, stamp, returns_from_arrays(points, labels), pose)
        ).estimates

    def reset(self) -> None:
        """Forget all tracks. Their ids are not used again."""
        self._tracker.reset()
