"""A run in a few lines, for a terminal or a notebook, and the tables that the report shares with them."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd

from plantest.data.estimates import LEVELS, Estimates
from plantest.errors import counted, listed
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.report.verdict import judge
from plantest.report.words import cell, moment

MOST_TRACKED = 12
EVENTS = {
    "restart": "A unit's filter blew up, and started again from its initial state with wide error bars.",
    "recovery": "A Ray actor or node was lost, and the run was replayed from a checkpoint.",
    "failed_solve": "A fit of the noise levels or of a moving horizon failed, so its last values were kept.",
    "split": "One Euler step would have been unstable, so it was split.",
    "tangent": "The unscented filter's variance fed on itself, so it went on with the EKF's prediction.",
    "reopened": "A tracked parameter seemed to jump, so its uncertainty was widened.",
    "unresolved": "A unit's inlets changed too fast for the shortest step.",
    "unsettled": "A unit's inlets had not settled at the limit of passes.",
}


def extent(run: Estimates, plant: Flowsheet) -> str:
    """The size of the plant and of the data."""
    index, description = run.mean.index, describe(plant)
    sizes = [counted(description.state_count, "state")]
    sizes += [counted(len(description.tracked), "tracked parameter")] if description.tracked else []
    sizes += [counted(len(description.sensors), "sensor"), counted(len(index), "row")]
    if not len(index):
        return ", ".join(sizes)
    first, last = (moment(index[k], plant.time_unit) for k in (0, -1))
    return f"{', '.join(sizes)} " + (f"from {first} to {last}" if len(index) > 1 else f"at {first}")


def sharing(run: Estimates) -> list[str]:
    """A line on which units share a filter, if the run was distributed."""
    shared = ["+".join(units) for units in run.filters if len(units) > 1]
    which = f". These units share one: {listed(shared)}" if shared else ", one for each unit"
    return [f"{counted(len(run.filters), 'filter')}{which}."] if run.filters else []


def notable_events(run: Estimates) -> pd.DataFrame:
    """The events, without the levels that were learnt."""
    return run.events[~run.events["kind"].isin(LEVELS)]


def remarks(run: Estimates) -> list[str]:
    """What a reader of the verdict must also know: an early stop, readings set aside, and events."""
    lines = [] if run.complete else ["The run stopped before the end of the data."]
    verdicts = run.verdicts.to_numpy()
    for code, reason in ((2, "as spikes"), (3, "as stuck")):
        counts = pd.Series(np.count_nonzero(verdicts == code, axis=0), run.verdicts.columns)
        if counts.any():
            tags = listed(counts[counts > 0].sort_values(ascending=False).index)
            lines.append(f"Set aside {reason}: {counted(counts.sum(), 'reading')} of {tags}.")
    for kind, names in notable_events(run).groupby("kind")["name"]:
        what = EVENTS.get(str(kind), f"Event: {kind}.").removesuffix(".")
        lines.append(f"{what} ({counted(len(names), 'time')}: {listed(names.unique())}).")
    return lines


def last_values(run: Estimates, plant: Flowsheet, names: Sequence[str]) -> pd.DataFrame:
    """The estimate, sd and unit of each name in the last row."""
    mean, sd = (frame.iloc[-1][list(names)] for frame in (run.mean, run.sd))
    declared = describe(plant).variables()
    units = [declared[name].unit if name in declared else "" for name in names]
    return pd.DataFrame({"estimate": mean, "sd": sd, "unit": units}).rename_axis("variable")


def summary(run: Estimates, plant: Flowsheet) -> list[str]:
    """The verdict first, then its reasons, the size, the remarks and the tracked parameters' last values."""
    size = f"{plant.name} by {run.method}: {extent(run, plant)}."
    if run.mean.index.empty:
        return [size]
    verdict, tracked = judge(run, plant), [name for name in describe(plant).tracked if name in run.mean]
    lines = [verdict.headline, *verdict.reasons, size, *sharing(run), *remarks(run)]
    for name, value, sd, unit in last_values(run, plant, tracked[:MOST_TRACKED]).itertuples():
        lines.append(
            f"{name} ends at {f'{value:.5g} {unit}'.strip()}, with an sd of {cell(sd) or 'unknown size'}."
        )
    if len(tracked) > MOST_TRACKED:
        lines.append(f"{counted(len(tracked) - MOST_TRACKED, 'more parameter')} tracked.")
    return lines


def as_html(lines: Sequence[str]) -> str:
    """The lines for a notebook, which would otherwise take $ for the start of a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"<br>".join(map(escape, lines))}</div>'
