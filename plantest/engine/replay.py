"""Keep a runner at the end of a moving window of rows, going back whenever a row in it changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from plantest.arrays import Array, Indices
from plantest.data.checkpoint import Mark
from plantest.data.jitter import on_periods
from plantest.data.rows import Rows, Schedule
from plantest.data.table import Table
from plantest.distributed.upgrade import is_outdated, upgraded
from plantest.engine.fingerprint import set_up_with
from plantest.engine.methods import tree_of
from plantest.engine.rewind import before, fits, marked
from plantest.engine.settings import Settings
from plantest.engine.setup import Setup, initialised
from plantest.engine.window import Window
from plantest.estimators.contract import Record, Runner
from plantest.model.flowsheet import Flowsheet

ROWS_KEPT = 100
START = -1.0  # the time of the mark before the first row


class Replayer:
    """`plant` is configured, and `record` is the newest row's. All times are after the run's first row."""

    def __init__(self, plant: Flowsheet, settings: Settings, horizon: float) -> None:
        self.plant, self.horizon = plant, horizon
        self.window = Window(np.empty(0), np.empty((0, len(plant._inputs) + len(plant._sensors))))
        self.setup = set_up_with(plant, self._frame(self.window), settings)
        self.marks: list[Mark] = []
        self.record = Record.of(self.setup.system)
        self._delay = max((sensor.delay for sensor in plant._sensors.values()), default=0.0)
        self._initialises = any(sensor.initialises for sensor in plant._sensors.values())
        self._rows: Rows | None = None  # of the window, as they were last run
        self._runner: Runner | None = None
        self._runner_of: Setup | None = None
        self._at: Mark | None = None  # where the runner is, if that is known

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes a runner of its own, from the marks."""
        return vars(self) | {"_runner": None, "_runner_of": None, "_at": None}

    @contextmanager
    def undone_on_error(self) -> Iterator[None]:
        """If anything is raised in this block, even Ctrl-C, return to how things were before it."""
        kept, record = self.__getstate__(), self.record.flat.copy()
        try:
            yield
        except BaseException:
            # A runner that stopped halfway may hold more than a mark replaces. Ray's actors see to that themselves.
            if self._at is None and not self.setup.settings.on_ray:
                self.close()
            vars(self).update(kept, _runner=self._runner, _runner_of=self._runner_of, _at=self._at)
            self.record.flat[:] = record
            raise

    def earliest(self) -> float:
        """The time of the oldest row that can still be taken."""
        logged = self.window.logged
        return max(min(logged[-1] - self.horizon, logged[-ROWS_KEPT:][0]), 0.0) if len(logged) else 0.0

    def take(self, time: float, row: Array) -> tuple[Array, Array]:
        """Add a row, and give its readings' innovations and verdicts."""
        window = self.window.including(time, row)
        setup = self._setup_for(window)
        plan = setup.schedule_of(window.logged, window.values)
        if setup is not self.setup or self._rows is None:
            self._runner_of = None  # so that the first mark is of a fresh runner
            marks, changed = marked([], self._runner_at(setup, None), START), 0.0
        else:
            oldest = self.marks[0].time
            changed = plan.rows.after(oldest).first_difference(self._rows.after(oldest))
            changed = min(changed, self._sampled_at(plan, window, time, row))
            marks = before(self.marks, changed)
        rows = plan.rows.after(marks[-1].time)
        record, runner = Record.of(setup.system, len(rows)), self._runner_at(setup, marks[-1])
        # The next late result is likely to be from just after this one, so that place gets a mark too.
        same = int(np.searchsorted(rows.time, changed))
        for part in (slice(0, same), slice(same, len(rows))):
            if part.stop > part.start:
                runner.run(rows[part], record.flat[part])
                marks = marked(marks, runner, float(rows.time[part.stop - 1]))
        self.setup, self.window, self.marks, self._rows, self._at = setup, window, marks, plan.rows, marks[-1]
        self.record.flat[:] = record.flat[-1]
        places = self._places(plan, window, time, row) - (len(plan.rows) - len(rows))
        sensors = np.arange(len(places))
        innovation, verdict = (a[np.maximum(places, 0), sensors] for a in (record.innovation, record.verdict))
        self._forget()
        return np.where(places >= 0, innovation, np.nan), verdict

    def look_ahead(self, ahead: Array, row: Array) -> Record:
        """The records of rows without readings, these times after the newest, from when `row` has the inputs."""
        system, window = self.setup.system, self.window.including(self.window.logged[-1], row)
        now = self.marks[-1].time  # a row that came just before a period's end was taken at that end
        logged = np.concatenate([window.logged[:-1], [now], now + ahead])
        values = np.vstack([window.values, np.full((len(ahead), len(row)), np.nan)])
        plan = self.setup.schedule_of(logged, values)
        rows = plan.rows.after(now)
        record, shown = Record.of(system, len(rows)), Record.of(system, len(ahead))
        self._runner_at(self.setup, self.marks[-1]).run(rows, record.flat)
        shown.flat[:] = record.flat[plan.shown[-len(ahead) :] - len(plan.rows)]
        return shown

    def restore(self, window: Window, marks: list[Mark], record: Array) -> bool:
        """Return to what the attributes of these names held. Gives False if the marks are of no use."""
        # A mark of an earlier version has its row's stamp, even if that is just before a period's end.
        taken = dict(zip(window.logged, on_periods(window.logged, self.setup.system).tolist(), strict=True))
        marks = [mark._replace(time=taken.get(mark.time, mark.time)) for mark in marks]
        self.window, self.marks, self.record.flat[:] = window, marks, record
        self._rows = self.setup.schedule_of(window.logged, window.values).rows if marks else None
        if marks and self._rows and not fits(marks[-1], self._runner_at(self.setup, None)):
            if not is_outdated(marks[0].state):
                return False
            self._upgrade(marks[0], self._rows)
        return True

    def close(self) -> None:
        """End the runner. The marks hold all that a new one needs."""
        if self._runner:
            self._runner.close()
        self._runner = self._runner_of = self._at = None

    def _upgrade(self, oldest: Mark, rows: Rows) -> None:
        """Run the window anew, from the start if that is within reach, and else from the upgraded `oldest` mark."""
        setup = self.setup
        plant, system, settings = setup.plant, setup.system, setup.settings
        if oldest.time == START:
            state = self._runner_at(setup, None).save()
        else:
            overlap = settings.exchange == "overlap"
            state = upgraded(oldest.state, plant, system, overlap, *tree_of(plant, system, settings))
        self.marks, rows = [oldest._replace(state=state)], rows.after(oldest.time)
        runner = self._runner_at(setup, self.marks[0])
        if len(rows):
            runner.run(rows, Record.of(system, len(rows)).flat)
            self.marks = marked(self.marks, runner, float(rows.time[-1]))

    def _runner_at(self, setup: Setup, mark: Mark | None) -> Runner:
        if self._runner is None or self._runner_of is not setup:
            runner = setup.runner()  # before the last is closed, which could end Ray
            self.close()
            self._runner, self._runner_of = runner, setup
        if mark is not None and mark is not self._at:
            self._runner.load(mark.state)
        self._at = None
        self._runner.events.clear()
        return self._runner

    def _setup_for(self, window: Window) -> Setup:
        """The set-up; a new one if the start is still within reach, and readings have just moved it."""
        if not self._initialises or (self.marks and self.marks[0].time > START):
            return self.setup
        frame = self._frame(window)
        if initialised(self.plant, Table(frame))._pinned == self.setup.plant._pinned:
            return self.setup
        return set_up_with(self.plant, frame, self.setup.settings)

    def _frame(self, window: Window) -> pd.DataFrame:
        return pd.DataFrame(window.values, window.logged, [*self.plant._inputs, *self.plant._sensors])

    def _places(self, plan: Schedule, window: Window, time: float, row: Array) -> Indices:
        """Where in the plan each reading of a row is applied, or -1."""
        k, readings = np.searchsorted(window.logged, time), row[len(self.plant._inputs) :]
        places = np.full(len(readings), plan.shown[k])
        for j, sampled in plan.sampled.items():
            places[j] = sampled[k]
        return np.where(np.isnan(readings), -1, places)

    def _sampled_at(self, plan: Schedule, window: Window, time: float, row: Array) -> float:
        """The earliest time that a row bears on. A row that comes twice is run twice, for its innovations."""
        places = self._places(plan, window, time, row)
        return float(plan.rows.time[places[places >= 0]].min(initial=window.logged[-1]))

    def _forget(self) -> None:
        """Drop the marks and rows that no row within the horizon can lead back to."""
        logged = self.window.logged
        k = np.searchsorted(logged, self.earliest() - self._delay) - 2
        if k >= 0 and (stale := len(before(self.marks, logged[k])) - 1) > 0:
            self.marks = self.marks[stale:]
            self.window = self.window.since(self.marks[0].time, self.setup.system)
