"""Read a study's definition, and spell out its cases: each variant at each point of the grid."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from plantest.data.reader import ReadOptions
from plantest.data.toml_file import join, read_toml, without_format
from plantest.data.tuning_file import SECTIONS
from plantest.engine.settings import Settings
from plantest.errors import InputError, suggest
from plantest.model.tuning import TRACKING_FIELDS
from plantest.model.variables import non_negative

FORMAT = 1
MOST_RUNS = 100_000
WHOLE_STUDY = ("title", "seeds", "score", "score_after", "grid", "variants")
ON_RAY = "The runs are Ray tasks already, and actors give the same numbers. Use --workers or --address."
REFUSED = dict.fromkeys(("backend", "address", "actors"), ON_RAY) | {
    "seed": "Write seeds = 10, or seeds = [3, 4], at the top. They also seed the particle filter."
}
SETTINGS = {setting.name: setting for setting in fields(Settings) if setting.name not in REFUSED}
SIMULATED = (
    "duration",
    "dt",
    "noise",
    "excite",
    "hold",
    "changes",
    "truth.plant",
    "truth.set",
    "truth.tuning",
)
MEASURED = ("data", "map", "read")
LISTS = ("data", *(name for name, setting in SETTINGS.items() if setting.metadata["type"] is list))

# The keys of a run. None ends a key, and "*" stands for one of the plant's names, which may hold dots.
_TUNING = {"": None, "track": "*", **dict.fromkeys(SECTIONS, "*")}
KEYS: dict[str, Any] = dict.fromkeys(
    [*SETTINGS, "plant", "data", "duration", "dt", "noise", "excite", "hold"]
)
KEYS |= {"tuning": _TUNING, "set": "*", "changes": "*", "map": "*"}
KEYS |= {"truth": {"": None, "plant": None, "set": "*", "tuning": _TUNING}}
KEYS |= {"read": dict.fromkeys(option.name for option in fields(ReadOptions)) | {"unit": "*"}}


@dataclass(frozen=True)
class Case:
    """One cell of the study. `labels` are its columns in the table, and `choices` all its keys, dotted.

    `origins` says where each choice was written, as a message would name it.
    """

    labels: dict[str, Any]
    choices: dict[str, Any]
    origins: dict[str, str]


@dataclass(frozen=True)
class Definition:
    """A study as it was written. Its paths are relative to `folder`."""

    title: str
    folder: Path
    cases: list[Case]
    seeds: list[int]
    score: list[str]
    score_after: float


def content_of(source: str | os.PathLike[str] | Mapping[str, Any]) -> dict[str, Any]:
    """What a study file holds, or the same from a mapping."""
    if isinstance(source, Mapping):
        return without_format(dict(source), FORMAT, "The study")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is a TOML file or a dict, not {type(source).__name__}.")
    return read_toml(Path(source), FORMAT)


def defined(content: dict[str, Any], path: Path) -> Definition:
    """The definition, once every key is known. `path` is that of its file."""
    if not content:
        raise InputError("It is empty.")
    grid = _table(content.get("grid", {}), "grid")
    seeds = _seeds(grid.pop("seeds", content.get("seeds", 1)))
    common = _checked({key: value for key, value in content.items() if key not in WHOLE_STUDY}, "")
    axes = {key: _axis(key, values) for key, values in flat(grid).items()}
    variants = {
        str(name): _checked(_table(entries, f"variants.{name}"), f"[variants.{name}] ")
        for name, entries in _table(content.get("variants", {}), "variants").items()
    }
    if (count := math.prod(map(len, [*axes.values(), variants or [0], seeds]))) > MOST_RUNS:
        raise InputError(f"It makes {count:,} runs, and a study takes {MOST_RUNS:,} at most.")
    cases = []
    for (name, own), *point in product((variants or {"": {}}).items(), *axes.values()):
        varied = {key: value for _, choices in point for key, value in choices.items()}
        for key in own.keys() & varied.keys():
            raise InputError(f"{key} is given both in [grid] and in [variants.{name}].")
        labels = {"variant": name} if variants else {}
        labels |= {key: label for key, (label, _) in zip(axes, point, strict=True)}
        places = (common, ""), (own, f"[variants.{name}] "), (varied, "[grid] ")
        cases.append(Case(labels, common | own | varied, {k: at + k for keys, at in places for k in keys}))
    score = [score] if isinstance(score := content.get("score", []), str) else score
    if not isinstance(score, list | tuple) or not all(isinstance(name, str) for name in score):
        raise InputError(f'score must be a list of names, such as ["reactor.cA"], not {score!r}.')
    after = non_negative(content.get("score_after", 0.0), "score_after")
    return Definition(str(content.get("title", path.stem)), path.parent, cases, seeds, list(score), after)


def flat(entries: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, so that it does not matter whether a name was quoted."""
    found: dict[str, Any] = {}
    for key, value in entries.items():
        nested = isinstance(value, Mapping) and (value or ".track." in f".{prefix}")
        if nested and not value:  # a parameter to track, with the prior that the plant declares
            join(found, {f"{prefix}{key}": {}})
        elif nested:
            join(found, flat(value, f"{prefix}{key}."))
        elif not isinstance(value, Mapping):
            join(found, {f"{prefix}{key}": value})
    return found


def under(choices: Mapping[str, Any], table: str) -> dict[str, Any]:
    """The choices in a table, by the rest of their keys."""
    return {key.removeprefix(f"{table}."): v for key, v in choices.items() if key.startswith(f"{table}.")}


def priors(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted entries of a tuning's [track], as a table for each parameter."""
    found: dict[str, Any] = {}
    for key, value in entries.items():
        name, _, field = key.rpartition(".")
        if value == {}:
            found.setdefault(key, {})
        elif field in TRACKING_FIELDS:
            found.setdefault(name, {})[field] = value
        else:
            raise InputError(f"tuning.track.{key}: unknown entry {field!r}.{suggest(field, TRACKING_FIELDS)}")
    return found


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table, written [{name}].")
    return dict(value)


def _seeds(given: Any) -> list[int]:
    def whole(value: Any) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0

    seeds = range(min(given, MOST_RUNS + 1)) if whole(given) else given
    if not isinstance(seeds, list | tuple | range) or not seeds or not all(map(whole, seeds)):
        raise InputError(f"seeds must be a count, or a list of whole numbers from 0 up, not {given!r}.")
    if len(set(seeds)) < len(seeds):
        raise InputError("seeds holds a seed twice, which would make the intervals too narrow.")
    return [int(seed) for seed in seeds]


def _axis(key: str, values: Any) -> list[tuple[Any, dict[str, Any]]]:
    """The label and the choices of each value of one key of the grid."""
    if not isinstance(values, list | tuple | range) or not values:
        raise InputError(f"[grid] {key} must be a list of the values to try, not {values!r}.")
    axis = [(_label(v, f"{key} {k}"), _checked({key: v}, "[grid] ")) for k, v in enumerate(values, 1)]
    if len({label for label, _ in axis}) < len(axis):
        raise InputError(f"[grid] {key} holds a value twice.")
    return axis


def _label(value: Any, otherwise: str) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value) or "default"
    if isinstance(value, list | tuple) and all(isinstance(each, str | Real) for each in value):
        return " ".join(map(str, value)) or "none"
    return value if isinstance(value, Real) else otherwise


def _checked(entries: Mapping[str, Any], place: str) -> dict[str, Any]:
    choices = flat(entries)
    for key, value in choices.items():
        if key in REFUSED:
            raise InputError(f"{place}{key} is not for a study. {REFUSED[key]}")
        if key.split(".")[0] in WHOLE_STUDY:
            raise InputError(
                f"{place}{key} holds for the whole study. Write it at the top, before any table."
            )
        _require_key(key, place)
        if isinstance(value, list | tuple) and key not in LISTS and not key.startswith("changes."):
            raise InputError(f"{place}{key} takes one value. To try several, list them under [grid].")
    return choices


def _require_key(key: str, place: str) -> None:
    known, passed = KEYS, ""
    for part in [*key.split("."), ""]:
        if (known == "*" and part) or (known is None and not part):
            return
        if not isinstance(known, dict) or part not in known:
            break
        known, passed = known[part], f"{passed}{part}."
    else:
        return
    if not part:
        raise InputError(f"{place}{key} must be a table, written [{key}].")
    if known is None:
        raise InputError(f"{place}{passed[:-1]} takes a value, not a table.")
    if part in WHOLE_STUDY or (passed and part in KEYS):
        raise InputError(f"{place}There is no key {key!r}. Write {part} at the top, before any table.")
    near = suggest(part, [*filter(None, known), *(() if passed else WHOLE_STUDY)])
    raise InputError(f"{place}There is no key {passed + part!r}.{near}")
