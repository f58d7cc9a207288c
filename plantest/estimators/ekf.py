"""The continuous-discrete extended Kalman filter for DAEs: of the whole plant, or of one part of it."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from plantest.arrays import Array
from plantest.data.rows import Rows
from plantest.errors import DivergenceError
from plantest.estimators.block import CORRECT, DIVERGED, PREDICT, Block, Jumps, filter_rows
from plantest.estimators.contract import Estimator, Saved, prefixed, under
from plantest.estimators.correction import Reading, describe, read
from plantest.estimators.screening import fresh_memory
from plantest.estimators.switched import clear_straddle, no_straddle, straddle_outputs, straddle_readings
from plantest.model.system import System
from plantest.numerics.covariance import expected_sd, spread
from plantest.numerics.exponential import Transition, standstill
from plantest.numerics.flow import Flow, Interval, held
from plantest.numerics.transition import Propagator


class Adapter(Protocol):
    """Changes a running filter: its noise levels, or its covariance."""

    def after_update(self, ekf: "Ekf") -> None:
        """Called once for each row, when its record is complete."""

    def save(self) -> Saved:
        """As `Estimator.save`."""

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""


AdapterFactory = Callable[["Ekf"], Adapter]  # it must pickle, to reach the actors


class Ekf(Estimator):
    """The filter's vector is the system's states, then the inlets of a part; `covariance` covers both.

    After a row, `interval` and `transition` describe the last prediction, `sensitivity` is H, and `gain`
    is K', with zero rows for unused readings. `whitened` is the innovation over the Cholesky factor of its
    covariance, NaN where unused. An adapter may change `covariance` and `sensor_variance` in
    place, and call `propagator.set_noise`.
    """

    def __init__(
        self,
        system: System,
        *,
        screen: bool = True,
        gain_factor: float = 1.0,
        adapters: Sequence[AdapterFactory] = (),
    ) -> None:
        super().__init__(system)
        self.flow = Flow(system)
        self.propagator = Propagator(self.flow)
        size, sensors = self.flow.size, len(system.sensors)
        self.point = system.point()
        self.prior = self.point.copy()  # the point before the row's readings, for smoothing
        self.covariance = np.diag([v.sd**2 for v in system.states + system.inlets]).reshape(size, size)
        self.sensor_variance = np.array([sensor.sd**2 for sensor in system.sensors], dtype=float)
        self.sensitivity, self.gain = np.zeros((sensors, size)), np.zeros((sensors, size))
        self.interval = Interval(0.0, 0.0, held(self.point[len(system.states) : system.input_slice.stop]))
        self.transition = standstill(size)
        self._memory = fresh_memory(sensors, screen)
        self.whitened, self.gain_factor = np.full(sensors, np.nan), float(gain_factor)
        self.reading = Reading(
            self.sensor_variance,
            self._memory,
            self.sensitivity,
            self.gain,
            self.whitened,
            self.record.innovation,
            self.record.innovation_sd,
            self.record.verdict,
            self.record.log_likelihood,
            self.gain_factor,
            no_straddle(self.flow),
        )
        self.adapters = [make(self) for make in adapters]

    @property
    def time(self) -> float:
        """The time of the current row, after the first."""
        return self.interval.time + self.interval.dt

    @property
    def informed(self) -> bool:
        """Whether any reading corrected the estimate in this row."""
        return bool(self.record.log_likelihood[0])

    def error_step(self) -> tuple[Array, Array]:
        """F and Q of the error's last step, from just after this filter's readings to just before the next."""
        return self.transition.whole, self.transition.noise

    def own_covariance(self) -> Array:
        """The covariance from which `error_step` starts."""
        return self.covariance

    def run(self, rows: Rows, out: Array) -> None:
        """As `Runner.run`. Other forms, adapters, and switches in discrete time need Python in each row."""
        flow, propagator, switches = self.flow, self.propagator, self.flow.switches
        if type(self) is not Ekf or self.adapters or (switches and flow.discrete):
            return super().run(rows, out)
        arrays = (rows.time, rows.dt, rows.path, rows.inputs, rows.readings)
        block, k = Block(*(np.require(array, float, ["C", "W"]) for array in arrays)), 0
        jumps = None
        if switches:
            acting = switches.acting
            jumps = Jumps(switches.surfaces, switches.staircase, acting["readings"], acting["reported"])
        model = (
            propagator.state,
            propagator.switching,
            jumps,
            flow.functions.readings,
            flow.functions.reported,
        )
        while k < len(rows):
            clear_straddle(self.reading.straddle)
            k, stage, self.covariance = filter_rows(
                *model,
                self.reading,
                self.record.flat,
                self.point,
                self.covariance,
                propagator.intensity,
                block,
                out,
                k,
            )
            if k < len(rows):
                self._finish_row(block, k, stage)
                out[k], k = self.record.flat, k + 1
        return None

    def _finish_row(self, block: Block, k: int, stage: int) -> None:
        time, dt = float(block.time[k]), float(block.dt[k])
        try:
            if stage == DIVERGED:
                self.raise_divergence()
            if stage == PREDICT:
                self.predict(Interval(time - dt, dt, block.path[k]))
            if stage in (PREDICT, CORRECT):
                self.correct(block.inputs[k], block.readings[k])
            self.conclude()
        except DivergenceError as error:
            error.time = time
            raise

    def predict(self, interval: Interval) -> None:
        """x follows the DAE, and P = F P F' + Q along its path."""
        # Without a gain this is the model alone, which keeps to its own path through a switch.
        sd, P = self.expected_sd(interval), self.covariance if self.gain_factor else None
        self.spread(interval, self.propagator.advance(self.point, interval, sd, P))

    def update(self, inputs: Array, readings: Array) -> None:
        """The Kalman update with the readings that pass the screen, kept within the states' bounds."""
        self.correct(inputs, readings)
        self.conclude()

    def expected_sd(self, interval: Interval) -> Array:
        """The scale of each error over an interval."""
        return expected_sd(self.covariance, self.propagator.intensity, interval.dt)

    def spread(self, interval: Interval, transition: Transition) -> None:
        """The covariance's share of a prediction."""
        self.interval, self.transition = interval, transition
        self.covariance = spread(self.covariance, transition.whole, transition.noise)

    def correct(self, inputs: Array, readings: Array) -> None:
        """The first half of `update`, in which the other forms of the filter differ."""
        flow = self.flow
        self.prior[:] = self.point
        if len(self.reading.straddle):
            self.point[self.system.input_slice] = inputs
            flow.settle(self.point)
            straddle_readings(flow, self.point, self.covariance, self.reading.straddle)
        if read(
            flow.dae, flow.functions.readings, self.reading, self.point, self.covariance, inputs, readings
        ):
            self.raise_divergence()

    def conclude(self) -> None:
        """The second half of `update`: fill the record, and let the adapters act."""
        flow, record = self.flow, self.record
        if describe(flow.dae, flow.functions.reported, self.point, self.covariance, record.mean, record.sd):
            self.raise_divergence()
        if flow.switches:
            straddle_outputs(flow, self.point, self.covariance, record.mean, record.sd)
        for adapter in self.adapters:
            adapter.after_update(self)

    def save(self) -> Saved:
        """As `Estimator.save`."""
        saved = {name: array.copy() for name, array in self._arrays().items()}
        for k, holder in enumerate(self._holders()):
            saved |= prefixed(str(k), holder.save())
        return saved

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        for name, array in self._arrays().items():
            array[...] = saved[name]
        for k, holder in enumerate(self._holders()):
            holder.load(under(str(k), saved))

    def _holders(self) -> list[Propagator | Adapter]:
        return [self.propagator, *self.adapters]

    def _arrays(self) -> Saved:
        return {
            "point": self.point,
            "covariance": self.covariance,
            "sensor_variance": self.sensor_variance,
            "screen": self._memory,
        }

    def raise_divergence(self) -> None:
        """Raise for the first thing that is no longer sound."""
        flow, system = self.flow, self.system
        flow.require_finite(self.point)
        flow.require_finite(np.diag(self.covariance), "has a variance that is no longer a finite number")
        flow.settle(self.point)
        values, jacobian = flow.linearised(flow.functions.readings, self.point)
        for k in np.flatnonzero(~np.isfinite(values + jacobian.sum(axis=1))):
            sensor = system.sensors[k]
            raise DivergenceError(
                sensor.measures or sensor.tag, f"has no finite value and slope for {sensor.tag}"
            )
        names = [variable.name for variable in system.variables + system.inlets]
        raise DivergenceError(
            names[np.argmax(~np.isfinite(self.record.mean))], "is no longer a finite number"
        )
