"""Take a runner through a schedule, and name what it gives."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from plantest.arrays import Array
from plantest.data.measures import seconds_per
from plantest.data.rows import Rows, Schedule, repeat_notes
from plantest.data.table import is_stamped
from plantest.distributed.control import limit_notes
from plantest.engine.methods import blind_notes, filters_of, unheard_notes
from plantest.engine.result import Result
from plantest.engine.setup import Setup
from plantest.errors import DivergenceError, PlantestWarning
from plantest.estimators.contract import Event, Record, Runner
from plantest.estimators.smoother import Smoother
from plantest.tracking.tracker import doubts

BLOCK_SECONDS = 2.0  # the work between two reports of progress
LONGEST_BLOCK = 4096
THREADS_PAY_FROM = 400  # states in one filter
SMOOTHED = "The estimates are smoothed with later readings. Innovations and likelihood are the filter's."


def run(setup: Setup, progress: bool = False) -> Result:
    """Estimate from the first row to the last. A `DivergenceError` carries the rows before it."""
    plan = setup.schedule()
    record = Record.of(setup.system, len(plan.rows))
    with closing(setup.runner()) as runner:
        stepper = Stepper(setup, runner, progress)
        try:
            stepper.step(plan.rows, record.flat)
        except DivergenceError as error:
            done = int(np.searchsorted(plan.rows.time, error.time))
            error.time = clock(setup, np.array([error.time]))[0]
            error.partial = result_of(setup, plan, record, runner.events, stepper.seconds, done)
            raise
        stepper.smooth(plan.rows, record.flat)
        return result_of(setup, plan, record, runner.events, stepper.seconds)


class Stepper:
    """Runs rows in blocks, and adds up the `seconds` that they take."""

    def __init__(self, setup: Setup, runner: Runner, progress: bool) -> None:
        self.seconds = 0.0
        self._setup, self._runner, self._progress = setup, runner, progress

    def step(self, rows: Rows, out: Array, after_block: Callable[[int], None] | None = None) -> None:
        """Fill `out`. `after_block` is told how many rows are done, whenever the runner is at rest."""
        done, size = 0, 8
        with self._working(self._setup.settings.label, len(rows)) as bar:
            while done < len(rows):
                block, start = rows[done : done + size], time.perf_counter()
                self._runner.run(block, out[done : done + size])
                spent = time.perf_counter() - start
                self.seconds += spent
                done += len(block)
                size = int(np.clip(size * BLOCK_SECONDS / spent, 1, min(8 * size, LONGEST_BLOCK)))
                bar.update(len(block))
                if after_block:
                    after_block(done)

    def smooth(self, rows: Rows, out: Array) -> None:
        """After the last row, go back over them all if the runner is a smoother."""
        if isinstance(self._runner, Smoother):
            with self._working("smooth", len(rows)) as bar:
                start = time.perf_counter()
                for count in self._runner.backwards(rows, out):
                    bar.update(count)
                self.seconds += time.perf_counter() - start

    @contextmanager
    def _working(self, label: str, rows: int) -> Iterator[tqdm]:
        setup = self._setup
        threaded = setup.settings.method != "distributed" and len(setup.system.states) >= THREADS_PAY_FROM
        hidden = None if self._progress else True  # None shows the bar on a terminal only
        with (
            threadpool_limits(None if threaded else 1),
            tqdm(total=rows, desc=label, unit="row", disable=hidden, leave=False) as bar,
        ):
            yield bar


def clock(setup: Setup, elapsed: Array) -> pd.Index:
    """Times after the first row, as the data would give them."""
    index = setup.table.frame.index
    if is_stamped(setup.table):
        return index[0] + pd.to_timedelta(elapsed * seconds_per(setup.plant.time_unit), unit="s").round("us")
    return pd.Index(np.round(index[0] + elapsed, 12))


def result_of(
    setup: Setup,
    plan: Schedule,
    record: Record,
    events: Sequence[Event],
    seconds: float,
    done: int | None = None,
) -> Result:
    """The result for the data rows among the first `done` rows of the schedule."""
    done = len(plan.rows) if done is None else done
    shown = plan.shown[plan.shown < done]
    data = setup.table.frame.iloc[: len(shown)]
    names = pd.Index([variable.name for variable in setup.system.variables])
    tags = [sensor.tag for sensor in setup.system.sensors]

    def by_variable(values: Array) -> pd.DataFrame:
        kept = values[:done] if len(shown) == done else values[shown]
        return pd.DataFrame(kept, index=data.index, columns=names, copy=False)

    def by_tag(values: Array, absent: float) -> pd.DataFrame:
        kept = values[shown]
        for j, sampled in plan.sampled.items():
            places = sampled[: len(shown)]
            kept[:, j] = np.where(places >= 0, values[places, j], absent)
        return pd.DataFrame(kept, index=data.index, columns=tags, copy=False)

    sd, complete = by_variable(record.sd), done == len(plan.rows)
    doubted = doubts(setup.system, sd, plan.rows.time[shown]) if complete else ()
    doubted += blind_notes(setup.system, setup.settings) if complete else ()
    for doubt in doubted:
        warnings.warn(doubt, PlantestWarning, stacklevel=4)
    happened = pd.DataFrame(sorted(events), columns=Event._fields).astype({"time": float, "value": float})
    # NumPy casts: pandas would change the warning filters to do so, which is not safe among threads.
    innovations, verdicts = by_tag(record.innovation, np.nan), by_tag(record.verdict.astype(np.int8), 0)
    notes = [*setup.table.notes, *repeat_notes(innovations, verdicts), *doubted, *limit_notes(events)]
    notes += unheard_notes(setup.plant, setup.system, setup.settings) if setup.settings.adapt else []
    return Result(
        mean=by_variable(record.mean),
        sd=sd,
        data=data,
        innovations=innovations,
        innovation_sd=by_tag(record.innovation_sd, np.nan),
        verdicts=verdicts,
        events=happened.assign(time=clock(setup, happened["time"].to_numpy())),
        log_likelihood=float(record.log_likelihood[:done].sum()),
        filter_seconds=seconds,
        method=setup.settings.label,
        notes=(*notes, *([SMOOTHED] if setup.settings.smooth and complete else [])),
        complete=complete,
        filters=filters_of(setup.plant, setup.system, setup.settings),
        plant=setup.plant,
    )
