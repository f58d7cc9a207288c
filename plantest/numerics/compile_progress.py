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

DELAY = 0.5  # seconds; a shorter wait shows nothing
NOTEBOOKS = ("ipykernel", "marimo", "pyodide_kernel")
YOUNG_OBJECTS = 200_000  # between collections. At Python's 700 the collector takes a tenth of the time.


class _Progress(event.Listener):
    """Counts functions: those that the kernels at hand reach, and those that are done."""

    def __init__(self) -> None:
        self.depth, self.bar = 0, None
        self.expected: set[FunctionType] = set()
        self.done: set[FunctionType] = set()

    def on_start(self, started: Any) -> None:
        if function := _kernel_of(started):
            self.enter()
            self.expected.update(set(reached(function)) - self.done)
            if self.bar is None:
                self.bar, self.thresholds = _bar(), gc.get_threshold()
                gc.set_threshold(self.thresholds[0] and max(self.thresholds[0], YOUNG_OBJECTS))

    def on_end(self, ended: Any) -> None:
        if function := _kernel_of(ended):
            self.done.update(reached(function))
            self.show()
            self.leave()

    def show(self) -> None:
        if self.bar is not None and not self.bar.disable:
            self.bar.total = len(self.expected)
            self.bar.update(len(self.expected & self.done) - self.bar.n)

    def enter(self) -> None:
        self.depth += 1

    def leave(self) -> None:
        self.depth -= 1
        if not self.depth:
            self.expected.clear()
            if self.bar is not None:
                bar, self.bar = self.bar, None
                gc.set_threshold(*self.thresholds)
                bar.close()


_progress = _Progress()
event.register("numba:compile", _progress)


@contextmanager
def one_bar(*kernels: Any) -> Iterator[None]:
    """Show one bar for all that compiles in this block, which is expected to be these kernels."""
    _progress.enter()
    try:
        _progress.expected.update(each for kernel in kernels for each in reached(kernel.py_func))
        _progress.expected -= _progress.done
        yield
    finally:
        _progress.leave()


def _kernel_of(compiling: Any) -> FunctionType | None:
    dispatcher = compiling.data["dispatcher"]
    return dispatcher.py_func if isinstance(getattr(dispatcher, "_cache", None), KernelCache) else None


def _bar() -> Any:
    stream = sys.stderr
    in_notebook = type(stream).__module__.partition(".")[0] in NOTEBOOKS
    try:
        watched = in_notebook or stream.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        watched = False
    often = "once" if not watched or has_cache() else "in every run until PLANTEST_CACHE names a folder"
    form = f"Compiling kernels, {often}: {{percentage:3.0f}}%|{{bar}}| {{elapsed}}"
    return tqdm(total=1, bar_format=form, disable=not watched, leave=False, delay=DELAY, miniters=0)
