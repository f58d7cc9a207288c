"""SciPy's BLAS and LAPACK for the kernels. Numba's own wrappers cannot work on blocks, and are slow to compile."""

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from plantest.arrays import Array
from plantest.numerics.jit import borrowing_views, kernel, on_views
from plantest.numerics.tiles import DEEPEST, SIDE, UPPER_HALF, WHOLE, filled_share, multiply, transpose

for _library, _name in (("blas", "dgemm"), ("blas", "dgemv"), ("lapack", "dsyevd")):
    llvmlite.binding.add_symbol(
        f"plantest_{_name}", get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
    )
_dsyevd: Any = types.ExternalFunction("plantest_dsyevd", types.void(*[types.intp] * 11))
_dgemm: Any = types.ExternalFunction("plantest_dgemm", types.void(*[types.intp] * 13))
_dgemv: Any = types.ExternalFunction("plantest_dgemv", types.void(*[types.intp] * 11))
PLAIN, TRANSPOSED, VECTORS, NO_VECTORS, UPPER, WORD = *b"NTVNU", 8
CACHED, PANEL, WELL_FILLED = (
    25_000,
    128,
    0.45,
)  # entries; rows that are multiplied together; a share of their entries


@intrinsic
def _address(typing: Any, value: Any) -> Any:
    """The address of a copy of a number, on the calling kernel's stack: Fortran takes nothing by value."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), cgutils.intp_t)

    return types.intp(value), generate


@on_views
def add_product(c: Array, a: Array, b: Array, factor: float) -> None:
    """c += factor a b. Each may be a block of a matrix that is stored by rows, and a and b its transpose."""
    product(c, c, _by_rows(a), _by_rows(b), factor, WHOLE)


@on_views
def _by_rows(a: Array) -> Array:
    if a.strides[1] == WORD or a.shape[1] < 2:
        return a
    result = np.empty(a.shape)
    transpose(result, a.T)
    return result


@borrowing_views
def product(c: Array, base: Array, a: Array, b: Array, factor: float, part: int) -> None:
    """`pruned_product`, with all of a."""
    pruned_product(c, base, a, a[:0], b, factor, part)


@borrowing_views
def pruned_product(c: Array, base: Array, a: Array, lists: Array, b: Array, factor: float, part: int) -> None:
    """As `tiles.multiply`, at any size. BLAS is the faster where a is well filled and b is too large for the cache."""
    if a.shape != (len(c), len(b)) or b.shape[1] != c.shape[1] or (len(base) and base.shape != c.shape):
        raise ValueError("These matrices cannot be multiplied.")
    if b.size <= CACHED and len(b) <= DEEPEST:
        return multiply(c, base, a, lists, b, factor, part)
    for top in range(0, len(c), PANEL):
        left = top if part == UPPER_HALF else 0
        target, start = c[top : top + PANEL, left:], base[top : top + PANEL, left:]
        own = lists[top // SIDE :] if len(b) <= DEEPEST else lists[:0]
        for first in range(0, len(b), DEEPEST):
            rows, right = a[top : top + PANEL, first : first + DEEPEST], b[first : first + DEEPEST, left:]
            if filled_share(rows, own) < WELL_FILLED:
                multiply(target, start, rows, own, right, factor, part if part == UPPER_HALF else WHOLE)
            else:
                multiply(target, start, rows[:, :0], own[:0], right[:0], factor, WHOLE)
                _add_by_blas(target, rows, right, factor)
            start = target
    return None


@borrowing_views
def _add_by_blas(c: Array, a: Array, b: Array, factor: float) -> None:
    rows, columns, depth = len(c), c.shape[1], len(b)
    at: Any = _address
    a_width, b_width = max(a.strides[0] // WORD, depth), max(b.strides[0] // WORD, columns)
    # BLAS reads by columns, so it is asked for c' += b' a'.
    _dgemm(
        at(np.uint8(PLAIN)),
        at(np.uint8(PLAIN)),
        at(np.int32(columns)),
        at(np.int32(rows)),
        at(np.int32(depth)),
        at(factor),
        b.ctypes.data,
        at(np.int32(b_width)),
        a.ctypes.data,
        at(np.int32(a_width)),
        at(1.0),
        c.ctypes.data,
        at(np.int32(max(c.strides[0] // WORD, columns))),
    )


@on_views
def add_applied(y: Array, a: Array, x: Array, factor: float) -> None:
    """y += factor a x, for a block of a matrix that is stored by rows."""
    if len(a) != len(y) or a.shape[1] != len(x) or (a.strides[1] != WORD and len(x) > 1 and len(y)):
        raise ValueError("This matrix cannot be applied.")
    if len(x) and len(y):
        at: Any = _address
        shape, one = (at(np.int32(len(x))), at(np.int32(len(y)))), at(np.int32(1))
        width = at(np.int32(max(a.strides[0] // WORD, len(x))))
        source, target = x.ctypes.data, y.ctypes.data
        _dgemv(
            at(np.uint8(TRANSPOSED)),
            *shape,
            at(factor),
            a.ctypes.data,
            width,
            source,
            one,
            at(1.0),
            target,
            one,
        )


@kernel
def eigen(S: Array, vectors: bool) -> Array:
    """The eigenvalues of a symmetric matrix from the largest down. With `vectors`, those are left in its rows."""
    n = len(S)
    real, whole = 1 + 34 * n + 2 * n * n, 3 + 5 * n
    space = np.zeros(n + real + whole)  # the values, then LAPACK's work, which so outlives the call
    for i in range(n):
        for j in range(n):
            S[i, j] = -S[i, j] if np.isfinite(S[i, j]) else 0.0  # LAPACK goes from the smallest up
    if n:
        at: Any = _address
        job, size = (at(np.uint8(VECTORS if vectors else NO_VECTORS)), at(np.uint8(UPPER))), at(np.int32(n))
        values = np.int64(space.ctypes.data)
        work = values + WORD * n, at(np.int32(real)), values + WORD * (n + real), at(np.int32(whole))
        _dsyevd(*job, size, S.ctypes.data, size, values, *work, at(np.int32(0)))
    for i in range(n):
        space[i] = -space[i]
    return space[:n]
