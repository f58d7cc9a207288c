"""A progress bar while kernels compile, on a terminal or in a notebook. Elsewhere nothing is printed."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

from numba.core import event
from tqdm import tqdm

from plantest.numerics.kernel_cache import KernelCache, has_cache
from plantest.numerics.kernel_key import reached
from plantest.threads import Lock

DELAY = 0.5  # seconds; a shorter wait shows nothing
NOTEBOOKS = ("ipykernel", "marimo", "pyodide_kernel")
YOUNG_OBJECTS = 200_000  # between collections. At Python's 700 the collector takes a tenth of the time.


class _Progress(event.Listener):
    """Counts functions: those that the kernels at hand reach, and those that are done."""

    def __init__(self) -> None:
        self._depth = 0
        self._lock = Lock()
        self._done: set[FunctionType] = set()

    def on_start(self, started: Any) -> None:
        if function := _kernel_of(started):
            self.enter([function], DELAY)

    def on_end(self, ended: Any) -> None:
        if function := _kernel_of(ended):
            self.leave([function])

    def enter(self, functions: list[FunctionType], delay: float) -> None:
        with self._lock:
            if not self._depth:
                self._bar, self._expected, self._thresholds = (
                    _bar(delay),
                    set[FunctionType](),
                    gc.get_threshold(),
                )
                gc.set_threshold(self._thresholds[0] and max(self._thresholds[0], YOUNG_OBJECTS))
            self._depth += 1
            self._expected |= {each for function in functions for each in reached(function)} - self._done

    def leave(self, functions: list[FunctionType]) -> None:
        with self._lock:
            self._depth -= 1
            self._done.update(each for function in functions for each in reached(function))
            if not self._depth:
                gc.set_threshold(*self._thresholds)
                self._bar.close()
            elif self._expected:
                self._bar.update(100 * len(self._expected & self._done) // len(self._expected) - self._bar.n)


_progress = _Progress()
event.register("numba:compile", _progress)


@contextmanager
def one_bar(*kernels: Any) -> Iterator[None]:
    """Show one bar from now on for all that compiles in this block, which is expected to be these kernels."""
    _progress.enter([kernel.py_func for kernel in kernels], 0.0)
    try:
        yield
    finally:
        _progress.leave([])


def _kernel_of(compiling: Any) -> FunctionType | None:
    dispatcher = compiling.data["dispatcher"]
    return dispatcher.py_func if isinstance(getattr(dispatcher, "_cache", None), KernelCache) else None


def _bar(delay: float) -> Any:
    stream = sys.stderr
    in_notebook = type(stream).__module__.partition(".")[0] in NOTEBOOKS
    try:
        watched = in_notebook or stream.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        watched = False
    often = "once" if not watched or has_cache() else "in every run until PLANTEST_CACHE names a folder"
    form = f"Compiling kernels, {often}: {{percentage:3.0f}}%|{{bar}}| {{elapsed}}"
    return tqdm(total=100, bar_format=form, disable=not watched, leave=False, delay=delay, miniters=0)
