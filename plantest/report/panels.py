"""The panels that reports and `plot` are made of. Each draws on axes that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from plantest.report.style import ALARM, GREY, INK
from plantest.report.subject import Subject
from plantest.report.summary import notable_events
from plantest.report.words import with_unit

SDS = 2  # the half-width of every band
MOST_MARKS = 30
TRUTH: dict[str, Any] = {"color": INK, "lw": 0.55, "label": "truth", "zorder": 2.5}


def unit_of(subject: Subject, name: str) -> str:
    """The unit of measure of a variable or a tag."""
    tag = subject.description.sensors.get(name) or subject.description.inputs.get(name)
    return (tag or subject.variables.get(name) or subject.description.variable(name)).unit


def axis_label(subject: Subject, name: str) -> str:
    """The name without its unit of equipment, and with its unit of measure."""
    is_tag = name in subject.description.sensors or name in subject.description.inputs
    return with_unit(name if is_tag else name.rpartition(".")[2], unit_of(subject, name))


def course(axes: Axes, subject: Subject, name: str) -> None:
    """A variable or a tag against time."""
    (_variable if name in subject.first.mean else _tag)(axes, subject, name)


def _variable(axes: Axes, subject: Subject, name: str) -> None:
    """A variable's estimates with their bands, over its readings and its truth."""
    clock, heights, aside = subject.clock, [], []
    for tag in subject.read_by.get(name, ()):
        readings, verdicts = subject.first.data[tag], subject.first.verdicts[tag]
        heights.append(clock.dots(axes, readings.where(verdicts == 1), GREY, label="readings"))
        aside.append(readings.where(verdicts > 1))
    for method, run in subject.runs.items():
        if name in run.mean:
            mean, colour = np.ascontiguousarray(run.mean[name]), subject.colours[method]
            heights.append(clock.band(axes, mean, SDS * run.sd[name].to_numpy(), colour))
            heights.append(clock.line(axes, mean, label=f"{method}, ±{SDS} sd", **subject.pens[method]))
            events = notable_events(run)
            for time in clock.place(events.loc[events["name"] == name, "time"].tail(MOST_MARKS)):
                axes.axvline(time, color=ALARM, lw=0.8, ls=":", label="event")
    if subject.truth is not None and name in subject.truth:
        heights.append(clock.line(axes, subject.truth[name], **TRUTH))
    clock.frame(axes, heights)
    for readings in aside:
        clock.crosses(axes, readings, label="set aside")


def error(axes: Axes, subject: Subject, name: str, truth: pd.Series) -> None:
    """A variable's estimates minus its truth, within the bands that they claim."""
    clock, heights = subject.clock, []
    for method, run in subject.runs.items():
        colour = subject.colours[method]
        half = SDS * run.sd[name].to_numpy()
        heights.append(clock.band(axes, 0.0, half, colour))
        time, _, widest = clock.extremes(half)
        axes.plot(time, widest, time, -widest, color=INK, lw=0.5, zorder=3)
        heights.append(clock.line(axes, run.mean[name].to_numpy() - truth.to_numpy(), color=colour, lw=0.7))
    clock.frame(axes, heights)


def _tag(axes: Axes, subject: Subject, name: str) -> None:
    """An input's course, or a sensor's readings with their predictions one step ahead."""
    clock, values = subject.clock, subject.first.data[name]
    if name in subject.description.inputs:
        held = "default" if subject.description.inputs[name].interpolate else "steps-post"
        clock.frame(axes, [clock.line(axes, values, color=GREY, lw=0.8, drawstyle=held)])
        return
    verdicts = subject.first.verdicts[name]
    heights = [clock.dots(axes, values.where(verdicts == 1), GREY, label="readings")]
    for method, run in subject.runs.items():
        predicted, label = values - run.innovations[name], f"{method}, prediction"
        heights.append(clock.line(axes, predicted, label=label, **subject.pens[method]))
    clock.frame(axes, heights)
    clock.crosses(axes, values.where(verdicts > 1), label="set aside")


def innovations(axes: Axes, subject: Subject, name: str) -> None:
    """A sensor's normalised innovations, over the range that holds 95% of a right filter's."""
    clock, heights = subject.clock, [np.array([-4.0, 4.0])]
    axes.axhspan(-SDS, SDS, color=GREY, alpha=0.25, lw=0)
    for method, run in subject.runs.items():
        scaled, verdicts = run.innovations[name] / run.innovation_sd[name], run.verdicts[name]
        heights.append(clock.dots(axes, scaled.where(verdicts == 1), subject.colours[method], alpha=0.7))
    clock.frame(axes, heights)
    clock.crosses(axes, scaled.where(verdicts > 1))


def profile(axes: Axes, subject: Subject, names: Sequence[str]) -> None:
    """The last row's estimates along a unit, over the range that they covered during the run."""
    places, names = np.arange(len(names)), list(names)
    covered = subject.first.mean[names].to_numpy()
    axes.fill_between(places, covered.min(axis=0), covered.max(axis=0), color=GREY, alpha=0.25, lw=0)
    for method, run in subject.runs.items():
        mean, half = run.mean.iloc[-1][names], SDS * run.sd.iloc[-1][names]
        axes.errorbar(places, mean, half, color=subject.colours[method], marker="o", ms=2.5, elinewidth=0.9)
    if subject.truth is not None:
        axes.plot(places, subject.truth.iloc[-1].reindex(names), **TRUTH)
    labels = [name.rpartition(".")[2] for name in names]
    room = max(36 // (max(map(len, labels)) + 2), 2)
    ticks = np.unique(np.linspace(0, len(names) - 1, min(len(names), room)).round().astype(int))
    axes.set_xticks(ticks, [labels[k] for k in ticks])
