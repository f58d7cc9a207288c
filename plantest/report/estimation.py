"""The report on one run, or on several methods side by side."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from plantest.report import accuracy, panels, record
from plantest.report.diagram import add_flowsheet
from plantest.report.page import Mark, Page
from plantest.report.panels import SDS
from plantest.report.style import ALARM, GREY, INK
from plantest.report.subject import Subject
from plantest.report.summary import extent, last_values, remarks, sharing
from plantest.report.words import moment, selection, with_unit

MOST_PANELS, MOST_UNMEASURED, MOST_PROFILES, MOST_INPUTS, MOST_LISTED = 12, 12, 6, 3, 300


def write_report(path: str | Path, subject: Subject, table: pd.DataFrame | None = None) -> None:
    """Write the page. `table` is that of a comparison."""
    plant, several = subject.plant, len(subject.runs) > 1
    title = f"{plant.name}: {'comparison of methods' if several else 'estimates'}"
    page = Page(title, f"{extent(subject.first, plant)}; by {', '.join(subject.runs)}")
    for method, verdict in subject.verdicts.items():
        headline = f"{method}: {verdict.headline}" if several else verdict.headline
        page.verdict(verdict.tone, headline, [*verdict.reasons, *remarks(subject.runs[method])])
    add_flowsheet(page, plant, subject.faulty)
    _estimates(page, subject)
    _profiles(page, subject)
    record.add_innovations(page, subject, subject.sensors[:MOST_PANELS])
    accuracy.add_accuracy(page, subject, table)
    record.add_levels(page, subject, MOST_PANELS)
    record.add_set_aside(page, subject)
    record.add_events(page, subject)
    _filters(page, subject)
    if notes := dict.fromkeys(note for run in subject.runs.values() for note in run.notes):
        page.section("Notes")
        page.items(notes)
    page.write(path)


def _filters(page: Page, subject: Subject) -> None:
    distributed = {method: run for method, run in subject.runs.items() if run.filters}
    if distributed:
        page.section("Filters")
    for method, run in distributed.items():
        page.text(f"{method}: {sharing(run)[0]}")
        numbers = pd.RangeIndex(1, len(run.filters) + 1, name="filter")
        table = pd.DataFrame({"units": [", ".join(units) for units in run.filters]}, numbers)
        page.table(table, most=MOST_LISTED, folded="The units in each filter; also in summary.json")


def _keys(subject: Subject) -> dict[str, tuple[Mark, str]]:
    keys: dict[str, tuple[Mark, str]] = {
        method: ("line", colour) for method, colour in subject.colours.items()
    }
    return keys if subject.truth is None else keys | {"truth": ("line", INK)}


def _estimates(page: Page, subject: Subject) -> None:
    page.section(
        "Estimates", f"Each band is {SDS} sds either way, and should hold the truth 95% of the time."
    )
    if subject.clock.thinned:
        page.text(
            "A pixel spans several rows here: a line is their mean, and its hairlines are their extremes."
        )
    keys = _keys(subject)
    for heading, names, most in (
        ("Tracked parameters", subject.tracked, MOST_PANELS),
        ("Variables that no sensor reads", subject.unmeasured, MOST_UNMEASURED),
    ):
        if names:
            page.heading(heading)
            page.text(selection(most, len(names), "estimates.csv has them all, and .plot(name) draws any"))
            page.legend(keys)
            for name in subject.in_order(names[:most]):
                _panel(page, subject, name)
    tags, inputs = subject.sensors, list(subject.description.inputs)
    if tags:
        page.heading("Readings")
        page.text(selection(MOST_PANELS, len(tags), "sensors that failed a check come first"))
        page.legend(keys | {"readings": ("dot", GREY), "set aside": ("cross", ALARM)})
    for name, read in _measured(subject, tags[:MOST_PANELS]).items():
        _panel(page, subject, name, read)
    if inputs:
        page.heading("Inputs")
        page.text(selection(MOST_INPUTS, len(inputs), ".plot(tag) draws any"))
    for name in inputs[:MOST_INPUTS]:
        _panel(page, subject, name)
    if names := list(dict.fromkeys([*subject.tracked, *subject.first.mean.columns])):
        page.table(_last_row(subject, names), most=MOST_LISTED, folded="Each variable in the last row")


def _measured(subject: Subject, tags: Sequence[str]) -> dict[str, str]:
    """What to draw for these sensors, with a caption: the variable that each reads, or else the tag itself."""
    drawn = {}
    for tag in tags:
        name = subject.description.sensors[tag].measures
        if tag in subject.read_by.get(name, ()):
            drawn[name] = f"read by {', '.join(subject.read_by[name])}"
        else:
            drawn[tag] = "and its prediction one step ahead"
    return drawn


def _panel(page: Page, subject: Subject, name: str, note: str = "") -> None:
    with page.plot(name, subject.clock.label, panels.axis_label(subject, name), note=note) as axes:
        panels.course(axes, subject, name)


def _last_row(subject: Subject, names: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(index=pd.Index(names, name="variable"))
    for method, run in subject.runs.items():
        values = last_values(run, subject.plant, names)
        table[[method, f"{method} sd"]] = values[["estimate", "sd"]]
    if subject.truth is not None:
        table["truth"] = subject.truth.iloc[-1]
    return table.assign(unit=values["unit"])


def _profiles(page: Page, subject: Subject) -> None:
    profiles = [
        (name, estimated)
        for unit in subject.description.units.values()
        for name, names in unit.profiles.items()
        if (estimated := [variable for variable in names if variable in subject.first.mean])
    ]
    if not profiles:
        return
    last = moment(subject.first.mean.index[-1], subject.plant.time_unit)
    page.section("Profiles", f"At the last row, {last}, with bars of {SDS} sds.")
    page.text(selection(MOST_PROFILES, len(profiles), "estimates.csv has the values of all"))
    page.legend(_keys(subject) | {"range of the estimate over the run": ("band", GREY)})
    for name, names in profiles[:MOST_PROFILES]:
        label = with_unit(name.partition(".")[2], panels.unit_of(subject, names[0]))
        with page.plot(name, "place along the unit", label) as axes:
            panels.profile(axes, subject, names)
