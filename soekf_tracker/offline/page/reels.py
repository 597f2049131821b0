"""Pack a run's frames into bytes of a bounded size. `reels.js` reads them.

A chunk is one frame: a HEADER, a ROW for each track, and two 16-bit integers for each point.
Places are relative to the sensor, so that they stay exact in a frame such as UTM.
"""

from collections.abc import Sequence

import numpy as np

from soekf_tracker.filter.state import Array
from soekf_tracker.tracking.estimate import Estimate, columns_of

HEADER = np.dtype(
    [
        *[(name, '<u4') for name in ('index', 'trackCount', 'pointCount')],
        *[(name, '<f8') for name in ('time', 'stamp', 'x', 'y')],
        *[(name, '<f4') for name in ('heading', 'pointUnit')],
    ]
)
HALVES = 'orientation', 'length', 'width', 'vx', 'vy', 'speedSigma', 'lengthSigma', 'widthSigma'
ROW = np.dtype(
    [
        *[('id', '<u4'), ('x', '<f4'), ('y', '<f4'), ('kind', '<u2'), ('moving', '<u2')],
        *[(name, '<f2') for name in HALVES],
    ]
)
POINT_BYTES = 4
NO_POINTS = np.empty((0, 2))


class Reel:
    """The chunks of every `stride`-th frame. Past its limit in bytes, it drops every other one."""

    def __init__(self, limit: float) -> None:
        self.chunks: list[bytes] = []
        self.stride, self._size, self._limit = 1, 0, limit

    def wants(self, index: int) -> bool:
        return index % self.stride == 0

    def add(self, chunk: bytes) -> None:
        self.chunks.append(chunk)
        self._size += len(chunk)
        self.shrink_to(self._limit)

    def shrink_to(self, limit: float) -> None:
        while self._size > limit and len(self.chunks) > 1:
            del self.chunks[1::2]
            self.stride, self._size = 2 * self.stride, sum(map(len, self.chunks))


def chunk(index: int, moment: Sequence[float], rows: Array, points: Array = NO_POINTS) -> bytes:
    """Pack a frame. `moment` is its time, its stamp, the sensor's x and y, and the heading."""
    unit = np.abs(points).max(initial=1.0) / np.iinfo('<i2').max
    header = np.array((index, len(rows), len(points), *moment, unit), HEADER)
    return header.tobytes() + rows.tobytes() + np.rint(points / unit).astype('<i2').tobytes()


def rows_of(estimates: Sequence[Estimate], sensor: Array, kinds: dict[str, int]) -> Array:
    """Return a ROW for each estimate. `kinds` numbers the names, and gains those that are new."""
    rows = np.zeros(len(estimates), ROW)
    if not estimates:
        return rows
    tracks = columns_of(estimates)
    rows['id'], rows['moving'] = tracks['id'], tracks['moving']
    rows['x'], rows['y'] = (tracks['centre'][:, :2] - sensor).T
    rows['kind'] = [kinds.setdefault(kind, len(kinds)) for kind in tracks['kind']]
    velocity, cov = tracks['velocity'], tracks['covariance']
    course = np.arctan2(velocity[:, 1], velocity[:, 0])
    ahead = np.c_[np.cos(course), np.sin(course)]
    along = np.einsum('ni,nij,nj->n', ahead, cov[:, 5:, 5:], ahead)
    sigmas = np.sqrt(np.maximum(np.c_[along, 4 * cov[:, 3, 3], 4 * cov[:, 4, 4]], 0))
    values, most = np.c_[tracks['orientation'], 2 * tracks['semi_axes'], velocity, sigmas], 6e4
    for name, column in zip(HALVES, np.clip(values, -most, most).T, strict=True):
        rows[name] = column
    return rows


def thinned(points: Array, most: int, cell: float) -> tuple[Array, float]:
    """Keep one point in each cell of a grid, so that far and sparse objects keep theirs.

    The cell starts at the size given, and grows until at most `most` are left. It is returned too.
    """
    kept = points
    while len(kept) > most:
        _, first = np.unique(np.floor(points / cell) @ [1, 1 << 26], return_index=True)
        kept = points[first]
        cell *= 1.25 if len(kept) > most else 1
    return kept, cell
