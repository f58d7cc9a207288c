"""Load the kernels, or compile them on first use, before a clock or an actor starts."""

import os
import subprocess
import sys
from functools import cache

import numpy as np

from plantest.data.rows import Rows
from plantest.distributed import memories, sweeps
from plantest.distributed.channel import Channel
from plantest.distributed.instant import Instant
from plantest.distributed.moving import move
from plantest.distributed.node import Edge
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.partition import partition
from plantest.distributed.reading import sense
from plantest.distributed.tree import grow
from plantest.distributed.tree_filter import TreeFilter
from plantest.estimators.contract import Record, Single
from plantest.estimators.correction import read
from plantest.estimators.ekf import Ekf
from plantest.model.assembly import assemble
from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit
from plantest.numerics.compile_progress import one_bar
from plantest.numerics.exponential import discretise
from plantest.numerics.kernel_cache import exclusively, has_cache, is_cached
from plantest.numerics.runge_kutta import integrate
from plantest.numerics.structs import typed_list

STEP = (sweeps.close, sweeps.wire, sweeps.feed, sweeps.join, sweeps.predict, sweeps.weigh, sweeps.absorb)
AFTER = (
    sweeps.settle,
    sweeps.compress,
    memories.summarise_inside,
    memories.summarise_outside,
    memories.choose,
)


@cache
def warm_up(distributed: bool) -> None:
    """Call each kernel of the method once. Of several processes, one compiles and the others wait for it."""
    with one_bar(*((move, sense, *STEP, *AFTER) if distributed else (read, integrate, discretise))):
        if distributed and has_cache() and not is_cached(memories.choose):
            with exclusively("warming"):
                if not is_cached(memories.choose) and (os.cpu_count() or 1) > 1:
                    _compile_on_two_cores()
        _filter_a_ring(distributed)


def compile_sweeps() -> None:
    """Compile the half of the distributed filter that does not touch the model."""
    plant = _ring()
    system = assemble(plant)
    branches = grow(partition(plant, system), system)
    network = TreeFilter(branches, Scheme(), Channel())
    nothing = typed_list([], network.filters[0].node)
    for sweep in STEP + AFTER:
        sweep(nothing)
    Instant(branches, network.filters, Channel()).solve(0.0, print)
    Edge().write(**vars(Edge().read()))


def _compile_on_two_cores() -> None:
    """A second process compiles the sweeps into the cache meanwhile. If it fails, this one compiles them itself."""
    program = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.compile_sweeps()"
    quiet = subprocess.DEVNULL
    try:
        helper = subprocess.Popen([sys.executable, "-c", program, *sys.path], stdout=quiet, stderr=quiet)
    except (OSError, TypeError):  # an embedded Python may have no executable
        return
    with helper:
        try:
            _filter_a_ring(True)
        except BaseException:
            helper.kill()
            raise


def _filter_a_ring(distributed: bool) -> None:
    plant = _ring()
    system, time = assemble(plant), np.arange(3) / 128
    rows = Rows(time, np.diff(time, prepend=0.0), np.zeros((3, 3, 0)), np.zeros((3, 0)), np.ones((3, 1)))
    out = Record.of(system, len(rows)).flat
    if distributed:
        TreeFilter(grow(partition(plant, system), system), Scheme(), Channel()).run(rows, out)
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
    plant.sensor("y", "a.x", 0.1)
    return plant
