"""The radar recordings: scores and frame times, also with the speeds given in other ways."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from soekf_tracker import load_settings
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.returns import PosedFrame
from soekf_tracker.inputs.setup.topics import with_recorded_topics
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.choices import radar_topics
from soekf_tracker.offline.replay import replay
from soekf_tracker.offline.tables import writing_table
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.settings.runtime import tune_process
from soekf_tracker.tracking.outcome import Outcome

from common import DATA, has_recordings, table, tool, warn

SCENES = {'radar-scenes-108': 'radar', 'radar-aimotive': 'radar', 'radar-walkers': 'radar_people'}
FIGURES = 'coverage velocity_error id_switches moving_recall ghosts_per_frame velocity_nees'

Change = Callable[[PosedFrame, Array], Array | None]


def compensated(frame: PosedFrame, speeds: Array) -> Array:
    offsets = frame.pose[:3, :3] @ np.array([frame.returns.x, frame.returns.y, frame.returns.z])
    velocity = np.zeros(3) if frame.twist is None else frame.twist[:3]
    return np.asarray(speeds + velocity @ offsets / np.linalg.norm(offsets, axis=0))


CHANGES: dict[str, Change] = {
    'as recorded': lambda _, speeds: speeds,
    'flipped': lambda _, speeds: -speeds,
    'compensated': compensated,
    'none': lambda *_: None,
}


def measure(scene: Path, preset: str, change: Change, output: Path) -> list[object]:
    """Return the scores, and the median ms from a message to its estimates: wall and processor."""
    bag = Bag(scene / 'bag', warn)
    settings = with_recorded_topics(load_settings(preset), bag.topics, '', radar_topics(bag))
    stream, wall, processor = Stream(settings, warn, len), [], []
    step, next_result = stream.tracker.step, stream.next_result

    def changed_step(posed: PosedFrame) -> Outcome:
        assert posed.returns.speeds is not None
        returns = replace(posed.returns, speeds=change(posed, posed.returns.speeds))
        return step(replace(posed, returns=returns))

    def timed_result(now: float) -> Result | None:
        started = time.thread_time()
        if result := next_result(now):
            processor.append(time.thread_time() - started)
            wall.append(result.seconds)
        return result

    stream.tracker.step, stream.next_result = changed_step, timed_result  # type: ignore[method-assign]
    with writing_table(output) as tracks:
        for _, result in replay(bag, stream):
            if isinstance(result, Result):
                tracks.write(result.stamp, result.estimates)
    score = tool('score').score(scene, output)
    return [*map(score.get, FIGURES.split()), *1e3 * np.median([wall, processor], axis=1)]


def rows(output: Path) -> Iterator[list[object]]:
    for name, preset in SCENES.items():
        for speeds, change in CHANGES.items():
            yield [name, speeds, *measure(DATA / name, preset, change, output)]


if __name__ == '__main__' and has_recordings():
    tune_process()
    with tempfile.TemporaryDirectory() as folder:
        header = 'Scene, Speeds, Coverage, Velocity, Switches, Moving recall, Ghosts, NEES'
        table(f'{header}, Frame (ms), Processor (ms)', rows(Path(folder, 'tracks.csv')))
