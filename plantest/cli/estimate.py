"""`plantest estimate`."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from typing import TYPE_CHECKING

from plantest.cli import options
from plantest.cli.output import RESULT_FILES, Output
from plantest.errors import DivergenceError, RunError

if TYPE_CHECKING:
    from plantest.engine.result import Result

EXAMPLE = "plantest estimate recycle export.csv --method distributed --track reactor.U --out results"
CHECKPOINT = "checkpoint.npz"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plant(parser)
    options.add_data(parser)
    options.add_settings(parser)
    options.add_out(parser)
    text = "carry on the run in --out with this data, or start one if there is none"
    parser.add_argument("--resume", action="store_true", help=text)


def run(args: Namespace) -> None:
    """Write the results; after a blow-up, those of the rows before it."""
    from plantest.engine.result import Result
    from plantest.engine.settings import Settings
    from plantest.runs.resume import run_kept

    output = Output(args.out, "estimate", [*RESULT_FILES, "report.html", CHECKPOINT], options.inputs_of(args))
    plant, columns = options.plant_of(args), options.pairs(args.map, "--map")
    settings, data = Settings.of(options.settings_of(args)), options.data_of(args)
    try:
        result = run_kept(
            plant, data, settings, args.out / CHECKPOINT, resume=args.resume, columns=columns, progress=True
        )
    except DivergenceError as error:
        if not isinstance(error.partial, Result):
            raise
        _write(error.partial, output, report=False)
        raise RunError(
            f"{error} The {len(error.partial.mean):,} rows before that are in {args.out}."
        ) from None
    _write(result, output, args.report)
    notes = [note for note in result.notes if note not in args.warned]
    print(*notes, result, f"The results are in {args.out}.", sep="\n")


def _write(result: "Result", output: Output, report: bool) -> None:
    with output.writing() as folder:
        # Whenever the writing stops, what is left of an earlier run must not pass for this one's.
        for name in ["summary.json", "report.html"][: 1 + report]:
            with suppress(OSError):
                (folder / name).unlink(missing_ok=True)
        result.save(folder)
        if report:
            result.report(folder / "report.html")
