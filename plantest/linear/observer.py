"""Observers with a fixed gain: Luenberger, deadbeat and open loop."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.linear import checks
from plantest.linear.gramians import lyapunov
from plantest.linear.modes import Poles, eigenvalues, hidden_mode, lasting, reachable, written
from plantest.linear.placement import place
from plantest.linear.record import Record, Table, require_complete
from plantest.linear.sampling import balance, hold
from plantest.linear.system import LinearSystem, SystemLike, forcing_of, noise_of, offset_of, start_of


@dataclass(frozen=True, eq=False)
class Observer:
    """A copy of `system` that is pulled towards the readings (Luenberger, "An introduction to observers").

        dx/dt or x+ = A x + B u + gain (y - C x - D u)

    `gain` has a row for each state and a column for each output.
    """

    system: LinearSystem
    gain: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", LinearSystem.of(self.system))
        object.__setattr__(self, "gain", checks.matrix("gain", self.gain, *self.system.C.T.shape))

    @property
    def poles(self) -> Poles:
        """The eigenvalues of A - gain C, at which the error decays."""
        return eigenvalues(self._error_dynamics)

    @property
    def _error_dynamics(self) -> Array:
        return self.system.A - self.gain @ self.system.C

    def error_covariance(self) -> Array:
        """The covariance at which the error settles under Q and R; R is an intensity if continuous."""
        Q, R = noise_of(self.system)
        return lyapunov(self._error_dynamics, Q + self.gain @ R @ self.gain.T, self.system.dt is not None)

    def run(self, data: Table, initial: ArrayLike | None = None) -> pd.DataFrame:
        """The estimate of each state at each row of `data`.

        A discrete observer's estimate has used the readings before its row, and skips absent ones. A
        continuous observer sees the readings joined by straight lines.
        """
        record = Record.of(self.system, data, with_readings=bool(self.gain.any()))
        forcing = forcing_of(self.system, record.inputs)
        readings = np.zeros((len(forcing), len(self.system.outputs)))
        if self.gain.any():
            readings = record.readings - offset_of(self.system, record.inputs)
        start = start_of(self.system, initial)
        if self.system.dt is None:
            require_complete(readings, self.system.outputs, "only a discrete observer can skip a reading")
            return record.frame(self._flow(start, forcing, readings, record.intervals()), self.system.states)
        return record.frame(self._steps(start, forcing, readings), self.system.states)

    def _steps(self, start: Array, forcing: Array, readings: Array) -> list[Array]:
        states = [start]
        for push, reading in zip(forcing[:-1], readings[:-1], strict=True):
            innovation = np.nan_to_num(reading - self.system.C @ states[-1])
            states.append(self.system.A @ states[-1] + push + self.gain @ innovation)
        return states

    def _flow(self, start: Array, forcing: Array, readings: Array, intervals: list[float]) -> list[Array]:
        n, p = self.gain.shape
        # The reading joins the state, and is driven by its slope.
        joint = np.block([[self._error_dynamics, self.gain], [np.zeros((p, n + p))]])
        span = lru_cache(maxsize=32)(lambda interval: hold(joint, interval))
        states = [start]
        for row, interval in enumerate(intervals):
            transition, integral = span(interval)
            slope = (readings[row + 1] - readings[row]) / interval
            states.append(
                transition[:n] @ np.r_[states[-1], readings[row]] + integral[:n] @ np.r_[forcing[row], slope]
            )
        return states


def luenberger(system: SystemLike, poles: ArrayLike) -> Observer:
    """The observer whose error decays at `poles`, which may be repeated or come in complex pairs.

    With fewer poles than states, they replace the slowest modes that the sensors see, and the rest stay.
    """
    system = LinearSystem.of(system)
    try:
        gain = place(system.A.T, system.C.T, poles, discrete=system.dt is not None, reach="its sensors see")
    except InputError:
        if cause := hidden_mode(system):
            raise InputError(f"No gain makes this system settle: {cause}.") from None
        raise
    return Observer(system, gain.T)


def deadbeat(system: SystemLike) -> Observer:
    """The discrete observer with every movable pole at zero, which settles in the fewest steps."""
    system = LinearSystem.of(system)
    if system.dt is None:
        raise InputError("A deadbeat observer needs a discrete system. Use system.discretise(dt).")
    A, scale = balance(system.A.T)
    seen, _ = reachable(A, system.C.T / scale[:, None])
    return luenberger(system, np.zeros(seen.shape[1]))


def open_loop(system: SystemLike) -> Observer:
    """The observer that ignores the readings, so that its error decays as the system itself does."""
    system = LinearSystem.of(system)
    if len(stuck := lasting(system.A, system.dt is not None)):
        raise InputError(
            f"An open-loop observer never forgets its start: the mode at {written(stuck)} does not decay."
        )
    return Observer(system, np.zeros(system.C.T.shape))
