"""`plantest tune`."""

from argparse import ArgumentParser, Namespace

from plantest.cli import options
from plantest.cli.output import Output
from plantest.runs.tune import SETTINGS, tune

EXAMPLE = "plantest tune recycle history.csv --out tuned"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plant(parser)
    options.add_data(parser)
    for flag, text in (
        ("--share", "states or sensors that have one level, by wildcard; a name gets its own; repeatable"),
        (
            "--fix",
            "a state, sensor or tracked parameter that keeps its level, by name or wildcard; repeatable",
        ),
    ):
        parser.add_argument(flag, action="append", default=[], metavar="NAME", help=text)
    options.add_settings(parser, only=SETTINGS)
    options.add_out(parser)


def run(args: Namespace) -> None:
    """Write the tuning file and its report."""
    output = Output(args.out, "tune", ["tuning.toml", "report.html"], options.inputs_of(args))
    tuned = tune(
        options.plant_of(args),
        options.data_of(args),
        share=args.share,
        fix=args.fix,
        map=options.pairs(args.map, "--map"),
        progress=True,
        **options.settings_of(args),
    )
    with output.writing() as folder:
        tuned.save(folder)
        if args.report:
            tuned.report(folder / "report.html")
    print(*tuned.notes, tuned, f"Use it with --tuning {args.out / 'tuning.toml'}", sep="\n")
