"""One part's EKF: its arrays for the compiled phases, and the few things that are left to Python."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantest.arrays import Array
from plantest.distributed.columns import Columns
from plantest.distributed.messages import NEWS, Board
from plantest.distributed.partition import Part
from plantest.distributed.phases import BLOWN, INTEGRATE
from plantest.distributed.station import AS_KEPT, LOST, SPAN, STRIKES, Station
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved
from plantest.estimators.ekf import AdapterFactory, Ekf
from plantest.numerics.flow import Interval
from plantest.numerics.transition import KEEPING, TOLERANCE, Transition

RESTART_SDS = 10.0  # times the initial sds
MOST_RESTARTS = 3


@dataclass(frozen=True)
class Scheme:
    """How every filter of a network works. Without `correlated`, neighbours use each other's means alone."""

    correlated: bool = True
    gain_factor: float = 1.0
    screen: bool = True
    adapters: Sequence[AdapterFactory] = ()


class LocalFilter:
    """An `Ekf` whose steps are taken by `phases`, on the `station` that shares its arrays."""

    def __init__(self, part: Part, columns: Columns, board: Board, scheme: Scheme) -> None:
        self.part, self._board, system = part, board, part.system
        self.ekf = ekf = Ekf(
            system, screen=scheme.screen, gain_factor=scheme.gain_factor, adapters=scheme.adapters
        )
        flow, functions, propagator = ekf.flow, ekf.flow.functions, ekf.propagator
        keeping = 0.0 if functions.linear else KEEPING * TOLERANCE
        self.station = Station(
            flow.dae,
            functions.jacobian,
            functions.readings,
            functions.reported,
            functions.outlets,
            ekf.reading,
            ekf.point,
            ekf.prior,
            ekf.covariance,
            ekf.record.flat,
            propagator.intensity,
            propagator.middle,
            propagator.entries,
            columns=Columns(*map(np.array, columns)),  # Ray's arrays are read-only
            incoming=board.table(part.incoming, True),
            outgoing=board.table(part.outgoing, False),
            correlated=scheme.correlated,
            has_direct=any(link.direct for link in part.incoming),
            waits=any(not link.direct for link in part.incoming),
            keeping=-1.0 if flow.exact or flow.discrete else keeping,
            status=np.zeros(4),
            reference=ekf.point[len(system.states) : flow.size].copy(),
            outlet_jacobian=np.zeros((len(system.outlets), flow.size)),
            course=np.zeros((4, system.input_slice.stop - len(system.states))),
            sd=np.zeros(flow.size),
            trial=ekf.point.copy(),
            kept=np.array(ekf.transition),
            plain=np.array(ekf.transition),
            coupled=np.array(ekf.transition) if ekf.adapters else board.scratch(flow.size),
        )

    def help(self, need: int, time: float, dt: float, inputs: Array, announced: bool) -> bool:
        """Do what a phase stopped for, in the row at `time`. Gives False if the filter had to restart."""
        ekf, station = self.ekf, self.station
        try:
            if need == BLOWN:
                self._blame()
            station.trial[:] = ekf.point
            if need == INTEGRATE:
                ekf.flow.advance(station.trial, self._interval(time, dt), station.sd)
            else:
                station.plain[:] = ekf.propagator.advance(station.trial, self._interval(time, dt), station.sd)
                station.status[AS_KEPT] = 0.0
                self._share_exponential()
        except DivergenceError as error:
            error.time = time
            self._restart(error, inputs, announced)
            return False
        return True

    def adapt(self, time: float, dt: float) -> None:
        """Let the adapters act, at the end of a row."""
        ekf, station = self.ekf, self.station
        ekf.interval, ekf.transition = (
            Interval(time - dt, dt, station.course[:3]),
            Transition(*station.coupled.copy()),
        )
        for adapter in ekf.adapters:
            adapter.after_update(ekf)
        station.status[SPAN] = ekf.propagator.kept_span

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return self.ekf.save() | {name: array.copy() for name, array in self._arrays().items()}

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self.ekf.load(saved)
        for name, array in self._arrays().items():
            array[...] = saved[name]
        self._share_exponential()

    def _arrays(self) -> Saved:
        station = self.station
        return {"reference": station.reference, "outlets": station.outlet_jacobian, "status": station.status}

    def _interval(self, time: float, dt: float) -> Interval:
        dt = 0.0 if self.station.status[LOST] else dt
        return Interval(time - dt, dt, self.station.course[:3])

    def _share_exponential(self) -> None:
        self.station.kept[:], self.station.status[SPAN] = (
            self.ekf.propagator.kept,
            self.ekf.propagator.kept_span,
        )

    def _restart(self, error: DivergenceError, inputs: Array, announced: bool) -> None:
        """Go back to the initial state with wide error bars, and sit this row out. Raise if that is no use."""
        ekf, station, system = self.ekf, self.station, self.part.system
        station.status[STRIKES] += 1
        if station.status[LOST] or station.status[STRIKES] > MOST_RESTARTS:
            raise error
        station.status[LOST] = 1.0
        ekf.point[:] = system.point()
        ekf.point[len(system.states) : ekf.flow.size] = station.reference
        ekf.point[system.input_slice] = inputs[station.columns.inputs]
        ekf.prior[:] = ekf.point
        ekf.covariance[:] = np.diag([(RESTART_SDS * v.sd) ** 2 for v in system.states + system.inlets])
        # Without a last Jacobian, the next forecast tells the neighbours that its error is all new.
        station.outlet_jacobian[:] = 0.0
        if self.part.outgoing and not announced:
            self._board.cells[self._board.places(self.part.outgoing, NEWS)] = 0.0
        ekf.events.append(Event(error.time, "restart", error.variable))

    def _blame(self) -> None:
        flow, point = self.ekf.flow, self.ekf.point
        flow.require_finite(point)
        flow.settle(point)
        values, jacobian = flow.linearised(flow.functions.outlets, point)
        for k in np.flatnonzero(~np.isfinite(values + jacobian.sum(axis=1))):
            raise DivergenceError(self.part.system.outlets[k], "is no longer a finite number")
        self.ekf.blame()
