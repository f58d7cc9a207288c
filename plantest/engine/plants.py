"""Find the plant that a command or a study file names."""

import inspect
import math
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from plantest import flowsheets
from plantest.data.files import read_text
from plantest.errors import InputError, suggest
from plantest.model.flowsheet import Flowsheet

USUAL_NAMES = ("plant", "flowsheet", "build")
WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
NUMBERS: dict[type | None, tuple[type, ...]] = {int: (int,), float: (int, float), None: (int, float)}
EXPECTED: dict[type, str] = {bool: "true or false", int: "a whole number", float: "a number"}


def load_plant(name: str, changes: Mapping[str, Any] | None = None) -> Flowsheet:
    """A bundled plant, or that of `file.py[:function]`.

    `changes` go to the plant's function, or with a dot to its parameters and initial states. A value
    given as text is read as what the function expects.
    """
    changes, path = changes or {}, plant_file(name)
    if path:
        source = _from_file(path, name.rpartition(".py")[2].removeprefix(":"))
    elif name in flowsheets.__all__:
        source = getattr(flowsheets, name)
    else:
        raise InputError(f"There is no plant {name!r}.{suggest(name, flowsheets.__all__)} Or give a file.py.")
    arguments = _arguments(source, name, {key: value for key, value in changes.items() if "." not in key})
    with _users_code(path or Path(name)):
        plant = source.copy() if isinstance(source, Flowsheet) else source(**arguments)
    if not isinstance(plant, Flowsheet):
        raise InputError(f"{name} must return a Flowsheet, but returned {type(plant).__name__}.")
    if path and plant.name == "plant":
        plant.name = path.stem
    for key, value in changes.items():
        if "." in key:
            try:
                plant.set(key, _typed(key, value, float))
            except InputError as error:
                raise InputError(f"--set {key}={value}: {error}") from None
    return plant


def plant_file(name: str) -> Path | None:
    """The file in a plant's name, if it is not a bundled one."""
    stem, suffix, function = name.rpartition(".py")
    return Path(stem + suffix) if suffix and function[:1] in ("", ":") else None


def _from_file(path: Path, function: str) -> Any:
    text, module = read_text(path), ModuleType(f"plantest_plant_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the user's own modules beside the file
    with _users_code(path):
        exec(compile(text, str(path), "exec"), vars(module))
    own = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, Flowsheet) or (inspect.isfunction(value) and value.__module__ == module.__name__)
    }
    if function:
        if not (function in own or callable(vars(module).get(function))):
            raise InputError(f"{path} has no function {function!r}.{suggest(function, own)}")
        return vars(module)[function]
    for candidates in (
        [key for key in (*USUAL_NAMES, path.stem) if key in own][:1],
        [
            key
            for key, value in own.items()
            if "Flowsheet" in str(getattr(value, "__annotations__", {}).get("return"))
        ],
        [
            key
            for key, value in own.items()
            if isinstance(value, Flowsheet) or "Flowsheet" in value.__code__.co_names
        ],
        list(own),
    ):
        if len(candidates) == 1:
            return own[candidates[0]]
    raise InputError(
        f"Say which function of {path} builds the plant, as in {path}:{next(reversed(own), 'plant')}."
    )


@contextmanager
def _users_code(path: Path) -> Iterator[None]:
    """Turn whatever a plant's file raises into one message with its line."""
    try:
        yield
    except SyntaxError as error:
        raise InputError(
            f"{error.filename or path}, line {error.lineno}: syntax error: {error.msg}."
        ) from None
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        last_line = (str(error).strip().splitlines() or [""])[-1]
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {last_line}"
        if "truth value of a CasADi" in last_line:
            cause = "Python's if, min and max cannot decide on a symbol. Use ca.if_else, ca.fmin and ca.fmax."
        raise InputError(f"{place}: {cause}") from None


def _arguments(source: Flowsheet | Callable[..., Any], name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    parameters = {} if isinstance(source, Flowsheet) else inspect.signature(source).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    arguments = {}
    for key, value in given.items():
        if key not in parameters and not takes_any:
            raise InputError(
                f"--set {key}: {name} has no such argument.{suggest(key, parameters)} "
                "A parameter or state is set by its full name, as in reactor.U."
            )
        declared = (parameters[key].annotation, type(parameters[key].default)) if key in parameters else ()
        kind = next((k for d in declared for k in (bool, int, float, str) if d in (k, k.__name__)), None)
        # A default of 2 with no annotation does not rule out 2.5.
        kind = float if kind is int and parameters[key].annotation not in (int, "int") else kind
        try:
            arguments[key] = _typed(key, value, kind)
        except InputError as error:
            raise InputError(f"--set {key}={value}: {error}") from None
    return arguments


def _typed(key: str, value: Any, kind: type | None) -> Any:
    if not isinstance(value, str) or kind is str:
        return value
    if kind in (bool, None) and value.lower() in WORDS:
        return WORDS[value.lower()]
    if kind is bool and value in ("0", "1"):
        return value == "1"
    for number in NUMBERS.get(kind, ()):
        with suppress(ValueError):
            if math.isfinite(number(value)):
                return number(value)
    if kind is None:
        return value
    raise InputError(f"{key} must be {EXPECTED[kind]}.")
