"""The ends of a step that need the model: innovations from the predicted point, and the record from the corrected."""

import numpy as np

from plantest.arrays import Array
from plantest.distributed.course import BEND
from plantest.distributed.sweeps import covariance
from plantest.distributed.tree import COURSE
from plantest.distributed.workspace import INLET_FLOOR, STATE_FLOOR, Indicators, Step, Workspace, end_row
from plantest.estimators.contract import USED
from plantest.estimators.correction import describe, innovate, restore
from plantest.estimators.screening import survey
from plantest.numerics.algebraic import LOWER, TYPICAL, UPPER
from plantest.numerics.covariance import correct
from plantest.numerics.dense import (
    add_into,
    affine,
    copied,
    copy_into,
    identity,
    picked,
    sandwich,
    times,
    zeros,
)
from plantest.numerics.jit import kernel

INDICATORS = len(Indicators._fields)
ROUNDING = 1e-12
ROUGH = 2.0  # the variance of an inlet's bend over that of its end, above which it is white noise
UNCOUPLED = 1e-10  # a share of the states' variances that an inlet brings, and that is as good as none
CURVED = 0.1  # sds, that an inlet's correction may miss if its curvature is one over its size
SHARPEST = 1e3  # the factor by which a reading cuts a variance, beyond which it counts as exact


@kernel
def hold(workspaces: list[Workspace]) -> None:
    """Guess that the inlets stay as they are."""
    for s in workspaces:
        s.node.guess = _held(s)


@kernel
def improve(workspaces: list[Workspace]) -> None:
    """Take the streams' means for the next guess: a step of Newton's method."""
    for s in workspaces:
        s.node.guess = picked(s.node.streams, s.node.wiring.inlets)


@kernel
def surveyed(workspaces: list[Workspace], step: Step) -> Array:
    """The sum of the screens' surveys. Its outliers are those of the last `sense`."""
    total = np.zeros(4)
    for s in workspaces:
        readings = picked(step.readings, s.columns.sensors)
        own = survey(s.screen, readings, s.reading.innovation, s.reading.innovation_sd)
        for k in range(len(total)):
            total[k] += own[k]
    return total


@kernel
def sense(workspaces: list[Workspace], step: Step, plant: Array) -> Array:
    """After `sweeps.predict`: the predicted point and its innovations. Gives the largest of the `Indicators`."""
    largest = np.zeros(INDICATORS)
    for s in workspaces:
        node, states, size = s.node, s.dae.states, len(s.covariance)
        prior, variances = covariance(node, node.edge.prior, 0, node.starts[0]), np.empty(size)
        for i in range(size):
            variances[i] = max(prior[i, i], 0.0)
        node.prior, node.variances = prior, variances
        inlets = picked(node.streams, node.wiring.inlets)
        mean = affine(node.moved, node.by_inlets[: states + len(s.watched)], _minus(inlets, node.guess), 1.0)
        copy_into(s.prior, mean[:size])
        nearness = _size_up(s)
        unsettled = _distance(s, _minus(inlets, node.guess))
        unheld = _distance(s, _minus(inlets, _held(s)))
        coarse = max(_coarse(s, mean), s.overlooked)
        informed = surprise = 0.0

        readings = picked(step.readings, s.columns.sensors)
        for j in range(len(readings) if s.status.lost else 0):
            readings[j] = np.nan
        copy_into(s.reading.memory.reshape(-1), s.screen.reshape(-1))
        blown, node.sensors, node.sensor_noise, node.innovations = innovate(
            s.dae, s.readings, s.reading, s.prior, node.prior, readings, plant
        )
        s.status.diverged, count = blown, len(readings)
        for j in range(count):
            s.sizes[states + j] = 1.0
            if not blown and s.reading.verdict[j] == USED:
                informed, sd = 1.0, s.reading.innovation_sd[j]
                surprise = max(surprise, abs(node.innovations[j]) / sd if sd > 0.0 else 0.0)
                s.sizes[states + j] = min(sd**2 / node.sensor_noise[j, j], SHARPEST) if sd > 0.0 else 1.0
        shifted, opened = _compare_sizes(s)
        s.indicators = Indicators(unsettled, unheld, coarse, shifted, opened, informed, surprise, nearness)
        if s.listened:
            S = sandwich(node.sensors, node.prior[:size, :size])
            copy_into(s.reading.whitened, node.innovations)
            s.record[-1] = correct(
                np.zeros(count), S, identity(count), node.sensor_noise, s.reading.whitened, 0.0
            )[1]
        if s.in_full:
            node.prior_gain, node.prior_noise = copied(node.G), copied(node.C)
        else:
            node.prior = zeros(0, 0)
        for k, own in enumerate(s.indicators):
            largest[k] = max(largest[k], own) if own == own else np.inf
    return largest


@kernel
def conclude(workspaces: list[Workspace], first: int, step: Step) -> int:
    """After `sweeps.settle`: take the corrected point, within its bounds. Gives the place of a filter that blew up."""
    for k in range(first, len(workspaces)):
        s = workspaces[k]
        node, states, size = s.node, s.dae.states, len(s.covariance)
        posterior = covariance(node, node.edge.posterior, 0, size)
        point, prior, P, correction, variances = (
            s.point,
            s.prior,
            s.covariance,
            node.correction,
            node.variances,
        )
        copy_into(point, prior)
        for i in range(size):
            point[i] += correction[i]
            copy_into(P[i], posterior[i])
        for j in range(size - states):
            s.inlet_sd[j] = np.sqrt(variances[states + j])
        for i in range(len(s.outlet_now) if states else 0):
            for order in range(2):
                place = s.augmented.states - (order + 1) * len(s.outlet_now) + i
                s.origin[place] = node.moved[len(node.moved) - node.wiring.outlets + s.outlet_now[i]]
        copy_into(s.screen.reshape(-1), s.reading.memory.reshape(-1))
        if s.status.diverged or restore(s.dae, point, P, prior) or record(s, step.out):
            return k
        s.status.fresh, s.added, s.strayed = False, zeros(0, 0), False
        for i in range(size):
            change = correction[i]
            sd = np.sqrt(abs(P[i, i]) + 0.01 * variances[i])
            bent = i >= states and change**2 > CURVED * abs(point[i]) * sd
            s.strayed = s.strayed or bent or point[i] != prior[i] + change
        if step.last:
            end_row(s.status)
            step.out[-1] += node.log_likelihood
    return len(workspaces)


@kernel
def chose(workspaces: list[Workspace]) -> float:
    """Note that the memories were chosen. Gives the most that an old one had `lost`."""
    lost = 0.0
    for s in workspaces:
        lost = max(lost, s.node.lost)
        copy_into(s.chosen_at, s.sizes)
    return lost


@kernel
def any_strayed(workspaces: list[Workspace]) -> bool:
    """Whether the streams no longer agree with the states that `conclude` left."""
    strayed = False
    for s in workspaces:
        strayed = strayed or s.strayed
    return strayed


@kernel
def record(s: Workspace, out: Array) -> bool:
    """Describe the point, in the filter's record and in the plant's. Gives True on a blow-up."""
    count = s.dae.states + s.reported.size
    values, target = s.record, s.columns.target
    if describe(s.dae, s.reported, s.point, s.covariance, values[:count], values[count : 2 * count]):
        return True
    for i in range(len(target)):
        out[target[i]] = values[i]
    return False


@kernel
def _size_up(s: Workspace) -> float:
    """Fill the states' `sizes`. Gives the largest ratio of a state's sd to its distance from a bound."""
    point, variances, limits, sizes, nearness = s.prior, s.node.variances, s.dae.limits, s.sizes, 0.0
    for i in range(s.dae.states):
        sizes[i] = variances[i] + (STATE_FLOOR * max(abs(point[i]), 1e-3 * limits[TYPICAL, i])) ** 2
        room = min(point[i] - limits[LOWER, i], limits[UPPER, i] - point[i])
        if variances[i] > 0.0:
            nearness = max(nearness, np.sqrt(variances[i]) / room if room > 0.0 else 1.0)
    return nearness


@kernel
def _compare_sizes(s: Workspace) -> tuple[float, float]:
    """Complete `sizes`, and give `Indicators.shifted` and `Indicators.opened`."""
    node, states, inlets = s.node, s.dae.states, len(s.inlet_now)
    sizes, chosen_at, by_inlets = s.sizes, s.chosen_at, node.by_inlets
    first = len(sizes) - inlets
    shifted = opened = 0.0
    for i in range(first):
        shifted = max(shifted, sizes[i] / chosen_at[i], chosen_at[i] / sizes[i])
    for j in range(inlets):
        share = 0.0
        for i in range(states):
            for k in range(COURSE):
                share += by_inlets[i, k * inlets + j] ** 2 / sizes[i]
        sizes[first + j] = share * node.variances[states + j] + UNCOUPLED
        opened = max(opened, sizes[first + j] / chosen_at[first + j])
    return shifted, opened


@kernel
def _held(s: Workspace) -> Array:
    """The numbers of inlets that stay as they are."""
    numbers = np.empty(len(s.safe))
    inlet_now, point, states = s.inlet_now, s.point, s.dae.states
    for j in range(len(inlet_now)):
        for k in range(COURSE):
            numbers[k * len(inlet_now) + j] = point[states + j]
        numbers[inlet_now[j]] = point[states + j]
    return numbers


@kernel
def _minus(first: Array, second: Array) -> Array:
    difference = first.copy()
    for i in range(len(first)):
        difference[i] -= second[i]
    return difference


@kernel
def _distance(s: Workspace, change: Array) -> float:
    """The largest move, in prior sds, that this change of the inlets' numbers makes in them and in the states."""
    node, states, inlets = s.node, s.dae.states, len(s.inlet_now)
    variances, sizes, point, used_now = node.variances, s.sizes, s.prior, s.used_now
    worst, largest, shift = 0.0, 0.0, affine(np.zeros(states), node.by_inlets[:states], change, 1.0)
    for i in range(states):
        worst = max(worst, shift[i] ** 2 / sizes[i])
    for value in node.guess:
        largest = max(largest, abs(value))
    for k in range(COURSE * inlets + len(used_now)):
        j = k % inlets if k < COURSE * inlets else used_now[k - COURSE * inlets]
        moved = change[k if k < COURSE * inlets else s.inlet_now[j]]
        if moved != 0.0:
            variance = variances[states + j] + (INLET_FLOOR * point[states + j]) ** 2
            share = moved**2 / (variance + (ROUNDING * largest) ** 2)
            worst = max(worst, share) if share == share else np.inf
    return np.sqrt(worst)


@kernel
def _coarse(s: Workspace, mean: Array) -> float:
    """How far, in prior sds, the states would move if the inlets' bends were left out.

    That overstates what the parabolas themselves leave out. An inlet that is white noise at this step is not
    resolved at all, so all that its end does to a state counts.
    """
    node, states, inlets = s.node, s.dae.states, len(s.inlet_now)
    if not states or not inlets:
        return 0.0
    prior, by_inlets, sizes = node.prior, node.by_inlets, s.sizes
    bends, effect, worst = slice(states + inlets, states + 2 * inlets), zeros(states, inlets), 0.0
    for k in range(COURSE):
        add_into(effect, by_inlets[:states, k * inlets : (k + 1) * inlets], BEND[k])
    scatter, shift = (
        times(effect, prior[bends, bends]),
        affine(np.zeros(states), effect, mean[bends], 1.0),
    )
    for i in range(states):
        square = shift[i] ** 2
        for j in range(inlets):
            square += scatter[i, j] * effect[i, j]
            end = prior[states + j, states + j]
            if prior[bends.start + j, bends.start + j] > ROUGH * end:
                square += by_inlets[i, 2 * inlets + j] ** 2 * end
        worst = max(worst, square / sizes[i])
    return np.sqrt(worst)
