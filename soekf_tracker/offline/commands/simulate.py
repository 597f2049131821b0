"""`soekf simulate`: a scene as a bag, with its truth."""

from argparse import Namespace
from pathlib import Path

from soekf_tracker.inputs.setup.topics import CLOUD, SCAN, TRANSFORMS
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.bags.writer import cloud, writing_bag
from soekf_tracker.offline.files import InputError
from soekf_tracker.offline.tables import writing_table
from soekf_tracker.simulation import contents
from soekf_tracker.simulation.scenes import SCENES, SENSOR_FRAME, Scene

START = 1000 * SECOND  # not zero, which means no stamp; small, so spreadsheets keep all its digits


def run(options: Namespace) -> None:
    if options.scene not in SCENES:
        listing = ''.join(f'\n  {name:12} {scene.summary}' for name, scene in SCENES.items())
        raise InputError(f"there is no scene '{options.scene}'; choose one of{listing}")
    scene, folder = SCENES[options.scene], options.output or Path(options.scene)
    write_scene(scene, folder, options.seed)
    print(f'Wrote the bag {folder} and {folder / "truth.csv"}. Next:')
    print(f'  soekf track {folder} --config {scene.preset} --output tracks.csv --plot tracks.html')
    # A lidar also tracks the scenery, which the truth leaves out, and far objects are sparse.
    limits = {'lidar': ' --min-points 20 --moving-only', 'laser': ' --moving-only'}
    print(f'  soekf evaluate tracks.csv {folder / "truth.csv"}{limits.get(scene.preset, "")}')


def write_scene(scene: Scene, folder: Path, seed: int) -> None:
    with (
        writing_bag(folder, 'simulation') as (bag, draft),
        writing_table(draft / 'truth.csv') as truth,
    ):
        bag.write('/tf_static', TRANSFORMS, START, contents.mount(scene, START))
        for sweep in scene.sweeps(seed):
            stamp = START + round(sweep.time * SECOND)
            bag.write('/tf', TRANSFORMS, stamp, contents.odometry(sweep, stamp))
            if scene.is_scan:
                bag.write('/scan', SCAN, stamp + 1, contents.scan(scene, sweep, stamp))
            else:
                points = cloud(stamp, SENSOR_FRAME, sweep.points, sweep.speeds)
                bag.write('/points', CLOUD, stamp + 1, points)
            truth.write(stamp, contents.truth(scene, sweep))
