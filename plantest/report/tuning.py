"""The report of `plantest tune`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from plantest.errors import counted, listed
from plantest.report.page import Page
from plantest.report.style import COLOURS, GREY, PANEL
from plantest.report.words import cell
from plantest.tuning.levels import in_words
from plantest.tuning.outcome import Outcome

MOST_PANELS, MOST_BARS, MOST_ROWS = 24, 30, 2000
KINDS = {"noise": "state noise", "drift": "drift", "sensor_sd": "sensor sd"}


def write_tuning_report(outcome: Outcome, path: str | Path) -> None:
    """Write the levels with their intervals, and the innovations' autocorrelations before and after."""
    subtitle = (
        f"{counted(int(outcome.readings.sum()), 'reading')}, {counted(outcome.passes, 'run')} of the filter"
    )
    page = Page(f"Tuning of {outcome.name}", subtitle)
    _verdict(page, outcome)
    _levels(page, outcome.levels)
    _autocorrelations(page, outcome)
    if outcome.notes:
        page.section("The data")
        page.items(outcome.notes)
    page.write(path)


def _verdict(page: Page, outcome: Outcome) -> None:
    unknown = [
        in_words(*level) for level in outcome.levels.loc[~outcome.levels["determined"], "kind"].items()
    ]
    before, after = map(cell, outcome.log_likelihood)
    reasons = [*outcome.warnings, f"The log likelihood of the record went from {before} to {after}."]
    if unknown:
        reasons.append(
            f"Not determined, and held as near to the guess as the data allow: {listed(unknown, 8)}."
        )
    known, count = len(outcome.levels) - len(unknown), counted(len(outcome.levels), "noise level")
    page.verdict(
        "warn" if unknown or outcome.warnings else "good",
        f"The data determine {known} of {count}.",
        reasons,
    )


def _levels(page: Page, levels: pd.DataFrame) -> None:
    page.section(
        "Levels",
        "Each is a standard deviation: of one reading for a sensor, and per square root of time otherwise. "
        "The 95% interval comes from the data alone, and reaches zero if they do not determine the level.",
    )
    table = levels.assign(kind=levels["kind"].map(KINDS), members=levels["members"].map(len))
    table = table[["kind", "members", "prior", "value", "low", "high", "note"]]
    page.table(table.rename(columns={"prior": "guess", "value": "tuned"}), most=MOST_ROWS)

    moved = np.log(levels["value"] / levels["prior"]).abs()
    shown = levels[levels.index.isin(moved.nlargest(MOST_BARS).index)].iloc[::-1]
    low, value, high = (shown[column] / shown["prior"] for column in ("low", "value", "high"))
    limits = min(value.min(), 1) / 3, max(value.max(), 1) * 3
    page.legend({"determined": ("line", COLOURS[0]), "not determined": ("line", GREY)})
    note = f"the {MOST_BARS} that moved most" if len(shown) < len(levels) else ""
    size = (PANEL[0], 0.9 + 0.18 * len(shown))
    with page.plot("Against the guess", "tuned sd over guess", "level", note=note, size=size) as axes:
        places, colours = np.arange(len(shown)), [COLOURS[0] if d else GREY for d in shown["determined"]]
        axes.axvline(1.0, color=GREY, linestyle="--", linewidth=0.8)
        axes.hlines(places, low.clip(*limits), high.clip(*limits), colors=colours)
        axes.scatter(value, places, s=10, c=colours, zorder=3)
        axes.set(xscale="log", xlim=limits, yticks=places, yticklabels=list(shown.index), ylabel="")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)


def _autocorrelations(page: Page, outcome: Outcome) -> None:
    page.section(
        "Innovation autocorrelations",
        "A well-tuned filter's innovations are white: 19 of 20 autocorrelations lie inside the band. "
        "Positive ones mean that it trusts its model too much, and negative ones its sensors.",
    )
    worst = outcome.after.abs().max().dropna() * outcome.readings**0.5
    tags = [tag for tag in outcome.after if tag in worst.dropna().nlargest(MOST_PANELS).index]
    if len(tags) < worst.count():
        page.text(f"These are the {len(tags)} least white of {worst.count():,} sensors.")
    page.legend({"before": ("line", COLOURS[1]), "after": ("line", COLOURS[0]), "chance": ("band", GREY)})
    for tag in tags:
        with page.plot(tag, "lag (readings)", "autocorrelation") as axes:
            band = 1.96 / np.sqrt(outcome.readings[tag])
            axes.axhspan(-band, band, color=GREY, alpha=0.3, linewidth=0)
            axes.plot(outcome.before[tag], ".-", color=COLOURS[1])
            axes.plot(outcome.after[tag], ".-", color=COLOURS[0])
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
