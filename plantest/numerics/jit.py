"""Numba compilation of the numerical kernels, cached between runs.

Users wait for it on their first run. The time goes by the length of the source, and by the number of variants:

- Write loops. Array expressions, assignment to slices, fancy indexing and most of NumPy bring in much code.
- A kernel compiles again for each mix of argument types: int or float, contiguous or strided, read-only or not.
  Keep to one, or use `on_views`. Constant arguments make no variants, so an intrinsic cannot take them as literals.
- A call to a kernel is cheap to compile, however much lies behind it. Put repeated code in a kernel of its own, and
  do not use `inline="always"`. Short kernels are inlined anyway.
- Each mention of a named tuple copies all its fields. Take the arrays out once, and pass on only what is needed.
- Python's first call compiles a wrapper, which grows with the arrays passed.
- Leave what is rare to a kernel that Python calls. A branch is compiled even if it never runs.
- Use kernels and intrinsics, not `overload`: the cache would not see an edit to it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from plantest.numerics import compile_progress  # noqa: F401 (it listens to the compiler)
from plantest.numerics.kernel_cache import KernelCache

try:
    from plantest.numerics.linking import Kernel
except (
    ImportError,
    AttributeError,
):  # Numba has changed. Its plain way is as right, but compiles for longer.
    Kernel = None  # type: ignore[assignment, misc]

Function = TypeVar("Function", bound=Callable)


def kernel(function: Function, counted: bool = True, layout: str | None = None) -> Function:
    """Compile a function of arrays on its first call. Division by zero gives infinity, as in NumPy."""
    options: dict[str, Any] = {"nopython": True, "error_model": "numpy", "_nrt": counted}
    compiled: Any
    if Kernel is None:
        compiled = numba.jit(function, **options)
        compiled._cache = KernelCache(function, f"plain {options}")
    else:
        compiled = Kernel(function, {}, options)
    template = compiled.get_call_template

    def widened(kind: Any) -> Any:
        is_matrix = isinstance(kind, numba.types.Array) and kind.ndim == 2
        return kind.copy(layout=layout) if is_matrix and layout else numba.types.unliteral(kind)

    compiled.get_call_template = lambda arguments, named: template(tuple(map(widened, arguments)), named)
    return cast(Function, compiled)


def borrowing(function: Function) -> Function:
    """A kernel that makes no array and returns none. It saves counting references, most of a short kernel's work."""
    return kernel(function, counted=False)


def on_views(function: Function) -> Function:
    """A kernel that is compiled once for matrices, blocks of them and transposes, and not once for each mix."""
    return kernel(function, layout="A")


def borrowing_views(function: Function) -> Function:
    """Both `borrowing` and `on_views`."""
    return kernel(function, counted=False, layout="A")
