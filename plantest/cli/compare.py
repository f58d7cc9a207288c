"""`plantest compare`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from plantest.cli import options
from plantest.cli.output import RESULT_FILES, Output

if TYPE_CHECKING:
    from plantest.runs.compare import Comparison

EXAMPLE = "plantest compare recycle sim/data.csv --truth sim/truth.csv --method central --method ukf"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plant(parser)
    options.add_data(parser)
    parser.add_argument("--truth", metavar="FILE", help="the true variables, as from plantest simulate")
    text = "a method, also distributed-means; repeatable (default: central and distributed)"
    parser.add_argument("--method", dest="methods", action="append", default=[], metavar="METHOD", help=text)
    options.add_settings(parser, but=["method"])
    options.add_out(parser)


def run(args: Namespace) -> None:
    """Write each method's results, the table and the report."""
    from plantest.runs.compare import DEFAULT_METHODS, compare, settings_of

    plant, settings = options.plant_of(args), options.settings_of(args)
    methods = [method.strip() for given in args.methods for method in given.split(",")] or list(
        DEFAULT_METHODS
    )
    labels = [each.label for each in settings_of(plant, methods, settings)]
    output = Output(args.out, "compare", files_of(labels), options.inputs_of(args))
    data, columns = options.data_of(args), options.pairs(args.map, "--map")
    comparison = compare(
        plant, data, truth=args.truth, methods=methods, map=columns, progress=True, **settings
    )
    with output.writing() as folder:
        deliver(comparison, folder, args.report, args.warned)
    print(output.whereabouts(args.report))


def files_of(methods: Iterable[str]) -> list[str]:
    """The files of a comparison."""
    return [
        "comparison.csv",
        "report.html",
        *(f"{method}/{name}" for method in methods for name in RESULT_FILES),
    ]


def deliver(comparison: "Comparison", folder: Path, report: bool, warned: set[str]) -> None:
    """Save and print a comparison."""
    comparison.save(folder)
    notes = dict.fromkeys(note for result in comparison.results.values() for note in result.notes)
    print(*(note for note in notes if note not in warned), comparison, sep="\n")
    if report:
        comparison.report(folder / "report.html")
