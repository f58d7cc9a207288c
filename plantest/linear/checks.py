"""Turn what a user typed into arrays of the right shape, or say what is wrong with it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from plantest.arrays import Array
from plantest.errors import InputError, counted


def numbers(name: str, value: ArrayLike) -> Array:
    """A copy of `value` as finite real numbers."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite.")
    return array


def matrix(name: str, value: ArrayLike, rows: int | None = None, columns: int | None = None) -> Array:
    """`value` as a matrix of the given size. A flat list is one row or one column, whichever fits."""
    array = numbers(name, value)
    if array.ndim < 2:
        is_column = rows == array.size and columns in (None, 1)
        array = array.reshape(-1, 1) if is_column else array.reshape(1, -1)
    if array.ndim > 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        sizes = ((rows, "row"), (columns, "column"))
        wanted = " and ".join(counted(size, word) for size, word in sizes if size is not None)
        raise InputError(f"{name} must have {wanted or 'two dimensions'}, but its shape is {array.shape}.")
    return array


def vector(name: str, value: ArrayLike | None, size: int) -> Array:
    """`value` as `size` numbers; zeros if it is None."""
    if value is None:
        return np.zeros(size)
    array = numbers(name, value).ravel()
    if array.size != size:
        raise InputError(f"{name} must hold {counted(size, 'value')}, but holds {array.size}.")
    return array


def covariance(name: str, value: ArrayLike, size: int) -> Array:
    """`value` as a symmetric positive semidefinite matrix. A number or a flat list gives the diagonal."""
    array = numbers(name, value)
    if array.ndim < 2:
        array = np.diag(np.full(size, array) if array.ndim == 0 else vector(name, array, size))
    array = matrix(name, array, size, size)
    # Judged as correlations, so that the verdict does not depend on the units of the variables.
    spread = np.sqrt(np.abs(np.diag(array)))
    spread = np.maximum(spread, 1e-12 * spread.max(initial=0.0) or 1.0)
    correlation = array / np.outer(spread, spread)
    if not np.allclose(correlation, correlation.T, rtol=0.0, atol=1e-7):
        raise InputError(f"{name} must be symmetric.")
    if size and np.linalg.eigvalsh(correlation)[0] < -1e-7:
        raise InputError(f"{name} must be positive semidefinite, but has a negative eigenvalue.")
    return (array + array.T) / 2


def labels(name: str, given: Sequence[str] | None, size: int, letter: str) -> tuple[str, ...]:
    """`size` distinct names; x1, x2, ... for the letter x if none are given."""
    if given is None:
        return tuple(f"{letter}{index + 1}" for index in range(size))
    names = (given,) if isinstance(given, str) else tuple(given)
    if len(names) != size:
        raise InputError(f"{name} must hold {counted(size, 'name')}, but holds {len(names)}.")
    if len(set(names)) < size:
        twice = next(label for label in names if names.count(label) > 1)
        raise InputError(f"{name} holds {twice} twice.")
    return names


def require_definite(name: str, value: Array, reason: str) -> None:
    """Refuse a covariance that has no inverse."""
    try:
        np.linalg.cholesky(value)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} must be positive definite, {reason}.") from None
