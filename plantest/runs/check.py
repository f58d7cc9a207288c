"""Check what a plant's sensors can see, before there is any data."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd

from plantest.analysis.findings import Findings
from plantest.analysis.observability import VERDICTS
from plantest.analysis.survey import Survey
from plantest.data.locking import locked
from plantest.data.writing import write_table
from plantest.distributed.partition import partition
from plantest.engine.settings import Settings
from plantest.engine.setup import configured
from plantest.errors import InputError, PlantestWarning, listed
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet, as_names, matching
from plantest.model.system import System
from plantest.model.tuning import Tuning
from plantest.model.variables import non_negative, positive
from plantest.numerics.steady import started
from plantest.report.check import summary, write_check
from plantest.threads import one_blas_thread

TABLES = ("variables", "advice", "parts")
LARGEST_WHOLE = 300  # states


@dataclass(frozen=True, eq=False, repr=False)
class Check(Findings):
    __doc__ = Findings.__doc__

    def save(self, folder: str | Path) -> None:
        """Write variables.csv, advice.csv and parts.csv."""
        with locked(Path(folder)):
            for name in TABLES:
                write_table(getattr(self, name).reset_index(), Path(folder, f"{name}.csv"))

    def report(self, path: str | Path) -> None:
        """Write one self-contained HTML page."""
        write_check(path, self)

    def __repr__(self) -> str:
        return summary(self)


def check(
    plant: Flowsheet,
    dt: float | None = None,
    *,
    about: str | Sequence[str] = (),
    candidates: Mapping[str, float] | None = None,
    track: str | Sequence[str] = (),
    tuning: Tuning | str | os.PathLike[str] | None = None,
    group: str | Sequence[str] = (),
) -> Check:
    """Say what readings every `dt` can determine where the plant starts, how well, and which sensor to add.

    The advice is `about` these variables, by name or wildcard; a parameter among them is tracked. By default
    it is about the tracked parameters, or else about all states. `candidates` gives the variables that could
    get a sensor, each with its sd; by default all could. The other arguments are those of `estimate`.
    """
    plant = configured(plant, Settings(method="distributed", track=track, tuning=tuning, group=group))
    declared, patterns = describe(plant).variables(), as_names(about)
    estimated = [name for name, v in declared.items() if v.kind not in ("parameter", "input")]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in estimated):
            plant.track(*matching(pattern, declared, "variable to ask about named"))
    plant, whole = started(plant)
    if not whole.states:
        raise InputError(f"{plant.name} has no states and tracks no parameter, so there is nothing to check.")
    if dt is None and not (dt := plant.dt or max(v.period for v in whole.states)):
        raise InputError(f"{plant.name} has no usual sampling interval, so give dt.")
    is_whole = len(whole.states) <= LARGEST_WHOLE
    names = [v.name for v in whole.variables]
    asked = [name for pattern in patterns for name in matching(pattern, names, "variable to ask about named")]
    asked = asked or list(describe(plant).tracked) or [v.name for v in whole.states if is_whole]
    offered = {
        name: non_negative(sd, f"The sd of the candidate {pattern}")
        for pattern, sd in (candidates or {}).items()
        for name in matching(pattern, names, "variable for a candidate sensor named")
    }
    survey = Survey(plant, whole, positive(dt, "dt"), asked, offered)
    with one_blas_thread():
        cut = partition(plant, whole)
        by_parts = not is_whole or len(cut) == 1
        parts = [survey.of_part(part, by_parts) for part in cut if part.system.states]
        if not by_parts:
            survey.in_full(whole)
    for warning in survey.warnings:
        warnings.warn(warning, PlantestWarning, stacklevel=2)
    return Check(
        variables=survey.variables(),
        advice=survey.advice(),
        parts=pd.DataFrame(parts, columns=["part", "states", "sensors", *VERDICTS]).set_index("part"),
        about=tuple(survey.about),
        name=plant.name,
        dt=survey.dt,
        time_unit=plant.time_unit,
        whole=is_whole,
        warnings=tuple(survey.warnings),
        notes=(*_assumptions(whole, is_whole, bool(asked)), *survey.notes()),
    )


def _assumptions(whole: System, is_whole: bool, advised: bool) -> list[str]:
    notes = ["This holds near the plant's start, with the noise levels of the plant or its tuning file."]
    if not is_whole:
        notes.append(
            f"With {len(whole.states):,} states the plant was checked part by part, each with its inlets known and "
            "its own sensors alone. Uncertain inlets add to these sds, and sensors downstream can take from them."
        )
    if not advised:
        notes.append("For advice on sensors, name the variables that matter with --about.")
    if delayed := [sensor.tag for sensor in whole.sensors if sensor.delay]:
        notes.append(f"The readings of {listed(delayed)} count as coming without delay, at every dt.")
    return notes
