"""Time plantest beside the FilterPy baseline and do-mpc, in turns and on the same data."""

import argparse
import subprocess
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import plantest as pt
from plantest.flowsheets import bsm1, purge, recycle, site
from scripts.bench import peers, study, waiting
from scripts.bench.commands import command, per_extra_row, split
from scripts.bench.contest import accuracy, contest, floor_ms, in_blocks, ours, without_compiler

TRAINS, MOST_CENTRAL = (1, 3, 12, 40, 120), 12
METHODS = {
    "central": [],
    "distributed": ["--method", "distributed"],
    "two Ray actors": ["--method", "distributed", "--actors", "2"],
}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def small(args: argparse.Namespace) -> None:
    plant = recycle()
    model = peers.Model(plant)
    entrants = {
        "FilterPy baseline": lambda data: peers.filterpy(model, data),
        "central": ours(plant),
        "central, no compiler": without_compiler(ours(plant)),
        "distributed": ours(plant, method="distributed"),
    }
    run = pt.simulate(plant, 400, seed=1)
    short = pt.Simulation(run.data.loc[:40], run.truth)
    table = contest(plant, short, entrants, turns=3)
    whole = contest(plant, run, {"whole command, per extra row": per_extra_row("recycle")}, turns=3)
    table = pd.concat([table, whole.assign(speed=table["ms_per_step"].iloc[0] / whole["ms_per_step"])])
    show(f"recycle, 85 states. The products of F P F' alone take {floor_ms(85):.3f} ms.", table)


def wastewater(args: argparse.Namespace) -> None:
    """The baseline has no part in it, because CVODES fails in it on this plant."""
    plant = bsm1()
    entrants = {"central": ours(plant), "distributed": ours(plant, method="distributed")}
    show("bsm1, 145 states.", contest(plant, pt.simulate(plant, 1.0, seed=1), entrants, turns=3))


def medium(args: argparse.Namespace) -> None:
    plant = site(10)
    model = peers.Model(plant)
    entrants = {
        "FilterPy baseline": lambda data: peers.filterpy(model, data),
        "central": ours(plant),
        "distributed": ours(plant, method="distributed"),
    }
    table = contest(plant, pt.simulate(plant, 1.0, seed=1), entrants, turns=3)
    show(f"site, 850 states. The products of F P F' alone take {floor_ms(850):.1f} ms.", table)


def do_mpc(args: argparse.Namespace) -> None:
    plant = pt.Flowsheet("h", name="reactor", start="steady", dt=0.05)
    plant.add(*(purge()._units[name] for name in ("feed", "first")))
    plant.connect("feed.outlet", "first.inlet")
    plant.input("FT100", "feed.flow", excitation=(6.0, 10.0))
    plant.sensor("LT101", "first.h", 0.02)
    plant.sensor("TT101", "first.T", 0.1)
    model = peers.Model(plant)
    entrants = {
        "do-mpc": lambda data: peers.do_mpc(model, data),
        "FilterPy baseline": lambda data: peers.filterpy(model, data),
        "central": ours(plant),
    }
    show("One reactor, 8 states.", contest(plant, pt.simulate(plant, 25, seed=1), entrants, turns=2))


def large(args: argparse.Namespace) -> None:
    """The runs that are compared take blocks of rows in turns, so that they meet the same machine."""
    cases = {
        "1,020 states": (12, None),
        "10,200 states": (120, None),
        "10,200 states, two Ray actors": (120, 2),
    }
    runs = {trains: pt.simulate(site(trains), 9.98, seed=1) for trains in (12, 120)}
    table, turns = in_blocks(
        {name: (site(n), runs[n], {"method": "distributed", "actors": k}) for name, (n, k) in cases.items()}
    )
    show("site, distributed.", table)
    small, big, actors = (turns[name] for name in cases)
    ratios = {"cost of ten times the states": big / small, "speed of two actors": big / actors}
    show("In each of five turns.", pd.DataFrame(ratios).T.assign(median=lambda each: each.median(axis=1)))


def waits(args: argparse.Namespace) -> None:
    plant = site(120)
    shares = waiting.shares(plant, pt.simulate(plant, 4.0, seed=1).data)
    show(f"site, 10,200 states: {shares.sum():.0%} of a row must wait.", shares.to_frame("share"))


def scaling(args: argparse.Namespace) -> None:
    rows = []
    for trains in TRAINS:
        plant = site(trains)
        run = pt.simulate(plant, 0.02 * max(100, 2000 // trains), seed=1)
        for name, flags in METHODS.items():
            if name == "central" and trains > MOST_CENTRAL:
                continue
            wall, spent, peak, estimates = command(run.data, "site", "--set", f"trains={trains}", *flags)
            cost = {
                "ms_per_step": 1e3 * spent / len(run.data),
                "other_seconds": wall - spent,
                "peak_MB": peak / 1e6,
            }
            rows.append(
                {"states": 85 * trains, "method": name} | cost | accuracy(plant, run.truth, *split(estimates))
            )
    table = pd.DataFrame(rows)
    show(
        "site, whole commands. other_seconds is start-up, files and the report.",
        table.set_index(["states", "method"]),
    )
    ms = table.pivot_table("ms_per_step", "states", "method")
    ms["floor of a dense filter"] = pd.Series({n: floor_ms(n) for n in ms["central"].dropna().index})
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, line in ms.items():
        axes.loglog(line.dropna(), ":" if str(name).startswith("floor") else "o-", label=name)
    axes.set(xlabel="states", ylabel="time per step (ms)")
    axes.legend()
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "scaling.png", dpi=110)
    print(f"The plot is {args.out / 'scaling.png'}")


def reader(args: argparse.Namespace) -> int:
    """From a new process, because a child's peak of memory starts at its parent's."""
    print("\nThe reader.", flush=True)
    return subprocess.call([sys.executable, "-m", "scripts.bench.reader", str(args.rows or 525_600)])


def workers(args: argparse.Namespace) -> int:
    print("\nA study.", flush=True)
    return study.main(args.duration)


# A part that has bounds gives 1 if it misses one.
PARTS = {
    "small": small,
    "bsm1": wastewater,
    "medium": medium,
    "do-mpc": do_mpc,
    "large": large,
    "waiting": waits,
    "scaling": scaling,
    "reader": reader,
    "study": workers,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="run this part alone; repeatable")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"), help="for the plot")
    parser.add_argument("--rows", type=int, help="of the reader's files (default: 525600)")
    parser.add_argument(
        "--duration", type=float, default=300, help="of a study's runs, in hours (default: 300)"
    )
    args = parser.parse_args()
    print("speed is over the first row's. rmse is the geometric mean over the scored states.")
    missed = [part for part in args.only or PARTS if PARTS[part](args)]
    sys.exit(1 if missed else 0)
