"""The Kalman filter for sampled readings."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from plantest.errors import InputError
from plantest.linear import checks
from plantest.linear.correction import corrected, optimal_gain
from plantest.linear.estimate import LinearEstimate
from plantest.linear.record import Record, Table, stepper
from plantest.linear.system import LinearSystem, SystemLike, forcing_of, noise_of, offset_of, start_of


def kalman_filter(
    system: SystemLike | Callable[[float], SystemLike],
    data: Table,
    initial: ArrayLike | None = None,
    *,
    covariance: ArrayLike,
    gain: ArrayLike | None = None,
) -> LinearEstimate:
    """Filter `data`, from the mean `initial` and its `covariance` before the first row's readings.

        correct:  K = P C' (C P C' + R)^-1,  x += K (y - C x - D u),  P = (I - K C) P (I - K C)' + K R K'
        predict:  x = A x + B u,  P = A P A' + Q

    (Chisci, "Stima dello stato di un sistema dinamico", 7.4.) A continuous system gives the hybrid filter
    (7.8), for rows at any times. A function from time to a system gives a time-varying one, which is asked
    for at each row and held until the next. A fixed `gain` replaces K, and P stays true for it.
    """
    varying = callable(system) and not hasattr(system, "dt")
    first = LinearSystem.of(system(_first_time(data)) if varying else system)
    record = Record.of(first, data)
    x, P = start_of(first, initial), checks.covariance("covariance", covariance, len(first.states))
    fixed = None if gain is None else checks.matrix("gain", gain, *first.C.T.shape)
    now, step_over, intervals, rows = first, stepper(first), record.intervals(), []
    for row, (inputs, readings) in enumerate(zip(record.inputs, record.readings, strict=True)):
        if varying and row:
            now = _alike(first, system(record.times[row]), record.times[row])
            step_over = stepper(now)
        C, R = now.C, noise_of(now)[1]
        innovation = readings - C @ x - offset_of(now, inputs)
        read = ~np.isnan(innovation)
        K = np.zeros(C.T.shape)
        K[:, read] = optimal_gain(P, C[read], R[np.ix_(read, read)]) if fixed is None else fixed[:, read]
        mean, spread = x + K[:, read] @ innovation[read], corrected(P, C, R, K)
        rows.append((mean, spread, x, P, K, innovation, C @ P @ C.T + R))
        if row < len(intervals):
            step = step_over(intervals[row])
            x, P = step.A @ mean + forcing_of(step, inputs), step.A @ spread @ step.A.T + noise_of(step)[0]
    means, spreads, predictions, predicted_spreads, gains, innovations, S = map(
        np.array, zip(*rows, strict=True)
    )
    return LinearEstimate(
        mean=record.frame(means, first.states),
        covariance=spreads,
        predicted=record.frame(predictions, first.states),
        predicted_covariance=predicted_spreads,
        gain=gains,
        innovations=record.frame(innovations, first.outputs),
        innovation_covariance=S,
    )


def _first_time(data: Table) -> float:
    clock = LinearSystem(0.0)
    timed = "time" in data or getattr(getattr(data, "index", None), "name", None) == "time"
    return float(Record.of(clock, data, with_readings=False).times[0]) if timed else 0.0


def _alike(first: LinearSystem, later: SystemLike, time: float) -> LinearSystem:
    later = LinearSystem.of(later)
    for field in ("states", "inputs", "outputs", "dt"):
        if getattr(later, field) != getattr(first, field):
            raise InputError(f"The system at time {time:g} differs from the first in its {field}.")
    return later
