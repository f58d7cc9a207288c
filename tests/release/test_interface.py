"""The public names, arguments and flags are a promise. Run this module to record additions."""

import inspect
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path

import plantest as pt
from plantest.cli.main import COMMANDS, parser_of
from plantest.data.reader import ReadOptions
from plantest.engine.methods import METHODS
from plantest.engine.settings import CHOICES, Settings

RECORD = Path(__file__).with_name("interface.txt")


def public(owner=pt, prefix="plantest"):
    """Every exported object, and the methods and properties that our classes define."""
    for name in owner.__all__:
        value, full = getattr(owner, name), f"{prefix}.{name}"
        yield full, value
        if inspect.ismodule(value):
            yield from public(value, full)
        elif inspect.isclass(value):
            ours = [base for base in value.__mro__ if base.__module__.startswith("plantest")]
            for member in {member for base in ours for member in vars(base) if not member.startswith("_")}:
                attribute = getattr(value, member)
                if inspect.isroutine(attribute) or isinstance(attribute, property | cached_property):
                    yield f"{full}.{member}", attribute


def interface():
    lines = {f"method {name}" for name in METHODS}
    lines |= {f"setting {name} {choice}" for name, choices in CHOICES.items() for choice in choices}
    lines |= {f"setting {field.name}={field.default!r}" for field in fields(Settings)}
    lines |= {f"reading option {field.name}" for field in fields(ReadOptions)}
    for command in COMMANDS:
        lines |= {f"command {command} {flag}" for flag in parser_of(command)._option_string_actions}
    for name, value in public():
        lines.add(name)
        if is_dataclass(value):
            lines |= {f"{name}.{field.name}" for field in fields(value) if not field.name.startswith("_")}
        if callable(value) and not (inspect.isclass(value) and issubclass(value, BaseException)):
            for place, parameter in enumerate(inspect.signature(value).parameters.values()):
                if parameter.name != "self" and not parameter.name.startswith("_"):
                    by_place = f"{place}: " if parameter.kind < parameter.VAR_POSITIONAL else ""
                    lines.add(f"{name}({by_place}{parameter.replace(annotation=parameter.empty)})")
    return lines


def test_nothing_public_has_gone_and_nothing_is_unrecorded():
    recorded, present = set(RECORD.read_text().splitlines()), interface()
    assert sorted(recorded - present) == []
    assert sorted(present - recorded) == []


def test_every_public_name_has_a_docstring():
    assert [name for name, value in public() if not value.__doc__] == []


def test_the_reference_lists_every_setting():
    page = (RECORD.parents[2] / "docs" / "reference.md").read_text()
    assert [field.name for field in fields(Settings) if f"`{field.name}`" not in page] == []


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(interface() | set(RECORD.read_text().splitlines()))) + "\n")
