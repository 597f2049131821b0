"""`soekf evaluate`: the figures as a table or JSON, and the errors over time."""

import json
from argparse import Namespace
from pathlib import Path

import numpy as np

from soekf_tracker.offline.commands.console import warn
from soekf_tracker.offline.evaluation import ERRORS, Evaluation, evaluate
from soekf_tracker.offline.files import InputError, replacing
from soekf_tracker.offline.tables import read_table

UNITS = dict.fromkeys(ERRORS, 'm') | {'velocity_error': 'm/s'}


def run(options: Namespace) -> None:
    tracks, truth = read_table(options.tracks), read_table(options.truth)
    result = evaluate(
        tracks, truth, options.cutoff, options.min_points, options.moving_only, options.all_frames
    )
    if options.moving_only and np.isnan([truth['moving'], truth['vx']]).all():
        warn(
            "the truth has neither 'moving' nor velocities, so all its objects count as moving; "
            'add such a column if some stand'
        )
    if options.plot:
        plot_errors(result, options.plot)
    if options.json:
        print(json.dumps(result.summary(), indent=2))
        return
    for name, value in result.summary().items():
        text = '-' if value is None else f'{value:.3f}' if isinstance(value, float) else str(value)
        print(f'{name:22}{text:>9} {UNITS.get(name, "")}'.rstrip())
    if result.rows_left_out:
        print(
            f'Left out {result.rows_left_out} rows of tracks, in frames in which the truth has no '
            'row. If nothing was there, add --all-frames to count them as false.'
        )


def plot_errors(result: Evaluation, path: Path) -> None:
    from matplotlib.figure import Figure  # It is slow to load.

    if path.suffix.lower() not in ('.png', '.svg', '.pdf'):
        raise InputError(f'{path} is no picture format; end the name with .png, .svg or .pdf')
    figure = Figure(figsize=(9, 9), constrained_layout=True)
    start = result.samples['gospa'][0][0]
    for axes, name in zip(figure.subplots(len(ERRORS), sharex=True), ERRORS, strict=True):
        stamps, values = np.reshape(result.samples[name], (-1, 2)).T
        frames, frame = np.unique(stamps, return_inverse=True)
        axes.plot(stamps - start, values, '.', color='0.7', markersize=3, label='each object')
        axes.plot(frames - start, np.bincount(frame, values) / np.bincount(frame), label='mean')
        axes.set(title=name, ylabel=UNITS[name], ylim=(0, None))
    figure.axes[0].legend(loc='upper right')
    axes.set_xlabel('seconds')
    with replacing(path) as draft:
        figure.savefig(draft)
