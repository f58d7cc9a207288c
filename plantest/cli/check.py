"""`plantest check`."""

from argparse import ArgumentParser, Namespace

from plantest.cli import options
from plantest.cli.output import Output
from plantest.errors import InputError

EXAMPLE = "plantest check recycle --about reactor.U --dt 0.02 --out checked"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plant(parser)
    parser.add_argument("--dt", type=float, help="the sampling interval (default: the plant's usual one)")
    text = "a variable or parameter that the advice is for, by name or wildcard; repeatable"
    parser.add_argument("--about", action="append", default=[], metavar="NAME", help=text)
    text = "a variable that could get a sensor, with its sd; repeatable (default: every variable)"
    parser.add_argument("--candidate", action="append", default=[], metavar="NAME=SD", help=text)
    options.add_settings(parser, only=("track", "tuning", "group"))
    options.add_out(parser)


def run(args: Namespace) -> None:
    """Print the findings, and write their tables and report."""
    from plantest.runs.check import TABLES, check

    names = [*(f"{name}.csv" for name in TABLES), "report.html"]
    output = Output(args.out, "check", names, options.inputs_of(args))
    candidates = {}
    for name, sd in options.pairs(args.candidate, "--candidate").items():
        try:
            candidates[name] = float(sd)
        except ValueError:
            raise InputError(f"--candidate {name}: the sd must be a number, not {sd!r}.") from None
    found = check(
        options.plant_of(args), args.dt, about=args.about, candidates=candidates, **options.settings_of(args)
    )
    with output.writing() as folder:
        found.save(folder)
        if args.report:
            found.report(folder / "report.html")
    print(found, f"The tables are in {args.out}.", sep="\n")
