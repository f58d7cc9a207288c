"""The section on each method's accuracy against the truth, and on its cost."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from plantest.analysis.consistency import ERROR_SIZE
from plantest.errors import counted
from plantest.report import panels
from plantest.report.page import Page
from plantest.report.style import GREY
from plantest.report.subject import Subject
from plantest.report.words import with_unit

MOST_ERRORS, MOST_LISTED = 3, 100
HEADINGS = {
    "rmse_ratio": "RMSE ratio, mean",
    "worst_rmse_ratio": "RMSE ratio, worst",
    "variance_ratio": "variance ratio, mean",
    "worst_variance_ratio": "variance ratio, worst",
    "innovation_ratio": "innovation size",
    "log_likelihood": "log likelihood",
    "ms_per_step": "ms per step",
    "rmse": "RMSE",
    "claimed_sd": "claimed sd",
    "within_3_sd": "share within 3 sds",
}


def add_accuracy(page: Page, subject: Subject, table: pd.DataFrame | None) -> None:
    """Add what is known: the table of a comparison, and the errors if there is a truth."""
    scored = {m: v.checks.states for m, v in subject.verdicts.items() if len(v.checks.states)}
    if table is None and not scored:
        return
    first = next(iter(scored or subject.runs))
    page.section("Accuracy" if table is None else "Accuracy and cost")
    if scored:
        page.text(
            "A state's variance ratio is its true over its claimed error variance, and should be near 1. "
            + (f"Its RMSE ratio is its RMS error over that of {first}. " if len(scored) > 1 else "")
            + "States without noise, or with an exact sensor, are not scored."
        )
        if (compared := subject.verdicts[first].checks.compared) < len(subject.first.mean):
            page.text(f"The verdict and the plots' ratios rest on {counted(compared, 'row')} of the truth.")
    else:
        page.text("Without a truth, the better method is the one with the higher likelihood of the readings.")
    if table is not None:
        page.table(table.rename(columns=HEADINGS), decimals=3)
    page.legend({method: ("line", colour) for method, colour in subject.colours.items()})
    if scored:
        with page.plot("Do the error bars hold?", "variables, in rising order", "variance ratio") as axes:
            axes.axhspan(1 / ERROR_SIZE, ERROR_SIZE, color=GREY, alpha=0.25, lw=0)
            _ranked(axes, subject, {method: states["variance_ratio"] for method, states in scored.items()})
            _logarithmic(axes)
    if len(scored) > 1:
        base = scored[first]["rmse"]
        with page.plot("How accurate is each?", "variables, in rising order", f"RMSE over {first}") as axes:
            _ranked(axes, subject, {method: states["rmse"] / base for method, states in scored.items()})
    if table is not None:
        with page.plot("What does each cost?", "time per step (ms)", "method") as axes:
            colours = list(subject.colours.values())
            axes.bar_label(axes.barh(table.index, table["ms_per_step"], 0.5, color=colours), fmt=" %.3g")
            axes.margins(x=0.25, y=0.2)
            axes.grid(False, axis="y")
            axes.invert_yaxis()
    if scored and subject.truth is not None:
        _errors(page, subject, subject.truth, scored)


def _errors(page: Page, subject: Subject, truth: pd.DataFrame, scored: dict[str, pd.DataFrame]) -> None:
    worst = pd.concat([states["variance_ratio"] for states in scored.values()]).groupby(level=0).max()
    page.heading("Errors")
    page.text(
        "Estimate minus truth, inside the bands that were claimed, where the variance ratio is largest."
    )
    for name in worst.nlargest(MOST_ERRORS).index:
        label = with_unit("error", panels.unit_of(subject, name))
        with page.plot(name, subject.clock.label, label, note=f"ratio up to {worst[name]:.3g}") as axes:
            panels.error(axes, subject, name, truth[name])
    for method, states in scored.items():
        table = states.sort_values("variance_ratio", ascending=False).drop(columns=["samples", "fault"])
        table = table.rename(columns=HEADINGS | {"variance_ratio": "variance ratio"}).rename_axis("variable")
        table["unit"] = [panels.unit_of(subject, name) for name in table.index]
        page.table(table, most=MOST_LISTED, folded=f"The errors of {method}, by variable")


def _ranked(axes: Axes, subject: Subject, ratios: dict[str, pd.Series]) -> None:
    for method, ratio in ratios.items():
        values = np.sort(ratio[np.isfinite(ratio) & (ratio > 0)])
        marker = "o" if len(values) <= 100 else ""
        axes.plot(np.arange(1, len(values) + 1), values, marker=marker, ms=2.5, color=subject.colours[method])
    axes.locator_params(axis="x", nbins=5, integer=True, min_n_ticks=1)


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,), numticks=7),
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
        minor_locator=NullLocator(),
    )
