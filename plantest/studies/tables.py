"""The table of runs, and its summary over the seeds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from plantest.studies.plan import Cell
from plantest.studies.tasks import Scores

FIRST = ("rmse", "rmse_ratio", "worst_rmse_ratio", "variance_ratio", "worst_variance_ratio")
LAST = ("innovation_ratio", "log_likelihood", "log_likelihood_gain", "readings", "ms_per_step", "seconds")
SIGNED = (
    "log_likelihood",
    "log_likelihood_gain",
    "readings",
    "mean_error",
)  # the others are averaged as logarithms


def table_of(cells: Sequence[Cell], finished: Mapping[str, Scores]) -> pd.DataFrame:
    """A row for each run. `case` numbers the cells, and `data_set` those that see the same data."""
    rows, bases = [], dict[str, tuple[int, Cell]]()
    for case, cell in enumerate(cells, 1):
        data_set, base = bases.setdefault(repr(cell.runs[0].source), (len(bases) + 1, cell))
        keys = {run.seed: run.key for run in base.runs}
        for run in cell.runs:
            scores = finished[run.key]
            rows.append(
                {"case": case, **cell.labels, "data_set": data_set, "seed": run.seed}
                | {"status": "failed" if "reason" in scores else "ok", "reason": "", "warnings": ""}
                | scores
                | _against(scores, finished[keys.get(run.seed, base.runs[0].key)])
            )
    table = pd.DataFrame(rows)
    opening = ["case", *cells[0].labels, "data_set", "seed", "status"]
    placed = [*opening, *FIRST, *LAST, "by_state", "reason", "warnings"]
    named = [name for name in table.columns if name not in placed]
    return table[[name for name in (*opening, *FIRST, *named, *LAST, "reason", "warnings") if name in table]]


def axes_of(table: pd.DataFrame) -> list[str]:
    """The columns that say which case a row is of."""
    return list(table.loc[:, "case":"data_set"].columns[1:-1])


def summary_of(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each case: each score's average over the runs that ended, and its 95% interval."""
    rows, names = [], table.loc[:, "status":"reason"].columns[1:-1]
    for _, runs in table.groupby("case"):
        row: dict[str, Any] = runs.iloc[0][:"data_set"].to_dict()
        row |= {"runs": len(runs), "failed": int((runs["status"] == "failed").sum())}
        for name in names:
            values = runs[name].dropna().to_numpy(dtype=float)
            if name.rpartition(".")[2] in SIGNED or (values <= 0).any():
                found = interval(values)
            else:
                found = np.exp(interval(np.log(values)))
            row |= dict(zip((name, f"{name}.low", f"{name}.high"), found, strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def interval(values: np.ndarray) -> np.ndarray:
    """The mean, and the ends of Student's 95% interval for it; NaN for what too few values leave unknown."""
    if len(values) < 2:
        return np.array([values[0] if len(values) else np.nan, np.nan, np.nan])
    half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / len(values) ** 0.5
    return values.mean() + np.array([0.0, -half, half])


def _against(scores: Scores, base: Scores) -> dict[str, float]:
    """A run against that of the first case on the same data, if both ended."""
    if "reason" in scores or "reason" in base:
        return {}
    found = {"log_likelihood_gain": scores["log_likelihood"] - base["log_likelihood"]}
    errors, bases = scores.get("by_state", {}), base.get("by_state", {})
    if ratios := [error / bases[name] for name, error in errors.items() if name in bases]:
        found |= {"rmse_ratio": float(np.mean(ratios)), "worst_rmse_ratio": max(ratios)}
    return found
