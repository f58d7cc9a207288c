"""Say in plain words whether a run's error bars can be trusted, and what to do if they cannot."""

from dataclasses import dataclass

import pandas as pd

from plantest.analysis.consistency import ENOUGH, STATISTICS, Checks, check, settled_from
from plantest.data.estimates import Estimates
from plantest.errors import counted, listed
from plantest.model.flowsheet import Flowsheet
from plantest.report.words import Tone, moment

GRAVE, GRAVE_ON_AVERAGE = 4.0, 2.0  # variance ratios
CAUTIOUS = {"small", "wide"}  # the faults that err on the safe side
SHORT = 200  # readings, below which a size of twice the right one can pass
TUNE = 'Run "plantest tune" on these data, and estimate again with its tuning.toml.'
MODEL = f"{TUNE} If that does not help, the model is off: --track a doubtful parameter or a sensor's bias."
START = 'Better initial values, larger initial sds or a tuning from "plantest tune" should mend the start.'
MEANS = "Filters that exchange only means ignore each other's errors. Use --exchange correlated."
OBSERVER = "A pattern is to be expected, since this method does not use the best gain."
SCARCE = f"It takes at least {ENOUGH} readings of a sensor."
UNSEEN = "This tests the model only as far as the sensors can see it."
GROSS = "So short a record would show only a gross fault."
SENTENCES = {
    "large": "The prediction errors of {tags} are {up_to}{root:,.1f} times as large as expected.",
    "spiky": "Of the readings of {tags}, {up_to}{value:.0%} were set aside as spikes.",
    "biased": "The readings of {tags} lie to one side of their predictions, by {up_to}{value:.2g} sd.",
    "correlated": "The prediction errors of {tags} follow a pattern: their autocorrelation reaches {value:.2f}.",
    "stretch": "For a while, the prediction errors of {tags} are {up_to}{root:,.1f} times as large as expected.",
    "small": "The prediction errors of {tags} are {down_to}{root:.2g} times as large as expected.",
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer, its reasons with what to do, and the checks that it rests on."""

    tone: Tone
    headline: str
    reasons: list[str]
    checks: Checks


def judge(run: Estimates, plant: Flowsheet, truth: pd.DataFrame | None = None) -> Verdict:
    """The verdict on the whole run. Faults that a poor start or early learning explains are named as such."""
    checks = check(run, plant, truth)
    if run.sd.iloc[-1].isna().all():
        return Verdict("unknown", "This run has no error bars to judge.", [], checks)
    tone, headline, advice = _answer(checks)
    if checks.faults and run.method.endswith("-means"):
        advice = MEANS
    elif checks.faults == {"correlated"} and run.method in ("luenberger", "open-loop"):
        tone, headline, advice = "good", "The error bars are of the right size.", OBSERVER
    elif (row := settled_from(run, plant, truth, checks)) is not None:
        since = moment(run.mean.index[row], plant.time_unit)
        tone, headline, advice = "warn", f"The error bars can be trusted only from {since} on.", START
        if checks.faults <= CAUTIOUS:
            tone, advice = "good", ""
            headline = f"The error bars can be trusted, though before {since} they are wider than need be."
    if tone == "good" and (run.events["kind"] == "restart").any():
        tone, headline = "warn", "The error bars are doubtful: a filter blew up and was restarted."
        advice = "Check the model and the readings of that unit."
    elif tone == "good" and not run.complete:
        tone, headline = "warn", "The error bars held as far as the run got."
    reasons = [*_of_sensors(checks.sensors), *_of_states(checks), advice]
    return Verdict(tone, headline, list(filter(None, reasons)), checks)


def _answer(checks: Checks) -> tuple[Tone, str, str]:
    for table, statistic, fault in (
        (checks.sensors, "size", "large"),
        (checks.states, "variance_ratio", "narrow"),
    ):
        failed = table.loc[table["fault"] == fault, statistic]
        if len(failed) and (failed.max() > GRAVE or table[statistic].mean() > GRAVE_ON_AVERAGE):
            return "bad", "The error bars cannot be trusted: they are too narrow.", MODEL
    if checks.faults - CAUTIOUS:
        return "warn", "The error bars are doubtful: take them as a rough guide.", MODEL
    if checks.faults:
        return "warn", "The error bars are wider than the errors call for.", TUNE
    if not checks.conclusive:
        return "unknown", "There are too few readings to tell whether the error bars can be trusted.", SCARCE
    limits = [UNSEEN] * checks.states.empty + [GROSS] * int(checks.sensors["readings"].max() < SHORT)
    return "good", "The error bars can be trusted.", " ".join(limits)


def _of_sensors(sensors: pd.DataFrame) -> list[str]:
    lines = []
    for fault, sentence in SENTENCES.items():
        values = sensors.loc[sensors["fault"] == fault, STATISTICS[fault]].abs()
        if len(values := values.sort_values(ascending=fault == "small")):
            bounds = {"up_to": "up to " * (len(values) > 1), "down_to": "down to " * (len(values) > 1)}
            worst = values.iloc[0]
            lines.append(sentence.format(tags=listed(values.index), value=worst, root=worst**0.5, **bounds))
    enough = sensors.loc[sensors["fault"] == "", "readings"] >= ENOUGH
    if enough.any():
        who = (
            f"all {len(sensors):,} sensors"
            if enough.sum() == len(sensors) > 2
            else listed(enough.index[enough])
        )
        lines.append(f"The prediction errors of {who} are of the expected size, and show no pattern.")
    if lines and not enough.all():
        lines.append(f"There are too few readings of {listed(enough.index[~enough])} to judge.")
    return lines


def _of_states(checks: Checks) -> list[str]:
    states = checks.states
    if states.empty:
        return []
    ratio = states["variance_ratio"]
    lines = [
        f"Against the truth, over {counted(len(states), 'variable')}, true over claimed variance averages "
        f"{ratio.mean():,.2f} (1 is ideal) and is at most {ratio.max():,.2f}. "
        f"The truth lies within three sds {states['within_3_sd'].mean():.1%} of the time."
    ]
    for fault in ("narrow", "wide"):
        if len(names := ratio[states["fault"] == fault].sort_values(ascending=fault == "wide").index):
            lines.append(f"The band is too {fault} for {listed(names)}.")
    return lines
