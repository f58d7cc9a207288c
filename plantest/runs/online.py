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

from plantest.arrays import Array, Indices
from plantest.data.checkpoint import Mark, read_checkpoint
from plantest.data.estimates import REASONS
from plantest.data.jitter import on_periods
from plantest.data.rows import FIRST_READINGS, Schedule, clock
from plantest.data.table import Table
from plantest.distributed.upgrade import is_outdated, upgraded
from plantest.engine.fingerprint import fingerprint, setup_of
from plantest.engine.methods import tree_of
from plantest.engine.run import START, Run
from plantest.engine.settings import Settings
from plantest.engine.setup import Setup, configured
from plantest.engine.window import Time, Window, row_of, time_of
from plantest.errors import DivergenceError, InputError, PlantestWarning
from plantest.estimators.contract import Record
from plantest.model.description import describe
from plantest.model.flowsheet import SECONDS, Flowsheet
from plantest.model.variables import non_negative, positive
from plantest.threads import Lock

KIND = "OnlineEstimator.save"
MOST_FORECAST_ROWS = 100_000
ROWS_KEPT = 100
ROWS_MOVED = 64  # at a time, to the window's older rows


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
        self._horizon, self._plant = (
            non_negative(max_lateness, "max_lateness"),
            configured(plant, chosen),
        )
        self._columns = {tag: k for k, tag in enumerate(describe(plant).tags)}
        self._window = Window(np.empty(0), np.empty((0, len(self._columns))))
        self._run = Run(Setup.of(self._plant, self._table(self._window), chosen))
        self._names = pd.Index([variable.name for variable in self._run.setup.system.variables])
        self._record = Record.of(self._run.setup.system).flat  # of the newest row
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
            run, window = self._run, self._window.joined()
            window = window.split(run.marks[0].time, run.setup.system) if run.marks else window
            times = [t.isoformat() if isinstance(t, pd.Timestamp) else t for t in (self._first, self._newest)]
            header = {"fingerprint": fingerprint(run.setup), "horizon": self._horizon, "times": times}
            arrays = {"logged": window.logged, "values": window.values, "record": self._record}
            run.save(Path(path), KIND, header, arrays)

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
        estimator._run = Run(
            setup_of(checkpoint, estimator._plant, estimator._run.setup.settings, Path(path))
        )
        estimator._window, estimator._record = Window(arrays["logged"], arrays["values"]), arrays["record"]
        if checkpoint.marks and not estimator._restore(checkpoint.marks):
            estimator.close()
            raise InputError(f"{path} is from a version of plantest whose filter kept other things.")
        estimator._first, estimator._newest = (
            pd.Timestamp(time) if isinstance(time, str) else time for time in header["times"]
        )
        return estimator

    def close(self) -> None:
        """End the Ray actors, if there are any. A later call starts them again."""
        with self._lock:
            self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        """A state that later rows, from any thread, leave as it is."""
        with self._lock:
            return vars(self) | {"_run": copy.copy(self._run), "_lock": Lock()}

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        with self._lock, self._run.undone_on_error():
            kept = vars(self).copy()
            try:
                yield
            except BaseException as error:
                if isinstance(error, DivergenceError):
                    error.time = clock(self._first, np.array([error.time]), self._plant.time_unit)[0]
                vars(self).update(kept)
                raise

    def _update(self, given_time: object, values: Mapping[str, float | None]) -> Estimate:
        run, time, is_first = self._run, time_of(given_time, self._first), self._first is None
        self._first, self._newest = (time, time) if is_first else (self._first, max(time, self._newest))
        row, system, since = row_of(values, self._columns), run.setup.system, time - self._first
        if isinstance(time, float):
            scale = abs(time) + abs(self._first)
        else:
            since, scale = since / pd.Timedelta(seconds=SECONDS[self._plant.time_unit]), 0.0
        if since - run.setup.delay <= self._window.start:
            self._recall_older_rows()
        if (elapsed := self._window.nearest(since, scale)) < self._earliest():
            cause = f"too late now, at {self._newest}. Raise max_lateness, which is {self._horizon:g}"
            raise InputError(f"The row at {time} is {'before the first' if elapsed < 0 else cause}.")
        if is_first and (lacking := [tag.tag for j, tag in enumerate(system.inputs) if np.isnan(row[j])]):
            text = f"The first row has no {', '.join(lacking)}. Nominal values stand in until there is one."
            warnings.warn(text, PlantestWarning, stacklevel=3)
        record, places = self._take(elapsed, row)
        self._record, run.events = record.flat[-1].copy(), []
        self._forget()
        given = [(s.tag, k, j) for j, (s, k) in enumerate(zip(system.sensors, places, strict=True)) if k >= 0]
        given = [(tag, k, j) for tag, k, j in given if not np.isnan(record.innovation[k, j])]
        return Estimate(
            self._newest,
            pd.Series(record.mean[-1], self._names, copy=True),
            pd.Series(record.sd[-1], self._names, copy=True),
            {tag: float(record.innovation[k, j]) for tag, k, j in given},
            {tag: why for tag, k, j in given if (why := REASONS.get(int(record.verdict[k, j])))},
        )

    def _take(self, time: float, row: Array) -> tuple[Record, Indices]:
        """Add a row. Gives the records of the rows that were run, and where in them its readings are, if at all."""
        run, window = self._run, self._window.including(time, row)
        setup = run.setup.restarted(self._plant, self._table(window)) if self._may_restart() else run.setup
        if setup is not run.setup or not run.marks:
            run.restart(setup)
        plan, start = self._schedule(window), max(window.start, run.marks[0].time)
        rows, places = (
            plan.rows,
            plan.places(int(window.logged.searchsorted(time)), row[len(setup.system.inputs) :]),
        )
        # A row that comes twice is run twice, for its innovations.
        changed = float(rows.time[places[places >= 0]].min(initial=window.logged[-1]))
        changed = min(changed, rows.after(start).first_difference(run.rows.after(start)))
        if window.older and run.marks_before(changed)[-1].time <= start:
            self._recall_older_rows()
            return self._take(time, row)
        run.take(rows, changed)
        self._window, first = window, run.done
        record = Record.of(setup.system, len(rows) - first)
        # The next late result is likely to be from just after this one, so that place gets a mark too.
        for stop in (int(rows.time.searchsorted(changed)), len(rows)):
            if stop > run.done:
                run.advance(record.flat[run.done - first : stop - first])
                run.mark()
        return record, places - first

    def _forecast(self, duration: float, dt: float | None, inputs: Mapping[str, float] | None) -> Forecast:
        run, duration = self._run, positive(duration, "The duration")
        if self._first is None:
            raise InputError("There is nothing to forecast from. Call `update` first.")
        dt = positive((self._plant.dt or duration) if dt is None else dt, "dt")
        if duration / dt > MOST_FORECAST_ROWS:
            raise InputError(f"A forecast has {MOST_FORECAST_ROWS:,} rows at most. Give a longer dt.")
        row = row_of({} if inputs is None else inputs, self._columns)
        for sensor in run.setup.system.sensors:
            if not np.isnan(row[self._columns[sensor.tag]]):
                raise InputError(f"{sensor.tag} is a sensor, and a forecast takes only inputs.")
        ahead = np.append(dt * np.arange(1, np.ceil(duration / dt - 1e-9)), duration)
        window = self._window.including(self._window.logged[-1], row)
        # A row that came just before a period's end was taken at that end.
        logged = np.concatenate([window.logged[:-1], [run.time], run.time + ahead])
        plan = run.setup.schedule_of(
            logged, np.vstack([window.values, np.full((len(ahead), len(row)), np.nan)])
        )
        with run.undone_on_error(always=True):
            run.take(plan.rows, np.inf)
            run.advance((record := Record.of(run.setup.system, len(plan.rows) - run.done)).flat)
        index, shown = (
            clock(self._newest, ahead, self._plant.time_unit),
            plan.shown[-len(ahead) :] - len(plan.rows),
        )
        return Forecast(
            *(pd.DataFrame(values[shown], index, self._names) for values in (record.mean, record.sd))
        )

    def _restore(self, marks: list[Mark]) -> bool:
        """Carry on from stored marks. Gives False if they are of no use."""
        run, logged, rows = self._run, self._window.logged, self._schedule(self._window).rows
        plant, system, settings = run.setup.plant, run.setup.system, run.setup.settings
        # A mark of an earlier version has its row's stamp, even if that is just before a period's end.
        taken = dict(zip(logged, on_periods(logged, system).tolist(), strict=True))
        marks = [mark._replace(time=taken.get(mark.time, mark.time)) for mark in marks]
        if (fits := run.restore(marks, rows)) or not is_outdated(marks[0].state):
            return fits
        if marks[0].time == START:
            run.restart(run.setup)
            marks = run.marks
        else:
            overlap = settings.exchange == "overlap"
            state = upgraded(marks[0].state, plant, system, overlap, *tree_of(plant, system, settings))
            marks = [marks[0]._replace(state=state)]
        run.restore(marks, rows)
        run.advance(Record.of(system, len(rows) - run.done).flat)
        run.mark()
        return True

    def _schedule(self, window: Window) -> Schedule:
        return self._run.setup.schedule_of(window.logged, window.values)

    def _table(self, window: Window) -> Table:
        return Table(pd.DataFrame(window.values, window.logged, list(self._columns)))

    def _earliest(self) -> float:
        """The time of the oldest row that can still be taken."""
        logged = self._window.logged
        return max(min(logged[-1] - self._horizon, logged[-ROWS_KEPT:][0]), 0.0) if len(logged) else 0.0

    def _may_restart(self) -> list[int]:
        """The columns of the sensors whose first readings can still move the start."""
        run = self._run
        if self._window.older or (run.marks and run.marks[0].time > START):
            return []
        return [self._columns[sensor.tag] for sensor in run.setup.system.sensors if sensor.initialises]

    def _recall_older_rows(self) -> None:
        if self._window.older:
            self._window = self._window.joined()
            self._run.take(self._schedule(self._window).rows, np.inf)

    def _forget(self) -> None:
        """Drop the marks and rows that no late row can lead back to, and put aside those that only a late one can."""
        run, window = self._run, self._window
        # The last mark before a delayed reading can be twice as old as it.
        k = window.logged.searchsorted(window.logged[-ROWS_KEPT:][0] - 2 * run.setup.delay) - 2
        if k < ROWS_MOVED:
            return
        stale = len(run.marks_before(window.safely_before(self._earliest() - run.setup.delay))) - 1
        run.marks = run.marks[max(stale, 0) :]
        if (np.isfinite(window.values[:k, self._may_restart()]).sum(axis=0) >= FIRST_READINGS).all():
            self._window = window.split(window.logged[k], run.setup.system).since(run.marks[0].time)
