"""A model of one filter's error from row to row, by which autocovariance least squares weighs its noise levels.

The filter's innovations are the whole plant's, and are white when all levels are right. So the model has only
to say roughly how they answer to a wrong level. It takes each inlet's error for a first-order lag, and what the
other filters' readings do for one more reading.
"""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.course import POINTS
from plantest.distributed.node import Node
from plantest.distributed.tree import COURSE
from plantest.estimators.ekf import Ekf
from plantest.numerics.covariance import correct

REDUNDANT = 1e-10  # an eigenvalue of correlations that counts as zero


class LocalModel:
    """It is told of each step, and works only when asked. `before` is the covariance at the last row."""

    def __init__(self, ekf: Ekf) -> None:
        self._ekf, self.before = ekf, ekf.covariance.copy()
        self._steps: list[tuple[Node, Indices]] = []

    def note(self, node: Node, inlet_now: Indices) -> None:
        """Keep a step of this row."""
        self._steps.append((node, inlet_now))

    def end_row(self, covariance: Array) -> None:
        """Begin the next row from this covariance."""
        self.before[:], self._steps = covariance, []

    def own_covariance(self) -> Array:
        """The covariance after the filter's own readings alone."""
        node, size = self._steps[-1][0], len(self.before)
        P = node.prior[:size, :size].copy()
        correct(
            np.zeros(size),
            P,
            node.sensors,
            node.sensor_noise,
            np.zeros(len(node.sensors)),
            self._ekf.gain_factor,
        )
        return P

    def step(self) -> tuple[Array, Array]:
        """F and Q from `own_covariance` to the prior of a like row."""
        size = len(self.before)
        F, prior = np.eye(size), self._steps[-1][0].prior[:size, :size]
        for node, _ in self._steps:
            F = _transition(node, size) @ F
        sd = _sd(prior)
        values, vectors = np.linalg.eigh((prior - F @ self.before @ F.T) / np.outer(sd, sd))
        Q = (vectors * values.clip(0)) @ vectors.T * np.outer(sd, sd)
        kept, noise = _equivalent_reading(self.own_covariance(), self._ekf.covariance)
        return F @ kept, F @ noise @ F.T + Q


def _transition(node: Node, size: int) -> Array:
    states = node.states
    inlets, F = size - states, np.zeros((size, size))
    if not states:
        return F
    now, start = states + np.arange(inlets), size + inlets + np.arange(inlets)
    lasting = (node.prior[now, start] / np.maximum(node.prior[start, start], 1e-300)).clip(0, 1)
    by_point = node.by_inlets[:states, : COURSE * inlets].reshape(states, COURSE, inlets)
    F[:states, :states], F[now, now] = node.by_states[:states], lasting
    F[:states, states:] = (by_point * lasting ** POINTS[:, None]).sum(axis=1)
    return F


def _equivalent_reading(P: Array, settled: Array) -> tuple[Array, Array]:
    """What is kept of the error, and the noise added, by a reading that brings its covariance to `settled`."""
    sd = _sd(P)
    values, vectors = np.linalg.eigh(P / np.outer(sd, sd))
    whiten = (vectors[:, values > REDUNDANT] / np.sqrt(values[values > REDUNDANT])).T / sd
    left, modes = np.linalg.eigh(whiten @ settled @ whiten.T)
    left, H = left.clip(0, 1), modes.T @ whiten
    gain = P @ H.T * (1 - left)
    return np.eye(len(P)) - gain @ H, (gain * left) @ H @ P


def _sd(P: Array) -> Array:
    return np.sqrt(np.maximum(P.diagonal(), 1e-200))
