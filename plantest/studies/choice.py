"""Say in words which case to choose, among those that saw the same data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from plantest.data.table import counted
from plantest.report.cases import case_names
from plantest.report.words import Tone, listed
from plantest.studies.tables import axes_of, interval

HONEST = 2.0  # true over claimed variance, either way, within which error bars count as right
NEAR = 0.02  # of the RMSE: too small a difference to choose by
QUICKER = 0.7  # of the time


class Choice(NamedTuple):
    """A headline, and a line for each set of data and each caution."""

    tone: Tone
    headline: str
    lines: list[str]


def choice_of(table: pd.DataFrame, summary: pd.DataFrame) -> Choice:
    """The best case of each data set, by RMSE or else likelihood. One that failed on any seed is never best."""
    axes, failed = axes_of(table), int(summary["failed"].sum())
    lines, winners, doubted = [], set(), False
    for _, cases in summary.set_index("case").groupby("data_set"):
        sound = cases[cases["failed"] == 0]
        if len(cases) == 1 or sound.empty:
            continue
        differing = [axis for axis in axes if cases[axis].nunique(dropna=False) > 1]
        names = case_names(cases[differing])
        best, findings, doubts = _ranked(table, sound, names)
        where = case_names(summary.set_index("case").drop(columns=differing).filter(axes))[best]
        opening = f"With {where}: " if summary["data_set"].nunique() > 1 and where else ""
        lines.append(opening + " ".join([*findings, *doubts]))
        winners.add(names[best])
        doubted |= bool(doubts)
    if failed == len(table):
        return Choice("bad", "Every run failed.", [table["reason"].iloc[0]])
    if not winners:
        headline = f"{counted(len(table) - failed, 'run')} ended, with no two cases to rank on the same data."
    elif len(winners) == 1:
        headline = f"The best case is {winners.pop()}."
    else:
        headline = "Which case is best depends on the data."
    if failed:
        lines.append(
            f"{failed:,} of {len(table):,} runs failed. Averages leave them out, and so flatter their cases."
        )
    if summary["runs"].max() == 1:
        lines.append("Each case was run once, so there are no intervals.")
    return Choice("warn" if failed or doubted else "good" if lines else "unknown", headline, lines)


def _ranked(table: pd.DataFrame, cases: pd.DataFrame, names: pd.Series) -> tuple[int, list[str], list[str]]:
    """The best of these cases, what there is to say about it, and the doubts."""
    by_error = "rmse" in cases and cases["rmse"].notna().all()
    runs = table[table["case"].isin(cases.index)]
    loss = np.log(runs["rmse"]) if by_error else -runs["log_likelihood"]
    losses = runs.assign(loss=loss).pivot(index="seed", columns="case", values="loss")
    losses = losses.fillna(losses.mean()).fillna(np.inf)  # on measured data, only some methods have seeds
    order = losses.mean().sort_values(kind="stable").index
    best = order[0]
    gaps = {case: interval((losses[case] - losses[best]).to_numpy()) for case in order[1:]}
    level = [case for case, (gap, low, _) in gaps.items() if low <= 0 or gap <= (NEAR if by_error else 0)]
    findings = [f"{names[best]} has the {'lowest RMSE' if by_error else 'highest likelihood'}."]
    if level:
        why = f"Within {NEAR:.0%} of it, or not" if by_error else "Not"
        findings.append(f"{why} told apart by these seeds: {listed(f'({names[case]})' for case in level)}.")
    for case in [case for case in gaps if case not in level][:1]:
        gap, low, high = 100 * np.expm1(gaps[case]) if by_error else gaps[case]
        unit, worse = ("%", "more error") if by_error else ("", "less log likelihood")
        span = f" ({low:,.1f} to {high:,.1f})" if np.isfinite(low) else ""
        findings.append(f"Next comes {names[case]}, with {gap:,.1f}{unit} {worse}{span}.")
    times = cases.loc[[best, *level], "ms_per_step"]
    if times.min() < QUICKER * times[best]:
        findings.append(
            f"{names[times.idxmin()]} does as well in {times.min() / times[best]:.0%} of the time."
        )
    doubts = []
    ratio = cases.at[best, "variance_ratio" if by_error else "innovation_ratio"]
    if ratio > HONEST or ratio < 1 / HONEST:
        doubts.append(f"The best one's error bars are off: true over claimed variance is {ratio:.2g}.")
    if not by_error and cases["readings"].nunique() > 1:
        doubts.append(
            "The cases did not use the same readings, so their likelihoods do not compare exactly. "
            "Give them the same sensors, and screen = false."
        )
    return best, findings, doubts
