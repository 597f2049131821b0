"""From arriving sensor and tf messages to posed frames, in stamp order unless one is late."""

import math
from functools import partial
from typing import Any, NamedTuple

from soekf_tracker.inputs.clocks import ClockCheck, clock_error
from soekf_tracker.inputs.decoding import decode, single_echo
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.packed import unpack
from soekf_tracker.inputs.poses import USUAL_FRAME, Poses
from soekf_tracker.inputs.returns import FrameError, PosedFrame, Returns
from soekf_tracker.inputs.setup.mount import MountCheck
from soekf_tracker.inputs.setup.survey import Survey
from soekf_tracker.inputs.setup.viewpoint import WORLD, seen_from, sensor_frame
from soekf_tracker.inputs.timeline import GRACE_TIME, LONGEST_LAG, MAX_FRAMES, Entry, Timeline
from soekf_tracker.inputs.transforms import (
    SECOND,
    NotYet,
    Placement,
    TooOld,
    TransformError,
    frame_name,
    nanoseconds,
)
from soekf_tracker.inputs.zones import placed_zones
from soekf_tracker.jit.compiled import speed_remedy
from soekf_tracker.settings.schema import Settings


class Delivery(NamedTuple):
    entry: Entry
    frame: PosedFrame
    needs_reset: bool  # Time has jumped back, or the fixed frame has changed.
    transforms: tuple[Placement, ...]  # computed here, since tf lacks them


class Feed:
    """Takes sensor, tf and odometry messages, and hands out `next_frame`.

    Args:
        live: drop old frames when the work falls behind.
    """

    def __init__(self, settings: Settings, health: Health, live: bool = False) -> None:
        self.settings, self.health = settings, health
        self.work = 0.0  # s spent processing frames so far; the consumer adds to it
        self.poses = Poses(settings, health)
        self.surveys = {name: Survey(name, self.poses, health) for name in settings.sources}
        self._mounts = {name: MountCheck(name, self.poses.tf, health) for name in settings.sources}
        self._live, self._unstamped = live, set[str]()  # the sources whose latest stamp was zero
        self._sensors: dict[str, tuple[object, str]] = {}  # a source's frame, and what decided it
        self.freeze = 0.0, -math.inf  # s for which the node last read nothing, and their end
        self.forget()

    def forget(self) -> None:
        """Drop the frames that wait, and all that is known of the sources' clocks."""
        self._timeline = Timeline(self._drop)
        self._clocks = {name: ClockCheck() for name in self.settings.sources}
        self._last_stamp = -math.inf  # the newest stamp handed out; -inf asks for a reset
        self._pose_stamps: dict[str, int | None] = {}  # at which each source was last placed

    @property
    def fixed_frame(self) -> str:
        """Return the frame to track in; empty until it is chosen."""
        return self.poses.fixed_frame

    @property
    def waiting(self) -> bool:
        """Tell whether frames wait, so that `next_frame` must be asked again."""
        return self._timeline.waiting

    @property
    def wants_odometry(self) -> bool:
        """Tell whether odometry could be of use, because tf does not move the sensors."""
        links = (self.poses.tf.moving_links(frame) for _, frame in self._sensors.values())
        return not any(origin.is_tf for each in links for _, _, origin in each)

    def add_transforms(self, message: Any, static: bool, topic: str = '/tf') -> None:
        self.poses.add_transforms(message, static, topic)

    def add_odometry(self, message: Any, topic: str = '/odom') -> None:
        self.poses.add_odometry(message, topic)

    def add_packed(self, source: str, kind: str, data: bytes, now: float, clock: int) -> None:
        """Take a serialised message of one of the types in PACKED."""
        try:
            self.add_frame(source, unpack(kind, data), now, clock)
        except FrameError as error:
            self.health.received[source] += 1
            self.health.drop(source, 'malformed', str(error))

    def add_frame(self, source: str, message: Any, now: float, clock: int) -> None:
        """Take a message at `now`, in steady seconds; `clock` stands in for a zero stamp."""
        self.health.received[source] += 1
        stamp = nanoseconds(message.header.stamp)
        stand_in = self._stand_in(source, stamp, now, clock)
        entry = Entry(source, message, stamp or stand_in, now, stamp != 0, self.work, clock)
        if len(self.surveys) > 1:
            sensor = self.frames_of(source, message)[1]
            entry.clock_error = clock_error(self.poses.tf, sensor, entry)
        frozen, thawed = self.freeze
        if now - thawed < 2 * GRACE_TIME and (lost := self._timeline.skipped(entry, frozen)):
            reason = f'the node stood still for {frozen:.1f} s; check the load of this computer'
            self.health.drop(source, 'overload', reason, lost)
        self._timeline.offer(entry, self.settings.max_wait)

    def _stand_in(self, source: str, stamp: int, now: float, clock: int) -> int:
        """Return the time to use for a zero stamp. Only a second in a row is the driver's fault."""
        if stamp:
            self._unstamped.discard(source)
        elif source in self._unstamped:
            self.health.warn_once(
                f'{source} sends zero stamps, so the time of arrival is used; stamp them in the '
                'driver for right velocities'
            )
        else:
            self._unstamped.add(source)
            if clock < LONGEST_LAG * SECOND:  # Simulated time starts at zero.
                return 0
        return clock or round(now * SECOND)  # It stays there until /clock comes.

    def next_frame(self, now: float) -> Delivery | None:
        """Return the next frame that is ready. At `now` = infinity, none waits any longer."""
        self._timeline.resolve_held(now)
        while self._timeline.queue:
            entry = self._timeline.queue[0]
            try:
                if entry.starts_run:
                    self._start_run(entry)
                if self._is_stale(entry):
                    reason = f'frames come faster than they are processed; {speed_remedy()}'
                    self._drop(entry, 'overload', reason)
                elif (delivery := self._deliver(entry, now)) is None:
                    return None
                else:
                    self._timeline.pop()
                    return delivery
            except TransformError as error:
                self._drop(entry, 'no transform', str(error))
            except FrameError as error:
                self._drop(entry, 'malformed', str(error))
            except Exception:
                self._timeline.pop()
                raise
            self._timeline.pop()
        return None

    def _start_run(self, entry: Entry) -> None:
        entry.starts_run, self._last_stamp = False, -math.inf
        if entry.changes_clock:
            self.health.inform(f'Following the clock of {entry.source}; tracks start afresh')
            return
        self.health.inform('Time jumped back; tracks and transforms start afresh')
        self.poses.tf.rewind()
        for survey in self.surveys.values():
            if survey.odometer:
                survey.odometer.reset()

    def _is_stale(self, entry: Entry) -> bool:
        behind = self._live and self.work - entry.work > self.settings.max_wait
        return behind and any(newer.source == entry.source for newer in self._timeline.queue[1:])

    def _deliver(self, entry: Entry, now: float) -> Delivery | None:
        """Return the frame with its pose, or None to wait."""
        timeline, max_wait = self._timeline, self.settings.max_wait
        waited = timeline.waited(entry, now)
        forced = now == math.inf or len(timeline.queue) > MAX_FRAMES
        # A replay may be slow, fast or paused, so max_wait must pass in wall time and in stamps.
        overdue = forced or min(waited, timeline.overtaken_by(entry)) >= max_wait
        timed_out = overdue or waited > max_wait + 2 * GRACE_TIME
        if timeline.expects_earlier(entry, max_wait) and not timed_out:
            return None

        frame, sensor = self.frames_of(entry.source, entry.message)
        if entry.returns is None:
            is_unusual = self._better_frame(sensor, entry) not in ('', USUAL_FRAME)
            if is_unusual and not (forced or waited >= max_wait):
                return None  # tf may yet bring the usual fixed frame.
            entry.returns = self._read(entry, sensor)
        self._choose_frame(sensor, entry)
        try:
            posed = self._posed(entry, entry.returns, frame, sensor)
        except TransformError as error:
            if isinstance(error, TooOld) or (overdue if isinstance(error, NotYet) else timed_out):
                raise
            return None
        self.poses.report(sensor)
        needs_reset = self._last_stamp == -math.inf
        self._last_stamp = max(self._last_stamp, posed.stamp)
        missing = self.poses.missing_transforms(sensor, entry.stamp)
        return Delivery(entry, posed, needs_reset, missing)

    def frames_of(self, name: str, message: Any) -> tuple[str, str]:
        """Return the frame of a message's points, and that of the sensor."""
        source, tf = self.settings.sources[name], self.poses.tf
        if not (frame := frame_name(message.header.frame_id)):
            frame = frame_name(source.frame or self.settings.base_frame)
            self.health.warn_once(
                f"{name} sends no frame_id, so '{frame}' is used; sources.{name}.frame sets it"
            )
        cache_key = frame, source.frame, tf.version
        if name not in self._sensors or self._sensors[name][0] != cache_key:
            self._mounts[name].link(frame, self.poses.levels.values())
            sensor = sensor_frame(tf, frame, source, frame_name(self.settings.base_frame))
            self._sensors[name] = cache_key, sensor
            comes = f"{name}: the cloud comes in the frame '{frame}'"
            if sensor != frame:
                how = f"its rays start at '{sensor}'; sources.{name}.frame sets another"
                self.health.find(f'{name}: rays', f'{comes}, and {how}')
            origin_unknown = sensor == frame and WORLD.search(frame.lower()) and not source.frame
            warning = (
                f'{comes}, and nothing says yet where the sensor is, so rays are taken to start at '
                f'its origin. Publish tf or odometry of the sensor, or set sources.{name}.frame'
            )
            outline = source.model == 'outline' and source.type == 'cloud'
            self.health.doubt(f'{name}: rays', warning if origin_unknown and outline else None)
        return frame, self._sensors[name][1]

    def _read(self, entry: Entry, sensor: str) -> Returns:
        name, source = entry.source, self.settings.sources[entry.source]
        note = partial(self.health.find_of, name)
        if source.type == 'scan':
            entry.message = single_echo(entry.message)
        returns = decode(
            entry.message, source, note, lambda t: self.health.warn_once(f'{name}: {t}')
        )
        mount, seconds = self._mounts[name], entry.stamp / SECOND
        if source.type == 'cloud':
            returns = mount.in_frame_axes(self.frames_of(name, entry.message)[0], returns, seconds)
        is_unlocated = self.surveys[name].is_unlocated(self.settings, sensor)
        mount.check_link(sensor, is_unlocated, frame_name(self.settings.base_frame), seconds)
        placed = self.poses.tf.connects(sensor, self.fixed_frame)
        if not (placed or self._better_frame(sensor, entry)):
            return returns  # It will be dropped, so it must not change the fixed frame.
        if self.surveys[name].check(self.settings, sensor, returns, entry.stamp):
            self._last_stamp = -math.inf
        for other, survey in self.surveys.items():
            if survey.odometer and seconds >= self._last_stamp:
                survey.estimate(sensor, entry.stamp, returns if other == name else None)
        return returns

    def _posed(self, entry: Entry, returns: Returns, frame: str, sensor: str) -> PosedFrame:
        poses, stamp = self.poses, entry.stamp if entry.stamped else None
        frames, clock = (sensor, poses.fixed_frame), self._clocks[entry.source]
        doubt = clock.doubt(poses.tf, frames, entry, self.settings.max_wait) if stamp else None
        if sensor != frame:
            registered = poses.tf.span(frame, sensor) is not None
            returns = seen_from(returns, poses.tf.lookup(frame, sensor, stamp), registered)
        survey, source = self.surveys[entry.source], self.settings.sources[entry.source]
        estimated = survey.odometer is not None and survey.lacks_poses(sensor)
        if stamp and not estimated:
            stamp += round(source.time_offset * SECOND)
        pose, twist = poses.tf.lookup(poses.fixed_frame, sensor, stamp), None
        self.health.doubt(f'{entry.source}: clock', doubt)
        if stamp and (returns.times is not None or returns.speeds is not None):
            twist = poses.twist(sensor, stamp, pose, returns.times)
        before, self._pose_stamps[entry.source] = self._pose_stamps.get(entry.source), stamp
        travel = poses.travel(sensor, before, stamp) if before and stamp else None
        seconds, to_base = entry.stamp / SECOND, poses.to_base(sensor)
        if source.type == 'cloud' and source.model == 'outline' and not survey.levels_itself:
            self._mounts[entry.source].check_floor(frames, returns, pose, seconds)
        zones = placed_zones(self.settings, poses.tf, poses.fixed_frame, stamp, self.health)
        placing = pose, to_base, twist, estimated, travel, zones
        return PosedFrame(entry.source, seconds, returns, *placing)

    def _better_frame(self, sensor: str, entry: Entry) -> str:
        """Return the fixed frame to switch to now that tf knows more, or '' to keep it."""
        if self.settings.fixed_frame or (best := self.poses.best_frame(sensor)) == self.fixed_frame:
            return ''
        in_use = entry.stamp / SECOND - self._last_stamp < self.settings.tracks.max_coast
        return '' if in_use and not self.poses.tf.connects(best, self.fixed_frame) else best

    def _choose_frame(self, sensor: str, entry: Entry) -> None:
        if better := self._better_frame(sensor, entry):
            if self.health.processed:
                change = f"from '{self.fixed_frame}' to '{better}'"
                self.health.inform(f'The fixed frame has changed {change}; tracks start afresh')
            self.poses.fixed_frame, self._last_stamp = better, -math.inf

    def _drop(self, entry: Entry, kind: str, reason: str) -> None:
        self.health.drop(entry.source, kind, reason)
