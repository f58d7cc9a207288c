"""The compiled prediction that all filters share: move a point over an interval, and give the transition on its way.

Each kernel first gives whether it succeeded. If not, the plant is too stiff for explicit steps or has blown up,
the point is as it was, and `transition.Propagator` takes over.
"""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.algebraic import Dae, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.compiled import Differentiated, evaluate
from plantest.numerics.confined import over_pieces
from plantest.numerics.dense import copy_into, zeros
from plantest.numerics.events import FINE, follow
from plantest.numerics.exact import advance_exactly, is_constant
from plantest.numerics.exponential import Transition, chain, standstill
from plantest.numerics.jit import kernel
from plantest.numerics.kept import KEEPING, kept_transition
from plantest.numerics.periods import next_stage
from plantest.numerics.pieces import TICKS, first_samples, joined_stretches, next_leg
from plantest.numerics.propagation import (
    CENTRE,
    END,
    KEPT,
    START,
    TOLERANCE,
    Propagation,
    movement,
    row_scales,
)
from plantest.numerics.runge_kutta import drive, integrate, integrate_through
from plantest.numerics.switching import Held

STEP_REACH, MOST_FIRST_STEPS = 2.0, 64.0  # the first step, in the shortest time constant; and in an interval


class Switching(NamedTuple):
    """The switches of a plant's rates. `closest` is left at how near each came to a change."""

    held: Held
    surfaces: Differentiated
    closest: Array


@kernel
def propagate(
    state: Propagation,
    switching: Switching | None,
    point: Array,
    time: float,
    dt: float,
    path: Array,
    sd: Array,
) -> tuple[bool, Transition]:
    """Over a whole interval that starts at `time`, with the updates of discrete-time states."""
    periods = state.periods
    if dt == 0.0 or state.dae.states == 0:
        return _rest(state, point, path, 1.0), standstill(len(sd))
    if len(periods) == 0:
        return cover(state, switching, point, path, dt, 0.0, 1.0, sd)
    origin, due, start, sound = point.copy(), np.zeros(len(periods)), 0.0, True
    total, begun = state.kept, False
    while sound and start < 1.0:
        stop = next_stage(periods, time, dt, start, due)
        if state.continuous:
            sound, part = cover(state, switching, point, path, dt, start, stop, sd)
            total, begun = chain(total, part) if sound and begun else part, True
        else:
            sound = _rest(state, point, path, stop)
        if sound and due.any():
            sound, part = tick(state, point, due)
            total, begun = chain(total, part) if begun else part, True
        start = stop
    if not sound:
        copy_into(point, origin)
    return sound, total if begun else standstill(len(sd))


@kernel
def cover(
    state: Propagation,
    switching: Switching | None,
    point: Array,
    path: Array,
    dt: float,
    start: float,
    stop: float,
    sd: Array,
) -> tuple[bool, Transition]:
    """For the continuous states, between two fractions of the interval."""
    origin, span = point.copy(), dt * (stop - start)
    if not _trace(state, switching, point, path, dt, start, stop, sd):
        copy_into(point, origin)
        return False, state.kept
    calm, transition = of_one_piece(state, sd, span)
    if calm:
        return True, transition
    samples, jacobian, pace = first_samples(state, origin, point), state.jacobian, (stop - start) / TICKS
    first, last = next_leg(jacobian.pattern, samples, 0, sd, span)
    while first < TICKS:
        if not _move(
            state.dae,
            switching,
            samples.points[last],
            path,
            dt,
            start + first * pace,
            start + last * pace,
            sd,
        ):
            copy_into(point, origin)
            return False, state.kept
        call(jacobian.handle, samples.points[last], samples.entries[last])
        first, last = next_leg(jacobian.pattern, samples, first, sd, span)
    spans, jacobians = joined_stretches(jacobian.pattern, samples, sd, span)
    return True, over_pieces(state, spans, jacobians, sd)


@kernel
def move_mean(state: Propagation, point: Array, path: Array, dt: float, sd: Array) -> bool:
    """`cover` of a whole interval, without the transition. On failure the point is lost."""
    if len(state.integral.key) and is_constant(path):
        return advance_exactly(state.dae, state.jacobian, state.integral, point, path, dt)
    return integrate(state.dae, point, path, dt, 0.0, 1.0, sd)


@kernel
def of_one_piece(state: Propagation, sd: Array, span: float) -> tuple[bool, Transition]:
    """The transition of an interval that has been traced, unless its Jacobian moves too far for one exponential."""
    pattern, entries = state.jacobian.pattern, state.entries
    centre, shares = entries[CENTRE], np.empty(len(sd))
    scales = row_scales(pattern, centre, sd, span)
    for edge in (START, END):
        if movement(pattern, entries[edge], centre, sd, scales, shares) > TOLERANCE:
            return False, state.kept
    drift = movement(pattern, entries[KEPT], centre, sd, scales, shares)
    if drift <= KEEPING:
        return True, kept_transition(state, sd, span, drift)
    shares[0] = span
    return True, over_pieces(state, shares[:1], entries[CENTRE : CENTRE + 1].copy(), sd)


@kernel
def tick(state: Propagation, point: Array, due: Array) -> tuple[bool, Transition]:
    """For the update of the discrete-time states that are `due`. On failure the point shows why."""
    n, size, total = len(due), len(state.intensity), 0.0
    F, Q, values = zeros(size, size), zeros(size, size), np.empty(n)
    evaluate(state.updates, point, values, F[:n])
    for i in range(size):
        if i < n and due[i]:
            point[i], Q[i, i], total = values[i], state.kicks[i], total + values[i]
        else:
            for j in range(size):
                F[i, j] = i == j
    return np.isfinite(total) and solve_algebraic(state.dae, point) < 0, Transition(F, F, Q)


@kernel
def _rest(state: Propagation, point: Array, path: Array, fraction: float) -> bool:
    """Let only the inputs move, to this fraction of their path."""
    dae = state.dae
    drive(point, dae.states, path, fraction)
    solved = solve_algebraic(dae, point) < 0
    copy_into(state.middle, point)
    return solved


@kernel
def _trace(
    state: Propagation,
    switching: Switching | None,
    point: Array,
    path: Array,
    dt: float,
    start: float,
    stop: float,
    sd: Array,
) -> bool:
    """Move the point, and keep the Jacobian at its start, middle and end."""
    dae, jacobian, entries, middle, span = (
        state.dae,
        state.jacobian,
        state.entries,
        state.middle,
        dt * (stop - start),
    )
    if len(state.integral.key) and is_constant(path):
        sound = advance_exactly(dae, jacobian, state.integral, point, path, span)
        copy_into(middle, point)
        for row in range(END + 1):
            copy_into(entries[row], state.integral.key[:-1])
        return sound
    drive(point, dae.states, path, start)
    if solve_algebraic(dae, point) >= 0:
        return False
    call(jacobian.handle, point, entries[START])
    if switching is not None:
        for s in range(len(switching.closest)):
            switching.closest[s] = np.inf
        halfway = 0.5 * (start + stop)
        sound = _move(dae, switching, point, path, dt, start, halfway, sd)
        copy_into(middle, point)
        sound = sound and _move(dae, switching, point, path, dt, halfway, stop, sd)
    else:
        step = (stop - start) / _first_steps(jacobian.pattern, entries[START], span)
        sound = integrate_through(dae, point, path, dt, start, stop, sd, step, middle)
    if sound:
        call(jacobian.handle, middle, entries[CENTRE])
        call(jacobian.handle, point, entries[END])
    return sound


@kernel
def _first_steps(pattern: Indices, entries: Array, span: float) -> float:
    """Into how many steps to divide the span at first, so that none is unstable."""
    speed = 0.0
    for k in range(len(entries)):
        speed = max(speed, -entries[k]) if pattern[0, k] == pattern[1, k] else speed
    return min(max(np.ceil(speed * span / STEP_REACH), 1.0), MOST_FIRST_STEPS)


@kernel
def _move(
    dae: Dae,
    switching: Switching | None,
    point: Array,
    path: Array,
    dt: float,
    start: float,
    stop: float,
    sd: Array,
) -> bool:
    if switching is None:
        return integrate(dae, point, path, dt, start, stop, sd)
    fractions = np.empty(2)
    fractions[0], fractions[1] = start, stop
    followed = follow(
        switching.held, point, path, dt, fractions, zeros(1, dae.states), sd, FINE, switching.closest
    )
    return followed and solve_algebraic(dae, point) < 0
