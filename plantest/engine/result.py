"""The result that users get."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plantest.analysis.scores import aligned_truth
from plantest.arrays import Array
from plantest.data.estimates import Estimates
from plantest.data.reader import Source, read_data
from plantest.data.rows import Schedule, clock, repeat_notes
from plantest.data.table import labels
from plantest.data.writing import write_estimates
from plantest.distributed.control import limit_notes
from plantest.engine.methods import blind_notes, filters_of, unheard_notes
from plantest.engine.setup import Setup
from plantest.errors import PlantestWarning
from plantest.estimators.contract import Event, Record
from plantest.model.flowsheet import Flowsheet
from plantest.report.summary import as_html, summary
from plantest.tracking.tracker import doubts

if TYPE_CHECKING:  # matplotlib is loaded only once something is drawn
    from matplotlib.figure import Figure

    from plantest.report.subject import Subject

SMOOTHED = "The estimates are smoothed with later readings. Innovations and likelihood are the filter's."


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimates):
    __doc__ = f"""{Estimates.__doc__}
    `plant` is the flowsheet as it was estimated: tuned, and with its initial values in place.
    """

    plant: Flowsheet

    def save(self, folder: str | Path) -> None:
        """Write estimates.csv, innovations.csv and summary.json, as `plantest estimate` does."""
        write_estimates(self, Path(folder))

    def report(self, path: str | Path, truth: Source | None = None) -> None:
        """Write one self-contained HTML page, which opens with a verdict on the error bars.

        With a `truth`, as from `simulate`, the estimates are drawn over it and scored against it.
        """
        from plantest.report.estimation import write_report

        write_report(path, self._subject(truth))

    def plot(self, *names: str, truth: Source | None = None) -> "Figure":
        """A matplotlib figure with a panel for each variable or tag, by name or wildcard.

        Estimates have a band of two sds, and lie over their readings and the `truth`. Without names, the panels
        are of tracked parameters and hidden states. A notebook shows the figure; a script calls its `savefig`.
        """
        from plantest.report.figure import figure

        return figure(self._subject(truth), names)

    def __repr__(self) -> str:
        return "\n".join(summary(self, self.plant))

    def _repr_html_(self) -> str:
        return as_html(summary(self, self.plant))

    if not TYPE_CHECKING:  # or any name would pass for a field

        def __getattr__(self, name: str) -> Any:
            """A frame that `result_of` left to be made on first use, as it can cost more than a short run."""
            if name not in vars(self).get("_deferred", ()):
                raise AttributeError(f"'Result' object has no attribute {name!r}", name=name, obj=self)
            return vars(self).setdefault(name, self._deferred[name]())

    def __dir__(self) -> Iterable[str]:
        return {*super().__dir__(), *vars(self).get("_deferred", ())}

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self).copy()
        return state | {name: getattr(self, name) for name in state.pop("_deferred", ())}

    def _subject(self, truth: Source | None) -> "Subject":
        from plantest.report.subject import Subject

        aligned = None if truth is None else aligned_truth(read_data(truth), self)
        return Subject(self.plant, {self.method: self}, aligned)


def result_of(
    setup: Setup,
    plan: Schedule,
    record: Record,
    events: Sequence[Event],
    seconds: float,
    done: int | None = None,
) -> Result:
    """The result for the data rows among the first `done` rows of the schedule."""
    plant, system, settings = setup.plant, setup.system, setup.settings
    done = len(plan.rows) if done is None else done
    complete, count = done == len(plan.rows), int(plan.shown.searchsorted(done))
    shown = slice(done) if count == done else plan.shown[:count]
    data, time_unit, places = setup.table.frame, plant.time_unit, plan.sampled
    tags = [sensor.tag for sensor in system.sensors]

    def by_tag(values: Array, absent: float) -> Array:
        kept = values[shown].copy() if places else values[shown]
        for j, sampled in places.items():
            kept[:, j] = np.where(sampled[:count] >= 0, values[sampled[:count], j], absent)
        return kept

    def frame(values: Array, names: Iterable[str]) -> pd.DataFrame:
        return pd.DataFrame(values, data.index[:count].copy(deep=True), labels(tuple(names)), copy=False)

    def happened() -> pd.DataFrame:
        table = pd.DataFrame(sorted(events), columns=Event._fields).astype({"time": float, "value": float})
        return table.assign(time=clock(data.index[0], table["time"].to_numpy(), time_unit))

    sd, innovations, verdicts = record.sd[shown], by_tag(record.innovation, np.nan), by_tag(record.verdict, 0)
    doubted = doubts(system, sd, plan.rows.time[shown]) + blind_notes(system, settings) if complete else ()
    for doubt in doubted:
        warnings.warn(doubt, PlantestWarning, stacklevel=4)
    notes = [*setup.table.notes, *repeat_notes(tags, innovations, verdicts), *doubted, *limit_notes(events)]
    notes += unheard_notes(plant, system, settings) if settings.adapt else []
    deferred: dict[str, Callable[[], pd.DataFrame]] = {
        "mean": lambda: frame(record.mean[shown], (variable.name for variable in system.variables)),
        "sd": lambda: frame(sd, (variable.name for variable in system.variables)),
        "data": lambda: frame(data.to_numpy()[:count].copy(), data.columns.tolist()),
        "innovations": lambda: frame(innovations, tags),
        "innovation_sd": lambda: frame(by_tag(record.innovation_sd, np.nan), tags),
        # NumPy casts: pandas would change the warning filters to do so, which is not safe among threads.
        "verdicts": lambda: frame(verdicts.astype(np.int8), tags),
        "events": happened,
    }
    result = object.__new__(Result)
    vars(result).update(
        log_likelihood=float(record.log_likelihood[:done].sum()),
        filter_seconds=seconds,
        method=settings.label,
        notes=(*notes, *([SMOOTHED] if settings.smooth and complete else [])),
        complete=complete,
        filters=filters_of(plant, system, settings),
        plant=plant,
        _deferred=deferred,
    )
    return result
