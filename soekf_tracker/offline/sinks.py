"""Where `soekf track` puts its results: tables, bags and pictures."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from soekf_tracker.inputs.setup.topics import TRANSFORMS
from soekf_tracker.offline.bags.reader import Message
from soekf_tracker.offline.bags.writer import BagWriter, writing_bag
from soekf_tracker.offline.files import InputError
from soekf_tracker.offline.page.writer import Show, writing_page
from soekf_tracker.offline.report import Report
from soekf_tracker.offline.tables import writing_table
from soekf_tracker.outputs import messages
from soekf_tracker.outputs.markers import VIEW_FRAME
from soekf_tracker.outputs.products import TYPES, Products
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.settings.files import NODE_NAME

Sink = Callable[[int, Result | Message], None]


def is_folder(output: str) -> bool:
    """Tell a bag's folder from a table, which is a .csv file or a device."""
    path = Path(output)
    if path.is_dir() or output.endswith('/'):
        return True
    if path.suffix.lower() == '.csv' or path.exists() and not path.suffix:
        return False
    if re.fullmatch(r'\.[A-Za-z]\w{1,6}', path.suffix):
        raise InputError(
            f'--output cannot write {path.suffix} files; give a .csv file, or a folder ending in '
            '/, or use --plot for pictures and --stats for JSON'
        )
    return True


def output_sink(
    stack: ExitStack, name: str, stream: Stream, storage: str, extras: Collection[str]
) -> Sink:
    path = Path(name)
    if is_folder(name):
        writer, _ = stack.enter_context(writing_bag(path, 'tracks', storage))
        return _BagSink(writer, stream, extras)
    table = stack.enter_context(writing_table(path))

    def sink(_: int, item: Result | Message) -> None:
        if isinstance(item, Result):
            table.write(item.stamp, item.estimates)

    return sink


class _BagSink:
    def __init__(self, writer: BagWriter, stream: Stream, extras: Collection[str]) -> None:
        self._writer, self._stream, self._products = writer, stream, Products()
        self._wanted = {'estimates', 'markers', *extras}
        if 'still_points' in extras:
            self._wanted.add('still_scan')

    def __call__(self, time: int, item: Result | Message) -> None:
        write = self._writer.write
        if isinstance(item, Message):
            topic = '/tf_static' if item.topic.endswith('_static') else '/tf'
            write(topic, TRANSFORMS, time, asdict(item.content))
            return
        static = self._products.static_transforms(item, VIEW_FRAME)
        moving = [placement for placement in item.transforms if not placement.static]
        for topic, placed in (('/tf_static', static), ('/tf', moving)):
            if placed:
                write(topic, TRANSFORMS, time, messages.placements(item.stamp, placed))
        for name, data in self._products.messages(item, self._stream.settings, self._wanted):
            write(f'/{NODE_NAME}/{name}', TYPES[name], time, data)


def picture_sink(stack: ExitStack, path: Path, report: Report) -> Sink:
    is_page = path.suffix.lower() in ('.html', '.htm')
    show = stack.enter_context((writing_page if is_page else _writing_picture)(path, report))
    latest: dict[str, Frame] = {}

    def sink(_: int, item: Result | Message) -> None:
        if isinstance(item, Result):
            latest[item.source] = item.frame
            frames = [frame for frame in latest.values() if abs(item.frame.stamp - frame.stamp) < 1]
            show(item, np.concatenate([frame.xy for frame in frames]), frames[0].sensor.origin[:2])

    return sink


@contextmanager
def _writing_picture(path: Path, report: Report) -> Iterator[Show]:
    from soekf_tracker.offline.pictures import writing_picture  # Matplotlib is slow to load.
    from soekf_tracker.offline.top_view import Camera

    capture = Camera().capture
    with writing_picture(path, report.title) as show:
        yield lambda at, points, sensor: show(capture(at.frame.stamp, points, sensor, at.estimates))
