"""Speed and memory beside the peers, in one run, on one core.

A machine's speed drifts, so the contestants take turns, and ratios come from the same round.
Arguments choose tables by their names in `RECORDED` and `SIMULATED`. With the argument `compile`
alone, it times the first compilation.
"""

import json
import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from soekf_tracker import Pipeline, load_settings, pipeline, update
from soekf_tracker.filter.state import Array
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.commands.simulate import write_scene
from soekf_tracker.offline.replay import replay
from soekf_tracker.outputs.products import Products
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.sensing import sensor
from soekf_tracker.sensing.poses.check import PoseCheck
from soekf_tracker.sensing.poses.landmark_map import LandmarkMap
from soekf_tracker.settings.runtime import tune_process
from soekf_tracker.simulation.experiments import moving_rectangle
from soekf_tracker.simulation.scenes import SCENES
from soekf_tracker.simulation.sensors import Lidar

from common import DATA, SHARED, SOEKF, print_tables, python, table, warn

ROUNDS = 5
RECORDINGS = {
    'kitti-0005-full': 'lidar',
    'aimotive-motorway': 'lidar',
    'cars-overtakes': 'model_cars',
    'groups-zara01': 'groups',
}
FULL_FRAMES = DATA / 'kitti-0005-full/bag'
BOXES = DATA / 'detections-kitti-tune/0020/bag'  # the busiest sequence
STAGES = {  # and the functions that are timed for each; none of them calls another
    'placing and de-skewing': [(sensor.Sensor, '_place')],
    'ground': [(sensor.Sensor, '_drop_ground')],
    'range image, edges and rain': [(sensor.Sensor, '_draw_rays')],
    'columns': [(sensor, 'pool_returns')],
    'mirror search': [(sensor.Sensor, '_drop_mirror_images')],
    'pose check': [(PoseCheck, 'expect'), (PoseCheck, 'correct'), (LandmarkMap, 'renew')],
    'earlier rays, own body': [(sensor.Sensor, '_look_back'), (sensor.Sensor, '_drop_own_body')],
    'clustering': [(sensor.Sensor, '_cluster')],
    'the tracking step': [(pipeline, 'step')],
}

Arguments = dict[str, Any]  # of `Pipeline.process`


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def filter_updates() -> Iterator[list[object]]:
    from peers import multiplicative  # Only this table needs PyRecEst.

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
        bag = DATA / scene / 'bag'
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


def detections() -> Iterator[list[object]]:
    for name, environment in ('with Numba', {}), ('without', {'SOEKF_NO_NUMBA': '1'}):
        rounds = [ours(BOXES, 'detections', **environment) for _ in range(ROUNDS)]
        yield [name, *np.median(rounds, axis=0)]


def results(bag: Path, preset: str) -> Iterator[Result]:
    items = replay(Bag(bag, warn), Stream(load_settings(preset), warn, len))
    return (item for _, item in items if isinstance(item, Result))


def stages() -> Iterator[list[object]]:
    spent = dict.fromkeys(STAGES, 0.0)

    def timed(stage: str, original: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            started, result = time.perf_counter(), original(*arguments, **options)
            spent[stage] += time.perf_counter() - started
            return result

        return call

    runs = [
        results(FULL_FRAMES, 'lidar') for _ in range(ROUNDS)
    ]  # Their warming up is not to be counted.
    with ExitStack() as stack:
        for stage, places in STAGES.items():
            for owner, name in places:
                stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        total = sum(result.seconds for run in runs for result in run)
    spent['decoding, tf and the rest'] = total - sum(spent.values())
    return ([stage, f'{share / total:.0%}'] for stage, share in spent.items())


def outputs() -> Iterator[list[object]]:
    """Time the way from estimates to each serialised message, once the tracks are confirmed."""
    for name, bag, preset in (
        ('markers', FULL_FRAMES, 'lidar'),
        ('tracks', FULL_FRAMES, 'lidar'),
        ('occupancy', DATA / 'gz-tb4' / 'bag', 'laser'),
    ):
        settings, counts, times = load_settings(preset), [], []
        for _ in range(ROUNDS):
            build = partial(Products().messages, settings=settings, wanted=[name])
            for result in islice(results(bag, preset), 5, None):
                counts.append(len(result.estimates))
                times.append(seconds(partial(list, build(result))))
        tracks = round(np.median(counts))
        yield [f'`~/{name}`', bag.parent.name, tracks, *1e3 * np.percentile(times, [50, 99])]


def street(factor: int) -> list[Arguments]:
    scene = replace(SCENES['street'], sensor=Lidar(columns=1500 * factor), duration=1.5)
    return [{'points': sweep.points.astype('f4'), 'pose': sweep.pose} for sweep in scene.sweeps()]


def centres(factor: int) -> list[Array]:
    """Return a grid of objects in each frame. They scatter, or the sensor would seem to move."""
    places = np.mgrid[1:41, 1:26].reshape(2, -1).T[: 100 * factor] * 8.0
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, len(places))
    return [places + k / 5 * np.c_[np.cos(angles), np.sin(angles)] for k in range(15)]


def crowd(factor: int) -> list[Arguments]:
    random, shape = np.random.default_rng(0), (100 * factor, 20, 2)
    return [
        {'points': (places[:, None] + random.uniform(-0.5, 0.5, shape)).reshape(-1, 2)}
        for places in centres(factor)
    ]


def boxes(factor: int) -> list[Arguments]:
    random, count = np.random.default_rng(0), 100 * factor
    cars = {'boxes': np.tile([4, 1.8, 1.5, 0], (count, 1)), 'scores': np.full(count, 0.9)}
    return [
        {'points': random.normal(places, 0.1), 'kinds': ['car'] * count, **cars}
        for places in centres(factor)
    ]


def scaling() -> Iterator[list[object]]:
    def cost(
        config: str, overrides: dict[str, Any], frames: list[Arguments], trace: bool = False
    ) -> float:
        process = Pipeline(load_settings(config, overrides)).process
        if trace:
            tracemalloc.start()
        times = [seconds(partial(process, stamp=k / 10, **frame)) for k, frame in enumerate(frames)]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak if trace else float(np.median(times[5:]))

    wide = {'sources.lidar': {'max_range': 1000, 'remove_ground': False, 'gap_growth': 0}}
    wide_radar = {'sources.radar': {'max_range': 1000, 'gap_growth': 0}}
    for name, config, overrides, make in (
        ('points, 44,000 to 440,000', 'lidar', {}, street),
        ('objects, 100 to 1,000, outline', 'lidar', wide, crowd),
        ('objects, 100 to 1,000, surface', 'radar', wide_radar, crowd),
        ('boxes, 100 to 1,000', 'detections', {}, boxes),
    ):
        small, large = (config, overrides, make(1)), (config, overrides, make(10))
        ratio = np.median([cost(*large) / cost(*small) for _ in range(ROUNDS)])
        yield [name, ratio, cost(*large, trace=True) / cost(*small, trace=True)]


def streaming() -> Iterator[list[object]]:
    peak = SOEKF[1].replace('sys.exit(main())', "main(); print(open('/proc/self/status').read())")
    for duration in (5, 50):
        write_scene(replace(SCENES['roundabout'], duration=duration), Path('bag'), 0)
        row: list[object] = [10 * duration, Path('bag/bag.mcap').stat().st_size / 1e6]
        for output in '--output=tracks.csv', '--plot=tracks.html':
            status = python('-c', peak, 'track', 'bag', output).split()
            row.append(int(status[status.index('VmHWM:') + 1]) * 1024 / 1e6)
        yield [*row, Path('tracks.html').stat().st_size / 1e6]


def compilation() -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as cache:
        for name in ('first', 'second'):
            yield [name, seconds(lambda: python(*SOEKF, 'compile', NUMBA_CACHE_DIR=cache))]


RECORDED = {
    'frames': (
        'Recording, Frame (ms), p99 (ms), Baseline (ms), Times faster, Process (s), '
        "Baseline's process (s)",
        recordings,
    ),
    'detections': ('Boxes of KITTI 0020, Frame (ms), p99 (ms), Process (s)', detections),
    'stages': ('Stage, Share', stages),
    'outputs': ('Topic, Recording, Tracks, Frame (ms), p99 (ms)', outputs),
}
SIMULATED = {
    'scaling': ('Ten times the, Time ratio, Memory ratio', scaling),
    'streaming': (
        '`soekf track` frames, Bag (MB), Peak memory (MB), With a page (MB), Page (MB)',
        streaming,
    ),
    'update': ('Update of 7 states, Microseconds a point, Times ours', filter_updates),
}


def main() -> None:
    tune_process()
    if sys.argv[1:] == ['compile']:
        table('`soekf compile`, Seconds', compilation())
        return
    python(*SOEKF, 'compile')
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    print_tables(RECORDED, SIMULATED)


if __name__ == '__main__':
    main()
