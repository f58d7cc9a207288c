"""The linear fit of where an ensemble's members end to where they began.

What the fit leaves over also blurs its slopes: by an eighth of that, with 64 pairs, in every direction. Such a false
correlation lets a reading move a slow state that it knows nothing of, and the error stays. So the states that
behave nonlinearly get fitted slopes only in the directions that can reach them, much as an ensemble Kalman filter
is localised.
"""

import numpy as np

from plantest.arrays import Array, Indices

NONLINEAR = 0.01  # the share of a state's variance that the fit leaves over, beyond twice its noise
SLIGHT = 0.1  # of a state's error by the tangent: what all the directions that do not reach it may bring
ROUNDING = 1e-6
SAMPLED = 1e-3  # of the members' spread, below which a direction or a residual is not fitted


def fit(errors: Array, values: Array) -> tuple[Array, Array, Array]:
    """values = mean + slope errors + left, by least squares. Each member has a row."""
    terms = np.column_stack([np.ones(len(errors)), errors])
    weights = np.linalg.pinv(terms, SAMPLED) @ values
    return weights[0], weights[1:].T, values - terms @ weights


def is_nonlinear(slope: Array, left: Array, added: Array) -> np.ndarray:
    """For each state, whose noise has `added` so much variance."""
    residual = (left**2).mean(axis=0)
    return residual > 2 * added + NONLINEAR * ((slope**2).sum(axis=1) + residual)


def localisation(slope: Array, left: Array, tangent: Array, nonlinear: Indices, direct: Array) -> Array:
    """The change of `slope` that puts the `tangent` back in the directions that do not reach the `nonlinear` states.

    The rows of `direct` are those that do at once. The tangent is cut down as much as the members found it too large.
    The other states follow as far as their residuals go with those of the nonlinear ones.
    """
    fitted, linear, residuals = slope[nonlinear], tangent[nonlinear], left[:, nonlinear]
    unreached = _null_space(_unit_rows(direct), ROUNDING)
    unreached = _null_space(_unit_rows(linear) @ unreached.T, SLIGHT) @ unreached
    scatter = np.sqrt((residuals**2).mean(axis=0))
    found = np.hypot(np.linalg.norm(fitted, axis=1), scatter)
    share = found / np.fmax(np.linalg.norm(linear, axis=1), found)
    change = (share[:, None] * linear - fitted) @ unreached.T @ unreached
    return (np.linalg.pinv(residuals / scatter, SAMPLED) @ left).T @ (change / scatter[:, None])


def _unit_rows(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=1)
    kept = np.isfinite(lengths) & (lengths > 0)
    return matrix[kept] / lengths[kept, None]


def _null_space(matrix: Array, tolerance: float) -> Array:
    """Orthonormal rows for the directions that the matrix stretches by less than this."""
    squares, directions = np.linalg.eigh(matrix.T @ matrix)
    return directions.T[squares < tolerance**2 + 1e-14 * len(matrix)]
