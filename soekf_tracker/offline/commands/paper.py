"""`soekf paper`: run the paper's experiments and draw its figures."""

import json
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from soekf_tracker.filter.metrics import d_eot
from soekf_tracker.filter.soekf import update
from soekf_tracker.filter.state import Array
from soekf_tracker.offline.files import replacing
from soekf_tracker.offline.top_view import CIRCLE, RECTANGLE, outline
from soekf_tracker.simulation.experiments import (
    NOISE_LEVELS,
    Trial,
    monte_carlo,
    moving_rectangle,
    static_ellipse,
)

STYLES = {'truth': 'k-', 'SOEKF': 'C3-', 'Monte Carlo': 'C0--'}


class Outcome:
    """Both filters on the same trials: the first trial as an example, and the mean errors."""

    def __init__(self, name: str, trials: Sequence[Trial], samples: int, seed: int) -> None:
        random, self.example = np.random.default_rng([seed, 1]), trials[0]
        runs = [
            {
                'SOEKF': trial.filter(update),
                'Monte Carlo': trial.filter(monte_carlo(samples, random)),
            }
            for trial in tqdm(trials, name, leave=False, disable=None)
        ]
        self.states = {'truth': self.example.truth, **runs[0]}
        self.errors = {
            method: np.mean(
                [
                    list(map(d_eot, run[method], t.truth))
                    for run, t in zip(runs, trials, strict=True)
                ],
                axis=0,
            )
            for method in runs[0]
        }


def run(options: Namespace) -> None:
    random, sampling = np.random.default_rng(options.seed), (options.samples, options.seed)
    paths = [options.output / name for name in ('static.png', 'rectangle.png', 'results.json')]
    with replacing(paths[0]) as one, replacing(paths[1]) as other, replacing(paths[2]) as results:
        static = {}
        for noise in NOISE_LEVELS:
            name = f'static, Q = {noise:g} I'
            trials = [static_ellipse(noise, random) for _ in range(options.runs)]
            static[name] = Outcome(name, trials, *sampling)
        trials = [moving_rectangle(random) for _ in range(max(options.runs // 10, 1))]
        moving = Outcome('rectangle', trials, *sampling)

        table = {name: {m: e[-1] for m, e in out.errors.items()} for name, out in static.items()}
        table['rectangle'] = {method: errors.mean() for method, errors in moving.errors.items()}
        _static_figure(static).savefig(one, dpi=90)
        _rectangle_figure(moving).savefig(other, dpi=90)
        results.write_text(json.dumps(table, indent=2) + '\n')
    print(f'{"mean d_EOT, m":20}{"SOEKF":>8}{"Monte Carlo":>14}')
    for name, row in table.items():
        print(f'{name:20}{row["SOEKF"]:8.2f}{row["Monte Carlo"]:14.2f}')
    print(f'Wrote {", ".join(map(str, paths))}')


def _static_figure(outcomes: dict[str, Outcome]) -> Figure:
    figure = Figure(figsize=(11, 9), constrained_layout=True)
    for column, (name, outcome) in zip(figure.subplots(3, 3).T, outcomes.items(), strict=True):
        column[0].plot(*np.vstack(outcome.example.points).T, '.', color='0.5')
        _shapes(column[0], 'truth', outcome.states['truth'][-1:], CIRCLE)
        for method, states in outcome.states.items():
            _shapes(column[1], method, states[-1:], CIRCLE)
        for axes, title in zip(column, (name, 'after 100 points'), strict=False):
            axes.set(title=title, xlim=(994, 1006), ylim=(995, 1005), aspect='equal')
        _errors(column[2], outcome, 4)
    figure.axes[3].legend()
    return figure


def _rectangle_figure(outcome: Outcome) -> Figure:
    figure = Figure(figsize=(13, 7), constrained_layout=True)
    scene, errors = figure.subplots(2, gridspec_kw={'height_ratios': [2, 1]})
    scene.plot(*np.vstack(outcome.example.points[::3]).T, '.', color='0.5', markersize=2)
    for method, states in outcome.states.items():
        _shapes(scene, method, states[::3], RECTANGLE)
    scene.set(title='moving rectangle, every third time step', aspect='equal')
    scene.legend()
    _errors(errors, outcome, 2)
    return figure


def _shapes(axes: Any, method: str, states: Array, unit: Array) -> None:
    for k, state in enumerate(states):
        corners = outline(state[:2], state[2], state[3:5], unit)
        axes.plot(*corners.T, STYLES[method], linewidth=1, label=None if k else method)


def _errors(axes: Any, outcome: Outcome, top: float) -> None:
    for method, errors in outcome.errors.items():
        axes.plot(np.arange(1, len(errors) + 1), errors, STYLES[method])
    axes.set(xlabel='time step', ylabel='mean d_EOT, m', ylim=(0, top))
