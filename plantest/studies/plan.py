"""From a definition to its runs. Whatever can be refused is refused here, before any run starts."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from plantest.analysis.scores import scored_states
from plantest.engine.settings import Settings
from plantest.engine.setup import configured, tags_of
from plantest.errors import InputError, listed
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet, matching
from plantest.runs.compare import settings_of
from plantest.studies.definition import (
    MEASURED,
    SETTINGS,
    SIMULATED,
    Definition,
    content_of,
    defined,
    under,
)
from plantest.studies.sources import Sources
from plantest.studies.tasks import Measured, Run, Scoring, Simulated


class Cell(NamedTuple):
    """A case's columns in the table, None where one has no bearing on it, and its run for each seed."""

    labels: dict[str, Any]
    runs: list[Run]


@dataclass(frozen=True)
class Plan:
    """A study that is ready to run, with the `files` that it has read and `notes` for the reader."""

    title: str
    cells: list[Cell]
    files: list[Path]
    notes: list[str]


def planned(source: str | os.PathLike[str] | Mapping[str, Any]) -> Plan:
    """The plan of a study file, or of a dict with the same keys."""
    content = content_of(source)
    path = Path("study" if isinstance(source, Mapping) else source)
    try:
        plan = _plan(defined(content, path))
    except InputError as error:
        raise InputError(f"{'The study' if isinstance(source, Mapping) else path}: {error}") from None
    return replace(plan, files=[path, *plan.files])


def _plan(definition: Definition) -> Plan:
    sources, cells, names = Sources(definition.folder), {}, dict[str, None]()
    used, passed_over = set[str](), dict[str, dict[str, None]]()
    for case in definition.cases:
        idle = _idle(case.choices)
        used |= {origin for key, origin in case.origins.items() if key not in idle}
        for key, reason in idle.items():
            if key not in SETTINGS or case.choices[key] != SETTINGS[key].default:
                passed_over.setdefault(case.origins[key], {})[reason] = None
        labels = {key: None if key in idle else label for key, label in case.labels.items()}
        if (place := tuple(labels.values())) not in cells:
            choices = {key: value for key, value in case.choices.items() if key not in idle}
            try:
                runs, known = _runs(choices, definition, sources)
            except InputError as error:
                which = ", ".join(f"{key} = {label}" for key, label in labels.items() if label is not None)
                raise InputError(f"With {which}: {error}" if which else error) from None
            cells[place] = Cell(labels, runs)
            names |= dict.fromkeys(known)
    notes = {origin: f"{origin} has no bearing on {listed(why)}." for origin, why in passed_over.items()}
    for origin, note in notes.items():
        if origin not in used:
            raise InputError(f"{note[:-1]}, so no run would use it.")
    for pattern in definition.score:
        matching(pattern, names, "estimated variable or learnt level, in score, named")
    return Plan(definition.title, list(cells.values()), sources.files, list(notes.values()))


def _idle(choices: Mapping[str, Any]) -> dict[str, str]:
    """The choices that have no bearing on a case, each with what it is about the case that makes it so."""
    label = str(choices.get("method", Settings.method))
    method = settings_of(Flowsheet(), [label], {})[0].method
    tables, kind = (SIMULATED, "measured data") if "data" in choices else (MEASURED, "simulated data")
    idle = {}
    for key in choices:
        only = SETTINGS[key].metadata["only"] if key in SETTINGS else ()
        if (only and method not in only) or (key == "exchange" and label != method):
            idle[key] = f"the method {label}"
        elif key in ("window", "forgetting") and not choices.get("adapt"):
            idle[key] = "runs without adapt"
        elif any(f"{key}.".startswith(f"{t}.") for t in tables) or (key == "truth" and "data" not in choices):
            idle[key] = kind
    return idle


def _runs(
    choices: Mapping[str, Any], definition: Definition, sources: Sources
) -> tuple[list[Run], list[str]]:
    """A case's runs, and the names that it could score."""
    plant, portable = sources.plant(choices.get("plant"), under(choices, "set"))
    given = {key: value for key, value in choices.items() if key in SETTINGS and key != "method"}
    given["tuning"] = sources.tuning(choices, "tuning")
    settings = settings_of(plant, [str(choices.get("method", Settings.method))], given)[0]
    estimated, columns = configured(plant, settings), under(choices, "map")
    source: Simulated | Measured
    if "data" in choices:
        source, true_plant, constants = sources.measured(choices), plant, {}
        tags_of(estimated, source.read.data, columns)
    else:
        source, true_plant = sources.simulated(choices)
        true = describe(true_plant).variables()
        constants = {name: true[name].value for name in describe(estimated).tracked if name in true}
    known, named = _scorable(estimated, settings), list(describe(estimated).tracked)
    for pattern in definition.score:
        with suppress(InputError):  # another case may have it
            named += matching(pattern, known, "")
    scoring = Scoring(tuple(scored_states(true_plant)), tuple(named), constants, definition.score_after)
    random = "seed" not in replace(settings, seed=1).foreign()
    seeds = definition.seeds if random or isinstance(source, Simulated) else [0]
    return [
        Run(source, seed, portable, replace(settings, seed=seed if random else 0), columns, scoring)
        for seed in seeds
    ], known


def _scorable(plant: Flowsheet, settings: Settings) -> list[str]:
    variables = describe(plant).variables().values()
    names = [v.name for v in variables if v.kind in ("state", "algebraic", "output")] + list(
        describe(plant).tracked
    )
    return names + (
        [*describe(plant).sensors, *(v.group for v in variables if v.group)] if settings.adapt else []
    )
