"""Ray tasks that show that they are alive, so that no wait for one is endless however long it may rightly run.

Each has a key in Ray's store of small values, which it rewrites while it runs. The study has one too, for as long as
it wants their results.
"""

import os
import secrets
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from plantest.distributed import watch
from plantest.distributed.cluster import Connection
from plantest.errors import RunError

RETRIES = 1  # after a worker's death or silence, which may be no fault of the run
PATIENCE = 2, 20  # in the first attempt and the last, in actors' silences; one long kernel may be the cause
CPU_SHARE = 0.95  # a task that asked for a whole CPU would not fit beside an estimator's actors
ANY_TASK = b"plantest/any"  # rewritten by the tasks of all studies: the cluster's queue then moves

Label = TypeVar("Label")


@dataclass
class _Task(Generic[Label]):
    label: Label
    call: tuple[Any, ...]
    retries: int
    key: bytes
    beat: bytes | None = b""  # the last that was seen; empty until it has begun
    silent: float = 0.0


class Tasks(Generic[Label]):
    """The tasks of one study that have not ended."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._ray = connection, connection.ray
        self._store = self._ray.experimental.internal_kv
        self._remote = self._ray.remote(num_cpus=CPU_SHARE, max_retries=RETRIES)(_beating)
        self._tasks: dict[Any, _Task[Label]] = {}
        self._beat, self._unheard, self._looked = b"", 0.0, time.monotonic()
        self._wanted = self._new_key()

    def __len__(self) -> int:
        return len(self._tasks)

    def start(
        self, label: Label, function: Callable[..., Any], *arguments: Any, retries: int = RETRIES
    ) -> None:
        """Have a worker call the function."""
        task = _Task(label, (function, *arguments), retries, self._new_key())
        self._tasks[self._remote.remote(self._wanted, task.key, watch.POLL_SECONDS, *task.call)] = task

    def ended(self) -> list[tuple[Label, Any]]:
        """After a short wait, the label and the result's reference of those that have ended; None if one froze."""
        if not self._connection.is_alive():
            raise RunError("Ray ended in the middle of the study.")
        done = self._ray.wait(list(self._tasks), timeout=watch.POLL_SECONDS, fetch_local=False)[0]
        ended = [(self._forget(reference).label, reference) for reference in done]
        if done:
            self._unheard = 0.0
        if time.monotonic() - self._looked >= watch.POLL_SECONDS:
            self._looked = time.monotonic()
            ended += [(label, None) for label in self._given_up()]
            self._require_room()
        return ended

    def close(self) -> None:
        """Let the tasks that are left end themselves. Cancelling them just before a shutdown can abort Ray."""
        with suppress(RunError):
            for key in self._wanted, *(task.key for task in self._tasks.values()):
                if self._connection.is_alive():
                    self._ask(self._store._internal_kv_del, key)

    def _ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self._connection.ask(lambda: function(*arguments))
        except (ConnectionError, self._ray.exceptions.RayError) as error:
            raise RunError(f"The Ray cluster was lost: {' '.join(str(error).split())}") from None

    def _new_key(self) -> bytes:
        key = f"plantest/{secrets.token_hex(16)}".encode()
        self._ask(self._store._internal_kv_put, key, b"")
        return key

    def _forget(self, reference: Any) -> _Task[Label]:
        task = self._tasks.pop(reference)
        self._ask(self._store._internal_kv_del, task.key)
        return task

    def _given_up(self) -> list[Label]:
        """Start those again that have fallen silent. Gives the ones that have no attempt left."""
        labels = []
        for reference, task in list(self._tasks.items()):
            beat = self._ask(self._store._internal_kv_get, task.key)
            task.silent = task.silent + watch.POLL_SECONDS if beat and beat == task.beat else 0.0
            task.beat = beat
            if task.silent > PATIENCE[not task.retries] * watch.SILENT_SECONDS:
                self._forget(reference)
                self._ray.cancel(reference, force=True)
                if task.retries:
                    self.start(task.label, *task.call, retries=task.retries - 1)
                else:
                    labels.append(task.label)
        return labels

    def _require_room(self) -> None:
        beat = self._ask(self._store._internal_kv_get, ANY_TASK) or b""
        moves = beat != self._beat or any(task.beat for task in self._tasks.values())
        self._beat, self._unheard = beat, 0.0 if moves else self._unheard + watch.POLL_SECONDS
        if self._unheard > watch.ROOM_SECONDS:
            raise RunError(
                f"The Ray cluster found no room for a run in {watch.ROOM_SECONDS:g} s. Is it busy, or has it lost "
                "its nodes?"
            )


def _beating(study: bytes, key: bytes, period: float, function: Callable[..., Any], *arguments: Any) -> Any:
    """In a worker: call the function, with a heartbeat beside it, for as long as the study has its key."""
    store, done = sys.modules["ray"].experimental.internal_kv, threading.Event()
    watched = store._internal_kv_exists(key)  # not when Ray makes a sample again that it has lost

    def beat() -> bool:
        if wanted := store._internal_kv_exists(study):
            for each in (key, ANY_TASK) if watched else (ANY_TASK,):
                store._internal_kv_put(each, secrets.token_bytes(8))
        return wanted

    def keep_beating() -> None:
        while not done.wait(period):
            if not beat() and not done.is_set():
                os._exit(1)

    if not beat():
        return None
    (heart := threading.Thread(target=keep_beating, daemon=True)).start()
    try:
        return function(*arguments)
    finally:
        done.set()
        heart.join()
