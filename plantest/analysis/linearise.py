"""A flowsheet's linear model."""

import warnings

import casadi as ca
import numpy as np

from plantest.analysis.sliding import switched_states
from plantest.errors import InputError, PlantestWarning, listed
from plantest.linear.system import LinearSystem
from plantest.model.flowsheet import Flowsheet
from plantest.model.switches import has_comparisons
from plantest.model.system import System
from plantest.model.validation import require_flowsheet
from plantest.numerics.compiled import part_of, total_jacobian
from plantest.numerics.flow import Flow
from plantest.numerics.steady import started


def linearise(plant: Flowsheet) -> LinearSystem:
    """The plant, with its noise levels, about the point where it starts: the steady state if `start="steady"`.

    The states end with the tracked parameters, and the algebraic variables are eliminated.
    """
    require_flowsheet(plant)
    system = started(plant)[1]
    if has_comparisons(system) and (names := switched_states(Flow(system), system.point())):
        message = f"The plant starts on a switch in {listed(names)}. The linear model is that of one side, without it."
        warnings.warn(message, PlantestWarning, stacklevel=2)
    return linear_model(system)


def linear_model(system: System) -> LinearSystem:
    """The linear model of a started system; in discrete time if its units are."""
    periods = {state.period for state in system.states if state.kind == "state"}
    if len(periods) != 1:
        cause = "it has no states" if not periods else "its units do not share one period, or continuous time"
        raise InputError(f"The plant has no linear model: {cause}.")
    period, n = periods.pop(), len(system.states)
    equations, point = system.equations(), system.point()
    outputs = ca.vertcat(equations.updates if period else equations.rates, equations.readings)
    algebraic = part_of(equations.point, system.algebraic_slice)
    by = part_of(equations.point, slice(0, system.input_slice.stop))
    function = ca.Function(
        "linear", [equations.point], [outputs, total_jacobian(equations, algebraic, outputs, by)]
    )
    values, J = (matrix.full() for matrix in function(point))
    return LinearSystem(
        J[:n, :n],
        J[:n, n:],
        J[n:, :n],
        J[n:, n:],
        period or None,
        Q=np.diag([state.noise**2 * (period or 1.0) for state in system.states]),
        R=np.diag([sensor.sd**2 for sensor in system.sensors]),
        states=[state.name for state in system.states],
        inputs=[tag.tag for tag in system.inputs],
        outputs=[sensor.tag for sensor in system.sensors],
        x0=point[:n],
        u0=point[system.input_slice],
        y0=values[n:, 0],
        f0=values[:n, 0] - (point[:n] if period else 0.0),
    )
