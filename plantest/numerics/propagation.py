"""What the kernels know of a system as they linearise it along its path, and how far its Jacobian may move."""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.algebraic import TYPICAL, Dae
from plantest.numerics.compiled import Differentiated
from plantest.numerics.covariance import CORRELATED
from plantest.numerics.exact import Integral
from plantest.numerics.exponential import (
    EXACT_TERMS,
    TERMS,
    Transition,
    doublings_for,
    exponential,
    is_covariance,
    matrix_of,
)
from plantest.numerics.jit import borrowing, kernel
from plantest.numerics.structs import Struct

TOLERANCE = 0.05  # the `movement` of the Jacobian, from its middle, that one exponential may cover
FAINT, ROUNDING = 1e-4, 1e-14  # shares of a state's noise, and of its size
GROWTH = 10.0  # of an sd within a span
START, CENTRE, END, KEPT = range(4)  # the rows of Jacobian entries
NONE_KEPT = Transition(*np.zeros((3, 0, 0)))


class Propagation(Struct):
    """Arrays that Python shares with the kernels are changed in place. A kept transition is replaced, never changed."""

    dae: Dae
    jacobian: Differentiated
    updates: Differentiated
    periods: Array  # of the states; empty if all are continuous
    continuous: bool  # whether any state is
    linear: bool
    integral: Integral  # empty unless the mean has a closed form
    definite: bool  # whether Q will be conditioned on, and so must be a true covariance
    intensity: Array  # of the noise, on the continuous states
    kicks: Array  # the variance that an update adds to a discrete-time state
    middle: Array  # the point halfway through the last interval
    entries: Array
    kept: Transition = NONE_KEPT  # the exponential of `entries[KEPT]`
    kept_span: float = 0.0
    # That exponential at other spans, as `spans` keeps them. They follow from the rest, and are not saved.
    table: Array = np.zeros((0, 0, 0, 0))
    tabulated: Array = np.zeros((0, 0))


@kernel
def row_scales(pattern: Indices, entries: Array, sd: Array, span: float) -> Array:
    """For each row of a Jacobian, the change that would alter its state's error by as much as that error.

    A row acts for the span or for its own time constant, whichever is shorter, on errors of size `sd`.
    """
    scales = np.empty(len(sd))
    for i in range(len(sd)):
        scales[i] = sd[i] / span
    for k in range(len(entries)):
        row, column, size = pattern[0, k], pattern[1, k], abs(entries[k])
        scales[row] += (size + max(size - 1.0 / span, 0.0) if row == column else size) * sd[column]
    return scales


@borrowing
def movement(pattern: Indices, first: Array, second: Array, sd: Array, scales: Array, shares: Array) -> float:
    """The largest share of a state's error that the change between two Jacobians could alter. Fills in all."""
    worst = 0.0
    for i in range(len(sd)):
        shares[i] = 0.0
    for k in range(len(first)):
        shares[pattern[0, k]] += abs(first[k] - second[k]) * sd[pattern[1, k]]
    for i in range(len(sd)):
        share = shares[i] / scales[i] if shares[i] != 0.0 else 0.0
        shares[i] = share if share == share else np.inf
        worst = max(worst, shares[i])
    return worst


@kernel
def error_scale(state: Propagation, sd: Array) -> Array:
    """The sds, with a trace of its typical size for a state that is known exactly."""
    limits, scale = state.dae.limits, np.empty(len(sd))
    for i in range(len(sd)):
        scale[i] = sd[i] if sd[i] > 0.0 else 1e-9 * limits[TYPICAL, i]
    return scale


@kernel
def pruning(state: Propagation, scale: Array, span: float, to_keep: bool) -> Array:
    """The sizes of the columns of a transition, and the least that counts in each row. None, for a linear plant.

    An sd may grow within the span, and that of a state without noise may do so from nothing. A transition that is
    kept will meet other sds, and loses only what would vanish in the rounding of the states themselves.
    """
    typical, intensity = state.dae.limits[TYPICAL], state.intensity
    sizes = np.empty((0 if state.linear else 2, len(scale)))
    for i in range(len(scale) if len(sizes) else 0):
        if to_keep:
            sizes[0, i], sizes[1, i] = typical[i], ROUNDING * typical[i]
        else:
            sizes[0, i] = GROWTH * scale[i] if intensity[i] > 0.0 else max(GROWTH * scale[i], typical[i])
            sizes[1, i] = FAINT * (min(np.sqrt(intensity[i] * span), scale[i]) + CORRELATED * scale[i])
    return sizes


@kernel
def fresh(state: Propagation, entries: Array, span: float, scale: Array, to_keep: bool) -> Transition:
    """The `exponential` of a Jacobian, for errors of about this `scale`.

    The series for the noise is cut short for a variable that lies many integrations from any noise, which can
    leave Q indefinite. Each halving of the series' step leaves hundreds of times less of that fault.
    """
    pattern, terms = state.jacobian.pattern, EXACT_TERMS if state.linear else TERMS
    A, needed = matrix_of(pattern, entries, len(scale)), doublings_for(pattern, entries, scale, span)
    doublings, sizes = needed, pruning(state, scale, span, to_keep)
    while True:
        transition = exponential(A, state.intensity, span, doublings, terms, sizes, to_keep)
        if not state.definite or doublings >= needed + 8 or is_covariance(transition.noise):
            return transition
        doublings += 4
