"""Numba compilation of the numerical kernels, cached between runs."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable)
PACKAGE = Path(__file__).parents[1]
LONGEST_WAIT = 300.0  # seconds, for another process's lock


def kernel(function: Function) -> Function:
    """Compile a function of arrays on its first call. Division by zero gives infinity, as in NumPy."""
    folder = _cache_folder()
    users_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or "")  # type: ignore[attr-defined]
    try:
        compiled: Any = numba.njit(function, cache=folder is not None, error_model="numpy")
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
    if folder:  # two processes that save a kernel at once, for different types, would pick the same file name
        compiled._cache.save_overload = exclusively("saving")(compiled._cache.save_overload)
    return cast(Function, compiled)


def on_views(function: Function) -> Function:
    """A kernel that is compiled once for matrices, blocks of them and transposes, and not once for each mix."""
    compiled: Any = kernel(function)
    template = compiled.get_call_template

    def widened(kind: Any) -> Any:
        is_matrix = isinstance(kind, numba.types.Array) and kind.ndim == 2
        return kind.copy(layout="A") if is_matrix else numba.types.unliteral(kind)

    compiled.get_call_template = lambda arguments, named: template(tuple(map(widened, arguments)), named)
    return cast(Function, compiled)


@contextmanager
def exclusively(job: str) -> Iterator[None]:
    """Wait until no other process that shares the cache is at this job. Without file locks, do not wait."""
    with ExitStack() as stack:
        if folder := _cache_folder():
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(folder / f"{job}.lock", timeout=LONGEST_WAIT))
        yield


def has_cache() -> bool:
    """Whether compiled kernels can be kept."""
    return _cache_folder() is not None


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
    used = (text for text in sources if b"numerics.jit import" in text or b"numerics.structs import" in text)
    digest = hashlib.sha256(b"".join(used)).hexdigest()[:16]
    for parent in (PACKAGE / "__pycache__", user_cache_path("plantest")):
        folder = parent / f"kernels-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None
