"""Time plantest beside the FilterPy baseline, do-mpc and dynamax, in turns and on the same data."""

import argparse
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import plantest as pt
from plantest.flowsheets import bsm1, recycle, site
from scripts.bench import lorenz, overheads, peers, study, waiting
from scripts.bench.commands import SHORT, command, per_extra_row, split
from scripts.bench.contest import accuracy, contest, floor_ms, in_blocks, ours, without_compiler
from scripts.bench.records import reactor, simulated, uneven
from scripts.bench.start import cold_and_warm
from scripts.checks.bsm1 import CASES, DATA, load_case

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
    rows = args.rows or 2001
    run = simulated(plant, max(10 * rows - 9, 2 * SHORT))
    short = pt.Simulation(run.data.iloc[:rows], run.truth)
    with without_compiler(plant) as uncompiled:
        entrants = {
            "FilterPy baseline": lambda data: peers.filterpy(model, data),
            "central": ours(plant),
            "central, no compiler": uncompiled,
            "distributed": ours(plant, method="distributed"),
        }
        table = contest(plant, short, entrants, turns=9)
    whole = contest(plant, run, {"whole command, per extra row": per_extra_row("recycle")}, turns=3)
    table = pd.concat([table, whole.assign(speed=table["ms_per_step"].iloc[0] / whole["ms_per_step"])])
    show(f"recycle, 85 states. The products of F P F' alone take {floor_ms(85):.3f} ms.", table)
    even = partial(ours(plant), short.data)
    table = contest(plant, uneven(plant, rows), {"central": ours(plant)}, turns=3, yardstick=even)
    show(
        "recycle, with intervals uniform between 0.5 and 1.5 of the usual. even_steps is a row's cost in even rows.",
        table.drop(columns="speed").rename(columns={"relative_cost": "even_steps"}),
    )


def wastewater(args: argparse.Namespace) -> None:
    """CVODES fails in the baseline on this plant, so the yardstick is the baseline's step on recycle."""
    plant, other = bsm1(), recycle()
    run, model = simulated(plant, args.rows or 97), peers.Model(other)
    yardstick = partial(peers.filterpy, model, simulated(other, args.rows or 500).data)
    entrants = {"central": ours(plant), "distributed": ours(plant, method="distributed")}
    table = contest(plant, run, entrants, turns=3, yardstick=yardstick)
    table = table.rename(columns={"relative_cost": "baseline_steps"})
    show(
        "bsm1, 145 states. baseline_steps is a row's cost in steps of the FilterPy baseline on recycle.",
        table,
    )


def tuning(args: argparse.Namespace) -> None:
    """On the record of the outside simulator if it is there, with the influent logged and unknown."""
    if DATA.exists():
        source, cases = "the shared record", {name: load_case(name)[:3] for name in CASES}
    else:
        plant = bsm1()
        source, cases = "a simulation", {"logged": (plant, simulated(plant, args.rows or 1345).data, None)}
    table = {}
    for name, (plant, data, start) in cases.items():
        data = data.iloc[: args.rows]
        pt.estimate(plant, data.iloc[:3], tuning=start)  # so that the timed call does not compile the plant
        began, used = time.perf_counter(), time.process_time()
        pt.tune(plant, data, tuning=start)
        seconds = {"seconds": time.perf_counter() - began, "processor_seconds": time.process_time() - used}
        table[f"influent {name}"] = seconds | {"rows": len(data)}
    show(f"The whole call of tune on bsm1, from {source}.", pd.DataFrame(table).T)


def rival(args: argparse.Namespace) -> None:
    if not find_spec("dynamax"):
        print(
            '\nSkipped: dynamax is not installed. Add it with .venv/bin/pip install --editable ".[dynamax]".'
        )
        return
    rows = args.rows or 2000
    table = pd.concat({states: lorenz.contest(states, rows) for states in (8, 40, 86)}, names=["states"])
    show(
        f"Lorenz-96, {rows:,} rows: dynamax {version('dynamax')}'s jitted EKF and the whole call of estimate, "
        "in processor time.\nrmse is over all states. threads is the largest ratio of processor to wall time.",
        table,
    )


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
    plant = reactor()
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


def first_runs(args: argparse.Namespace) -> None:
    show(
        "A new process imports plantest and estimates five rows of recycle, with an empty cache and a full one.\n"
        "processor_seconds includes the helper processes and the C compiler.",
        cold_and_warm(),
    )


def reader(args: argparse.Namespace) -> int:
    """From a new process, because a child's peak of memory starts at its parent's."""
    print("\nThe reader.", flush=True)
    return subprocess.call([sys.executable, "-m", "scripts.bench.reader", str(args.rows or 525_600)])


def again(args: argparse.Namespace) -> int:
    table = overheads.run_again()
    show(
        f"A 200-row run of two states with new parameter values. The ratio's bound is {overheads.TARGET:g}.",
        table,
    )
    return int(table.at["plant.set", "ratio"] > overheads.TARGET)


def online(args: argparse.Namespace) -> int:
    table = overheads.online(rows := args.rows or 20_000)
    show(f"OnlineEstimator.update after {overheads.EARLY} rows and after {rows:,}.", table)
    return int(table["ratio"].max() > overheads.MOST_GROWTH)


def workers(args: argparse.Namespace) -> int:
    print("\nA study.", flush=True)
    return study.main(args.duration)


# A part that has bounds gives 1 if it misses one.
PARTS = {
    "small": small,
    "bsm1": wastewater,
    "tune": tuning,
    "dynamax": rival,
    "medium": medium,
    "do-mpc": do_mpc,
    "large": large,
    "waiting": waits,
    "scaling": scaling,
    "start": first_runs,
    "again": again,
    "online": online,
    "reader": reader,
    "study": workers,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="run this part alone; repeatable")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"), help="for the plot")
    parser.add_argument(
        "--rows", type=int, help="in place of the usual, for small, bsm1, tune, dynamax, online and reader"
    )
    parser.add_argument(
        "--duration", type=float, default=300, help="of a study's runs, in hours (default: 300)"
    )
    args = parser.parse_args()
    print("speed is over the first row's. rmse is the geometric mean over the scored states.")
    missed = [part for part in args.only or PARTS if PARTS[part](args)]
    sys.exit(1 if missed else 0)
