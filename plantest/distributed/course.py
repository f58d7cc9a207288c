"""A stream's course over a step, and the system that carries it.

The course is a parabola with the stream's true mean, first moment and end. It travels as its values at Radau's
three points, the last of which is the end. A unit without states can then map it point by point.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from plantest.model.memo import per_function
from plantest.model.symbols import stack
from plantest.model.system import System
from plantest.model.variables import Input, Variable
from plantest.numerics.compiled import part_of

POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])  # in shares of the step
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])  # of the values, in the mean
# From the three values to the level, the slope and the curvature at the start.
TO_START = np.ascontiguousarray(np.linalg.inv(np.vander(POINTS, increasing=True) * [1.0, 1.0, 0.5]))
# From the mean, the mean of (1 - share) times the stream, and the end, to the three values.
FROM_MOMENTS = np.ascontiguousarray(np.linalg.inv(np.array([WEIGHTS, WEIGHTS * (1 - POINTS), POINTS == 1])))
# A parabola is a straight line of the same mean and end, plus its bend times this shape.
BEND, TO_BEND = (3 * POINTS - 1) * (POINTS - 1), TO_START[2] / 6
# An outlet below this, such as the guarded root of zero, tells the integrator nothing of its size.
SHUT = 1e-20


def with_courses(system: System) -> System:
    """A system without streams that integrates a part over a step, so that the EKF's propagator can.

    Its states are the part's; each inlet's level, slope and curvature; and each outlet's first and second
    integral. One more input is the reciprocal of the step. Discrete-time states stand still in it.
    """
    start = np.array(system.function(system.point())[-1].nonzeros())
    start[np.abs(start) < SHUT] = 0.0
    integrals = [Variable(name, "stream", value) for name, value in zip(system.outlets, start, strict=True)]
    own = [replace(state, period=0.0, noise=0.0) if state.period else state for state in system.states]
    return replace(
        system,
        states=(*own, *system.inlets * 3, *integrals * 2),
        inlets=(),
        inputs=(*system.inputs, Input("pace", ())),
        nominal_inputs=(*system.nominal_inputs, 1.0),
        sensors=(),
        outputs=(),
        outlets=(),
        function=_augmented(system),
    )


@per_function
def _augmented(system: System) -> ca.Function:
    point, rates, _, residuals, _, _, outlets = system.equations()
    states, first_input = len(system.states), system.input_slice.start
    pace, level = ca.SX.sym("pace"), part_of(point, slice(states, first_input))
    slope, curvature = (ca.SX.sym("inlet", len(system.inlets)) for _ in range(2))
    once, twice = (ca.SX.sym("outlet", len(system.outlets)) for _ in range(2))
    carried = stack([part_of(point, slice(0, states)), level, slope, curvature, once, twice])
    rest = part_of(point, slice(system.input_slice.stop, point.numel()))
    motion = stack([rates, pace * stack([slope, curvature, 0 * curvature, outlets, once])])
    return ca.Function(
        "system",
        [stack([carried, part_of(point, system.input_slice), pace, rest])],
        [motion, stack([]), residuals, stack([]), stack([]), stack([])],
    )
