"""The result that users get."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from plantest.analysis.scores import aligned_truth
from plantest.data.estimates import Estimates
from plantest.data.reader import Source, read_data
from plantest.data.writing import write_estimates
from plantest.model.flowsheet import Flowsheet
from plantest.report.summary import as_html, summary

if TYPE_CHECKING:  # matplotlib is loaded only once something is drawn
    from matplotlib.figure import Figure

    from plantest.report.subject import Subject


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

    def _subject(self, truth: Source | None) -> "Subject":
        from plantest.report.subject import Subject

        aligned = None if truth is None else aligned_truth(read_data(truth), self)
        return Subject(self.plant, {self.method: self}, aligned)
