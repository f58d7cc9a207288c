"""Keep compiled kernels between runs, one to a file.

Numba's own cache trusts its files, so a damaged one ends every later run. It also needs an index, which
two processes can spoil, and paths too long for Windows.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from filelock import FileLock
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from plantest.numerics import caches

PACKAGE = Path(__file__).parents[1]
LONGEST_WAIT = 300.0  # seconds, for another process's lock
CHECKSUM_BYTES = hashlib.sha256().digest_size
HOLDS_KERNELS = re.compile(rb"numerics\.(?:jit|structs) import|numba\.njit")


class KernelCache(NullCache):
    """What a Numba dispatcher asks before it compiles. A file that is not whole counts as absent."""

    def __init__(self, function: Callable) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The kernel for these types from the first folder that has it, even a read-only one; or None."""
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with suppress(Exception):  # whatever is wrong with it, compiling gives the right kernel
                sealed = (folder / name).read_bytes()
                checksum, content = sealed[:CHECKSUM_BYTES], sealed[CHECKSUM_BYTES:]
                if checksum == _checksum(name, content):
                    types, reduced = pickle.loads(content)
                    if types == sig:
                        return CompileResult._rebuild(target_context, *reduced)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the kernel in the first folder that has room for it, if any has."""
        if _folders() and not cres.lifted and not cres.library.has_dynamic_globals:
            name, content = self._file_name(sig, cres.codegen), dumps((sig, cres._reduce()))
            any(caches.store(folder / name, _checksum(name, content) + content) for folder in _folders())

    def _file_name(self, sig: Any, codegen: Any) -> str:
        function = self._function
        enclosed = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        key = repr((place, function.__code__.co_code, enclosed, str(sig), codegen.magic_tuple()))
        return f"{_stem(function)}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"


@contextmanager
def exclusively(job: str) -> Iterator[None]:
    """Wait until no other process that shares the cache is at this job. Without file locks, do not wait."""
    with ExitStack() as stack:
        if folder := _writable_folder():
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(folder / f"{job}.lock", timeout=LONGEST_WAIT))
        yield


def has_cache() -> bool:
    """Whether compiled kernels can be kept."""
    return _writable_folder() is not None


def is_cached(function: Callable) -> bool:
    """Whether a kernel has been compiled in an earlier run."""
    for folder in _folders():
        with suppress(OSError):
            if any(folder.glob(f"{_stem(function)}-*.nbc")):
                return True
    return False


def _stem(function: Callable) -> str:
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.strip('<>')}"
    return name[-(caches.LONGEST_NAME - len("-.nbc") - 16) :]


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@cache
def _folders() -> list[Path]:
    """Folders named after the source of all kernels, since each holds a copy of those that it calls."""
    sources = (path.read_bytes() for path in sorted(PACKAGE.glob("*/**/*.py")))
    used = (text for text in sources if HOLDS_KERNELS.search(text))
    tools = f"{sys.implementation.cache_tag} {numba.__version__} {llvmlite.__version__}"
    digest = hashlib.sha256(tools.encode() + b"".join(used)).hexdigest()[:12]
    return [root / f"kernels-{digest}" for root in caches.roots(PACKAGE / "__pycache__")]


@cache
def _writable_folder() -> Path | None:
    return caches.first_writable(_folders())
