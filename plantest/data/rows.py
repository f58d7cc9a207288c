"""Readings as a filter takes them: in the order in which they were sampled, with the inputs between."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plantest.arrays import Array, Indices
from plantest.data.measures import seconds_per
from plantest.model.system import System

SAME_TIME = 1e-3  # a late sample this near a row, as a share of the interval there, was taken at that row
GAP = 3.5  # usual intervals
MOST_FILLERS = 2000


@dataclass(frozen=True, eq=False)
class Rows:
    """A block of rows, in the order of a system's inputs and sensors. An absent reading is NaN.

    Row k ends an interval `dt[k]`, at `time[k]` after the first row of the run, which has an interval of
    zero. `path[k]` holds the inputs at that interval's start, middle and end, and `inputs[k]` those that
    apply from its end.
    """

    time: Array
    dt: Array
    path: Array
    inputs: Array
    readings: Array

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(self.time[rows], self.dt[rows], self.path[rows], self.inputs[rows], self.readings[rows])

    def columns(self, inputs: Indices, sensors: Indices) -> "Rows":
        """The same rows, with only these inputs and sensors, in arrays of their own."""
        taken = (self.path.take(inputs, 2), self.inputs.take(inputs, 1), self.readings.take(sensors, 1))
        return Rows(self.time, self.dt, *taken)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rows that a filter steps through, which can be more than the data has.

    `shown` is the place among them of each row of the data. `sampled[j]`, for a sensor j with a delay, is
    the place where each data row's reading was applied, or -1.
    """

    rows: Rows
    shown: Indices
    sampled: dict[int, Indices]


def elapsed(index: pd.Index, time_unit: str) -> Array:
    """The time since the first row, in the plant's unit."""
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray((index - index[0]) / pd.Timedelta(seconds=seconds_per(time_unit)), dtype=float)
    return np.asarray(index, dtype=float) - float(index[0])


def schedule(frame: pd.DataFrame, system: System, time_unit: str, shortest: float | None = None) -> Schedule:
    """Lay out a frame that has a column for each tag.

    A delayed reading moves back to when its sample was taken; one from before the first row is left out.
    If `shortest` is given, long gaps are filled with empty rows, no closer together than that.
    """
    logged = elapsed(frame.index, time_unit)
    readings = frame[[sensor.tag for sensor in system.sensors]].to_numpy(dtype=float)
    taken = {j: _snapped(logged - s.delay, logged) for j, s in enumerate(system.sensors) if s.delay}
    usable = {j: (times >= 0) & ~np.isnan(readings[:, j]) for j, times in taken.items()}
    extra = [times[usable[j]] for j, times in taken.items()]
    time = np.unique(np.concatenate([logged, *extra, [] if shortest is None else _fillers(logged, shortest)]))
    shown = np.searchsorted(time, logged)
    placed = np.full((len(time), len(system.sensors)), np.nan)
    placed[shown] = readings
    sampled = {j: np.where(usable[j], np.searchsorted(time, times), -1) for j, times in taken.items()}
    for j, places in sampled.items():
        placed[:, j] = np.nan
        placed[places[usable[j]], j] = readings[usable[j], j]

    inputs, path = np.empty((len(time), len(system.inputs))), np.empty((len(time), 3, len(system.inputs)))
    for j, tag in enumerate(system.inputs):
        values = frame[tag.tag].to_numpy(dtype=float)
        known = ~np.isnan(values)
        if tag.interpolate:
            inputs[:, j] = np.interp(time, logged[known], values[known])
        else:
            inputs[:, j] = values[known][np.maximum(np.searchsorted(logged[known], time, "right") - 1, 0)]
        start = np.concatenate([inputs[:1, j], inputs[:-1, j]])
        end = inputs[:, j] if tag.interpolate else start
        path[:, :, j] = np.column_stack([start, (start + end) / 2, end])
    return Schedule(Rows(time, np.diff(time, prepend=0.0), path, inputs, placed), shown, sampled)


def _snapped(times: Array, grid: Array) -> Array:
    """The times, each moved onto the grid if only rounding keeps it off."""
    if len(grid) < 2:
        return times
    after = np.clip(np.searchsorted(grid, times), 1, len(grid) - 1)
    nearest = np.where(times - grid[after - 1] < grid[after] - times, grid[after - 1], grid[after])
    return np.where(np.abs(times - nearest) <= SAME_TIME * (grid[after] - grid[after - 1]), nearest, times)


def _fillers(logged: Array, shortest: float) -> Array:
    """Times inside each gap, spaced like the rows before it. Later rows do not change them."""
    dt = np.diff(logged)
    usual = pd.Series(dt).rolling(9, min_periods=1).median().shift().fillna(shortest or np.inf)
    spacing = np.maximum(usual.to_numpy(), shortest)
    pieces = [
        np.linspace(logged[k], logged[k + 1], min(round(dt[k] / spacing[k]), MOST_FILLERS) + 1)[1:-1]
        for k in np.flatnonzero(dt > GAP * spacing)
    ]
    return np.concatenate([[], *pieces])
