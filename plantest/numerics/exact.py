"""Move a linear plant under constant inputs by its closed form."""

import math
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import TYPICAL, Dae, solve_algebraic
from plantest.numerics.blas import add_applied
from plantest.numerics.calls import call
from plantest.numerics.compiled import Differentiated
from plantest.numerics.dense import copy_into
from plantest.numerics.exponential import doublings_for, integral, matrix_of
from plantest.numerics.jit import borrowing, kernel
from plantest.numerics.runge_kutta import drive

LARGEST_EXACT = 300  # states
SPAN_BITS = 36  # so that spans which differ by the rounding of their times share one matrix


class Integral(NamedTuple):
    """The last integral of exp(A s). `key` holds A's entries, then the span, and the matrix follows from it alone."""

    key: Array
    matrix: Array


@borrowing
def is_constant(path: Array) -> bool:
    """Whether the inputs stay as they are."""
    constant = True
    for j in range(path.shape[1]):
        constant = constant and path[0, j] == path[1, j] == path[2, j]
    return constant


@kernel
def advance_exactly(
    dae: Dae, jacobian: Differentiated, last: Integral, point: Array, path: Array, span: float
) -> bool:
    """x += (the integral of exp(A s) over the span) f(x). Gives False if anything is not finite or has no solution."""
    n, key, same = dae.states, np.empty(len(last.key)), True
    drive(point, n, path, 0.0)
    if solve_algebraic(dae, point) >= 0:
        return False
    rates, total, bit = np.empty(n), 0.0, 2.0 ** (math.frexp(span)[1] - SPAN_BITS)
    call(dae.rates, point, rates)
    call(jacobian.handle, point, key[:-1])
    key[-1] = np.rint(span / bit) * bit
    for k in range(len(key)):
        same, total = same and key[k] == last.key[k], total + key[k]
    for i in range(n):
        total += rates[i]
    if not np.isfinite(total):
        return False
    if not same:
        doublings = doublings_for(jacobian.pattern, key[:-1], dae.limits[TYPICAL, :n], key[-1])
        matrix = integral(matrix_of(jacobian.pattern, key[:-1], n), key[-1], doublings)
        copy_into(last.key, key)
        for i in range(n):
            copy_into(last.matrix[i], matrix[i])
    add_applied(point[:n], last.matrix, rates, span / key[-1] if span else 0.0)
    for i in range(n):
        total += point[i]
    return np.isfinite(total) and solve_algebraic(dae, point) < 0
