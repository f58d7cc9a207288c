"""`plantest demo`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from plantest.cli.compare import deliver, files_of
from plantest.cli.output import Output

EXAMPLE = "plantest demo --out demo"
HOURS = 20.0


def arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="of the simulation (default: 1)")
    text = "for the results (default: out/demo)"
    parser.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR", help=text)


def run(args: Namespace) -> None:
    """Simulate, compare and report."""
    from plantest.distributed.installed import has_ray
    from plantest.distributed.warming import warm_up
    from plantest.flowsheets import recycle
    from plantest.runs.compare import DEFAULT_METHODS, compare
    from plantest.runs.simulate import simulate

    output = Output(args.out, "demo", ["data.csv", "truth.csv", *files_of(DEFAULT_METHODS)])
    warm_up(True)  # both methods' kernels compile sooner together
    plant = recycle()
    print(f"Simulating {HOURS:g} h of the 85-state recycle plant, with its feed swinging.", flush=True)
    simulation = simulate(plant, HOURS, seed=args.seed, progress=True)
    backend = "ray" if has_ray() else "local"
    each = (
        "one Ray actor for each unit"
        if has_ray()
        else "one for each unit, in this process as there is no Ray"
    )
    print(f"Estimating it from nine sensors: by one filter, and by {each}.", flush=True)
    comparison = compare(plant, simulation.data, truth=simulation.truth, backend=backend, progress=True)
    with output.writing() as folder:
        simulation.save(folder)
        deliver(comparison, folder, report=True, warned=args.warned)
    print(output.whereabouts(report=True))
