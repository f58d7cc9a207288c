"""Equations that end at a state's bound, as sqrt(level) does at an empty tank."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from plantest.arrays import Array, Indices
from plantest.model.symbols import dependence, stack
from plantest.model.system import System


def continued(system: System) -> System:
    """The system, with each such equation keeping its last value beyond the bound, at a slope of zero.

    Integrators try points beyond a bound, and filters need a finite slope on it. An inlet's bounds are
    not known, so it is tried at zero, where most equations end.
    """
    known = [(state.lower, state.upper) for state in system.states]
    lower, upper = np.array(known + [(0.0, np.inf)] * len(system.inlets)).reshape(-1, 2).T
    for bounds, inward in ((lower, 1.0), (upper, -1.0)):
        found = list(_endings(system, bounds, inward))
        if not found:
            continue
        rows, states = (np.unique(part).tolist() for part in zip(*found, strict=True))
        point, *columns = system.equations()
        edge = ca.DM(bounds[states] + inward * (1e-30 + 1e-15 * np.abs(bounds[states])))
        inside = (ca.fmax if inward > 0 else ca.fmin)(point[states], edge)
        joined = stack(columns)
        joined[rows] = ca.substitute(joined[rows], point[states], inside)
        offsets = np.cumsum([0, *(column.numel() for column in columns)]).tolist()
        system = replace(system, function=ca.Function("system", [point], ca.vertsplit(joined, offsets)))
    return system


def _endings(system: System, bounds: Array, inward: float) -> Iterator[tuple[int, int]]:
    """Each equation and state such that the equation is finite at the state's bound, and not beyond."""
    bounded = np.flatnonzero(np.isfinite(bounds))
    if not len(bounded):
        return
    beyond = np.zeros(len(bounds))
    beyond[bounded] = bounds[bounded] - inward * 1e-9 * (1 + np.abs(bounds[bounded]))
    rows = np.flatnonzero(~_finite(system, bounded, beyond))
    if not len(rows):
        return
    point, *columns = system.equations()
    suspects, symbols = stack(columns)[rows.tolist()], point[bounded.tolist()]
    uses = dependence(suspects, symbols)
    # States that share no equation are tried together, so the cost stays in proportion to the plant.
    colours = ca.jacobian_sparsity(suspects, symbols).uni_coloring()
    for together in np.split(np.array(colours.row()), colours.colind()[1:-1]):
        states = bounded[together]
        ends = (_finite(system, states, bounds) & ~_finite(system, states, beyond))[rows]
        for row, column in zip(*uses[:, together].nonzero(), strict=True):
            if ends[row]:
                yield rows[row], states[column]


def _finite(system: System, states: Indices, values: Array) -> NDArray[np.bool_]:
    point = system.point()
    point[states] = values[states]
    return np.isfinite(np.concatenate([column.nonzeros() for column in system.function(point)]))
