"""Say in plain words whether a run's error bars can be trusted, and what to do if they cannot."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from plantest.analysis.consistency import ENOUGH, sensor_checks, truth_checks
from plantest.data.estimates import Estimates
from plantest.data.table import counted
from plantest.model.flowsheet import Flowsheet
from plantest.report.words import Tone, listed, moment

MOST_ROWS, MOST_VALUES = 20_000, 4_000_000  # that are compared with the truth
GRAVE = 2.25  # a variance ratio: errors half as large again as their error bars
TUNE = "Run `plantest tune` on these data, and estimate again with its tuning.toml."
MODEL = "If that does not help, the model is off: track a doubtful parameter or a sensor's bias with --track."
# By fault: the statistic that ranks the sensors, and the sentence.
SENSOR_FAULTS = {
    "spiky": ("spikes", "Many readings of {tags} were set aside as spikes: {value:.0%} of {worst}'s."),
    "large": (
        "size",
        "The prediction errors of {tags} are larger than expected: {root:.3g} times for {worst}.",
    ),
    "biased": (
        "offset",
        "The readings of {tags} lie to one side of their predictions: {value:+.2g} sd for {worst}.",
    ),
    "correlated": (
        "correlation",
        "The prediction errors of {tags} follow a pattern that the filter misses: "
        "the autocorrelation reaches {value:.2f} for {worst}.",
    ),
    "stretch": (
        "stretch_size",
        "In part of the run the prediction errors of {tags} are larger than expected: {root:.3g} times for {worst}.",
    ),
    "small": (
        "size",
        "The prediction errors of {tags} are smaller than expected: {root:.2g} times for {worst}.",
    ),
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer, and the checks of the `sensors` and of the `states` against a truth that it rests on."""

    tone: Tone
    headline: str
    reasons: list[str]
    sensors: pd.DataFrame
    states: pd.DataFrame | None

    @property
    def faulty(self) -> list[str]:
        """The sensors that failed a check, those with the least likely size first."""
        failed = self.sensors[self.sensors["fault"] != ""]
        return list(failed.sort_values("size", ascending=False, key=lambda s: np.maximum(s, 1 / s)).index)


def judge(run: Estimates, plant: Flowsheet, truth: pd.DataFrame | None = None) -> Verdict:
    """The verdict on the whole run. Faults that a poor start or early learning explains are named as such."""
    whole = _judge(run, plant, truth)
    if whole.tone in ("warn", "bad") and not (run.events["kind"] == "restart").any():
        for start in (len(run.mean) // 10, len(run.mean) // 2):
            rest = slice(start, None)
            later = _judge(_rows(run, rest), plant, None if truth is None else truth.iloc[rest])
            if later.tone == "good" and _has_settled(whole, later):
                since = moment(run.mean.index[start], plant.time_unit)
                headline = (
                    f"The error bars can be trusted from {since} on, but not all the way from the start."
                )
                cure = "Better initial values, larger initial sds or a tuning from `plantest tune` would mend that."
                return replace(whole, tone="warn", headline=headline, reasons=[*_findings(whole), cure])
    return whole


def _has_settled(whole: Verdict, later: Verdict) -> bool:
    """Whether each fault has shrunk by half, and has not merely become harder to prove from fewer rows."""
    failed = whole.sensors[whole.sensors["fault"] != ""]
    pairs = [
        (
            failed.at[tag, SENSOR_FAULTS[fault][0]],
            later.sensors.at[tag, SENSOR_FAULTS[fault][0]],
            "size" in SENSOR_FAULTS[fault][0],
        )
        for tag, fault in failed["fault"].items()
    ]
    if whole.states is not None and later.states is not None:
        ratios = whole.states.loc[whole.states["fault"] != "", "variance_ratio"]
        pairs += [
            (ratio, later.states["variance_ratio"].get(name, 1.0), True) for name, ratio in ratios.items()
        ]
    with np.errstate(divide="ignore"):
        flaws = [np.abs(np.log([was, now]) if is_ratio else [was, now]) for was, now, is_ratio in pairs]
    return all(now < was / 2 for was, now in flaws)


def _rows(run: Estimates, rows: slice) -> Estimates:
    frames: dict[str, Any] = {field.name: getattr(run, field.name) for field in fields(Estimates)}
    by_row = [name for name, frame in frames.items() if isinstance(frame, pd.DataFrame) and name != "events"]
    return Estimates(**frames | {name: frames[name].iloc[rows] for name in by_row})


def _judge(run: Estimates, plant: Flowsheet, truth: pd.DataFrame | None) -> Verdict:
    sensors, states = sensor_checks(run), None
    if truth is not None:
        known = truth.iloc[:, 0].notna().to_numpy()
        most = min(MOST_ROWS, max(MOST_VALUES // truth.shape[1], 1000))
        thin = slice(int(known.argmax()), None, max(int(known.sum()) // most, 1))
        states = truth_checks(_rows(run, thin), plant, truth.iloc[thin])
        states = states if len(states) else None
    checked = Verdict("unknown", "", [], sensors, states)
    faults = {*sensors["fault"], *([] if states is None else states["fault"])} - {""}
    restarted = run.events.loc[run.events["kind"] == "restart", "name"].unique()
    enough = (sensors["readings"] >= ENOUGH).any() or (states is not None and len(run.mean) >= ENOUGH)
    tone: Tone = "warn"
    if not np.isfinite(run.sd.iloc[-1]).any():
        return replace(checked, headline="This run has no error bars to judge.")
    if faults & {"spiky", "narrow"} or (sensors.loc[sensors["fault"] == "large", "size"] > GRAVE).any():
        tone, headline, advice = (
            "bad",
            "The error bars cannot be trusted: they are too narrow.",
            [TUNE, MODEL],
        )
    elif faults - {"small", "wide"}:
        headline, advice = "The error bars are doubtful: take them as a rough guide.", [TUNE, MODEL]
    elif len(restarted):
        headline, advice = "The error bars are doubtful: a filter blew up and was restarted.", []
    elif faults:
        headline, advice = "The error bars are wider than the errors call for.", [TUNE]
    elif enough:
        tone, headline, advice = "good", "The error bars can be trusted.", []
    else:
        tone, headline = (
            "unknown",
            "There are too few readings to tell whether the error bars can be trusted.",
        )
        advice = [f"It takes at least {ENOUGH} readings of a sensor."]
    if faults and run.method.endswith("-means"):
        advice = ["Filters that exchange only means ignore each other's errors. Use --exchange correlated."]
    reasons = _findings(checked)
    if len(restarted):
        reasons.append(
            f"A filter was restarted after a blow-up in {listed(restarted)}. Check the model there."
        )
    if tone == "good" and states is None:
        reasons.append("This tests the model only as far as the sensors can see it.")
    return Verdict(tone, headline, reasons + [" ".join(advice)] * bool(advice), sensors, states)


def _findings(checked: Verdict) -> list[str]:
    sensors, states, lines = checked.sensors, checked.states, []
    for fault, (statistic, sentence) in SENSOR_FAULTS.items():
        values = sensors.loc[sensors["fault"] == fault, statistic].sort_values(
            ascending=fault == "small", key=abs
        )
        if len(values):
            worst, value = values.index[0], values.iloc[0]
            lines.append(
                sentence.format(tags=listed(values.index), worst=worst, value=value, root=abs(value) ** 0.5)
            )
    passed = sensors[(sensors["fault"] == "") & (sensors["readings"] >= ENOUGH)]
    if len(passed):
        every = len(passed) == len(sensors) > 2
        who = f"all {len(passed):,} sensors" if every else listed(passed.index)
        lines.append(
            f"The prediction errors of {who} are as large as the filter expects, and show no pattern."
        )
    scarce = sensors.index[(sensors["fault"] == "") & (sensors["readings"] < ENOUGH)]
    if 0 < len(scarce) < len(sensors):
        lines.append(f"There are too few readings of {listed(scarce)} to judge.")
    if states is not None:
        ratio = states["variance_ratio"]
        lines.append(
            f"Against the truth, over {counted(len(states), 'variable')}, true over claimed variance averages "
            f"{ratio.mean():.3g} (1 is ideal) and is at most {ratio.max():.3g}. "
            f"The truth lies within three sds {states['within_3_sd'].mean():.1%} of the time."
        )
        for fault in ("narrow", "wide"):
            names = ratio[states["fault"] == fault].sort_values(ascending=fault == "wide").index
            lines += [f"The band is too {fault} for {listed(names)}."] if len(names) else []
    return lines
