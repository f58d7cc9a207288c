"""Packets between two actors on one machine, through a named pipe. That costs far less than Ray's streams.

The pipe lies in a private folder, and only until both ends are open. Windows has no such pipes.
"""

import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from multiprocessing import connection


def reading_end(invite: Callable[[str], bool]) -> Iterator[bytes] | None:
    """The packets from a new pipe, or None if there can be none. `invite` has the sender `write_to` its path."""
    if sys.platform == "win32":
        return None
    with ExitStack() as stack:
        try:
            path = stack.enter_context(tempfile.TemporaryDirectory(prefix="plantest-")) + "/pipe"
            os.mkfifo(path, 0o600)
            end = connection.Connection(os.open(path, os.O_RDONLY | os.O_NONBLOCK), writable=False)
        except OSError:
            return None
        os.set_blocking(end.fileno(), True)
        return iter(end.recv_bytes, None) if invite(path) else None


def write_to(path: str, packets: Iterable[bytes]) -> bool:
    """Send the packets from a thread, as they come. Gives False if nobody reads such a pipe here."""
    if sys.platform == "win32":
        return False
    try:
        end = connection.Connection(os.open(path, os.O_WRONLY | os.O_NONBLOCK), readable=False)
    except OSError:
        return False
    os.set_blocking(end.fileno(), True)

    def write() -> None:
        with suppress(OSError), end:  # the reader then meets the pipe's end, and the driver recovers
            for packet in packets:
                end.send_bytes(packet)

    threading.Thread(target=write, name="plantest-pipe", daemon=True).start()
    return True
