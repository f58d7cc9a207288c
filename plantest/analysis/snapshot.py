"""A system's errors about its starting point, in units that do not depend on the user's."""

from dataclasses import dataclass, replace

import numpy as np

from plantest.analysis.sliding import sliding_at, switched_states
from plantest.arrays import Array
from plantest.errors import DivergenceError, InputError
from plantest.linear.sampling import accumulate, hold
from plantest.model.system import System
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.flow import Flow, Interval, held
from plantest.numerics.transition import Propagator

NUDGE, NUDGES, ROUNDING = 1e-8, 3, 10.0
FURTHER = 100.0  # times the nudge, at which a smooth change of slope would be that much larger
REWEIGHTINGS = 6


@dataclass(frozen=True, eq=False)
class Snapshot:
    """e+ = F e + w every `dt`, with var w = Q, and readings C e + v with var v = R. Inlets count as known.

    `A` gives de/dt, or is F - I if a unit is `discrete`. `rows` maps e to the error of each of the system's
    variables, whose `values` these are. `start` holds the initial variances.

    Where the start lies on a kink, the slopes by the `kinked` states are the mean of those on its `sides`.
    Where it lies on a switch of the `switched` states, the model allows for that, unless it is `void`.
    """

    A: Array
    F: Array
    Q: Array
    C: Array
    R: Array
    rows: Array
    values: Array
    start: Array
    dt: float
    discrete: bool
    kinked: tuple[str, ...] = ()
    switched: tuple[str, ...] = ()
    void: bool = False
    sides: tuple["Snapshot", ...] = ()  # of which only A, C and `rows` are their own


def snapshot(system: System, dt: float) -> Snapshot:
    """The snapshot of a started system that has states."""
    flow, point, n = Flow(system), system.point(), len(system.states)
    for v in system.states:
        if v.period and abs(dt / v.period - max(round(dt / v.period), 1)) > 1e-9:
            raise InputError(f"dt must be a multiple of the period of {v.owner}, {v.period:g}, not {dt:g}.")
    flow.settle(point)
    start = np.array([v.sd for v in system.states])
    slopes, cuts = _without_rounding(flow, point, start, dt), [n, n + len(system.sensors)]
    kinks, around = _around(flow, point, start, dt)
    slopes = np.where(kinks, around.mean(axis=0), slopes)
    sides = [np.where(kinks, side, slopes) for side in around if kinks.any()]
    noise, switched = np.diag([v.noise for v in system.states]), switched_states(flow, point)
    sliding, void = None, bool(switched) and flow.discrete
    try:
        if switched and not void:
            sliding = sliding_at(flow, point, lambda beside: _beside(flow, beside, slopes, kinks, dt), dt)
    except np.linalg.LinAlgError:
        void = True
    if sliding and sliding.firm:
        slopes, noise, sides = np.vstack([sliding.A, slopes[n:]]), sliding.kept @ noise, []
    elif sliding:
        sides.append(np.vstack([sliding.A, slopes[n:]]))
    scale = _units(*np.split(slopes, cuts)[:2])

    def scaled(slopes: Array) -> tuple[Array, Array, Array]:
        A, C, reported = np.split(slopes * scale, cuts)
        return A / scale[:, None], C, np.vstack([np.diag(scale), reported])

    (A, C, rows), units = scaled(slopes), np.outer(scale, scale)
    with np.errstate(all="ignore"):
        if flow.discrete:
            F, Q = A + np.eye(n), _transition(flow, point, dt)[1] / units
        else:
            F, Q = hold(A, dt)[0], accumulate(A, noise @ noise.T / units, dt)
    if not np.abs(F).max() < 1e12:
        raise InputError(f"The plant is unstable, and runs away within a dt of {dt:g}. Sample faster.")
    model = Snapshot(
        A=A,
        F=F,
        Q=Q,
        C=C,
        R=np.array([sensor.sd**2 for sensor in system.sensors]),
        rows=rows,
        values=np.concatenate([point[:n], flow.values(flow.functions.reported, point)]),
        start=(start / scale) ** 2,
        dt=dt,
        discrete=flow.discrete,
        kinked=tuple(system.states[k].name for k in np.flatnonzero(kinks.any(axis=0))),
        switched=switched,
        void=void,
    )
    return replace(
        model, sides=tuple(replace(model, A=A, C=C, rows=rows) for A, C, rows in map(scaled, sides))
    )


def _without_rounding(flow: Flow, point: Array, sd: Array, dt: float) -> Array:
    """The slopes, with zero for those that a nudge of the point changes entirely: they are rounding errors."""
    slopes, n = _slopes(flow, point, dt), len(sd)
    names = [v.name for v in flow.system.states]
    for _, column in np.argwhere(~np.isfinite(slopes))[:1]:
        raise InputError(
            f"The equations have no finite slope in {names[column]} at its start, {point[column]:g}. "
            "Check the plant at another point, with --set."
        )
    rounding, random = np.zeros(slopes.shape, dtype=bool), np.random.default_rng(0)
    for _ in range(NUDGES):
        nudged = point.copy()
        nudged[:n] += NUDGE * np.maximum(np.abs(point[:n]), sd) * random.uniform(0.1, 1.0, n)
        flow.settle(nudged)
        rounding |= np.abs(slopes) <= ROUNDING * np.abs(_slopes(flow, nudged, dt) - slopes)
    # At a kink, as where a valve saturates, a slope changes entirely too, but it is not small.
    sizes = np.abs(slopes) * np.maximum(np.abs(point[:n]), sd)
    kinked = (sizes > 1e-6 * sizes.max(axis=1, keepdims=True)) & (sizes * ~rounding).any(axis=1)[:, None]
    return np.where(rounding & ~kinked, 0.0, slopes)


def _around(flow: Flow, point: Array, sd: Array, dt: float) -> tuple[np.ndarray, Array]:
    """Which slopes jump at the point; and the slopes on opposite sides, in turn."""
    n, random = len(sd), np.random.default_rng(0)
    size = np.maximum(np.abs(point[:n]), sd)

    def either_way(step: Array) -> Array:
        sides = []
        for sign in 1, -1:
            nudged = point.copy()
            nudged[:n] = (point[:n] + sign * step).clip(*flow.dae.limits[[LOWER, UPPER], :n])
            try:
                flow.settle(nudged)
                sides.append(_slopes(flow, nudged, dt))
            except DivergenceError:
                sides.append(centre)
        return np.where(np.isfinite(sides), sides, centre)

    centre = _slopes(flow, point, dt)
    kinks, around = np.zeros(centre.shape, dtype=bool), []
    for step in NUDGE * size * random.uniform(1, 10, (NUDGES, n)) * random.choice([-1, 1], (NUDGES, n)):
        near, far = either_way(step), either_way(FURTHER * step)
        jump, further = np.abs(near[0] - near[1]), np.abs(far[0] - far[1])
        largest = (np.abs(far) * size).max(axis=(0, 2))[:, None]
        kinks |= (jump > 0.5 * further) & (np.minimum(jump, further) * size > 1e-6 * largest)
        around += list(np.where(ROUNDING * np.abs(near) < np.abs(far), 0.0, near))
    return kinks, np.array(around)


def _beside(flow: Flow, point: Array, slopes: Array, kinks: np.ndarray, dt: float) -> Array:
    """A at a point that lies beside the one with these slopes."""
    return np.where(kinks, _slopes(flow, point, dt), slopes)[: flow.dae.states]


def _slopes(flow: Flow, point: Array, dt: float) -> Array:
    """A, C and the Jacobian of the other variables, one below the other."""
    n, functions = flow.dae.states, flow.functions
    A, C, reported = (
        flow.linearised(function, point)[1][:, :n]
        for function in (functions.jacobian, functions.readings, functions.reported)
    )
    return np.vstack([_transition(flow, point, dt)[0] - np.eye(n) if flow.discrete else A, C, reported])


def _transition(flow: Flow, point: Array, dt: float) -> tuple[Array, Array]:
    """F and Q as the filter has them, which is needed where some units run in discrete time."""
    n = flow.dae.states
    interval = Interval(0.0, dt, held(point[n : flow.system.input_slice.stop]))
    sd = np.array([v.sd for v in flow.system.states + flow.system.inlets])
    transition = Propagator(flow).advance(point.copy(), interval, sd)
    return transition.whole[:n, :n], transition.noise[:n, :n]


def _units(A: Array, C: Array) -> Array:
    """A unit for each state in which the entries of A are as alike as can be, and so are those of C.

    Least squares in the logarithms, after Curtis and Reid. Entries that stay far below the others are given
    less weight, so that a faint coupling does not distort the rest.
    """
    n, stacked = len(A), np.vstack([A, C])
    row, column = np.nonzero(stacked)
    logs, size = np.log(np.abs(stacked[row, column])), len(stacked) + 1
    # The unknowns are the logarithms of the states' and sensors' units, and of a typical rate.
    terms = ((row, 1.0), (column, -1.0), (np.full(len(row), size - 1), 1.0 * (row < n)))
    weight = np.ones(len(row))
    for _ in range(REWEIGHTINGS):
        normal, right = 1e-9 * np.eye(size), np.zeros(size)
        for place, sign in terms:
            np.add.at(right, place, weight * sign * logs)
            for other, other_sign in terms:
                np.add.at(normal, (place, other), weight * sign * other_sign)
        solution = np.linalg.solve(normal, right)
        excess = logs - sum(sign * solution[place] for place, sign in terms)
        weight = 1 / (1 + np.minimum(excess, 0.0) ** 2)
    return np.exp(solution[:n])
