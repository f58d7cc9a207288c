"""Numba compilation of the numerical kernels, cached between runs."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable)
PACKAGE = Path(__file__).parents[1]


def kernel(function: Function) -> Function:
    """Compile a function of arrays on its first call. Division by zero gives infinity, as in NumPy."""
    folder = _cache_folder()
    users_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or "")  # type: ignore[attr-defined]
    try:
        return cast(
            Function,
            numba.njit(function, cache=folder is not None, error_model="numpy"),
        )
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]


def on_views(function: Function) -> Function:
    """A kernel that is compiled once for matrices, blocks of them and transposes, and not once for each mix."""
    compiled: Any = kernel(function)
    template = compiled.get_call_template

    def widened(kind: Any) -> Any:
        is_matrix = isinstance(kind, numba.types.Array) and kind.ndim == 2
        return kind.copy(layout="A") if is_matrix else numba.types.unliteral(kind)

    compiled.get_call_template = lambda arguments, named: template(tuple(map(widened, arguments)), named)
    return cast(Function, compiled)


def is_cached(function: Callable) -> bool:
    """Whether a kernel has been compiled in an earlier run."""
    folder = _cache_folder()
    return folder is not None and any(folder.glob(f"*/*.{function.__name__}-*.nbc"))


@cache
def _cache_folder() -> Path | None:
    """A writable folder named after the source of all kernels.

    Numba notices a change in a kernel's own file only, and would keep stale copies of those it calls.
    """
    sources = (path.read_bytes() for path in sorted(PACKAGE.glob("*/*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if b"numerics.jit import" in text)).hexdigest()[
        :16
    ]
    for parent in (PACKAGE / "__pycache__", user_cache_path("plantest")):
        folder = parent / f"kernels-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None
