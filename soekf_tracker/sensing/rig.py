"""All sensors together: each keeps its own memory, and all share one fixed frame."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing.frame import BOXES, SPARSE, Frame, Viewpoint
from soekf_tracker.sensing.poses.ego import STALE_SECONDS, twist_between
from soekf_tracker.sensing.sensor import Sensed, Sensor
from soekf_tracker.settings.schema import Settings

Say = Callable[[str], object]
LOST_SPEED = 1.0  # m/s by which KISS-ICP must disagree with the scene to have lost its way
SILENT_SECONDS = 2.0  # without a frame, after which a detector is no longer relied on
MAX_DEPARTURES = 10  # more than one jump makes, even if tf spreads it over several frames
PATIENCE_FITS = 5  # in which errors of the poses may yet turn out to be of a kind that lasts


class Rig:
    """Args: health: takes what a source's data showed."""

    def __init__(self, health: Health) -> None:
        self._health, self._said = health, set[str]()
        self.classes: dict[str, int] = {}  # the names that detectors have given, in order
        self._sensors: dict[str, Sensor] = {}
        self._fits: dict[str, int] = {}  # of each source's calibration, when it was last told of
        self._held: PosedFrame | None = None
        self._detectors: dict[str, tuple[float, Viewpoint]] = {}  # each one's latest stamp and view
        self._jumps = np.eye(4)  # all of the fixed frame's so far

    def reset(self) -> None:
        self._sensors, self._held, self._detectors = {}, None, {}

    def sense(self, posed: PosedFrame, settings: Settings) -> Iterator[Sensed]:
        """Yield the frames to track, this one last.

        A run's first point times and speeds mean nothing until a second pose shows the motion. Such
        a frame is blank for now, and is held back to go before the next.
        """
        if held := self._held:
            self._held, same = None, held.source == posed.source
            twist = twist_between(held, posed) if same else None
            yield self._frame(replace(held, twist=twist), settings)
        needs_motion = posed.returns.times is not None or posed.returns.speeds is not None
        may_wait = not self._sensors and settings.tracks.confirm_frames > 1
        if needs_motion and may_wait and posed.twist is None:
            yield self._new_sensor(posed.source).sense(posed, settings, blank=True)
            self._held = deepcopy(posed)
        else:
            yield self._frame(posed, settings)

    def _frame(self, posed: PosedFrame, settings: Settings) -> Sensed:
        if posed.source not in self._sensors:
            self._sensors[posed.source] = self._new_sensor(posed.source)
        sensed = self._sensors[posed.source].sense(posed, settings)
        if sensed.jump is not None:
            self._jumps = sensed.jump @ self._jumps
            for name in self._sensors.keys() - {posed.source}:
                self._sensors[name].shift(sensed.jump)
        self._tell_of_poses(posed, settings)
        if posed.returns.speeds is not None:
            doubt = self._sensors[posed.source].speeds.doubt
            self._health.doubt(f'{posed.source}: speeds', doubt and f'{posed.source}: {doubt}')
        frame = sensed.frame
        if frame.mode == BOXES:
            self._detectors[posed.source] = frame.stamp, frame.sensor
        elif frame.mode == SPARSE:
            since = frame.stamp - SILENT_SECONDS
            if views := [view for stamp, view in self._detectors.values() if stamp > since]:
                return sensed._replace(frame=frame._replace(watched=np.array(views)))
        return sensed

    def learn(self, frame: Frame, serials: Array, ranges: Array, settings: Settings) -> None:
        """Take the serial of each box's track, and the range at which another sensor has that."""
        name = list(settings.sources)[frame.source.number]
        learner, source = self._sensors[name].learner, settings.sources[name]
        # The learner gets the boxes as they came, or each new scale or jump would look like noise.
        (x, y), sensor, scale = frame.columns[:2], frame.sensor, learner.range_scale(source)
        (cos, _, _, shift_x), (sin, _, _, shift_y) = self._jumps[:2].tolist()
        origin, back = complex(sensor.x, sensor.y), complex(cos, -sin)
        rays = (x + 1j * y - origin) * (scale * back)
        centres = rays + (origin - complex(shift_x, shift_y)) * back
        places = centres.real, centres.imag, rays.real, rays.imag, np.abs(rays) / ranges
        scores = np.asarray(frame.detections)['score']
        if learner.add(frame.stamp - frame.lag, (serials, scores, *places), source):
            self._health.learned[name] = values = learner.as_settings(source)
            listed = ', '.join(f'{key} {value}' for key, value in values.items())
            self._health.find(f'{name}: learned', f'{name}: its boxes show {listed}')

    def _new_sensor(self, name: str) -> Sensor:
        return Sensor(partial(self._report, name), self.classes)

    def _tell_of_poses(self, posed: PosedFrame, settings: Settings) -> None:
        name = posed.source
        sensor, health, key = self._sensors[name], self._health, f'sources.{name}'
        check, source = sensor.poses, settings.sources[name]
        doubt = None
        if check.moves_without_poses:
            how = 'its wheels or a scan matcher' if source.type == 'scan' else 'KISS-ICP'
            doubt = (
                f'{name}: the sensor seems to move, but neither tf nor odometry says how, so '
                'positions move with it, and velocities are only as good as the scene shows its '
                f'motion. Publish odometry, for example from {how}; if there is some, lead it to '
                "the sensor's frame by tf or mounts"
            )
        elif check.departures > MAX_DEPARTURES and not source.has_rays:
            doubt = (
                f'{name}: the poses jump again and again, so velocities may be wrong; track in a '
                'frame that moves smoothly, such as odom, or filter the poses'
            )
        elif check.fleeting_seconds > STALE_SECONDS:
            doubt = (
                f'{name}: nothing in view keeps its place, so what moves cannot be told. If the '
                'sensor meets grass, leaves or snow, mount it higher; else check its poses'
            )
        elif posed.estimated and (check.error_speed > LOST_SPEED or check.unpinned > STALE_SECONDS):
            doubt = (
                f'{name}: KISS-ICP seems to have lost its way, as it does in a bare tunnel or an '
                'open field, so positions and velocities may be wrong; record odometry too'
            )
        health.doubt(f'{name}: motion', doubt)
        if sensor.beams.order != 'listed':
            health.find(
                f'{name}: beam order',
                f'{name}: the scanner does not take its beams as they are listed; '
                f'{key}.beam_order is found to be {sensor.beams.order}',
            )
        calibration, subject = check.calibration, f'{name}: poses'
        if calibration.fits != self._fits.get(name, 0) and not posed.estimated:
            self._fits[name] = calibration.fits
            errors = ' and '.join(calibration.describe(source.time_offset, f'{key}.time_offset'))
            unexplained = check.is_wrong and calibration.fits > PATIENCE_FITS
            if errors or unexplained and subject not in health.findings:
                what = errors or 'slip or jitter at times'
                health.find(subject, f'{name}: the scene shows that the poses {what}')

    def _report(self, name: str, text: str, doubtful: bool = False) -> None:
        if (line := f'{name}: {text}') not in self._said:
            self._said.add(line)
            (self._health.warn if doubtful else self._health.inform)(line)
