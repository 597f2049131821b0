"""Warn when two movers are about to collide."""

from argparse import ArgumentParser
from itertools import combinations

import numpy as np

from soekf_tracker import Estimate, track_bag

HORIZONS = np.arange(0, 2.1, 0.2)  # s ahead


def touch(a: Estimate, b: Estimate) -> bool:
    """Tell whether two ellipses reach each other along the line between their centres."""
    x, y = b.centre[:2] - a.centre[:2]
    turns = np.arctan2(y, x) - np.array([a.orientation, b.orientation])
    lengths, widths = np.transpose([a.semi_axes, b.semi_axes])
    radii = 1 / np.hypot(np.cos(turns) / lengths, np.sin(turns) / widths)
    return bool(np.hypot(x, y) < radii.sum())


def warn_of_collisions(bag: str, config: str | None) -> None:
    warned = set()
    for stamp, estimates in track_bag(bag, config):
        futures = {e.id: [e.predict(ahead) for ahead in HORIZONS] for e in estimates if e.moving}
        for pair in sorted(set(combinations(futures, 2)) - warned):
            for ahead, a, b in zip(HORIZONS, *(futures[id] for id in pair), strict=True):
                if touch(a, b):
                    warned.add(pair)
                    sigma = np.sqrt(np.trace((a.covariance + b.covariance)[:2, :2]) / 2)
                    print(
                        f'{stamp:.1f}: {a.kind} {a.id} and {b.kind} {b.id} may collide in '
                        f'{ahead:.1f} s; their distance then is uncertain by {sigma:.1f} m'
                    )
                    break
    print(f'Warnings: {len(warned)}')


if __name__ == '__main__':
    parser = ArgumentParser(description=__doc__)
    parser.add_argument('bag')
    parser.add_argument('--config', help='a preset or a parameter file')
    warn_of_collisions(**vars(parser.parse_args()))
