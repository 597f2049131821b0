"""All sensors together: each keeps its own memory, and all share one fixed frame."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

from soekf_tracker.inputs.health import Health
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.sensing.ego import twist_between
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.sensing.sensor import Sensor
from soekf_tracker.settings.schema import Settings

Say = Callable[[str], object]


class Rig:
    """Args: health: takes what a source's data showed."""

    def __init__(self, health: Health) -> None:
        self._health, self._said = health, set[str]()
        self._sensors: dict[str, Sensor] = {}
        self._held: PosedFrame | None = None

    def reset(self) -> None:
        self._sensors, self._held = {}, None

    def sense(self, posed: PosedFrame, settings: Settings) -> Iterator[Frame]:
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
            yield Sensor(partial(self._report, posed.source)).sense(posed, settings, blank=True)
            self._held = deepcopy(posed)
        else:
            yield self._frame(posed, settings)

    def _frame(self, posed: PosedFrame, settings: Settings) -> Frame:
        if posed.source not in self._sensors:
            self._sensors[posed.source] = Sensor(partial(self._report, posed.source))
        frame = self._sensors[posed.source].sense(posed, settings)
        if frame.jump is not None:
            for name in self._sensors.keys() - {posed.source}:
                self._sensors[name].shift(frame.jump)
        return frame

    def _report(self, name: str, text: str, doubtful: bool = False) -> None:
        if (line := f'{name}: {text}') not in self._said:
            self._said.add(line)
            (self._health.warn if doubtful else self._health.inform)(line)
