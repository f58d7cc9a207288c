"""The linear Kalman filter of a flowsheet: the EKF, given the tangent of the plant in place of the plant."""

import math
from dataclasses import replace

import casadi as ca

from plantest.errors import InputError
from plantest.model.system import System
from plantest.model.variables import Variable


def tangent(system: System) -> System:
    """The system with each equation cut to first order about its starting point, and without bounds."""
    point, *columns = system.equations()
    start, cut = system.point(), []
    for column in columns:
        value, slope = ca.Function("tangent", [point], [column, ca.jacobian(column, point)])(start)
        # The parameters stay put, so their slopes are left out: those may be infinite at no harm.
        moving = system.algebraic_slice.stop
        slope = ca.sparsify(slope[:, :moving])
        if not (value.is_regular() and slope.is_regular()):
            raise InputError(
                "The plant cannot be linearised where it starts, because an equation has no finite value and "
                "slope there. Move the initial values off the edge, such as the zero of a square root."
            )
        cut.append(ca.densify(value + slope @ (point - start)[:moving, :]))
    return replace(
        system,
        states=_unbounded(system.states),
        algebraics=_unbounded(system.algebraics),
        function=ca.Function("system", [point], cut),
    )


def _unbounded(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
    return tuple(replace(variable, lower=-math.inf, upper=math.inf) for variable in variables)
