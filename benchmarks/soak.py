"""Many frames from two sensors, with faults mixed in. It fails on an error or on growing memory."""

import sys
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from tqdm import trange

from soekf_tracker import load_settings
from soekf_tracker.filter.state import Array
from soekf_tracker.inputs.topics import CLOUD, TRANSFORMS
from soekf_tracker.inputs.transforms import SECOND
from soekf_tracker.offline.bag_writer import build, cloud
from soekf_tracker.outputs.stream import Stream
from soekf_tracker.settings.runtime import tune_process
from soekf_tracker.simulation import contents
from soekf_tracker.simulation.scenes import SCENES, SENSOR_FRAME
from soekf_tracker.simulation.sensors import Lidar, Scatter

from common import memory, table

RADAR = {'type': 'cloud', 'model': 'surface', 'noise': 0.3, 'gap': 2.0, 'min_points': 3}


def faulty_cloud(points: Array, stamp: int, fault: int, random: np.random.Generator) -> Any:
    points = {
        0: lambda: points[:0],
        1: lambda: np.where(random.random(points.shape) < 0.2, np.nan, points),
        2: lambda: np.vstack([points, [[1e30, np.inf, 0], [1e30, 0, 0], [0, 0, 0]]]),
        3: lambda: np.repeat(points[:1], 500, axis=0),
    }.get(fault, lambda: points)()
    stamp += {4: 10**6 * SECOND, 5: -SECOND // 10, 6: -SECOND // 4, 7: -stamp}.get(fault, 0)
    fields = cloud(stamp, {8: '', 9: f'unknown{stamp}'}.get(fault, SENSOR_FRAME), points)
    damage = {
        10: lambda: {'data': fields['data'][:7]},
        11: lambda: {'fields': []},
        12: lambda: {'data': random.integers(0, 256, len(fields['data']), dtype=np.uint8)},
        13: lambda: {'width': 2**31},
    }
    return build(CLOUD, fields | damage.get(fault, dict)())


def main(frames: int) -> None:
    tune_process()
    random = np.random.default_rng(0)
    scene = replace(SCENES['street'], sensor=Lidar(beams=16, columns=600))
    radar = replace(scene, sensor=Scatter(height=scene.sensor.height), scenery=())
    sweeps = cycle(list(zip(scene.sweeps(), radar.sweeps(), strict=True)))
    stream = Stream(load_settings('lidar', {'sources': {'radar': RADAR}}), len, len, live=True)
    stream.feed.add_transforms(build(TRANSFORMS, contents.mount(scene, 0)), static=True)
    stamp, estimates, unsound, sizes = 10**6 * SECOND, 0, 0, []
    for step in trange(frames // 2, disable=None):
        leap = {0: -60 * SECOND, 1: 90 * SECOND}.get(random.integers(5000), 0)
        stamp, both = stamp + SECOND // 10 + leap, next(sweeps)
        if random.random() > 0.01:
            stream.feed.add_transforms(build(TRANSFORMS, contents.odometry(both[0], stamp)), False)
        for name, sweep in zip(('lidar', 'radar'), both, strict=True):
            message = faulty_cloud(sweep.points, stamp, int(random.integers(200)), random)
            stream.feed.add_frame(name, message, step / 10, stamp)
        while result := stream.next_result(step / 10):
            for e in result.estimates:
                numbers = e.centre.sum() + e.semi_axes.sum() + e.velocity.sum() + e.covariance.sum()
                unsound += not np.isfinite(numbers + e.orientation + e.height)
            estimates += len(result.estimates)
        if step >= frames // 20 and step % 100 == 0:
            sizes.append(memory('self'))

    health, growth = stream.health, max(sizes) / sizes[0] - 1
    rows = [
        ('frames sent', health.received.total()),
        ('frames processed', health.processed.total()),
        *((f'dropped: {kind}', count) for kind, count in sorted(health.dropped.items())),
        ('estimates', estimates),
        ('estimates not finite', unsound),
        ('memory after a tenth (MB)', sizes[0]),
        ('most growth after that', f'{growth:.1%}'),
    ]
    table('Soak, Result', rows)
    if unsound or growth > 0.1 or health.dropped['internal error'] or not estimates:
        sys.exit(f'FAILED. {health.reasons.get("internal error", "")}')


if __name__ == '__main__':
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
