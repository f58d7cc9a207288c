"""A table of data, split into the times, inputs and readings of one linear system."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plantest.arrays import Array
from plantest.errors import InputError, suggest
from plantest.linear.system import LinearSystem

Table: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False)
class Record:
    """A row holds readings taken at its time (NaN where absent), and inputs that apply until the next row."""

    times: Array
    inputs: Array
    readings: Array

    @classmethod
    def of(cls, system: LinearSystem, data: Table, *, with_readings: bool = True) -> "Record":
        """Pick the columns that `system` names. Time is the column or the index called `time`."""
        try:
            frame = pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"data must be a frame, or a dict of columns of equal length: {error}."
            ) from None
        if len(frame) == 0:
            raise InputError("data has no rows.")
        if frame.index.name == "time" and "time" not in frame:
            frame = frame.reset_index()
        inputs = _columns(frame, system.inputs)
        require_complete(inputs, system.inputs, "an input is needed in every row")
        readings = _columns(frame, system.outputs if with_readings else ())
        return cls(_times(frame, system.dt), inputs, readings)

    def frame(self, values: ArrayLike, names: Sequence[str]) -> pd.DataFrame:
        """`values` with a row for each time and a column for each name."""
        return pd.DataFrame(np.asarray(values), index=pd.Index(self.times, name="time"), columns=list(names))

    def intervals(self) -> list[float]:
        """The time from each row to the next, without the rounding that would make equal ones differ."""
        return [float(f"{interval:.10e}") for interval in np.diff(self.times)]


def stepper(system: LinearSystem) -> Callable[[float], LinearSystem]:
    """A function from an interval to the discrete system that spans it, which remembers recent answers."""
    return lru_cache(maxsize=32)(system.discretise) if system.dt is None else lambda interval: system


def require_complete(values: Array, names: Sequence[str], reason: str) -> None:
    """Refuse an empty cell in `values`."""
    for row, column in np.argwhere(np.isnan(values))[:1]:
        raise InputError(f"data has no value for {names[column]} in row {row}: {reason}.")


def _columns(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    values = np.empty((len(frame), len(names)))
    for index, name in enumerate(names):
        if name not in frame:
            raise InputError(f"data has no column {name}.{suggest(name, map(str, frame.columns))}")
        if not pd.api.types.is_numeric_dtype(frame[name]):
            raise InputError(f"data column {name} must be one column of numbers.")
        values[:, index] = frame[name].to_numpy(dtype=float, na_value=np.nan)
        if np.isinf(values[:, index]).any():
            raise InputError(f"data column {name} is infinite in row {np.isinf(values[:, index]).argmax()}.")
    return values


def _times(frame: pd.DataFrame, dt: float | None) -> Array:
    if "time" not in frame:
        if dt is None:
            raise InputError("data needs a column or an index called time, since the system is continuous.")
        return dt * np.arange(len(frame), dtype=float)
    times = _columns(frame, ["time"])
    require_complete(times, ["time"], "every row needs one")
    intervals = np.diff(times[:, 0])
    for row in np.flatnonzero(intervals <= 0)[:1]:
        raise InputError(f"data time must increase, but does not in row {row + 1}.")
    if dt is not None:
        for row in np.flatnonzero(np.abs(intervals - dt) > 1e-3 * dt)[:1]:
            raise InputError(
                f"data row {row + 1} comes {intervals[row]:g} after the one before, but the system steps "
                f"every {dt:g}. Give a row for each step, with NaN for an absent reading."
            )
    return times[:, 0]
