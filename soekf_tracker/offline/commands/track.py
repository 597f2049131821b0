"""`soekf track`: a bag in; tables, bags, pictures and statistics out."""

import gc
import json
import shlex
import sys
from argparse import Namespace
from array import array
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from tqdm import tqdm

from soekf_tracker.inputs.health import why_nothing
from soekf_tracker.inputs.setup.topics import fitting, one_topic_each, suitable_preset
from soekf_tracker.jit.background import compiling_aside
from soekf_tracker.jit.compiled import compute_path
from soekf_tracker.offline.bags.reader import STORAGE, Recording
from soekf_tracker.offline.commands.choices import choose
from soekf_tracker.offline.files import InputError, replacing, replacing_together
from soekf_tracker.offline.replay import replay, sources_by_topic
from soekf_tracker.offline.sinks import is_folder, output_sink, picture_sink
from soekf_tracker.offline.smoothing import smoothed
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.tracking.estimate import columns_of

COMPILE_DELAY = 5.0  # s before compiling starts; a shorter run would end before any code is cached


def run(options: Namespace) -> None:
    _check_outputs(options)
    bag, config, _, settings = choose(options, _warn)
    topics = sources_by_topic(bag, one_topic_each(settings), _warn)
    _say(f'Using {config} on {", ".join(topics)}')
    total = sum(bag.counts[topic] for topic in topics)

    with replacing_together(), ExitStack() as stack:
        follow_compiler = stack.enter_context(compiling_aside(_say, _warn))
        stream = Stream(settings, _warn, _say)
        sinks = [output_sink(stack, text, stream, options) for text in options.output]
        sinks += [picture_sink(stack, path, _title(options.bag)) for path in options.plot]
        stats_file = stack.enter_context(replacing(options.stats)) if options.stats else None
        seconds, highest_id = array('f'), 0
        gc.freeze()  # Later collections then skip all that start-up made.
        with tqdm(
            total=total, unit=' frames', leave=False, mininterval=0.1 if sys.stderr.isatty() else 5
        ) as bar:

            def progress() -> None:
                bar.update()
                if monotonic() - options.started > COMPILE_DELAY:
                    follow_compiler()

            items = replay(bag, stream, progress)
            if options.smooth:
                items = smoothed(items, stream.settings, options)
            for time, item in items:
                if isinstance(item, Result):
                    seconds.append(item.seconds)
                    if item.estimates:
                        highest_id = max(highest_id, columns_of(item.estimates)['id'][-1])
                for sink in sinks:
                    sink(time, item)
        if not seconds:
            raise InputError('no frame could be used. ' + '; '.join(stream.health.reasons.values()))
        stats = _statistics(stream, seconds, bag, monotonic() - options.started)
        if stats_file:
            stats_file.write_text(json.dumps(stats, indent=2) + '\n')

    _say(
        f'{len(seconds)} frames, {highest_id} tracks, {stats["frame_ms_median"]:.1f} ms a frame, '
        f'{monotonic() - options.started:.1f} s in all'
    )
    _say('. '.join(stream.health.findings.values()))
    for doubt in stream.health.doubts.values():
        _warn(doubt)
    for kind, count in stream.health.dropped.items():
        _warn(f'Dropped {count} ({kind}): {stream.health.reasons[kind]}')
    if not highest_id:
        _explain_nothing(stream, bag, topics)
    written = [*options.output, *options.plot, *filter(None, [options.stats])]
    _say(
        f'Wrote {", ".join(map(str, written))}' if written else 'To keep it, add --output or --plot'
    )


def _explain_nothing(stream: Stream, bag: Recording, used: Collection[str]) -> None:
    for name, left in stream.health.left.items():
        _warn(f'Nothing is tracked: {why_nothing(name, left)}')
    for topic in (t for kind in ('cloud', 'scan', 'detections') for t in fitting(kind, bag.topics)):
        if topic not in used:
            preset = suitable_preset(bag.topics, topic)
            _say(f'The bag has another sensor; try --config {preset} --topic {shlex.quote(topic)}')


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


def _statistics(
    stream: Stream, seconds: 'array[float]', bag: Recording, whole: float
) -> dict[str, Any]:
    median, p99 = 1e3 * np.percentile(seconds, [50, 99])
    return {
        'frames': len(seconds),
        'dropped': stream.health.dropped.total(),
        'frame_ms_median': round(float(median), 3),
        'frame_ms_p99': round(float(p99), 3),
        'process_seconds': round(whole, 3),
        'dropped_by_cause': dict(stream.health.dropped),
        'bag_damaged': bag.damaged,
        'compute_path': compute_path(),
        'fixed_frame': stream.feed.fixed_frame,
        'findings': stream.health.findings,
        'learned': stream.health.learned,
        'doubts': stream.health.doubts,
    }


def _say(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _warn(text: str) -> None:
    _say(f'warning: {text}')
