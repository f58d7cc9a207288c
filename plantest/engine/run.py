"""The one driver of a filter: it takes rows, goes back when earlier ones change, and saves."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from plantest.arrays import Array
from plantest.data.checkpoint import Checkpoint, Mark, write_checkpoint
from plantest.data.rows import Rows, Schedule
from plantest.engine.result import Result, result_of
from plantest.engine.setup import Setup
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Record, Runner
from plantest.estimators.smoother import Smoother
from plantest.numerics.interrupts import safe_interrupts
from plantest.threads import one_blas_thread

START = -1.0  # a time before the first row
BLOCK_SECONDS = 2.0  # the work between two reports of progress
LONGEST_BLOCK = 4096
FEW_STATES = 30  # up to here even a long first block is soon done
THREADS_PAY_FROM = 400  # states in one filter
MOST_MARK_BYTES = 200e6
FEWEST_MARKS = 4
NO_ROWS = Rows(np.empty(0), np.empty(0), np.empty((0, 3, 0)), np.empty((0, 0)), np.empty((0, 0)))


def run(setup: Setup, progress: bool = False) -> Result:
    """Estimate from the first row to the last. A `DivergenceError` carries the rows before it."""
    plan = setup.schedule()
    record = Record.of(setup.system, len(plan.rows))
    with closing(Run(setup, progress)) as whole:
        whole.take(plan.rows)
        try:
            whole.advance(record.flat)
        except DivergenceError as error:
            whole.attach_partial(error, plan, record)
            raise
        whole.smooth(record.flat)
        return result_of(setup, plan, record, whole.events, whole.seconds)


class Run:
    """A filter that has taken its `rows` up to `time`, with the `events` and `seconds` that this gave and took.

    `marks` are its saved states, oldest first. Times count from the first row. The attributes are replaced and
    never changed in place, so a shallow copy goes its own way: it makes a filter of its own from the last mark.
    """

    def __init__(self, setup: Setup, progress: bool = False) -> None:
        self.setup, self.rows, self.time, self.seconds = setup, NO_ROWS, START, 0.0
        self.marks: list[Mark] = []
        self.events: list[Event] = []
        self._progress = progress
        self._runner: Runner | None = None
        self._runner_of: Setup | None = None
        self._in_place = False  # whether the runner is known to be at `time`

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_runner": None, "_runner_of": None, "_in_place": False}

    @property
    def done(self) -> int:
        """How many of the rows have been run."""
        return int(self.rows.time.searchsorted(self.time, "right"))

    def take(self, rows: Rows, changed: float = START) -> None:
        """Let these rows replace the present ones, and go back to the last mark before the time `changed`."""
        self.rows, self.marks = rows, self.marks_before(changed)
        last = self.marks[-1] if self.marks else Mark(START, 0, {})
        self._in_place &= last.time == self.time
        self.time, self.events = last.time, self.events[: last.events]

    def advance(self, out: Array, after_block: Callable[[], None] | None = None) -> None:
        """Run as many rows as `out` has records for. `after_block` is called whenever a mark can be made."""
        watched = self._progress or after_block or len(self.setup.system.states) > FEW_STATES
        with safe_interrupts() as deliver:
            runner, first, count, size = self._placed(), self.done, 0, 8 if watched else 256
            with self._working(self.setup.settings.label, len(out)) as bar:
                while count < len(out):
                    records = out[count : count + size]
                    block = self.rows[first + count : first + count + len(records)]
                    self._in_place, began = False, time.perf_counter()
                    try:
                        runner.run(block, records)
                    finally:
                        spent = time.perf_counter() - began
                        self.seconds += spent
                        if runner.events:
                            self.events = self.events + runner.events
                            runner.events.clear()
                    self._in_place, self.time, count = True, float(block.time[-1]), count + len(records)
                    size = max(int(min(size * BLOCK_SECONDS / (spent + 1e-9), 8 * size, LONGEST_BLOCK)), 1)
                    deliver()
                    if bar is not None:
                        bar.update(len(records))
                    if after_block:
                        after_block()

    def smooth(self, out: Array) -> None:
        """After the last row, go back over all records if the method is a smoother."""
        if isinstance(self._runner, Smoother):
            with safe_interrupts() as deliver, self._working("smooth", len(out)) as bar:
                self._in_place, began = False, time.perf_counter()
                for count in self._runner.backwards(self.rows, out):
                    deliver()
                    if bar is not None:
                        bar.update(count)
                self.seconds += time.perf_counter() - began

    def attach_partial(self, error: DivergenceError, plan: Schedule, record: Record) -> None:
        """Give a blow-up its time as the data would, and the result of the rows before it."""
        when = np.array([error.time])
        done, error.time = int(plan.rows.time.searchsorted(when)[0]), self.setup.clock(when)[0]
        error.partial = result_of(self.setup, plan, record, self.events, self.seconds, done)

    def mark(self) -> None:
        """Save the filter as it is now.

        Marks thin out with age, so that their number grows with the logarithm of the rows, and going back costs
        about twice the rows that changed. The oldest always stays.
        """
        with safe_interrupts():
            state = {key: np.array(value) for key, value in self._placed().save().items()}
        kept = [*self.marks_before(self.time), Mark(self.time, len(self.events), state)]
        for k in range(len(kept) - 2, 0, -1):
            if kept[k + 1].time - kept[k - 1].time <= self.time - kept[k + 1].time:
                del kept[k]
        room = MOST_MARK_BYTES / max(sum(array.nbytes for array in state.values()), 1)
        while len(kept) > max(room, FEWEST_MARKS):
            del kept[FEWEST_MARKS // 2]
        self.marks = kept

    def marks_before(self, time: float) -> list[Mark]:
        """The marks that a change at `time` leaves true."""
        return [mark for mark in self.marks if mark.time < time]

    def restart(self, setup: Setup) -> None:
        """Begin again with a fresh filter of this set-up, and a mark of it."""
        self.setup, self.marks, self._runner_of = setup, [], None
        self.take(NO_ROWS)
        self.mark()

    def save(self, path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        """Write a checkpoint with the marks, the set-up's data, and what the caller needs to carry on."""
        write_checkpoint(Checkpoint(kind, header, arrays, self.setup.table.frame, self.marks), path)

    def restore(self, marks: list[Mark], rows: Rows, changed: float = math.inf) -> bool:
        """Before any row: `take` with stored marks. Gives False if they lack what this version's filter saves."""
        if marks and not self._placed().save().keys() <= marks[-1].state.keys():
            return False
        self.marks, self._in_place = marks, self._in_place and not marks
        self.take(rows, changed)
        return True

    @contextmanager
    def undone_on_error(self, always: bool = False) -> Iterator[None]:
        """Return to how things were if anything is raised in this block, even Ctrl-C. It must begin at a mark."""
        kept = vars(self).copy()
        try:
            yield
        except BaseException:
            always = True
            # A runner that stopped halfway may hold more than a mark replaces. Ray's actors see to that themselves.
            if not self._in_place and not self.setup.settings.on_ray:
                self.close()
            raise
        finally:
            if always:
                vars(self).update(kept, _runner=self._runner, _runner_of=self._runner_of, _in_place=False)

    def close(self) -> None:
        """End the filter's processes. The marks hold all that a new filter needs."""
        if self._runner:
            self._runner.close()
        self._runner, self._runner_of, self._in_place = None, None, False

    def _placed(self) -> Runner:
        """The runner, at `time`."""
        if not self._runner or self._runner_of is not self.setup or not (self._in_place or self.marks):
            runner = self.setup.runner()  # before the last is closed, which could end Ray
            self.close()
            self._runner, self._runner_of = runner, self.setup
        if self.marks and not self._in_place:
            self._runner.load(self.marks[-1].state)
        self._in_place = True
        return self._runner

    @contextmanager
    def _working(self, label: str, rows: int) -> Iterator[tqdm | None]:
        setup = self.setup
        threaded = setup.settings.method != "distributed" and len(setup.system.states) >= THREADS_PAY_FROM
        with nullcontext() if threaded else one_blas_thread():
            if self._progress:  # disable=None shows the bar on a terminal only
                with tqdm(total=rows, desc=label, unit="row", disable=None, leave=False) as bar:
                    yield bar
            else:
                yield None
