"""The presets beside the baseline on the recordings, and the covariance against truth.

Arguments choose tables by their names in `RECORDED` and `SIMULATED`.
"""

import csv
import io
import shutil
import sys
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.inputs.decoding import decode_cloud
from soekf_tracker.inputs.transforms import SECOND, TransformBuffer, nanoseconds
from soekf_tracker.offline import cli
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.evaluation import Evaluation, evaluate
from soekf_tracker.offline.tables import read_table, writing_table
from soekf_tracker.simulation.scenes import SCENES

from common import DATA, SHARED, print_tables, python, tool

TOOLS = SHARED / 'tools'
KITTI = DATA / 'kitti-0005'
RECORDINGS = [  # scene and preset
    ('kitti-0005', 'lidar'),
    ('aimotive-motorway', 'lidar'),
    ('radar-scenes-108', 'radar'),
    ('radar-aimotive', 'radar'),
    ('radar-walkers', 'radar_people'),
    ('cars-overtakes', 'model_cars'),
    ('cars-overtake-red', 'model_cars'),
    ('legs-moving', 'laser'),
    ('legs-following', 'laser'),
    ('gz-tb3', 'laser'),
    ('gz-tb4', 'laser'),
    ('gz-vlp16', 'lidar_people'),
    ('gz-rgbd-optical', 'lidar_people'),
    ('boats-2', 'boats'),
    ('boats-16', 'boats'),
    ('groups-zara01', 'groups'),
    ('groups-zara01', 'clusters'),
]
MORE_JUDGED = [  # for their covariance
    ('boxes-noisy-0916', 'detections'),
    ('cars-two-robots', 'model_cars'),
    ('cases/pull_away', 'lidar'),
]
DRIVES, FOG = ('kitti-0005', 'aimotive-motorway'), ('fog', 'fog-no-poses')
DETECTORS = ['boxes-noisy-0916', 'boxes-pillars-0916', 'fusion-noisy-0916', 'fusion-pillars-0916']
DETECTORS += ['fusion-boxes', 'fusion-radar']
JITTERED = 'lidar', 'radar', 'radar_people'
UNSCORED = {  # what a recording's truth cannot judge
    'legs-following': {'velocity_error', 'moving_recall', 'ghosts_per_frame'},
    **dict.fromkeys(['boats-2', 'boats-16'], {'d_eot', 'size'}),
    **dict.fromkeys(['cars-overtakes', 'cars-overtake-red', 'cars-two-robots'], {'size'}),
    'radar-scenes-108': {'size'},
}
MODES = (), ('--smooth',)
COPY = Path('copy')  # a changed bag
KINDS = {'person': 'person', 'pedestrian': 'person', 'cyclist': 'cyclist', 'unknown': 'unknown'}
SCORES = 'coverage centre_error d_eot velocity_error id_switches duplicate_rate moving_recall'
SCORES += ' ghosts_per_frame'
SCORES_HEADER = 'Coverage, Centre (m), d_EOT (m), Velocity (m/s), Id switches, Duplicates'
SCORES_HEADER += ', Moving recall, Ghosts a frame'
ERRORS_HEADER = 'Coverage, Centre (m), Velocity (m/s), Id switches'
ERRORS = 'coverage', 'centre_error', 'velocity_error', 'id_switches'
QUANTITIES = 'position', 'size', 'heading', 'velocity'
QUANTITIES += 'moving_in_2s', 'standing_in_2s', 'setting_off_in_2s'
QUANTITIES_HEADER = 'Position, Size, Heading, Velocity, Mover in 2 s, Standing in 2 s, Setting off'
CONSISTENCY = 'position_nees', 'position_in_95', 'velocity_nees', 'velocity_in_95'
CONSISTENCY_HEADER = 'Position NEES, in 95% region, Velocity NEES, in 95% region'


def soekf(*arguments: object) -> None:
    """Run the command in this process, which spares its start-up."""
    with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
        failed = cli.main([*map(str, arguments)])
    if failed:
        sys.exit(said.getvalue())


def track(bag: Path, config: str, *flags: str) -> str:
    """Return the name of the run's table, which is made only once."""
    output = f'{bag.resolve().parent.name}-{bag.name}-{config}{"".join(flags)}.csv'
    if not Path(output).exists():
        soekf('track', bag, '--config', config, '--output', output, *flags)
    return output


def track_copy(config: str) -> Path:
    """Track the changed bag, remove it, and return the table."""
    soekf('track', COPY, '--config', config, '--output', output := Path('copy.csv'))
    shutil.rmtree(COPY)
    return output


def baseline(bag: Path) -> str:
    if not Path(output := f'{bag.parent.name}-baseline.csv').exists():
        python(TOOLS / 'baseline.py', bag, output)
    return output


def score(scene: Path, tracks: str | Path) -> list[Any]:
    figures, unscored = tool('score').score(scene, Path(tracks)), UNSCORED.get(scene.name, ())
    return [np.nan if name in unscored else figures.get(name, np.nan) for name in SCORES.split()]


def median_score(scene: Path, config: str) -> list[float]:
    """Return each figure's median over runs with jittered points."""
    steady, scores = tool('steady'), []
    for seed in range(steady.COPIES):
        steady.jitter(scene / 'bag', COPY, seed)
        scores.append(score(scene, track_copy(config)))
    return np.median(scores, axis=0).tolist()


def compare(tracks: str, truth: Path, min_points: int, cutoff: float) -> Evaluation:
    return evaluate(read_table(Path(tracks)), read_table(truth), cutoff, min_points)


def thinned_kitti(beams: int, frames: int) -> list[object]:
    """Score KITTI on every so many beams and frames. A beam starts as the bearing passes zero."""
    scene = Path()
    for name in ('scene.json', 'truth.csv'):
        shutil.copyfile(KITTI / name, name)
    header, *lines = (KITTI / 'frames.csv').read_text().splitlines(keepends=True)
    (scene / 'frames.csv').write_text(''.join([header, *lines[::frames]]))
    pipeline, tf, seen = Pipeline(load_settings('lidar')), TransformBuffer(), count()
    with writing_table(Path('thin.csv')) as tracks:
        for topic, _, message in Bag(KITTI / 'bag', print).messages(
            ['/points', '/tf', '/tf_static']
        ):
            if topic != '/points':
                tf.add(message.transforms[0], topic == '/tf_static')
            elif next(seen) % frames == 0:
                cloud, stamp = decode_cloud(message), nanoseconds(message.header.stamp)
                beam = np.cumsum((cloud.y >= 0) & (np.roll(cloud.y, 1) < 0))
                points = np.column_stack([cloud.x, cloud.y, cloud.z])[beam % beams == 0]
                pose = tf.lookup('odom', 'velodyne', stamp)
                tracks.write(stamp, pipeline.process(points, stamp / SECOND, pose=pose))
    return score(scene, 'thin.csv')


def recorded() -> Iterator[list[object]]:
    for name, config in RECORDINGS:
        scene, bag = DATA / name, DATA / name / 'bag'
        if config in JITTERED:
            yield [name, f'`{config}`, median', *median_score(scene, config)]
        yield [name * (config not in JITTERED), f'`{config}`', *score(scene, track(bag, config))]
        yield ['', 'with `--smooth`', *score(scene, track(bag, config, '--smooth'))]
        if scene == KITTI:
            yield ['', 'at 5 Hz', *thinned_kitti(1, 2)]
            yield ['', 'with 16 beams', *thinned_kitti(4, 1)]
        if config in ('lidar', 'model_cars', 'groups'):
            yield ['', 'baseline', *score(scene, baseline(bag))]


def fog() -> Iterator[list[object]]:
    for name in FOG:
        scene = DATA / name
        tables = (track(scene / 'bag', 'lidar', *flags) for flags in MODES)
        yield [name, *(score(scene, tracks)[-1] for tracks in tables)]


def degraded() -> Iterator[list[object]]:
    """Score the drives with thinned clouds, and with wrong poses.

    Tracks made with wrong poses are carried back to the true ones before they are scored.
    """
    degrade = tool('degrade')
    for name in DRIVES:
        scene = DATA / name
        yield [name, 'as recorded', *score(scene, track(scene / 'bag', 'lidar'))]
        for way in *degrade.POINTS, *degrade.POSES:
            poses = degrade.rewrite(scene / 'bag', COPY, way)
            tracks = track_copy('lidar')
            degrade.carry_back(tracks, *poses, np.radians(1) * (way == 'mount_askew'))
            yield ['', way.replace('_', ' '), *score(scene, tracks)]


def hota() -> Iterator[list[object]]:
    sequences = DATA / 'detections-kitti-tune'
    for flags in MODES:
        (tables := Path(f'hota{"".join(flags)}')).mkdir(exist_ok=True)
        for bag in sorted(sequences.glob('*/bag')):
            shutil.copyfile(track(bag, 'detections', *flags), tables / f'{bag.parent.name}.csv')
        found = tool('hota').score(sequences, tables)
        for kind in 'car', 'pedestrian', 'pedestrian_projected':
            figures = [f'{found[kind][key]:.2f}' for key in ('HOTA', 'DetA', 'AssA', 'MOTA')]
            tracker = ' '.join(['`detections`', *flags])
            yield [tracker, kind.replace('_', ', '), *figures, found[kind]['id_switches']]


def detectors() -> Iterator[list[object]]:
    """Score other detectors, and pairs of sensors with each scene's own config.

    MOTA is left out where the labels leave out scenery that a lidar tracks.
    """
    for name in DETECTORS:
        scene, config = DATA / name, DATA / name / 'config.yaml'
        if not (scene / 'bag').exists():
            scene = tool('fuse').fuse(scene, Path(name))
        config_flag = f'--config={config if config.exists() else "detections"}'
        soekf('track', scene / 'bag', config_flag, '--output', tracks := Path(f'{name}.csv'))
        mota = tool('score').score(scene, tracks)['mota'] if '0916' in name else np.nan
        yield [name, *score(scene, tracks), mota]


def open_ground() -> Iterator[list[object]]:
    """Measure the visibly empty ground that tracks cover. It needs no labels, so it judges all.

    A few large tracks decide it: with 1 mm of jitter, kitti-0005-full varies by 2 either way.
    """
    for name in ('kitti-0005', 'kitti-0005-full', 'aimotive-motorway'):
        bag = DATA / name / 'bag'
        tables = track(bag, 'lidar'), baseline(bag)
        yield [name, *(python(TOOLS / 'open_ground.py', bag, t).split()[-1] for t in tables)]


def kinds() -> Iterator[list[object]]:
    """Compare each scored mover of KITTI with the nearest track. Unlisted kinds are vehicles."""

    def rows(path: str | Path) -> list[tuple[int, complex, str, dict[str, str]]]:
        return [
            (
                round(1e3 * float(row['stamp'])),
                complex(float(row['x']), float(row['y'])),
                KINDS.get(row['kind'].lower(), 'vehicle'),
                row,
            )
            for row in csv.DictReader(Path(path).read_text().splitlines())
        ]

    for flags in MODES:
        tracks, right = rows(track(KITTI / 'bag', 'lidar', *flags)), []
        for stamp, place, kind, row in rows(KITTI / 'truth.csv'):
            if np.hypot(float(row['vx']), float(row['vy'])) > 0.8 and int(row['points']) >= 20:
                near = [(abs(p - place), k) for s, p, k, _ in tracks if abs(s - stamp) <= 1]
                distance, found = min(near, default=(np.inf, ''))
                right += [found == kind] * (distance < 2)
        yield [' '.join(['`lidar`', *flags]), len(right), float(np.mean(right))]


def honesty() -> Iterator[list[object]]:
    """Give each quantity its share inside the 95% region, and its error over the stated one."""
    judge = tool('honesty')
    for name, config in RECORDINGS + MORE_JUDGED:
        errors, unscored = judge.errors(DATA / name, config), UNSCORED.get(name, ())
        cells = (
            '{in_95:.2f}, {ratio:.2f}'.format(**judge.judged(errors[quantity]))
            if len(errors[quantity]) >= judge.FEWEST and quantity not in unscored
            else ''
            for quantity in QUANTITIES
        )
        yield [name, f'`{config}`', *cells]


def simulated() -> Iterator[list[object]]:
    for name, scene in SCENES.items():
        if scene.preset == 'groups':  # Its truth is people, and its tracks are groups.
            continue
        soekf('simulate', name)
        min_points = 20 if scene.preset == 'lidar' else 3
        cutoff = 5.0 if name == 'overtaking' else 2.0  # The lorry is 18 m long.
        live, smooth = (
            compare(
                track(Path(name), scene.preset, *flags), Path(name, 'truth.csv'), min_points, cutoff
            )
            for flags in MODES
        )
        figures = [round(live.summary()[key] or 0, 3) for key in (*ERRORS, *CONSISTENCY)]
        yield [name, f'`{scene.preset}`', *figures, smooth.summary()['velocity_error']]


RECORDED = {
    'scores': (f'Scene, Tracker, {SCORES_HEADER}', recorded),
    'fog': ('Ghosts a frame, `lidar`, with `--smooth`', fog),
    'degraded': (f'Scene, Recorded, {SCORES_HEADER}', degraded),
    'hota': ('detections-kitti-tune, Class, HOTA, DetA, AssA, MOTA, Id switches', hota),
    'detectors': (f'Scene, {SCORES_HEADER}, MOTA', detectors),
    'open_ground': ('Open ground covered (m² a frame), `lidar`, Baseline', open_ground),
    'kinds': ('kitti-0005, Frames of movers, Right kind', kinds),
    'covariance': (f'Scene, Preset, {QUANTITIES_HEADER}', honesty),
}
SIMULATED = {
    'simulation': (
        f'Scene, Preset, {ERRORS_HEADER}, {CONSISTENCY_HEADER}, Smoothed velocity (m/s)',
        simulated,
    )
}

if __name__ == '__main__':
    print_tables(RECORDED, SIMULATED)
