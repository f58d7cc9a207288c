"""The verdicts on a plant that starts on a kink, where no one linear model holds.

A variable is observable if it is so on every side. Whether a hidden error dies out cannot be read from the sides:
each may be unstable, and yet hand the error to the next. So the plant is simulated.
"""

from dataclasses import replace

import numpy as np

from plantest.analysis.observability import DETECTABLE, NEITHER, Mask, unobservable
from plantest.analysis.snapshot import Snapshot
from plantest.arrays import Array
from plantest.errors import DivergenceError
from plantest.model.system import System
from plantest.numerics.flow import Flow, Interval, held

ERROR = 1e-3  # of a state's size
GONE, UNRESOLVED = 0.02, 1e-7  # of an error's peak, and of its variable's size
LIFETIMES = 30.0  # of the slowest mode
DOUBLINGS, DISCRETE_DOUBLINGS = 20, 12  # of dt, in the longest run


def across_sides(system: System, model: Snapshot, verdicts: list[str]) -> tuple[list[str], Mask]:
    """The model's `verdicts`, revised; and which of them differ from side to side."""
    added = model.C[len(system.sensors) :]
    sides = [replace(side, C=np.vstack([side.C, added])) for side in model.sides]
    unseen = [unobservable(side, model.dt) for side in sides]
    table = np.array([verdicts, *(h.verdicts(side.rows) for h, side in zip(unseen, sides, strict=True))])
    disputed: Mask = (table != table[0]).any(axis=0)
    if not disputed.any():
        return verdicts, disputed
    random = np.random.default_rng(0)
    errors = [h.unseen @ random.standard_normal(h.unseen.shape[1]) for h in unseen if h.unseen.size]
    lasting = _lasting(system, model, [sign * error for error in errors for sign in (1, -1)])
    return np.where(disputed, np.where(lasting, NEITHER, DETECTABLE), verdicts).tolist(), disputed


def _lasting(system: System, model: Snapshot, errors: list[Array]) -> Mask:
    """Which variables are still off, long after one of these errors in the model's units."""
    flow, n, doublings = Flow(system), len(system.states), _doublings(model)
    sizes = np.maximum(np.abs(model.values), [max(v.sd, v.typical) for v in system.variables])

    def course(error: Array) -> Array:
        point, time, values = system.point(), 0.0, []
        point[:n] = (point[:n] + error).clip(*flow.dae.limits[:2, :n])
        flow.settle(point)
        for end in model.dt * 2.0 ** np.arange(doublings + 1):
            values.append(np.concatenate([point[:n], flow.values(flow.functions.reported, point)]))
            flow.advance(point, Interval(time, end - time, held(point[n : system.input_slice.stop])))
            time = end
        return np.array(values)

    lasting = np.zeros(len(sizes), dtype=bool)
    try:
        undisturbed = course(np.zeros(n))
        for error in (model.rows[:n] @ error for error in errors):
            off = np.abs(course(ERROR * error / np.abs(error / sizes[:n]).max()) - undisturbed)
            lasting |= ~(off[-1] <= GONE * off.max(axis=0) + UNRESOLVED * sizes)
    except DivergenceError:
        return np.ones(len(sizes), dtype=bool)
    return lasting


def _doublings(model: Snapshot) -> int:
    rates = np.abs(np.concatenate([np.linalg.eigvals(side.A).real for side in (model, *model.sides)]))
    rates *= 1.0 if model.discrete else model.dt
    slowest = rates[rates > 1e-9 * rates.max()].min(initial=1.0)
    return int(min(np.log2(LIFETIMES / slowest) + 2, DISCRETE_DOUBLINGS if model.discrete else DOUBLINGS))
