"""What tuning a flowsheet found."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from plantest.data.tuning_file import write_tuning
from plantest.model.tuning import Tuning
from plantest.tuning.levels import in_words


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """A tuning, and how far the data support it.

    Attributes:
        name: The plant's name.
        tuning: What to pass to `estimate`.
        levels: A row for each level, in standard deviations: its `kind` (noise, drift or sensor_sd), `prior`
            and `value`, a 95% interval from `low` to `high`, whether the data `determined` it, a `note` that
            says why not, and its `members`.
        before, after: The autocorrelations of the whitened innovations, by lag and sensor.
        readings: How many readings of each sensor were used.
        log_likelihood: Of the record, before and after.
        passes: How often the filter went through the record.
        notes: What the user should know about the data and the filters.
        warnings: Reasons not to trust the result.
    """

    name: str
    tuning: Tuning
    levels: pd.DataFrame
    before: pd.DataFrame
    after: pd.DataFrame
    readings: pd.Series
    log_likelihood: tuple[float, float]
    passes: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def save(self, folder: str | Path) -> None:
        """Write tuning.toml, with each level's interval beside it."""
        remarks = {
            member: ("drift, " if level.kind == "drift" else "")
            + f"95%: {level.low:.3g} to {level.high:.3g}. {level.note}"
            for level in self.levels.itertuples()
            for member in level.members
        }
        write_tuning(self.tuning, Path(folder, "tuning.toml"), remarks)

    def __repr__(self) -> str:
        shown = self.levels[["kind", "prior", "value", "low", "high"]].to_string(float_format="{:.3g}".format)
        rows = self.levels[["kind", "note"]].itertuples()
        return "\n".join([shown, *(f"{in_words(name, kind)}: {note}" for name, kind, note in rows if note)])
