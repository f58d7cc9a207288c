"""Keep Ctrl-C out of the Python code that Numba calls for a kernel's arguments and results.

A signal that comes during a kernel is handled in the next Python code, which is often that. Numba does not expect
it to raise, so the KeyboardInterrupt would be lost, become a SystemError, or crash the process.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

BOXING = ("numba.", "namedtuple_")  # the modules of that code


@contextmanager
def safe_interrupts() -> Iterator[Callable[[], None]]:
    """In this block, such a Ctrl-C waits for a call of the function that is given, or for the block's end."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return
    waiting: list[int] = []

    def deliver(frame: FrameType | None = None) -> None:
        if waiting:
            waiting.clear()
            usual(signal.SIGINT, frame)

    def handle(number: int, frame: FrameType | None) -> None:
        waiting.append(number)
        if not _is_boxing([caller for caller, _ in walk_stack(frame)]):
            deliver(frame)

    try:
        signal.signal(signal.SIGINT, handle)
        yield deliver
    finally:
        signal.signal(signal.SIGINT, usual)
        deliver()


def _is_boxing(stack: list[FrameType]) -> bool:
    """Compiling takes long, and is safe to interrupt."""
    is_compiling = any(frame.f_code.co_name == "_compile_for_args" for frame in stack)
    return not is_compiling and any(
        str(frame.f_globals.get("__name__")).startswith(BOXING) for frame in stack
    )
