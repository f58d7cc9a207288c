"""The sections on how a run went: innovations, learnt noise levels, readings set aside, and events."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from plantest.analysis import consistency
from plantest.data.estimates import Estimates
from plantest.report import panels
from plantest.report.page import Page
from plantest.report.style import ALARM, GREY
from plantest.report.subject import Subject
from plantest.report.summary import EVENTS, notable_events
from plantest.report.words import moment, selection, with_unit

MOST_LISTED = 30
FINDINGS = {
    "spiky": "many spikes",
    "large": "too large",
    "biased": "biased",
    "correlated": "not white",
    "stretch": "too large at times",
    "small": "too small",
}
RULES = (
    "Size is the mean square, and should be near 1. Offset is the mean, and correlation the largest "
    f"autocorrelation over {consistency.LAGS} lags; both should be near 0. A sensor fails if a figure lies beyond "
    f"chance and also beyond a tolerance: a factor of {consistency.SIZE:g} in size, or of "
    f"{consistency.STRETCH_SIZE:g} in the worst tenth of the run, an offset of {consistency.OFFSET:g}, a correlation "
    f"of {consistency.CORRELATION:g}, or {consistency.SPIKES:.0%} spikes. Over all sensors and tests, a filter "
    f"that is right fails in about {consistency.FALSE_ALARM:.0%} of runs at most."
)


def add_innovations(page: Page, subject: Subject, tags: Sequence[str]) -> None:
    """The panels of these sensors, and the checks that the verdict rests on."""
    if not subject.description.sensors:
        return
    page.section(
        "Innovations",
        "An innovation is a reading minus its prediction, here in units of the sd that the filter expected. "
        "If the error bars hold, they scatter without a pattern, and 95% lie in the grey band.",
    )
    if subject.clock.thinned:
        page.text("Of a long record only a sample is drawn, with all the extremes, so more dots lie outside.")
    page.text(selection(len(tags), len(subject.sensors), "sensors that failed a check come first"))
    page.legend(
        {method: ("dot", c) for method, c in subject.colours.items()} | {"set aside": ("cross", ALARM)}
    )
    for tag in tags:
        note = "; ".join(
            FINDINGS[fault] + (f" by {method}" if len(subject.runs) > 1 else "")
            for method, verdict in subject.verdicts.items()
            if (fault := verdict.checks.sensors.at[tag, "fault"])
        )
        with page.plot(tag, subject.clock.label, "innovation (sds)", note=note) as axes:
            panels.innovations(axes, subject, tag)
    page.text(RULES)
    for method, verdict in subject.verdicts.items():
        checks = verdict.checks.sensors.loc[
            list(dict.fromkeys([*verdict.checks.faulty, *verdict.checks.sensors.index]))
        ]
        enough = checks["readings"] >= consistency.ENOUGH
        passed = enough.map({True: "passed", False: "too few readings"})
        table = checks[["readings", "size", "stretch_size", "offset", "correlation"]]
        table.insert(0, "finding", checks["fault"].map(FINDINGS).fillna(passed))
        table = table.rename(columns={"stretch_size": "size, worst tenth"}).rename_axis("sensor")
        page.table(
            table,
            most=MOST_LISTED,
            decimals=2,
            folded=f"The checks of {method}" if len(subject.runs) > 1 else "",
        )


def add_levels(page: Page, subject: Subject, most: int) -> None:
    """The noise levels that were learnt while running."""
    learnt = {method: run.levels for method, run in subject.runs.items() if len(run.levels)}
    if not learnt:
        return
    moved = pd.concat([levels.max() / levels.min() for levels in learnt.values()]).groupby(level=0).max()
    page.section("Noise levels", "As they were learnt while running. Dashes mark the level at the start.")
    page.text(selection(most, len(moved), "these moved most, and levels.csv has them all"))
    page.legend({method: ("line", subject.colours[method]) for method in learnt})
    units = {name: v.unit for v in subject.description.variables().values() for name in (v.group, v.name)}
    clock = subject.clock
    for name in sorted(moved.sort_values(ascending=False).index[:most]):
        if name in subject.description.sensors:
            label = with_unit("sensor sd", panels.unit_of(subject, name))
        else:
            label = with_unit(
                "drift" if name in subject.tracked else "noise",
                f"{units.get(name) or 1} per √{subject.plant.time_unit}",
            )
        with page.plot(name, clock.label, label) as axes:
            heights = [np.zeros(1)]
            for method in (method for method in learnt if name in learnt[method]):
                level = learnt[method][name].dropna()
                latest = np.searchsorted(clock.place(level.index), clock.times, side="right") - 1
                course = level.to_numpy()[np.maximum(latest, 0)]
                heights.append(
                    clock.line(axes, course, color=subject.colours[method], drawstyle="steps-post")
                )
                axes.axhline(level.iloc[0], color=GREY, lw=0.8, ls="--")
            clock.frame(axes, heights)


def add_set_aside(page: Page, subject: Subject) -> None:
    """The readings that were not used, by tag and as the longest runs."""
    runs = _of_all(subject, lambda run: run.set_aside)
    if runs.empty:
        return
    page.section(
        "Readings set aside",
        "A spike is a lone reading far from its prediction. A sensor is stuck when it repeats one value for "
        "longer than its resolution explains. The filter used neither.",
    )
    by = [name for name in ("method", "tag", "reason") if name in runs]
    totals = runs.groupby(by).agg(readings=("count", "sum"), first=("start", "min"), last=("end", "max"))
    totals = totals.sort_values("readings", ascending=False)
    page.table(_timed(subject, totals, "first", "last"), most=MOST_LISTED)
    longest = runs.sort_values("count", ascending=False, kind="stable").rename(columns={"count": "readings"})
    page.table(_timed(subject, longest, "start", "end"), folded="Each spell, the longest first")


def add_events(page: Page, subject: Subject) -> None:
    """Restarts, recoveries, failed solves and reopened parameters."""
    events = _of_all(subject, notable_events)
    if events.empty:
        return
    page.section("Events", "Dotted lines in the estimates mark the events that concern a variable.")
    page.items(f"{kind}: {EVENTS[kind]}" for kind in events["kind"].unique() if kind in EVENTS)
    page.table(_timed(subject, events.drop(columns="value"), "time"), most=MOST_LISTED)


def _of_all(subject: Subject, part: Callable[[Estimates], pd.DataFrame]) -> pd.DataFrame:
    parts = {method: part(run) for method, run in subject.runs.items()}
    if len(parts) == 1 or all(frame.empty for frame in parts.values()):
        return part(subject.first)
    return pd.concat({m: frame for m, frame in parts.items() if len(frame)}, names=["method"]).reset_index(
        "method"
    )


def _timed(subject: Subject, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """The table with all the digits of its numeric times, and their unit."""
    if isinstance(subject.first.mean.index, pd.DatetimeIndex):
        return table
    return table.assign(
        **{name: table[name].map(lambda t: moment(t, subject.plant.time_unit)) for name in columns}
    )
