"""What a run found, by name and time."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

FORMAT = 1
REASONS = {2: "spike", 3: "stuck"}  # by the verdicts of `estimators.contract`
LEVELS = ("noise", "sensor_sd")
MOST_LISTED = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Estimates with their error bars, as pandas frames with a row for each row of the data.

    Attributes:
        mean, sd: Each state, tracked parameter and algebraic variable, and its standard deviation.
        data: The inputs and readings as they were understood, in the plant's units.
        innovations, innovation_sd: Each reading minus its prediction, and the sd that was expected of that.
        verdicts: For each reading 0 (absent), 1 (used), 2 (a spike) or 3 (stuck).
        events: What happened on the way, in the columns time, kind, name and value.
        log_likelihood: Of the readings that were used.
        filter_seconds: The wall time of all steps, without set-up and files.
        method: The method's name, as reports show it.
        notes: What the user should know about the data and the run.
        complete: False if the run stopped before the data's last row.
        filters: With the distributed method, the units in each filter.
    """

    mean: pd.DataFrame
    sd: pd.DataFrame
    data: pd.DataFrame
    innovations: pd.DataFrame
    innovation_sd: pd.DataFrame
    verdicts: pd.DataFrame
    events: pd.DataFrame
    log_likelihood: float
    filter_seconds: float
    method: str
    notes: tuple[str, ...]
    complete: bool
    filters: tuple[tuple[str, ...], ...] = field(default=(), kw_only=True)

    @cached_property
    def set_aside(self) -> pd.DataFrame:
        """Each run of readings that was not used: its tag, reason, start, end and count."""
        runs, index = [], self.verdicts.index
        for tag in self.verdicts.columns[(self.verdicts.to_numpy() > 1).any(axis=0)]:
            column = self.verdicts[tag].to_numpy()
            rows = np.flatnonzero(column)
            for run in np.split(rows, np.flatnonzero(np.diff(column[rows])) + 1):
                if reason := REASONS.get(column[run[0]]):
                    runs.append((tag, reason, index[run[0]], index[run[-1]], len(run)))
        return pd.DataFrame(runs, columns=["tag", "reason", "start", "end", "count"]).astype({"count": int})

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The noise levels that were learnt while running, by time, with a column for each name."""
        learnt = self.events[self.events["kind"].isin(LEVELS)]
        return learnt.pivot_table(index="time", columns="name", values="value", aggfunc="last").ffill()

    @cached_property
    def normalised_innovations(self) -> pd.DataFrame:
        """Each used reading's innovation over its sd: white, with variance 1, if the error bars hold."""
        return (self.innovations / self.innovation_sd).where(self.verdicts == 1)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        aside = self.set_aside
        counts: dict[str, dict[str, int]] = {}
        for (tag, reason), count in aside.groupby(["tag", "reason"])["count"].sum().items():
            counts.setdefault(tag, {})[reason] = int(count)
        events = self.events[~self.events["kind"].isin(LEVELS)]
        return {
            "format": FORMAT,
            "method": self.method,
            "complete": self.complete,
            "steps": len(self.mean),
            "filter_seconds": self.filter_seconds,
            "log_likelihood": self.log_likelihood,
            "mean_squared_normalised_innovation": (self.normalised_innovations**2).mean().dropna().to_dict(),
            "set_aside": counts,
            "set_aside_runs": aside.nlargest(MOST_LISTED, "count").sort_index().to_dict("records"),
            "event_counts": events["kind"].value_counts().to_dict(),
            "events": events.tail(MOST_LISTED).to_dict("records"),
            "levels": self.levels.iloc[-1].to_dict() if len(self.levels) else {},
            "notes": list(self.notes),
        } | ({"filters": [list(units) for units in self.filters]} if self.filters else {})
