"""The presets beside the baseline on the recordings, and the covariance against truth."""

import csv
import io
import json
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from itertools import count
from pathlib import Path

import numpy as np

from soekf_tracker import Pipeline, load_settings
from soekf_tracker.inputs.decoding import decode_cloud
from soekf_tracker.inputs.transforms import SECOND, TransformBuffer, nanoseconds
from soekf_tracker.offline import cli
from soekf_tracker.offline.bags.reader import Bag
from soekf_tracker.offline.evaluation import Evaluation, evaluate
from soekf_tracker.offline.tables import read_table, writing_table
from soekf_tracker.simulation.scenes import SCENES

from common import SHARED, SOEKF, has_recordings, python, table

DATA, TOOLS = SHARED / 'data', SHARED / 'tools'
KITTI = DATA / 'kitti-0005'
RECORDINGS = [  # scene, preset, and for the NEES the fewest points and the cutoff
    ('kitti-0005', 'lidar', 20, 2.0),
    ('aimotive-motorway', 'lidar', 20, 2.0),
    ('radar-scenes-108', 'radar', 1, 3.0),
    ('radar-aimotive', 'radar', 1, 3.0),
    ('radar-walkers', 'radar_people', 3, 1.0),
    ('cars-overtakes', 'model_cars', 5, 0.3),
    ('cars-overtake-red', 'model_cars', 5, 0.3),
    ('groups-zara01', 'groups', 2, 0.7),
    ('groups-zara01', 'clusters', 2, 0.7),
]
JITTERED = 'lidar', 'radar', 'radar_people'
KINDS = {'person': 'person', 'pedestrian': 'person', 'cyclist': 'cyclist', 'unknown': 'unknown'}
SCORES = 'coverage centre_error d_eot velocity_error id_switches duplicate_rate moving_recall'
SCORES += ' ghosts_per_frame'
ERRORS = 'coverage', 'centre_error', 'velocity_error', 'id_switches'
HONESTY = 'position_nees', 'position_in_95', 'velocity_nees', 'velocity_in_95'
HONESTY_HEADER = 'Position NEES, in 95% region, Velocity NEES, in 95% region'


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


def baseline(bag: Path) -> str:
    if not Path(output := f'{bag.parent.name}-baseline.csv').exists():
        python(TOOLS / 'baseline.py', bag, output)
    return output


def score(scene: Path, given: str, tool: str = 'score.py') -> list[object]:
    """Score a table; or with `steady.py`, a preset by the medians of jittered runs."""
    command = shlex.join([sys.executable, *SOEKF])
    figures = json.loads(python(TOOLS / tool, scene, given, SOEKF=command))
    return [figures.get(name) for name in SCORES.split()]


def compare(tracks: str, truth: Path, min_points: int, cutoff: float) -> Evaluation:
    return evaluate(read_table(Path(tracks)), read_table(truth), cutoff, min_points)


def honesty(*results: Evaluation) -> list[float]:
    samples = ([v for result in results for _, v in result.samples[name]] for name in HONESTY)
    return [round(float(np.mean(values)), 3) for values in samples]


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
    for name, config, *_ in RECORDINGS:
        scene, bag = DATA / name, DATA / name / 'bag'
        if config in JITTERED:
            yield [name, f'`{config}`, median', *score(scene, config, 'steady.py')]
        yield [name * (config not in JITTERED), f'`{config}`', *score(scene, track(bag, config))]
        yield ['', 'with `--smooth`', *score(scene, track(bag, config, '--smooth'))]
        if scene == KITTI:
            yield ['', 'at 5 Hz', *thinned_kitti(1, 2)]
            yield ['', 'with 16 beams', *thinned_kitti(4, 1)]
        if config in ('lidar', 'model_cars', 'groups'):
            yield ['', 'baseline', *score(scene, baseline(bag))]


def open_ground() -> Iterator[list[object]]:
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

    for flags in ((), ('--smooth',)):
        tracks, right = rows(track(KITTI / 'bag', 'lidar', *flags)), []
        for stamp, place, kind, row in rows(KITTI / 'truth.csv'):
            if np.hypot(float(row['vx']), float(row['vy'])) > 0.8 and int(row['points']) >= 20:
                near = [(abs(p - place), k) for s, p, k, _ in tracks if abs(s - stamp) <= 1]
                distance, found = min(near, default=(np.inf, ''))
                right += [found == kind] * (distance < 2)
        yield [' '.join(['`lidar`', *flags]), len(right), float(np.mean(right))]


def recorded_honesty() -> Iterator[list[object]]:
    for name, config, *rules in RECORDINGS:
        tracks = track(DATA / name / 'bag', config)
        movers = json.loads(python(TOOLS / 'score.py', DATA / name, tracks))
        position = honesty(compare(tracks, DATA / name / 'truth.csv', *rules))[:2]
        yield [name, f'`{config}`', *position, *map(movers.get, HONESTY[2:])]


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
            for flags in ((), ('--smooth',))
        )
        errors = [round(live.summary()[key] or 0, 3) for key in ERRORS]
        yield [
            name,
            f'`{scene.preset}`',
            *errors,
            *honesty(live),
            smooth.summary()['velocity_error'],
        ]


def main() -> None:
    if has_recordings():
        errors = 'Coverage, Centre (m), d_EOT (m), Velocity (m/s), Id switches, Duplicates'
        table(f'Scene, Tracker, {errors}, Moving recall, Ghosts a frame', recorded())
        table('Open ground covered (m² a frame), `lidar`, Baseline', open_ground())
        table('kitti-0005, Frames of movers, Right kind', kinds())
        table(f'Scene, Preset, {HONESTY_HEADER}', recorded_honesty())
    errors = 'Coverage, Centre (m), Velocity (m/s), Id switches'
    table(f'Scene, Preset, {errors}, {HONESTY_HEADER}, Smoothed velocity (m/s)', simulated())


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
