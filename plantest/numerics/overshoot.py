"""Find the states whose error bar the tangent widens far more than the plant would.

On a kink, as between a settler's layers, a small error can grow some hundred times within a row, while one of an sd
soon meets the other side and stops growing. The next readings would then move the state by far too much.
"""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import LOWER, UPPER, Dae
from plantest.numerics.dense import sandwich
from plantest.numerics.ensemble import force_all, settle_all
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.jit import kernel

WIDENED = 1.5  # times the sd at the start
REACH = 2.0  # sds, within which a bound then lies
AGREES = 0.3  # sds, by which the plant may miss the tangent
MOST_TRIED = 4  # states


def overshot(
    flow: Flow,
    origin: Array,
    point: Array,
    P: Array,
    interval: Interval,
    ends: tuple[float, float],
    F: Array,
    sd: Array,
) -> np.ndarray:
    """Which states those are, along a path from `origin` to `point` of a flow with switches, whose tangent is F.

    Suspect is an error bar that widens until it reaches beyond a bound. The error of one sd that moves such a state
    most is then integrated with both signs. If the tangent foretells where those end, it stands.
    """
    widening, size = widenings(flow.dae, point, P, F, sd), flow.size
    if not (suspect := widening > 0).any():
        return suspect
    tried = np.argsort(-widening)[: min(suspect.sum(), MOST_TRIED)]
    spread, limits = widening[tried] * sd[tried], flow.dae.limits[:, :size] - origin[:size]
    errors = F[tried] @ P / spread[:, None]
    errors = np.vstack([errors, -errors]).clip(limits[LOWER], limits[UPPER])
    members, still = np.tile(origin, (len(errors), 1)), np.zeros((len(errors), 1, flow.dae.states))
    members[:, :size] += errors
    settle_all(flow.dae, members)
    force_all(flow, members, interval, np.array(ends), still, sd)
    missed = (members[:, :size] - point[:size] - errors @ F.T)[np.arange(len(errors)), np.tile(tried, 2)]
    return suspect & (np.abs(missed) > AGREES * np.tile(spread, 2)).any()


@kernel
def widenings(dae: Dae, point: Array, P: Array, F: Array, sd: Array) -> Array:
    """For each suspect state, its sd by the tangent over `sd`; and zero for the others."""
    widening, before = np.zeros(dae.states), np.empty(len(P))
    for j in range(len(P)):
        before[j] = np.sqrt(max(P[j, j], 0.0))
    for i in range(dae.states):
        room = min(point[i] - dae.limits[LOWER, i], dae.limits[UPPER, i] - point[i])
        widest, at_most = max(WIDENED * sd[i], room / REACH), 0.0
        for j in range(len(P)):
            at_most += abs(F[i, j]) * before[j]
        if sd[i] > 0.0 and at_most > widest:
            after = np.sqrt(abs(sandwich(F[i : i + 1], P)[0, 0]))
            widening[i] = after / sd[i] if after > widest else 0.0
    return widening
