"""Track a whole recording. `track_bag` and `soekf track` are two views of one `BagRun`."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from soekf_tracker.inputs.health import why_nothing
from soekf_tracker.inputs.setup.topics import fitting, one_topic_each, suitable_preset
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.jit.compiled import compute_path, is_cached
from soekf_tracker.offline.choices import Asked, Choices, choose
from soekf_tracker.offline.files import InputError
from soekf_tracker.offline.replay import Item, replay, sources_by_topic
from soekf_tracker.offline.smoothing import Needs, smoothed
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.settings.files import Config, Warn, log
from soekf_tracker.tracking.estimate import Estimate


def track_bag(
    path: str | PathLike[str],
    settings: Config | None = None,
    *,
    smooth: bool = False,
    topic: str = '',
    overrides: Mapping[str, Any] | None = None,
    rate: float | None = None,
) -> Iterator[tuple[float, list[Estimate]]]:
    """Yield each frame's stamp in seconds and its estimates, as `soekf track` finds them.

    Warnings go to the logger `soekf_tracker`, and so do findings, at the level INFO.

    Args:
        path: a rosbag2, a ROS 1 bag, or a folder of PCD or KITTI files.
        settings: from `load_settings`, or presets' names or a file. By default, the preset that
            fits the bag's sensor.
        smooth: revise each frame with all that came after it. The first frame then comes only
            when the whole bag has been read.
        topic: the sensor's topic, or several with commas, each maybe as SOURCE=TOPIC.
        overrides: settings that go on top of the presets or the file, by dotted key.
        rate: of a folder's files, in Hz.

    Raises:
        ValueError: the bag or a setting is wrong, or in the end no frame could be used.
    """
    if not isinstance(topic, str):
        raise InputError(f'the topic is {topic!r}; pass text, with commas between several')
    asked = Asked(Path(path).expanduser(), settings, topic, overrides or {}, rate)
    choices = choose(asked, log.warning, log.info)
    if compute_path() == 'numba' and not is_cached():
        log.warning('The tracker is compiled on its first use, which takes a minute or two')
    items = BagRun(choices, log.warning, log.info).items(smooth, Needs())
    results = (item for _, item in items if isinstance(item, Result))
    return ((result.stamp / SECOND, list(result.estimates)) for result in results)


class BagRun:
    """One pass of the tracker over a recording. `warn` and `inform` take lines as they arise."""

    def __init__(self, choices: Choices, warn: Warn, inform: Warn) -> None:
        self.bag, missing = choices.bag, list[str]()
        self.topics = sources_by_topic(self.bag, one_topic_each(choices.settings), missing.append)
        self.message_count = sum(self.bag.counts[topic] for topic in self.topics)
        self.stream = Stream(choices.settings, warn, inform)
        self._health = self.stream.health
        for problem in missing:
            self._health.warn(problem)

    def items(
        self, smooth: bool, needs: Needs, progress: Callable[[], object] = lambda: None
    ) -> Iterator[Item]:
        """Yield each result and each tf message. `progress` is called for each sensor message."""
        items, has_tracks = replay(self.bag, self.stream, progress), False
        for time, item in smoothed(items, self.stream.settings, needs) if smooth else items:
            has_tracks = has_tracks or isinstance(item, Result) and len(item.estimates) > 0
            yield time, item
        if not self._health.processed:
            raise InputError('no frame could be used. ' + '; '.join(self._health.reasons.values()))
        if not has_tracks:
            self._explain_nothing()

    def _explain_nothing(self) -> None:
        for name, left in self._health.left.items():
            why = why_nothing(name, left) or 'smoothing has found no track to be certain'
            self._health.warn(f'Nothing is tracked: {why}')
        available = self.bag.topics
        sensors = (t for kind in ('cloud', 'scan', 'detections') for t in fitting(kind, available))
        for topic in (t for t in sensors if t not in self.topics):
            options = f'--config {suitable_preset(available, topic)} --topic {shlex.quote(topic)}'
            self._health.inform(f'The bag has another sensor; try {options}')
