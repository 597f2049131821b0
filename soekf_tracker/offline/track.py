"""`soekf track`: a bag in; tables, bags, pictures and statistics out."""

import gc
import json
import re
import sys
from argparse import Namespace
from array import array
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from soekf_tracker.config import NODE_NAME, load_settings, parse_assignment
from soekf_tracker.filter.compiled import compute_path
from soekf_tracker.health import why_nothing
from soekf_tracker.offline.bag_writer import ESTIMATES, MARKERS, BagWriter, writing_bag
from soekf_tracker.offline.bags import STORAGE, Bag, Message
from soekf_tracker.offline.files import InputError, replacing
from soekf_tracker.offline.replay import replay, sources_by_topic
from soekf_tracker.offline.tables import writing_table
from soekf_tracker.ros import messages, wire
from soekf_tracker.ros.markers import VIEW_FRAME, track_markers
from soekf_tracker.sensing.frame import Frame
from soekf_tracker.stream import Result, Stream
from soekf_tracker.topics import CLOUD, SCAN, TRANSFORMS, suitable_preset, with_recorded_topics

Sink = Callable[[int, Result | Message], None]


def run(options: Namespace) -> None:
    _check_outputs(options)
    bag = Bag(options.bag, _warn)
    config = options.config or suitable_preset(bag.topics, options.topic)
    overrides = dict(parse_assignment(text, '=') for text in options.param)
    settings = load_settings(config, overrides)
    if options.topic or not any(key.endswith('.topic') for key in overrides):
        settings = with_recorded_topics(settings, bag.topics, options.topic)
    _say(f'Warming up the {compute_path()} path; the very first run compiles it')
    stream = Stream(settings, _warn, _say)
    topics = sources_by_topic(bag, stream)
    _say(f'Using {config} on {", ".join(topics)}')
    total = sum(bag.counts[topic] * len(names) for topic, names in topics.items())

    with ExitStack() as stack:
        sinks = [_output_sink(stack, text, stream) for text in options.output]
        sinks += [_picture_sink(stack, path, _title(options.bag)) for path in options.plot]
        stats_file = stack.enter_context(replacing(options.stats)) if options.stats else None
        seconds, highest_id = array('f'), 0
        gc.freeze()  # Later collections then skip all that start-up made.
        with tqdm(
            total=total, unit=' frames', leave=False, mininterval=0.1 if sys.stderr.isatty() else 5
        ) as bar:
            for time, item in replay(bag, stream, bar.update):
                if isinstance(item, Result):
                    seconds.append(item.seconds)
                    highest_id = max(highest_id, *(e.id for e in item.estimates[-1:]), 0)
                for sink in sinks:
                    sink(time, item)
        if not seconds:
            raise InputError('no frame could be used. ' + '; '.join(stream.health.reasons.values()))
        stats = _statistics(stream, seconds, bag)
        if stats_file:
            stats_file.write_text(json.dumps(stats, indent=2) + '\n')

    _say(f'{len(seconds)} frames, {highest_id} tracks, {stats["frame_ms_median"]:.1f} ms a frame')
    for kind, count in stream.health.dropped.items():
        _warn(f'Dropped {count} ({kind}): {stream.health.reasons[kind]}')
    if not highest_id:
        _explain_nothing(stream, bag, topics)
    written = [*options.output, *options.plot, *filter(None, [options.stats])]
    _say(
        f'Wrote {", ".join(map(str, written))}' if written else 'To keep it, add --output or --plot'
    )


def _explain_nothing(stream: Stream, bag: Bag, used: Collection[str]) -> None:
    for name, left in stream.health.left.items():
        _warn(f'Nothing is tracked: {why_nothing(name, left)}')
    for topic, kind in sorted(bag.topics.items()):
        if kind in (CLOUD, SCAN) and topic not in used:
            preset = suitable_preset(bag.topics, topic)
            _say(f'The bag has another sensor; try --config {preset} --topic {topic}')


def _title(bag: Path) -> str:
    path = bag.resolve()
    return path.parent.name if path.name in ('bag', 'metadata.yaml') else path.name


def _check_outputs(options: Namespace) -> None:
    targets = [Path(name) for name in (*options.output, *options.plot, options.stats) if name]
    inputs = [options.bag / name for name in ('', 'metadata.yaml', 'truth.csv')]
    inputs.append(Path(options.config or options.bag))
    folders = {Path(name).resolve() for name in options.output if _is_folder(name)}
    taken = {path.resolve() for path in inputs if path.exists()}
    for target in targets:
        if STORAGE.fullmatch(target.name):
            raise InputError(f"{target} is named like a bag's file; give a .csv file or a folder")
        if target.resolve() in taken:
            raise InputError(f'{target} is an input, or is named twice; choose another name')
        if folders & set(target.resolve().parents):
            raise InputError(f'{target} is inside the bag to be written; put it beside that')
        taken.add(target.resolve())


def _is_folder(output: str) -> bool:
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


def _output_sink(stack: ExitStack, name: str, stream: Stream) -> Sink:
    path = Path(name)
    if _is_folder(name):
        return _BagSink(stack.enter_context(writing_bag(path, 'tracks'))[0], stream)
    table = stack.enter_context(writing_table(path))

    def sink(_: int, item: Result | Message) -> None:
        if isinstance(item, Result):
            table.write(item.stamp, item.estimates)

    return sink


class _BagSink:
    def __init__(self, writer: BagWriter, stream: Stream) -> None:
        self._writer, self._stream, self._view_parent = writer, stream, ''

    def __call__(self, time: int, item: Result | Message) -> None:
        write = self._writer.write
        if isinstance(item, Message):
            write('/' + item.topic.rpartition('/')[2], TRANSFORMS, time, asdict(item.content))
            return
        if item.frame_id != self._view_parent:
            self._view_parent = item.frame_id
            view = messages.transform(item.stamp, item.frame_id, VIEW_FRAME, (0, 0, 0), 0)
            write('/tf_static', TRANSFORMS, time, view)
        header, lifetime = (item.stamp, item.frame_id), self._stream.settings.tracks.max_coast
        markers = wire.marker_array(*header, track_markers(item.estimates), lifetime)
        write(
            f'/{NODE_NAME}/estimates', ESTIMATES, time, wire.estimate_array(*header, item.estimates)
        )
        write(f'/{NODE_NAME}/markers', MARKERS, time, markers)


def _picture_sink(stack: ExitStack, path: Path, title: str) -> Sink:
    from soekf_tracker.offline.pictures import writing_picture  # Matplotlib is slow to load.
    from soekf_tracker.offline.top_view import Follower

    show, follower = stack.enter_context(writing_picture(path, title)), Follower()
    latest: dict[str, Frame] = {}

    def sink(_: int, item: Result | Message) -> None:
        if isinstance(item, Result):
            latest[item.source] = item.frame
            frames = [frame for frame in latest.values() if abs(item.frame.stamp - frame.stamp) < 1]
            points = np.concatenate([frame.xy for frame in frames])
            show(follower.see(item.frame.stamp, points, frames[0].view.origin[:2], item.estimates))

    return sink


def _statistics(stream: Stream, seconds: 'array[float]', bag: Bag) -> dict[str, Any]:
    median, p99 = 1e3 * np.percentile(seconds, [50, 99])
    return {
        'frames': len(seconds),
        'dropped': stream.health.dropped.total(),
        'frame_ms_median': round(float(median), 3),
        'frame_ms_p99': round(float(p99), 3),
        'dropped_by_cause': dict(stream.health.dropped),
        'bag_damaged': bag.damaged,
        'compute_path': compute_path(),
        'fixed_frame': stream.fixed_frame,
    }


def _say(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _warn(text: str) -> None:
    _say(f'warning: {text}')
