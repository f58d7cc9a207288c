"""A system's switches, ready for the kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from plantest.arrays import Array, Indices
from plantest.model.switches import FREE, Switch, find_switches, with_fixed_switches
from plantest.model.symbols import stack
from plantest.model.system import System
from plantest.numerics.algebraic import Dae
from plantest.numerics.compiled import (
    Compiled,
    Differentiated,
    loaded,
    newton_step,
    part_of,
    total_jacobian,
    with_slopes,
)
from plantest.numerics.jumps import influence, jumping_rows

PROMPT, LAGGING, STAIRCASE = range(3)


class Held(NamedTuple):
    """The dynamics with each switch of the rates held on a level.

    Its functions take a longer point: the system's, then each switch's level, then each switch's lead. `dae.rates`
    gives the rates, the surfaces, and the surfaces' slopes by the states, inlets and inputs, at `pattern`.
    A surface with a lead is g + lead dg/dt. Only a LAGGING switch has one, whose jump reaches g through one lag.
    Behind more lags a relay has a cycle of its own, and never comes to rest.
    """

    dae: Dae
    pattern: Indices
    kinds: Indices  # a row for each switch: its kind, then whether it acts on a rate with each of the others


@dataclass(frozen=True, eq=False)
class Switches:
    """Those at which something jumps. The ones that act on the rates come first, and are `held`."""

    surfaces: Differentiated
    staircase: np.ndarray
    guards: np.ndarray  # whether each only keeps the equations from a division by zero
    looks: csr_array  # whether each depends on each state and inlet
    jumps: dict[str, csr_array]  # as `jumping_rows`
    held: Held | None

    @cached_property
    def acting(self) -> dict[str, np.ndarray]:
        """For each column, whether any of its rows jumps at each switch."""
        return {column: rows.sum(axis=0) > 0 for column, rows in self.jumps.items()}

    def distance(self, values: Array) -> Array:
        """How far each surface, at these values, is from its nearest change."""
        return np.abs(values - np.where(self.staircase, np.round(values), 0.0))


_shared: dict[tuple, Switches | None] = {}


def switches_of(system: System, functions: Compiled, limits: Array) -> Switches | None:
    """The system's switches, or None if nothing jumps. Like systems share them. `limits` are those of its `Dae`."""
    key = (functions, *(tag.interpolate for tag in system.inputs))
    if key not in _shared:
        _shared[key] = _compile(system, limits)
    return _shared[key]


def _compile(system: System, limits: Array) -> Switches | None:
    if not (found := find_switches(system)):
        return None
    jumps, guards = jumping_rows(system, limits, found)
    counts = {name: rows.sum(axis=0) for name, rows in jumps.items()}
    moving = np.flatnonzero(counts["rates"])
    order = np.append(moving, np.flatnonzero((sum(counts.values()) > 0) & (counts["rates"] == 0)))
    if not len(order):
        return None
    switches, jumps = [found[k] for k in order], {name: rows[:, order] for name, rows in jumps.items()}
    equations, levels, surfaces = with_fixed_switches(system, switches)
    free = ca.substitute([surfaces, equations.residuals], [levels], [ca.SX(np.full(len(order), FREE))])
    equations, surfaces = equations._replace(residuals=free[1]), free[0]
    algebraic = part_of(equations.point, system.algebraic_slice)
    estimated = part_of(equations.point, slice(0, system.input_slice.start))
    result, pattern = with_slopes(surfaces, total_jacobian(equations, algebraic, surfaces, estimated))
    return Switches(
        Differentiated(loaded(equations.point, {"surfaces": result})["surfaces"], len(order), pattern),
        np.array([switch.staircase for switch in switches]),
        guards[order],
        influence(system, equations, surfaces, estimated),
        jumps,
        _held(system, limits, switches[: len(moving)], jumps["rates"][:, : len(moving)])
        if len(moving)
        else None,
    )


def _held(system: System, limits: Array, switches: list[Switch], acts: csr_array) -> Held:
    equations, levels, surfaces = with_fixed_switches(system, switches)
    algebraic, states = part_of(equations.point, system.algebraic_slice), len(system.states)
    free = part_of(equations.point, slice(0, system.input_slice.stop))
    slopes = ca.sparsify(total_jacobian(equations, algebraic, surfaces, free[:states]))
    sees = np.zeros((len(switches), states))
    sees[tuple(slopes.sparsity().get_triplet())] = 1.0
    staircase, by_switch = np.array([switch.staircase for switch in switches]), acts.T.toarray()
    behind = influence(system, equations, slopes @ equations.rates, free[:states]).toarray()
    lagging = ~staircase & (behind * by_switch).any(axis=1) & ~(sees * by_switch).any(axis=1)
    leads = ca.SX.sym("lead", len(switches))
    surfaces += ca.if_else(leads > 0, ca.SX(lagging * 1.0) * leads * (slopes @ equations.rates), 0)
    values = stack([equations.rates, surfaces])
    result, pattern = with_slopes(values, total_jacobian(equations, algebraic, surfaces, free))
    handles = loaded(
        stack([equations.point, levels, leads]), {"held": result, "newton": newton_step(equations, algebraic)}
    )
    dae = Dae(
        handles["held"], handles["newton"], limits, states, system.algebraic_slice.start, algebraic.numel()
    )
    kinds = np.select([staircase, lagging], [STAIRCASE, LAGGING], PROMPT)
    return Held(dae, pattern, np.column_stack([kinds, by_switch @ by_switch.T]).astype(np.int64, order="C"))
