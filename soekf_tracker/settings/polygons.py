"""Check that a zone's numbers are a polygon."""

from collections.abc import Sequence

import numpy as np

from soekf_tracker.settings.rules import SettingsError

MAX_CORNERS = 1000


def check_polygon(key: str, numbers: Sequence[float]) -> None:
    """Raise a SettingsError unless these are the corners of a simple polygon, or none at all."""
    if not numbers:
        return
    if len(numbers) % 2 or not 3 <= len(numbers) / 2 <= MAX_CORNERS:
        raise SettingsError(
            f'{key} has {len(numbers)} numbers, but takes x and y for each of 3 to {MAX_CORNERS} '
            'corners, as in [0, 0, 2, 0, 2, 1]'
        )
    starts = np.array(numbers[::2]) + 1j * np.array(numbers[1::2])
    starts -= starts[0]
    ends = np.roll(starts, -1)
    # Each row says on which side of one edge the others start and end.
    left_start, left_end = (
        ((corners - starts[:, None]) * (ends - starts).conj()[:, None]).imag
        for corners in (starts, ends)
    )
    tolerance = 1e-9 * np.abs(starts).max() ** 2
    straddles = (np.minimum(left_start, left_end) < -tolerance) & (
        np.maximum(left_start, left_end) > tolerance
    )
    if (straddles & straddles.T).any():
        raise SettingsError(f'the edges of {key} cross; list its corners in order, round its rim')
    if np.abs(left_start).max() <= tolerance:
        raise SettingsError(f'the corners of {key} lie on one line; give a polygon with an area')
