"""Estimate a plant one row at a time."""

import copy
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from plantest.arrays import Array
from plantest.data.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from plantest.data.estimates import REASONS
from plantest.engine.fingerprint import fingerprint, setup_of
from plantest.engine.replay import Replayer
from plantest.engine.settings import Settings
from plantest.engine.setup import configured
from plantest.engine.window import Time, Window, row_of, time_of
from plantest.errors import DivergenceError, InputError, PlantestWarning
from plantest.model.flowsheet import SECONDS, Flowsheet
from plantest.model.variables import non_negative, positive
from plantest.threads import Lock

KIND = "OnlineEstimator.save"
MOST_FORECAST_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """`mean` and `sd` by name, at the `time` of the newest row.

    `innovations` has each reading of the row that was given, minus its prediction, and `set_aside` says which
    of them were not used: "spike" or "stuck", by tag.
    """

    time: Time
    mean: pd.Series
    sd: pd.Series
    innovations: dict[str, float]
    set_aside: dict[str, str]


@dataclass(frozen=True, eq=False)
class Forecast:
    """`mean` and `sd` by time and name."""

    mean: pd.DataFrame
    sd: pd.DataFrame


class OnlineEstimator:
    """Takes rows as they come, in bounded memory. Each estimate is what `estimate` gives for the rows so far.

    A row may be late by the time `max_lateness`, and in any case by 100 rows. The settings are those of `estimate`.
    On Ray, use it in a `with` block or call `close`. A copy, or an unpickled one, goes its own way.
    Threads that share one take turns.
    """

    def __init__(self, plant: Flowsheet, *, max_lateness: float = 0.0, **settings: Any) -> None:
        chosen = Settings.of(settings)
        if chosen.smooth:
            raise InputError("An online estimate has no later readings to smooth with. Use `estimate`.")
        horizon = non_negative(max_lateness, "max_lateness")
        self._replayer = Replayer(configured(plant, chosen), chosen, horizon)
        system = self._replayer.setup.system
        self._unit = pd.Timedelta(seconds=SECONDS[plant.time_unit])
        self._columns = {tag: k for k, tag in enumerate([*plant._inputs, *plant._sensors])}
        self._names = pd.Index([variable.name for variable in system.variables])
        self._first: Any = None  # the times of the first and the newest row
        self._newest: Any = None
        self._lock = Lock()

    def update(self, time: float | datetime | str, values: Mapping[str, float | None]) -> Estimate:
        """Take the inputs and readings logged at `time`, by tag. An absent input keeps its last value.

        A result that comes late is given with the time of its sample. After an error the row is not taken,
        and the estimator is as it was.
        """
        with self._attempt():
            return self._update(time, values)

    def forecast(
        self, duration: float, dt: float | None = None, *, inputs: Mapping[str, float] | None = None
    ) -> Forecast:
        """Predict from the newest row, with a row every `dt` up to `duration`, in the plant's time unit.

        Inputs keep their last values, but for those in `inputs`, which apply from now. `dt` is by default
        the plant's, or else the whole duration. The estimator is left as it was.
        """
        with self._attempt():
            return self._forecast(duration, dt, inputs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, which replaces an earlier one only when it is whole."""
        with self._lock:
            replayer = self._replayer
            times = [t.isoformat() if isinstance(t, pd.Timestamp) else t for t in (self._first, self._newest)]
            header = {"fingerprint": fingerprint(replayer.setup), "horizon": replayer.horizon, "times": times}
            arrays = {"logged": replayer.window.logged, "values": replayer.window.values}
            arrays["record"] = replayer.record.flat
            checkpoint = Checkpoint(KIND, header, arrays, replayer.setup.table.frame, replayer.marks)
            write_checkpoint(checkpoint, Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str], plant: Flowsheet, **settings: Any) -> Self:
        """Carry on from `save`. The plant and settings must be the same; only where it runs may differ."""
        checkpoint = read_checkpoint(Path(path), KIND)
        header, arrays = checkpoint.header, checkpoint.arrays
        if settings.setdefault("max_lateness", header["horizon"]) != header["horizon"]:
            raise InputError(
                f"{path} was saved with max_lateness {header['horizon']:g}, which cannot change."
            )
        estimator = cls(plant, **settings)
        replayer = estimator._replayer
        replayer.setup = setup_of(checkpoint, replayer.plant, replayer.setup.settings, Path(path))
        if not replayer.restore(
            Window(arrays["logged"], arrays["values"]), checkpoint.marks, arrays["record"]
        ):
            estimator.close()
            raise InputError(f"{path} is from a version of plantest whose filter kept other things.")
        estimator._first, estimator._newest = (
            pd.Timestamp(time) if isinstance(time, str) else time for time in header["times"]
        )
        return estimator

    def close(self) -> None:
        """End the Ray actors, if there are any. A later call starts them again."""
        with self._lock:
            self._replayer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        """A state that later rows, from any thread, leave as it is."""
        with self._lock:
            replayer = copy.copy(self._replayer)
            replayer.record = copy.copy(replayer.record)
            return vars(self) | {"_replayer": replayer, "_lock": Lock()}

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        with self._lock, self._replayer.undone_on_error():
            times = self._first, self._newest
            try:
                yield
            except BaseException:
                self._first, self._newest = times
                raise

    def _update(self, given_time: object, values: Mapping[str, float | None]) -> Estimate:
        replayer, time = self._replayer, time_of(given_time, self._first)
        first, newest = (time, time) if self._first is None else (self._first, max(time, self._newest))
        row, system = row_of(values, self._columns), replayer.setup.system
        scale = abs(time) + abs(first) if isinstance(time, float) else 0.0
        elapsed = replayer.window.nearest(self._elapsed(time, first), scale)
        if elapsed < replayer.earliest():
            cause = f"too late now, at {newest}. Raise max_lateness, which is {replayer.horizon:g}"
            raise InputError(f"The row at {time} is {'before the first' if elapsed < 0 else cause}.")
        lacking = [tag.tag for tag, value in zip(system.inputs, row, strict=False) if np.isnan(value)]
        if lacking and self._first is None:
            text = f"The first row has no {', '.join(lacking)}. Nominal values stand in until there is one."
            warnings.warn(text, PlantestWarning, stacklevel=3)
        try:
            innovation, verdict = replayer.take(elapsed, row)
        except DivergenceError as error:
            error.time = self._clock(first, np.array([error.time]))[0]
            raise
        self._first, self._newest = first, newest
        given = [(j, s.tag) for j, s in enumerate(system.sensors) if not np.isnan(innovation[j])]
        return Estimate(
            newest,
            pd.Series(replayer.record.mean, self._names, copy=True),
            pd.Series(replayer.record.sd, self._names, copy=True),
            {tag: float(innovation[j]) for j, tag in given},
            {tag: REASONS[int(verdict[j])] for j, tag in given if verdict[j] in REASONS},
        )

    def _forecast(self, duration: float, dt: float | None, inputs: Mapping[str, float] | None) -> Forecast:
        setup, duration = self._replayer.setup, positive(duration, "The duration")
        if self._first is None:
            raise InputError("There is nothing to forecast from. Call `update` first.")
        dt = positive((setup.plant.dt or duration) if dt is None else dt, "dt")
        if duration / dt > MOST_FORECAST_ROWS:
            raise InputError(f"A forecast has {MOST_FORECAST_ROWS:,} rows at most. Give a longer dt.")
        row = row_of({} if inputs is None else inputs, self._columns)
        for tag in setup.plant._sensors:
            if not np.isnan(row[self._columns[tag]]):
                raise InputError(f"{tag} is a sensor, and a forecast takes only inputs.")
        ahead = np.append(dt * np.arange(1, np.ceil(duration / dt - 1e-9)), duration)
        try:
            record = self._replayer.look_ahead(ahead, row)
        except DivergenceError as error:
            error.time = self._clock(self._first, np.array([error.time]))[0]
            raise
        index = self._clock(self._newest, ahead)
        return Forecast(*(pd.DataFrame(values, index, self._names) for values in (record.mean, record.sd)))

    def _elapsed(self, time: Any, first: Any) -> float:
        return time - first if isinstance(time, float) else (time - first) / self._unit

    def _clock(self, start: Time, elapsed: Array) -> pd.Index:
        if isinstance(start, float):
            return pd.Index(np.round(start + elapsed, 12), name="time")
        later = pd.to_timedelta(elapsed * self._unit.total_seconds(), unit="s").round("us")
        return (start + later).rename("time")
