"""The result that users get."""

from dataclasses import dataclass
from pathlib import Path

from plantest.data.estimates import Estimates
from plantest.data.writing import write_estimates
from plantest.model.flowsheet import Flowsheet


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimates):
    """Estimates with their error bars, as pandas frames by time and name: see `Estimates` for the attributes.

    `plant` is the flowsheet as it was estimated: tuned, and with its initial values in place.
    """

    plant: Flowsheet

    def save(self, folder: str | Path) -> None:
        """Write estimates.csv, innovations.csv and summary.json, as `plantest estimate` does."""
        write_estimates(self, Path(folder))

    def report(self, path: str | Path) -> None:
        """Write one self-contained HTML page."""
        Path(path).write_text(self.mean.tail().to_html())
