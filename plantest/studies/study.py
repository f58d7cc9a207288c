"""Run a study, and what it gives."""

import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from plantest.data.locking import locked
from plantest.data.writing import write_table
from plantest.distributed.installed import has_ray, require_ray
from plantest.errors import InputError, PlantestWarning
from plantest.report.cases import overview
from plantest.report.summary import as_html
from plantest.report.words import cell
from plantest.studies import journal
from plantest.studies.choice import choice_of
from plantest.studies.plan import Plan, planned
from plantest.studies.pool import performed, performed_here
from plantest.studies.tables import axes_of, summary_of, table_of


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The `table` has a row for each run; docs/studies.md explains its columns.

    `reused` counts the runs that an earlier call had finished, and `notes` say which keys were passed over.
    """

    title: str
    table: pd.DataFrame
    reused: int
    notes: tuple[str, ...]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each case, with each score's average over the seeds and its 95% interval."""
        return summary_of(self.table)

    def save(self, folder: str | Path) -> None:
        """Write runs.csv and summary.csv."""
        with locked(Path(folder)):
            write_table(self.table, Path(folder, "runs.csv"))
            write_table(self.summary, Path(folder, "summary.csv"))

    def report(self, path: str | Path) -> None:
        """Write one self-contained HTML page, which opens with the case to choose."""
        from plantest.report.study import write_study_report

        verdict = choice_of(self.table, self.summary)
        write_study_report(
            path, self.title, verdict, self.table, self.summary, axes_of(self.table), self.notes
        )

    def __repr__(self) -> str:
        return "\n".join([self._overview().to_string(index=False), *self._words()])

    def _repr_html_(self) -> str:
        return as_html(self._words()) + self._overview().to_html(index=False)

    def _overview(self) -> pd.DataFrame:
        return overview(self.summary, axes_of(self.table)).map(cell)

    def _words(self) -> list[str]:
        _, headline, lines = choice_of(self.table, self.summary)
        return [headline, *lines, *self.notes]


def study(
    definition: str | os.PathLike[str] | Mapping[str, Any],
    *,
    keep: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool = False,
) -> Study:
    """Run every case of a study file on every seed, as Ray tasks. A run that fails is a row with its reason.

    `definition` may also be a dict with the file's keys, which can hold a `Flowsheet`, a `Tuning` or a frame
    in place of a path. Finished runs are kept in the folder `keep`, and are not repeated by a later call.
    `workers` run at once, by default one for each CPU, on the cluster at `address` or else an embedded Ray.
    Where Ray is not installed they take turns in this process.
    """
    plan, folder = planned(definition), None if keep is None else Path(keep)
    with (
        locked(folder) if folder else nullcontext(),
        carried_out(plan, folder, workers, address, progress) as done,
    ):
        return done


@contextmanager
def carried_out(
    plan: Plan, keep: Path | None, workers: int | None, address: str | None, progress: bool
) -> Iterator[Study]:
    """As `study`, for a plan. Ray takes a second or two to end, and does so while the block runs."""
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers must be a whole number from 1 up, not {workers!r}.")
    runs = {run.key: run for each in plan.cells for run in each.runs}
    finished = journal.recall(keep) if keep else {}
    due = [run for key, run in runs.items() if key not in finished]
    reused, hidden = len(runs) - len(due), None if progress else True
    if due and address:
        require_ray("Leave out the address, and the runs take turns in this process.")
    if due and has_ray():
        outcomes = performed(due, workers and min(workers, len(due)), address)
    else:
        outcomes = performed_here(due)
        if due and workers != 1:
            text = "Ray is not installed, so the runs take turns in this process."
            warnings.warn(text, PlantestWarning, stacklevel=4)
    with closing(outcomes), ThreadPoolExecutor(1) as ending:
        with tqdm(
            total=len(runs), initial=reused, desc="study", unit="run", disable=hidden, leave=False
        ) as bar:
            for run, scores, lasting in islice(outcomes, len(due)):
                finished[run.key] = scores
                if keep and lasting:
                    journal.record(keep, run.key, scores)
                bar.update()
        ended = ending.submit(outcomes.close)
        yield Study(plan.title, table_of(plan.cells, finished), reused, tuple(plan.notes))
        ended.result()
