"""`plantest inspect`."""

from argparse import ArgumentParser, Namespace

from plantest.cli import options
from plantest.cli.output import Output
from plantest.data.describe import describe
from plantest.data.writing import write_series

EXAMPLE = "plantest inspect export.xlsx --out clean"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_data(parser, mapped=False)
    options.add_out(parser, report=False)


def run(args: Namespace) -> None:
    """Describe the data, and write it as data.csv."""
    output = Output(args.out, "inspect", ["data.csv"], options.inputs_of(args))
    table = options.data_of(args)
    with output.writing() as folder:
        write_series(table.frame, folder / "data.csv")
    print(describe(table), f"The data as it was understood is in {folder / 'data.csv'}.", sep="\n")
