"""The kernels of the EKF's update: from a row's readings to a corrected estimate and its record."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.estimators.contract import USED
from plantest.estimators.screening import judge_among, survey
from plantest.numerics.algebraic import Dae, solve_algebraic
from plantest.numerics.blas import product
from plantest.numerics.compiled import Differentiated, evaluate
from plantest.numerics.covariance import confine, correct
from plantest.numerics.dense import copy_into, zeros
from plantest.numerics.jit import kernel
from plantest.numerics.tiles import WHOLE

EXACT = 1e-10  # the relative sd of an exact sensor, which keeps rounding errors from being taken for news
HALVINGS = 12


class Reading(NamedTuple):
    """The arrays that an update works on. Those from `innovation` to `log_likelihood` are the record's."""

    sensor_variance: Array
    memory: Array
    sensitivity: Array
    gain: Array
    whitened: Array
    innovation: Array
    innovation_sd: Array
    verdict: Array
    log_likelihood: Array
    gain_factor: float
    straddle: Array  # by `switched.straddle_readings`; it has no rows unless a reading can jump


@kernel
def read(
    dae: Dae, sensors: Differentiated, work: Reading, point: Array, P: Array, inputs: Array, readings: Array
) -> bool:
    """Put the inputs in the point, and correct it and P with the readings. Gives True on a blow-up."""
    copy_into(point[len(P) :], inputs)
    blown, H, R, innovation = innovate(dae, sensors, work, point, P, readings, readings[:0])
    if blown:
        return True
    before, gain, any_used = point.copy(), H, False
    for verdict in work.verdict:
        any_used = any_used or verdict == USED
    work.log_likelihood[0] = 0.0
    if any_used:
        gain, work.log_likelihood[0] = correct(point, P, H, R, innovation, work.gain_factor)
    gains, whitened = work.gain, work.whitened
    for j in range(len(gain)):
        copy_into(gains[j], gain[j])
        whitened[j] = innovation[j] if any_used else np.nan
    return restore(dae, point, P, before)


@kernel
def innovate(
    dae: Dae, sensors: Differentiated, work: Reading, point: Array, P: Array, readings: Array, plant: Array
) -> tuple[bool, Array, Array, Array]:
    """Record each reading's innovation, its sd and the screen's verdict.

    `plant` is the screen's survey of all sensors, or empty if these are all. Gives whether the point has blown
    up, then H, R and the innovations. A reading that is not used gets zeros, which `correct` passes over.
    """
    sensor_variance, memory, H, _, _, innovation, sd, verdict, _, _, straddle = work
    (count, size), vectors = H.shape, zeros(4, len(H))
    used_H, R = zeros(count, size), zeros(count, count)
    used_innovation, predicted, variance, noise = vectors[0], vectors[1], vectors[2], vectors[3]
    blown = dae.algebraics > 0 and solve_algebraic(dae, point) >= 0
    if blown or count == 0:
        return blown, used_H, R, used_innovation
    for j in range(len(straddle)):
        copy_into(H[j], used_H[j])
    evaluate(sensors, point, predicted, H)
    _variances(sensors.pattern, H, P, variance)
    for j in range(len(straddle)):
        if straddle[j, 0] == straddle[j, 0]:
            predicted[j], variance[j] = straddle[j, 0], straddle[j, 1]
            copy_into(H[j], straddle[j, 2 : 2 + size])
    for j in range(count):
        noise[j] = max(sensor_variance[j], (EXACT * predicted[j]) ** 2)
        innovation[j], sd[j] = readings[j] - predicted[j], np.sqrt(variance[j] + noise[j])
        if np.isfinite(readings[j]) and not np.isfinite(predicted[j] + sd[j]):
            return True, used_H, R, used_innovation
    counts = plant if len(plant) else survey(memory, readings, innovation, sd)
    judge_among(counts, memory, readings, innovation, sd, verdict)
    for j in range(count):
        if verdict[j] == USED:
            copy_into(used_H[j], H[j])
            R[j, j], used_innovation[j] = noise[j], innovation[j]
            for k in range(len(straddle)):
                R[j, k] += straddle[j, 2 + size + k] if verdict[k] == USED else 0.0
    return False, used_H, R, used_innovation


@kernel
def restore(dae: Dae, point: Array, P: Array, before: Array) -> bool:
    """Make a corrected point lawful: within bounds, and drawn back until its equations can be solved."""
    confine(point, P, dae.limits, dae.states)
    for _ in range(HALVINGS):
        if solve_algebraic(dae, point) < 0:
            return False
        for i in range(len(P)):
            point[i] = 0.5 * (point[i] + before[i])
    return True


@kernel
def describe(dae: Dae, reported: Differentiated, point: Array, P: Array, mean: Array, sd: Array) -> bool:
    """Fill the mean and sd of the states and of the variables that follow from them. Gives True on a blow-up."""
    n, total = dae.states, 0.0
    for i in range(n):
        mean[i], sd[i] = point[i], np.sqrt(max(P[i, i], 0.0))
        total += point[i] + P[i, i]
    if reported.size:
        jacobian = zeros(reported.size, len(P))
        evaluate(reported, point, mean[n:], jacobian)
        _variances(reported.pattern, jacobian, P, sd[n:])
        for i in range(reported.size):
            sd[n + i] = np.sqrt(sd[n + i])
    return not np.isfinite(total)


@kernel
def _variances(pattern: Indices, J: Array, P: Array, variance: Array) -> None:
    """Fill in the diagonal of J P J'. `pattern` has the entries of J that can differ from zero."""
    JP = np.empty(J.shape)
    product(JP, J[:0], J, P[: J.shape[1], : J.shape[1]], 1.0, WHOLE)
    for row in range(len(J)):
        variance[row] = 0.0
    for k in range(pattern.shape[1]):
        row, column = pattern[0, k], pattern[1, k]
        variance[row] += J[row, column] * JP[row, column]
    for row in range(len(J)):
        variance[row] = 0.0 if variance[row] < 0.0 else variance[row]
