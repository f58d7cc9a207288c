"""Equations that end at a state's bound, as sqrt(level) does at an empty tank."""

import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from plantest.arrays import Array, Indices
from plantest.model.evaluation import evaluator_of
from plantest.model.memo import per_function
from plantest.model.symbols import dependence, stack
from plantest.model.system import System


def continued(system: System) -> System:
    """The system, with each such equation keeping its last value beyond the bound, at a slope of zero.

    Integrators try points beyond a bound, and filters need a finite slope on it. An inlet's bounds are
    not known, so it is tried at zero, where most equations end.
    """
    for inward in (1.0, -1.0):
        limits = [state.lower if inward > 0 else state.upper for state in system.states]
        limits += [0.0 if inward > 0 else math.inf] * len(system.inlets)
        if any(map(math.isfinite, limits)) and (found := list(_endings(system, np.array(limits), inward))):
            rows, states = (tuple(sorted(set(part))) for part in zip(*found, strict=True))
            bounds = tuple([limits[k] for k in states])
            system = replace(system, function=_clipped(system, rows, states, bounds, inward))
    return system


@per_function
def _clipped(
    system: System, rows: tuple[int, ...], states: tuple[int, ...], bounds: tuple[float, ...], inward: float
) -> ca.Function:
    """The function in whose `rows` the `states` stay just inside their `bounds`."""
    point, *columns = system.equations()
    edge = ca.DM(np.array(bounds) + inward * (1e-30 + 1e-15 * np.abs(bounds)))
    inside = (ca.fmax if inward > 0 else ca.fmin)(point[list(states)], edge)
    joined = stack(columns)
    joined[list(rows)] = ca.substitute(joined[list(rows)], point[list(states)], inside)
    offsets = np.cumsum([0, *(column.numel() for column in columns)]).tolist()
    return ca.Function("system", [point], ca.vertsplit(joined, offsets))


def _endings(system: System, bounds: Array, inward: float) -> Iterator[tuple[int, int]]:
    """Each equation and state such that the equation is finite at the state's bound, and not beyond."""
    bounded, start = np.isfinite(bounds).nonzero()[0], system.point().astype(float)
    evaluate = evaluator_of(system)

    def finite(states: Indices, offset: float) -> NDArray[np.bool_]:
        point, at = start.copy(), bounds[states]
        point[states] = at - offset * (1 + np.abs(at))
        return np.isfinite(evaluate(point))

    if rows := tuple((~finite(bounded, inward * 1e-9)).nonzero()[0].tolist()):
        for states, pairs in _trials(system, rows, tuple(bounded.tolist())):
            ends = finite(states, 0.0) & ~finite(states, inward * 1e-9)
            yield from (pair for pair in pairs if ends[pair[0]])


@per_function
def _trials(
    system: System, rows: tuple[int, ...], bounded: tuple[int, ...]
) -> list[tuple[Indices, list[tuple[int, int]]]]:
    """States that share none of these equations, with each equation and state that it uses.

    They are tried together, so the cost stays in proportion to the plant.
    """
    point, *columns = system.equations()
    suspects, symbols = stack(columns)[list(rows)], point[list(bounded)]
    uses, trials = dependence(suspects, symbols), []
    colours = ca.jacobian_sparsity(suspects, symbols).uni_coloring()
    for together in np.split(np.array(colours.row()), colours.colind()[1:-1]):
        states, used = np.array(bounded)[together], zip(*uses[:, together].nonzero(), strict=True)
        trials.append((states, [(rows[row], int(states[column])) for row, column in used]))
    return trials
