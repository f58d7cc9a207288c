"""One part's filter in the tree: its workspace for the kernels, and the few things that are left to Python."""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed import moving, reading
from plantest.distributed.course import TO_BEND, TO_START, with_courses
from plantest.distributed.local_model import LocalModel
from plantest.distributed.node import BELIEF, MATRIX, Node
from plantest.distributed.part_ekf import PartEkf, Scheme
from plantest.distributed.tree import COURSE, Branch
from plantest.distributed.workspace import Step, Workspace
from plantest.errors import DivergenceError
from plantest.estimators.contract import Saved, prefixed, under
from plantest.estimators.switched import straddle_outputs, straddle_readings
from plantest.numerics.compiled import Differentiated
from plantest.numerics.exponential import standstill
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.propagation import NONE_KEPT
from plantest.numerics.transition import Propagator

BACKTRACKS = 6  # halvings of the way back to a guess that served
LEAST_CHANGE = 0.1  # sds, over which an ensemble varies the course of an inlet
KEPT = (*BELIEF, "by_inlets")  # the last slopes serve the next pass of means alone


class LocalFilter(PartEkf):
    """An EKF whose steps are taken by the sweeps. `augmented` integrates it along its inlets' courses."""

    def __init__(self, branch: Branch, scheme: Scheme, node: Node) -> None:
        super().__init__(branch, scheme)
        system, functions, self.node = self.system, self.flow.functions, node
        states, inlets = len(system.states), len(system.inlets)
        self.augmented = augmented = Propagator(
            Flow(with_courses(system)) if states else self.flow, definite=True
        )
        self.transition = NONE_KEPT  # the sweeps hold the step, so spare the room
        self._shared_noise = self.propagator.noise
        self._model, self._informed = LocalModel(self) if self.adapters else None, False

        self._inlet_now = inlet_now = _now(self.part.inlets, branch.jumping)
        numbers = np.eye(len(branch.wiring.inlets))
        shapes = [TO_BEND, TO_START[0]][: bool(states) * (1 + bool(self.adapters))]
        watched = [
            numbers[inlet_now],
            *(np.kron(s, np.eye(inlets)) @ numbers[: COURSE * inlets] for s in shapes),
        ]
        surfaces = [self.flow.switches.surfaces] if self.flow.switches else []
        self._safe = np.zeros(len(numbers))
        self._origin, self._trial = augmented.middle.copy(), augmented.middle.copy()
        self._sd = np.zeros(augmented.flow.size)
        self._path = np.zeros((3, len(system.inputs) + 1))
        self._inlet_sd, self._chosen_at = np.zeros(inlets), np.ones(states + len(system.sensors) + inlets)
        self.workspace = Workspace(
            node=node,
            columns=self.columns,
            status=self.status,
            dae=self.flow.dae,
            readings=functions.readings,
            reported=functions.reported,
            outlets=functions.outlets,
            reading=self.reading._replace(memory=self.reading.memory.copy()),
            screen=self.reading.memory,
            point=self.point,
            prior=self.prior,
            covariance=self.covariance,
            record=self.record.flat,
            intensity=self.propagator.intensity,
            augmented=augmented.flow.dae,
            propagation=augmented.state,
            explicit=not (self.flow.discrete or augmented.flow.held),
            origin=self._origin,
            trial=self._trial,
            path=self._path,
            sd=self._sd,
            inlet_now=inlet_now,
            outlet_now=_now(self.part.outlets, branch.jumping),
            used_now=_used(states, functions.readings, functions.reported, functions.outlets, *surfaces),
            watched=np.vstack(watched),
            safe=self._safe,
            inlet_sd=self._inlet_sd,
            sizes=self._chosen_at.copy(),
            chosen_at=self._chosen_at,
            in_full=bool(
                self.adapters or scheme.smooth or scheme.gain_factor != 1.0 or len(self.reading.straddle)
            ),
            listened=bool(self.adapters),
        )
        rows = states + sum(map(len, watched)) + branch.wiring.outlets
        node.write(states=states, by_inlets=np.zeros((rows, len(numbers))))
        self.begin()

    def begin(self) -> None:
        """Start from the EKF's point, covariance and noise, with nothing in any memory."""
        states = len(self.system.states)
        inlets = self.point[states : self.flow.size]
        self._safe[:] = np.concatenate([*[inlets] * COURSE, inlets[self._inlet_now >= COURSE * len(inlets)]])
        self.node.write(recalled=np.zeros((states, 0)), rest=self.covariance[:states, :states].copy())
        self.node.write(directions=np.zeros((0, states)))
        self._share_noise()
        if self._model:
            self._model.end_row(self.covariance)

    @property
    def informed(self) -> bool:
        """As `Ekf.informed`: any of the plant's readings counts."""
        return self._informed

    def error_step(self) -> tuple[Array, Array]:
        """As `Ekf.error_step`, with what the other filters' readings do."""
        return self._model.step() if self._model else super().error_step()

    def own_covariance(self) -> Array:
        """As `Ekf.own_covariance`: that after its own readings alone."""
        return self._model.own_covariance() if self._model else self.covariance

    def move(self, step: Step, fully: bool, due: Array, time: float) -> None:
        """What `moving.move` left: stiffness, a new exponential, the periods that are `due`, or a failure.

        A guess of the inlets can lie where the unit has no equations. It is then drawn back to one that served.
        """
        guess, safe = self.node.read().guess, self._safe.copy()
        if not (error := self._attempt(guess, step, fully, due, time)):
            return
        if np.array_equal(guess, safe) or (error := self._attempt(safe, step, fully, due, time)):
            self.restart(error, time)
        else:
            way = np.where(np.isfinite(guess), guess - safe, 0.0)
            if any(
                not self._attempt(safe + way / 2**k, step, fully, due, time) for k in range(1, BACKTRACKS)
            ):
                return
        if error := self._attempt(safe, step, fully, due, time):
            error.time = time
            raise error

    def recover(self, step: Step, time: float) -> None:
        """Restart a filter that `reading.conclude` found blown up."""
        try:
            self.raise_divergence()
        except DivergenceError as error:
            self.restart(error, time)
            self.record.verdict[:] = 0.0
            if reading.record(self.workspace, step.out):
                raise

    def backtrack(self, time: float) -> None:
        """Mend a point at which the outlets have no value: take the predicted inlets, or else restart."""
        inlets = slice(len(self.system.states), self.flow.size)
        if not np.array_equal(self.point[inlets], self.prior[inlets]):
            self.point[inlets] = self.prior[inlets]
            return
        try:
            self.raise_divergence()
        except DivergenceError as error:
            self.restart(error, time)

    def restart(self, error: DivergenceError, time: float) -> None:
        """As `PartEkf.restart`. The next step forgets the states, so that the neighbours' error bars widen too."""
        super().restart(error, time)
        states = len(self.system.states)
        self.status.write(fresh=True, diverged=False)
        self.workspace.write(added=self.covariance[:states, :states].copy())

    def straddle(self) -> None:
        """After `reading.sense`: allow for the readings that jump within the predicted error bars."""
        size = self.flow.size
        straddle_readings(self.flow, self.prior, self.node.read().prior[:size, :size], self.reading.straddle)

    def record_straddled(self, out: Array) -> None:
        """After `reading.record`: allow for the outputs that jump within the error bars."""
        if straddle_outputs(self.flow, self.point, self.covariance, self.record.mean, self.record.sd):
            out[self.columns.target] = self.record.flat[: len(self.columns.target)]

    def stepped(self) -> None:
        """Note a step, for the adapters."""
        if self._model:
            self._model.note(self.node.read(), self._inlet_now)

    def adapt(self, time: float, dt: float, informed: bool) -> None:
        """Let the adapters act, at the end of a row, and pass on what they changed."""
        if self._model is None:
            return
        self.interval, self._informed = Interval(time - dt, dt, self._path), informed
        self.propagator.middle[:], states = self.point, len(self.system.states)
        before = self.covariance.copy()
        for adapter in self.adapters:
            adapter.after_update(self)
        self._model.end_row(before)
        if (added := (self.covariance - before)[:states, :states]).any() and not self.status.read().fresh:
            self.workspace.write(added=added.copy())
        if self.propagator.noise is not self._shared_noise:
            self._share_noise()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        node, saved = self.node.read(), super().save() | prefixed("carrier", self.augmented.save())
        saved |= {name: getattr(node, name).copy() for name in KEPT}
        return saved | {"added": self.workspace.read().added.copy()}

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        super().load(saved)
        self.augmented.load(under("carrier", saved))
        self.node.write(**{name: np.array(saved[name], order="C") for name in KEPT})
        self.workspace.write(added=np.array(saved["added"], order="C") if saved["added"].size else MATRIX)
        self._shared_noise = self.propagator.noise
        if self._model:
            self._model.end_row(saved["before"])

    def _arrays(self) -> Saved:
        own = {"origin": self._origin, "sd": self._sd, "safe": self._safe, "inlet_sd": self._inlet_sd}
        before = {"before": self._model.before} if self._model else {}
        return super()._arrays() | own | before | {"chosen_at": self._chosen_at}

    def _share_noise(self) -> None:
        if states := len(self.system.states):
            continuous = np.where(self.flow.periods > 0, 0.0, self.propagator.noise)
            self.augmented.set_noise(np.pad(continuous, (0, self.augmented.flow.size - states)))
        self._shared_noise = self.propagator.noise

    def _attempt(
        self, guess: Array, step: Step, fully: bool, due: Array, time: float
    ) -> DivergenceError | None:
        self.node.write(guess=guess)
        try:
            self._move(step, fully, due, time)
        except DivergenceError as error:
            return error
        return None

    def _move(self, step: Step, fully: bool, due: Array, time: float) -> None:
        states, (F, _, Q) = len(self.system.states), standstill(self.augmented.flow.size)
        after, interval = self._trial[:states], Interval(time - step.dt, step.dt, self._path)
        P = self._augmented_covariance() if self.flow.switches and fully else None
        if moving.begin_step(self.workspace, step):
            if fully:
                F, _, Q = self.augmented.advance(self._trial, interval, self._sd, P)
                self.flow.require_finite(
                    (F + Q).sum(axis=1), "has a variance that is no longer a finite number"
                )
            else:
                self.augmented.flow.integrate(self._trial, interval, 0.0, 1.0, self._sd)
            if self.flow.discrete and (mask := np.isin(self.flow.periods, due)).any():
                after, F, Q = self._tick(mask, F, Q, None if P is None else F @ P @ F.T + Q)
        if not moving.end_step(self.workspace, step, fully, after, F, Q):
            point, self.point[:] = self.point.copy(), self.prior
            try:
                self.raise_divergence()
            finally:
                self.point[:] = point

    def _augmented_covariance(self) -> Array:
        """That of the trial at its start, from which an ensemble is drawn.

        How the inlets' errors will change over the step is not known yet. It is taken to be as much as the last
        readings removed of them, in each of level, slope and curvature.
        """
        states, size = len(self.system.states), self.flow.size
        sd, known = np.sqrt(self.covariance.diagonal()[states:].clip(0)), self.covariance[states:, states:]
        correlation = np.divide(known, np.outer(sd, sd), out=np.eye(len(sd)), where=np.outer(sd, sd) > 0)
        change = np.sqrt(np.fmax(self._inlet_sd**2 - sd**2, (LEAST_CHANGE * sd) ** 2))
        P, courses = np.zeros((self.augmented.flow.size,) * 2), slice(states, states + COURSE * len(sd))
        P[courses, courses] = np.kron(np.eye(COURSE), correlation * np.outer(change, change))
        P[:size, :size] += self.covariance
        return P

    def _tick(self, due: np.ndarray, F: Array, Q: Array, P: Array | None) -> tuple[Array, Array, Array]:
        """The states after the update of those `due`, and the transition to them and to the trial's end."""
        states, size, carried = len(self.system.states), self.flow.size, self.augmented.flow.size
        inputs = carried + len(self.system.inputs)
        point = np.concatenate([self._trial[:size], self._trial[carried:inputs], self._trial[inputs + 1 :]])
        update = np.vstack([np.zeros((states, carried)), np.eye(carried)])
        ticked = self.propagator.tick(point, due, None if P is None else P[:size, :size])
        update[:states, :size] = ticked.whole[:states]
        noise = update @ Q @ update.T
        noise[:states, :states] += ticked.noise[:states, :states]
        return point[:states], update @ F, noise


def _used(states: int, *functions: Differentiated) -> Indices:
    """The inlets on which these functions depend."""
    columns = np.unique(np.concatenate([function.pattern[1] for function in functions]))
    return columns[columns >= states] - states


def _now(variables: list[int], jumping: frozenset[int]) -> Indices:
    """Where each variable's value just after a step lies among the numbers of all."""
    jumps = np.array([variable in jumping for variable in variables], dtype=bool)
    count = len(variables)
    return np.where(jumps, COURSE * count + np.cumsum(jumps) - 1, (COURSE - 1) * count + np.arange(count))
