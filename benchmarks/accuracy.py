"""The presets beside the baseline on the recordings, and the covariance against truth."""

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.inputs.decoding import decode_cloud
from soekf_tracker.inputs.transforms import SECOND, TransformBuffer, nanoseconds
from soekf_tracker.offline.bags import Bag
from soekf_tracker.offline.evaluation import Evaluation, evaluate
from soekf_tracker.offline.tables import read_table, writing_table
from soekf_tracker.simulation.scenes import SCENES

from common import SHARED, SOEKF, has_recordings, python, table

RECORDINGS = [  # scene, preset, and for the NEES the fewest points and the cutoff
    ('kitti-0005', 'lidar', 20, 2.0),
    ('cars-overtakes', 'model_cars', 5, 0.3),
    ('cars-overtake-red', 'model_cars', 5, 0.3),
    ('groups-zara01', 'groups', 2, 0.7),
    ('groups-zara01', 'clusters', 2, 0.7),
]
SCORES = 'coverage centre_error d_eot velocity_error id_switches duplicate_rate moving_recall'
SCORES += ' ghosts_per_frame'
ERRORS = 'coverage', 'centre_error', 'velocity_error', 'id_switches'
HONESTY = 'position_nees', 'position_in_95', 'velocity_nees', 'velocity_in_95'
HONESTY_HEADER = 'Position NEES, in 95% region, Velocity NEES, in 95% region'


def score(scene: str, tracks: str) -> list[object]:
    figures = json.loads(python(SHARED / 'tools/score.py', SHARED / 'data' / scene, tracks))
    return [figures.get(name) for name in SCORES.split()]


def compare(tracks: str, truth: Path, min_points: int, cutoff: float) -> Evaluation:
    return evaluate(read_table(Path(tracks)), read_table(truth), cutoff, min_points)


def honesty(*results: Evaluation) -> list[float]:
    samples = ([v for result in results for _, v in result.samples[name]] for name in HONESTY)
    return [round(float(np.mean(values)), 3) for values in samples]


def track_fewer_beams(step: int, output: str) -> None:
    """Track KITTI on every so many of its beams. Each starts where the bearing passes zero."""
    pipeline, tf = Pipeline(load_settings('lidar')), TransformBuffer()
    bag = Bag(SHARED / 'data/kitti-0005/bag', print)
    with writing_table(Path(output)) as tracks:
        for topic, _, message in bag.messages(['/points', '/tf', '/tf_static']):
            if topic != '/points':
                tf.add(message.transforms[0], topic == '/tf_static')
                continue
            cloud, stamp = decode_cloud(message), nanoseconds(message.header.stamp)
            beam = np.cumsum((cloud.y >= 0) & (np.roll(cloud.y, 1) < 0))
            points = np.column_stack([cloud.x, cloud.y, cloud.z])[beam % step == 0]
            pose = tf.lookup('odom', 'velodyne', stamp)
            tracks.write(stamp, pipeline.process(points, stamp / SECOND, pose=pose))


def recorded() -> Iterator[list[object]]:
    for scene, config, *_ in RECORDINGS:
        bag = SHARED / 'data' / scene / 'bag'
        python(*SOEKF, 'track', bag, '--config', config, '--output', f'{scene}-{config}.csv')
        yield [scene, f'`{config}`', *score(scene, f'{scene}-{config}.csv')]
        for step in (2, 4) if config == 'lidar' else ():
            track_fewer_beams(step, 'fewer.csv')
            yield ['', f'`lidar`, {64 // step} beams', *score(scene, 'fewer.csv')]
        if config != 'clusters':
            python(SHARED / 'tools/baseline.py', bag, 'baseline.csv')
            yield ['', 'baseline', *score(scene, 'baseline.csv')]


def recorded_honesty() -> Iterator[list[object]]:
    """Read the tables that `recorded` left."""
    for scene, config, *rules in RECORDINGS:
        result = compare(f'{scene}-{config}.csv', SHARED / 'data' / scene / 'truth.csv', *rules)
        yield [scene, f'`{config}`', *honesty(result)]


def simulated() -> Iterator[list[object]]:
    outlines = []
    for name, scene in SCENES.items():
        if scene.preset == 'groups':  # Its truth is people, and its tracks are groups.
            continue
        python(*SOEKF, 'simulate', name)
        python(*SOEKF, 'track', name, '--config', scene.preset, '--output', 'tracks.csv')
        min_points = 20 if scene.preset == 'lidar' else 3
        cutoff = 5.0 if name == 'overtaking' else 2.0  # The lorry is 18 m long.
        result = compare('tracks.csv', Path(name, 'truth.csv'), min_points, cutoff)
        errors = [round(result.summary()[key] or 0, 3) for key in ERRORS]
        yield [name, f'`{scene.preset}`', *errors, *honesty(result)]
        if scene.preset != 'radar':
            outlines.append(result)
    yield ['all with `outline`', None, *[None] * len(ERRORS), *honesty(*outlines)]


def main() -> None:
    errors = 'Coverage, Centre (m), Velocity (m/s), Id switches'
    table(f'Scene, Preset, {errors}, {HONESTY_HEADER}', simulated())
    if has_recordings():
        errors = 'Coverage, Centre (m), d_EOT (m), Velocity (m/s), Id switches, Duplicates'
        table(f'Scene, Tracker, {errors}, Moving recall, Ghosts a frame', recorded())
        table(f'Scene, Preset, {HONESTY_HEADER}', recorded_honesty())


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
