"""A system's equations and their exact derivatives, ready for the kernels."""

from dataclasses import dataclass
from itertools import starmap
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantest.arrays import Array, Indices
from plantest.model.system import Equations, System
from plantest.numerics.calls import call, handle_of
from plantest.numerics.codegen import accelerated
from plantest.numerics.jit import kernel


class Differentiated(NamedTuple):
    """A function of the point that gives `size` values, then the entries of their Jacobian.

    The Jacobian is by states and inlets, with the algebraic variables kept consistent. `pattern` holds
    the row and the column of each entry.
    """

    handle: Indices
    size: int
    pattern: Indices


@dataclass(frozen=True, eq=False)
class Compiled:
    """The functions of a system. Systems of the same structure share one of these."""

    rates: Indices
    newton: Indices  # the Newton step of the algebraic variables
    jacobian: Differentiated  # of the rates; it gives no values
    updates: Differentiated
    readings: Differentiated
    reported: Differentiated
    outlets: Differentiated
    linear: bool  # whether the rates' Jacobian is the same at every state


_shared: dict[tuple, Compiled] = {}


def compile_system(system: System) -> Compiled:
    """Differentiate and load a system, unless one of its structure is loaded already."""
    algebraic = system.algebraic_slice
    key = (_text_of(system.function), system.input_slice.start, algebraic.start, algebraic.stop)
    if key not in _shared:
        _shared[key] = _compile(system)
    return _shared[key]


def _text_of(function: ca.Function) -> str:
    """The function serialised. That takes long, so the object keeps it."""
    if "serialised" not in vars(function):
        vars(function)["serialised"] = function.serialize()
    return vars(function)["serialised"]


def part_of(column: ca.SX, where: slice) -> ca.SX:
    """A slice of a column that is a column even when it is empty."""
    return column[where, :] if where.stop > where.start else ca.SX(0, 1)


def newton_step(equations: Equations, algebraic: ca.SX) -> ca.SX:
    """The step of the algebraic variables towards residuals of zero."""
    return -_solve(equations.residuals, algebraic, equations.residuals) if algebraic.numel() else algebraic


def with_slopes(values: ca.SX, jacobian: ca.SX) -> tuple[ca.SX, Indices]:
    """The result and the pattern of a `Differentiated`."""
    sparse = ca.sparsify(jacobian)
    return ca.vertcat(values, ca.vec(sparse.nz[:])), np.array(sparse.sparsity().get_triplet(), dtype=np.int64)


def loaded(point: ca.SX, results: dict[str, ca.SX]) -> dict[str, Indices]:
    """A handle for each result, as a function of the point."""
    functions = [
        ca.Function(f"model_{name}", [point], [ca.densify(result)], {"cse": True})
        for name, result in results.items()
    ]
    return dict(zip(results, starmap(handle_of, accelerated(functions)), strict=True))


def total_jacobian(equations: Equations, algebraic: ca.SX, of: ca.SX, by: ca.SX) -> ca.SX:
    """d of / d by with the residuals g held at zero: f_x - f_z inv(g_z) g_x."""
    direct = ca.jacobian(of, by)
    if algebraic.is_empty() or direct.is_empty():
        return direct
    sensitivity = _solve(equations.residuals, algebraic, ca.jacobian(equations.residuals, by))
    return direct - ca.jacobian(of, algebraic) @ sensitivity


@kernel
def evaluate(function: Differentiated, point: Array, values: Array, jacobian: Array) -> None:
    """Fill `values`, and those entries of the dense `jacobian` that can differ from zero."""
    result = np.empty(function.size + function.pattern.shape[1])
    call(function.handle, point, result)
    for i in range(function.size):
        values[i] = result[i]
    for k in range(function.pattern.shape[1]):
        jacobian[function.pattern[0, k], function.pattern[1, k]] = result[function.size + k]


def _compile(system: System) -> Compiled:
    equations = system.equations()
    estimated = part_of(equations.point, slice(0, system.input_slice.start))
    algebraic = part_of(equations.point, system.algebraic_slice)
    results = {"rates": equations.rates, "newton": newton_step(equations, algebraic)}
    layouts = {}
    for name in ("jacobian", "updates", "readings", "reported", "outlets"):
        column = equations.rates if name == "jacobian" else getattr(equations, name)
        values = ca.SX(0, 1) if name == "jacobian" else column
        results[name], pattern = with_slopes(values, total_jacobian(equations, algebraic, column, estimated))
        layouts[name] = values.numel(), pattern
    handles = loaded(equations.point, results)
    return Compiled(
        rates=handles["rates"],
        newton=handles["newton"],
        linear=not ca.depends_on(results["jacobian"], ca.vertcat(estimated, algebraic)),
        **{name: Differentiated(handles[name], *layout) for name, layout in layouts.items()},
    )


def _solve(residuals: ca.SX, algebraic: ca.SX, right: ca.SX) -> ca.SX:
    """inv(g_z) right. CasADi's symbolic solve does not pivot, so each equation is scaled first."""
    jacobian = ca.jacobian(residuals, algebraic)
    typical = ca.fabs(jacobian) @ (ca.fabs(algebraic) + 1e-6)
    weights = ca.diag(1 / typical)
    return ca.solve(weights @ jacobian, weights @ right)
