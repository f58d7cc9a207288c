"""Readings as a filter takes them: in the order in which they were sampled, with the inputs between."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plantest.arrays import Array, Indices
from plantest.data.jitter import on_periods
from plantest.data.measures import seconds_per
from plantest.errors import listed
from plantest.model.system import System

SAME_TIME = 1e-3  # of the delay or the interval: a late sample this near a row was taken at that row
GAP = 3.5  # usual intervals
USUAL_OF = 9  # the intervals before a gap that tell what is usual
MOST_FILLERS = 2000
FEW_REPEATS = 0.05  # of a sensor's values
FIRST_READINGS = 4  # that tell whether the first is a spike
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
STRAY = 10.0  # times the noise and the next steps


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

    def after(self, time: float) -> "Rows":
        """The rows that are later than `time`."""
        return self[int(np.searchsorted(self.time, time, "right")) :]

    def first_difference(self, other: "Rows") -> float:
        """The time of the first row that only one of the two has, or that they have unlike; else infinity."""
        count = min(len(self), len(other))
        differs = (self.time[:count] != other.time[:count]) | (self.dt[:count] != other.dt[:count])
        for ours, theirs in zip(self._values(count), other._values(count), strict=True) if count else ():
            differs |= ((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))).any(axis=1)
        first = int(differs.argmax()) if differs.any() else count
        return min((float(rows.time[first]) for rows in (self, other) if first < len(rows)), default=np.inf)

    def _values(self, count: int) -> list[Array]:
        return [self.inputs[:count], self.path[:count, 0], self.readings[:count]]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rows that a filter steps through, which can be more than the data has.

    `shown` is the place among them of each row of the data. `sampled[j]`, for a sensor j with a delay, is
    the place where each data row's reading was applied, or -1.
    """

    rows: Rows
    shown: Indices
    sampled: dict[int, Indices]

    def places(self, row: int, readings: Array) -> Indices:
        """Where each of these readings of a row of the data is applied, or -1."""
        places = np.full(len(readings), self.shown[row])
        for j, sampled in self.sampled.items():
            places[j] = sampled[row]
        return np.where(np.isnan(readings), -1, places)


def elapsed(index: pd.Index, time_unit: str) -> Array:
    """The time since the first row, in the plant's unit."""
    if isinstance(index, pd.DatetimeIndex):
        ticks = index.asi8
        return (ticks - ticks[0]) / (seconds_per(time_unit) * _PER_SECOND[index.unit])
    times = index.values
    return np.subtract(times, times[0], dtype=float)


def clock(start: float | pd.Timestamp, later: Array, time_unit: str) -> pd.Index:
    """The times that are this much `later` than `start`, as data would give them."""
    if isinstance(start, pd.Timestamp):
        return (start + pd.to_timedelta(later * seconds_per(time_unit), unit="s").round("us")).rename("time")
    return pd.Index(np.round(start + later, 12), name="time")


def schedule(logged: Array, values: Array, system: System, shortest: float | None = None) -> Schedule:
    """Lay out rows that were logged at these times, with a column for each input and then each sensor.

    A delayed reading moves back to when its sample was taken; one from before the first row is left out.
    If `shortest` is given, long gaps are filled with empty rows, no closer together than that.
    """
    logged = on_periods(logged, system)
    time = logged if shortest is None else np.union1d(logged, _fillers(logged, shortest))
    readings, taken = values[:, len(system.inputs) :], {}
    for j, sensor in enumerate(system.sensors):
        if sensor.delay:
            times = _snapped(logged - sensor.delay, time, sensor.delay)
            taken[j] = np.where((times >= logged[0]) & ~np.isnan(readings[:, j]), times, np.nan)
            time = np.union1d(time, taken[j][~np.isnan(taken[j])])
    plain = len(time) == len(logged)
    shown = np.arange(len(time)) if plain else np.searchsorted(time, logged)
    placed = readings.astype(float, order="C") if plain else np.full((len(time), len(system.sensors)), np.nan)
    if not plain:
        placed[shown] = readings
    sampled = {j: np.where(np.isnan(times), -1, np.searchsorted(time, times)) for j, times in taken.items()}
    for j, places in sampled.items():
        placed[:, j] = np.nan
        placed[places[places >= 0], j] = readings[places >= 0, j]

    inputs, dt = inputs_at(time, logged, values, system), np.zeros(len(time))
    dt[1:] = time[1:] - time[:-1]
    path = np.empty((len(time), 3, len(system.inputs)))
    path[0], path[1:] = inputs[0], inputs[:-1, None]
    if ramps := [j for j, tag in enumerate(system.inputs) if tag.interpolate]:
        path[:, 1, ramps], path[:, 2, ramps] = (path[:, 0, ramps] + inputs[:, ramps]) / 2, inputs[:, ramps]
    return Schedule(Rows(time, dt, path, inputs, placed), shown, sampled)


def inputs_at(time: Array, logged: Array, values: Array, system: System) -> Array:
    """The inputs, held or interpolated. Before its first value an input has that; with none, its nominal."""
    given = values[:, : len(system.inputs)]
    if time is logged and not np.isnan(given).any():
        return given.astype(float, order="C")
    inputs = np.empty((len(time), len(system.inputs)))
    for j, tag in enumerate(system.inputs):
        known = ~np.isnan(values[:, j])
        times, column = logged[known], values[known, j]
        if not len(column):
            inputs[:, j] = system.nominal_inputs[j]
        elif tag.interpolate:
            inputs[:, j] = np.interp(time, times, column)
        else:
            inputs[:, j] = column[np.maximum(np.searchsorted(times, time, "right") - 1, 0)]
    return inputs


def first_reading(readings: Array, sd: float) -> float:
    """The first of a sensor's readings; or the second, if the next ones show the first to be a spike."""
    steps = np.abs(np.diff(readings[:FIRST_READINGS]))
    return float(
        readings[int(len(readings) >= FIRST_READINGS and steps[0] > STRAY * max(sd, *steps[1:]) > 0)]
    )


def repeat_notes(tags: Sequence[str], innovations: Array, verdicts: Array) -> list[str]:
    """A note on the sensors of which many values were passed over as mere repeats: they have no verdict."""
    given = ~np.isnan(innovations)
    if not (repeated := given & (verdicts == 0)).any():
        return []
    counts = repeated.sum(axis=0)
    many = listed(
        [
            f"{tags[j]} ({counts[j]:,})"
            for j in np.flatnonzero(counts > FEW_REPEATS * given.sum(axis=0)).tolist()
        ],
        10,
    )
    return [f"Values that only repeat the last reading were passed over: {many}."] if many else []


def _snapped(times: Array, grid: Array, delay: float) -> Array:
    """The times, each moved onto the grid if only rounding keeps it off."""
    if len(grid) < 2:
        return times
    after = np.clip(np.searchsorted(grid, times), 1, len(grid) - 1)
    nearest = np.where(times - grid[after - 1] < grid[after] - times, grid[after - 1], grid[after])
    near = SAME_TIME * np.minimum(grid[after] - grid[after - 1], delay)
    return np.where(np.abs(times - nearest) <= near, nearest, times)


def _fillers(logged: Array, shortest: float) -> Array:
    """Times inside each gap, spaced like the rows before it. Later rows do not change them."""
    dt, pieces = np.diff(logged), [np.empty(0)]
    usual = pd.Series(dt).rolling(USUAL_OF, min_periods=1).median().to_numpy()
    spacing = np.maximum(np.append(shortest or np.inf, usual)[:-1], shortest)
    for k in np.flatnonzero(dt > GAP * spacing):
        count = round(dt[k] / spacing[k])
        steps = np.arange(1.0, min(count, MOST_FILLERS))
        if (
            count > MOST_FILLERS
        ):  # the steps grow as the plant settles, and are the usual ones towards the end
            early = MOST_FILLERS // 4
            steps = np.append(np.geomspace(1, count - 3 * early, early), count - steps[: 3 * early - 1])
        pieces.append(logged[k] + steps * (dt[k] / count))
    return np.concatenate(pieces)
