"""Load the kernels, or compile them on first use, before a clock or an actor starts."""

import sys
from functools import cache

import numpy as np

from plantest.data.rows import Rows
from plantest.distributed.moving import move
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.partition import partition
from plantest.distributed.runners import network
from plantest.distributed.tree import grow
from plantest.estimators.contract import Record, Single
from plantest.estimators.correction import read
from plantest.estimators.ekf import Ekf
from plantest.model.assembly import assemble
from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit
from plantest.numerics.jit import is_cached


@cache
def warm_up(distributed: bool) -> None:
    """Filter three rows of a ring of two units, so that each kernel of the method is called once."""
    if sys.stderr.isatty() and not is_cached(move if distributed else read):
        print("Compiling the filter's kernels. This happens once, and takes up to a minute.", file=sys.stderr)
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
    system, time = assemble(plant), np.arange(3) / 128
    rows = Rows(time, np.diff(time, prepend=0.0), np.zeros((3, 3, 0)), np.zeros((3, 0)), np.ones((3, 1)))
    out = Record.of(system, len(rows)).flat
    if distributed:
        network(grow(partition(plant, system), system), Scheme()).run(rows, out)
    else:
        Single(Ekf(system)).run(rows, out)
