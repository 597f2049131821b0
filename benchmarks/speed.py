"""Speed and memory beside the peers, in one run, on one core.

A machine's speed drifts, so the contestants take turns, and ratios come from the same round.
With the argument `compile`, it times the first compilation instead.
"""

import json
import os
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from soekf_tracker import Pipeline, load_settings, pipeline, update
from soekf_tracker.filter.state import Array
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.commands.simulate import write_scene
from soekf_tracker.offline.replay import replay
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.sensing import sensor, thinning
from soekf_tracker.settings.runtime import tune_process
from soekf_tracker.simulation.experiments import moving_rectangle
from soekf_tracker.simulation.scenes import SCENES
from soekf_tracker.simulation.sensors import Lidar

from common import SHARED, SOEKF, has_recordings, python, table
from peers import multiplicative

ROUNDS = 5
RECORDINGS = {
    'kitti-0005-full': 'lidar',
    'aimotive-motorway': 'lidar',
    'cars-overtakes': 'model_cars',
    'groups-zara01': 'groups',
}
FULL_FRAMES = SHARED / 'data/kitti-0005-full/bag'


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def filter_updates() -> Iterator[list[object]]:
    trial = moving_rectangle(np.random.default_rng(0))
    points = np.random.default_rng(0).normal(0, 1, (20_000, 2))

    def peer(name: str, count: int) -> float:
        tracker = multiplicative(name, trial)
        return seconds(lambda: tracker.update(points[:count].T, meas_noise_cov=trial.noise)) / count

    def soekf() -> float:
        return seconds(
            lambda: update(trial.mean, trial.cov, points, trial.noise, trial.spread)
        ) / len(points)

    times = np.array(
        [
            [soekf(), peer('MEMEKFStarTracker', 50), peer('MEMSOEKFTracker', 3)]
            for _ in range(2 * ROUNDS)
        ]
    )
    for name, column in zip(
        ('`update`', 'PyRecEst MEM-EKF*', 'PyRecEst SOEKF'), times.T, strict=True
    ):
        yield [name, 1e6 * np.median(column), np.median(column / times[:, 0])]


def ours(bag: Path, config: str, **environment: str) -> list[float]:
    """Return the median and p99 of a frame in ms, and the whole process's seconds."""
    command = *SOEKF, 'track', bag, '--config', config, '--output', 't.csv', '--stats', 's.json'
    whole = seconds(lambda: python(*command, **environment))
    stats = json.loads(Path('s.json').read_text())
    return [stats['frame_ms_median'], stats['frame_ms_p99'], whole]


def baseline(bag: Path) -> list[float]:
    started = time.perf_counter()
    median = float(python(SHARED / 'tools/baseline.py', bag, 'b.csv').split()[-1])
    return [median, np.nan, time.perf_counter() - started]


def recordings() -> Iterator[list[object]]:
    for scene, config in RECORDINGS.items():
        bag = SHARED / 'data' / scene / 'bag'
        runs = {scene: partial(ours, bag, config)}
        if bag == FULL_FRAMES:
            runs[f'{scene}, without Numba'] = partial(ours, bag, config, SOEKF_NO_NUMBA='1')
        rounds = [[*(run() for run in runs.values()), baseline(bag)] for _ in range(ROUNDS)]
        *contestants, theirs = np.swapaxes(rounds, 0, 1)
        for name, times in zip(runs, contestants, strict=True):
            median, p99, whole = np.median(times, axis=0)
            their_median, _, their_whole = np.median(theirs, axis=0)
            ratio = np.median(theirs[:, 0] / times[:, 0])
            yield [name, median, p99, their_median, ratio, whole, their_whole]


def stages() -> Iterator[list[object]]:
    spent: Counter[str] = Counter()
    watched = {
        'placing and de-skewing': (sensor, 'place'),
        'ground': (sensor, 'find_ground'),
        'heights': (thinning, 'standing'),
        'range image and rain': (sensor.Sensor, '_cast'),
        'columns': (sensor, 'pooled'),
        'looking back, own body': (sensor.Sensor, '_by_rays'),
        'clustering': (sensor, 'cluster'),
        'gates': (pipeline.outline, 'claim'),
        'association': (pipeline, 'associate'),
        'boxes, sizes, SOEKF, moving or still': (pipeline.outline, 'update'),
        'estimates': (pipeline.Tracker, '_published'),
    }
    originals = {stage: getattr(*place) for stage, place in watched.items()}
    for stage, place in watched.items():

        def timed(*arguments: Any, stage: str = stage) -> Any:
            started, result = time.perf_counter(), originals[stage](*arguments)
            spent[stage] += time.perf_counter() - started
            return result

        setattr(*place, timed)
    runs = (
        replay(Bag(FULL_FRAMES, print), Stream(load_settings(), print, len)) for _ in range(ROUNDS)
    )
    total = sum(item.seconds for run in runs for _, item in run if isinstance(item, Result))
    for stage, place in watched.items():
        setattr(*place, originals[stage])
    spent['decoding, tf, prediction, merging and the rest'] = total - spent.total()
    return ([stage, f'{share / total:.0%}'] for stage, share in spent.items())


def scaling() -> Iterator[list[object]]:
    def street(factor: int) -> list[Array]:
        scene = replace(SCENES['street'], sensor=Lidar(columns=1500 * factor), duration=1.5)
        return [sweep.points.astype('f4') for sweep in scene.sweeps()]

    def crowd(factor: int) -> list[Array]:
        random = np.random.default_rng(0)
        places = np.mgrid[1:41, 1:26].reshape(2, -1).T[: 100 * factor, None] * 8.0
        return [
            (places + [k / 5, 0] + random.uniform(-0.5, 0.5, (len(places), 20, 2))).reshape(-1, 2)
            for k in range(15)
        ]

    def cost(
        config: str, overrides: dict[str, Any], frames: list[Array], trace: bool = False
    ) -> float:
        tracker = Pipeline(load_settings(config, overrides))
        if trace:
            tracemalloc.start()
        times = [
            seconds(lambda k=k: tracker.process(frames[k], k / 10)) for k in range(len(frames))
        ]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak if trace else float(np.median(times[5:]))

    wide = {'sources.lidar': {'max_range': 1000, 'remove_ground': False, 'gap_growth': 0}}
    wide_radar = {'sources.radar': {'max_range': 1000, 'gap_growth': 0}}
    for name, config, overrides, make in (
        ('points, 44,000 to 440,000', 'lidar', {}, street),
        ('objects, 100 to 1,000, outline', 'lidar', wide, crowd),
        ('objects, 100 to 1,000, surface', 'radar', wide_radar, crowd),
    ):
        small, large = (config, overrides, make(1)), (config, overrides, make(10))
        ratio = np.median([cost(*large) / cost(*small) for _ in range(5)])
        yield [name, ratio, cost(*large, trace=True) / cost(*small, trace=True)]


def streaming() -> Iterator[list[object]]:
    peak = SOEKF[1].replace('sys.exit(main())', "main(); print(open('/proc/self/status').read())")
    for duration in (5, 50):
        write_scene(replace(SCENES['roundabout'], duration=duration), Path('bag'), 0)
        status = python('-c', peak, 'track', 'bag', '--output', 'tracks.csv').split()
        size = Path('bag/bag.mcap').stat().st_size / 1e6
        yield [10 * duration, size, int(status[status.index('VmHWM:') + 1]) * 1024 / 1e6]


def compilation() -> Iterator[list[object]]:
    for name in ('first', 'second'):  # The folder starts empty.
        yield [name, seconds(lambda: python(*SOEKF, 'compile', NUMBA_CACHE_DIR=os.getcwd()))]


def main() -> None:
    tune_process()
    if sys.argv[1:] == ['compile']:
        table('`soekf compile`, Seconds', compilation())
        return
    python(*SOEKF, 'compile')
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    if has_recordings():
        header = 'Recording, Frame (ms), p99 (ms), Baseline (ms), Times faster'
        table(f"{header}, Process (s), Baseline's process (s)", recordings())
        table('Stage, Share', stages())
    table('Ten times the, Time ratio, Memory ratio', scaling())
    table('`soekf track` frames, Bag (MB), Peak memory (MB)', streaming())
    table('Update of 7 states, Microseconds a point, Times ours', filter_updates())


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
