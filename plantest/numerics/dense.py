"""Dense linear algebra for the kernels, written as loops because those compile fastest."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.jit import kernel

DEPENDENT = 1e-12  # a pivot below this share of its diagonal entry marks a redundant row
SMALL_PRODUCT = 400  # multiplications below which a loop beats a call to BLAS


@kernel
def copy_into(target: Array, source: Array) -> None:
    """target[:len(source)] = source, for vectors."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def add_into(target: Array, source: Array, factor: float) -> None:
    """target += factor source, for contiguous matrices of one shape."""
    flat_target, flat_source = target.reshape(target.size), source.reshape(source.size)
    for i in range(len(flat_source)):
        flat_target[i] += factor * flat_source[i]


@kernel
def times(a: Array, b: Array) -> Array:
    """a b."""
    if a.size * b.shape[1] > SMALL_PRODUCT:
        return np.dot(a, b)
    product = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            for j in range(b.shape[1]):
                product[i, j] += a[i, k] * b[k, j]
    return product


@kernel
def transposed(a: Array) -> Array:
    """a', stored by rows."""
    result = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[1]):
        for j in range(a.shape[0]):
            result[i, j] = a[j, i]
    return result


@kernel
def sandwich(a: Array, b: Array) -> Array:
    """a b a'."""
    if a.size * len(a) > SMALL_PRODUCT:
        return np.dot(times(a, b), a.T)
    return times(times(a, b), transposed(a))


@kernel
def cholesky(matrix: Array) -> Array:
    """The lower factor of a positive semidefinite matrix, with a zero column for each redundant row."""
    n = len(matrix)
    factor = np.zeros((n, n))
    for j in range(n):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        if pivot > DEPENDENT * abs(matrix[j, j]):
            factor[j, j] = np.sqrt(pivot)
            for i in range(j + 1, n):
                entry = matrix[i, j]
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                factor[i, j] = entry / factor[j, j]
    return factor


@kernel
def solve(factor: Array, right: Array) -> Array:
    """inv(L L') right for the factor L from `cholesky`, with zeros for the redundant rows."""
    n, columns = right.shape
    result = right.copy()
    for i in range(n):
        for k in range(i):
            weight = factor[i, k]
            for j in range(columns):
                result[i, j] -= weight * result[k, j]
        weight = 1.0 / factor[i, i] if factor[i, i] > 0.0 else 0.0
        for j in range(columns):
            result[i, j] *= weight
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            weight = factor[k, i]
            for j in range(columns):
                result[i, j] -= weight * result[k, j]
        weight = 1.0 / factor[i, i] if factor[i, i] > 0.0 else 0.0
        for j in range(columns):
            result[i, j] *= weight
    return result


@kernel
def block(matrix: Array, first: int, size: int) -> Array:
    """A copy of the square block on the diagonal that starts at `first`."""
    result = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            result[i, j] = matrix[first + i, first + j]
    return result
