"""Process noise for a plant with switches: a force that is constant over each of many short pieces.

A kick would throw a sliding point off its surface, whereas the switch works against a force as it does in the
plant. The pieces shorten towards the end, because fast modes and sliding states remember only the latest noise.
"""

import numpy as np

from plantest.arrays import Array
from plantest.model.switches import FREE
from plantest.numerics.algebraic import TYPICAL, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.dense import copy_into
from plantest.numerics.exponential import reach
from plantest.numerics.flow import Flow
from plantest.numerics.jit import kernel
from plantest.numerics.switching import STAIRCASE, Held

FINER = 0.01  # than the usual integration, because a switch can leave so little of an sd
FEW_PIECES, MANY_PIECES = 8, 64  # at least, in an interval: for the members of an ensemble, and for one path
SHORTEST = 1e-9  # of the interval


def pieces(flow: Flow, point: Array, dt: float, start: float, stop: float, noise: Array, count: int) -> Array:
    """The fractions of the interval between which the force is constant. `count` of the longest would fill it."""
    assert flow.held is not None
    jacobian, entries = flow.functions.jacobian, np.empty(flow.functions.jacobian.pattern.shape[1])
    call(jacobian.handle, point, entries)
    speed = reach(jacobian.pattern, entries, flow.dae.limits[TYPICAL, : flow.size].copy(), dt)
    longest, growth = min(1 / count, (stop - start) / 2), count**-0.5
    memory = np.fmin(1 / max(speed, 1.0), _shortest_memory(flow.held, point, noise) / dt)
    shortest, ages = max(growth * float(memory), SHORTEST), [0.0]
    while ages[-1] < stop - start:
        ages.append(ages[-1] + min(max(growth * ages[-1], shortest), longest))
    fractions = stop - np.array(ages[::-1]) * ((stop - start) / ages[-1])
    fractions[0] = start
    return fractions


def pushes(draws: Array, noise: Array, fractions: Array, dt: float) -> Array:
    """The forces, from standard normal draws whose last two axes are the piece and the state."""
    return draws * noise / np.sqrt(np.diff(fractions) * dt)[:, None]


@kernel
def _shortest_memory(held: Held, point: Array, noise: Array) -> float:
    """The least time in which a switch undoes what the noise does to its surface."""
    n, m, pattern = held.dae.states, len(held.kinds), held.pattern
    here, sides, shortest = np.zeros(len(point) + 2 * m), np.empty((3, n + m + pattern.shape[1])), np.inf
    copy_into(here, point)
    for s in range(m):
        here[len(point) + s] = FREE
    call(held.dae.rates, here, sides[2])
    for s in range(m):
        for side in range(2):
            here[len(point) + s] = side - 1.0 + np.round(sides[2, n + s]) * (held.kinds[s, 0] == STAIRCASE)
            solve_algebraic(held.dae, here)
            call(held.dae.rates, here, sides[side])
        copy_into(here, point)
        here[len(point) + s], pull, intensity = FREE, 0.0, 0.0
        for k in range(pattern.shape[1]):
            if pattern[0, k] == s and pattern[1, k] < n:
                slope, state = sides[2, n + m + k], pattern[1, k]
                pull += slope * (sides[1, state] - sides[0, state])
                intensity += (slope * noise[state]) ** 2
        if pull < 0.0 < intensity:
            shortest = min(shortest, intensity / pull**2)
    return shortest
