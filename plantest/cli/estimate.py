"""`plantest estimate`."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from plantest.cli import options
from plantest.cli.output import RESULT_FILES, Output
from plantest.errors import DivergenceError, RunError

if TYPE_CHECKING:
    from plantest.runs.result import Result

EXAMPLE = "plantest estimate recycle export.csv --method distributed --track reactor.U --out results"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plant(parser)
    options.add_data(parser)
    options.add_settings(parser)
    options.add_out(parser)


def run(args: Namespace) -> None:
    """Write the results; after a blow-up, those of the rows before it."""
    from plantest.runs.estimate import estimate
    from plantest.runs.result import Result

    output = Output(args.out, "estimate", [*RESULT_FILES, "report.html"], options.inputs_of(args))
    plant, columns = options.plant_of(args), options.pairs(args.map, "--map")
    try:
        result = estimate(
            plant, options.data_of(args), map=columns, progress=True, **options.settings_of(args)
        )
    except DivergenceError as error:
        if not isinstance(error.partial, Result):
            raise
        _write(error.partial, output, report=False)
        raise RunError(
            f"{error} The {len(error.partial.mean):,} rows before that are in {args.out}."
        ) from None
    _write(result, output, args.report)
    print(*result.notes, result, f"The results are in {args.out}.", sep="\n")


def _write(result: "Result", output: Output, report: bool) -> None:
    with output.writing() as folder:
        result.save(folder)
        if report:
            result.report(folder / "report.html")
