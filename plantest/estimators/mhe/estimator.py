"""Moving-horizon estimation: the likeliest path of the states over the last rows, within their bounds.

Rao, Rawlings and Mayne, "Constrained state estimation for nonlinear discrete-time systems".
"""

from dataclasses import dataclass, replace

import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError, InputError
from plantest.estimators.admission import reading_noise
from plantest.estimators.contract import USED, Event, Saved, prefixed, under
from plantest.estimators.ekf import Ekf
from plantest.estimators.mhe.bounds import bounded_optimum
from plantest.estimators.mhe.window import Tangent, Window
from plantest.model.system import System
from plantest.numerics.algebraic import LOWER, TYPICAL, UPPER
from plantest.numerics.covariance import spread
from plantest.numerics.flow import Interval

MOST_UNKNOWNS = 10_000  # states times rows
TOLERANCE = 0.01  # of the last Gauss-Newton step, in sds; that step is taken, so far less error remains
ITERATIONS, SHORTEST_STEP = 30, 1e-3
MILD = 0.3  # of an interval's process noise: an error of linearisation that does not matter


@dataclass(frozen=True, eq=False)
class Node:
    """A row of the window: what was logged, the `point` that is believed, and the way from the row before.

    That way leads to the states `reached`, with the transition F and the noise Q. In the window's first row,
    `reached` and Q are the mean and covariance of the arrival cost.
    """

    span: Array  # the interval's start and length
    path: Array
    readings: Array  # NaN unless used
    point: Array
    reached: Array
    F: Array
    Q: Array


class Mhe(Ekf):
    """Multiple shooting with Gauss-Newton steps, on the EKF's own integrators.

    The EKF's step from the last estimate screens the readings and gives the first guess. A row that leaves
    the window is folded into the arrival cost by a Kalman step. Tangents cannot cross a switch, so near one the
    EKF's step stands, and the window starts anew.
    """

    def __init__(self, system: System, *, horizon: int, screen: bool) -> None:
        if (count := len(system.states)) * horizon > MOST_UNKNOWNS:
            raise InputError(
                f"The plant is too large for a horizon of {horizon:,} rows: with {count:,} states and tracked "
                f"parameters that makes {count * horizon:,} unknowns for each row, and it takes "
                f"{MOST_UNKNOWNS:,} at most. Lower --horizon, or use --method central or distributed."
            )
        super().__init__(system, screen=screen)
        self._horizon = horizon
        self._nodes: list[Node] = []

    def correct(self, inputs: Array, readings: Array) -> None:
        """Add the row to the window, and solve it."""
        size, (time, dt, path) = self.flow.size, self.interval
        F, _, Q = self.transition
        way = self.point[:size].copy(), F.copy(), (Q if self._nodes else self.covariance).copy()
        super().correct(inputs, readings)
        if not size or self.propagator.switched or np.isfinite(self.reading.straddle[:, 0]).any():
            self._nodes = []
            return
        used = np.where(self.record.verdict == USED, readings, np.nan)
        self._nodes.append(Node(np.array([time, dt]), path.copy(), used, self.point.copy(), *way))
        with np.errstate(all="ignore"):
            window, last = self._optimise()
        self.point[:], self.covariance = self._nodes[-1].point, window.posteriors[-1].copy()
        if len(self._nodes) > self._horizon:
            mean, covariance = self._arrival(window, *last[:2])
            self._nodes[:2] = [replace(self._nodes[1], reached=mean, Q=covariance)]

    def save(self) -> Saved:
        """As `Estimator.save`."""
        saved = super().save() | {"nodes": np.array(len(self._nodes))}
        for k, node in enumerate(self._nodes):
            saved |= prefixed(f"node{k}", {name: array.copy() for name, array in vars(node).items()})
        return saved

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        super().load(saved)
        nodes = [under(f"node{k}", saved) for k in range(int(saved["nodes"]))]
        self._nodes = [Node(**{name: array.copy() for name, array in node.items()}) for node in nodes]

    def _optimise(self) -> tuple[Window, list[Node]]:
        """Iterate the nodes. Gives the last linear problem, and the nodes at which it was set up.

        A step that is no shorter than the one before shows overshooting, and is taken in part.
        """
        size, limits = self.flow.size, self.flow.dae.limits[:, : self.flow.size]
        share, before = 1.0, np.inf
        for _ in range(ITERATIONS):
            nodes = self._nodes
            window = Window([self._tangent(node) for node in nodes])
            states = np.array([node.point[:size] for node in nodes])
            step = bounded_optimum(window, limits[LOWER] - states, limits[UPPER] - states)
            self.flow.require_finite(step.sum(axis=0))
            sd = np.sqrt([prior.diagonal().clip(0) for prior in window.priors])
            length = np.abs(step / sd.clip(1e-5 * limits[TYPICAL], 0.1 * limits[TYPICAL])).max()
            share = share / 2 if length >= before else min(1.0, 1.5 * share)
            before = length
            while not self._move(states + share * step, sd) and share > SHORTEST_STEP:
                share /= 2
            if length < TOLERANCE:
                return window, nodes
            if share <= SHORTEST_STEP:
                break
        worst = np.abs(step / limits[TYPICAL]).max(axis=0).argmax()
        self.events.append(Event(self.time, "failed_solve", self.system.states[worst].name))
        return window, nodes

    def _arrival(self, window: Window, first: Node, second: Node) -> tuple[Array, Array]:
        """The mean and covariance of the second row's states, given the rows up to the first.

        Linearising at the smoothed state lets a bad start be forgotten. But that state depends on later noise,
        and the small bias that follows adds up in slow modes. So where the plant is as good as linear between
        the two, the filtered state is used, as in the EKF.
        """
        size, limits = self.flow.size, self.flow.dae.limits[:, : self.flow.size]
        error, point = window.first_filtered(), first.point.copy()
        smoothed = second.reached + second.F @ error, window.priors[1]
        point[:size] += error
        if (point[:size] < limits[LOWER]).any() or (point[:size] > limits[UPPER]).any():
            return smoothed
        (time, dt), sd = second.span.tolist(), np.sqrt(window.priors[1].diagonal().clip(0))
        try:
            F, _, Q = self.propagator.advance(point, Interval(time, dt, second.path), sd)
        except DivergenceError:
            return smoothed
        allowed = MILD * np.sqrt(second.Q.diagonal().clip(0)) + 1e-6 * limits[TYPICAL]
        if np.isfinite(F).all() and (np.abs(point[:size] - smoothed[0]) <= allowed).all():
            return point[:size], spread(window.posteriors[0], F, Q)
        return smoothed

    def _tangent(self, node: Node) -> Tangent:
        predicted, H = self.flow.linearised(self.flow.functions.readings, node.point)
        used, defect = np.isfinite(node.readings), node.reached - node.point[: self.flow.size]
        noise = reading_noise(self.sensor_variance, predicted)
        return Tangent(node.F, node.Q, defect, H[used], noise[used], (node.readings - predicted)[used])

    def _move(self, states: Array, sd: Array) -> bool:
        """Put the nodes at these states and integrate between them, unless the model fails there."""
        flow, size, moved = self.flow, self.flow.size, list[Node]()
        states = states.clip(flow.dae.limits[LOWER, :size], flow.dae.limits[UPPER, :size])
        try:
            for k, node in enumerate(self._nodes):
                point, way = np.concatenate([states[k], node.point[size:]]), (node.reached, node.F, node.Q)
                flow.settle(point)
                if k:
                    end, (time, dt) = moved[-1].point.copy(), node.span.tolist()
                    F, _, Q = self.propagator.advance(end, Interval(time, dt, node.path), sd[k])
                    way = end[:size], F.copy(), Q.copy()
                moved.append(Node(node.span, node.path, node.readings, point, *way))
                if not np.isfinite(sum(part.sum() for part in self._tangent(moved[-1]))):
                    return False
        except DivergenceError:
            return False
        self._nodes = moved
        return True
