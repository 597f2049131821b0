"""The SOEKF beside PyRecEst's filters, on the same measurements of the paper's experiments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from soekf_tracker import d_eot
from soekf_tracker.filter.state import Array
from soekf_tracker.simulation.experiments import (
    NOISE_LEVELS,
    Trial,
    moving_rectangle,
    static_ellipse,
)

from common import table
from peers import run_multiplicative, run_random_matrix


def in_tens(trial: Trial) -> Trial:
    """Give the points ten at a time: the random matrix filter cannot take single ones."""
    return replace(
        trial, points=list(np.reshape(trial.points, (10, 10, 2))), truth=trial.truth[:10]
    )


def mean_error(run: Callable[[Trial], Array], trials: list[Trial], steps: slice) -> float:
    pairs = (zip(run(trial)[steps], trial.truth[steps], strict=True) for trial in trials)
    return float(np.mean([d_eot(*pair) for trial in pairs for pair in trial]))


def errors(trials: list[Trial], steps: slice, memory: float) -> list[str]:
    runs: list[Callable[[Trial], Array]] = [
        Trial.filter,
        partial(run_multiplicative, 'MEMEKFStarTracker'),
        partial(run_multiplicative, 'MEMQKFTracker'),
        partial(run_random_matrix, memory=memory),
    ]
    return [f'{mean_error(run, trials, steps):.2f}' for run in runs]


def main() -> None:
    random, rows = np.random.default_rng(0), []
    for noise in NOISE_LEVELS:
        trials = [in_tens(static_ellipse(noise, random)) for _ in range(100)]
        rows.append([f'static, Q = {noise:g} I', *errors(trials, slice(-1, None), memory=1e9)])
    trials = [moving_rectangle(random) for _ in range(10)]
    rows.append(['rectangle', *errors(trials, slice(None), memory=10.0)])
    table('Mean d_EOT (m), SOEKF, MEM-EKF*, MEM-QKF, Random matrix', rows)


if __name__ == '__main__':
    main()
