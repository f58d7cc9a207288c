"""The transition matrix and noise covariance of a linear system over an interval."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.blas import product, pruned_product
from plantest.numerics.dense import add_into, cholesky, copied, identity, transformed, zeros
from plantest.numerics.jit import kernel
from plantest.numerics.tiles import WHOLE, columns_that_count, transpose

TERMS, EXACT_TERMS = 7, 18  # of the Taylor series: good to about 1e-6, and to rounding
INDEFINITE = 1e-10  # the negative eigenvalue of a correlation matrix that is more than rounding


class Transition(NamedTuple):
    """error at the end = `whole` error at the start + noise of covariance `noise`.

    Of an exponential that may be kept, `late` is the mean transition from a moment of the interval to its end.
    """

    whole: Array
    late: Array
    noise: Array


@kernel
def chain(first: Transition, second: Transition) -> Transition:
    """One transition after another."""
    return pruned_chain(first, second, second.whole[:0])


@kernel
def pruned_chain(first: Transition, second: Transition, sizes: Array) -> Transition:
    """The same, with those `columns_that_count` of the second, if `sizes` has rows."""
    F, whole = second.whole, np.empty(first.whole.shape)
    lists = columns_that_count(F, sizes) if len(sizes) else F[:0]
    pruned_product(whole, F[:0], F, lists, first.whole, 1.0, WHOLE)
    return Transition(whole, F, transformed(first.noise, F, lists, second.noise))


@kernel
def standstill(size: int) -> Transition:
    """The transition over no time."""
    F = identity(size)
    return Transition(F, F, zeros(size, size))


@kernel
def matrix_of(pattern: Indices, entries: Array, size: int) -> Array:
    """The square matrix that has `entries` at `pattern`."""
    A = zeros(size, size)
    for k in range(len(entries)):
        A[pattern[0, k], pattern[1, k]] = entries[k]
    return A


@kernel
def reach(pattern: Indices, entries: Array, scale: Array, dt: float) -> float:
    """An upper bound on the eigenvalues of A dt, tightened by power iteration from the states' `scale`.

    It is the norm of A dt in units that balance it, so the units of measure do not enter.
    """
    weights, pushed, bound = scale.copy(), np.zeros(len(scale)), 0.0
    for _ in range(8):
        for k in range(len(entries)):
            pushed[pattern[0, k]] += abs(entries[k]) * dt * weights[pattern[1, k]]
        bound = 0.0
        for i in range(len(weights)):
            bound = max(bound, pushed[i] / weights[i])
        for i in range(len(weights)):
            weights[i], pushed[i] = (weights[i] + pushed[i]) / (1.0 + bound), 0.0
    return bound


@kernel
def doublings_for(pattern: Indices, entries: Array, scale: Array, dt: float) -> int:
    """How often dt must be halved for a Taylor series to serve. It is once at least."""
    doublings, bound = 1, reach(pattern, entries, scale, dt)
    while bound > 0.5 * 2.0**doublings and doublings < 200:
        doublings += 1
    return doublings


@kernel
def discretise(
    pattern: Indices, entries: Array, intensity: Array, dt: float, scale: Array, terms: int
) -> Transition:
    """`exponential` of the matrix that has `entries` at `pattern`."""
    A, doublings = matrix_of(pattern, entries, len(intensity)), doublings_for(pattern, entries, scale, dt)
    return exponential(A, intensity, dt, doublings, terms, A[:0], False)


@kernel
def exponential(
    A: Array, intensity: Array, dt: float, doublings: int, terms: int, sizes: Array, averaged: bool
) -> Transition:
    """exp(A dt), the mean of exp(A s), and the integral of exp(A s) diag(intensity) exp(A s)' over dt.

    Taylor series over a short step, then doubling: F(2h) = F F and Q(2h) = Q + F Q F'. Unlike Van Loan's
    block exponential this never forms exp(-A dt), so stiffness cannot overflow it. Carrying E = F - I keeps
    the slow modes accurate through many doublings. If `sizes` has rows, they say which `columns_that_count`.
    The mean is right only if `averaged`.
    """
    n, step = len(A), dt / 2.0**doublings
    Q, spare, lists = zeros(n, n), np.empty(A.shape), _not_zero(A)
    for order in range(terms + 1, 0, -1):
        if order <= terms:
            pruned_product(spare, A[:0], A, lists, Q, step / (order + 1), WHOLE)
            transpose(Q, spare)
            add_into(Q, spare, 1.0)
        for i in range(n):
            Q[i, i] += intensity[i] * step
    E, mean, now = np.empty(A.shape), _integral_series(A, lists, step, terms), copied(sizes)
    pruned_product(E, A[:0], A, lists, mean, step, WHOLE)
    for left in range(doublings, 0, -1):
        for i in range(n if len(sizes) else 0):
            now[1, i] = sizes[1, i] * 0.5**left
        F = _plus_identity(E)
        lists = columns_that_count(F, now) if len(sizes) else _not_zero(F)
        if averaged:
            pruned_product(spare, mean, F, lists, mean, 1.0, WHOLE)
            mean = zeros(n, n)
            add_into(mean, spare, 0.5)
        pruned_product(spare, E, F, lists, E, 1.0, WHOLE)
        E, spare, Q = spare, E, transformed(Q, F, lists, Q)
    return Transition(_plus_identity(E), mean, Q)


@kernel
def integral(A: Array, dt: float, doublings: int) -> Array:
    """The integral G of exp(A s) over dt, to rounding. It doubles as G(2h) = G + F G."""
    step = dt / 2.0**doublings
    series, E, G = _integral_series(A, A[:0], step, EXACT_TERMS), np.empty(A.shape), zeros(len(A), len(A))
    add_into(G, series, step)
    product(E, A[:0], A, G, 1.0, WHOLE)
    for _ in range(doublings):
        F = _plus_identity(E)
        product(G, G, F, copied(G), 1.0, WHOLE)
        product(E, E, F, copied(E), 1.0, WHOLE)
    return G


@kernel
def is_covariance(Q: Array) -> bool:
    """Whether Q is positive semidefinite, but for rounding."""
    ridged = copied(Q)
    for i in range(len(Q)):
        ridged[i, i] *= 1.0 + INDEFINITE
    factor, sound = cholesky(ridged), True
    for i in range(len(Q)):
        sound = sound and (factor[i, i] > 0.0 or Q[i, i] == 0.0)
    return sound


@kernel
def _integral_series(A: Array, lists: Array, step: float, terms: int) -> Array:
    """I + A step / 2! + (A step)^2 / 3! ..., by Horner's rule."""
    series, spare = identity(len(A)), np.empty(A.shape)
    for order in range(terms, 1, -1):
        pruned_product(spare, A[:0], A, lists, series, step / order, WHOLE)
        series, spare = spare, series
        for i in range(len(A)):
            series[i, i] += 1.0
    return series


@kernel
def _not_zero(a: Array) -> Array:
    sizes = zeros(2, len(a))
    for j in range(len(a)):
        sizes[0, j] = 1.0
    return columns_that_count(a, sizes)


@kernel
def _plus_identity(matrix: Array) -> Array:
    result = copied(matrix)
    for i in range(len(result)):
        result[i, i] += 1.0
    return result
