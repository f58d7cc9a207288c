"""Judge what a nonlinear unit loses when its inlets are taken for parabolas.

A parabola has its stream's true mean, which is all that a slow linear unit feels. A curved function also feels the
square of what the parabola misses. The miss is known at the step's start, where it is largest: call it e. Whether
the stream is smooth or jumps at first, the function's mean is then off by about a quarter of its second difference
over e. The whole second difference is counted, to be safe.
"""

import numpy as np

from plantest.arrays import Array
from plantest.distributed.course import TO_BEND, TO_START
from plantest.distributed.tree import COURSE
from plantest.distributed.workspace import INLET_FLOOR, STATE_FLOOR, Workspace
from plantest.numerics.algebraic import solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.compiled import evaluate
from plantest.numerics.dense import affine, zeros
from plantest.numerics.jit import kernel


@kernel
def overlooked(s: Workspace, dt: float, F: Array) -> float:
    """The largest bias, in sds, of a state at the step's end or of an outlet's mean. F begins with the states'."""
    states, outlets, miss = s.dae.states, len(s.outlet_now), _miss(s)
    if not len(miss):
        return 0.0
    point, size = s.point.copy(), states + len(miss)
    values, slopes = np.empty(states + outlets), zeros(outlets, size)
    second = np.zeros(states + outlets)
    for k in range(2, -1, -1):
        for j in range(len(miss)):
            point[states + j] = s.point[states + j] + 0.5 * k * miss[j]
        if solve_algebraic(s.dae, point) >= 0:
            return 0.0
        call(s.dae.rates, point, values)
        evaluate(s.outlets, point, values[states:], slopes)
        for i in range(len(values)):
            second[i] += (-2.0 if k == 1 else 1.0) * values[i]

    worst, shift = 0.0, affine(np.zeros(states), F[:states], second[:states], dt)
    for i in range(len(values)):
        if i < states:
            bias, sd = abs(shift[i]), s.sd[i] + STATE_FLOOR * abs(point[i])
        else:
            bias, sd = abs(second[i]), INLET_FLOOR * abs(values[i])
            for j in range(size):
                sd += abs(slopes[i - states, j]) * (s.sd[j] if j < states else s.inlet_sd[j - states])
        if sd > 0.0 and bias > worst * sd:
            worst = bias / sd
    return worst


@kernel
def _miss(s: Workspace) -> Array:
    """Each inlet's e; or none, if all are within an sd, where any EKF overlooks curvature."""
    inlets, guess, matters = len(s.inlet_now), s.node.guess, False
    miss = np.empty(inlets)
    for j in range(inlets):
        true = s.point[s.dae.states + j]
        start, bend = -true, 0.0
        for k in range(COURSE):
            start += TO_START[0, k] * guess[k * inlets + j]
            bend += TO_BEND[k] * guess[k * inlets + j]
        # A miss that bends the parabola less than itself is brief, and counts for that much less.
        miss[j] = np.sign(start) * np.sqrt(abs(start) * min(abs(start), abs(bend)))
        matters = matters or abs(miss[j]) > s.inlet_sd[j] + INLET_FLOOR * abs(true)
    return miss if matters else miss[:0]
