"""Numba compilation of the numerical kernels, cached between runs."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic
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


def inlined(function: Function) -> Function:
    """A piece of one kernel. As a kernel of its own, all that it calls would be compiled once more."""
    return cast(Function, numba.njit(function, inline="always"))


@intrinsic
def _borrowed(typing: Any, value: Any) -> Any:
    def strip(context: Any, builder: Any, kind: Any, item: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            array = context.make_array(kind)(context, builder, item)
            array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
            return array._getvalue()
        members: Any = kind if isinstance(kind, numba.types.BaseTuple) else ()
        for k, member in enumerate(members):
            item = builder.insert_value(
                item, strip(context, builder, member, builder.extract_value(item, k)), k
            )
        return item

    return value(value), lambda context, builder, _, arguments: strip(context, builder, value, arguments[0])


# In a kernel: a tuple whose arrays are no longer counted references, so that their owner must keep them alive.
# Counting costs a miss of the cache for each array, which on a large plant takes longer than the filters.
borrowed: Any = _borrowed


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
    digest = hashlib.sha256(b"".join(text for text in sources if b"\n@kernel" in text)).hexdigest()[:16]
    for parent in (PACKAGE / "__pycache__", user_cache_path("plantest")):
        folder = parent / f"kernels-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None
