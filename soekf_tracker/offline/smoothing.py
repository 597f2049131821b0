"""Keep a replay's results in a file, and yield them smoothed."""

import pickle
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple, cast

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.offline.replay import Item
from soekf_tracker.outputs.stream import Result
from soekf_tracker.sensing.frame import Viewpoint
from soekf_tracker.settings.schema import Settings
from soekf_tracker.smoothing.sightings import Recorder
from soekf_tracker.smoothing.smoother import Smoother
from soekf_tracker.tracking.estimate import Estimate
from soekf_tracker.tracking.outcome import Outcome, TrackedPoints


class Needs(NamedTuple):
    """What is wanted besides the estimates, and so has to wait in the file."""

    transforms: bool = False
    top_view: bool = False  # the frames' points, seen from above
    topics: Collection[str] = ()  # the node's optional outputs


class _Frame(NamedTuple):
    """The part of a `Frame` that the sinks read."""

    stamp: float
    sensor: Viewpoint
    xy: Array | None


class _Outcome(NamedTuple):
    """The part of an `Outcome` that they read. Before smoothing, its ids are track serials."""

    estimates: Sequence[Estimate]
    frame: _Frame
    tracked: TrackedPoints | None

    def points(self) -> TrackedPoints | None:
        return self.tracked


def smoothed(items: Iterable[Item], settings: Settings, needs: Needs) -> Iterator[Item]:
    """Yield the same items, with smoothed estimates, once the last has come."""
    recorder, frame_id = Recorder(), ''
    with tempfile.TemporaryFile() as file:
        spool = _Spool(file)
        for time, item in items:
            if isinstance(item, Result):
                if item.frame_id != frame_id:
                    recorder.cut()
                recorder.add(item.outcome)
                frame_id = item.frame_id
                spool.add((time, _slimmed(item, needs)))
            elif needs.transforms:
                spool.add((time, item))

        smoother = Smoother(recorder.run(), settings)
        frames = smoother.frames()
        for time, item in spool:
            if isinstance(item, Result):
                estimates = next(frames).outside(item.zones)
                item = item._replace(outcome=_revised(item.outcome, estimates, smoother.ids))
            yield time, item


def _slimmed(result: Result, needs: Needs) -> Result:
    """Keep points only for the outputs that show them."""
    outcome, frame, points = result.outcome, result.frame, None
    if {'points', 'still_points'} & {*needs.topics}:
        indices, xyz, column = outcome.members()
        serials = np.append(outcome.tracks['serial'], 0)[np.append(outcome.owner, -1)[column]]
        xyz = xyz if 'points' in needs.topics else xyz[:0]
        points = TrackedPoints(
            indices.astype('i4'), xyz.astype('f4'), serials.astype('i4'), xyz[:0]
        )
    slim = _Outcome(
        [], _Frame(frame.stamp, frame.sensor, frame.xy if needs.top_view else None), points
    )
    message = result.message if 'still_points' in needs.topics else None
    return result._replace(message=message, outcome=cast(Outcome, slim))


def _revised(slim: Any, estimates: Sequence[Estimate], ids: Array) -> Any:
    if (points := slim.tracked) is not None:
        found = ids[points.id]
        moving = np.isin(found, [estimate.id for estimate in estimates if estimate.moving])
        points = points._replace(id=found, moving=moving)
    return _Outcome(estimates, slim.frame, points)


class _Spool(pickle.Pickler):
    """Pickles items into a private temporary file. rosbags' message classes stay in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._file, self._count = file, 0

    def add(self, item: Item) -> None:
        self.dump(item)
        self.clear_memo()
        self._count += 1

    def __iter__(self) -> Iterator[Item]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type) and hasattr(value, '__msgtype__'):  # It has no module to import.
            _CLASSES[id(value)] = value
            return _message_class, (id(value),)
        return NotImplemented


_CLASSES: dict[int, type] = {}


def _message_class(key: int) -> type:
    return _CLASSES[key]
