"""Keep a results folder to one writer at a time."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from plantest.errors import InputError

NAME = ".plantest.lock"
PATIENCE = 5.0  # seconds: enough for another to save its results, and not for a run

_held: set[tuple[int, int, str]] = set()  # by process, thread and folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other processes and threads, or refuse. The system frees it if this process dies.

    The lock's file goes afterwards, as do the folders that were made for it if nothing was written. Where no lock
    can be made the block runs without one, and its writing says what is wrong with the folder.
    """
    real = Path(os.path.realpath(folder))
    holder = os.getpid(), threading.get_ident(), os.path.normcase(real)
    if holder in _held:
        yield
        return
    made = [path for path in (real, *real.parents) if not os.path.lexists(path)]
    try:
        lock = _acquired(real / NAME)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run of plantest. Wait until that has ended, or choose another folder."
        ) from None
    try:
        _held.add(holder)
        yield
    finally:
        _held.discard(holder)
        if lock and os.getpid() == holder[0]:
            # While it is held, so that a waiter sees that its file has gone. On Windows the release removes it.
            with suppress(OSError):
                (real / NAME).unlink()
            lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _acquired(path: Path) -> BaseFileLock | None:
    end = time.monotonic() + PATIENCE
    while True:
        try:
            # A lock that is only a file's presence would outlast a process that is killed.
            # Another user of a shared folder has to open the file for writing to find it locked.
            lock = FileLock(path, timeout=PATIENCE, mode=0o666, fallback_to_soft=False)
            lock.acquire()
        except Timeout:
            raise
        except (OSError, NotImplementedError) as error:
            # The last holder may just have removed the folder, which it had made and left empty.
            if not isinstance(error, FileNotFoundError) or time.monotonic() > end:
                return None
            time.sleep(0.05)
        else:
            return lock
