"""Count those who cross a line. Left and right are as seen from its first end.

The ends are in metres in the fixed frame, as the page of `soekf track --plot` shows at the pointer.
"""

from argparse import ArgumentParser
from collections import Counter

from soekf_tracker import track_bag

MARGIN = 0.2  # m from the line, within which one who lingers is on neither side


def count_crossings(
    bag: str, config: str | None, start: complex, end: complex
) -> Counter[tuple[str, str]]:
    length, counts = abs(end - start), Counter[tuple[str, str]]()
    last_side: dict[int, str] = {}
    for _, estimates in track_bag(bag, config, smooth=True):
        for estimate in estimates:
            # The real part runs along the line, and the imaginary part to its left.
            place = (complex(*estimate.centre[:2]) - start) / (end - start) * length
            if abs(place.imag) > MARGIN:
                side = 'left' if place.imag > 0 else 'right'
                has_crossed = last_side.get(estimate.id, side) != side
                if has_crossed and estimate.moving and 0 <= place.real <= length:
                    counts[side, estimate.kind] += 1
                last_side[estimate.id] = side
    return counts


if __name__ == '__main__':
    parser = ArgumentParser(description=__doc__)
    parser.add_argument('bag')
    parser.add_argument('ends', type=float, nargs=4, help='x1 y1 x2 y2')
    parser.add_argument('--config', help='a preset or a parameter file')
    options = parser.parse_args()
    start, end = complex(*options.ends[:2]), complex(*options.ends[2:])
    if start == end:
        parser.error('the two ends are the same place')
    counts = count_crossings(options.bag, options.config, start, end)
    print(f'{counts.total()} crossed the line')
    for (side, kind), count in sorted(counts.items()):
        print(f'  to the {side}: {count} {kind}')
