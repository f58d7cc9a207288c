"""Watch over tracked parameters: reopen them after a jump, learn their drifts, and doubt the undetermined."""

import numpy as np

from plantest.arrays import Array
from plantest.errors import listed
from plantest.estimators.contract import Event, Saved, prefixed, under
from plantest.estimators.ekf import Ekf
from plantest.model.assembly import usual_drift
from plantest.model.system import System
from plantest.tracking.drift import DriftLearner
from plantest.tracking.jumps import JumpTest, reopen
from plantest.tracking.scores import scores_of

BLOCK = 8  # rows with readings between two looks at them
FLOOR = 2 / 3  # of the usual drift; from lower down, fouling is noticed too late
UNDETERMINED = 2 / 3  # of the sd without readings; two parameters that act only together reach 0.71


class Tracker:
    """An adapter of an `Ekf`. With a `forgetting` factor it learns the drifts, and else it only reopens."""

    def __init__(self, ekf: Ekf, *, time_unit: str, forgetting: float | None) -> None:
        tracked = [v for v in ekf.system.states if v.kind == "parameter"]
        count, states = len(tracked), len(ekf.system.states)
        self._names, self._tracked = [v.name for v in tracked], slice(states - count, states)
        self._test = JumpTest(np.array([v.sd for v in tracked]))
        floor = np.array([min(v.noise, FLOOR * usual_drift(v.sd, time_unit)) for v in tracked])
        self._learner = None if forgetting is None else DriftLearner(floor, forgetting)
        # Row 0 is the last one of the block before.
        self._times, self._means = np.zeros(BLOCK + 1), np.zeros((BLOCK + 1, count))
        self._covariances, self._filled = np.zeros((BLOCK + 1, count, count)), 0

    def after_update(self, ekf: Ekf) -> None:
        """Store the row, and at the end of a block act on it."""
        if not self._names or not ekf.informed:
            return
        if self._learner and not self._filled:
            self._report(ekf, "noise", ekf.propagator.noise[self._tracked])
        self._store(ekf)
        if self._filled > BLOCK:
            with np.errstate(all="ignore"):
                self._end_block(ekf)
            self._filled = 0
            self._store(ekf)

    def save(self) -> Saved:
        """As `Adapter.save`."""
        saved = self._block() | {"filled": np.array(self._filled)} | prefixed("jumps", self._test.state)
        saved |= prefixed("drift", self._learner.state) if self._learner else {}
        return {name: array.copy() for name, array in saved.items()}

    def load(self, saved: Saved) -> None:
        """As `Adapter.load`."""
        self._filled = int(saved["filled"])
        for name, array in self._block().items():
            array[...] = saved[name]
        for prefix, holder in (("jumps", self._test), ("drift", self._learner)):
            if holder:
                holder.state = {name: array.copy() for name, array in under(prefix, saved).items()}

    def inherit(self, saved: Saved, system: System) -> None:
        """Take over what the adapter of `system` that `saved` this knew of the parameters that they share."""
        theirs = [v.name for v in system.states if v.kind == "parameter"]
        here = [k for k, name in enumerate(self._names) if name in theirs]
        there = [theirs.index(self._names[k]) for k in here]
        for prefix, holder in (("jumps", self._test), ("drift", self._learner)):
            for name, array in holder.state.items() if holder else ():
                array[..., here] = saved[f"{prefix}/{name}"][..., there]

    def _block(self) -> Saved:
        return {"times": self._times, "means": self._means, "covariances": self._covariances}

    def _store(self, ekf: Ekf) -> None:
        row, tracked = self._filled, self._tracked
        self._times[row], self._means[row] = ekf.time, ekf.point[tracked]
        self._covariances[row] = ekf.covariance[tracked, tracked]
        self._filled += 1

    def _end_block(self, ekf: Ekf) -> None:
        drift, sd = ekf.propagator.noise[self._tracked], np.sqrt(self._covariances[-1].diagonal())
        scores = scores_of(self._times, self._means, self._covariances, drift)
        clipped = self._test.clipped(scores)
        if (jumps := self._test.jumps(scores, clipped, sd)) is not None:
            reopen(ekf.covariance, self._tracked, jumps)
            self._report(ekf, "reopened", jumps)
        if self._learner is None:
            return
        if jumps is None:
            learnt = self._learner.learnt(scores, clipped, drift, self._times[-1] - self._times[0])
        else:
            learnt = self._learner.reopened(jumps, drift, sd, ekf.time)
        if (changed := learnt != drift).any():
            ekf.propagator.set_noise(np.concatenate([ekf.propagator.noise[: self._tracked.start], learnt]))
            self._report(ekf, "noise", learnt * changed)

    def _report(self, ekf: Ekf, kind: str, values: Array) -> None:
        ekf.events += [
            Event(ekf.time, kind, self._names[k], float(values[k])) for k in np.flatnonzero(values)
        ]


def doubts(system: System, sd: Array, elapsed: Array) -> tuple[str, ...]:
    """A note on the tracked parameters whose `sd` was never much below what it would be without readings."""
    names = [
        v.name
        for k, v in enumerate(system.states)
        if v.kind == "parameter"
        and (v.sd or v.noise)
        and (sd[:, k] >= UNDETERMINED * np.sqrt(v.sd**2 + v.noise**2 * elapsed)).all()
    ]
    if not names:
        return ()
    return (
        f"These data cannot determine {listed(names, 8)}: the readings took less than a third off the sd, so "
        "the estimate rests on the starting value. Move the inputs more, track fewer parameters, or add a "
        "sensor; `plantest check` says which.",
    )
