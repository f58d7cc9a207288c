"""Recursive autocovariance least squares: noise levels that follow the data while a filter runs.

After Carinci's thesis, 5.3.3, which solves at every row. Here a row is only stored. After each block of rows
its autocovariances are fitted, against a memory of what earlier blocks said that fades by the forgetting
factor per row.
"""

import numpy as np

from plantest.arrays import Array
from plantest.estimators.contract import Event, Saved, prefixed, under
from plantest.estimators.ekf import Ekf
from plantest.model.system import System
from plantest.tuning.autocovariance import bands, screened
from plantest.tuning.fading import FadingFit, Posterior
from plantest.tuning.levels import Levels, declared_groups
from plantest.tuning.linearised import error_model, usual_interval, variances_of
from plantest.tuning.sensitivity import Response, reading_cycle, response

FIRST_BLOCK, LONGEST_BLOCK, GROWTH = 50, 250, 1.3  # short blocks at first mend a poor start soon
BLOCKS_IN_MEMORY = 4
START = 10  # rows that say more about the initial state than about the noise
JUMP, MOST_SKIPS = 5.0, 2  # sds of a tracked parameter, and blocks in a row
HORIZON = 1000
STALE, AGEING = 0.5, 0.1  # in the logarithm of a level: when the response is built anew, and a block's share


class RecursiveAls:
    """An adapter of an `Ekf`. It learns the levels of states and sensors, and leaves drifts alone.

    `window` is the number of lags that are fitted.
    """

    def __init__(self, ekf: Ekf, *, window: int, forgetting: float) -> None:
        system = ekf.system
        self._tracked = [k for k, state in enumerate(system.states) if state.kind == "parameter"]
        self._of = _levels(system, variances_of(ekf))
        prior, self._window = self._of.prior, window
        self._fit = FadingFit(prior, forgetting, centred=bool(self._tracked)) if len(prior) else None
        self._posterior = Posterior(prior, np.zeros((len(prior), len(prior))), np.zeros(len(prior)))
        self._longest = max(2 * window, min(LONGEST_BLOCK, round(1 / (BLOCKS_IN_MEMORY * forgetting))))
        self._buffer = np.zeros((self._longest, 1 + len(system.sensors)))  # the time, then the innovations
        self._filled, self._due = -START, max(2 * window, min(FIRST_BLOCK, self._longest))
        self._parameters, self._skips = self._means_and_variances(ekf), 0
        # The response is per share of each level, in which it changes slowly, and so serves many blocks.
        self._response: Response | None = None
        self._built_at, self._freshness = prior, 0.0

    def after_update(self, ekf: Ekf) -> None:
        """Store the row, and at the end of a block fit the levels."""
        if self._fit is None or not ekf.record.log_likelihood[0]:
            return
        if self._filled == -START:
            self._report_levels(ekf)
        if 0 <= self._filled < self._due:
            self._buffer[self._filled, 0], self._buffer[self._filled, 1:] = ekf.time, ekf.whitened
        self._filled += 1
        if self._filled >= self._due:
            with np.errstate(all="ignore"):
                self._end_block(ekf, self._fit)

    def save(self) -> Saved:
        """As `Adapter.save`."""
        counters = np.array([self._filled, self._due, self._skips, self._freshness])
        saved = {"buffer": self._buffer, "parameters": self._parameters, "built_at": self._built_at}
        saved |= self._posterior._asdict() | {"counters": counters}
        saved |= prefixed("response", self._response._asdict()) if self._response else {}
        return {name: array.copy() for name, array in saved.items()}

    def load(self, saved: Saved) -> None:
        """As `Adapter.load`."""
        own = {name: array.copy() for name, array in saved.items()}
        self._buffer, self._parameters, self._built_at = own["buffer"], own["parameters"], own["built_at"]
        self._posterior = Posterior(*(own[name] for name in Posterior._fields))
        self._filled, self._due, self._skips = map(int, own["counters"][:3])
        self._freshness = float(own["counters"][3])
        self._response = Response.of(kept) if (kept := under("response", own)) else None

    def inherit(self, saved: Saved, system: System) -> None:
        """Take over the evidence on the levels that it shares with the adapter of `system` that `saved` this."""
        declared = np.array([v.noise for v in system.states] + [s.sd for s in system.sensors]) ** 2
        theirs = _levels(system, declared).names
        here = [k for k, name in enumerate(self._of.names) if name in theirs]
        there = [theirs.index(self._of.names[k]) for k in here]
        levels, information, score = (array.copy() for array in self._posterior)
        levels[here], score[here] = saved["levels"][there], saved["score"][there]
        information[here] = information[:, here] = 0.0
        information[np.ix_(here, here)] = saved["information"][np.ix_(there, there)]
        self._posterior = Posterior(levels, information, score)
        if here:
            self._due = int(saved["counters"][1])

    def _end_block(self, ekf: Ekf, fit: FadingFit) -> None:
        """End the block, unless this row is unfit to linearise about."""
        if (modelled := self._current_response(ekf)) is None:
            return
        white = screened(self._buffer[: self._due, 1:])
        self._filled, self._due = 0, min(round(GROWTH * self._due), self._longest)
        # While the filter catches up with a parameter's jump, its innovations say nothing about the noise.
        # A parameter that keeps jumping is more likely chasing noise that is set too low.
        self._skips = self._skips + 1 if self._jumped(ekf) else 0
        if 0 < self._skips <= MOST_SKIPS:
            return
        if (posterior := fit.updated(self._posterior, modelled, white)) is None:
            self._response = None
            ekf.events.append(Event(ekf.time, "failed_solve", self._of.names[0].split(".")[0]))
            return
        self._posterior, states = posterior, len(ekf.system.states)
        variances = self._of.applied(posterior.levels, variances_of(ekf))
        ekf.propagator.set_noise(np.sqrt(variances[:states]))
        ekf.sensor_variance[:] = variances[states:]
        self._report_levels(ekf)

    def _jumped(self, ekf: Ekf) -> bool:
        """Whether a tracked parameter has moved further since the last call than the filter had expected."""
        (mean, variance), self._parameters = self._parameters, self._means_and_variances(ekf)
        allowed = variance + ekf.propagator.noise[self._tracked] ** 2 * (ekf.time - self._buffer[0, 0])
        return bool(((self._parameters[0] - mean) ** 2 > JUMP**2 * allowed).any())

    def _means_and_variances(self, ekf: Ekf) -> Array:
        return np.array([ekf.point[self._tracked], ekf.covariance.diagonal()[self._tracked]])

    def _current_response(self, ekf: Ekf) -> Response | None:
        """The kept response, or a new one if it is stale. None while the row is unfit to build one on."""
        if self._response and np.abs(np.log(self._posterior.levels / self._built_at)).max() < self._freshness:
            self._freshness -= AGEING
            return self._response
        block = self._buffer[: self._due]
        # If the rows have slowed down for good, none as short as the block's will come.
        dt = max(usual_interval(block[:, 0]), ekf.interval.dt if self._filled > self._due + START else 0.0)
        if (model := error_model(ekf, self._of.shares * self._posterior.levels[:, None], dt)) is None:
            return None
        cycle = reading_cycle(np.isfinite(block[:, 1:]))
        edges = bands(max(self._window, min(2 * len(cycle), self._due)))
        self._response = response(model, cycle, edges, HORIZON)
        # A long cycle takes longer to build, and is kept for longer.
        self._built_at, self._freshness = self._posterior.levels, STALE * len(cycle) ** 0.4
        return self._response

    def _report_levels(self, ekf: Ekf) -> None:
        of_states = self._of.shares[:, : len(ekf.system.states)].sum(axis=1) > 0
        for name, is_state, level in zip(self._of.names, of_states, self._posterior.levels, strict=True):
            ekf.events.append(Event(ekf.time, "noise" if is_state else "sensor_sd", name, float(level**0.5)))


def _levels(system: System, variances: Array) -> Levels:
    """Those that are learnt: all but the drifts, and none without a sensor."""
    groups: list[str | None] = list(declared_groups(system).values())
    for k, state in enumerate(system.states):
        if state.kind == "parameter":
            groups[k] = None
    return Levels.of(groups if system.sensors else [], variances)
