"""Keep an exponential while the Jacobian stays near it: corrected for the drift, and interpolated to other spans."""

import math

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import TYPICAL
from plantest.numerics.blas import add_applied, product
from plantest.numerics.covariance import CORRELATED
from plantest.numerics.dense import copied, copy_into, zeros
from plantest.numerics.exponential import Transition
from plantest.numerics.jit import kernel
from plantest.numerics.propagation import CENTRE, KEPT, TOLERANCE, Propagation, error_scale, fresh
from plantest.numerics.tiles import WHOLE, prune

KEEPING = 2.0 * TOLERANCE  # the movement for which an exponential is kept and corrected
FAINT = 1e-6  # the share of a state's error, below which a term of the correction is left out
# An octave of spans is tabulated at Chebyshev's nodes. For any decaying mode that is good to about 1e-6.
NODES, OCTAVES = 7, 8
ANGLES = np.pi * (np.arange(NODES) + 0.5) / NODES
SPANS = 0.75 + 0.25 * np.cos(ANGLES)  # in shares of the octave's longest
LAST_TERMS = 2.0 / NODES * np.cos(np.outer([NODES - 2, NODES - 1], ANGLES))
UNRESOLVED = np.array([1e-3, 1e-4])  # the sizes of those terms at which a mode swings too fast for the table
FEWEST_TABULATED, MOST_TABULATED = 12, 1000  # states: fewer gain nothing, and more would take gigabytes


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
        # A table costs as many exponentials as it has nodes, so the Jacobian must first have lasted that long.
        state.kept_span, state.respanned = span, state.respanned + 1
        if state.respanned <= NODES or not interpolated(state):
            state.kept = fresh(state, entries[KEPT], span, error_scale(state, sd), entries[:0])
        return _corrected(state, sd)
    copy_into(entries[KEPT], entries[CENTRE])
    state.kept = fresh(state, entries[KEPT], span, error_scale(state, sd), entries[:0])
    state.kept_span, state.respanned, state.octaves = span, 0, state.octaves[:0]
    return state.kept


@kernel
def interpolated(state: Propagation) -> bool:
    """Take the kept transition from the table, at `kept_span`. Gives False if the table is too coarse."""
    n, (share, octave) = len(state.intensity), math.frexp(state.kept_span)
    if len(state.table) == 0:
        state.table = np.empty((OCTAVES, 3, NODES, n, n))
    if len(state.octaves) == 0:
        state.octaves = np.zeros(OCTAVES)
    table, longest = state.table[octave % OCTAVES], 2.0**octave
    if abs(state.octaves[octave % OCTAVES]) != longest:
        state.octaves[octave % OCTAVES] = longest if _tabulate(state, table, longest) else -longest
    if state.octaves[octave % OCTAVES] < 0.0:
        return False
    weights, nearest = np.empty(NODES), 0
    for k in range(NODES):
        weights[k] = 1.0
        for other in range(NODES):
            weights[k] *= (share - SPANS[other]) / (SPANS[k] - SPANS[other]) if other != k else 1.0
        nearest = k if abs(share - SPANS[k]) < abs(share - SPANS[nearest]) else nearest
    state.kept = Transition(_mixed(table[0], weights), copied(table[1, nearest]), _mixed(table[2], weights))
    return True


@kernel
def _tabulate(state: Propagation, table: Array, longest: float) -> bool:
    """Fill an octave. Gives whether the last terms of the Chebyshev series are small on the diagonals of F and Q."""
    n, entries = len(state.intensity), state.entries
    for k in range(NODES):
        transition = fresh(
            state, entries[KEPT], longest * SPANS[k], state.dae.limits[TYPICAL, :n], entries[:0]
        )
        for part in range(3):
            for i in range(n):
                copy_into(table[part, k, i], transition[part][i])
    resolved, last = True, np.empty(2)
    for part in (0, 2):
        for i in range(n):
            size, last[0], last[1] = 10.0 * table[2, 0, i, i] if part else 1.0, 0.0, 0.0
            add_applied(last, LAST_TERMS, table[part, :, i, i].copy(), 1.0)
            resolved = (
                resolved and abs(last[0]) <= UNRESOLVED[0] * size and abs(last[1]) <= UNRESOLVED[1] * size
            )
    return resolved


@kernel
def _mixed(matrices: Array, weights: Array) -> Array:
    result = np.empty(matrices.shape[1:])
    for i in range(len(result)):
        for j in range(len(result)):
            total = 0.0
            for k in range(NODES):
                total += weights[k] * matrices[k, i, j]
            result[i, j] = total
    return result


@kernel
def _corrected(state: Propagation, sd: Array) -> Transition:
    """exp((A + dA) h) to first order in dA, by the midpoint rule: exp(A h) + exp(A h/2) dA h exp(A h/2)."""
    (whole, half, Q), pattern, entries, n = state.kept, state.jacobian.pattern, state.entries, len(sd)
    left, right, sizes, span = zeros(n, n), np.empty((n, n)), zeros(2, n), state.kept_span
    for i in range(n):
        sizes[1, i] = CORRELATED * abs(whole[i, i]) * sd[i] + np.sqrt(max(Q[i, i], 0.0))
    for k in range(pattern.shape[1]):
        row, column = pattern[0, k], pattern[1, k]
        left[row, column] = span * (entries[CENTRE, k] - entries[KEPT, k])
        sizes[0, row] += abs(left[row, column]) * max(sd[column], sizes[1, column], 1e-100)
    product(right, half[:0], left, half, 1.0, WHOLE)
    prune(left, half, sizes[0], sizes[1], FAINT)
    F = np.empty((n, n))
    product(F, whole, left, right, 1.0, WHOLE)
    return Transition(F, half, Q)
