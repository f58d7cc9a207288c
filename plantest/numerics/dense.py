"""Dense linear algebra for the kernels, written as loops because those compile fastest."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.blas import gemm
from plantest.numerics.jit import kernel

DEPENDENT = 1e-12  # a pivot below this share of its diagonal entry marks a redundant row


@kernel
def copy_into(target: Array, source: Array) -> None:
    """target[:len(source)] = source, for vectors."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def assign(target: Array, source: Array) -> None:
    """target[:] = source, for contiguous matrices of one shape."""
    copy_into(target.reshape(target.size), source.reshape(source.size))


@kernel
def add_into(target: Array, source: Array, factor: float) -> None:
    """target += factor source, for contiguous matrices of one shape."""
    flat_target, flat_source = target.reshape(target.size), source.reshape(source.size)
    for i in range(len(flat_source)):
        flat_target[i] += factor * flat_source[i]


@kernel
def add_partial_product(
    c: Array, a: Array, b: Array, factor: float, bounds: tuple[int, int, int, int, int]
) -> None:
    """c[top:bottom, left:right] += factor a[top:bottom, :depth] b[:depth, left:right], for contiguous matrices."""
    top, bottom, left, right, depth = bounds
    if bottom > top and right > left and depth:
        a_at, b_at = a.ctypes.data + 8 * top * a.shape[1], b.ctypes.data + 8 * left
        c_at = c.ctypes.data + 8 * (top * c.shape[1] + left)
        gemm(bottom - top, right - left, depth, factor, a_at, a.shape[1], b_at, c_at, c.shape[1])


@kernel
def add_product(c: Array, a: Array, b: Array, factor: float) -> None:
    """c += factor a b."""
    if (
        a.shape != (len(c), len(b))
        or b.shape[1] != c.shape[1]
        or not (a.flags.c_contiguous and b.flags.c_contiguous)
    ):
        raise ValueError("These matrices cannot be multiplied in place.")
    add_partial_product(c, a, b, factor, (0, len(c), 0, c.shape[1], len(b)))


@kernel
def times(a: Array, b: Array) -> Array:
    """a b."""
    product = np.zeros((a.shape[0], b.shape[1]))
    add_product(product, a, b, 1.0)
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
