"""SciPy's matrix product for the kernels. Numba's own can neither add to a matrix nor work on a part of one."""

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from plantest.numerics.jit import kernel

llvmlite.binding.add_symbol(
    "plantest_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)
_dgemm: Any = types.ExternalFunction("plantest_dgemm", types.void(*[types.intp] * 13))


@intrinsic
def _address(typing: Any, value: Any) -> Any:
    """The address of a copy of a number, on the calling kernel's stack: Fortran takes nothing by value."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), cgutils.intp_t)

    return types.intp(value), generate


@kernel
def gemm(
    rows: int, columns: int, depth: int, factor: float, a: int, a_width: int, b: int, c: int, width: int
) -> None:
    """c += factor a b, by address. The rows of a lie `a_width` apart, and those of b and c `width`."""
    at: Any = _address
    plain, stride = at(np.uint8(78)), at(np.int32(width))  # 78 is "N", for no transposing
    m, n, k = at(np.int32(columns)), at(np.int32(rows)), at(np.int32(depth))
    # BLAS reads by columns, so it is asked for c' += b' a'.
    _dgemm(plain, plain, m, n, k, at(factor), b, stride, a, at(np.int32(a_width)), at(1.0), c, stride)
