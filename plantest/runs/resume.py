"""A run that keeps a checkpoint, and can carry on from it.

The checkpoint has all the data so far, the results so far, and the filter's state at a few rows. A resumed run
lays out the joined data anew, and goes on from the last state before the first row that differs.
"""

import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from plantest.data.checkpoint import Checkpoint, read_checkpoint
from plantest.data.table import Table
from plantest.engine.fingerprint import fingerprint, setup_of
from plantest.engine.merging import merged
from plantest.engine.result import Result, result_of
from plantest.engine.run import Run
from plantest.engine.settings import Settings
from plantest.engine.setup import Setup, configured, set_up
from plantest.errors import DivergenceError, InputError
from plantest.estimators.contract import Event, Record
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
        with closing(Run(set_up(plant, data, settings, columns), progress)) as run:
            return _Checkpoints(run, path).finish()
    plant = configured(plant, settings)
    try:
        checkpoint = read_checkpoint(path, KIND)
        earlier = setup_of(checkpoint, plant, settings, path)
    except InputError as error:
        raise InputError(f"{error} Leave out --resume to start anew, or choose another --out.") from None
    table = merged(plant, checkpoint.data, data, columns)
    setup = earlier.restarted(plant, table)
    with closing(Run(replace(setup, table=table), progress)) as run:
        checkpoints = _Checkpoints(run, path)
        # Another version may step otherwise, and a smoothed row depends on all the others.
        if setup is earlier and checkpoint.header["version"] == version("plantest") and not settings.smooth:
            checkpoints.take_over(checkpoint, earlier)
        del checkpoint, earlier
        return checkpoints.finish()


class _Checkpoints:
    """Feeds a run all its rows, and writes a checkpoint whenever one is due."""

    def __init__(self, run: Run, path: Path) -> None:
        self._run, self._path, self._plan = run, path, run.setup.schedule()
        self._record = Record.of(run.setup.system, len(self._plan.rows))
        self._header = {"version": version("plantest"), "fingerprint": fingerprint(run.setup)}
        self._due = time.perf_counter() + CHECKPOINT_SECONDS
        run.take(self._plan.rows)

    def take_over(self, checkpoint: Checkpoint, earlier: Setup) -> None:
        """Keep what the checkpoint has for the rows that have not changed."""
        run, rows, records = self._run, self._plan.rows, checkpoint.arrays["record"]
        if run.restore(checkpoint.marks, rows, rows.first_difference(earlier.schedule().rows)) and run.marks:
            self._record.flat[: run.done] = records[: run.done]
            run.events = [Event(*event) for event in checkpoint.header["events"][: run.marks[-1].events]]
            run.seconds = checkpoint.header["seconds"] * run.done / len(records)

    def finish(self) -> Result:
        """Run the remaining rows. A `DivergenceError` carries the rows before it."""
        run, times, records = self._run, self._plan.rows.time, self._record.flat
        settled = int(np.searchsorted(times, times[-1] - run.setup.delay)) - UNSETTLED_ROWS
        if not run.marks:
            self._write()
        try:
            if run.setup.settings.smooth:  # only the data is kept
                run.advance(records)
            for stop in (settled, len(times)):
                if stop > run.done:
                    run.advance(records[run.done : stop], self._write_if_due)
                    run.mark()
        except DivergenceError as error:
            self._write()
            run.attach_partial(error, self._plan, self._record)
            raise
        if run.marks:
            self._write()
        run.smooth(records)
        return result_of(run.setup, self._plan, self._record, run.events, run.seconds)

    def _write_if_due(self) -> None:
        if time.perf_counter() > self._due and self._run.done < len(self._plan.rows):
            self._run.mark()
            self._write()

    def _write(self) -> None:
        run, began = self._run, time.perf_counter()
        marked = np.searchsorted(run.rows.time, run.marks[-1].time, "right") if run.marks else 0
        header = self._header | {"events": run.events, "seconds": run.seconds}
        run.save(self._path, KIND, header, {"record": self._record.flat[:marked]})
        now = time.perf_counter()
        self._due = now + max(CHECKPOINT_SECONDS, WORK_PER_SAVE * (now - began))
