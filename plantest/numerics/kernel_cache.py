"""Keep compiled kernels between runs, one to a file.

Numba's own cache trusts its files, so a damaged one ends every later run. It also needs an index, which
two processes can spoil, and paths too long for Windows.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from filelock import FileLock
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from plantest.numerics import caches
from plantest.numerics.kernel_key import code_key, digest, types_key

PACKAGE = Path(__file__).parents[1]
LONGEST_WAIT = 300.0  # seconds, for another process's lock
CHECKSUM_BYTES = hashlib.sha256().digest_size
MOST_BYTES = 200_000_000  # of all the kernels in a cache, of any version
NUMBA_SETTINGS = ("NUMBA_OPT", "NUMBA_BOUNDSCHECK", "NUMBA_DEBUGINFO")  # that change the machine code
STEERING = ("jit.py", "linking.py", "structs.py")


class KernelCache(NullCache):
    """What a Numba dispatcher asks before it compiles. A file that is not whole counts as absent."""

    def __init__(self, function: Any, options: str) -> None:
        self._function, self._options = function, options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The kernel for these types from the first folder that has it, even a read-only one; or None."""
        name, key = self._entry(sig, target_context.codegen())
        for folder in _folders():
            with suppress(Exception):  # whatever is wrong with it, compiling gives the right kernel
                sealed = (folder / name).read_bytes()
                checksum, content = sealed[:CHECKSUM_BYTES], sealed[CHECKSUM_BYTES:]
                if checksum == _checksum(key, content):
                    types, reduced = pickle.loads(content)
                    if types == sig:
                        with suppress(OSError):
                            os.utime(folder / name)  # so that `_prune` spares it
                        return self.rebuilt(reduced, target_context)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the kernel in the first folder that has room for it, if any has."""
        if _folders() and not cres.lifted and not cres.library.has_dynamic_globals:
            (name, key), content = self._entry(sig, cres.codegen), dumps((sig, self.reduced(cres)))
            for folder in _folders():
                if caches.store(folder / name, _checksum(key, content) + content):
                    return _prune(folder.parent)

    def reduced(self, cres: Any) -> Any:
        """What is kept of a compiled kernel."""
        return cres._reduce()

    def rebuilt(self, reduced: Any, context: Any) -> Any:
        """The compiled kernel again."""
        rtsys.initialize(context)  # all that loading needs of `context.refresh`, which takes half a second
        return CompileResult._rebuild(context, *reduced)

    def _entry(self, sig: Any, codegen: Any) -> tuple[str, str]:
        """The file's name, and the whole key, of which the name has room for a part."""
        variant = digest(repr((types_key(sig), self._options, codegen.magic_tuple())))
        return f"{_prefix(self._function)}{variant[:8]}.nbc", code_key(self._function) + variant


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


def is_cached(kernel: Any) -> bool:
    """Whether a kernel has been compiled in an earlier run."""
    for folder in _folders():
        with suppress(OSError):
            if any(folder.glob(f"{_prefix(kernel.__wrapped__)}*.nbc")):
                return True
    return False


def _prefix(function: Any) -> str:
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.strip('<>')}"
    return f"{name[-(caches.LONGEST_NAME - len('-.nbc') - 16) :]}-{code_key(function)[:8]}"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


@cache
def _prune(root: Path) -> None:
    """Once in a process, remove the kernels that were used longest ago, until the rest fit in `MOST_BYTES`."""
    with suppress(OSError):  # another process is at it
        files = [
            (path.stat(), path) for path in root.glob("kernels-*/*") if path.suffix in (".nbc", ".draft")
        ]
        room = MOST_BYTES
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            if (room := room - status.st_size) < 0:
                caches.discard(path)
                with suppress(OSError):
                    path.parent.rmdir()


@cache
def _folders() -> list[Path]:
    """Folders named after what all kernels depend on: the compiler, and the files that steer it."""
    steering = (path.read_bytes() for name in STEERING for path in Path(__file__).parent.glob(name))
    settings = (f"{name}={os.environ[name]}" for name in NUMBA_SETTINGS if name in os.environ)
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    tools = *versions, *steering, *settings
    return [root / f"kernels-{digest(repr(tools))[:12]}" for root in caches.roots(PACKAGE / "__pycache__")]


@cache
def _writable_folder() -> Path | None:
    return caches.first_writable(_folders())
