"""The cases of a study, by name and at a glance."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

AT_A_GLANCE = ("rmse_ratio", "variance_ratio", "innovation_ratio", "log_likelihood", "ms_per_step")
MOST_NAMED = 3


def case_names(labels: pd.DataFrame) -> pd.Series:
    """Each row in words, as in "distributed, dt 0.05". Text speaks for itself; a number needs its key."""

    def words(key: str, value: object) -> str:
        if isinstance(value, bool | np.bool_):
            return short(key) if value else f"no {short(key)}"
        if isinstance(value, Real):
            return f"{short(key)} {float(value):.10g}"
        return (
            f"{value} {short(key)}" if value == "default" else f"no {key}" if value == "none" else str(value)
        )

    rows = labels.to_dict("index").values()
    names = [", ".join(words(str(k), v) for k, v in row.items() if not pd.isna(v)) for row in rows]
    return pd.Series(names if len(labels.columns) else "", labels.index)


def short(key: str) -> str:
    """A key of the grid, without the tables that it stands in where its name is enough."""
    return key.removeprefix("set.").removeprefix("tuning.track.").removeprefix("tuning.")


def overview(summary: pd.DataFrame, axes: Sequence[str]) -> pd.DataFrame:
    """The columns of a summary that a choice mostly rests on."""
    named = [name for name in summary.columns[len(axes) + 1 :] if name.endswith(".rmse")][:MOST_NAMED]
    failed = ["failed"] if summary["failed"].any() else []
    shown = [*axes, "runs", *failed, "rmse", *AT_A_GLANCE[:2], *named, *AT_A_GLANCE[2:]]
    return summary.filter(shown).rename(columns={axis: short(axis) for axis in axes})
