"""Numba compilation of the numerical kernels, cached between runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from plantest.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable)


def kernel(function: Function, counted: bool = True) -> Function:
    """Compile a function of arrays on its first call. Division by zero gives infinity, as in NumPy."""
    compiled: Any = numba.njit(function, error_model="numpy", _nrt=counted)  # type: ignore[call-overload]
    compiled._cache = KernelCache(function, f"counted={counted}")
    return cast(Function, compiled)


def borrowing(function: Function) -> Function:
    """A kernel that makes no array and returns none. It saves counting references, most of a short kernel's work."""
    return kernel(function, counted=False)


def on_views(function: Function) -> Function:
    """A kernel that is compiled once for matrices, blocks of them and transposes, and not once for each mix."""
    compiled: Any = kernel(function)
    template = compiled.get_call_template

    def widened(kind: Any) -> Any:
        is_matrix = isinstance(kind, numba.types.Array) and kind.ndim == 2
        return kind.copy(layout="A") if is_matrix else numba.types.unliteral(kind)

    compiled.get_call_template = lambda arguments, named: template(tuple(map(widened, arguments)), named)
    return cast(Function, compiled)
