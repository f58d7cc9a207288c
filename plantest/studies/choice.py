"""Say in words which case to choose, among those that saw the same data."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from plantest.errors import counted
from plantest.report.cases import case_names
from plantest.report.words import Tone
from plantest.studies.tables import axes_of, interval

HONEST = 2.0  # true over claimed variance, either way, within which error bars count as right
NEAR = 0.02  # of the RMSE: too small a difference to choose by
QUICKER = 0.7  # of the time
MOST_NAMES, MOST_LINES = 3, 12
UNEQUAL = (
    "The cases did not all use the same readings, so their likelihoods do not compare exactly. "
    "Give them the same sensors, and screen = false."
)


class Choice(NamedTuple):
    """A headline, and a line for each set of data and each caution."""

    tone: Tone
    headline: str
    lines: list[str]


class _Ranking(NamedTuple):
    """The cases that are level with the best, what to say, and whether it is in doubt.

    `leaders` has, by name, whether the error bars are `off`, the `ms_per_step`, and the `gap` to the best.
    """

    leaders: pd.DataFrame
    findings: list[str]
    doubted: bool


def choice_of(table: pd.DataFrame, summary: pd.DataFrame) -> Choice:
    """The best case of each data set, by RMSE or else likelihood. One that failed on any seed is never best."""
    axes, failed, summary = axes_of(table), int(summary["failed"].sum()), summary.set_index("case")
    if failed == len(table):
        return Choice("bad", "Every run failed.", [table["reason"].iloc[0]])
    varied = [axis for axis in axes if summary[axis].nunique(dropna=False) > 1]
    lines, rankings = [], []
    for _, cases in summary.groupby("data_set"):
        if len(cases) > 1 and len(sound := cases[cases["failed"] == 0]):
            differing = [axis for axis in varied if cases[axis].nunique(dropna=False) > 1]
            rankings.append(_ranked(table, sound, case_names(cases[differing])))
            where = case_names(cases[varied].drop(columns=differing)).iloc[0]
            lines.append((f"With {where}: " if where else "") + " ".join(rankings[-1].findings))
    if len(lines) > MOST_LINES:
        lines[MOST_LINES:] = [f"For {counted(len(lines) - MOST_LINES, 'more data set')}, see the table."]
    if failed:
        lines.append(
            f"{failed:,} of {len(table):,} runs failed. Averages leave them out, and so flatter their cases."
        )
    if summary["runs"].max() == 1:
        lines.append("Each case was run once, so there are no intervals.")
    doubted = failed or any(ranking.doubted for ranking in rankings)
    return Choice("warn" if doubted else "good" if rankings else "unknown", _headline(rankings), lines)


def _headline(rankings: list[_Ranking]) -> str:
    if not rankings:
        return "No two cases could be ranked on the same data."
    by_name = pd.concat(ranking.leaders for ranking in rankings).groupby(level=0, sort=False)
    everywhere = by_name.sum()[by_name.size() == len(rankings)]
    if everywhere.empty:
        return "Which case is best depends on the data."
    name = everywhere.sort_values(["off", "ms_per_step", "gap"]).index[0]
    if len(everywhere) == 1:
        return f"The best case is {name}."
    among = " with the soundest error bars" if everywhere["off"].nunique() > 1 else ""
    return f"No case is clearly best. Of the leaders{among}, the quickest is {name}."


def _ranked(table: pd.DataFrame, cases: pd.DataFrame, names: pd.Series) -> _Ranking:
    by_error = "rmse" in cases and cases["rmse"].notna().all()
    runs = table[table["case"].isin(cases.index)]
    best, level, gaps = _contest(runs, "rmse" if by_error else "log_likelihood")
    merit = "has the lowest RMSE" if by_error else "has the highest likelihood"
    findings = [f"{names[best]} {merit if gaps else 'is the only case that never failed'}."]
    if level:
        why = f"Within {NEAR:.0%} of it, or not" if by_error else "Not"
        findings.append(f"{why} told apart by these seeds: {_listed(names[level])}.")
    for case in [case for case in gaps if case not in level][:1]:
        gap, low, high = 100 * np.expm1(gaps[case]) if by_error else gaps[case]
        worse = "% more error" if by_error else " less log likelihood"
        span = f" ({low:,.1f} to {high:,.1f})" if high - low > 1e-9 * gap else ""
        findings.append(f"Next comes {names[case]}, with {gap:,.1f}{worse}{span}.")

    behind = {best: 0.0} | {case: gaps[case][0] for case in level}
    for score in cases.loc[:, "failed":].filter(regex=r"\.rmse$").columns[:MOST_NAMES]:
        if len(known := cases.index[cases[score] > 0]) > 1:
            first, level, gaps = _contest(runs[runs["case"].isin(known)], score)
            rivals = f", level with {_listed(names[level])}" if level else ""
            findings.append(f"For {score.removesuffix('.rmse')} the best is {names[first]}{rivals}.")
            more = {first: 0.0} | {case: gaps[case][0] for case in level}
            behind = {case: gap + more[case] for case, gap in behind.items() if case in more} or behind

    leaders = cases.loc[sorted(behind, key=behind.__getitem__)]
    honesty = leaders["variance_ratio" if by_error else "innovation_ratio"]
    leaders = leaders.assign(off=(honesty > HONEST) | (honesty < 1 / HONEST), gap=pd.Series(behind))
    remarks, doubted = _remarks(leaders, names, honesty)
    if not by_error and cases["readings"].nunique() > 1:
        remarks, doubted = [*remarks, UNEQUAL], True
    return _Ranking(leaders[["off", "ms_per_step", "gap"]].rename(names), findings + remarks, doubted)


def _remarks(leaders: pd.DataFrame, names: pd.Series, honesty: pd.Series) -> tuple[list[str], bool]:
    """What else sets the leaders apart, and whether the first one's error bars are off."""
    remarks, first, off = [], leaders.iloc[0], leaders["off"]
    if off.any():
        listing = _listed(f"{names[case]} ({ratio:.3g})" for case, ratio in honesty[off].items())
        remarks.append(f"The error bars are off, by true over claimed variance, for {listing}.")
    unclear = leaders["ms_per_step.high"] >= first["ms_per_step.low"]
    times = leaders.loc[~off & ~unclear, "ms_per_step"] / first["ms_per_step"]
    if times.min() < QUICKER:
        remarks.append(f"The quickest of these is {names[times.idxmin()]}, at {times.min():.0%} of the time.")
    return remarks, bool(off.iloc[0])


def _contest(runs: pd.DataFrame, score: str) -> tuple[int, list[int], dict[int, np.ndarray]]:
    """The best case, those level with it, and how far each other lies behind, with an interval."""
    loss, near = (-runs[score], 0.0) if score == "log_likelihood" else (np.log(runs[score]), NEAR)
    losses = runs.assign(loss=loss).pivot(index="seed", columns="case", values="loss")
    losses = losses.fillna(losses.mean())  # on measured data, only some methods have seeds
    best, *others = losses.mean().sort_values(kind="stable").index
    gaps = {case: interval((losses[case] - losses[best]).to_numpy()) for case in others}
    return best, [case for case, (gap, low, _) in gaps.items() if low <= 0 or gap <= near], gaps


def _listed(names: Iterable[str]) -> str:
    """With semicolons, as a case's name has commas."""
    names = list(names)
    more = [f"and {len(names) - MOST_NAMES:,} more"] if len(names) > MOST_NAMES else []
    return "; ".join([*names[:MOST_NAMES], *more])
