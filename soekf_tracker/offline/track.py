"""`soekf track`: a bag in; tables, bags, pictures and statistics out."""

import gc
import json
import sys
from argparse import Namespace
from array import array
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from soekf_tracker.filter.compiled import compute_path
from soekf_tracker.inputs.health import why_nothing
from soekf_tracker.inputs.topics import (
    CLOUD,
    SCAN,
    suitable_preset,
    with_recorded_topics,
)
from soekf_tracker.offline.bags import STORAGE, Bag
from soekf_tracker.offline.files import InputError, replacing
from soekf_tracker.offline.replay import replay, sources_by_topic
from soekf_tracker.offline.sinks import is_folder, output_sink, picture_sink
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.settings.files import load_settings, parse_assignment


def run(options: Namespace) -> None:
    _check_outputs(options)
    bag = Bag(options.bag, _warn)
    topic = ','.join(options.topic)
    config = options.config or suitable_preset(bag.topics, topic)
    overrides = dict(parse_assignment(text, '=') for text in options.param)
    settings = load_settings(config, overrides)
    if options.topic or not any(key.endswith('.topic') for key in overrides):
        settings = with_recorded_topics(settings, bag.topics, topic)
    _say(f'Warming up the {compute_path()} path; the very first run compiles it')
    stream = Stream(settings, _warn, _say)
    topics = sources_by_topic(bag, stream)
    _say(f'Using {config} on {", ".join(topics)}')
    total = sum(bag.counts[topic] * len(names) for topic, names in topics.items())

    with ExitStack() as stack:
        sinks = [output_sink(stack, text, stream, options) for text in options.output]
        sinks += [picture_sink(stack, path, _title(options.bag)) for path in options.plot]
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
    folders = {Path(name).resolve() for name in options.output if is_folder(name)}
    taken = {path.resolve() for path in inputs if path.exists()}
    for target in targets:
        if STORAGE.fullmatch(target.name):
            raise InputError(f"{target} is named like a bag's file; give a .csv file or a folder")
        if target.resolve() in taken:
            raise InputError(f'{target} is an input, or is named twice; choose another name')
        if folders & set(target.resolve().parents):
            raise InputError(f'{target} is inside the bag to be written; put it beside that')
        taken.add(target.resolve())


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
        'fixed_frame': stream.feed.fixed_frame,
    }


def _say(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _warn(text: str) -> None:
    _say(f'warning: {text}')
