"""Checks of the arrays that callers hand to the public functions."""

import numpy as np
from numpy.typing import ArrayLike

from soekf_tracker.filter.state import Array, transposed

Shape = tuple[int | None, ...]  # None stands for any length.


def checked_array(name: str, value: ArrayLike, *shapes: Shape) -> Array:
    """Return a float copy of `value`, which must be finite and have one of the shapes."""
    try:
        array = np.array(value, dtype=float, order='C')
    except (TypeError, ValueError) as error:
        raise ValueError(f'{name} must be an array of numbers: {error}') from None
    if not any(_fits(array.shape, shape) for shape in shapes):
        wanted = ' or '.join(str(shape).replace('None', 'n') for shape in shapes)
        raise ValueError(f'{name} must have the shape {wanted}, but has {array.shape}')
    if not np.isfinite(array).all():
        raise ValueError(f'{name} holds NaN or infinity; leave those values out')
    return array


def checked_covariance(name: str, value: ArrayLike, *shapes: Shape) -> Array:
    """As `checked_array`, for symmetric matrices without a negative eigenvalue."""
    array = checked_array(name, value, *shapes)
    if array.size:
        tolerance = 1e-9 * np.abs(array).max()
        if np.abs(array - transposed(array)).max() > tolerance:
            raise ValueError(f'{name} must be symmetric')
        if np.linalg.eigvalsh(array).min() < -tolerance:
            raise ValueError(f'{name} has a negative variance in some direction')
    return (array + transposed(array)) / 2


def checked_state(mean: ArrayLike, cov: ArrayLike) -> tuple[Array, Array]:
    mean = checked_array('mean', mean, (None,))
    return mean, checked_covariance('cov', cov, (len(mean), len(mean)))


def _fits(actual: Shape, wanted: Shape) -> bool:
    return len(actual) == len(wanted) and all(
        size in (None, have) for have, size in zip(actual, wanted, strict=True)
    )
