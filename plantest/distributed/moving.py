"""Integrate each unit along a guess of its inlets, and linearise that step for the sweeps."""

import numpy as np

from plantest.arrays import Array
from plantest.distributed.course import FROM_MOMENTS, POINTS, TO_START
from plantest.distributed.curvature import overlooked
from plantest.distributed.sweeps import advance
from plantest.distributed.tree import COURSE
from plantest.distributed.workspace import Step, Workspace
from plantest.numerics.algebraic import solve_algebraic
from plantest.numerics.blas import add_product
from plantest.numerics.compiled import evaluate
from plantest.numerics.covariance import joined
from plantest.numerics.dense import add_into, affine, copy_into, identity, sandwich, zeros
from plantest.numerics.jit import kernel
from plantest.numerics.prediction import cover, move_mean
from plantest.numerics.runge_kutta import drive


@kernel
def move(workspaces: list[Workspace], first: int, stop: int, step: Step, fully: bool) -> int:
    """Take workspaces[first:stop] through the step. Gives the place of one that needs Python, or else `stop`.

    Unless `fully`, only the means move, and the slopes stay those of the last step.
    """
    for k in range(first, stop):
        s = workspaces[k]
        F = Q = np.empty((len(s.sd), len(s.sd)))  # where no transition is found, only its size is used
        if begin_step(s, step):
            if not s.explicit:
                return k
            if fully:
                moved, (F, _, Q) = cover(s.propagation, None, s.trial, s.path, step.dt, 0.0, 1.0, s.sd)
            else:
                moved = move_mean(s.propagation, s.trial, s.path, step.dt, s.sd)
            if not moved:
                return k
        if not end_step(s, step, fully, s.trial[: s.dae.states], F, Q):
            return k
    return stop


@kernel
def begin_step(s: Workspace, step: Step) -> bool:
    """Put the trial at the step's start. Gives whether there is anything to integrate."""
    states, inlets, inputs = s.dae.states, len(s.inlet_now), len(s.columns.inputs)
    copy_into(s.trial, s.point[:states])
    if not _moves(s, step):
        return False
    guess, carried = s.node.guess, s.augmented.states
    origin, sd, P, intensity = s.origin, s.sd, s.covariance, s.intensity
    copy_into(origin, s.point[:states])
    for i in range(states):
        sd[i] = np.sqrt(max(P[i, i], 0.0) + intensity[i] * step.dt)
    for order in range(COURSE):
        for j in range(inlets):
            # From differences, so that an inlet that stands still has no slope at all.
            end = guess[2 * inlets + j]
            rise = TO_START[order, 0] * (guess[j] - end) + TO_START[order, 1] * (guess[inlets + j] - end)
            origin[states + order * inlets + j] = rise + (end if order == 0 else 0.0)
            sd[states + order * inlets + j] = s.inlet_sd[j]
    for row in range(3):
        for j in range(inputs):
            s.path[row, j] = step.inputs[row, s.columns.inputs[j]]
        s.path[row, inputs] = 1.0 / step.dt
    copy_into(origin[carried + inputs + 1 :], s.point[states + inlets + inputs :])
    copy_into(s.trial, origin)
    return True


@kernel
def end_step(s: Workspace, step: Step, fully: bool, after: Array, F: Array, Q: Array) -> bool:
    """Fill the node's step from the trial. Gives False if an outlet has no finite value and slope.

    F and Q are the trial's transition. If discrete-time states were then updated, the states `after` that come
    first in them, and the trial's entries follow. `prior` is left at the step's end, along the guess.
    """
    node, states, inlets, outlets = s.node, s.dae.states, len(s.inlet_now), len(s.outlet_now)
    moves, head = _moves(s, step), states + len(s.watched)
    if not moves:
        F, Q = identity(states), zeros(states, states)
    before, point, guess = len(F) - F.shape[1], s.prior, node.guess
    count = node.wiring.outlets
    moved, by_trial, direct = np.zeros(head + count), zeros(count, len(F)), zeros(count, len(guess))
    copy_into(point, s.point)
    if moves:
        copy_into(point[s.dae.algebraic_start :], s.trial[s.augmented.algebraic_start :])

    # Where the unit moves, the first two points of its outlets follow from their moments.
    values, slopes, path = np.empty(outlets), zeros(outlets, states + inlets), zeros(4, len(s.columns.inputs))
    for row in range(4):
        for j in range(path.shape[1]):
            path[row, j] = step.inputs[row, s.columns.inputs[j]]
    for k in range(2 * moves, COURSE + 1):
        now = k == COURSE
        copy_into(point, after if now else s.trial[:states])
        for j in range(inlets):
            point[states + j] = guess[s.inlet_now[j] if now else k * inlets + j]
        if now:
            copy_into(point[states + inlets :], path[COURSE])
        else:
            drive(point, states + inlets, path, POINTS[k])
        if not outlets or (now and count == COURSE * outlets):
            continue
        if solve_algebraic(s.dae, point) >= 0:
            return False
        evaluate(s.outlets, point, values, slopes)
        for i in range(outlets):
            row = s.outlet_now[i] if now else k * outlets + i
            if now and row < COURSE * outlets:
                continue
            moved[head + row] = values[i]
            copy_into(by_trial[row, 0 if now else before :], slopes[i, :states])
            for j in range(inlets):
                direct[row, s.inlet_now[j] if now else k * inlets + j] = slopes[i, states + j]
    if moves:
        _from_moments(s, moved[head:], by_trial[:, before:], direct)
    copy_into(moved, after)
    copy_into(moved[states:], affine(np.zeros(len(s.watched)), s.watched, guess, 1.0))
    node.moved, total = moved, 0.0
    for value in moved:
        total += value
    for i in range(count):
        for j in range(len(F)):
            total += by_trial[i, j]
        for j in range(len(guess)):
            total += direct[i, j]
    if not np.isfinite(total):
        return False
    if fully:
        _linearise(s, head, F, Q, by_trial, direct)
        s.overlooked = overlooked(s, step.dt, F[before:]) if step.dt > 0.0 and not s.status.fresh else 0.0
    copy_into(s.safe, guess)
    return True


@kernel
def _moves(s: Workspace, step: Step) -> bool:
    return s.dae.states > 0 and step.dt > 0.0 and not s.status.fresh


@kernel
def _from_moments(s: Workspace, values: Array, by_trial: Array, direct: Array) -> None:
    """Fill the rows of the outlets' first two points, from their two integrals and their end."""
    outlets = len(s.outlet_now)
    sd, inlet_sd, trial, origin = s.sd, s.inlet_sd, s.trial, s.origin
    for i in range(outlets):
        once, twice, end = (
            s.augmented.states - 2 * outlets + i,
            s.augmented.states - outlets + i,
            2 * outlets + i,
        )
        # The integrals start from the outlet's usual size, against which the integrator measures their error.
        mean, moment = trial[once] - origin[once], trial[twice] - origin[twice] - origin[once]
        sd[once] = 0.0
        for j in range(s.dae.states):
            sd[once] += abs(by_trial[end, j]) * sd[j]
        for j in range(len(s.inlet_now)):
            sd[once] += abs(direct[end, 2 * len(s.inlet_now) + j]) * inlet_sd[j]
        sd[twice] = sd[once]
        for k in range(2):
            row, (of_mean, of_moment, of_end) = k * outlets + i, FROM_MOMENTS[k]
            values[row] = of_mean * mean + of_moment * moment + of_end * values[end]
            add_into(by_trial[row : row + 1], by_trial[end : end + 1], of_end)
            add_into(direct[row : row + 1], direct[end : end + 1], of_end)
            by_trial[row, once], by_trial[row, twice] = of_mean, of_moment


@kernel
def _linearise(s: Workspace, head: int, F: Array, Q: Array, by_trial: Array, direct: Array) -> None:
    """The node's slopes and noise, given that outlets = by_trial (the trial's end) + direct (inlets)."""
    node, states, inlets = s.node, s.dae.states, len(s.inlet_now)
    rest = zeros(head - states + len(by_trial), len(F))
    add_into(rest[head - states :], by_trial, 1.0)
    of_inlets = zeros(len(F), len(node.guess))
    for order in range(COURSE if F.shape[1] > states else 0):
        carried = F[:, states + order * inlets : states + (order + 1) * inlets]
        for k in range(COURSE):
            add_into(of_inlets[:, k * inlets : (k + 1) * inlets], carried, TO_START[order, k])

    node.by_states, node.by_inlets = zeros(len(node.moved), states), zeros(len(node.moved), len(node.guess))
    add_into(node.by_states[:states], F[:states, :states], 1.0)
    add_product(node.by_states[head:], by_trial, F[:, :states], 1.0)
    add_into(node.by_inlets[:states], of_inlets[:states], 1.0)
    add_into(node.by_inlets[states : states + len(s.watched)], s.watched, 1.0)
    add_into(node.by_inlets[head:], direct, 1.0)
    add_product(node.by_inlets[head:], by_trial, of_inlets, 1.0)
    node.noise = joined(Q, states, rest)
    if len(s.added):
        add_into(node.noise, sandwich(node.by_states, s.added), 1.0)
    if s.status.fresh:
        node.by_states = zeros(len(node.moved), states)
    advance(node)
    if not s.in_full:
        node.by_states = node.noise = zeros(0, 0)
