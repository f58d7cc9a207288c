"""Move and read many points of one system at once. Each is a row of an array, and changes in place.

A point at which the model fails is filled with NaN, and passed over from then on.
"""

import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError
from plantest.numerics.algebraic import Dae, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.compiled import Differentiated, evaluate
from plantest.numerics.dense import copy_into
from plantest.numerics.events import ROUGH, follow
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.forcing import FEW_PIECES, FINER, pieces, pushes
from plantest.numerics.jit import kernel
from plantest.numerics.runge_kutta import integrate
from plantest.numerics.switching import Held

BATCH = 1000  # points whose forces are drawn at once


def advance_all(flow: Flow, points: Array, interval: Interval, sd: Array) -> None:
    """As `Flow.advance`."""
    start = 0.0
    for stop, due in flow.stages(interval):
        if flow.held:
            still = np.zeros((len(points), 1, flow.dae.states))
            force_all(flow, points, interval, np.array([start, stop]), still, sd)
        else:
            _integrate_all(flow, points, interval, start, stop, sd)
        _tick_all(flow, points, due)
        start = stop


def shake_all(
    flow: Flow,
    points: Array,
    typical: Array,
    interval: Interval,
    noise: Array,
    sd: Array,
    random: np.random.Generator,
) -> None:
    """As `advance_all` for a flow with switches, with noise at these levels on the way."""
    start, normal, continuous = 0.0, random.standard_normal, noise * (flow.periods == 0)
    for stop, due in flow.stages(interval):
        fractions = pieces(flow, typical, interval.dt, start, stop, continuous, FEW_PIECES)
        for some in np.array_split(points, 1 + len(points) // BATCH):
            forces = pushes(
                normal((len(some), len(fractions) - 1, len(noise))), continuous, fractions, interval.dt
            )
            force_all(flow, some, interval, fractions, forces, FINER * sd)
        _tick_all(flow, points, due, (noise * np.sqrt(flow.periods))[due] * normal((len(points), due.sum())))
        start = stop


def _tick_all(flow: Flow, points: Array, due: np.ndarray, kicks: Array | float = 0.0) -> None:
    if due.any():
        points[:, np.flatnonzero(due)] = read_all(flow, flow.functions.updates, points)[0][:, due] + kicks
        settle_all(flow.dae, points)


def force_all(
    flow: Flow, points: Array, interval: Interval, fractions: Array, pushes: Array, sd: Array
) -> None:
    """As `events.follow`, for a flow with switches. Each point has its own `pushes`."""
    assert flow.held is not None
    _follow_all(flow.held, points, interval.path, interval.dt, fractions, pushes, sd)
    settle_all(flow.dae, points)


def _integrate_all(
    flow: Flow, points: Array, interval: Interval, start: float, stop: float, sd: Array
) -> None:
    """What explicit steps cannot do is left to the flow, which has other ways."""
    done = _integrate_until_stuck(flow.dae, points, interval.path, interval.dt, start, stop, sd)
    while done < len(points):
        try:
            flow.integrate(points[done], interval, start, stop, sd)
        except DivergenceError:
            points[done] = np.nan
        rest = points[done + 1 :]
        done += 1 + _integrate_until_stuck(flow.dae, rest, interval.path, interval.dt, start, stop, sd)


def read_all(
    flow: Flow, function: Differentiated, points: Array, slopes: bool = False
) -> tuple[Array, Array]:
    """The values of one of the flow's functions at each point, and with `slopes` each one's Jacobian."""
    values = np.empty((len(points), function.size))
    jacobians = np.zeros((len(points) if slopes else 1, function.size, flow.size))
    _evaluate_all(function, points, values, jacobians)
    return values, jacobians


@kernel
def results_of(function: Differentiated, points: Array) -> Array:
    """For each point, the function's values and then the entries of its Jacobian."""
    results = np.empty((len(points), function.size + function.pattern.shape[1]))
    for k in range(len(points)):
        call(function.handle, points[k], results[k])
    return results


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
def _integrate_until_stuck(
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
def _follow_all(
    held: Held, points: Array, path: Array, dt: float, fractions: Array, pushes: Array, sd: Array
) -> None:
    closest = np.zeros(len(held.kinds))
    for k in range(len(points)):
        if not follow(held, points[k], path, dt, fractions, pushes[k], sd, ROUGH, closest):
            points[k, 0] = np.nan


@kernel
def _evaluate_all(function: Differentiated, points: Array, values: Array, jacobians: Array) -> None:
    for k in range(len(points)):
        evaluate(function, points[k], values[k], jacobians[min(k, len(jacobians) - 1)])
