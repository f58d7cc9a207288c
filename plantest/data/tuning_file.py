"""Read and write tuning.toml."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plantest.data.files import replacing
from plantest.data.toml_file import join, read_toml
from plantest.errors import InputError, PlantestWarning, suggest
from plantest.model.tuning import Tuning

FORMAT = 1
SECTIONS = {
    "noise": "Standard deviation of each state's noise, per square root of time",
    "sensor_sd": "Standard deviation of one reading",
    "initial": "Where states start",
    "initial_sd": "How uncertain that start is",
}


def read_tuning(path: str | Path) -> Tuning:
    """The tuning in a file that `plantest tune` or a person wrote."""
    content = read_toml(path, FORMAT)
    time_unit = content.pop("time_unit", None)
    if not content and time_unit is None:
        warnings.warn(
            f"{path} holds no tuning, so the plant's own values are used.", PlantestWarning, stacklevel=2
        )
    for section, entries in content.items():
        if section not in (*SECTIONS, "track"):
            raise InputError(f"{path}: unknown entry {section!r}.{suggest(section, [*SECTIONS, 'track'])}")
        if not isinstance(entries, dict):
            raise InputError(f"{path}: {section} must be a table, written [{section}].")
    try:
        sections = {section: _flat(entries, section == "track") for section, entries in content.items()}
        return Tuning(time_unit=time_unit, **sections)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_tuning(tuning: Tuning, path: str | Path, remarks: Mapping[str, str] | None = None) -> None:
    """Write a tuning file. `remarks`, by name, become comments beside noise levels and tracked parameters."""

    def remark(name: str) -> str:
        return f"  # {' '.join(remarks[name].split())}" if remarks and name in remarks else ""

    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    lines = [
        '# Keys are names or wildcards, such as "column.x*". A name wins over a wildcard.',
        f"format = {FORMAT}",
    ]
    if tuning.time_unit:
        lines.append(f"time_unit = {quoted(tuning.time_unit)}")
    for section, meaning in SECTIONS.items():
        lines += ["", f"[{section}]  # {meaning}"]
        for name, value in getattr(tuning, section).items():
            beside = "" if section.startswith("initial") else remark(name)
            lines.append(f"{quoted(name)} = {float(value)!r}{beside}")
    for name, prior in tuning.track.items():
        lines += ["", f"[track.{quoted(name)}]{remark(name)}"]
        lines += [f"{key} = {float(value)!r}" for key, value in prior.items()]
    with replacing(Path(path)) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _flat(entries: dict[str, Any], of_tables: bool, prefix: str = "") -> dict[str, Any]:
    """Join the nested tables that TOML makes of an unquoted key such as reactor.T."""
    flat: dict[str, Any] = {}
    for key, value in entries.items():
        if isinstance(value, dict) and (not of_tables or any(isinstance(v, dict) for v in value.values())):
            join(flat, _flat(value, of_tables, f"{prefix}{key}."))
        else:
            join(flat, {prefix + key: value})
    return flat
