"""Dense linear algebra for the kernels, written as loops because those compile fastest."""

from typing import Any

import numpy as np
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from plantest.arrays import Array, Indices
from plantest.numerics.blas import WORD, add_applied, add_product, product, pruned_product
from plantest.numerics.jit import borrowing, kernel, on_views
from plantest.numerics.tiles import REACHED, SIDE, UPPER_HALF, WHOLE, mirror, transpose

DEPENDENT = 1e-12  # a pivot below this share of its diagonal entry marks a redundant row
WEAK_PIVOT = 1e-3  # a diagonal entry below this is exchanged for a larger one


@intrinsic
def _unbroken(typing: Any, vector: Any) -> Any:
    """A vector whose entries are known to lie side by side, typed so. Only then are loops over it vectorised."""
    kind = vector.copy(layout="C")
    return kind(vector), lambda context, builder, _, given: impl_ret_borrowed(
        context, builder, kind, given[0]
    )


@borrowing
def copy_into(target: Array, source: Array) -> None:
    """target[:len(source)] = source, for vectors."""
    for i in range(len(source)):
        target[i] = source[i]


@on_views
def zeros(rows: int, columns: int) -> Array:
    """A matrix of zeros. NumPy's own would be compiled into each caller."""
    return np.zeros((rows, columns))


@on_views
def identity(size: int) -> Array:
    """I."""
    result = zeros(size, size)
    for i in range(size):
        result[i, i] = 1.0
    return result


@on_views
def add_into(target: Array, source: Array, factor: float) -> None:
    """target += factor source."""
    if len(target) != len(source) or target.shape[1] != source.shape[1]:
        raise ValueError("These matrices cannot be added.")
    unbroken: Any = _unbroken
    by_rows = target.strides[1] == WORD and source.strides[1] == WORD
    for i in range(len(source)):
        if by_rows:
            target_row, source_row = unbroken(target[i]), unbroken(source[i])
            for j in range(len(source_row)):
                target_row[j] += factor * source_row[j]
        else:
            for j in range(source.shape[1]):
                target[i, j] += factor * source[i, j]


@on_views
def copied(a: Array) -> Array:
    """A copy of a, stored by rows."""
    result, unbroken = np.empty(a.shape), _unbroken
    if a.strides[1] != WORD:
        transpose(result, a.T)
    for i in range(len(a) if a.strides[1] == WORD else 0):
        copy_into(result[i], unbroken(a[i]))  # type: ignore[call-arg]
    return result


@on_views
def transposed(a: Array) -> Array:
    """A copy of a', stored by rows."""
    return copied(a.T)


@on_views
def rows_of(a: Array, places: Indices) -> Array:
    """a[places]."""
    result = zeros(len(places), a.shape[1])
    for i in range(len(places)):
        for j in range(a.shape[1]):
            result[i, j] = a[places[i], j]
    return result


@kernel
def picked(values: Array, places: Indices) -> Array:
    """values[places], for a vector."""
    result = np.empty(len(places))
    for i in range(len(places)):
        result[i] = values[places[i]]
    return result


@on_views
def times(a: Array, b: Array) -> Array:
    """a b."""
    result = zeros(len(a), b.shape[1])
    add_product(result, a, b, 1.0)
    return result


@on_views
def affine(offset: Array, a: Array, vector: Array, factor: float) -> Array:
    """offset + factor a vector, over as many rows as a has and as many columns as the vector has entries."""
    result = offset[: len(a)].copy()
    add_applied(result, a[:, : len(vector)], vector, factor)
    return result


@on_views
def sandwich(a: Array, b: Array) -> Array:
    """a b a'."""
    return times(times(a, b), a.T)


@kernel
def transformed(P: Array, F: Array, lists: Array, Q: Array) -> Array:
    """F P F' + Q, for a symmetric P and Q, and the columns of F in `lists`, if it has rows."""
    FP, PFt, square = np.empty(F.shape), np.empty(F.shape[::-1]), len(F) == len(P)
    # The upper half needs no more than is reached. Products of one size take one way, and so skip the same zeros.
    pruned_product(FP, Q[:0], F, lists, P, 1.0, REACHED if square else WHOLE)
    transpose(PFt, FP)
    result = FP if square else np.empty(Q.shape)
    pruned_product(result, Q, F, lists, PFt, 1.0, UPPER_HALF)
    mirror(result)
    return result


@kernel
def inverse(matrix: Array) -> Array:
    """The inverse of a sparse matrix whose diagonal is near one, by Gauss and Jordan's elimination."""
    n, work, exchanged = len(matrix), copied(matrix), np.empty(len(matrix), dtype=np.int64)
    for k in range(n):
        best = k
        for i in range(k + 1, n if abs(work[k, k]) < WEAK_PIVOT else 0):
            best = i if abs(work[i, k]) > abs(work[best, k]) else best
        pivot, exchanged[k] = work[k], best
        for j in range(n if best != k else 0):
            pivot[j], work[best, j] = work[best, j], pivot[j]
        weight, pivot[k] = 1.0 / pivot[k], 1.0  # column k is from now on that of the inverse
        for j in range(n if weight != 1.0 else 0):
            pivot[j] *= weight
        for i in range(n):
            weight = work[i, k]
            if weight != 0.0 and i != k:
                work[i, k] = 0.0
                for j in range(n):
                    work[i, j] -= weight * work[k, j]
    for k in range(n - 1, -1, -1):
        for i in range(n if exchanged[k] != k else 0):
            work[i, k], work[i, exchanged[k]] = work[i, exchanged[k]], work[i, k]
    return work


@kernel
def cholesky(matrix: Array) -> Array:
    """The lower factor of a positive semidefinite matrix, with a zero column for each redundant row."""
    n = len(matrix)
    columns, factor = transposed(matrix), zeros(n, n)
    for j in range(n):
        top = j - j % SIDE
        if j == top and j:
            rest = columns[j : j + SIDE, j:]
            product(rest, rest, factor[j : j + SIDE, :j], columns[:j, j:], -1.0, WHOLE)
        for k in range(top, j):
            _subtract(columns[j, j:], columns[k, j], columns[k, j:])
        is_new = columns[j, j] > DEPENDENT * abs(matrix[j, j])
        weight = 1.0 / np.sqrt(columns[j, j]) if is_new else 0.0
        for i in range(j, n):
            factor[i, j] = columns[j, i] = weight * columns[j, i] if is_new else 0.0
    return factor


@kernel
def root(matrix: Array, floor: Array) -> tuple[Array, Indices]:
    """L with L L' = matrix, in as few columns as leave less than `floor` of each diagonal entry.

    It is Cholesky's factor with the largest pivot first. Gives those pivots too: L[pivots] is triangular.
    """
    n, rank = len(matrix), 0
    columns, left, pivots = zeros(n, n), np.empty(n), np.empty(n, dtype=np.int64)
    for i in range(n):
        left[i] = matrix[i, i]
    while rank < n:
        best, share = -1, 1.0
        for i in range(n):
            if floor[i] > 0.0 and left[i] > share * floor[i]:
                best, share = i, left[i] / floor[i]
        if best < 0:
            break
        column, size = columns[rank], np.sqrt(left[best])
        copy_into(column, matrix[best])
        for k in range(rank):
            earlier, weight = columns[k], columns[k, best]
            for i in range(n):
                column[i] -= weight * earlier[i]
        for i in range(n):
            column[i] /= size
            left[i] -= column[i] * column[i]
        column[best], left[best], pivots[rank] = size, 0.0, best
        rank += 1
    return copied(columns[:rank].T), pivots[:rank]


@kernel
def whiten(factor: Array, right: Array) -> Array:
    """inv(L) right for the factor L from `cholesky`, with zeros for the redundant rows."""
    result = copied(right)
    for i in range(len(result)):
        top = i - i % SIDE
        if i == top and i:
            rows = result[i : i + SIDE]
            product(rows, rows, factor[i : i + SIDE, :i], result[:i], -1.0, WHOLE)
        for k in range(top, i):
            _subtract(result[i], factor[i, k], result[k])
        _divide(result[i], factor[i, i])
    return result


@kernel
def solve(factor: Array, right: Array) -> Array:
    """inv(L L') right, likewise."""
    result, upper, n = whiten(factor, right), transposed(factor), len(factor)
    for i in range(n - 1, -1, -1):
        top = i - i % SIDE
        bottom = min(top + SIDE, n)
        if i + 1 == bottom < n:
            rows = result[top:bottom]
            product(rows, rows, upper[top:bottom, bottom:], result[bottom:], -1.0, WHOLE)
        for k in range(i + 1, bottom):
            _subtract(result[i], upper[i, k], result[k])
        _divide(result[i], upper[i, i])
    return result


@borrowing
def _subtract(row: Array, weight: float, other: Array) -> None:
    for j in range(len(row) if weight != 0.0 else 0):
        row[j] -= weight * other[j]


@borrowing
def _divide(row: Array, pivot: float) -> None:
    weight = 1.0 / pivot if pivot > 0.0 else 0.0
    for j in range(len(row)):
        row[j] *= weight
