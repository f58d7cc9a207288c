"""`plantest simulate`."""

from argparse import ArgumentParser, Namespace

from plantest.cli import options
from plantest.cli.output import Output
from plantest.errors import InputError

EXAMPLE = "plantest simulate recycle --duration 100 --seed 1 --change reactor.U=50:3083 --out sim"


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plant(parser)
    parser.add_argument("--duration", type=float, required=True, metavar="T", help="in the plant's time unit")
    parser.add_argument("--dt", type=float, help="the time between rows (default: the plant's)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of all that is random (default: 0)")
    parser.add_argument("--no-noise", dest="noise", action="store_false", help="no process or sensor noise")
    parser.add_argument(
        "--no-excite", dest="excite", action="store_false", help="keep inputs at their nominal values"
    )
    parser.add_argument(
        "--hold", type=float, metavar="T", help="how long each random input lasts (default: one row)"
    )
    text = "steps in an input tag or a parameter; repeatable"
    parser.add_argument("--change", action="append", default=[], metavar="NAME=TIME:VALUE,...", help=text)
    options.add_out(parser, report=False)


def run(args: Namespace) -> None:
    """Write data.csv and truth.csv."""
    from plantest.runs.simulate import simulate

    output = Output(args.out, "simulate", ["data.csv", "truth.csv"], options.inputs_of(args))
    changes = {name: _steps(name, text) for name, text in options.pairs(args.change, "--change").items()}
    chosen = {name: getattr(args, name) for name in ("seed", "noise", "excite", "hold")}
    simulation = simulate(
        options.plant_of(args), args.duration, args.dt, changes=changes, progress=True, **chosen
    )
    with output.writing() as folder:
        simulation.save(folder)
    print(f"Wrote {len(simulation.data):,} rows to {folder / 'data.csv'} and {folder / 'truth.csv'}.")


def _steps(name: str, text: str) -> dict[float, float]:
    try:
        return {
            float(time or 0): float(value)
            for time, _, value in (step.rpartition(":") for step in text.split(","))
        }
    except ValueError:
        raise InputError(f"--change {name}={text}: write steps as TIME:VALUE, with commas between.") from None
