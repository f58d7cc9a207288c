"""The arguments that several commands share."""

import glob
import os
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from plantest.data.reader import ReadOptions, read_data
from plantest.data.table import Table
from plantest.engine.plants import load_plant, plant_file
from plantest.engine.settings import CHOICES, Settings
from plantest.errors import InputError
from plantest.model.flowsheet import Flowsheet


def add_plant(parser: ArgumentParser) -> None:
    """PLANT and --set."""
    parser.add_argument(
        "plant", metavar="PLANT", help="a bundled plant such as recycle, or file.py[:function]"
    )
    text = "an argument of the plant's function; with a dot, a parameter or initial state"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=text)


def add_data(parser: ArgumentParser, mapped: bool = True) -> None:
    """DATA, the options of the reader, and --map if the data is for a plant."""
    parser.add_argument("data", metavar="DATA", nargs="+", help="CSV, text, xlsx or Parquet files")
    group = parser.add_argument_group("reading the data")
    if mapped:
        group.add_argument(
            "--map", action="append", default=[], metavar="COLUMN=TAG", help="the tag in a column"
        )
    for option in fields(ReadOptions):
        flag, text = f"--{option.name.replace('_', '-')}", option.metadata["help"]
        if option.name == "day_first":
            group.add_argument(flag, action="store_true", default=None, help=text)
            group.add_argument(
                "--month-first", action="store_false", default=None, dest=option.name, help="see above"
            )
        elif option.name == "unit":
            group.add_argument(flag, action="append", default=[], metavar="NAME=UNIT", help=text)
        elif option.metadata["repeats"]:
            group.add_argument(flag, action="append", metavar="COLUMN", help=f"{text}; repeatable")
        else:
            group.add_argument(flag, help=text)


def add_settings(
    parser: ArgumentParser, only: Collection[str] | None = None, but: Collection[str] = ()
) -> None:
    """A flag for each field of `Settings`."""
    group = parser.add_argument_group("settings")
    for setting in fields(Settings):
        name, kind, text = setting.name, setting.metadata["type"], setting.metadata["help"]
        if name in but or (only is not None and name not in only):
            continue
        how: dict[str, Any] = {"type": kind, "metavar": "|".join(CHOICES.get(name, [name.upper()]))}
        if kind is bool:
            how = {"action": BooleanOptionalAction if setting.default else "store_true"}
        elif kind is list:
            how, text = {"action": "append", "metavar": "NAME"}, f"{text}; repeatable"
        if setting.default not in (None, (), False):
            text += f" (default: {'on' if kind is bool else setting.default})"
        if methods := setting.metadata["only"]:
            text = f"[{', '.join(methods)}] {text}"
        group.add_argument(
            f"--{name.replace('_', '-')}", default=SUPPRESS, help=text.replace("%", "%%"), **how
        )


def add_out(parser: ArgumentParser, report: bool = True) -> None:
    """--out, and --no-report if the command writes one."""
    parser.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="for the results (default: out)"
    )
    if report:
        parser.add_argument("--no-report", dest="report", action="store_false", help="write no report.html")


def pairs(given: list[str], flag: str) -> dict[str, str]:
    """The values of a repeatable NAME=VALUE flag."""
    found = {}
    for text in given:
        name, _, value = (
            part.strip() for part in (text.rpartition if flag in ("--map", "--unit") else text.partition)("=")
        )
        if not name or not value:
            form = {"--map": "COLUMN=TAG", "--unit": "NAME=UNIT"}.get(flag, "NAME=VALUE")
            raise InputError(f"{flag} takes {form}, not {text!r}.")
        found[name] = value
    return found


def plant_of(args: Namespace) -> Flowsheet:
    """The plant that `add_plant` asked for."""
    return load_plant(args.plant, pairs(args.set, "--set"))


def data_of(args: Namespace) -> Table:
    """The data that `add_data` asked for."""
    options = {option.name: getattr(args, option.name) for option in fields(ReadOptions)}
    return read_data(_data_files(args), **options | {"unit": pairs(args.unit, "--unit")})


def settings_of(args: Namespace) -> dict[str, Any]:
    """The settings that were given."""
    return {setting.name: getattr(args, setting.name) for setting in fields(Settings) if setting.name in args}


def inputs_of(args: Namespace) -> list[Path]:
    """The files that a command reads."""
    named = [*_data_files(args), *(getattr(args, key, None) for key in ("tuning", "truth"))]
    return [Path(name) for name in [*named, plant_file(getattr(args, "plant", ""))] if name]


def _data_files(args: Namespace) -> list[str]:
    """DATA, with * and ? expanded, which the shells of Windows leave to the program."""
    files = []
    for name in getattr(args, "data", ()):
        pattern = name.replace("[", "[[]")
        files += [name] if os.path.lexists(name) else sorted(glob.glob(pattern)) or [name]  # noqa: PTH207
    return files
