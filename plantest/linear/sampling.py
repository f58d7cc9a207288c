"""Exact solutions of a linear differential equation over one interval."""

import math

import numpy as np
from scipy.linalg import expm, matrix_balance

from plantest.arrays import Array


def balance(A: Array) -> tuple[Array, Array]:
    """`A` in units that even out its rows and columns, and those units: A = diag(s) balanced diag(1/s)."""
    balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
    return balanced, scale


def halvings(A: Array, duration: float) -> int:
    """How often to halve `duration` so that neither exp(A h) nor exp(-A h) is large."""
    reach = float(np.linalg.norm(A, 1)) * duration
    return math.ceil(math.log2(reach)) if reach > 1 else 0


def hold(A: Array, duration: float) -> tuple[Array, Array]:
    """exp(A T), and the integral of exp(A t) from 0 to T, which carries an input that is held."""
    size = len(A)
    balanced, scale = balance(A)
    blocks = expm(np.block([[balanced * duration, np.eye(size)], [np.zeros((size, 2 * size))]]))
    units = np.outer(scale, 1 / scale)
    return blocks[:size, :size] * units, blocks[:size, size:] * units * duration


def accumulate(A: Array, Q: Array, duration: float) -> Array:
    """The integral of exp(A t) Q exp(A' t) from 0 to T.

    Van Loan's block exponential ("Computing integrals involving the matrix exponential") holds exp(-A T),
    which overflows for a stiff system. So it covers only a short interval h, which is then doubled:
    W(2h) = W(h) + exp(A h) W(h) exp(A' h).
    """
    size = len(A)
    balanced, scale = balance(A)
    units = np.outer(scale, scale) * (np.abs(Q / np.outer(scale, scale)).max() or 1.0)
    count = halvings(balanced, duration)
    h = duration / 2**count
    blocks = expm(np.block([[-balanced * h, Q / units], [np.zeros((size, size)), balanced.T * h]]))
    F = blocks[size:, size:].T
    W = F @ blocks[:size, size:] * h
    for _ in range(count):
        W = W + F @ W @ F.T
        F = F @ F
    return (W + W.T) / 2 * units
