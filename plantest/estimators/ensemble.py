"""Move and read many points of one system at once. Each is a row of an array, and changes in place.

A point at which the model fails is filled with NaN, and passed over from then on.
"""

import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError
from plantest.numerics.algebraic import Dae, solve_algebraic
from plantest.numerics.compiled import Differentiated, evaluate
from plantest.numerics.dense import copy_into
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.jit import kernel
from plantest.numerics.runge_kutta import integrate


def advance_all(flow: Flow, points: Array, interval: Interval, sd: Array) -> None:
    """As `Flow.advance`."""
    start = 0.0
    for stop, due in flow.stages(interval):
        # What explicit steps cannot do is left to the flow, which has other ways.
        done = _glide_until_stuck(flow.dae, points, interval.path, interval.dt, start, stop, sd)
        while done < len(points):
            try:
                flow.glide(points[done], interval, start, stop, sd)
            except DivergenceError:
                points[done] = np.nan
            rest = points[done + 1 :]
            done += 1 + _glide_until_stuck(flow.dae, rest, interval.path, interval.dt, start, stop, sd)
        if due.any():
            points[:, np.flatnonzero(due)] = read_all(flow, flow.functions.updates, points)[0][:, due]
            settle_all(flow.dae, points)
        start = stop


def read_all(
    flow: Flow, function: Differentiated, points: Array, slopes: bool = False
) -> tuple[Array, Array]:
    """The values of one of the flow's functions at each point, and with `slopes` each one's Jacobian."""
    values = np.empty((len(points), function.size))
    jacobians = np.zeros((len(points) if slopes else 1, function.size, flow.size))
    _evaluate_all(function, points, values, jacobians)
    return values, jacobians


@kernel
def settle_all(dae: Dae, points: Array) -> None:
    """As `Flow.settle`."""
    for k in range(len(points)):
        total = 0.0
        for i in range(dae.states):
            total += points[k, i]
        if not np.isfinite(total) or solve_algebraic(dae, points[k]) >= 0:
            for i in range(points.shape[1]):
                points[k, i] = np.nan


@kernel
def _glide_until_stuck(
    dae: Dae, points: Array, path: Array, dt: float, start: float, stop: float, sd: Array
) -> int:
    """Gives the number of points that were done. The next is left as it was."""
    for k in range(len(points)):
        if points[k, 0] == points[k, 0]:
            trial = points[k].copy()
            if not integrate(dae, trial, path, dt, start, stop, sd):
                return k
            copy_into(points[k], trial)
    return len(points)


@kernel
def _evaluate_all(function: Differentiated, points: Array, values: Array, jacobians: Array) -> None:
    for k in range(len(points)):
        evaluate(function, points[k], values[k], jacobians[min(k, len(jacobians) - 1)])
