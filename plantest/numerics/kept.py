"""Keep an exponential while the Jacobian stays near it: corrected for the drift, and interpolated to other spans."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.blas import pruned_product
from plantest.numerics.covariance import CORRELATED
from plantest.numerics.dense import copy_into, zeros
from plantest.numerics.exponential import Transition
from plantest.numerics.jit import kernel
from plantest.numerics.propagation import CENTRE, KEPT, TOLERANCE, Propagation, error_scale, fresh
from plantest.numerics.spans import FEWEST_TABULATED, MOST_TABULATED, interpolated
from plantest.numerics.tiles import WHOLE, columns_that_count

KEEPING = 2.0 * TOLERANCE  # the movement for which an exponential is kept and corrected
FAINT = 1e-6  # the share of a state's error, below which a term of the correction is left out


@kernel
def kept_transition(state: Propagation, sd: Array, span: float, drift: float) -> Transition:
    """The transition of `entries[CENTRE]`, which has this movement from the kept Jacobian."""
    entries, n = state.entries, len(sd)
    near = state.kept_span > 0.0 and drift <= KEEPING
    for k in range(entries.shape[1] if state.linear else 0):
        near = near and entries[CENTRE, k] == entries[KEPT, k]
    if near and abs(span - state.kept_span) <= 1e-9 * span:
        return state.kept if state.linear else _corrected(state, sd)
    if near and FEWEST_TABULATED <= n <= MOST_TABULATED and not (state.linear or state.definite):
        state.kept_span = span
        if not interpolated(state):
            state.kept = fresh(state, entries[KEPT], span, error_scale(state, sd), True)
        return _corrected(state, sd)
    copy_into(entries[KEPT], entries[CENTRE])
    state.kept = fresh(state, entries[KEPT], span, error_scale(state, sd), True)
    state.kept_span, state.tabulated = span, state.tabulated[:0]
    return state.kept


@kernel
def _corrected(state: Propagation, sd: Array) -> Transition:
    """exp((A + dA) h) to first order in dA: exp(A h) + M dA h M, with M the mean of exp(A s).

    Unlike the midpoint rule, that also holds for a stiff state which follows a slow one.
    """
    (whole, mean, Q), pattern, entries, n = state.kept, state.jacobian.pattern, state.entries, len(sd)
    right, sizes, span = zeros(n, n), zeros(2, n), state.kept_span
    for i in range(n):
        sizes[1, i] = CORRELATED * abs(whole[i, i]) * sd[i] + np.sqrt(max(Q[i, i], 0.0))
    for k in range(pattern.shape[1]):
        row, column, change = pattern[0, k], pattern[1, k], span * (entries[CENTRE, k] - entries[KEPT, k])
        sizes[0, row] += abs(change) * max(sd[column], sizes[1, column], 1e-100) / FAINT
        for j in range(n if change != 0.0 else 0):
            right[row, j] += change * mean[column, j]
    F = np.empty((n, n))
    pruned_product(F, whole, mean, columns_that_count(mean, sizes), right, 1.0, WHOLE)
    return Transition(F, mean, Q)
