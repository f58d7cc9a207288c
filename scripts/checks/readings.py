"""Rerun the figures of docs/readings.md and docs/online.md, on the recycle plant. Exits with 1 on a miss.

python scripts/figures readings [faults] [upsets] [gaps] [kills] [ray] [cost] [--seed N]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import plantest as pt
from plantest.analysis.scores import scored_states, scores
from plantest.cli.main import main as plantest
from plantest.model.description import describe

PLANT = pt.flowsheets.recycle()
STATES, SENSORS = scored_states(PLANT), list(describe(PLANT).sensors)
ANALYSERS = [tag for tag in SENSORS if tag.startswith("AT")]
METHODS = ("central", "distributed")
Lines = Iterator[tuple[str, bool]]


def compared(
    name: str, result: pt.Result, reference: pt.Result, truth: pd.DataFrame, most: tuple[float, float]
) -> tuple[str, bool]:
    """RMSE over the reference's, and true over claimed variance: each the mean and the worst state."""
    ours, theirs = (scores(each, truth[STATES]) for each in (result, reference))
    ratio, variance = ours["rmse"] / theirs["rmse"], ours["variance_ratio"]
    aside = result.set_aside.groupby("reason")["count"].sum().to_dict()
    return (
        f"{result.method:12}{name:26}RMSE {ratio.mean():.3f} {ratio.max():.3f}   "
        f"variance {variance.mean():.2f} {variance.max():.2f}   {aside}",
        ratio.mean() < most[0] and ratio.max() < most[1] and variance.mean() < 1.3,
    )


def faults(seed: int) -> Lines:
    """Slow analysers, missing readings, spikes and a stuck level, against a filter that is told of them."""
    simulation, random = pt.simulate(PLANT, 100.0, seed=seed), np.random.default_rng(seed)
    data, truth = simulation.data, simulation.truth
    slow = data.assign(**data[ANALYSERS].iloc[::5])
    thin = slow.assign(**slow[SENSORS].mask(random.random((len(data), len(SENSORS))) < 0.1))
    signs = random.choice([-1, 0, 1], (len(data), len(SENSORS)), p=[0.005, 0.99, 0.005])
    told = thin.assign(**thin[SENSORS].mask(signs != 0))
    told.loc[40:50, "LT101"] = np.nan
    for method in METHODS:
        clean, reference, unfilled = (
            pt.estimate(PLANT, each, method=method, screen=False) for each in (data, told, slow)
        )
        yield compared("clean", pt.estimate(PLANT, data, method=method), clean, truth, (1.01, 1.01))
        spread = reference.innovation_sd.where(reference.verdicts == 1).median().to_numpy()
        for size in (4, 6, 10, 30, 1000):
            faulty = thin.assign(**thin[SENSORS] + size * signs * spread)
            faulty.loc[40:50, "LT101"] = data.loc[40, "LT101"]
            result = pt.estimate(PLANT, faulty, method=method)
            yield compared(f"faults, spikes of {size} sd", result, reference, truth, (1.05, 1.25))
        filled = pt.estimate(PLANT, slow.ffill(), method=method)
        yield compared("analysers filled forward", filled, unfilled, truth, (1.05, 1.25))
        negative = int((filled.mean.filter(regex=r"\.x") < 0).sum(axis=None))
        yield f"{method:12}{negative} negative mole fractions", not negative


def upsets(seed: int) -> Lines:
    """Changes that the model is not told of, and a start that it does not expect, against no guards."""
    for name, changes in {
        "feed 20 K warmer": {"feed.T": {10: 370.0}},
        "a third less cooling": {"reactor.U": {10: 2300.0}},
    }.items():
        simulation = pt.simulate(PLANT, 20.0, seed=seed, changes=changes)
        for method in METHODS:
            guarded, bare = (
                pt.estimate(PLANT, simulation.data, method=method, screen=on) for on in (True, False)
            )
            ratio = (
                scores(guarded, simulation.truth[STATES])["rmse"]
                / scores(bare, simulation.truth[STATES])["rmse"]
            )
            longest = guarded.set_aside["count"].to_numpy().max(initial=0)
            text = f"RMSE {ratio.mean():.3f} {ratio.max():.3f}   at most {longest} set aside in a row"
            yield f"{method:12}{name:26}{text}", ratio.mean() < 1.05 and longest <= 4


def gaps(seed: int) -> Lines:
    """No rows for a while, with the feed held, against the centralised filter stepping through empty rows.

    The plant forgets within 50 h, so a longer gap is that one relabelled.
    """
    simulation = pt.simulate(PLANT, 70.0, seed=seed, excite=False)
    time = simulation.data.index.to_series()
    for gap in (1.0, 50.0, 1e4):
        end = 10 + min(gap, 50.0)
        kept, after = (time <= 10) | (time >= end), time.between(end, end + 10)
        truth = simulation.truth[STATES].where(after, axis=0)
        emptied = simulation.data.assign(**simulation.data[SENSORS].where(kept, axis=0))
        reference = scores(pt.estimate(PLANT, emptied), truth)["variance_ratio"].mean()
        moved = pd.Index(time[kept] + (time[kept] > 10) * (10 + gap - end), name="time")
        for method in METHODS:
            result = pt.estimate(PLANT, simulation.data[kept].set_axis(moved), method=method)
            variance = scores(result, truth[kept].set_axis(moved))["variance_ratio"].mean()
            text = f"variance {variance:.2f} against {reference:.2f}, {len(result.set_aside)} set aside"
            yield f"{method:12}{f'gap of {gap:g} h':26}{text}", variance < 1.3 * reference


def killed_and_resumed(seed: int, flags: list[str], hours: float) -> tuple[str, bool]:
    """Kill the command, and all that it started, at random moments after its checkpoint has changed."""
    random = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pt.simulate(PLANT, hours, seed=seed).save(folder)
        words = ["estimate", "recycle", str(folder / "data.csv"), "--no-report", *flags]
        command = [sys.executable, "-m", "plantest", *words]
        subprocess.run([*command, "--out", folder / "whole"], stdout=subprocess.DEVNULL, check=True)
        checkpoint, status, killed = folder / "cut/checkpoint.npz", None, -1
        while status != 0:
            stamp, killed = _stamp(checkpoint), killed + 1
            run = psutil.Popen([*command, "--resume", "--out", folder / "cut"], stdout=subprocess.DEVNULL)
            while run.poll() is None and _stamp(checkpoint) == stamp:
                time.sleep(0.01)
            try:
                if status := run.wait(random.uniform(0.0, 2.0) if killed < 4 else None):
                    return f"{' '.join(flags)}: the command failed with status {status}", False
            except psutil.TimeoutExpired:
                for process in [run, *run.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                run.wait()
        whole, cut = (pd.read_csv(folder / out / "estimates.csv").to_numpy() for out in ("whole", "cut"))
    worst = np.abs(whole - cut).max()
    return f"{' '.join(flags):50}{killed} kills, largest difference {worst:.1g}", worst < 1e-9 and killed > 0


def _stamp(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def kills(seed: int) -> Lines:
    """SIGKILL and --resume, in one process."""
    for method in METHODS:
        for flags in ([], ["--adapt", "--track", "reactor.U"]):
            yield killed_and_resumed(seed, ["--method", method, *flags], 150.0)


def ray(seed: int) -> Lines:
    """The same on Ray."""
    yield killed_and_resumed(seed, ["--method", "distributed", "--actors", "2", "--adapt"], 40.0)


def cost(seed: int) -> Lines:
    """Processor time of the command, of a resume with 1% more rows, and of online updates."""
    data = pt.simulate(PLANT, 404.0, seed=seed).data
    for method in METHODS:
        for line, holds in _cost_of(method, data):
            yield f"{method:12}{line}", holds


def _cost_of(method: str, data: pd.DataFrame) -> Lines:
    with tempfile.TemporaryDirectory() as name:
        words = ["estimate", "recycle", f"{name}/data.csv", "--method", method, "--no-report", "--out", name]
        spent = []
        for rows, flags in ((data.iloc[:20], []), (data.iloc[:-200], []), (data.iloc[-200:], ["--resume"])):
            rows.to_csv(f"{name}/data.csv")
            start = time.process_time(), time.perf_counter()
            with redirect_stdout(None):
                plantest([*words, *flags])
            seconds = json.loads(Path(name, "summary.json").read_text())["filter_seconds"]
            spent.append((time.process_time() - start[0], seconds / (time.perf_counter() - start[1])))
    (whole, share), (resumed, _) = spent[1:]
    beyond = 1e3 * whole * (1 - share) / len(data)
    yield f"the command spends {1 - share:.0%} beyond the filter, or {beyond:.3f} ms a row", beyond < 0.1
    yield f"a resume with 1% more rows takes {resumed / whole:.0%} of the first run", resumed < whole / 2
    estimator, start = pt.OnlineEstimator(PLANT, method=method), time.process_time()
    for when, row in data.iloc[:2000].to_dict("index").items():
        estimator.update(when, row)
    ratio = (time.process_time() - start) / 2000 / (whole * share / len(data))
    yield f"an online update takes {ratio:.1f} times a row of the filter", True


if __name__ == "__main__":
    checks = {check.__name__: check for check in (faults, upsets, gaps, kills, ray, cost)}
    parser = argparse.ArgumentParser("scripts/figures readings", description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks), help=", ".join(checks))
    parser.add_argument("--seed", type=int, default=1)
    args, passed = parser.parse_args(), True
    for chosen in args.checks:
        for line, holds in checks[chosen](args.seed):
            print(line if holds else f"{line}   MISS", flush=True)
            passed &= bool(holds)
    sys.exit(0 if passed else 1)
