"""The transition matrix and noise covariance of a linear system over an interval."""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.dense import add_into, sandwich, times
from plantest.numerics.jit import kernel


@kernel
def sparse_times(pattern: Indices, entries: Array, factor: float, dense: Array) -> Array:
    """factor A dense, for the square matrix A that has `entries` at `pattern`."""
    product = np.zeros(dense.shape)
    for k in range(len(entries)):
        weight, target, source = factor * entries[k], pattern[0, k], pattern[1, k]
        for j in range(dense.shape[1] if weight != 0.0 else 0):
            product[target, j] += weight * dense[source, j]
    return product


@kernel
def reach(pattern: Indices, entries: Array, scale: Array, dt: float) -> float:
    """An upper bound on the eigenvalues of A dt, tightened by power iteration from the states' `scale`.

    It is the norm of A dt in units that balance it, so the units of measure do not enter.
    """
    weights, bound = scale.copy(), 0.0
    for _ in range(8):
        pushed = np.zeros(len(weights))
        for k in range(len(entries)):
            pushed[pattern[0, k]] += abs(entries[k]) * dt * weights[pattern[1, k]]
        bound = 0.0
        for i in range(len(weights)):
            bound = max(bound, pushed[i] / weights[i])
        for i in range(len(weights)):
            weights[i] = (weights[i] + pushed[i]) / (1.0 + bound)
    return bound


@kernel
def discretise(
    pattern: Indices, entries: Array, intensity: Array, dt: float, scale: Array, terms: int
) -> tuple[Array, Array, Array]:
    """exp(A dt), exp(A dt/2) and the integral of exp(A s) diag(intensity) exp(A s)' over dt.

    Taylor series over a short step, then doubling: F(2h) = F F and Q(2h) = Q + F Q F'. Unlike Van Loan's
    block exponential this never forms exp(-A dt), so stiffness cannot overflow it. Carrying F - I keeps
    the slow modes accurate through many doublings.
    """
    n = len(intensity)
    doublings, bound = 1, reach(pattern, entries, scale, dt)
    while bound > 0.5 * 2.0**doublings and doublings < 200:
        doublings += 1
    step = dt / 2.0**doublings
    power, flux = _plus_identity(np.zeros((n, n))), np.zeros((n, n))
    for i in range(n):
        flux[i, i] = intensity[i] * step
    excess, noise = np.zeros((n, n)), flux.copy()
    for order in range(1, terms + 1):
        power = sparse_times(pattern, entries, step / order, power)
        add_into(excess, power, 1.0)
        half_flux = sparse_times(pattern, entries, step / (order + 1), flux)
        for i in range(n):
            for j in range(n):
                flux[i, j] = half_flux[i, j] + half_flux[j, i]
        add_into(noise, flux, 1.0)
    half = excess
    for _ in range(doublings):
        half = _plus_identity(excess)
        add_into(noise, sandwich(half, noise), 1.0)
        doubled = times(excess, excess)
        add_into(doubled, excess, 2.0)
        excess = doubled
    return _plus_identity(excess), half, noise


@kernel
def _plus_identity(matrix: Array) -> Array:
    result = matrix.copy()
    for i in range(len(result)):
        result[i, i] += 1.0
    return result
