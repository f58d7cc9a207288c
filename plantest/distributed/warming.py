"""Load the kernels, or compile them on first use, before a clock or an actor starts."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from plantest.data.rows import Rows
from plantest.distributed import memories, sweeps
from plantest.distributed.channel import Channel
from plantest.distributed.instant import Instant
from plantest.distributed.moving import move
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.partition import partition
from plantest.distributed.reading import sense
from plantest.distributed.tree import grow
from plantest.distributed.tree_filter import TreeFilter
from plantest.estimators.block import filter_rows
from plantest.estimators.contract import Record, Single
from plantest.estimators.ekf import Ekf
from plantest.model.assembly import assemble
from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit
from plantest.numerics.compile_progress import one_bar
from plantest.numerics.confined import over_pieces
from plantest.numerics.covariance import confine, correct
from plantest.numerics.kernel_cache import exclusively, has_cache, is_cached
from plantest.numerics.pieces import Samples, joined_stretches
from plantest.numerics.structs import typed_list

JOBS = ("update", "pieces", "sweeps")  # of the helpers
SWEEPS = (
    *(sweeps.close, sweeps.wire, sweeps.feed, sweeps.join, sweeps.predict, sweeps.weigh, sweeps.absorb),
    *(sweeps.settle, sweeps.compress, memories.summarise_inside, memories.summarise_outside, memories.choose),
)


@cache
def warm_up(distributed: bool) -> None:
    """Call each kernel of the method once. Of several processes, one compiles and the others wait for it."""
    kernels = (move, sense, *SWEEPS) if distributed else (filter_rows,)
    with ExitStack() as stack:
        if not all(map(is_cached, kernels)):
            stack.enter_context(one_bar(*kernels))
            stack.enter_context(exclusively("warming"))
            if has_cache() and not all(map(is_cached, kernels)):
                jobs = JOBS if distributed else JOBS[:-1]
                helpers = min(len(jobs), _cores() - 1)
                for k in range(helpers):
                    stack.enter_context(_helper(jobs[k::helpers]))
        _filter_a_ring(distributed)


def compile_ahead(*jobs: str) -> None:
    """A helper's work: compile into the cache what the filter comes to last, backwards until the two meet."""
    plant = _ring()
    system = assemble(plant)
    ekf, vector, matrix, marks = Ekf(system), np.zeros(1), np.eye(1), np.zeros(1, dtype=np.int64)
    if "update" in jobs:
        _compile(confine, vector, matrix, matrix, 1)
        _compile(correct, vector, matrix, matrix, matrix, vector, 1.0)
        ekf.update(np.zeros(0), np.ones(2))
    if "pieces" in jobs:
        _compile(joined_stretches, marks[None], Samples(matrix, matrix, marks, marks), vector, 1.0)
        _compile(over_pieces, ekf.propagator.state, vector, matrix, vector)
    if "sweeps" in jobs:
        branches = grow(partition(plant, system), system)
        filters = TreeFilter(branches, Scheme(), Channel()).filters
        for sweep in reversed(SWEEPS):
            sweep(typed_list([], filters[0].node))
        Instant(branches, filters, Channel()).solve(0.0, print)


def _compile(kernel: Any, *examples: Any) -> None:
    kernel.compile(tuple(map(numba.typeof, examples)))


@contextmanager
def _helper(jobs: tuple[str, ...]) -> Iterator[None]:
    """Another process at these jobs while the block lasts. Nothing waits for it, so it may be slow or fail."""
    program = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.compile_ahead(*{jobs})"
    process, quiet = None, subprocess.DEVNULL
    if Path(sys.executable or "").name.casefold().startswith("python"):  # and not a program that embeds it
        with suppress(OSError, TypeError):
            words = [sys.executable, "-c", program, *sys.path]
            process = subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def _filter_a_ring(distributed: bool) -> None:
    plant = _ring()
    system, time = assemble(plant), np.arange(3) / 128
    rows = Rows(time, np.diff(time, prepend=0.0), np.zeros((3, 3, 0)), np.zeros((3, 0)), np.ones((3, 2)))
    out = Record.of(system, len(rows)).flat
    if distributed:
        branches = grow(partition(plant, system), system)
        network = TreeFilter(branches, Scheme(reports_inlets=True), Channel())
        network.run(rows, out)
        Instant(branches, network.filters, Channel()).solve(0.0, print)
    else:
        Single(Ekf(system)).run(rows, out)


def _ring() -> Flowsheet:
    plant = Flowsheet()
    for name in "ab":
        unit = Unit(name)
        x = unit.state("x", 1.0, noise=0.1)
        unit.derivative(x, unit.inlet("inlet", ["x"]).x - x**2)
        unit.outlet("outlet", x=x)
        plant.add(unit)
    plant.connect("a.outlet", "b.inlet")
    plant.connect("b.outlet", "a.inlet")
    for name in "ab":  # with two first readings, the first row takes the sweeps one by one
        plant.sensor(f"y_{name}", f"{name}.x", 0.1)
    return plant
