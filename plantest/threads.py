"""Change what the whole process shares, from any thread, and leave it as it was found.

The usual context managers put back what they saw on entry. Two threads that leave in the order in which they
entered would so make the change last for ever.
"""

import os
import re
import sys
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from threadpoolctl import LibController, ThreadpoolController


class Lock:
    """A re-entrant lock that is free in a copy, and in a forked process, where its holder does not exist."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _locks.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *raised: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    def _free_after_fork(self) -> None:
        if self._lock.acquire(blocking=False):  # free, or held by the thread that forked, which goes on
            self._lock.release()
        else:
            self._lock = threading.RLock()


def _free_all() -> None:
    for lock in _locks:
        lock._free_after_fork()


_locks = weakref.WeakSet[Lock]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_all)
_muting, _filtering = Lock(), Lock()
_muted: list[int] = []  # threads


class _FilteredStream:
    """A stream that drops what muted threads write."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        dropped = self.stream is None or threading.get_ident() in _muted
        return len(text) if dropped else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def muted() -> Iterator[None]:
    """Drop what this thread writes to `sys.stderr`."""
    with _muting:
        _muted.append(threading.get_ident())
        if not isinstance(sys.stderr, _FilteredStream):
            sys.stderr = _FilteredStream(sys.stderr)
    try:
        yield
    finally:
        with _muting:
            _muted.remove(threading.get_ident())
            if not _muted and isinstance(sys.stderr, _FilteredStream):
                sys.stderr = sys.stderr.stream


class _ThreadPattern:
    """A filter's pattern that matches only in the thread that made it, and only until it is closed."""

    def __init__(self, pattern: str) -> None:
        self.pattern, self.thread = pattern, threading.get_ident()
        self.closed = False

    def match(self, text: str) -> bool:
        mine = not self.closed and threading.get_ident() == self.thread
        return mine and bool(re.match(self.pattern, text, re.IGNORECASE))


@contextmanager
def ignoring(message: str) -> Iterator[None]:
    """Drop this thread's warnings that start with this pattern. One thread at a time is in such a block.

    pandas saves and restores the filters, in any thread. So ours may outlive the block, and must then do nothing.
    """
    pattern = _ThreadPattern(message)
    entry = ("ignore", pattern, Warning, None, 0)
    with _filtering:
        filters: Any = warnings.filters
        filters.insert(0, entry)
        try:
            yield
        finally:
            pattern.closed = True
            with suppress(ValueError):
                filters.remove(entry)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. Only whoever found it with more puts that back."""
    found = [
        (pool, count) for pool in _pools(len(sys.modules)) if (count := pool.num_threads) not in (1, None)
    ]
    try:
        for pool, _ in found:
            pool.set_num_threads(1)
        yield
    finally:
        for pool, count in found:
            pool.set_num_threads(count)


@lru_cache(maxsize=1)
def _pools(modules: int) -> list[LibController]:
    """The search takes milliseconds, so it is repeated only when an import may have loaded a library."""
    return ThreadpoolController().lib_controllers
