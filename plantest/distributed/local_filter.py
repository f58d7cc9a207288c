"""One part's EKF, with the four things that it does in each row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantest.data.rows import Rows
from plantest.distributed.messages import Board
from plantest.distributed.partition import Part
from plantest.distributed.receiving import absorb, aim, arrive, couple
from plantest.distributed.sending import post_covariance, send_forecast, send_news
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved
from plantest.estimators.ekf import AdapterFactory, Ekf
from plantest.numerics.flow import Interval
from plantest.numerics.transition import Transition

RESTART_SDS = 10.0  # times the initial sds
MOST_RESTARTS, FORGIVEN_PER_ROW = 3, 0.01


@dataclass(frozen=True)
class Scheme:
    """How every filter of a network works. Without `correlated`, neighbours use each other's means alone."""

    correlated: bool = True
    gain_factor: float = 1.0
    screen: bool = True
    adapters: Sequence[AdapterFactory] = ()


class LocalFilter:
    """Call `foresee`, `predict`, `announce` and `conclude` for each row k of the block given to `begin`.

    `foresee` needs the forecasts of its direct links, and `predict` all of them. `announce` needs the news
    of its direct links, and `conclude` all of it. After a blow-up in any of them, `restart` and call it again.
    """

    def __init__(self, part: Part, board: Board, scheme: Scheme) -> None:
        self.part, system = part, part.system
        self.ekf = Ekf(system, screen=scheme.screen, gain_factor=scheme.gain_factor, adapters=scheme.adapters)
        self._correlated, self._cells = scheme.correlated, board.cells
        self._incoming, self._outgoing = board.table(part.incoming, True), board.table(part.outgoing, False)
        self._states, size = len(system.states), self.ekf.flow.size
        self._inlets = self.ekf.point[self._states : size]
        self._reference = self._inlets.copy()
        self._outlet_jacobian = np.zeros((len(system.outlets), size))
        self._strikes = 0.0
        self._trial = self.ekf.point.copy()
        self._course = np.zeros((4, system.input_slice.stop - self._states))
        self._path = self._course[:3]
        self._has_direct = any(link.direct for link in part.incoming)
        self._waits = any(not link.direct for link in part.incoming)
        self._transition = self._coupling = self.ekf.transition
        self._lost_row = -1

    def begin(self, rows: Rows) -> None:
        """Take a block of rows with the part's own columns; `records` gets the results."""
        self._rows, self._lost_row = rows, -1
        self._dt, self._start = rows.dt.tolist(), (rows.time - rows.dt).tolist()
        self._logged = np.concatenate([rows.path, rows.inputs[:, None]], axis=1)
        self.records = np.zeros((len(rows), len(self.ekf.record.flat)))

    def foresee(self, k: int) -> None:
        """Send the forecast: from a trial prediction, with the inlets that have not been heard held."""
        if not len(self._outgoing):
            return
        ekf, interval = self.ekf, self._interval(k, heard_all=False)
        self._foreseen, self._trial[:] = interval, ekf.point
        self._sd = ekf.expected_sd(interval)
        self._transition = ekf.propagator.advance(self._trial, interval, self._sd)
        self._coupling = F, _, Q = self._coupled(heard_all=False)
        points = (ekf.point, ekf.propagator.middle, self._trial, self._trial)
        outlets, C = ekf.flow.functions.outlets, self._outlet_jacobian
        if send_forecast(
            ekf.flow.dae, outlets, self._outgoing, self._cells, points, self._course, C, ekf.covariance, F, Q
        ):
            self._blame()

    def predict(self, k: int) -> None:
        """Predict along the neighbours' forecasts, and correct with the part's own readings."""
        ekf, foreseen = self.ekf, len(self._outgoing) and k != self._lost_row
        interval = self._interval(k, heard_all=True) if self._waits or not foreseen else self._foreseen
        if not foreseen:
            self._transition = ekf.propagator.advance(ekf.point, interval, ekf.expected_sd(interval))
        elif self._waits and self._correlated and self._states and interval.dt:
            ekf.flow.advance(ekf.point, interval, self._sd)
        else:
            ekf.point[:] = self._trial
        ekf.spread(
            interval, self._coupling if foreseen and not self._waits else self._coupled(heard_all=True)
        )
        arrive(self._incoming, self._cells, self._course, self._inlets, self._reference)
        if len(self._outgoing):
            post_covariance(self._outgoing, self._cells, self._outlet_jacobian, ekf.covariance, 0)
        readings = self._rows.readings[k]
        ekf.correct(self._rows.inputs[k], readings * np.nan if k == self._lost_row else readings)

    def announce(self, k: int) -> None:
        """Send the news, which includes what came over direct links."""
        if len(self._outgoing):
            if self._has_direct:
                self._absorb(direct=1)
            ekf, C = self.ekf, self._outlet_jacobian
            outlets = ekf.flow.functions.outlets
            if send_news(outlets, self._outgoing, self._cells, ekf.point, ekf.prior, C, ekf.covariance):
                self._blame()

    def conclude(self, k: int) -> None:
        """Take in the other news, and record the row."""
        if self._waits:
            self._absorb(direct=0)
        self.ekf.conclude()
        self.records[k] = self.ekf.record.flat
        if self._strikes:
            self._strikes = max(self._strikes - FORGIVEN_PER_ROW, 0.0)

    def restart(self, k: int, error: DivergenceError) -> None:
        """Go back to the initial state with wide error bars, and sit row k out. Raise if that is no use."""
        ekf, system, time = self.ekf, self.part.system, float(self._rows.time[k])
        self._strikes += 1
        if k == self._lost_row or self._strikes > MOST_RESTARTS:
            error.time = time
            raise error
        self._lost_row = k
        ekf.point[:] = system.point()
        self._inlets[:], ekf.point[system.input_slice] = self._reference, self._rows.inputs[k]
        ekf.prior[:] = ekf.point
        ekf.covariance = np.diag([(RESTART_SDS * v.sd) ** 2 for v in system.states + system.inlets])
        self._outlet_jacobian[:] = 0.0
        post_covariance(self._outgoing, self._cells, self._outlet_jacobian, ekf.covariance, 0)
        ekf.events.append(Event(time, "restart", error.variable))

    def save(self) -> Saved:
        """As `Estimator.save`."""
        own = {"reference": self._reference, "outlets": self._outlet_jacobian, "strikes": self._strikes}
        return self.ekf.save() | {name: np.array(value) for name, value in own.items()}

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self.ekf.load(saved)
        self._reference[:], self._outlet_jacobian[:] = saved["reference"], saved["outlets"]
        self._strikes = float(saved["strikes"])

    def _interval(self, k: int, heard_all: bool) -> Interval:
        if self._logged.size:
            self._course[:, len(self._inlets) :] = self._logged[k]
        aim(
            self._incoming,
            self._cells,
            heard_all,
            self._correlated,
            self._inlets,
            self._reference,
            self._course,
        )
        if k == self._lost_row:
            return Interval(self._start[k] + self._dt[k], 0.0, self._path)
        return Interval(self._start[k], self._dt[k], self._path)

    def _coupled(self, heard_all: bool) -> Transition:
        if not self._correlated or not (len(self._incoming) if heard_all else self._has_direct):
            return self._transition
        F, Q = couple(self._incoming, self._cells, heard_all, self._states, *self._transition)
        return Transition(F, self._transition.late, Q)

    def _absorb(self, direct: int) -> None:
        ekf, links = self.ekf, self._incoming
        if absorb(
            ekf.flow.dae, links, self._cells, direct, ekf.point, ekf.prior, ekf.covariance, self._reference
        ):
            self._blame()

    def _blame(self) -> None:
        self.ekf.flow.settle(self.ekf.point)
        raise DivergenceError(
            (self.part.system.outlets or self.part.units)[0], "is no longer a finite number"
        )
