"""The transition over pieces that each have their own Jacobian, at the cost of the states that the changes touch.

If few rows of the Jacobian move, the kept exponential serves the plant. It is mended within the states around those
rows: the pieces of that small system are multiplied out, and its own share of the kept exponential is taken away.
It takes over whole columns of the Jacobian, so that what leaves one state still arrives in another.
"""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.algebraic import TYPICAL
from plantest.numerics.dense import copied, copy_into, picked
from plantest.numerics.exponential import TERMS, Transition, chain, discretise, pruned_chain
from plantest.numerics.jit import kernel
from plantest.numerics.kept import KEEPING, kept_transition
from plantest.numerics.propagation import (
    CENTRE,
    KEPT,
    TOLERANCE,
    Propagation,
    error_scale,
    fresh,
    movement,
    pruning,
    row_scales,
)

FEWEST_STATES = 32  # in a plant for which this can pay
# The share of the states that may be touched: for several pieces, and for one, where a new exponential would last.
MOST_TOUCHED, MOST_FOR_ONE = 0.6, 0.25
UNTOUCHED = 1e-5  # sds
MOST_SWEEPS, LARGEST_GAIN = 100, 1e3
MOST_CANCELLED = 1e3  # the variance that may be taken away from a state, in multiples of its own


@kernel
def over_pieces(state: Propagation, spans: Array, jacobians: Array, sd: Array) -> Transition:
    """The transition over these spans, one after another."""
    n, entries, pattern, span = len(sd), state.entries, state.jacobian.pattern, 0.0
    scale, mean = error_scale(state, sd), np.zeros(jacobians.shape[1])
    for piece in range(len(spans)):
        span += spans[piece]
        for k in range(len(mean)):
            mean[k] += spans[piece] / span * (jacobians[piece, k] - mean[k])
    copy_into(entries[CENTRE], mean)
    if n >= FEWEST_STATES and not (state.definite or state.linear):
        for renewed in range(state.kept_span == 0.0, 1 + (len(spans) > 1)):
            base = mean if renewed else entries[KEPT]
            moving = _moving_columns(pattern, jacobians, base, sd, span, TOLERANCE if renewed else KEEPING)
            touched = _touched(state, jacobians, base, moving, scale, span)
            if len(touched) <= (MOST_TOUCHED if len(spans) > 1 else MOST_FOR_ONE) * n:
                for k in range(len(mean)):
                    entries[CENTRE, k] = base[k] if moving[pattern[1, k]] else mean[k]
                plant = kept_transition(state, sd, span, np.inf if renewed else 0.0)
                sound, mended = _mended(state, plant, spans, jacobians, moving, touched, scale)
                if sound:
                    return mended
                copy_into(entries[CENTRE], mean)
    if len(spans) == 1:
        return kept_transition(state, sd, span, np.inf)
    total, sizes = fresh(state, jacobians[0], spans[0], scale, False), pruning(state, scale, span, False)
    for piece in range(1, len(spans)):
        total = pruned_chain(total, fresh(state, jacobians[piece], spans[piece], scale, False), sizes)
    return total


@kernel
def _moving_columns(
    pattern: Indices, jacobians: Array, base: Array, sd: Array, span: float, most: float
) -> Array:
    """One for each column that changes in a row which, in some piece, moves further from the base than `most`."""
    scales, moving, shares = row_scales(pattern, base, sd, span), np.zeros(len(sd)), np.empty(len(sd))
    for piece in range(len(jacobians)):
        movement(pattern, jacobians[piece], base, sd, scales, shares)
        for k in range(len(base)):
            if shares[pattern[0, k]] > most and jacobians[piece, k] != base[k]:
                moving[pattern[1, k]] = 1.0
    return moving


@kernel
def _touched(
    state: Propagation, jacobians: Array, base: Array, moving: Array, sd: Array, span: float
) -> Indices:
    """The states whose errors reach the moving columns within the span, and those that all these errors reach.

    An error passes along an entry with the gain |A_ij| / (1 / span - A_ii), taken at its largest over the pieces.
    """
    n, (rows, columns), typical = len(sd), state.jacobian.pattern, state.dae.limits[TYPICAL]
    gains, damping, source, target, most = (
        np.zeros(len(base)),
        np.zeros(n),
        np.empty(n),
        np.empty(n),
        np.empty(n),
    )
    for k in range(len(base)):
        low = high = base[k]
        for piece in range(len(jacobians)):
            low, high = min(low, jacobians[piece, k]), max(high, jacobians[piece, k])
        if rows[k] == columns[k]:
            damping[rows[k]] = -high
        else:
            gains[k] = max(high, -low)
    for k in range(len(base)):
        gains[k] /= max(1.0 / span + damping[rows[k]], 0.1 / span)
    for i in range(n):
        source[i], most[i] = moving[i] / sd[i], LARGEST_GAIN / sd[i]
    settled = _pass_on(source, most, gains, rows, columns)
    for i in range(n):
        target[i], most[i] = min(source[i] * sd[i], 1.0) * sd[i], LARGEST_GAIN * max(sd[i], typical[i])
    settled = _pass_on(target, most, gains, columns, rows) and settled
    touched, count = np.empty(n, dtype=np.int64), 0
    for i in range(n):
        if not (settled and target[i] <= UNTOUCHED * sd[i]):
            touched[count], count = i, count + 1
    return touched[:count]


@kernel
def _pass_on(sizes: Array, most: Array, gains: Array, origins: Indices, ends: Indices) -> bool:
    """Raise each size to what the links bring it, up to its `most`. Gives whether that came to rest."""
    brought = np.zeros(len(sizes))
    for _ in range(MOST_SWEEPS):
        for k in range(len(gains)):
            brought[ends[k]] += gains[k] * sizes[origins[k]]
        growing = False
        for i in range(len(sizes)):
            size, brought[i] = min(brought[i], most[i]), 0.0
            growing = growing or not size <= 1.05 * sizes[i] + 1e-15 * most[i]
            sizes[i] = max(sizes[i], size)
        if not growing:
            return True
    return False


@kernel
def _mended(
    state: Propagation,
    plant: Transition,
    spans: Array,
    jacobians: Array,
    moving: Array,
    touched: Indices,
    sd: Array,
) -> tuple[bool, Transition]:
    """Gives first whether the result has kept its digits, which it loses if far more is taken away than is left."""
    (rows, columns), kept, place = (
        state.jacobian.pattern,
        state.entries[KEPT],
        np.zeros(len(sd), dtype=np.int64),
    )
    for i in range(len(touched)):
        place[touched[i]] = i + 1
    inside, count = np.empty(len(kept), dtype=np.int64), 0
    for k in range(len(kept)):
        if place[rows[k]] and place[columns[k]]:
            inside[count], count = k, count + 1
    inside, pattern = inside[:count], np.empty((2, count), dtype=np.int64)
    for k in range(count):
        pattern[0, k], pattern[1, k] = place[rows[inside[k]]] - 1, place[columns[inside[k]]] - 1
    intensity, scale, entries = picked(state.intensity, touched), picked(sd, touched), picked(kept, inside)
    stale = true = discretise(pattern, entries, intensity, state.kept_span, scale, TERMS)
    for piece in range(len(spans)):
        for k in range(count):
            entries[k] = jacobians[piece, inside[k]] if moving[columns[inside[k]]] else entries[k]
        transition = discretise(pattern, entries, intensity, spans[piece], scale, TERMS)
        true = chain(true, transition) if piece else transition
    F, Q, sound = copied(plant.whole), copied(plant.noise), True
    for i in range(len(touched)):
        taken = stale.noise[i, i] + (stale.whole[i, i] * scale[i]) ** 2
        sound = sound and taken <= MOST_CANCELLED * (true.noise[i, i] + scale[i] ** 2)
        for j in range(len(touched)):
            F[touched[i], touched[j]] += true.whole[i, j] - stale.whole[i, j]
            Q[touched[i], touched[j]] += true.noise[i, j] - stale.noise[i, j]
    return sound, Transition(F, F, Q)
