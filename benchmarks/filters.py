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


def main() -> None:
    random, rows = np.random.default_rng(0), []
    cases = [
        (
            f'static, Q = {q:g} I',
            [in_tens(static_ellipse(q, random)) for _ in range(100)],
            slice(-1, None),
            1e9,
        )
        for q in NOISE_LEVELS
    ]
    cases.append(('rectangle', [moving_rectangle(random) for _ in range(10)], slice(None), 10.0))
    for name, trials, steps, memory in cases:
        runs: list[Callable[[Trial], Array]] = [
            Trial.filter,
            partial(run_multiplicative, 'MEMEKFStarTracker'),
            partial(run_multiplicative, 'MEMQKFTracker'),
            partial(run_random_matrix, memory=memory),
        ]
        rows.append([name, *(f'{mean_error(run, trials, steps):.2f}' for run in runs)])
    table('Mean d_EOT (m), SOEKF, MEM-EKF*, MEM-QKF, Random matrix', rows)


if __name__ == '__main__':
    main()
