"""Turn a case's choices into a plant, a tuning and a source of data, reading each file once."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pandas.util import hash_pandas_object

from plantest.data.files import read_text
from plantest.data.reader import read_data
from plantest.data.table import Table
from plantest.data.tuning_file import SECTIONS, read_tuning
from plantest.engine.plants import load_plant, plant_file
from plantest.errors import InputError, suggest
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.tuning import Tuning, tuned
from plantest.model.validation import validate
from plantest.model.variables import finite, positive
from plantest.runs.simulate import Change
from plantest.studies.definition import priors, under
from plantest.studies.packed_plant import PackedPlant
from plantest.studies.tasks import Measured, Ramp, Sample, Simulated


class Sources:
    """Loads what cases name, by paths relative to `folder`, and lists the `files` that it has read."""

    def __init__(self, folder: Path) -> None:
        self.files: list[Path] = []
        self._folder = folder
        self._plants: dict[str, tuple[Flowsheet, PackedPlant]] = {}
        self._measured: dict[str, Measured] = {}

    def plant(self, named: Any, changes: Mapping[str, Any]) -> tuple[Flowsheet, PackedPlant]:
        """The plant with its changes, and the same packed for the workers."""
        key = repr((id(named) if isinstance(named, Flowsheet) else named, changes))
        if key in self._plants:
            return self._plants[key]
        if isinstance(named, Flowsheet):
            plant, text = named.copy(), ""
            for name, value in changes.items():
                plant.set(name, value)
        elif isinstance(named, str | os.PathLike):
            path = plant_file(name := os.fspath(named))
            plant = load_plant(str(self._folder / name) if path else name, changes)
            text = read_text(self._file(path)) if path else ""
        else:
            raise InputError('Name the plant, as in plant = "recycle" or plant = "my_plant.py".')
        validate(plant)
        self._plants[key] = plant, PackedPlant.of(plant, text)
        return self._plants[key]

    def tuning(self, choices: Mapping[str, Any], key: str) -> Tuning:
        """The tuning file at `key`, if there is one, with the entries under that key on top of it."""
        given = choices.get(key) or Tuning()
        if not isinstance(given, Tuning | str | os.PathLike):
            raise InputError(f"{key} must be a file or a table, not {given!r}.")
        base = given if isinstance(given, Tuning) else read_tuning(self._file(given))
        sections: dict[str, Any] = {s: {**getattr(base, s), **under(choices, f"{key}.{s}")} for s in SECTIONS}
        track = dict(base.track)
        for name, prior in priors(under(choices, f"{key}.track")).items():
            track[name] = {**track.get(name, {}), **prior}
        return replace(base, track=track, **sections)

    def simulated(self, choices: Mapping[str, Any]) -> tuple[Simulated, Flowsheet]:
        """The simulation that a case asks for, and its true plant."""
        if "duration" not in choices:
            raise InputError("Give a duration to simulate, or the data to estimate from.")
        changed = under(choices, "set") | under(choices, "truth.set")
        plant, portable = self.plant(choices.get("truth.plant", choices["plant"]), changed)
        plant = tuned(plant, tuning := self.tuning(choices, "truth.tuning"))
        if "dt" not in choices and plant.dt is None:
            raise InputError(f"{plant.name} has no usual sampling interval, so give dt.")
        options: dict[str, Any] = {
            k: positive(choices[k], k) for k in ("duration", "dt", "hold") if k in choices
        }
        for key in sorted({"noise", "excite"} & choices.keys()):
            if not isinstance(choices[key], bool):
                raise InputError(f"{key} must be true or false, not {choices[key]!r}.")
            options[key] = choices[key]
        options["changes"] = _changes(under(choices, "changes"), plant)
        return Simulated(portable, tuning, options), plant

    def measured(self, choices: Mapping[str, Any]) -> Measured:
        """The data that a case names, with its truth if it has one."""
        data, options = choices["data"], under(choices, "read")
        options = {name: value for name, value in options.items() if "." not in name}
        options["unit"] = under(choices, "read.unit")
        given = [*(data if isinstance(data, list | tuple) else [data]), choices.get("truth")]
        *sources, truth = (
            self._file(each) if isinstance(each, str | os.PathLike) else each for each in given
        )
        key = repr([options, *(each if isinstance(each, Path) else id(each) for each in (*sources, truth))])
        if key not in self._measured:
            sample = Sample(read_data(sources, **options), None if truth is None else read_data(truth))
            self._measured[key] = Measured(sample, "".join(_digest(t) for t in sample if t is not None))
        return self._measured[key]

    def _file(self, name: str | os.PathLike[str]) -> Path:
        if re.search(r"[\b\t\n\f\r]", str(name)):  # what TOML makes of the backslash in "data\new.csv"
            raise InputError(f"Write the path {str(name)!r} with forward slashes, or in single quotes.")
        self.files.append(self._folder / name)
        return self.files[-1]


def _digest(table: Table) -> str:
    described = repr((list(table.frame.columns), table.units, table.time_unit, table.headings))
    return hashlib.sha256(
        hash_pandas_object(table.frame).to_numpy().tobytes() + described.encode()
    ).hexdigest()


def _changes(given: Mapping[str, Any], plant: Flowsheet) -> dict[str, Change]:
    driven = {target for tag in describe(plant).inputs.values() for target in tag.targets}
    free = [
        n
        for n, v in describe(plant).variables().items()
        if v.kind in ("parameter", "input") and n not in driven
    ]
    known, changes = [*describe(plant).inputs, *free], dict[str, Change]()
    for key, value in given.items():
        name, _, shape = key.rpartition(".") if key not in known else (key, "", "")
        name = name if name in known or shape in ("steps", "ramp") else key
        if name not in known:
            raise InputError(f"There is no input tag or parameter {name!r} to change.{suggest(name, known)}")
        if name in changes:
            raise InputError(f"changes.{name} is given twice. A ramp steps where a time is repeated.")
        if not shape and not isinstance(value, list | tuple):
            changes[name] = finite(value, f"changes.{key}")
        elif shape in ("steps", "ramp"):
            times, values = _points(value, f"changes.{key}")
            changes[name] = Ramp(times, values) if shape == "ramp" else dict(zip(times, values, strict=True))
        else:
            raise InputError(f"changes.{name} takes a number, or steps or ramp = [[time, value], ...].")
    return changes


def _points(given: Any, what: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    pairs = given if isinstance(given, list | tuple) else []
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError(f"{what} must be a list of [time, value] pairs, not {given!r}.")
    times, values = (tuple(finite(pair[k], f"Each number in {what}") for pair in pairs) for k in (0, 1))
    if list(times) != sorted(times):
        raise InputError(f"The times in {what} must not go back.")
    return times, values
