"""The report of `plantest study`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import offset_copy

from plantest.errors import counted
from plantest.report.cases import case_names, overview, short
from plantest.report.page import Page
from plantest.report.style import COLOURS, GREY, INK, PANEL
from plantest.report.words import Tone, cell, selection, shortened

MOST_ROWS, MOST_CASES, MOST_NAMED, MOST_FACETS = 500, 40, 12, 6
# By the last part of a score's name: the title of its plot, and the label of its axis.
SCORES = {
    "rmse": ("Error", "RMSE"),
    "rmse_ratio": ("Error against the first case", "RMSE ratio on the same data"),
    "variance_ratio": ("Error bars", "true over claimed variance"),
    "innovation_ratio": ("Innovations", "true over claimed variance"),
    "log_likelihood_gain": ("Likelihood against the first case", "gain in log likelihood"),
    "ms_per_step": ("Cost", "ms per step"),
    "early_rmse": ("Early error", "RMSE before score_after"),
    "mean_error": ("Bias", "mean error"),
    "level": ("Learnt level", "mean over time"),
    "level_sd": ("Scatter of the level", "sd over time"),
}
SIGNED = ("log_likelihood_gain", "mean_error")
MARKED = dict.fromkeys(("rmse_ratio", "variance_ratio", "innovation_ratio"), 1) | dict.fromkeys(SIGNED, 0)
APART = 2.0  # points between the bars of neighbouring curves
READING = (
    "Each figure is an average over the seeds, and each bar its 95% confidence interval. The RMSE is a "
    "geometric mean over the scored states. Its ratio to the first case is taken seed by seed on the same "
    "data, so it shows smaller differences. True over claimed variance is near 1 if the error bars hold, and "
    "above 1 if they are too narrow."
)


def write_study_report(
    path: str | Path,
    title: str,
    verdict: tuple[Tone, str, Sequence[str]],
    table: pd.DataFrame,
    summary: pd.DataFrame,
    axes: Sequence[str],
    notes: Sequence[str],
) -> None:
    """Write the verdict, the plots, the summary, and what went wrong. `axes` are the columns of the grid."""
    page = Page(title, f"{counted(len(summary), 'case')}, {counted(len(table), 'run')}")
    page.verdict(*verdict)
    scores = [name.removesuffix(".low") for name in summary.columns[len(axes) + 1 :] if name.endswith(".low")]
    drawn = [name for name in scores if name.rpartition(".")[2] in SCORES and summary[name].notna().any()]
    varied = [axis for axis in axes if summary[axis].nunique(dropna=False) > 1]
    if overall := [name for name in drawn if "." not in name]:
        page.section("Scores", READING)
        _plots(page, summary, varied, overall)
    if named := [name for name in drawn if "." in name]:
        page.section("By name", selection(MOST_NAMED, len(named), "the rest are in summary.csv"))
        _plots(page, summary, varied, named[:MOST_NAMED])
    page.section("Cases")
    page.table(overview(summary, axes), most=MOST_ROWS)
    intervals = summary[axes].assign(**{name: _with_interval(summary, name) for name in scores})
    page.table(intervals, most=MOST_ROWS, folded="Every score, with its interval")
    if notes:
        page.items(notes)
    for column, heading in (("reason", "Failed runs"), ("warnings", "Warnings")):
        if len(runs := table[table[column] != ""]):
            page.section(heading)
            page.table(runs[[*varied, "seed", column]].rename(columns=short), most=MOST_CASES)
    page.write(path)


def _with_interval(summary: pd.DataFrame, name: str) -> list[str]:
    rows = summary[[name, f"{name}.low", f"{name}.high"]].map(cell).itertuples(index=False)
    return [f"{value} ({low} to {high})" if low else value for value, low, high in rows]


def _plots(page: Page, summary: pd.DataFrame, axes: list[str], scores: Sequence[str]) -> None:
    """Against the numeric key that has the most values, if there is one; or else case by case."""
    numeric = [axis for axis in axes if summary[axis].dtype.kind in "if" and summary[axis].nunique() > 1]
    if not numeric:
        page.text(selection(MOST_CASES, len(summary), "the rest are in the table"))
        shown = summary.head(MOST_CASES)
        for score in scores:
            _dots(page, shown, case_names(shown[axes]), score)
        return
    x = max(numeric, key=lambda axis: summary[axis].nunique())
    others, split = [axis for axis in axes if axis != x], list[str]()
    while len(others) > 1 and case_names(summary[others]).nunique() > len(COLOURS):
        split.append(others.pop())
    series = case_names(summary[others])
    colours = dict(zip(series.unique(), COLOURS, strict=False))
    facets = list(summary.groupby(case_names(summary[split]), sort=False))
    page.text(selection(len(colours), series.nunique(), "the other curves are in the table"))
    page.text(selection(MOST_FACETS, len(facets), "the other groups are in the table"))
    for heading, cases in facets[:MOST_FACETS]:
        if heading:
            page.heading(str(heading))
        if others:
            page.legend({name or "the rest": ("line", colour) for name, colour in colours.items()})
        for score in scores:
            with page.plot(_title(score), short(x), SCORES[score.rpartition(".")[2]][1]) as panel:
                for k, (name, colour) in enumerate(colours.items()):
                    curve = cases[series[cases.index] == name].sort_values(x)
                    _curve(panel, curve, x, score, colour, APART * (k - (len(colours) - 1) / 2))
                _scale(panel, "y", cases[score], score)
                ticks = np.unique(cases[x].dropna())
                if len(ticks) and ticks[0] > 0 and ticks[-1] >= 8 * ticks[0]:
                    panel.set_xscale("log")
                    _plain(panel.xaxis)
                if len(ticks) <= 7:
                    panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])


def _curve(panel: Axes, cases: pd.DataFrame, x: str, score: str, colour: str, shift: float) -> None:
    """A case on which `x` has no bearing is a level line. The others are moved sideways by `shift` points."""
    free = cases[x].isna()
    for value, low, high in cases.loc[free, [score, f"{score}.low", f"{score}.high"]].to_numpy():
        panel.axhline(value, color=colour)
        if np.isfinite(low):
            panel.axhspan(low, high, color=colour, alpha=0.15, linewidth=0)
    cases = cases[~free]
    drawn = panel.errorbar(cases[x], cases[score], _bars(cases, score), color=colour, fmt="o-", ms=3, lw=0.9)
    for artist in drawn.get_children():
        artist.set_transform(offset_copy(panel.transData, panel.get_figure(root=True), shift, units="points"))


def _dots(page: Page, cases: pd.DataFrame, names: pd.Series, score: str) -> None:
    size, places = (PANEL[0], 0.8 + 0.3 * len(cases)), np.arange(len(cases))
    with page.plot(_title(score), SCORES[score.rpartition(".")[2]][1], "case", size=size) as panel:
        panel.errorbar(cases[score], places, xerr=_bars(cases, score), fmt="o", ms=3.5, capsize=2)
        for place, name, failed in zip(places, names, cases["failed"], strict=True):
            label = shortened(name, 48) + (f" ({failed} failed)" if failed else "")
            panel.text(0.01, place - 0.22, label, transform=panel.get_yaxis_transform(), size=8, color=INK)
        panel.set(ylim=(len(cases) - 0.6, -0.8), yticks=places, yticklabels=[], ylabel="")
        panel.locator_params(axis="x", nbins=5)
        _scale(panel, "x", cases[score], score)


def _bars(cases: pd.DataFrame, score: str) -> np.ndarray:
    return np.abs(cases[[f"{score}.low", f"{score}.high"]].to_numpy().T - cases[score].to_numpy())


def _title(score: str) -> str:
    name, _, kind = score.rpartition(".")
    return f"{name}: {SCORES[kind][0].lower()}" if name else SCORES[kind][0]


def _scale(panel: Axes, direction: str, values: pd.Series, score: str) -> None:
    """Mark the value to read against, and use logarithms if the values span a decade."""
    kind = score.rpartition(".")[2]
    if kind in MARKED:
        (panel.axvline if direction == "x" else panel.axhline)(MARKED[kind], color=GREY, ls="--", lw=0.8)
    if kind not in SIGNED and 0 < 10 * values.min() < values.max():
        panel.set(**{f"{direction}scale": "log"})
        axis = getattr(panel, f"{direction}axis")
        if values.max() < 300 * values.min():
            axis.set_major_locator(LogLocator(subs=(1, 3)))
        _plain(axis)


def _plain(axis: Axis) -> None:
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
