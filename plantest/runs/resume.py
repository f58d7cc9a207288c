"""A run that keeps a checkpoint, and can carry on from it.

The checkpoint has all the data so far, the results so far, and the runner's state at a few rows. A resumed run
lays out the joined data anew, and goes on from the last state before the first row that differs.
"""

import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from plantest.data.checkpoint import Checkpoint, Mark, read_checkpoint, write_checkpoint
from plantest.data.table import Table
from plantest.engine.fingerprint import fingerprint, set_up_with, setup_of
from plantest.engine.merging import merged
from plantest.engine.result import Result
from plantest.engine.rewind import before, fits, marked
from plantest.engine.run import Stepper, clock, result_of, run
from plantest.engine.settings import Settings
from plantest.engine.setup import Setup, configured, initialised, set_up
from plantest.errors import DivergenceError, InputError
from plantest.estimators.contract import Event, Record, Runner
from plantest.model.flowsheet import Flowsheet

KIND = "plantest estimate"
CHECKPOINT_SECONDS = 1.0  # at least, between two
WORK_PER_SAVE = 30.0  # times what the last save took
UNSETTLED_ROWS = 10  # the next export often completes the last rows of this one


def run_kept(
    plant: Flowsheet,
    data: Table,
    settings: Settings,
    path: Path,
    *,
    resume: bool,
    columns: Mapping[str, str] | None = None,
    progress: bool = False,
) -> Result:
    """Estimate, with a checkpoint at `path`. With `resume`, the data is added to that of the one there."""
    if not (resume and path.exists()):
        return _Run(set_up(plant, data, settings, columns), path).finish(progress)
    plant = configured(plant, settings)
    try:
        checkpoint = read_checkpoint(path, KIND)
        earlier = setup_of(checkpoint, plant, settings, path)
    except InputError as error:
        raise InputError(f"{error} Leave out --resume to start anew, or choose another --out.") from None
    table = merged(plant, checkpoint.data, data, columns)
    same_start = initialised(plant, table)._pinned == earlier.plant._pinned
    setup = earlier if same_start else set_up_with(plant, table.frame, settings)
    resumed = _Run(replace(setup, table=table), path)
    # Another version may save other things, and step otherwise. It starts again from the stored data.
    if same_start and checkpoint.header["version"] == version("plantest"):
        resumed.take_over(checkpoint, earlier)
    del checkpoint, earlier
    return resumed.finish(progress)


class _Run:
    def __init__(self, setup: Setup, path: Path) -> None:
        self._setup, self._path, self._plan = setup, path, setup.schedule()
        self._record = Record.of(setup.system, len(self._plan.rows))
        self._header = {"version": version("plantest"), "fingerprint": fingerprint(setup)}
        self._marks: list[Mark] = []
        self._events: list[Event] = []  # of earlier commands, as are the seconds
        self._seconds, self._due = 0.0, 0.0

    def take_over(self, checkpoint: Checkpoint, earlier: Setup) -> None:
        """Keep what the checkpoint has for the rows that have not changed."""
        self._marks = before(checkpoint.marks, self._plan.rows.first_difference(earlier.schedule().rows))
        if done := self._done():
            self._record.flat[:done] = checkpoint.arrays["record"][:done]
            self._events = [Event(*event) for event in checkpoint.header["events"][: self._marks[-1].events]]
            self._seconds = checkpoint.header["seconds"] * done / len(checkpoint.arrays["record"])

    def finish(self, progress: bool) -> Result:
        """Run the remaining rows. A `DivergenceError` carries the rows before it."""
        setup, plan, rows = self._setup, self._plan, self._plan.rows
        if setup.settings.smooth:  # every row depends on all the data, so only that is kept
            self._marks = []
            self._write([], 0.0)
            return run(setup, progress)
        delay = max((sensor.delay for sensor in setup.system.sensors), default=0.0)
        settled = int(np.searchsorted(rows.time, rows.time[-1] - delay)) - UNSETTLED_ROWS
        with closing(setup.runner()) as runner:
            stepper = Stepper(setup, runner, progress)
            if self._marks and fits(self._marks[-1], runner):
                runner.load(self._marks[-1].state)
                self._due = time.perf_counter() + CHECKPOINT_SECONDS
            else:
                self._marks, self._events, self._seconds = [], [], 0.0
                self._write(*self._totals(runner, stepper))
            try:
                self._step(runner, stepper, settled)
                self._step(runner, stepper, len(rows))
            except DivergenceError as error:
                self._write(*self._totals(runner, stepper))
                when = np.array([error.time])
                done, error.time = int(np.searchsorted(rows.time, when)[0]), clock(setup, when)[0]
                error.partial = result_of(setup, plan, self._record, *self._totals(runner, stepper), done)
                raise
            self._write(*self._totals(runner, stepper))
            return result_of(setup, plan, self._record, *self._totals(runner, stepper))

    def _step(self, runner: Runner, stepper: Stepper, stop: int) -> None:
        """Run up to row `stop`, with a mark there, and a checkpoint whenever one is due."""
        start, rows = self._done(), self._plan.rows

        def after_block(count: int) -> None:
            due = time.perf_counter() > self._due
            if due or start + count == stop:
                events = len(self._events) + len(runner.events)
                self._marks = marked(self._marks, runner, float(rows.time[start + count - 1]), events)
            if due and start + count < len(rows):
                self._write(*self._totals(runner, stepper))

        if stop > start:
            stepper.step(rows[start:stop], self._record.flat[start:stop], after_block)

    def _write(self, events: list[Event], seconds: float) -> None:
        began = time.perf_counter()
        header = self._header | {"events": events, "seconds": seconds}
        arrays = {"record": self._record.flat[: self._done()]}
        write_checkpoint(Checkpoint(KIND, header, arrays, self._setup.table.frame, self._marks), self._path)
        now = time.perf_counter()
        self._due = now + max(CHECKPOINT_SECONDS, WORK_PER_SAVE * (now - began))

    def _done(self) -> int:
        """The rows up to the last mark."""
        return int(np.searchsorted(self._plan.rows.time, self._marks[-1].time, "right")) if self._marks else 0

    def _totals(self, runner: Runner, stepper: Stepper) -> tuple[list[Event], float]:
        return self._events + runner.events, self._seconds + stepper.seconds
