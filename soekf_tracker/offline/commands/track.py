"""`soekf track`: a bag in; tables, bags, pictures and statistics out."""

import gc
import json
from argparse import Namespace
from array import array
from contextlib import ExitStack, closing
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from soekf_tracker.jit.background import compiling_aside
from soekf_tracker.jit.compiled import compute_path
from soekf_tracker.offline.bags.reader import STORAGE
from soekf_tracker.offline.choices import choose
from soekf_tracker.offline.commands.console import ProgressBar, say, warn
from soekf_tracker.offline.commands.shared import asked_by
from soekf_tracker.offline.files import InputError, replacing, replacing_together
from soekf_tracker.offline.report import Report
from soekf_tracker.offline.run import BagRun
from soekf_tracker.offline.sinks import is_folder, output_sink, picture_sink
from soekf_tracker.offline.smoothing import Needs
from soekf_tracker.outputs.stream import Result

COMPILE_DELAY = 5.0  # s before compiling starts; a shorter run would end before any code is cached


def run(options: Namespace) -> None:
    asked, report = asked_by(options), Report(_title(options.bag))
    outputs, plots, extras = options.output, options.plot, options.extras
    written = [*outputs, *plots, *filter(None, [options.stats])]
    needs = Needs(any(map(is_folder, outputs)), bool(plots), extras)
    if extras and not needs.transforms:
        raise InputError('--with adds topics to a bag; add --output DIR/')
    _check_targets(written, outputs, asked.path, options.config)

    with replacing_together(), ExitStack() as stack:
        stack.callback(_tell, report)  # The findings may explain an error, too.
        choices = choose(asked, report.warn, report.inform)
        follow_compiler = stack.enter_context(compiling_aside(say, warn))
        bar = stack.enter_context(closing(ProgressBar()))
        tracking = BagRun(choices, bar.show_warning, lambda _: None)
        report.follow(tracking, str(choices.config))
        say(report.setup)
        sinks = [output_sink(stack, o, tracking.stream, options.storage, extras) for o in outputs]
        sinks += [picture_sink(stack, path, report) for path in plots]
        stats_file = stack.enter_context(replacing(options.stats)) if options.stats else None

        def progress() -> None:
            bar.advance(tracking.message_count)
            if monotonic() - options.started > COMPILE_DELAY:
                follow_compiler()

        seconds = array('f')
        gc.freeze()  # Later collections then skip all that start-up made.
        for time, item in tracking.items(options.smooth, needs, progress):
            if isinstance(item, Result):
                seconds.append(item.seconds)
                report.movers.add(item)
            for sink in sinks:
                sink(time, item)
        stats = _statistics(tracking, seconds, monotonic() - options.started)
        if stats_file:
            stats_file.write_text(json.dumps(stats, indent=2) + '\n')

    say(*report.movers.summary())
    say(
        f'{len(seconds)} frames, {stats["frame_ms_median"]:.1f} ms a frame, '
        f'{monotonic() - options.started:.1f} s in all'
    )
    advice = 'To see it, add --plot tracks.html; to keep it, --output tracks.csv'
    say(f'Wrote {", ".join(map(str, written))}' if written else advice)


def _tell(report: Report) -> None:
    if report.findings:
        say('Found', *report.findings)
    for warning in report.warnings:
        warn(warning)


def _title(bag: Path) -> str:
    path = bag.resolve()
    return path.parent.name if path.name in ('bag', 'metadata.yaml') else path.name


def _check_targets(
    targets: list[Path | str], outputs: list[str], bag: Path, config: str | None
) -> None:
    inputs = [bag, bag / 'metadata.yaml', bag / 'truth.csv', Path(config or bag)]
    folders = {Path(name).resolve() for name in outputs if is_folder(name)}
    taken = {path.resolve() for path in inputs if path.exists()}
    for target in map(Path, targets):
        if STORAGE.fullmatch(target.name):
            raise InputError(f"{target} is named like a bag's file; give a .csv file or a folder")
        if target.resolve() in taken:
            raise InputError(f'{target} is an input, or is named twice; choose another name')
        if folders & set(target.resolve().parents):
            raise InputError(f'{target} is inside the bag to be written; put it beside that')
        taken.add(target.resolve())


def _statistics(tracking: BagRun, seconds: 'array[float]', whole: float) -> dict[str, Any]:
    stream = tracking.stream
    median, p99 = 1e3 * np.percentile(seconds, [50, 99])
    return {
        'frames': len(seconds),
        'dropped': stream.health.dropped.total(),
        'frame_ms_median': round(float(median), 3),
        'frame_ms_p99': round(float(p99), 3),
        'process_seconds': round(whole, 3),
        'dropped_by_cause': dict(stream.health.dropped),
        'bag_damaged': tracking.bag.damaged,
        'compute_path': compute_path(),
        'fixed_frame': stream.feed.fixed_frame,
        'findings': stream.health.findings,
        'learned': stream.health.learned,
        'doubts': stream.health.doubts,
    }
