"""The exponential of the kept Jacobian at any span, interpolated in a table that is filled as it is needed.

Node k of the table has the span (1 + k % 4 / 4) 2^(k // 4). Each is so the sum of two shorter ones, and costs one
product of their transitions. The table follows from the Jacobian and the noise alone, whatever spans came before.
"""

import math

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import TYPICAL
from plantest.numerics.blas import product, pruned_product
from plantest.numerics.dense import add_into, copied, copy_into, zeros
from plantest.numerics.exponential import Transition, matrix_of, pruned_chain
from plantest.numerics.jit import borrowing, kernel
from plantest.numerics.propagation import KEPT, Propagation, fresh, pruning
from plantest.numerics.tiles import WHOLE, columns_that_count

FEWEST_TABULATED, MOST_TABULATED = 12, 600  # states: fewer gain nothing, and more could take a gigabyte
NODES = 6  # in an interpolation. The error is at most about 2e-4, in modes that die out within the span
CENTRAL, SLOTS = NODES // 2, 64
SQUARED = (
    0.5,
    250.0,
)  # spans, in the shortest time constant: shorter ones are cheap, and longer ones would lose digits
UNRESOLVED = 5e-3, 5e-2  # what the polynomial may miss of F's and of Q's slope, times the span
TRANSITION, MEAN, NOISE = range(3)  # the matrices of a node
HELD, CHECKED, PASSED = range(
    3
)  # of each slot: its node, the last from which an interpolation was checked, and how


@kernel
def interpolated(state: Propagation) -> bool:
    """Take the kept transition from the table, at `kept_span`. Gives False if a mode swings too fast for that."""
    n, (share, exponent) = len(state.intensity), math.frexp(state.kept_span)
    if len(state.table) == 0:
        state.table = np.empty((SLOTS, 3, n, n))
    if len(state.tabulated) == 0:
        state.tabulated = np.full((3, SLOTS), np.nan)
    first, weights = 4 * (exponent - 2) + int(8.0 * share) - CENTRAL + 1, np.empty(NODES)
    for k in range(NODES):
        _require(state, first + k)
        weights[k] = _lagrange(first, k, state.kept_span, k)
    checked, passed = state.tabulated[CHECKED], state.tabulated[PASSED]
    if checked[first % SLOTS] != first:
        checked[first % SLOTS], passed[first % SLOTS] = first, _is_resolved(state, first)
    if not passed[first % SLOTS]:
        return False
    table, nearest = state.table, first + CENTRAL - (weights[CENTRAL - 1] > weights[CENTRAL])
    F, Q = _mixed(table, TRANSITION, first, weights), _mixed(table, NOISE, first, weights)
    state.kept = Transition(F, copied(table[nearest % SLOTS, MEAN]), Q)
    return True


@borrowing
def _span(node: int) -> float:
    return (1.0 + 0.25 * (node % 4)) * 2.0 ** (node // 4)


@borrowing
def _lagrange(first: int, k: int, span: float, omitted: int) -> float:
    """Lagrange's polynomial of the k-th node from the first, without the factor of one more."""
    weight = 1.0
    for other in range(NODES):
        if other != k and other != omitted:
            weight *= (span - _span(first + other)) / (_span(first + k) - _span(first + other))
    return weight


@kernel
def _require(state: Propagation, wanted: int) -> None:
    """Fill a node, and first those that it is made of."""
    table, tabulated, entries, pattern = (
        state.table,
        state.tabulated[HELD],
        state.entries,
        state.jacobian.pattern,
    )
    node, typical = wanted, state.dae.limits[TYPICAL, : len(state.intensity)]
    while tabulated[wanted % SLOTS] != wanted:
        speed, rest = 0.0, node % 4
        for k in range(pattern.shape[1]):
            speed = max(speed, abs(entries[KEPT, k])) if pattern[0, k] == pattern[1, k] else speed
        longer, shorter = node - (4, 1, 2, 1)[rest], node - (4, 9, 6, 11)[rest]
        if rest == 0 and not SQUARED[0] < speed * _span(node) <= SQUARED[1]:
            made = fresh(state, entries[KEPT], _span(node), typical, True)
        elif tabulated[shorter % SLOTS] != shorter or tabulated[longer % SLOTS] != longer:
            node = shorter if tabulated[shorter % SLOTS] != shorter else longer
            continue
        else:
            made = _joined(
                table[longer % SLOTS],
                table[shorter % SLOTS],
                _span(shorter) / _span(node),
                pruning(state, typical, 0.0, True),
            )
        for part in range(3):
            for i in range(len(made.whole)):
                copy_into(table[node % SLOTS, part, i], made[part][i])
        tabulated[node % SLOTS], node = node, wanted


@kernel
def _joined(first: Array, second: Array, share: float, sizes: Array) -> Transition:
    """Two nodes after one another. The second has this share of their span."""
    F, _, Q = pruned_chain(
        Transition(first[0], first[1], first[2]), Transition(second[0], second[1], second[2]), sizes
    )
    mean = zeros(len(F), len(F))
    add_into(mean, second[MEAN], share)
    pruned_product(
        mean,
        mean,
        second[TRANSITION],
        columns_that_count(second[TRANSITION], sizes),
        first[MEAN],
        1.0 - share,
        WHOLE,
    )
    return Transition(F, mean, Q)


@kernel
def _is_resolved(state: Propagation, first: int) -> bool:
    """Whether at the central node the polynomials obey dF = A F and dQ = A Q + Q A' + the noise's intensity.

    That is tested on diagonals, which have no unit of measure. A swing whose period divides the nodes' spans shows
    only on the diagonal of A (dF - A F).
    """
    n, table, span, slopes = len(state.intensity), state.table, _span(first + CENTRAL), np.zeros(NODES)
    for k in range(NODES):
        if k != CENTRAL:
            slopes[k] = _lagrange(first, k, span, CENTRAL) / (_span(first + k) - span)
            slopes[CENTRAL] -= slopes[k]
    A, here = matrix_of(state.jacobian.pattern, state.entries[KEPT], n), table[(first + CENTRAL) % SLOTS]
    missed, dQ, resolved = _mixed(table, TRANSITION, first, slopes), _mixed(table, NOISE, first, slopes), True
    product(missed, missed, A, here[TRANSITION], -1.0, WHOLE)
    for i in range(n):
        swing, of_Q = 0.0, state.intensity[i] - dQ[i, i]
        for k in range(n):
            swing, of_Q = swing + A[i, k] * missed[k, i], of_Q + 2.0 * A[i, k] * here[NOISE, i, k]
        of_F = max(abs(missed[i, i]), 0.1 * span * abs(swing))
        resolved = (
            resolved
            and of_F * span <= UNRESOLVED[0]
            and abs(of_Q) * span <= UNRESOLVED[1] * here[NOISE, i, i]
        )
    return resolved


@kernel
def _mixed(table: Array, part: int, first: int, weights: Array) -> Array:
    n = table.shape[-1]
    result = np.empty((n, n))
    _mix(result.reshape(n * n), table.reshape(3 * SLOTS, n * n), part, first, weights)
    return result


@borrowing
def _mix(result: Array, rows: Array, part: int, first: int, weights: Array) -> None:
    for j in range(len(result)):
        total = 0.0
        for k in range(NODES):
            total += weights[k] * rows[3 * ((first + k) % SLOTS) + part, j]
        result[j] = total
