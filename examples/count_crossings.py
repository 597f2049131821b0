"""Count those who cross a line: python count_crossings.py BAG X1 Y1 X2 Y2

The line's ends are in metres in the fixed frame. Left and right are as seen from the first end.
"""

import sys
from collections import Counter

from soekf_tracker import track_bag

MARGIN = 0.2  # m from the line, within which one who lingers is on neither side


def count_crossings(bag: str, start: complex, end: complex) -> Counter[tuple[str, str]]:
    length, counts = abs(end - start), Counter[tuple[str, str]]()
    last_side: dict[int, str] = {}
    for _, estimates in track_bag(bag, smooth=True):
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
    if len(sys.argv) != 6:
        sys.exit(__doc__)
    x1, y1, x2, y2 = map(float, sys.argv[2:])
    counts = count_crossings(sys.argv[1], complex(x1, y1), complex(x2, y2))
    print(f'{counts.total()} crossed the line')
    for (side, kind), count in sorted(counts.items()):
        print(f'  to the {side}: {count} {kind}')
