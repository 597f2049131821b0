"""All tracks as one table of arrays, so that each step handles them together."""

from dataclasses import dataclass, fields

import numpy as np

from soekf_tracker.filter.state import (
    CENTRE,
    ORIENTATION,
    SEMI_AXES,
    VELOCITY,
    Array,
    along_axes,
    length,
    swap_axes,
)

YOUNG = 3  # frames, in which a track's size and velocity are still open


@dataclass
class Tracks:
    """One row a track, oldest first."""

    mean: Array  # [x, y, orientation, l1, l2, vx, vy]
    cov: Array
    serial: Array  # counts all tracks ever started
    id: Array  # counts the confirmed ones; 0 while tentative
    born: Array
    last_seen: Array
    hits: Array
    existence: Array
    points: Array  # returns in the latest frame
    cluster: Array  # the one that holds most of them, or -1
    bottom: Array
    height: Array
    seen_offset: Array  # from the centre to the middle of the latest points
    seen_size: Array  # the largest semi-axes seen lately
    measured: Array  # 0 to 1 for each axis: how surely both ends have been seen
    usual_size: Array  # the semi-axes of its kind
    misfit: Array  # (kinds, 2): how badly each kind fits, lengthwise and crosswise
    evidence: Array  # seconds for which it has been seen to move
    missed: Array  # It had no points in the latest frame.
    adrift: Array  # It is a vehicle whose front and back are both hidden.
    moving: Array
    still: Array  # Empty space has shown no motion, so its velocity is put down to the view.

    @classmethod
    def blank(cls, count: int, kinds: int) -> 'Tracks':
        shapes = {'mean': (7,), 'cov': (7, 7), 'misfit': (kinds, 2)}
        shapes |= dict.fromkeys(('seen_offset', 'seen_size', 'measured', 'usual_size'), (2,))
        types = dict.fromkeys(('serial', 'id', 'hits', 'points', 'cluster'), 'i8')
        types |= dict.fromkeys(('missed', 'adrift', 'moving', 'still'), '?')
        names = [field.name for field in fields(cls)]
        return cls(*(np.zeros((count, *shapes.get(n, ())), types.get(n, 'f8')) for n in names))

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: Array) -> 'Tracks':
        return Tracks(*(column.take(rows, axis=0) for column in vars(self).values()))

    def __setitem__(self, rows: Array, other: 'Tracks') -> None:
        for column, values in zip(vars(self).values(), vars(other).values(), strict=True):
            column[rows] = values

    def __add__(self, other: 'Tracks') -> 'Tracks':
        return Tracks(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def centre(self) -> Array:
        return self.mean[:, CENTRE]

    @property
    def orientation(self) -> Array:
        return self.mean[:, ORIENTATION]

    @property
    def semi_axes(self) -> Array:
        return self.mean[:, SEMI_AXES]

    @property
    def velocity(self) -> Array:
        return self.mean[:, VELOCITY]

    @property
    def speed(self) -> Array:
        return length(self.velocity)

    @property
    def travel(self) -> Array:
        """Return the direction of each velocity."""
        return np.arctan2(self.velocity[:, 1], self.velocity[:, 0])

    @property
    def settled(self) -> Array:
        """Tell which tracks are still, and no longer young."""
        return self.still & (self.hits > YOUNG)

    @property
    def speed_variance(self) -> Array:
        return (self.cov[:, 5, 5] + self.cov[:, 6, 6]) / 2

    def copy_row(self, source: int, target: int) -> None:
        for column in vars(self).values():
            column[target] = column[source]

    def where(self, kept: Array) -> 'Tracks':
        return self if kept.all() else self[np.flatnonzero(kept)]

    def local(self, places: Array, rows: Array) -> Array:
        """Express each place (n, 2) in the axes of the track in its row."""
        offsets = places - self.centre.take(rows, axis=0)
        return along_axes(offsets, self.orientation, rows)

    def swap_axes(self, rows: Array) -> None:
        if len(rows) == 0:
            return
        swap_axes(self.mean, self.cov, rows)
        for column in (self.seen_size, self.measured, self.usual_size, self.misfit):
            column[rows] = column[rows][..., ::-1]
