"""The `plantest` command. Each subcommand is a module with `EXAMPLE`, `arguments(parser)` and `run(args)`."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from importlib.metadata import version
from typing import Any, NoReturn

from plantest.cli.console import any_code_page, is_closed_pipe
from plantest.errors import InputError, PlantestWarning, RunError, suggest

COMMANDS = {
    "demo": "simulate the recycle plant, and estimate it centrally and on Ray",
    "simulate": "make data whose truth is known",
    "estimate": "estimate what the sensors cannot see",
    "compare": "run several methods on the same data",
    "tune": "learn the noise levels from data",
    "check": "say what the sensors can see, and which to add",
    "inspect": "show how a data file is understood",
    "study": "run a grid of methods, tunings and seeds",
}
BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


class Parser(argparse.ArgumentParser):
    """Gives one line for a mistake, not a page of usage."""

    def __init__(self, name: str, description: str, example: str) -> None:
        epilog, layout = f"example:\n  {example}", argparse.RawDescriptionHelpFormatter
        super().__init__(
            name, description=description, epilog=epilog, formatter_class=layout, allow_abbrev=False
        )

    def error(self, message: str) -> NoReturn:
        """Raise, with a suggestion for an unknown flag."""
        unknown = message.partition("unrecognized arguments: ")[2].replace("=", " ").split()
        hint = (
            suggest(unknown[0], self._option_string_actions) if unknown and unknown[0].startswith("-") else ""
        )
        raise InputError(f"{message}.{hint} See {self.prog} --help.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    with any_code_page(), warnings.catch_warnings():
        warned: set[str] = set()
        warnings.showwarning = partial(_show_warning, warned)
        try:
            _dispatch(words, warned)
            print(end="", flush=True)
        except (InputError, RunError) as error:
            print(f"plantest: error: {error}", file=sys.stderr)
            return BAD_INPUT if isinstance(error, InputError) else FAILED
        except MemoryError:
            print("plantest: error: Out of memory. Use fewer rows at a time.", file=sys.stderr)
            return FAILED
        except KeyboardInterrupt:
            print("plantest: interrupted", file=sys.stderr)
            return INTERRUPTED
        except OSError as error:
            if not is_closed_pipe(error):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
    return 0


def parser_of(command: str) -> Parser:
    """The parser of one subcommand."""
    module, summary = import_module(f"plantest.cli.{command}"), COMMANDS[command]
    parser = Parser(f"plantest {command}", f"{summary[0].upper()}{summary[1:]}.", module.EXAMPLE)
    module.arguments(parser)
    parser.set_defaults(run=module.run)
    return parser


def _dispatch(words: list[str], warned: set[str]) -> None:
    """A command finds the warnings shown so far in `args.warned`, so that it need not repeat them as notes."""
    if words and words[0] in COMMANDS:
        from plantest.data.locking import locked

        args = parser_of(words[0]).parse_intermixed_args(words[1:], argparse.Namespace(warned=warned))
        with locked(args.out) if "out" in args else nullcontext():
            return args.run(args)
    listing = "\n".join(f"  {name:10}{summary}" for name, summary in COMMANDS.items())
    description = f"Plant-wide state estimation.\n\ncommands:\n{listing}"
    parser = Parser("plantest", description, "plantest estimate recycle export.csv --out results")
    parser.add_argument("command", metavar="COMMAND", help="one of the above; each has its own --help")
    parser.add_argument("--version", action="version", version=f"plantest {version('plantest')}")
    command = parser.parse_args(words[:1]).command
    raise InputError(f"There is no command {command!r}.{suggest(command, COMMANDS)}")


def _show_warning(
    warned: set[str], message: Warning | str, category: type[Warning], *place: Any, **more: Any
) -> None:
    warned.add(str(message))
    kind = "warning" if issubclass(category, PlantestWarning) else category.__name__
    print(f"plantest: {kind}: {message}", file=sys.stderr)
