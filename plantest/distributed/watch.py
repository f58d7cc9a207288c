"""Wait for Ray and its actors for as long as they get on, and no longer.

A block of rows may rightly take hours, so the limits are on silence and on standing still.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, NamedTuple, TypeVar

POLL_SECONDS = 1.0
STILL_SECONDS = 5.0  # in which every actor waits, and nothing arrives
SILENT_SECONDS = 30.0  # in which an actor does not answer; it cannot while it is in a kernel
ROOM_SECONDS = 90.0  # for the cluster to place an actor or a task
HEAD_SECONDS = 30.0  # for Ray's head to answer
LEAVING_SECONDS = 30.0  # for Ray to disconnect

Answer = TypeVar("Answer")


class Stalled(Exception):
    """An actor or Ray itself has frozen or is cut off, or a message was lost."""


class Heartbeat(NamedTuple):
    """Whether an actor is computing, and how many packets and orders it has dealt with."""

    working: bool
    moves: int


def within(seconds: float, call: Callable[[], Answer]) -> Answer:
    """Put a limit on a call for which Ray has none. One that overruns is left behind in its thread."""
    answer = Future[Answer]()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    try:
        threading.Thread(target=work, name="plantest-ray-call", daemon=True).start()
    except RuntimeError:  # Python 3.12 starts no thread while it exits
        return call()
    try:
        for _ in range(round(seconds / POLL_SECONDS)):
            if wait([answer], POLL_SECONDS).done:
                return answer.result()
    except KeyboardInterrupt:
        wait([answer], POLL_SECONDS)  # a shutdown in the middle of a call can abort Ray
        raise
    raise Stalled(f"Ray did not answer for {seconds:g} s.")


def gather(ray: Any, calls: list[Any], actors: Sequence[Any], patience: float) -> list[Any]:
    """The calls' results, or the first failure at once. `patience` multiplies the limits.

    Time is counted in polls, so that a driver which was itself suspended blames no actor.
    """
    pending, results, silence = calls, {}, patience * SILENT_SECONDS
    asked: list[Any] = []
    last: list[Heartbeat] = []
    silent = still = 0.0
    while pending:
        ready, pending = ray.wait(pending, timeout=POLL_SECONDS)
        if ready:
            results[ready[0]] = ray.get(ready[0], timeout=silence)
        elif asked and ray.wait(asked, num_returns=len(asked), timeout=0)[1]:
            if (silent := silent + POLL_SECONDS) > silence:
                raise Stalled(f"An actor did not answer for {silence:g} s.")
        else:
            heartbeats = ray.get(asked, timeout=silence)
            stands = (
                heartbeats and heartbeats == last and not any(heartbeat.working for heartbeat in heartbeats)
            )
            last, silent, still = heartbeats, 0.0, still + POLL_SECONDS if stands else 0.0
            if still > patience * STILL_SECONDS:
                raise Stalled(f"All actors waited {still:g} s for a message that did not come.")
            asked = [actor.heartbeat.remote() for actor in actors]
    return [results[call] for call in calls]
