"""List each mover's path and speed."""

from argparse import ArgumentParser
from collections import defaultdict

import numpy as np

from soekf_tracker import Estimate, track_bag

WAYPOINTS = 4


def list_movers(bag: str, config: str | None) -> None:
    paths: dict[int, list[tuple[float, Estimate]]] = defaultdict(list)
    for stamp, estimates in track_bag(bag, config, smooth=True):
        for estimate in estimates:
            if estimate.moving:
                paths[estimate.id].append((stamp, estimate))

    for id, path in paths.items():
        (start, _), (end, last) = path[0], path[-1]
        places = np.array([estimate.centre[:2] for _, estimate in path])
        speeds = [np.hypot(*estimate.velocity) for _, estimate in path]
        metres = np.hypot(*np.diff(places, axis=0).T).sum()
        print(
            f'{last.kind} {id}: {metres:.1f} m in {end - start:.1f} s, '
            f'at {np.mean(speeds):.1f} m/s on average and {max(speeds):.1f} m/s at most'
        )
        waypoints = places[np.linspace(0, len(places) - 1, WAYPOINTS, dtype=int)]
        print('  ' + ' -> '.join(f'({x:.1f}, {y:.1f})' for x, y in waypoints))


if __name__ == '__main__':
    parser = ArgumentParser(description=__doc__)
    parser.add_argument('bag')
    parser.add_argument('--config', help='a preset or a parameter file')
    list_movers(**vars(parser.parse_args()))
