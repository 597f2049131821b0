"""A detector's boxes, and their validation."""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from soekf_tracker.filter.state import Array

MAX_BOXES = 2000  # in one message
MAX_SIZE = 1000.0  # m
MAX_SPEED = 1000.0  # m/s
UNKNOWN_VARIANCE = 900.0  # From here on a variance is a sender's way to say that it has no figure.
# The columns of a table with a row for each box.
CENTRE, AHEAD, UP, SIZE, VELOCITY = (slice(first, first + 3) for first in range(0, 15, 3))
SCORE, VELOCITY_VARIANCE, COVARIANCE, COLUMNS = 15, 16, slice(17, 26), 26


class Boxes(NamedTuple):
    """What a message says of each box besides its centre, in the message's frame."""

    ahead: Array  # (3, n), the unit vector of its own x axis
    up: Array  # (3, n), that of its z axis
    size: Array  # (3, n), the full extent along its x, y and z; 0 if not given
    score: Array  # (n,), from 0 to 1; NaN if not given
    kinds: list[str]  # '' if not given
    covariance: Array  # (n, 3, 3), of the centre; zeros if not given
    velocity: Array  # (3, n), over the ground; NaN if not given
    velocity_variance: Array  # (n,), along each axis; 0 if not given

    def turned(self, rotation: Array) -> 'Boxes':
        covariance = self.covariance
        return self._replace(
            ahead=rotation @ self.ahead,
            up=rotation @ self.up,
            covariance=rotation @ covariance @ rotation.T if covariance.any() else covariance,
            velocity=rotation @ self.velocity,
        )


def checked_boxes(
    table: Array, kinds: list[str], scale: float, warn: Callable[[str], object]
) -> tuple[Array, Boxes | None]:
    """Return the centres (3, n) in metres, and the boxes; None if they are bare positions.

    Invalid values are repaired or their boxes left out, with a call to `warn`.
    """
    rows = np.array(table.T, order='C')
    with np.errstate(invalid='ignore', over='ignore'):
        if scale != 1:
            for lengths in CENTRE, SIZE, VELOCITY:
                rows[lengths] *= scale
            rows[VELOCITY_VARIANCE:] *= scale**2
        plausible = (rows[SIZE] > 0) & (rows[SIZE] < MAX_SIZE)
        sized, placed = plausible[0] & plausible[1], np.isfinite(rows[CENTRE]).all(axis=0)
        if not (sized & placed).all():
            if not placed.all():
                warn('a box whose centre is NaN or infinite is left out; check the detector')
            if not sized.any():
                warn(
                    "no box has a length and a width in metres, so the objects' sizes and headings "
                    "are guesses; have the detector give sizes, or give each class's in the "
                    'setting sizes, without which it is taken for a small and slow thing'
                )
                if not any(kinds) and np.isnan(rows[SCORE]).all():
                    return rows[CENTRE], None
                sized[:], plausible[:] = True, False  # All stay, and lose their heights too.
            if not sized.all():
                warn(
                    f'a box whose length or width is zero, NaN or over {MAX_SIZE:.0f} m is left '
                    'out; check the detector'
                )
        rows[SIZE][~plausible] = 0
        if not (kept := sized & placed).all():
            rows, kinds = rows.compress(kept, axis=1), list(compress(kinds, kept))
        _repair(rows, warn)
    covariance = np.ascontiguousarray(rows[COVARIANCE].T).reshape(-1, 3, 3)
    return rows[CENTRE], Boxes(
        *(rows[AHEAD], rows[UP], rows[SIZE], rows[SCORE], kinds),
        *(covariance, rows[VELOCITY], rows[VELOCITY_VARIANCE]),
    )


def _repair(rows: Array, warn: Callable[[str], object]) -> None:
    ahead, score, velocity = rows[AHEAD], rows[SCORE], rows[VELOCITY]
    if (no_orientation := np.isnan(ahead[0])).any():
        warn(
            "a box whose orientation is all zero or NaN is taken to lie along its frame's x axis; "
            'have the detector give a unit quaternion'
        )
        ahead[:, no_orientation] = [[1], [0], [0]]
        rows[UP, no_orientation] = [[0], [0], [1]]
    if (np.abs(score - 0.5) > 0.5).any():
        warn(
            'scores outside 0 to 1 are clipped; have the detector give probabilities, rather than '
            'logits or percentages'
        )
        score.clip(0, 1, out=score)
    if not np.isnan(velocity).all():
        velocity[:, ~(np.abs(velocity) < MAX_SPEED).all(axis=0)] = np.nan
    if rows[VELOCITY_VARIANCE:].any():
        variance = rows[VELOCITY_VARIANCE]
        velocity[:, variance >= UNKNOWN_VARIANCE] = np.nan
        variance[~((variance > 0) & (variance < UNKNOWN_VARIANCE))] = 0
        matrices = rows[COVARIANCE].T.reshape(-1, 3, 3)
        known = ~(np.einsum('nii->ni', matrices) >= UNKNOWN_VARIANCE)
        known &= known[:, :2].all(axis=1, keepdims=True)  # A place needs both x and y.
        matrices = np.where(known[:, :, None] & known[:, None], matrices, 0.0)
        finite = (np.abs(matrices) < UNKNOWN_VARIANCE).all(axis=(1, 2), keepdims=True)
        matrices = np.where(finite, matrices + matrices.swapaxes(1, 2), -np.eye(3)) / 2
        valid = np.linalg.eigvalsh(matrices)[:, 0] > -1e-9
        if not valid.all():
            warn('a covariance that is negative or NaN is not used; check the detector')
        rows[COVARIANCE] = matrices.reshape(-1, 9).T * valid
