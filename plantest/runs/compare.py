"""Run several methods on the same data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from plantest.analysis.scores import aligned_truth, scored_states, scores
from plantest.data.locking import locked
from plantest.data.reader import Source, read_data
from plantest.data.writing import write_table
from plantest.engine.methods import require_method
from plantest.engine.result import Result
from plantest.engine.run import run
from plantest.engine.settings import CHOICES, Settings
from plantest.engine.setup import Data, set_up
from plantest.errors import InputError
from plantest.model.flowsheet import Flowsheet, as_names
from plantest.report.summary import as_html
from plantest.report.verdict import judge

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from plantest.report.subject import Subject

DEFAULT_METHODS = ("central", "distributed")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The `results` by method, and the `truth` at their times if it is known."""

    results: dict[str, Result]
    truth: pd.DataFrame | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each method, with its cost and its likelihood.

        With a truth it also has the mean and the worst, over the states that have noise and no exact
        sensor, of `rmse_ratio` (to the first method) and `variance_ratio` (true over claimed).
        """
        rows, base = {}, None
        for method, result in self.results.items():
            row: dict[str, float] = {}
            if self.truth is not None:
                names = self.truth.columns.intersection(scored_states(result.plant))
                score = scores(result, self.truth[names] if len(names) else self.truth)
                base = score["rmse"].where(score["rmse"] > 0) if base is None else base
                for name, ratio in (
                    ("rmse_ratio", score["rmse"] / base),
                    ("variance_ratio", score["variance_ratio"]),
                ):
                    row |= {name: ratio.mean(), f"worst_{name}": ratio.max()}
            rows[method] = row | {
                "innovation_ratio": (result.normalised_innovations**2).mean().mean(),
                "log_likelihood": result.log_likelihood,
                "ms_per_step": 1e3 * result.filter_seconds / len(result.mean),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

    def save(self, folder: str | Path) -> None:
        """Write each method's files in a folder of its name, and the table as comparison.csv."""
        with locked(Path(folder)):
            for method, result in self.results.items():
                result.save(Path(folder, method))
            write_table(self.table.reset_index(), Path(folder, "comparison.csv"))

    def report(self, path: str | Path) -> None:
        """Write one self-contained HTML page with the methods side by side."""
        from plantest.report.estimation import write_report

        write_report(path, self._subject(), self.table)

    def plot(self, *names: str) -> "Figure":
        """As `Result.plot`, with every method and the truth in each panel."""
        from plantest.report.figure import figure

        return figure(self._subject(), names)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        verdicts = [f"{m}: {judge(r, r.plant, self.truth).headline}" for m, r in self.results.items()]
        return as_html(verdicts) + self.table.to_html(float_format="{:.3f}".format)

    def _subject(self) -> "Subject":
        from plantest.report.subject import Subject

        return Subject(next(iter(self.results.values())).plant, self.results, self.truth)


def compare(
    plant: Flowsheet,
    data: Data,
    *,
    truth: Source | None = None,
    methods: Sequence[str] = DEFAULT_METHODS,
    map: Mapping[str, str] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Comparison:
    """Estimate by each of the `methods`, and score them against `truth` if given, as from `simulate`.

    The other arguments are those of `estimate`; a setting goes to the methods that have a use for it.
    "distributed-means" and "distributed-overlap" name the other exchanges.
    """
    table, known = read_data(data), None if truth is None else read_data(truth)
    setups = [set_up(plant, table, each, map) for each in settings_of(plant, methods, settings)]
    results, aligned = {}, None
    for setup in setups:
        results[setup.settings.label] = result = run(setup, progress)
        if known is not None and aligned is None:
            aligned = aligned_truth(known, result)
    return Comparison(results, aligned)


def settings_of(plant: Flowsheet, methods: Sequence[str], given: Mapping[str, Any]) -> list[Settings]:
    """The settings of each method. One that none of them can use is refused."""
    if "method" in given or not methods:
        raise InputError("compare takes a list of methods, as in methods=['central', 'ukf'].")
    common, each = Settings.of(given), []
    for label in dict.fromkeys(as_names(methods)):
        method, _, exchange = str(label).rpartition("-")
        named: dict[str, Any] = (
            {"method": method, "exchange": exchange} if exchange in CHOICES["exchange"] else {"method": label}
        )
        each.append(replace(common, **named))
    if set.intersection(*(set(settings.foreign()) for settings in each)):
        require_method(plant, each[0])
    return [replace(s, **{name: getattr(Settings, name) for name in s.foreign()}) for s in each]
