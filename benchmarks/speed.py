"""Speed and memory beside the peers, in one run, on one core.

A machine's speed drifts, so the contestants take turns, and ratios come from the same round.
"""

import json
import os
import tempfile
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rclpy

from soekf_tracker import Pipeline, load_settings, pipeline, sensor, update
from soekf_tracker.filter.state import Array
from soekf_tracker.offline.bags import Bag
from soekf_tracker.offline.replay import replay
from soekf_tracker.offline.simulate import write_scene
from soekf_tracker.outputs.stream import Result, Stream
from soekf_tracker.settings.files import shared_folder
from soekf_tracker.settings.runtime import tune_process
from soekf_tracker.simulation.experiments import moving_rectangle
from soekf_tracker.simulation.scenes import SCENES
from soekf_tracker.simulation.sensors import Lidar

import live_node
from common import SHARED, SOEKF, has_recordings, python, table
from peers import multiplicative

ROUNDS = 9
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

    def ours() -> float:
        return seconds(
            lambda: update(trial.mean, trial.cov, points, trial.noise, trial.spread)
        ) / len(points)

    times = np.array(
        [
            [ours(), peer('MEMEKFStarTracker', 50), peer('MEMSOEKFTracker', 3)]
            for _ in range(3 * ROUNDS)
        ]
    )
    for name, column in zip(
        ('`update`', 'PyRecEst MEM-EKF*', 'PyRecEst SOEKF'), times.T, strict=True
    ):
        yield [name, 1e6 * np.median(column), np.median(column / times[:, 0])]


def whole_frames() -> Iterator[list[object]]:
    def ours(**environment: str) -> list[float]:
        python(
            *SOEKF, 'track', FULL_FRAMES, '--config', 'lidar', '--stats', 's.json', **environment
        )
        stats = json.loads(Path('s.json').read_text())
        return [stats['frame_ms_median'], stats['frame_ms_p99']]

    def baseline() -> list[float]:
        return [float(python(SHARED / 'tools/baseline.py', FULL_FRAMES, 'b.csv').split()[-1])] * 2

    times = np.array([[ours(), baseline(), ours(SOEKF_NO_NUMBA='1')] for _ in range(ROUNDS)])
    for name, k in (('with Numba', 0), ('without Numba', 2)):
        yield [name, *np.median(times[:, k], axis=0), np.median(times[:, 1, 0] / times[:, k, 0])]
    yield ['baseline', np.median(times[:, 1, 0]), None, 1]


def stages() -> Iterator[list[object]]:
    spent: Counter[str] = Counter()
    watched = {
        'crop and turn': (sensor, 'crop'),
        'ground': (sensor, 'above_ground'),
        'thinning': (sensor, 'thin'),
        'clustering': (sensor, 'cluster'),
        'prediction': (pipeline.Tracker, '_predict'),
        'association': (pipeline, 'associate'),
        'shadows, boxes, SOEKF, moving or still': (pipeline.Tracker, '_update'),
        'merging and deletion': (pipeline.Tracker, '_prune'),
        'estimates': (pipeline.Tracker, '_confirmed'),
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
    spent['decoding, tf and the rest'] = total - spent.total()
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


def live(cores: list[int]) -> Iterator[list[object]]:
    os.sched_setaffinity(0, cores[1:] or cores)
    prefix = 'FASTRTPS' if os.environ.get('ROS_DISTRO', 'kilted') < 'kilted' else 'FASTDDS'
    profile = shared_folder('config') / 'large_clouds.xml'
    os.environ[f'{prefix}_DEFAULT_PROFILES_FILE'] = str(profile)
    columns = 'median', 'p99', 'lost', 'markers', 'memory', 'busy', 'idle', 'ready'
    rclpy.init()
    for name, program in (('echo', live_node.__file__), ('tracker', live_node.TRACKER)):
        figures = live_node.measure(program, cores[0])
        yield [name, *(figures[key] for key in columns)]
    rclpy.shutdown()


def main() -> None:
    tune_process()
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:1])
    table('Update of 7 states, Microseconds a point, Times ours', filter_updates())
    table('Ten times the, Time ratio, Memory ratio', scaling())
    table('`soekf track` frames, Bag (MB), Peak memory (MB)', streaming())
    if has_recordings():
        table('Whole frame, Median (ms), p99 (ms), Times faster', whole_frames())
        table('Stage, Share', stages())
        header = 'Node, Median delay (ms), p99 (ms), Lost, Marker arrays, Memory (MB), '
        table(header + 'CPU (%), Idle CPU (%), Ready (s)', live(cores))


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
