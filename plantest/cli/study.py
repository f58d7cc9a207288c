"""`plantest study`."""

from argparse import ArgumentParser, Namespace

from plantest.cli import options
from plantest.cli.output import Output
from plantest.errors import RunError, counted

EXAMPLE = "plantest study sampling.toml --workers 4 --out sampling"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="the study, in TOML; see docs/studies.md")
    parser.add_argument("--workers", type=int, metavar="N", help="runs at a time (default: one for each CPU)")
    parser.add_argument("--address", help="a Ray cluster to join; else Ray is embedded")
    options.add_out(parser)


def run(args: Namespace) -> None:
    """Do the runs that --out does not hold yet, and write runs.csv, summary.csv and the report."""
    from plantest.studies.plan import planned
    from plantest.studies.study import carried_out

    plan = planned(args.file)
    output = Output(args.out, "study", ["runs.csv", "summary.csv", "report.html"], plan.files)
    with (
        carried_out(plan, args.out, args.workers, args.address, progress=True) as study,
        output.writing() as folder,
    ):
        study.save(folder)
        print(study)
        if args.report:
            study.report(folder / "report.html")
    if study.reused:
        print(f"{counted(study.reused, 'run')} had been finished before.")
    if (study.table["status"] == "failed").all():
        raise RunError(f"Every run failed. The reasons are in {folder / 'runs.csv'}.")
    print(output.whereabouts(args.report))
